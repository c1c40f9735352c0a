"""A set of games: a grid over some options, or a list.

A grid is kept as its axes, and is never held in memory as a whole. Its games are made for one block
at a time, in batches of one kind. Games are of one kind if they share their choices, such as the
scheme, and the size class of n, so that they run the same compiled code.
"""

import hashlib
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxpgg._arrays import Column, Document, Integers
from jaxpgg._lazy import lazy_property
from jaxpgg._model.form import Form
from jaxpgg._model.game import Games
from jaxpgg._model.ledger import keeps_ledger
from jaxpgg._model.parameters import CHOICES, is_own
from jaxpgg._model.states import Start, check_start
from jaxpgg._model.systems import size_class
from jaxpgg._model.user_rule import UserRule, is_summed
from jaxpgg._numerics.grid import Grid
from jaxpgg._results.variables import POINT
from jaxpgg._solvers.choice import solver_for
from jaxpgg._solvers.interface import Solver

# A specification lists the values of an axis up to this length, and holds a hash of longer ones.
_MOST_LISTED_VALUES = 1000


@dataclass(frozen=True)
class Space:
    """`values` has an array for each option, with no dimension if the option is fixed.

    The others are the axes of a grid or, if `listed`, the columns of a list. `rules` are the user's
    own, by the labels that stand for them among the values of `scheme`.
    """

    values: dict[str, Column]
    rules: dict[str, UserRule]
    listed: bool
    # A possible value of each number that is left to a search.
    examples: Mapping[str, float]
    form: Form

    @lazy_property
    def sizes(self) -> dict[str, int]:
        lengths = {name: len(value) for name, value in self.values.items() if value.ndim}
        return {POINT: max(lengths.values())} if self.listed else lengths

    @property
    def cells(self) -> int:
        return math.prod(self.sizes.values())

    def distinct(self, name: str) -> list[Any]:
        """The values of a choice, in their order."""
        return self._distinct[name]

    @lazy_property
    def _distinct(self) -> dict[str, list[Any]]:
        given = {name: self.values.get(name, one.default) for name, one in CHOICES.items()}
        return {name: list(dict.fromkeys(np.ravel(v).tolist())) for name, v in given.items()}

    @property
    def schemes(self) -> list[str | UserRule]:
        return [self.rules.get(label, label) for label in self.distinct("scheme")]

    @lazy_property
    def solvers(self) -> frozenset[Solver]:
        kinds = itertools.product(self.schemes, self.distinct("benefit"), [self.form.dynamics])
        return frozenset(itertools.starmap(solver_for, kinds))

    @property
    def has_ledger(self) -> bool:
        """Whether all these games have an institution."""
        labels = self.distinct("scheme")
        own = [name for name in (*self.values, *self.examples) if is_own(name, labels)]
        return all(keeps_ledger(scheme, own) for scheme in self.schemes)

    def checked_start(self, start: Start) -> tuple[float, ...]:
        """A user's start, which must be a state of every one of these games."""
        smallest = self.form.spaces(self.values)[0]
        return tuple(check_start(start, smallest, self.form.strategies).tolist())

    def dim_of(self, name: str) -> str:
        return POINT if self.listed else name

    def places(self, indices: Iterable[Integers]) -> dict[str, Integers]:
        """The cells at every combination of these indices, which are given for each dimension."""
        mesh = np.meshgrid(*indices, indexing="ij")
        return dict(zip(self.sizes, map(np.ravel, mesh), strict=True))

    def corners(self) -> Iterator[Games]:
        """The games at the corners of the grid, or at the two ends of the list."""
        ends = (np.unique([0, size - 1]) for size in self.sizes.values())
        return (games for _, games in self.groups(self.places(ends)))

    def groups(self, places: Mapping[str, Integers]) -> Iterator[tuple[Integers, Games]]:
        """The games of each kind among these cells, with their rows among the cells."""
        count = max(map(len, places.values()), default=1)
        columns = {
            name: value[places[self.dim_of(name)]] if value.ndim else np.broadcast_to(value, count)
            for name, value in self.values.items()
            if name not in CHOICES
        }
        # Each kind gets an integer, whose digits are the size class and the choices.
        kinds = size_class(columns.get("n", np.full(count, 2)), self._any_summed)
        for name, codes in self._choice_codes.items():
            kinds = kinds * (codes.max() + 1) + codes[places[self.dim_of(name)]]
        # Most blocks are of one kind, and need no sorting.
        distinct = np.unique(kinds) if kinds.min() < kinds.max() else kinds[:1]
        for kind in distinct:
            rows = np.flatnonzero(kinds == kind)
            first = {dim: indices[rows[0]] for dim, indices in places.items()}
            yield rows, self._games(first, {name: column[rows] for name, column in columns.items()})

    def box(self, region: tuple[slice, ...]) -> Games | None:
        """The games of a region, or None unless they are all of one kind.

        Their numbers stay axes, which the device writes out. That spares the host most of its work.
        """
        parts = dict(zip(self.sizes, region, strict=True))
        axes = {}
        for name, value in self.values.items():
            along = self.dim_of(name) if value.ndim else None
            shape = [-1 if dim == along else 1 for dim in parts] or [1]
            axes[name] = (value if along is None else value[parts[along]]).reshape(shape)
        kinds = [axes.pop(name) for name in CHOICES if name in axes]
        if "n" in axes:
            kinds.append(size_class(axes["n"], self._any_summed))
        if any((kind != kind.flat[0]).any() for kind in kinds):
            return None
        grid = Grid(axes, tuple(part.stop - part.start for part in region) or (1,))
        return self._games({dim: part.start for dim, part in parts.items()}, grid)

    def _games(self, cell: Mapping[str, int], numbers: Mapping[str, Column]) -> Games:
        """Games with these numbers, and with the choices of this cell."""
        chosen: dict[str, Any] = {name: choice.default for name, choice in CHOICES.items()}
        for name in CHOICES.keys() & self.values.keys():
            value = self.values[name]
            chosen[name] = (value[cell[self.dim_of(name)]] if value.ndim else value).item()
        chosen["scheme"] = self.rules.get(chosen["scheme"], chosen["scheme"])
        return Games(
            **chosen, numbers=numbers, dynamics=self.form.dynamics, process=self.form.process
        )

    @lazy_property
    def _any_summed(self) -> bool:
        return any(map(is_summed, self.distinct("scheme")))

    @lazy_property
    def _choice_codes(self) -> dict[str, Column]:
        """For each choice that varies, the place of each of its values among the distinct ones."""
        varying = (name for name in CHOICES if np.ndim(self.values.get(name, 0)))
        return {name: pd.factorize(self.values[name])[0] for name in varying}

    def describe(self) -> Document:
        """The options, fit for JSON. A long axis is summarised, as the coordinates hold it too."""

        def summary(value: Column) -> Any:
            if value.size <= _MOST_LISTED_VALUES:
                return value.tolist()
            digest = hashlib.sha256(np.ascontiguousarray(value).tobytes()).hexdigest()
            return {
                "count": len(value),
                "first": value[0].item(),
                "last": value[-1].item(),
                "sha256": digest,
            }

        described = {name: summary(value) for name, value in self.values.items()}
        return described | ({"points": True} if self.listed else {})
