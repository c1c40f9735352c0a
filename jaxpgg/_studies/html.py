"""The cells of tables as text, and tables as HTML, by which results show themselves in a notebook.

All the numbers of a table are written in one way, even those inside a phrase or a list.
"""

import cmath
from collections.abc import Callable, Iterable, Mapping
from html import escape

from jaxpgg._arrays import Document


def as_digits(number: complex, digits: int = 7) -> str:
    """NaN stands for a coordinate that has no one value along a line of rest points."""
    if cmath.isnan(number):
        return "varies"
    return f"{number.real:.{digits}g}" + (f"{number.imag:+.{digits}g}i" if number.imag else "")


def written(
    cell: object, number: Callable[[complex], str] = as_digits, text: Callable[[str], str] = str
) -> str:
    """A cell is a number, text, or a tuple of those which are written one after another."""
    if isinstance(cell, tuple):
        return "".join(written(part, number, text) for part in cell)
    return number(cell) if isinstance(cell, float | complex) else text(str(cell))


def _cell(tag: str, value: object) -> str:
    # A notebook would read what lies between two dollar signs as mathematics.
    shown = escape(written(value)).replace("$", "<span>$</span>")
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
