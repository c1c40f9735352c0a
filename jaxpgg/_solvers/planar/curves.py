"""The curves between basins: as points, and where they cross a level of z."""

import numpy as np
from scipy.special import expit, log_expit, logit

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.attractor_codes import UNDECIDED
from jaxpgg._numerics.rows import any_in, joined, row_sums, taken
from jaxpgg._solvers.outcomes import FOR_ONE_START
from jaxpgg._solvers.planar.basins import Basins, basins_of
from jaxpgg._solvers.planar.branches import FINE, FINEST, Tracer
from jaxpgg._solvers.planar.following import ON_SECTION, UNFINISHED, Section
from jaxpgg._solvers.planar.nests import Nests, Rays
from jaxpgg._solvers.planar.orbits import REACHED, follow, paths, with_sections
from jaxpgg._solvers.planar.sampling import PlanarFollower
from jaxpgg._solvers.planar.skeleton import Skeleton

_MAX_STEPS, _MOST_CROSSINGS = 60_000, 400
Piece = tuple[int, int, Floats]


def _loops(pieces: list[Piece]) -> list[Floats]:
    """Closed curves, from pieces that each run from one rest point to another."""
    loops = []
    while pieces:
        chain = [pieces.pop()]
        while chain[-1][1] != chain[0][0]:
            chain.append(pieces.pop([piece[0] for piece in pieces].index(chain[-1][1])))
        loops.append(np.vstack([piece[2] for piece in chain]))
    return loops


def _repelling_cycles(
    skeleton: Skeleton, nests: Nests | None, stride: float
) -> list[tuple[int, Floats]]:
    """From the outermost in, each with the slot of the attractor just inside it."""
    if nests is None:
        return []
    nest, cycle = (
        a[::-1]
        for a in np.nonzero(np.isfinite(nests.radius) & ~nests.outwards[:, :-1] & (nests.area > 0))
    )
    if not len(nest):
        return []
    jobs = Rays(skeleton, nests.point).jobs(nest, nests.radius[nest, cycle], -np.ones(len(nest)))
    found = paths(
        skeleton, nests.game[nest], jobs._replace(max_steps=0 * jobs.size + _MAX_STEPS), stride
    )
    return [
        (slot, expit(path[::-1]))
        for slot, path in zip(nests.slot[nest, cycle].tolist(), found, strict=True)
    ]


def boundary_of(
    skeleton: Skeleton, basins: Basins, stride: float
) -> tuple[list[Floats], list[tuple[int, Floats]]]:
    """Of one game that was traced: the curves, and the slot and the outline of each region."""
    points, branches = skeleton.points, basins.branches
    if skeleton.two_strategies:
        borders = np.flatnonzero(~points.corner & (basins.beside != np.roll(basins.beside, 1)))
        return [points.place[[point]] for point in borders], []
    pieces: dict[int, list[Piece]] = {slot: [] for slot in range(basins.attractors.share.shape[1])}
    for point in np.flatnonzero(~points.inner).tolist():
        ends = [point, int(points.following[point])]
        pieces[basins.beside[point]].append((ends[0], ends[1], points.place[ends]))
    jobs, curves = Tracer(skeleton).jobs(branches, FINE, 0, _MAX_STEPS), []
    found = paths(skeleton, branches.game, jobs, stride)
    for path, saddle, source, (left, right) in zip(
        found, branches.point, basins.ends.point, basins.sides, strict=True
    ):
        curves.append(np.vstack([points.place[source], expit(path[::-1]), points.place[saddle]]))
        pieces[left].append((source, saddle, curves[-1]))
        pieces[right].append((saddle, source, curves[-1][::-1]))
    outlines = [(slot, loop) for slot, own in pieces.items() for loop in _loops(own)]
    cycles = _repelling_cycles(skeleton, basins.nests, stride)
    return curves + [loop for _, loop in cycles], outlines + cycles


def _log_chances(
    skeleton: Skeleton, basins: Basins, distance: Floats, side: int
) -> tuple[Floats, Flags]:
    """With the games whose level meets no curve, and so lies in one basin."""
    points, count = skeleton.points, len(skeleton)
    won = skeleton.games.strategies.wins(basins.attractors.code)
    wins = won[basins.branches.game[:, None], basins.sides]
    divides = wins[:, 0] != wins[:, 1]
    branches, left_wins = taken(basins.branches, divides), wins[divides, 0]
    # A branch starts, and is given up, only where the level is far off.
    apart = 1e-3 * np.maximum(
        np.abs(points.rest[:, 1] - distance[points.game]), 1e-6 * distance[points.game]
    )
    tracer = Tracer(
        skeleton, np.stack([REACHED * points.gap, np.minimum(REACHED * points.gap, apart)], axis=1)
    )
    branches = branches._replace(room=np.minimum(branches.room, 1e6 * apart[branches.point]))
    jobs = tracer.jobs(branches, FINEST, side, _MAX_STEPS)
    ones, level = np.ones(len(branches.game)), -logit(distance[branches.game])
    jobs = with_sections(
        jobs,
        Section(
            np.outer(level, [0, 1]), np.outer(ones, [1, 0]), -np.inf * ones, np.inf * ones, 0 * ones
        ),
    )
    game, above, failed = branches.game, jobs.start[:, 1] > level, np.zeros(count, bool)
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
    crossed, first = np.bincount(game) > 2, np.flatnonzero(u == -np.inf)
    wins_after[first] = ~wins_after[first + 1] & crossed
    failed[game[1:][(wins_after[1:] == wins_after[:-1]) & np.isfinite(u[1:])]] = True
    rows, total = np.flatnonzero(wins_after), np.full(count, -np.inf)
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
    if basins.nests is not None:
        known &= ~any_in(basins.nests.game, basins.nests.cycles > 0, len(skeleton))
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
