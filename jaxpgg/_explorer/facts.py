"""The table of facts under a portrait, as HTML. Whatever came from a file or a user is escaped."""

import math
from collections.abc import Mapping
from html import escape

from jaxpgg._explorer.elements import swatch
from jaxpgg._model import labels
from jaxpgg._model.attractor_codes import FIRST_SET, UNDECIDED
from jaxpgg._model.builtin import SCHEMES
from jaxpgg._model.builtin.budget import LEVERAGES
from jaxpgg._model.game import Game
from jaxpgg._solvers.choice import solver_of
from jaxpgg._solvers.interface import ProvedRestPoints
from jaxpgg._solvers.structure import Equilibrium
from jaxpgg._studies.portrait import Portrait
from jaxpgg.plot._palette import attractor_colour

_THRESHOLDS = {
    "delta_in": "δ<sub>in</sub>",
    "delta_out": "δ<sub>out</sub>",
    "sigma_break_even": "break-even σ",
}
# A leverage divides the δ at which a threshold is met.
_WITH_LEVERAGE = {"c/n": "c/(n{})", "c/2": "c/(2{})", "c": "c/{}"}
# Where a game has more rest points than this, they are only counted.
_MOST_LISTED = 20
_HEAD = '<td style="color:#666;white-space:nowrap;vertical-align:top;padding-right:8px">'


def _number(value: float, digits: int = 4) -> str:
    return "unknown" if math.isnan(value) else f"{value:.{digits}g}"


def _regime(portrait: Portrait) -> str:
    """A regime whose code lists every rest point goes by its attractors, as on the map."""
    number, on_threshold, _ = (column[0] for column in portrait.findings.regimes)
    name = labels.code_of(int(number), portrait.games.strategies)
    if labels.FIRST_SPELLED <= number < FIRST_SET:
        reached = (share.name for share in portrait.shares if share.code != UNDECIDED)
        name = " or ".join(reached) or "undecided"
    sentence = portrait.games.notation.regime_in_words(
        int(number), on_threshold, portrait.findings.described
    )
    return f"<b>{escape(name)}</b>{' (on a threshold)' if on_threshold else ''}. {escape(sentence)}"


def _shares(portrait: Portrait) -> str:
    error = portrait.findings.shares.share_error[0]
    digits = 6 if error < 1e-5 else 3
    strategies = portrait.games.strategies
    parts = [
        f"{swatch(attractor_colour(code, strategies))} {escape(name)} {value:.{digits}f}"
        for name, code, value in portrait.shares
    ]
    return " &nbsp; ".join([*parts, f"(± {error:.0e})"] if error else parts)


def _threshold_names(game: Game) -> dict[str, str]:
    idle = SCHEMES[game.scheme].idle if game.scheme in SCHEMES else LEVERAGES
    for leverage in LEVERAGES:
        if leverage not in idle and getattr(game, leverage.name) not in (None, 1):
            return _THRESHOLDS | {k: v.format(leverage.letter) for k, v in _WITH_LEVERAGE.items()}
    return _THRESHOLDS


def _rest_points(portrait: Portrait) -> str:
    def located(point: Equilibrium) -> str:
        """A corner's name says where it is. Any other point gets its coordinates."""
        coordinates = portrait.flow.coordinates(portrait.flow.state_of(point))
        if set(coordinates.tolist()) <= {0, 1}:
            return escape(point.name)
        return f"{escape(point.name)} ({', '.join(map(_number, coordinates))})"

    points, lines, _ = portrait.structure
    parts = []
    for kind in labels.TYPES:
        own = [point for point in points if point.type == kind]
        if own and len(points) > _MOST_LISTED:
            parts.append(f"{kind}: {len(own)}")
        elif own:
            parts.append(f"{kind} {', '.join(map(located, own))}")
    parts += [escape(one.name if "line" in one.name else f"the line {one.name}") for one in lines]
    text = "; ".join(parts)
    if portrait.findings.regimes.complete[0]:
        return text
    if isinstance(solver_of(portrait.game), ProvedRestPoints):
        return f"{text}. One may be missing, as on a threshold: change a number slightly to check."
    return f"{text}. They were searched for: one may be missing."


def as_table(rows: Mapping[str, str], stored: str) -> str:
    """The rows that have any text, and then what a saved result says. It is "" if none has."""
    rows = {**rows, "in the file": escape(stored)}
    cells = "".join(f"<tr>{_HEAD}{k}</td><td>{text}</td></tr>" for k, text in rows.items() if text)
    return f'<table style="border-spacing:0;font:inherit">{cells}</table>' if cells else ""


def facts_about(portrait: Portrait, stored: str) -> str:
    """`stored` is what a saved result says about the same game."""
    means = portrait.findings.shares
    names = _threshold_names(portrait.game)
    thresholds = {k: v for k, v in portrait.structure.thresholds.items() if v is not None}
    rows = {
        "regime": _regime(portrait),
        "shares": _shares(portrait),
        "long run": f"cooperation {_number(means.cooperation[0])}, "
        f"welfare {_number(means.welfare[0])}",
        "thresholds": ", ".join(f"{names.get(k, k)} = {v:.4g}" for k, v in thresholds.items()),
        "rest points": _rest_points(portrait),
    }
    return as_table(rows, stored)
