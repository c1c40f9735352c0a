"""From a skeleton to its attractors, their shares, and the derivatives of those."""

from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.layout import unsettles_apex
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._solvers.attractors import Attractors, Shares, sets_in, shares_of
from jaxpgg._solvers.outcomes import Regimes, Slopes, Tick
from jaxpgg._solvers.planar.basins import Basins, basins_of
from jaxpgg._solvers.planar.sampling import PlanarFollower
from jaxpgg._solvers.planar.skeleton import Skeleton, over_skeletons
from jaxpgg._solvers.planar.slopes import slopes_of
from jaxpgg._solvers.planar.slots import table_of
from jaxpgg._solvers.sampler import precision_of, sample
from jaxpgg._solvers.settings import Sampling
from jaxpgg._solvers.thresholds import on_thresholds

# In units of c, the step of the few derivatives that come from central differences.
_STEP = 1e-5


class Solution(NamedTuple):
    regimes: Regimes
    shares: Shares
    attractors: Attractors
    # None unless the boundaries were traced.
    basins: Basins | None


def sample_games(
    skeleton: Skeleton, games: Flags, table: Attractors, sampling: Sampling, tick: Tick
) -> Floats:
    """Fill in these games' rows of the table from a sample of orbits. Returns their errors."""
    follower = PlanarFollower(skeleton, games, table, precision_of(sampling))
    return sample(follower, np.flatnonzero(games), sampling, tick)


def _shown_regimes(skeleton: Skeleton) -> Integers:
    """As far as the rest points tell them."""
    if skeleton.games.notation.regimes_are_sets:
        return sets_in(table_of(skeleton, with_means=False))
    return skeleton.regimes.regime


def regimes_of(skeleton: Skeleton) -> Regimes:
    """With numbers that spell the types of the rest points."""
    regimes = skeleton.regimes
    if not regimes.on_threshold.any():
        return regimes
    on_threshold = on_thresholds(
        skeleton.games,
        regimes.on_threshold,
        _shown_regimes(skeleton),
        lambda games, _: over_skeletons(games, lambda moved, _: _shown_regimes(moved)),
    )
    return regimes._replace(on_threshold=on_threshold)


def solution_of(skeleton: Skeleton, traces: bool, tick: Tick) -> Solution:
    """If it `traces`, only the games whose boundaries do not tell their shares are sampled."""
    basins = basins_of(skeleton) if traces or skeleton.two_strategies else None
    if basins is None:
        table = table_of(skeleton)
        error = np.zeros(len(skeleton))
        sampled = np.ones(len(skeleton), bool)
    else:
        table = basins.attractors
        error = basins.error.copy()
        sampled = ~basins.traced
    tick(int(np.count_nonzero(~sampled)))
    if sampled.any():
        error[sampled] = sample_games(skeleton, sampled, table, skeleton.sampling, tick)
    regimes = regimes_of(skeleton)
    if skeleton.games.notation.regimes_are_sets:
        regimes = Regimes(sets_in(table), regimes.on_threshold, skeleton.proved)
    shares = shares_of(table, error + skeleton.layout.error, sampled, skeleton.games.strategies)
    return Solution(regimes, shares, table, basins)


def _exact_values(skeleton: Skeleton, basins: Basins) -> Floats:
    """(game, 2): the cooperative share and the cooperation, or NaN if they are not exact."""
    shares = shares_of(basins.attractors, basins.error, ~basins.traced, skeleton.games.strategies)
    return np.where(basins.traced, [shares.cooperative, shares.cooperation], np.nan).T


def _central_differences(skeleton: Skeleton, rows: Integers, tangent: Params) -> Floats:
    games = skeleton.games.take(rows)
    step = _STEP * games.numbers["c"]

    def moved_by(length: Floats) -> Floats:
        numbers = {
            name: games.numbers[name] + length * np.broadcast_to(rate, len(skeleton))[rows]
            for name, rate in tangent.items()
            if name in games.numbers
        }
        return over_skeletons(
            games.varied(**numbers),
            lambda moved, _: _exact_values(moved, basins_of(moved)),
            skeleton.sampling,
            skeleton.layout,
        )

    return (moved_by(step) - moved_by(-step)).T / (2 * step)


def slopes_along(skeleton: Skeleton, basins: Basins, tangent: Params) -> Slopes:
    """Where a cycle's area or means have a part in a slope, it comes from central differences."""
    slopes = np.array(slopes_of(skeleton, basins, tangent))
    if (maps := basins.maps) is not None:
        rows = np.unique(maps.game[(maps.cycles > 0) & basins.traced[maps.game]])
        if len(rows):
            differences = _central_differences(skeleton, rows, tangent)
            slopes[:, rows] = np.where(np.isnan(slopes[:, rows]), differences, slopes[:, rows])
    slopes[:, unsettles_apex(skeleton.games, skeleton.layout, tangent)] = np.nan
    return Slopes(*slopes)
