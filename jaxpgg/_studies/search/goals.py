"""The goals of a search. Each is that some quantity of a game reaches a level."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxpgg._arrays import Floats
from jaxpgg._model.game import Games
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._solvers.arrivals import Arrivals, arrivals
from jaxpgg._solvers.choice import solver_of
from jaxpgg._solvers.finite.chains import stationary_means
from jaxpgg._solvers.flow.stability import stability_margins
from jaxpgg._solvers.interface import ExactShares
from jaxpgg._solvers.resilience import resilience_of
from jaxpgg._solvers.settings import Sampling
from jaxpgg._solvers.structure import ON_THRESHOLD

GOALS = ("share", "start", "cooperation", "stable", "resilience")
# What a search may ask of a start, in place of its fate.
OF_A_START = ("deadline", "least_spending")
# The relative error of a time or a total until arrival.
ARRIVAL_ERROR = 1e-6
# The absolute error of a resilience.
_RESILIENCE_ERROR = 2e-5


class Reading(NamedTuple):
    """The goal's quantity (NaN if undecided), its error bar, and its slope (NaN if unknown)."""

    value: Floats
    error: Floats
    slope: Floats


def _without_slope(value: Floats, error: Floats | float = 0.0) -> Reading:
    return Reading(value, np.broadcast_to(error, len(value)), np.full(len(value), np.nan))


@dataclass(frozen=True)
class Goal:
    """`target` is the least share, mean x or resilience, the start, or True for "stable".

    A "deadline" is met if its quantity, the deadline over the time to arrive, is 1 or more.
    """

    name: str
    target: Any
    sampling: Sampling
    arrival: float | None = None
    deadline: float | None = None

    @property
    def level(self) -> float:
        """The goal holds where its quantity is at least this."""
        if self.name == "stable":
            return 2 * ON_THRESHOLD  # An eigenvalue must be clearly below 0.
        return 1.0 if self.name in ("start", "deadline") else self.target

    @property
    def follows_the_basins(self) -> bool:
        """Whether a larger cooperative basin can never make the goal fail."""
        return self.name not in ("resilience", *OF_A_START)

    def arrivals(self, games: Games) -> Arrivals:
        assert self.arrival is not None
        return arrivals(games, np.array([self.target]), self.arrival, self.sampling.max_steps)

    def is_smooth(self, games: Games) -> bool:
        """Whether the quantity comes from the boundary, with its slopes."""
        return self._reads_shares(games) and solver_of(games).traces(self.sampling)

    def is_sampled(self, games: Games) -> bool:
        return self._reads_shares(games) and solver_of(games).samples(games, self.sampling)

    def _reads_shares(self, games: Games) -> bool:
        return self.name in ("share", "cooperation") and "population" not in games.numbers

    def _read_shares(self, games: Games, tangent: Params | None) -> Reading:
        solver = solver_of(games)
        if isinstance(solver, ExactShares) and solver.traces(self.sampling):
            _, shares, rivalled, slopes = solver.traced(games, self.sampling, tangent)
        else:
            _, shares = solver.shares(games, self.sampling)
            rivalled = np.zeros(len(games), bool)
            slopes = None
        value = shares.cooperative if self.name == "share" else shares.least_cooperation
        # Rounding must not fill a basin that has a rival.
        value = np.where(rivalled, np.minimum(value, 1 - 2e-16), value)
        if slopes is None:
            return _without_slope(value, shares.share_error)
        slope = slopes.cooperative_share if self.name == "share" else slopes.cooperation
        return Reading(value, shares.share_error, slope)

    def read(self, games: Games, tangent: Params | None = None) -> Reading:
        """The quantity in each game. Its slope is along `tangent`: the rates of some numbers."""
        if self._reads_shares(games):
            return self._read_shares(games, tangent)
        if self.name == "stable":
            return _without_slope(stability_margins(games))
        if self.name == "resilience":
            value = resilience_of(games).resilience
            return _without_slope(value, np.where(value % 1 == 0, 0, _RESILIENCE_ERROR))
        if self.name == "deadline":
            value = self.deadline / np.maximum(self.arrivals(games).arrival_time, 1e-300)
            return _without_slope(value, ARRIVAL_ERROR * value)
        if self.name == "start":
            return _without_slope(solver_of(games).wins(games, np.array(self.target)))
        return _without_slope(stationary_means(games).cooperation)
