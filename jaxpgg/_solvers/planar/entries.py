"""The chance that a small entry near N ends in cooperation, under any rule of the paper's form.

Entries lie on the level 1 - z = distance, with f uniform. The basin boundaries cut that level into
stretches, which are cooperative and not in turn. The chance is the length of the cooperative ones.
It can be tiny, so lengths are added in logs.

The boundaries are traced in both rotated fields of `branches.py`. The two answers enclose the true
one, which gives the error bar.
"""

import numpy as np
from scipy.special import log_expit, logit

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.attractor_codes import UNDECIDED
from jaxpgg._numerics.rows import any_in, joined, row_sums, taken
from jaxpgg._solvers.outcomes import FOR_ONE_START
from jaxpgg._solvers.planar.basins import Basins, basins_of
from jaxpgg._solvers.planar.branches import FINEST, Tracer
from jaxpgg._solvers.planar.orbit_steps import ON_SECTION, UNFINISHED, Section
from jaxpgg._solvers.planar.orbits import REACHED, follow, with_sections
from jaxpgg._solvers.planar.sampling import PlanarFollower
from jaxpgg._solvers.planar.skeleton import Skeleton

_MAX_STEPS = 60_000
_MOST_CROSSINGS = 400


def _log_chances(
    skeleton: Skeleton, basins: Basins, distance: Floats, side: int
) -> tuple[Floats, Flags]:
    """In the field that is rotated to this side. Also the games whose level meets no boundary."""
    points = skeleton.points
    count = len(skeleton)
    won = skeleton.games.strategies.wins(basins.attractors.code)
    wins = won[basins.branches.game[:, None], basins.sides]
    divides = wins[:, 0] != wins[:, 1]
    branches = taken(basins.branches, divides)
    left_wins = wins[divides, 0]
    # A branch starts, and is given up, only where the level is far off.
    apart = 1e-3 * np.maximum(
        np.abs(points.complement[:, 1] - distance[points.game]), 1e-6 * distance[points.game]
    )
    tracer = Tracer(
        skeleton, np.stack([REACHED * points.gap, np.minimum(REACHED * points.gap, apart)], axis=1)
    )
    branches = branches._replace(room=np.minimum(branches.room, 1e6 * apart[branches.point]))
    jobs = tracer.jobs(branches, FINEST, side, _MAX_STEPS)
    ones = np.ones(len(branches.game))
    level = -logit(distance[branches.game])
    jobs = with_sections(
        jobs,
        Section(
            np.outer(level, [0, 1]), np.outer(ones, [1, 0]), -np.inf * ones, np.inf * ones, 0 * ones
        ),
    )
    game = branches.game
    above = jobs.start[:, 1] > level
    failed = np.zeros(count, bool)
    # Each crossing is a game, a logit of f, and whether the stretch after it is cooperative. The
    # two ends of the level count as crossings too.
    crossings: list[tuple[Integers, Floats, Flags]] = [
        (np.arange(count), np.full(count, edge), np.zeros(count, bool))
        for edge in (-np.inf, np.inf)
    ]
    for _ in range(_MOST_CROSSINGS):
        if not len(game):
            break
        found = follow(skeleton, game, jobs)
        failed[game[found.ending == UNFINISHED]] = True
        going = found.ending == ON_SECTION
        jobs, game, above, left_wins = taken(
            (jobs._replace(start=found.logits), game, ~above, left_wins), going
        )
        # It was traced against the flow. If that took it up, the flow's left has the larger f.
        crossings.append((game, jobs.start[:, 0], left_wins == above))
    failed[game] = True
    game, u, wins_after = joined(crossings)
    game, u, wins_after = taken((game, u, wins_after), np.lexsort((u, game)))
    crossed = np.bincount(game) > 2
    first = np.flatnonzero(u == -np.inf)
    wins_after[first] = ~wins_after[first + 1] & crossed
    # Stretches must alternate. If they do not, a crossing was missed.
    failed[game[1:][(wins_after[1:] == wins_after[:-1]) & np.isfinite(u[1:])]] = True
    rows = np.flatnonzero(wins_after)
    total = np.full(count, -np.inf)
    with np.errstate(divide="ignore"):
        lengths = (
            log_expit(u[rows + 1]) + log_expit(-u[rows]) + np.log(-np.expm1(u[rows] - u[rows + 1]))
        )
    np.logaddexp.at(total, game[rows], lengths)
    return np.where(failed, np.nan, total), ~crossed


def entry_chances(skeleton: Skeleton, distance: Floats) -> tuple[Floats, Floats]:
    """The log of each chance, and the chance's error. NaN where the curves do not tell."""
    basins = basins_of(skeleton)
    (one, uncrossed), (other, _) = (
        _log_chances(skeleton, basins, distance, side) for side in (1, -1)
    )
    known = basins.traced.copy()
    if basins.maps is not None:
        known &= ~any_in(basins.maps.game, basins.maps.cycles > 0, len(skeleton))
    uncrossed &= known & (one == other)
    table = basins.attractors
    won = skeleton.games.strategies.wins(table.code)
    wins = row_sums(table.share * won)
    one[uncrossed & (wins == 1)] = other[uncrossed & (wins == 1)] = 0
    if (asked := uncrossed & (wins > 0) & (wins < 1)).any():
        # The whole level lies in one basin, and any one start on it tells which.
        follower = PlanarFollower(skeleton, asked, table, FOR_ONE_START)
        for size in np.unique(distance[asked]):
            game = np.flatnonzero(asked & (distance == size))
            slot = follower.arrivals(game, np.array([[size / 2, size / 2, 1 - size]])).slot
            undecided = table.code[game, slot] == UNDECIDED
            one[game] = other[game] = np.select([won[game, slot], undecided], [0, np.nan], -np.inf)
    with np.errstate(invalid="ignore"):
        middle = np.logaddexp(one, other) - np.log(2)
    return np.where(known, middle, np.nan), np.abs(np.exp(one) - np.exp(other)) / 2
