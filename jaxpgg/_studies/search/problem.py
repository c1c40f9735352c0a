"""Whether a δ meets the goal, for many cells of a map at once.

A cell is one game, or with `worst_case=` a few scenarios: variants of that game, in all of which
the goal must hold.
"""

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


@dataclass(frozen=True)
class Range:
    """The number whose least value is sought, from `floor` up to `floor + reach`.

    A `self_financing` search demands σ ≥ δ. A fee that is fixed then caps δ. A fee that may rise,
    up to `highest_fee`, is raised to δ wherever it is lower.
    """

    varied: str = "delta"
    floor: float = 0.0
    reach: float | None = None
    self_financing: bool = False
    highest_fee: float | None = None

    @property
    def is_delta_from_zero(self) -> bool:
        return self.varied == "delta" and not self.floor

    @property
    def fee_follows(self) -> bool:
        return self.self_financing and self.highest_fee is not None

    def number_at(self, delta: Floats) -> Floats:
        """The value of the varied number for which a search's δ stands."""
        return np.floor(self.floor + delta) if self.varied == "n" else self.floor + delta


class Verdict(NamedTuple):
    """Whether the goal holds in each cell, with the reading in its `worst` scenario."""

    holds: Flags
    value: Floats
    error: Floats
    slope: Floats
    worst: Integers


@dataclass(frozen=True)
class Problem:
    """`scenarios` replaces some numbers of the `cells`, each by an array (cell, scenario)."""

    goal: Goal
    range: Range
    cells: Games
    scenarios: Mapping[str, Column]

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def solver(self) -> Solver:
        return solver_of(self.cells)

    @property
    def is_infinite(self) -> bool:
        """Whether the population is, as the thresholds assume."""
        return "population" not in self.cells.numbers

    @property
    def is_monotone(self) -> bool:
        """Whether a larger δ is known never to hurt."""
        has_theory = self.thresholds is not None and self.is_infinite
        return has_theory and self.goal.follows_the_basins and not self.range.fee_follows

    @property
    def has_slopes(self) -> bool:
        """Whether the goal's quantity comes with its derivative by δ."""
        return self.goal.is_smooth(self.cells) and self.range.varied != "n"

    def take(self, rows: Rows, **numbers: ArrayLike) -> "Problem":
        """The problem of some cells, with some of their numbers replaced."""
        scenarios = {name: values[rows] for name, values in self.scenarios.items()}
        return replace(self, cells=self.cells.take(rows).varied(**numbers), scenarios=scenarios)

    def with_scenario(self, numbers: Mapping[str, Column]) -> "Problem":
        """The problem with one more scenario in each cell."""
        scenarios = {k: np.column_stack([old, numbers[k]]) for k, old in self.scenarios.items()}
        return replace(self, scenarios=scenarios)

    def games(self, rows: Integers, delta: Floats) -> Games:
        """The scenarios of these cells, one cell after another, each cell at its own δ."""
        count = max((values.shape[1] for values in self.scenarios.values()), default=1)
        varied = self.range.varied
        numbers = {name: values[rows].ravel() for name, values in self.scenarios.items()}
        numbers[varied] = np.repeat(self.range.number_at(delta), count)
        if varied == "n":
            numbers["n"] = numbers["n"].astype(int)
        games = self.cells.take(np.repeat(rows, count)).varied(**numbers)
        if self.range.fee_follows:
            return games.varied(sigma=np.maximum(games.numbers["sigma"], games.numbers["delta"]))
        return games

    def by_scenario(self, name: str) -> Floats:
        """(cell, scenario): one of the games' numbers."""
        return self.scenarios[name] if name in self.scenarios else self.cells.numbers[name][:, None]

    @lazy_property
    def unit(self) -> Floats:
        """The scale of δ in each cell, to which the width of a bracket refers."""
        if self.range.varied in ("delta", "sigma"):
            return self.by_scenario("c").min(axis=1)
        return np.minimum(self.ceiling, 1)

    @lazy_property
    def thresholds(self) -> Floats | None:
        """(cell, scenario, threshold): the `landmarks` of a solver that has closed forms in δ."""
        if not (isinstance(self.solver, ClosedForms) and self.range.is_delta_from_zero):
            return None
        marks = self.solver.landmarks(self.games(np.arange(len(self)), np.zeros(len(self))))
        return marks.reshape(len(self), -1, marks.shape[-1])

    @lazy_property
    def ceiling(self) -> Floats:
        """The largest δ to try. In a monotone problem with no cap, a larger one does no better."""
        if self.range.reach is not None:
            top = np.full(len(self), self.range.reach)
        elif self.thresholds is not None:
            top = DEFAULT_REACH * self.thresholds.max(axis=(1, 2))
        else:
            top = DEFAULT_REACH * self.by_scenario("c").max(axis=1)
        if not self.range.self_financing:
            return top
        fee = self.range.highest_fee
        return np.minimum(top, self.by_scenario("sigma").min(axis=1) if fee is None else fee)

    def implicit_slope(self, rows: Integers, delta: Floats, by_delta: Floats, name: str) -> Floats:
        """dδ/dp = -(∂q/∂p) / (∂q/∂δ), along which the goal's quantity q stays at its level."""
        by_number = self.judge(rows, delta, name).slope
        return 0.0 - by_number / np.where(by_delta > 0, by_delta, np.nan)  # "-" alone gives -0.

    def judge(self, rows: Integers, delta: Floats, along: str | None = None) -> Verdict:
        """Try a δ in each of these cells. The verdict has the slope by the number `along`."""
        games = self.games(rows, delta)
        tangent = None
        if along is not None:
            # A fee that has been raised to δ moves with δ, and no longer by itself.
            tied = self.range.fee_follows and games.numbers["sigma"] <= games.numbers["delta"]
            tangent = {along: 1.0, "sigma": np.where(tied, along == "delta", along == "sigma")}
        reading = [part.reshape(len(rows), -1) for part in self.goal.read(games, tangent)]
        # A scenario that clearly fails settles the matter before one that is undecided.
        worst = np.nan_to_num(reading[0], nan=np.nextafter(self.goal.level, 0)).argmin(axis=1)
        value, error, slope = (part[np.arange(len(rows)), worst] for part in reading)
        return Verdict(value >= self.goal.level, value, error, slope, worst)
