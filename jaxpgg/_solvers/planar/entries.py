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
from jaxpgg._numerics.rows import joined, row_sums, taken
from jaxpgg._solvers.outcomes import FOR_ONE_START
from jaxpgg._solvers.planar.basins import Basins, basins_of
from jaxpgg._solvers.planar.branches import FINEST, Branches, Tracer
from jaxpgg._solvers.planar.jobs import REACHED, with_sections
from jaxpgg._solvers.planar.orbit_steps import ON_SECTION, UNFINISHED, Job, Section
from jaxpgg._solvers.planar.orbits import follow
from jaxpgg._solvers.planar.polynomial_skeleton import PolynomialSkeleton
from jaxpgg._solvers.planar.sampling import PlanarFollower
from jaxpgg._solvers.planar.skeleton import Skeleton

# A game whose boundaries need more steps than this, or cross the level more often, is sampled.
_MAX_STEPS = 60_000
_MOST_CROSSINGS = 400


def _jobs_to_the_level(skeleton: Skeleton, branches: Branches, distance: Floats, side: int) -> Job:
    """Each branch follows the field that is rotated to this side, until it meets the level."""
    skeleton = skeleton.for_basins
    points = skeleton.points
    # A branch starts, and is given up, only where the level is far off.
    level = distance[points.game]
    apart = 1e-3 * np.maximum(np.abs(points.complement[:, 1] - level), 1e-6 * level)
    reach = REACHED * points.gap
    tracer = Tracer(skeleton, np.stack([reach, np.minimum(reach, apart)], axis=1))
    branches = branches._replace(room=np.minimum(branches.room, 1e6 * apart[branches.point]))
    ones = np.ones(len(branches.game))
    origins = np.outer(-logit(distance[branches.game]), [0, 1])
    sections = Section(origins, np.outer(ones, [1, 0]), -np.inf * ones, np.inf * ones, 0 * ones)
    return with_sections(tracer.jobs(branches, FINEST, side, _MAX_STEPS), sections)


def _crossings(
    skeleton: PolynomialSkeleton, basins: Basins, distance: Floats, side: int
) -> tuple[tuple[Integers, Floats, Flags], Flags]:
    """Where the boundaries cross the level, in order. Also the games in which that is unknown.

    A crossing is a game, a logit of f, and whether the stretch after it is cooperative. The two
    ends of each level count as crossings too.
    """
    count = len(skeleton)
    won = skeleton.games.strategies.wins(basins.attractors.code)
    left_wins, right_wins = won[basins.branches.game[:, None], basins.sides].T
    branches, left_wins = taken((basins.branches, left_wins), left_wins != right_wins)
    jobs = _jobs_to_the_level(skeleton, branches, distance, side)
    game = branches.game
    above = jobs.start[:, 1] > -logit(distance[game])
    failed = np.zeros(count, bool)
    found: list[tuple[Integers, Floats, Flags]] = [
        (np.arange(count), np.full(count, end), np.zeros(count, bool)) for end in (-np.inf, np.inf)
    ]
    while len(game) and len(found) < _MOST_CROSSINGS:
        ends = follow(skeleton, game, jobs)
        failed[game[ends.ending == UNFINISHED]] = True
        onwards = jobs._replace(start=ends.logits), game, ~above, left_wins
        jobs, game, above, left_wins = taken(onwards, ends.ending == ON_SECTION)
        # It was traced against the flow. If that took it up, the flow's left has the larger f.
        found.append((game, jobs.start[:, 0], left_wins == above))
    failed[game] = True
    crossings = joined(found)
    return taken(crossings, np.lexsort((crossings[1], crossings[0]))), failed


def _log_chances(
    skeleton: PolynomialSkeleton, basins: Basins, distance: Floats, side: int
) -> tuple[Floats, Flags]:
    """In the field that is rotated to this side. Also the games whose level meets no boundary."""
    (game, u, wins_after), failed = _crossings(skeleton, basins, distance, side)
    crossed = np.bincount(game) > 2
    first = np.flatnonzero(u == -np.inf)
    wins_after[first] = ~wins_after[first + 1] & crossed
    # Stretches must alternate. If they do not, a crossing was missed.
    failed[game[1:][(wins_after[1:] == wins_after[:-1]) & np.isfinite(u[1:])]] = True
    rows = np.flatnonzero(wins_after)
    low, high = u[rows], u[rows + 1]
    with np.errstate(divide="ignore"):
        # This is log(expit(high) - expit(low)), in a form in which nothing cancels.
        lengths = log_expit(high) + log_expit(-low) + np.log(-np.expm1(low - high))
    total = np.full(len(skeleton), -np.inf)
    np.logaddexp.at(total, game[rows], lengths)
    return np.where(failed, np.nan, total), ~crossed


def entry_chances(skeleton: PolynomialSkeleton, distance: Floats) -> tuple[Floats, Floats]:
    """The log of each chance, and the chance's error. NaN where the curves do not tell."""
    basins = basins_of(skeleton)
    (one, uncrossed), (other, _) = (
        _log_chances(skeleton, basins, distance, side) for side in (1, -1)
    )
    known = basins.traced & ~skeleton.has_line & (basins.cycles == 0)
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
