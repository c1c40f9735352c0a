"""The text on the page. Whatever came from a file or from the page is escaped."""

from collections.abc import Mapping
from html import escape

from bokeh.models import Div, Pane

from jaxpgg._explorer.painting import swatch
from jaxpgg._model import labels
from jaxpgg._model.parameters import NUMBERS
from jaxpgg._studies.portrait import PhasePortrait
from jaxpgg.plot._palette import FATE_COLOURS

_THRESHOLDS = {
    "delta_in": "δ<sub>in</sub>",
    "delta_out": "δ<sub>out</sub>",
    "sigma_break_even": "break-even σ",
}


def text_box(name: str, **size: int) -> Div:
    return Div(
        name=name, css_classes=[name], disable_math=True, styles={"overflow": "auto"}, **size
    )


def apart(box: Div) -> Pane:
    """A box of fixed size, whose new text does not make the browser lay out the whole page."""
    return Pane(elements=[box])


def caption(name: str) -> str:
    if name not in NUMBERS:
        return name
    return f"{NUMBERS[name].meaning} {NUMBERS[name].letter}".strip()


def _shares(phase: PhasePortrait) -> str:
    error = phase.outcome[1].share_error[0]
    digits = 6 if error < 1e-5 else 3
    parts = (
        f"{swatch(FATE_COLOURS[fate])} {fate} {share:.{digits}f}"
        for fate, share in phase.shares.items()
    )
    return " &nbsp; ".join(parts) + f" &nbsp; (± {error:.0e})" * bool(error)


def _points(phase: PhasePortrait) -> str:
    kinds = []
    for kind in labels.TYPES:
        names = [
            point.name + f" ({point.f:.4f}, {point.z:.4f})" * (point.name[0] not in "CDN")
            for point in phase.equilibria
            if point.type == kind
        ]
        kinds += [f"{kind} {', '.join(names)}"] * bool(names)
    kinds += [f"the line {line.name}" for line in phase.lines]
    return "; ".join(kinds) + ". The index count failed: one may be missing." * (
        not phase.outcome[0].complete[0]
    )


def facts(phase: PhasePortrait, stored: Mapping[str, float]) -> str:
    regimes, shares = phase.outcome
    number, on_threshold = int(regimes.regime[0]), bool(regimes.on_threshold[0])
    limits = {name: limit for name, limit in phase.thresholds.items() if limit is not None}
    means = {"cooperation": shares.cooperation[0], "welfare": shares.welfare[0]}
    rows = {
        "regime": f"<b>{labels.regime_code(number)}</b>{' (on a threshold)' * on_threshold}. "
        + labels.describe(number, on_threshold, phase.shares),
        "shares": _shares(phase),
        "long run": ", ".join(f"{name} {_number(value)}" for name, value in means.items()),
        "thresholds": ", ".join(f"{_THRESHOLDS.get(k, k)} = {v:.4g}" for k, v in limits.items()),
        "rest points": _points(phase),
        "in the file": ", ".join(f"{escape(name)} {_number(v, 6)}" for name, v in stored.items()),
    }
    head = '<td style="color:#666;white-space:nowrap;vertical-align:top;padding-right:8px">'
    cells = (f"<tr>{head}{name}</td><td>{text}</td></tr>" for name, text in rows.items() if text)
    return f"<table>{''.join(cells)}</table>"


def _number(value: float, digits: int = 4) -> str:
    return f"{value:.{digits}g}" if value == value else "unknown"
