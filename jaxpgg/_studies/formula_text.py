"""Setting a page of words and formulas as plain text, as Markdown or as LaTeX.

Words may be a user's, and are always escaped. So are the names of symbols.
"""

import builtins
import keyword
import re
import string
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pandas as pd
import sympy as sp
from sympy.printing.latex import LatexPrinter, greek_letters_set
from sympy.printing.str import StrPrinter

from jaxpgg._arrays import Document
from jaxpgg._model.form import DECLARED_NUMBERS
from jaxpgg._studies.tables import csv_of, latex_text

# A quotient that is longer than this in LaTeX is set with a slash, so that its line can break.
_LONGEST_FRACTION = 60
# The widths of the columns, as parts of a line.
_WIDTHS = (0.09, 0.22, 0.17, 0.26, 0.17)


class Rate(NamedTuple):
    """The derivative of a coordinate by the time."""

    of: sp.Symbol


class Slope(NamedTuple):
    of: sp.Symbol
    by: sp.Symbol


class Chain:
    """One piece of mathematics: formulas, with a sign such as "<" between each two."""

    def __init__(self, *parts: sp.Basic | Rate | Slope | str) -> None:
        self.parts = parts


Line = tuple[str | Chain, ...]


class Page(NamedTuple):
    """What any format can set. Each cell of the table, in `rows`, is a list of lines."""

    title: str
    sections: dict[str, list[Line]]
    header: Sequence[str]
    rows: list[list[list[Line]]]
    notes: list[str]


class _Readable(StrPrinter):
    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        """SymPy would read some names, such as gamma, as its own functions."""
        name = symbol.name
        is_taken = hasattr(sp, name) or hasattr(builtins, name) or keyword.iskeyword(name)
        return f"Symbol({name!r})" if is_taken else name


def readable(formula: sp.Basic) -> str:
    """The formula as text that `sympy.sympify` reads."""
    return _Readable().doprint(formula)


def _letters(word: str) -> str:
    if word in greek_letters_set or word == "Delta":
        return f"\\{word} " if word != "omicron" else "o"
    return word if len(word) == 1 or word.isdigit() else rf"\mathrm{{{word}}}"


class _Latex(LatexPrinter):
    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        if symbol.name in DECLARED_NUMBERS:
            return DECLARED_NUMBERS[symbol.name].symbol
        first, _, rest = symbol.name.partition("_")
        head = r"\bar{P}" if first == "Pbar" else _letters(first)
        if len(first) > 1 and head.startswith(r"\mathrm"):
            return r"\mathrm{" + symbol.name.replace("_", r"\_") + "}"
        lower = ",".join(map(_letters, filter(None, rest.split("_"))))
        return f"{head}_{{{lower}}}" if lower else head

    def _print_Mul(self, product: sp.Expr) -> str:
        usual = super()._print_Mul(product)
        top, bottom = sp.fraction(product, exact=True)
        if len(usual) <= _LONGEST_FRACTION or bottom == 1:
            return usual
        return f"{self.parenthesize(top, 45)} / {self.parenthesize(bottom, 50)}"


def latex_of(formula: sp.Basic) -> str:
    return _Latex().doprint(formula)


def _plain_chain(chain: Chain) -> str:
    def part(one: Any) -> str:
        if isinstance(one, Rate):
            return f"{one.of}'"
        return f"d{one.of}/d{one.by}" if isinstance(one, Slope) else str(one).replace("**", "^")

    return " ".join(map(part, chain.parts))


def _latex_chain(chain: Chain) -> str:
    def part(one: Any) -> str:
        if isinstance(one, Rate):
            return (
                rf"\dot{{{latex_of(one.of)}}}" if one.of.name.isalpha() else f"{latex_of(one.of)}'"
            )
        if isinstance(one, Slope):
            return rf"\partial {latex_of(one.of)} / \partial {latex_of(one.by)}"
        return one if isinstance(one, str) else latex_of(one)

    text = " ".join(map(part, chain.parts))
    # A line cannot break between brackets that grow, and a bar would end a cell of Markdown.
    text = re.sub(r"\\(left|right)([()])", r"\2", text).replace("|", r"\vert ")
    return f"${text}$"


