"""Tables as HTML, by which results show themselves in a notebook. Every cell is escaped."""

from collections.abc import Iterable, Mapping
from html import escape

from jaxpgg._arrays import Document


def _cell(tag: str, value: object) -> str:
    text = f"{value:.7g}" if isinstance(value, float) else str(value)
    # A notebook would read what lies between two dollar signs as mathematics.
    shown = escape(text).replace("$", "<span>$</span>")
    return f'<{tag} style="text-align:left">{shown}</{tag}>'


def _table(rows: Iterable[Iterable[str]]) -> str:
    return "<table><tr>" + "</tr><tr>".join(map("".join, rows)) + "</tr></table>"


def as_html(rows: list[Document]) -> str:
    """A table whose header is the keys of its rows."""
    cells = ([_cell("td", value) for value in row.values()] for row in rows)
    return _table([[_cell("th", name) for name in rows[0]], *cells]) if rows else ""


def pairs_as_html(pairs: Mapping[str, object]) -> str:
    """A table with a name and its value in each row."""
    return _table([_cell("th", name), _cell("td", value)] for name, value in pairs.items())
