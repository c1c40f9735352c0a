"""A task over a space of games, cut into blocks that can be computed in any order, anywhere."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import xarray as xr

from jaxpgg._arrays import Document, Integers
from jaxpgg._model.game import Games
from jaxpgg._quantities.declaration import Caveat, Values, Variable
from jaxpgg._results.labelling import coordinate, result_attributes
from jaxpgg._runs.spec.space import Space
from jaxpgg._solvers.outcomes import Tick, no_tick


class Task(Protocol):
    """What to find out about each game. A scan and a search are the two tasks."""

    @property
    def kind(self) -> str:
        """The `kind` of its result."""

    @property
    def variables(self) -> tuple[Variable, ...]:
        """The variables of its result, in their order."""

    @property
    def caveats(self) -> tuple[Caveat, ...]:
        """What a run must warn of, if it concerns any game."""

    @property
    def microseconds(self) -> float:
        """Roughly what a game costs. It only sets the size of a block."""

    def settings(self) -> Document:
        """The task's part of the specification that a result records."""

    def evaluate(self, games: Games, tick: Tick) -> Values:
        """Each variable, with a row for each game. `tick` is told of the games that are done."""

    def notes(self, result: xr.Dataset, space: Space) -> dict[str, str]:
        """Attributes that explain a finished result."""


@dataclass(frozen=True)
class Plan:
    """The blocks are boxes of `block_shape` cells, numbered in row-major order."""

    space: Space
    task: Task
    block_shape: tuple[int, ...] = ()

    @property
    def variables(self) -> dict[str, Variable]:
        return {variable.name: variable for variable in self.task.variables}

    @property
    def bytes_per_cell(self) -> int:
        return sum(np.dtype(v.dtype).itemsize * math.prod(v.shape) for v in self.task.variables)

    @property
    def _blocks_by_axis(self) -> list[int]:
        sides = zip(self.space.sizes.values(), self.block_shape, strict=True)
        return [math.ceil(size / side) for size, side in sides]

    @property
    def blocks(self) -> int:
        return math.prod(self._blocks_by_axis)

    def corner(self, block: int) -> tuple[int, ...]:
        """The block's place in the grid of blocks."""
        return tuple(map(int, np.unravel_index(block, self._blocks_by_axis)))

    def region(self, block: int) -> tuple[slice, ...]:
        """The block's cells, as a slice of each axis."""
        sides = zip(self.corner(block), self.block_shape, self.space.sizes.values(), strict=True)
        return tuple(slice(at * side, min((at + 1) * side, size)) for at, side, size in sides)

    def cells_in(self, block: int) -> int:
        return math.prod(part.stop - part.start for part in self.region(block))

    def places(self, block: int) -> dict[str, Integers]:
        """The index of each of the block's cells, along each dimension."""
        return self.space.places(np.arange(part.start, part.stop) for part in self.region(block))

    def evaluate_cells(self, places: Mapping[str, Integers], tick: Tick = no_tick) -> Values:
        """Each variable, with a row for each of these cells, which may be of several kinds."""
        count = max(map(len, places.values()), default=1)
        values = {v.name: np.empty((count, *v.shape), v.dtype) for v in self.task.variables}
        for rows, games in self.space.groups(places):
            found = self.task.evaluate(games, tick)
            for name, array in values.items():
                array[rows] = found[name]
        return values

    def evaluate(self, block: int, tick: Tick = no_tick) -> Values:
        """Each variable, in the shape of the block's region."""
        region = self.region(block)
        if (games := self.space.box(region)) is not None:
            values = self.task.evaluate(games, tick)
        else:
            values = self.evaluate_cells(self.places(block), tick)
        shape = tuple(part.stop - part.start for part in region)
        return {
            v.name: values[v.name].astype(v.dtype, copy=False).reshape(shape + v.shape)
            for v in self.task.variables
        }

    def count_caveats(self, values: Values) -> list[int]:
        """For each caveat of the task, the number of games among these that it concerns."""
        columns = {
            column: values[variable.name][..., *place]
            for variable in self.task.variables
            for place, column in zip(np.ndindex(variable.shape), variable.columns, strict=True)
        }
        found = (caveat.where(columns, self.space.values) for caveat in self.task.caveats)
        return [int(np.count_nonzero(games)) for games in found]


def empty_result(plan: Plan) -> xr.Dataset:
    """Coordinates and attributes, with no variables yet."""
    space = plan.space
    coords: dict[str, Any] = {
        name: coordinate(name, (space.dim_of(name),) * value.ndim, value, space.form)
        for name, value in space.values.items()
    }
    coords |= {dim: list(labels) for v in plan.variables.values() for dim, labels in v.axes.items()}
    specification = space.describe() | plan.task.settings()
    attributes = result_attributes(plan.task.kind, specification, space.rules.values())
    return xr.Dataset(coords=coords, attrs=attributes | space.form.attributes())