def _set(line: Line, words: Callable[[str], str], mathematics: Callable[[Chain], str]) -> str:
    return "".join(words(part) if isinstance(part, str) else mathematics(part) for part in line)


def as_plain(page: Page) -> str:
    def block(label: str, lines: list[Line]) -> list[str]:
        labels = [label, *[""] * len(lines)]
        return [f"{a:<15}{_set(b, str, _plain_chain)}" for a, b in zip(labels, lines, strict=False)]

    text = block("game", [(page.title,)])
    for heading, lines in page.sections.items():
        text += block(heading.lower(), lines)
    for name, *cells in page.rows:
        text += ["", _set(name[0], str, _plain_chain)]
        for heading, lines in zip(page.header[1:], cells, strict=True):
            text += block(f"  {heading}", lines)
    return "\n".join([*text, "", *page.notes])


def _markdown_words(words: str) -> str:
    """A notebook would read what lies between two dollar signs as mathematics, even if escaped."""
    marks = set(string.punctuation) - set(",.:;/=+-()'")
    escaped = "".join(f"&#{ord(mark)};" if mark in marks else mark for mark in words)
    return escaped.replace("&#36;", "<span>&#36;</span>")


def as_markdown(page: Page) -> str:
    def cell(lines: list[Line]) -> str:
        return "<br>".join(_set(line, _markdown_words, _latex_chain) for line in lines)

    parts = [f"**Game:** {_markdown_words(page.title)}"]
    parts += [f"**{heading}**<br>{cell(lines)}" for heading, lines in page.sections.items()]
    table = [page.header, ["---"] * len(page.header), *(map(cell, row) for row in page.rows)]
    parts.append("\n".join(f"| {' | '.join(row)} |" for row in table))
    return "\n\n".join([*parts, *map(_markdown_words, page.notes)]) + "\n"


def _latex_words(words: str) -> str:
    """LaTeX knows the accents of western Europe. Any other character is given by its code."""

    def known(mark: str) -> bool:
        return mark.isascii() or (ord(mark) < 256 and len(unicodedata.normalize("NFD", mark)) > 1)

    coded = "".join(mark if known(mark) else f"(U+{ord(mark):04X})" for mark in words)
    # A long name of a mix may break after each of its parts.
    return re.sub(r"([+/])", r"\1\\allowbreak{}", latex_text(coded))


def as_latex(page: Page) -> str:
    """A whole document, which needs only packages that every LaTeX has."""

    def cell(lines: list[Line]) -> str:
        return r" \par ".join(_set(line, _latex_words, _latex_chain) for line in lines)

    columns = "".join(rf">{{\raggedright\arraybackslash}}p{{{part}\linewidth}}" for part in _WIDTHS)
    sections = (rf"\subsection*{{{name}}} {cell(lines)}" for name, lines in page.sections.items())
    text = [
        r"\documentclass{article}",
        r"\usepackage[a4paper,landscape,margin=15mm]{geometry}",
        r"\usepackage{amsmath,array,longtable}",
        r"\setlength{\parindent}{0pt}\setlength{\lineskip}{3pt}\setlength{\lineskiplimit}{3pt}",
        r"\renewcommand{\arraystretch}{1.5}",
        r"\begin{document}",
        r"\raggedright",
        rf"\section*{{{_latex_words(page.title)}}}",
        *sections,
        rf"\begin{{longtable}}{{{columns}}}",
        rf"\hline {' & '.join(page.header)} \\ \hline \endhead",
        *(" & ".join(map(cell, row)) + r" \\[4pt] \hline" for row in page.rows),
        r"\end{longtable}",
        *(_latex_words(note) + r" \par" for note in page.notes),
        r"\end{document}",
    ]
    return "\n".join(text) + "\n"


def as_csv(rows: list[Document]) -> str:
    """A list of formulas stands in brackets, so that SymPy reads each cell whole."""

    def cell(value: Any) -> Any:
        return f"[{', '.join(value)}]" if isinstance(value, list) else value

    return csv_of(pd.DataFrame([{key: cell(one) for key, one in row.items()} for row in rows]))
