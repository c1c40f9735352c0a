"""For each of some cells: does this delta meet the goal in every one of the cell's scenarios?"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxpgg._arrays import Column, Flags, Floats, Integers, Rows
from jaxpgg._lazy import lazy_property
from jaxpgg._model.game import Games
from jaxpgg._solvers.choice import solver_of
from jaxpgg._solvers.interface import ClosedForms, Solver
from jaxpgg._studies.search.goals import Goal

# How far a search looks, in units of c, where no theory says how far is enough.
DEFAULT_REACH = 2.0


class Verdict(NamedTuple):
    """The reading in each cell's worst scenario."""

    holds: Flags
    value: Floats
    error: Floats
    slope: Floats
    worst: Integers


@dataclass(frozen=True)
class Question:
    """`scenarios` replaces some of the cells' numbers, each by (cell, scenario) values.

    To be self-financing, a fee that is fixed caps delta. One that may rise, up to `highest_fee`,
    is raised to delta wherever it is lower.
    """

    goal: Goal
    cells: Games
    scenarios: Mapping[str, Column]
    self_financing: bool
    highest_fee: float | None
    max_delta: float | None
    # The number whose least value is sought. A search's "delta" is its excess over `floor`.
    varied: str = "delta"
    floor: float = 0.0

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def solver(self) -> Solver:
        return solver_of(self.cells)

    @property
    def width(self) -> int:
        return max((values.shape[1] for values in self.scenarios.values()), default=1)

    @property
    def fee_follows(self) -> bool:
        return self.self_financing and self.highest_fee is not None

    @property
    def monotone(self) -> bool:
        """Whether more delta is known never to hurt."""
        infinite = "population" not in self.cells.numbers
        grows = self.has_landmarks
        return grows and infinite and self.goal.follows_the_basins and not self.fee_follows

    @property
    def has_landmarks(self) -> bool:
        return isinstance(self.solver, ClosedForms) and self.varied == "delta" and not self.floor

    def number_at(self, excess: Floats) -> Floats:
        return np.floor(self.floor + excess) if self.varied == "n" else self.floor + excess

    def take(self, rows: Rows, **numbers: ArrayLike) -> "Question":
        scenarios = {name: values[rows] for name, values in self.scenarios.items()}
        return replace(self, cells=self.cells.take(rows).varied(**numbers), scenarios=scenarios)

    def games(self, rows: Integers, delta: Floats) -> Games:
        """Each row's scenarios, one after the other."""
        games = self.cells.take(np.repeat(rows, self.width))
        games = games.varied(
            **{
                self.varied: np.repeat(self.number_at(delta), self.width).astype(
                    int if self.varied == "n" else float
                )
            },
            **{k: v[rows].ravel() for k, v in self.scenarios.items()},
        )
        return (
            games.varied(sigma=np.maximum(games.numbers["sigma"], games.numbers["delta"]))
            if self.fee_follows
            else games
        )

    def _by_scenario(self, name: str) -> Floats:
        return self.scenarios[name] if name in self.scenarios else self.cells.numbers[name][:, None]

    @lazy_property
    def unit(self) -> Floats:
        if self.varied in ("delta", "sigma"):
            return self._by_scenario("c").min(axis=1)
        return np.minimum(self.ceiling, 1)

    @lazy_property
    def landmarks(self) -> Floats:
        """(cell, scenario, mark): the solver's, if it offers thresholds."""
        everything = self.games(np.arange(len(self)), np.zeros(len(self)))
        assert isinstance(self.solver, ClosedForms)
        return self.solver.landmarks(everything).reshape(len(self), self.width, -1)

    @lazy_property
    def ceiling(self) -> Floats:
        """The largest delta to try. If `monotone` and nothing caps it, none larger does better."""
        if self.max_delta is not None:
            top = np.full(len(self), self.max_delta)
        elif self.has_landmarks:
            top = DEFAULT_REACH * self.landmarks.max(axis=(1, 2))
        else:
            top = DEFAULT_REACH * self._by_scenario("c").max(axis=1)
        if not self.self_financing:
            return top
        return np.minimum(
            top,
            self._by_scenario("sigma").min(axis=1)
            if self.highest_fee is None
            else self.highest_fee,
        )

    def judge(self, rows: Integers, delta: Floats, along: str | None = None) -> Verdict:
        """With `along`, the name of a number, the verdict has the slope by it."""
        games, way = self.games(rows, delta), None
        if along is not None:
            tied = self.fee_follows and games.numbers["sigma"] <= games.numbers["delta"]
            way = {along: 1.0} | {"sigma": np.where(tied, along == "delta", along == "sigma")}
        reading = [part.reshape(len(rows), -1) for part in self.goal.read(games, way)]
        # A scenario that clearly fails settles the matter before one that is undecided.
        worst = np.nan_to_num(reading[0], nan=np.nextafter(self.goal.level, 0)).argmin(axis=1)
        value, error, slope = (part[np.arange(len(rows)), worst] for part in reading)
        return Verdict(value >= self.goal.level, value, error, slope, worst)
