"""A game of pairs, from its matrix: row i, column j is what i earns against j.

With a second matrix, rows and columns are two populations. Its row i, column j is then what the
column player j earns against i.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from string import ascii_uppercase
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxpgg._arrays import Floats
from jaxpgg._errors import InputError
from jaxpgg._lazy import lazy_property
from jaxpgg._model.attractor_codes import MOST_STRATEGIES
from jaxpgg._model.decorators import checked_populations, populations, strategies
from jaxpgg._model.strategies import checked_strategies
from jaxpgg._model.user_rule import UserRule
from jaxpgg._text.files import faults_of
from jaxpgg._text.payoff_table import Table, places_among, read_payoff_table

_LARGEST_PAYOFF = 1e30


@dataclass(frozen=True, repr=False)
class MatrixRule(UserRule):
    """Its source is JSON: its names and its rows, and then those of any second matrix."""

    column_file: str = ""

    def __str__(self) -> str:
        return Path(self.file).name or "matrix"

    def __repr__(self) -> str:
        return f"<matrix {self}>"

    def record(self) -> dict[str, str]:
        return super().record() | {"matrix": str(self)}

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "function"}

    @property
    def rows(self) -> list[list[float]]:
        return json.loads(self.source)[1]

    @property
    def rows_for_columns(self) -> list[list[float]] | None:
        """The second matrix, if there is one."""
        return [*json.loads(self.source), None, None][3]

    @lazy_property
    def function(self) -> Callable[..., Any]:  # type: ignore[override]
        names, rows, *second = json.loads(self.source)
        if second:
            return _bimatrix_function(names, np.array(rows), second[0], np.array(second[1]))

        def payoffs(counts: Any, _: object) -> Any:
            return (np.array(rows) * (counts - jnp.eye(len(names)))).sum(axis=1)

        return strategies(*names)(payoffs)


def _bimatrix_function(
    side: Sequence[str], to_row: Floats, top: Sequence[str], to_column: Floats
) -> Callable[..., Any]:
    def payoffs(counts: Any, _: object) -> Any:
        rows, columns = counts[: len(side)], counts[len(side) :]
        return *(to_row * columns).sum(axis=1), *(to_column.T * rows).sum(axis=1)

    return populations({"rows": side, "columns": top})(payoffs)


def _from_python(matrix: Any, square: bool) -> Table:
    """From rows of numbers, or from a DataFrame."""
    try:
        values = np.array(matrix).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        kind = "square table" if square else "table"
        raise ValueError(f"it must be a CSV file, a workbook, or a {kind} of numbers") from None
    if values.ndim != 2 or (square and values.shape[0] != values.shape[1]):
        shape = "square" if square else "a table of rows and columns"
        raise ValueError(f"it must be {shape}; got the shape {values.shape}")
    if not hasattr(matrix, "columns") or not all(isinstance(name, str) for name in matrix.columns):
        return Table((), (), values)
    side = list(matrix.index)
    is_named = all(isinstance(name, str) for name in side)
    return Table(side if is_named else (), list(matrix.columns), values)


def _check_payoffs(values: Floats) -> None:
    for count in values.shape:
        if not 2 <= count <= MOST_STRATEGIES:
            raise ValueError(f"it must have 2 to {MOST_STRATEGIES} strategies; got {count}")
    usable = np.abs(values) <= _LARGEST_PAYOFF
    if not usable.all():
        row, column = np.argwhere(~usable)[0] + 1
        raise ValueError(
            f"the payoff in row {row}, column {column} must be a finite number, within "
            f"{_LARGEST_PAYOFF:g}"
        )


def _file_of(matrix: Any) -> str:
    return str(matrix) if isinstance(matrix, str | PathLike) else ""


def _table_of(matrix: Any, option: str, square: bool) -> Table:
    file = _file_of(matrix)
    table = read_payoff_table(file, option, square) if file else _from_python(matrix, square)
    _check_payoffs(table.values)
    return table


def _places(names: Sequence[str], others: Sequence[str], count: int, problem: str) -> list[int]:
    """The place of each of the names among the others. Without names, the order counts."""
    places = places_among(names, others) if names and others else list(range(count))
    if places is None:
        raise ValueError(problem.format(", ".join(names), ", ".join(others)))
    return places


def _symmetric(matrix: Any) -> list[Any]:
    with faults_of(_file_of(matrix), "matrix"):
        side, top, values = _table_of(matrix, "matrix", square=True)
        problem = (
            "its rows and its columns must have the same names; got {} for the rows, "
            "and {} for the columns"
        )
        values = values[:, _places(side, top, len(values), problem)]
        names = side or top or list(ascii_uppercase)[: len(values)]
        return [checked_strategies(names, ()).names, values.tolist()]


def _bimatrix(matrix: Any, column_matrix: Any) -> list[Any]:
    with faults_of(_file_of(matrix), "matrix"):
        first = _table_of(matrix, "matrix", square=False)
    height, width = first.values.shape
    with faults_of(_file_of(column_matrix), "column_matrix"):
        second = _table_of(column_matrix, "column_matrix", square=False)
        if second.values.shape != (height, width):
            raise ValueError(
                f"the two matrices must have the same shape, but the first is {height} by {width} "
                "and this one is {} by {}. In both, the rows are the first population's "
                "strategies".format(*second.values.shape)
            )
        problem = "it must name the same {} as the first matrix, which has {{}}; got {{}}"
        rows = _places(first.side, second.side, height, problem.format("rows"))
        columns = _places(first.top, second.top, width, problem.format("columns"))
        side = first.side or second.side or [f"row {k + 1}" for k in range(height)]
        top = first.top or second.top or [f"column {k + 1}" for k in range(width)]
        if set(side) & set(top):
            side, top = [f"row {name}" for name in side], [f"column {name}" for name in top]
        names = checked_populations({"rows": side, "columns": top}).names
    to_column = second.values[np.ix_(rows, columns)]
    return [names[:height], first.values.tolist(), names[height:], to_column.tolist()]


def matrix_rule(matrix: Any, column_matrix: Any = None) -> MatrixRule:
    """The rule of one matrix or two. Each is a file, a DataFrame, or rows of numbers."""
    if matrix is None:
        raise InputError("needs `matrix=` too, with the payoffs of the rows", "column_matrix")
    source = _symmetric(matrix) if column_matrix is None else _bimatrix(matrix, column_matrix)
    return MatrixRule(
        "matrix", json.dumps(source), _file_of(matrix), column_file=_file_of(column_matrix)
    )
