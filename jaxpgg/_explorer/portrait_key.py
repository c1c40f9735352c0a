"""How the page draws each kind of line, and the key to those that a portrait has."""

from collections.abc import Collection, Mapping
from html import escape

from jaxpgg._explorer.elements import Columns, as_columns
from jaxpgg.plot import _palette as palette
from jaxpgg.plot._palette import Dashes, Style

_PIXELS_A_POINT = 1.5
_STYLES: dict[str, Style] = {
    "flow": palette.FLOW_LINE,
    "outline": palette.OUTLINE,
    **{kind: style for kind, (_, style) in palette.LINES.items()},
    # White needs an outline, which these lines lack.
    "repelling": {"color": "#a9a9a9", "linewidth": 3, "linestyle": (0, (1, 1))},
    "hidden": palette.HIDDEN_EDGE,
}
LINE_KINDS = tuple(_STYLES)
_WORDS = {kind: words for kind, (words, _) in palette.LINES.items()} | {
    "f": "f′ = 0",
    "z": "z′ = 0",
}
_SHAPES = {
    "o": '<circle cx="6" cy="6" r="4.5"/>',
    "s": '<path d="M2 2H10V10H2Z"/>',
    "D": '<path d="M6 1L9.5 6L6 11L2.5 6Z"/>',
}
_LEFT_HALF = '<path d="M6 1.5A4.5 4.5 0 0 0 6 10.5Z" fill="{}"/>'


def dashes_of(style: Dashes, width: float) -> list[int]:
    return [] if isinstance(style, str) else [round(length * width) for length in style[1]]


def _pen(kind: str) -> tuple[str, float, list[int]]:
    """A line's colour, width and dashes, in pixels."""
    style = _STYLES[kind]
    width = _PIXELS_A_POINT * style["linewidth"]
    return style["color"], width, dashes_of(style.get("linestyle", "-"), width)


def line_styles() -> Columns:
    """The columns of a row for each of LINE_KINDS."""
    return as_columns(("colour", "width", "dashes"), list(map(_pen, LINE_KINDS)))


def _entry(drawing: str, width: int, words: str) -> str:
    picture = f'<svg width="{width}" height="12" style="vertical-align:-2px">{drawing}</svg>'
    return f'<span style="white-space:nowrap;margin-right:8px">{picture} {words}</span>'


def _marker(kind: str) -> str:
    fill, half = palette.marker_fills(kind)
    shape = (
        f'<g fill="{fill}" stroke="{palette.INK}">{_SHAPES[palette.MARKERS[kind]["marker"]]}</g>'
    )
    return _entry(shape + _LEFT_HALF.format(half), 12, kind)


def _line(kind: str) -> str:
    colour, width, dashes = _pen(kind)
    pattern = " ".join(map(str, dashes)) or "none"
    pen = f'stroke="{colour}" stroke-width="{width}" stroke-dasharray="{pattern}"'
    return _entry(f'<path d="M0 6.5H18" {pen}/>', 18, _WORDS[kind])


def key_to(kinds: Collection[str], tags: Mapping[str, str]) -> str:
    """HTML that explains these types of rest point and kinds of line, and the tags of names."""
    entries = [_marker(kind) for kind in palette.MARKERS if kind in kinds]
    if "invaded" in kinds:
        ring = f'<g fill="none" stroke="{palette.RED}">{_SHAPES["o"]}</g>'
        entries.append(_entry(ring, 12, palette.INVADED_WORDS))
    entries += [_line(kind) for kind in palette.LINES if kind in kinds]
    return " ".join(entries + [f"<br>{tag} = {escape(name)}" for name, tag in tags.items()])
