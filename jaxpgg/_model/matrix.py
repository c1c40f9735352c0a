"""A game of pairs, from its matrix: row i, column j is what i earns against j."""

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
from jaxpgg._lazy import lazy_property
from jaxpgg._model.attractor_codes import MOST_STRATEGIES
from jaxpgg._model.strategies import checked_strategies, strategies
from jaxpgg._model.user_rule import UserRule
from jaxpgg._text.files import faults_of
from jaxpgg._text.square_table import column_of_each_row, read_square_table

_LARGEST_PAYOFF = 1e30


@dataclass(frozen=True, repr=False)
class MatrixRule(UserRule):
    """Its source is its names and its rows, as JSON."""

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

    @lazy_property
    def function(self) -> Callable[..., Any]:  # type: ignore[override]
        names, rows = json.loads(self.source)

        def payoffs(counts: Any, _: object) -> Any:
            return (np.array(rows) * (counts - jnp.eye(len(names)))).sum(axis=1)

        return strategies(*names)(payoffs)


def _from_python(matrix: Any) -> tuple[Sequence[str], Floats]:
    """The names and the payoffs, from rows of numbers or from a DataFrame."""
    try:
        values = np.array(matrix).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise ValueError(
            "it must be a CSV file, a workbook, or a square table of numbers"
        ) from None
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        raise ValueError(f"it must be square; got the shape {values.shape}")
    if not hasattr(matrix, "columns") or not all(isinstance(name, str) for name in matrix.columns):
        return (), values
    top = list(matrix.columns)
    side = list(matrix.index)
    if not all(isinstance(name, str) for name in side):
        return top, values
    return side, values[:, column_of_each_row(side, top)]


def _check_payoffs(values: Floats) -> None:
    if not 2 <= len(values) <= MOST_STRATEGIES:
        raise ValueError(f"it must have 2 to {MOST_STRATEGIES} strategies; got {len(values)}")
    usable = np.abs(values) <= _LARGEST_PAYOFF
    if not usable.all():
        row, column = np.argwhere(~usable)[0] + 1
        raise ValueError(
            f"the payoff in row {row}, column {column} must be a finite number, within "
            f"{_LARGEST_PAYOFF:g}"
        )


def matrix_rule(matrix: Any) -> MatrixRule:
    """The rule of a matrix that a user gave: a file, a DataFrame, or rows of numbers."""
    file = str(matrix) if isinstance(matrix, str | PathLike) else ""
    with faults_of(file, "matrix"):
        names, values = read_square_table(file, "matrix") if file else _from_python(matrix)
        _check_payoffs(values)
        names = checked_strategies(names or list(ascii_uppercase)[: len(values)], ()).names
    return MatrixRule("matrix", json.dumps([names, values.tolist()]), file)
