"""A task over a space of games, cut into blocks that can be computed in any order, anywhere."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from jaxpgg._game.game import Games
from jaxpgg._game.labels import NOT_COMPUTED
from jaxpgg._game.parameters import CHOICES
from jaxpgg._studies.outcomes import Tick, no_tick
from jaxpgg._studies.spec.space import Space

Values = dict[str, NDArray[Any]]


class Variable(NamedTuple):
    """A quantity of each game. `labels` are those of a further dimension `along`."""

    meaning: str
    dtype: str = "float64"
    along: str | None = None
    labels: tuple[Any, ...] = ()
    codes: tuple[str, ...] = ()

    @property
    def dims(self) -> tuple[str, ...]:
        return (self.along,) if self.along else ()

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.labels),) if self.along else ()

    @property
    def blank(self) -> float:
        return np.nan if self.dtype == "float64" else NOT_COMPUTED


class Task(Protocol):
    """What to find out about each game."""

    @property
    def kind(self) -> str: ...

    @property
    def remarks(self) -> tuple[str, ...]:
        """Warnings, each with a place {} for the number of games that `count_remarks` finds."""

    def settings(self) -> dict[str, Any]: ...

    def variables(self, space: Space) -> dict[str, Variable]: ...

    def microseconds(self, space: Space) -> float:
        """Roughly what a game costs. It only sets the size of a block."""

    def evaluate(self, games: Games, tick: Tick) -> Values: ...

    def count_remarks(self, values: Values) -> list[int]: ...

    def notes(self, result: Any, space: Space) -> dict[str, str]:
        """Attributes that explain a finished result."""


@dataclass(frozen=True)
class Plan:
    space: Space
    task: Task
    block_shape: tuple[int, ...] = ()

    @property
    def variables(self) -> dict[str, Variable]:
        return self.task.variables(self.space)

    @property
    def bytes_per_cell(self) -> int:
        return sum(np.dtype(v.dtype).itemsize * math.prod(v.shape) for v in self.variables.values())

    @property
    def _counts(self) -> list[int]:
        return [
            -(-size // side)
            for size, side in zip(self.space.sizes.values(), self.block_shape, strict=True)
        ]

    @property
    def blocks(self) -> int:
        return math.prod(self._counts)

    def region(self, block: int) -> tuple[slice, ...]:
        corner = np.unravel_index(block, self._counts) if self._counts else ()
        sides = zip(corner, self.block_shape, self.space.sizes.values(), strict=True)
        return tuple(
            slice(int(at) * side, min((int(at) + 1) * side, size)) for at, side, size in sides
        )

    def cells_in(self, block: int) -> int:
        return math.prod(part.stop - part.start for part in self.region(block))

    def evaluate_cells(self, places: Mapping[str, NDArray[Any]], tick: Tick = no_tick) -> Values:
        count, variables = max(map(len, places.values()), default=1), self.variables
        values: Values = {}
        for rows, games in self.space.groups(places):
            found = self.task.evaluate(games, tick)
            if len(rows) == count:
                return {
                    name: found[name].astype(v.dtype, copy=False) for name, v in variables.items()
                }
            for name, variable in variables.items():
                if name not in values:
                    values[name] = np.empty((count, *variable.shape), variable.dtype)
                values[name][rows] = found[name]
        return values

    def evaluate(self, block: int, tick: Tick = no_tick) -> Values:
        """Each variable, in the shape of the block's region."""
        region = self.region(block)
        indices = np.meshgrid(*(np.arange(part.start, part.stop) for part in region), indexing="ij")
        values = self.evaluate_cells(
            dict(zip(self.space.sizes, map(np.ravel, indices), strict=True)), tick
        )
        shape = tuple(part.stop - part.start for part in region)
        return {
            name: column.reshape((*shape, *column.shape[1:])) for name, column in values.items()
        }


def block_shape(space: Space, cells: int) -> tuple[int, ...]:
    """At most `cells`, spent on the first numeric axes, so that a map of those reads few blocks."""
    sides = []
    for name, size in space.sizes.items():
        side = 1 if name in CHOICES else -(-size // -(-size // max(cells, 1)))
        sides.append(side)
        cells = cells // side if side == size or name in CHOICES else 1
    return tuple(sides)
