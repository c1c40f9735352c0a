"""The goals of a search, and how near a game comes to one."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxpgg._arrays import Floats
from jaxpgg._model.game import Games
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._solvers.arrivals import Arrivals, arrivals
from jaxpgg._solvers.attractors import Shares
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
ARRIVAL_ERROR, RESILIENCE_ERROR = 1e-6, 2e-5


class Reading(NamedTuple):
    """The goal's quantity (NaN if undecided), its error bar, and its slope (NaN if unknown)."""

    value: Floats
    error: Floats
    slope: Floats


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
        return {"start": 1.0, "deadline": 1.0, "stable": 2 * ON_THRESHOLD}.get(
            self.name, self.target
        )

    @property
    def follows_the_basins(self) -> bool:
        """Whether it can only be helped by a cooperative basin that grows."""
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

    def _of(self, shares: Shares) -> Floats:
        return shares.cooperative if self.name == "share" else shares.least_cooperation

    def read(self, games: Games, way: Params | None = None) -> Reading:
        """With `way`, the rates at which some numbers move, the slope is along it."""
        error, slope = np.zeros(len(games)), np.full(len(games), np.nan)
        if self.name == "stable":
            value = stability_margins(games)
        elif self.name == "resilience":
            value = resilience_of(games).resilience
            error = np.where(value % 1 == 0, 0, RESILIENCE_ERROR)
        elif self.name == "deadline":
            value = self.deadline / np.maximum(self.arrivals(games).arrival_time, 1e-300)
            error = ARRIVAL_ERROR * value
        elif self.name == "start":
            value = solver_of(games).wins(games, np.array(self.target))
        elif "population" in games.numbers:
            value = stationary_means(games).cooperation
        elif self.is_smooth(games):
            solver = solver_of(games)
            assert isinstance(solver, ExactShares)
            _, shares, rivalled, slopes = solver.traced(games, self.sampling, way)
            value, error = self._of(shares), shares.share_error
            # Rounding must not fill a basin that has a rival.
            value = np.where(rivalled, np.minimum(value, 1 - 2e-16), value)
            if slopes is not None:
                slope = slopes.cooperative_share if self.name == "share" else slopes.cooperation
        else:
            shares = solver_of(games).shares(games, self.sampling)[1]
            value, error = self._of(shares), shares.share_error
        return Reading(value, error, slope)
