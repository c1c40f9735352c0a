"""Results as tables to be read, in a paper or a spreadsheet.

Each kind of result gives a list of rows. Those become a DataFrame, and from that LaTeX or CSV.
"""

import cmath
import re
from functools import partial
from os import PathLike

import numpy as np
import pandas as pd
import xarray as xr

from jaxpgg._arrays import Document
from jaxpgg._errors import InputError
from jaxpgg._model.attractor_codes import FIRST_SET
from jaxpgg._model.declaration import check_flag
from jaxpgg._model.form import form_of
from jaxpgg._model.labels import NOT_COMPUTED, code_of
from jaxpgg._model.notation import Notation, SquareNotation
from jaxpgg._model.parameters import CHOICES
from jaxpgg._model.strategies import Strategies
from jaxpgg._results.table.writing import as_text
from jaxpgg._results.whole import TABLE_SUFFIXES, check_target, write_whole_text
from jaxpgg._studies.bifurcations import Bifurcations
from jaxpgg._studies.html import as_digits, written
from jaxpgg._studies.report import Analysis

# What stands for each character that LaTeX would read as a command.
_LATEX = {mark: f"\\{mark}" for mark in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a row's \\, these would be read as its options.
    "[": "{[}",
    "*": "{*}",
}
# Longer text gets a column that wraps.
_WIDEST = 40
# All the significant digits that a float is sure to hold.
_ALL_DIGITS = 15
_CELLS_AT_ONCE = 2**24


def _in_words(number: int, strategies: Strategies) -> str:
    if number == NOT_COMPUTED:
        return "These games were not computed."
    notation = Notation if number >= FIRST_SET else SquareNotation
    return notation(strategies).regime_in_words(number, False, None)


def _counts(regimes: xr.DataArray) -> pd.Series:
    """How many games each regime has. A store may exceed memory, so it is counted in halves."""
    if regimes.size <= _CELLS_AT_ONCE:
        return (
            pd.Series(np.nan_to_num(regimes.values.ravel(), nan=NOT_COMPUTED))
            .astype("int64")
            .value_counts()
        )
    dim = max(regimes.sizes, key=regimes.sizes.__getitem__)
    middle = regimes.sizes[dim] // 2
    first, second = (
        _counts(regimes.isel({dim: part})) for part in (slice(middle), slice(middle, None))
    )
    return first.add(second, fill_value=0).astype("int64")


def _regime_rows(result: xr.Dataset) -> list[Document]:
    """A row for each regime under each choice of scheme, with the commonest first."""
    strategies = form_of(result).strategies
    rows: list[Document] = []
    choices = [str(dim) for dim in result.regime.dims if dim in CHOICES]
    for place in np.ndindex(*(result.sizes[dim] for dim in choices)):
        part = result.regime.isel(dict(zip(choices, place, strict=True)))
        counts = _counts(part).sort_index().sort_values(ascending=False, kind="stable")
        rows += [
            {dim: part[dim].item() for dim in choices}
            | {"regime": code_of(number, strategies), "games": count, "part": count / part.size}
            | {"what happens": _in_words(number, strategies)}
            for number, count in zip(counts.index.tolist(), counts.tolist(), strict=True)
        ]
    return rows


def _latex_number(number: complex) -> str:
    """The number as mathematics, in which 1e-05 becomes a power of ten."""
    digits = re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", as_digits(number))
    return digits if cmath.isnan(number) else "$" + digits.replace("inf", r"\infty ") + "$"


def latex_text(text: str) -> str:
    """Escaped, and with a true minus in a code such as P1-."""
    escaped = "".join(_LATEX.get(mark, mark) for mark in text)
    return re.sub(r"(?<![A-Za-z])-", "$-$", escaped)


def _latex(frame: pd.DataFrame) -> str:
    def column(name: str) -> str:
        if pd.api.types.is_numeric_dtype(frame[name]):
            return "r"
        longest = max(map(len, map(written, frame[name])), default=0)
        return r"p{0.4\linewidth}" if longest > _WIDEST else "l"

    head, *body = (
        " & ".join(written(cell, _latex_number, latex_text) for cell in row) + r" \\"
        for row in (frame.columns, *frame.astype(object).values.tolist())
    )
    begin = rf"\begin{{tabular}}{{{''.join(map(column, frame.columns))}}}"
    return "\n".join([begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""])


def _as_data(cell: object) -> object:
    """A cell for a DataFrame, in which the numbers inside a phrase keep all their digits too."""
    return (
        written(cell, partial(as_digits, digits=_ALL_DIGITS)) if isinstance(cell, tuple) else cell
    )


def csv_of(frame: pd.DataFrame) -> str:
    guarded = frame.map(lambda cell: as_text(cell) if isinstance(cell, str) else cell)
    return guarded.rename(columns=as_text).to_csv(
        index=False, float_format=f"%.{_ALL_DIGITS}g", lineterminator="\n"
    )


def table(
    result: Analysis | Bifurcations | xr.Dataset,
    out: str | PathLike[str] | None = None,
    *,
    overwrite: bool = False,
) -> pd.DataFrame:
    """An analysis's rest points, the bifurcations, or the part of a scan that each regime fills.

    Args:
        out: also write it, as .csv or as .tex: a tabular that needs no package.
        overwrite: replace a file that exists.

    Returns:
        A DataFrame. A scan's parts are counts of its games, for each scheme. A line of rest
            points has NaN for each coordinate that varies along it.

    Raises:
        InputError: the result is none of those, or `out` exists or has another ending.

    Example:
        >>> found = jaxpgg.table(jaxpgg.scan(delta=[0.1, 1.1, 1.2, 1.3], method="none"))
        >>> found[["regime", "part"]].values.tolist()
        [['P7+', 0.75], ['P1+', 0.25]]
    """
    overwrite = check_flag("overwrite", overwrite)
    path = None if out is None else check_target(out, TABLE_SUFFIXES, overwrite)
    if isinstance(result, Analysis | Bifurcations):
        rows = result._rows()
    elif isinstance(result, xr.Dataset) and "regime" in result:
        rows = _regime_rows(result)
    else:
        raise InputError("A table needs an analysis, bifurcations, or a scan that has regimes.")
    cells = pd.DataFrame(rows or {"none found": []})
    frame = cells.map(_as_data)
    if path is not None:
        text = _latex(cells) if path.suffix.lower() == ".tex" else csv_of(frame)
        write_whole_text(path, text, overwrite)
    return frame
