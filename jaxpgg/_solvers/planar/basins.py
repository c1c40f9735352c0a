"""Exact shares by Green's theorem, from the stable branches that divide the basins.

An attractor's share is the integral of (1 - z)² df round its basin: along branches, round repelling
cycles, and along the edge z = 0, as it vanishes on the other three.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import roots_jacobi

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.labels import SINK, SOURCE
from jaxpgg._numerics.rows import any_in, joined, put, taken
from jaxpgg._solvers.attractors import PAYOFF, Attractors
from jaxpgg._solvers.planar.branches import Branches, Ends, Tracer, branches_of
from jaxpgg._solvers.planar.following import BOXES
from jaxpgg._solvers.planar.nests import ESCAPES, Nests, is_whole, nests_of
from jaxpgg._solvers.planar.orbits import no_sections
from jaxpgg._solvers.planar.points import Points
from jaxpgg._solvers.planar.skeleton import Skeleton
from jaxpgg._solvers.planar.slots import CLOSED_ORBITS, FIRST_EDGE, UNDECIDED, slots_of, table_of

# Most branches need under a hundred steps. One that spirals slowly gets more at a second attempt.
_FIRST_STEPS, _SECOND_STEPS = 600, 30_000
# With a wider error bar than this, sampling does as well.
_USEFUL_ERROR = 3e-3


class Basins(NamedTuple):
    """For the games that are `traced`.

    `beside` is the slot for the orbits beside each piece of the perimeter, by its first point.
    (branch, 2): `sides` are the slots on the left and on the right of each dividing branch.
    """

    attractors: Attractors
    error: Floats
    traced: Flags
    beside: Integers
    branches: Branches
    ends: Ends
    sides: Integers
    nests: Nests | None
    # Whether it is known where each branch and each piece leads, even if the areas are not.
    connected: Flags
    # For each saddle, a number that changes when one of its branches ends elsewhere.
    leads: Integers


def _beside(skeleton: Skeleton, slot_of: Integers, onwards: Integers) -> Integers:
    """A piece leads to a sink, round a corner to the next piece, or inwards along a branch."""
    points, each = skeleton.points, np.arange(len(skeleton.points.game))
    target = np.where(points.after > 0, points.following, each)
    passes = points.before[target] == points.after[target]
    slot = np.where(
        passes, UNDECIDED, np.where(onwards[target] >= 0, onwards[target], slot_of[target])
    )
    next_piece = np.where(passes, np.where(points.after > 0, target, points.previous), each)
    for _ in range(4):
        slot = slot[next_piece]
    return np.where(points.inner, UNDECIDED, slot)


def _linked(skeleton: Skeleton, starts: Integers, ends: Integers, seeds: Integers) -> Flags:
    """The games in which orbits link every inner point to the perimeter, so that no cycle fits."""
    linked = ~skeleton.points.inner
    linked[seeds] = True
    while (fresh := linked[starts] != linked[ends]).any():
        linked[starts[fresh]] = linked[ends[fresh]] = True
    return ~skeleton.has(~linked)


def _ends_of(tracer: Tracer, branches: Branches, measured: Flags, nests: Nests | None) -> Ends:
    """With nests, a branch may also end by entering one, which is tried for each in turn."""
    count = len(measured)
    if nests is None:
        return tracer.ends(branches, measured, _FIRST_STEPS, None, np.full(count, -1), rough=True)
    ends, first = (
        Ends(np.full(count, -1), *np.full((3, count), np.nan)),
        np.searchsorted(nests.game, branches.game),
    )
    available = np.searchsorted(nests.game, branches.game, "right") - first
    for rank in range(max(available.max(initial=0), 1)):
        rows = np.flatnonzero((ends.point < 0) & (rank < np.maximum(available, 1)))
        sections, centre = no_sections(len(rows)), np.full(len(rows), -1)
        inside = np.flatnonzero(available[rows] > 0)
        nest, time = first[rows[inside]] + rank, branches.time[rows[inside]]
        outermost = nests.slot[nest, nests.cycles[nest]]
        enters = (nests.outwards[nest, nests.cycles[nest]] == (time < 0)) & (
            outermost != CLOSED_ORBITS
        )
        # An area needs the whole branch, down to the point.
        enters &= ~measured[rows[inside]] | (nests.cycles[nest] > 0)
        section = taken(nests.section, nest)
        put(
            sections,
            inside,
            section._replace(high=section.high * enters, sense=section.sense * time),
        )
        centre[inside] = nests.point[nest]
        put(
            ends,
            rows,
            tracer.ends(
                taken(branches, rows), measured[rows], _SECOND_STEPS, sections, centre, rough=False
            ),
        )
    return ends


def _slots_reached(ends: Ends, slot_of: Integers, nests: Nests | None) -> Integers:
    slot = np.where(ends.point < 0, UNDECIDED, slot_of[ends.point])
    if nests is not None:
        rows = np.flatnonzero((ends.point >= 0) & ~np.isnan(ends.radius))
        nest = np.searchsorted(nests.point, ends.point[rows])
        slot[rows] = np.maximum(nests.slot[nest, nests.cycles[nest]], UNDECIDED)
    return slot


def _sides(points: Points, branches: Branches, reached: Integers, beside: Integers) -> Integers:
    """(branch, 2): the slots on the left and on the right of each stable branch, with the flow."""
    each = np.arange(len(reached))
    inner = reached[
        np.minimum(each[:, None] // 4 * 4 + (each[:, None] + [1, 3]) % 4, len(each) - 1)
    ]
    outer = beside[np.stack([branches.point, points.previous[branches.point]], axis=1)]
    return np.where(points.inner[branches.point, None], inner, outer)


def _add_cycles(nests: Nests, outside: Integers, share: Floats, error: Floats) -> None:
    """A repelling cycle takes its inside from the attractor outside it."""
    nest, cycle = np.nonzero(np.isfinite(nests.radius) & ~nests.outwards[:, :-1])
    outer, game = nests.slot[nest, cycle + 1], nests.game[nest]
    np.add.at(share, (game, nests.slot[nest, cycle]), nests.area[nest, cycle])
    np.subtract.at(
        share, (game, np.where(outer == ESCAPES, outside[nest], outer)), nests.area[nest, cycle]
    )
    np.add.at(error, game, nests.error[nest, cycle])


def _lengths(skeleton: Skeleton, floor: Integers) -> Floats:
    """Of the pieces of z = 0 that begin at these points, as parts of the starts."""
    f, not_f, density = (skeleton.points.place[:, 0], skeleton.points.rest[:, 0], skeleton.density)
    if density is None:
        return f[floor + 1] * not_f[floor] - not_f[floor + 1] * f[floor]
    return density.below(f[floor + 1], not_f[floor + 1]) - density.below(f[floor], not_f[floor])


def _attempt(
    tracer: Tracer, games: Flags, table: Attractors, slot_of: Integers, nests: Nests | None
) -> Basins:
    skeleton, count = tracer.skeleton, len(games)
    points, branches = skeleton.points, branches_of(skeleton, games)
    ends = Ends(np.full(len(branches.game), -1), *np.full((3, len(branches.game)), np.nan))
    unstable, circling = branches.time > 0, skeleton.has(skeleton.may_circle)
    put(ends, unstable, _ends_of(tracer, taken(branches, unstable), ~unstable[unstable], nests))
    reached, onwards = _slots_reached(ends, slot_of, nests), np.full(len(slot_of), -1)
    onwards[branches.point[unstable]] = reached[unstable]
    beside, seeds = _beside(skeleton, slot_of, onwards), np.zeros(0, int)
    if nests is not None:
        whole = np.flatnonzero(is_whole(nests) & (skeleton.count(points.inner)[nests.game] == 1))
        outermost, seeds = np.zeros(count, int), nests.point[whole]
        outermost[nests.game[whole]] = np.maximum(nests.slot[whole, nests.cycles[whole]], UNDECIDED)
        beside = np.where(np.isnan(skeleton.loop_gain)[points.game], beside, outermost[points.game])
    sides = _sides(points, branches, reached, beside)
    failed = any_in(branches.game, unstable & (reached == UNDECIDED), count)
    failed |= skeleton.has(~points.inner & np.isin(beside, (UNDECIDED, CLOSED_ORBITS)))
    stable = ~unstable & ~failed[branches.game]
    divides = stable & (sides[:, 0] != sides[:, 1])
    wanted = divides | (stable & circling[branches.game])
    put(ends, wanted, _ends_of(tracer, taken(branches, wanted), divides[wanted], nests))
    failed |= any_in(branches.game, wanted & (ends.point < 0), count)
    failed |= (
        ~_linked(skeleton, branches.point[ends.point >= 0], ends.point[ends.point >= 0], seeds)
        & circling
    )

    share, divides = np.zeros_like(table.share), divides & (ends.point >= 0)
    floor = np.flatnonzero((points.edge == 0) & games[points.game])
    np.add.at(share, (points.game[floor], beside[floor]), _lengths(skeleton, floor))
    np.add.at(
        share, (branches.game[divides, None], sides[divides]), ends.area[divides, None] * [1, -1]
    )
    error = np.bincount(branches.game[divides], ends.error[divides], count).astype(float)
    if nests is not None:
        outside, spirals = (
            np.full(len(nests.point), UNDECIDED),
            np.flatnonzero(wanted & ~np.isnan(ends.radius) & (ends.point >= 0)),
        )
        outside[np.searchsorted(nests.point, ends.point[spirals])] = sides[spirals, 0]
        _add_cycles(nests, outside, share, error)
    traced = games & ~failed & (error < _USEFUL_ERROR) & (share[:, UNDECIDED] == 0)
    traced &= share.min(axis=1) >= -error - 1e-12
    kept, leads = divides & traced[branches.game], np.zeros(len(slot_of), int)
    np.add.at(leads, branches.point, (reached + 1) ** 3 * unstable)
    return Basins(
        table._replace(share=np.clip(share, 0, 1)),
        error,
        traced,
        beside,
        taken(branches, kept),
        taken(ends, kept),
        sides[kept],
        nests,
        games & ~failed,
        leads,
    )


def _merged(points: Points, first: Basins, second: Basins) -> Basins:
    later = second.traced
    return Basins(
        first.attractors._replace(
            share=np.where(later[:, None], second.attractors.share, first.attractors.share)
        ),
        np.where(later, second.error, first.error),
        first.traced | later,
        np.where(second.connected[points.game], second.beside, first.beside),
        *joined([first[4:7], second[4:7]]),
        second.nests,
        first.connected | second.connected,
        np.where(second.connected[points.game], second.leads, first.leads),
    )


def _means_along_the_edge(skeleton: Skeleton, games: Integers) -> Floats:
    """Where all of z = 0 is at rest, each start stays put. Gauss's rule averages over them."""
    x, y, _ = skeleton.density or (1, 1, 1)
    nodes, weights = roots_jacobi(130, y - 1, x - 1)
    game = np.repeat(games, len(nodes))
    place = np.tile(np.stack([(nodes + 1) / 2, 0 * nodes], axis=1), (len(games), 1))
    exit_rate = skeleton.polynomials.at(game, place, 1 - place).rates[:, 1]
    means = skeleton.means_at(game, place, 1 - place, exit_rate).reshape(len(games), len(nodes), -1)
    means = weights @ means / weights.sum()
    means[:, :PAYOFF] = means[:, :PAYOFF].round(14)
    return means


def _on_one_edge(skeleton: Skeleton, table: Attractors, slot_of: Integers) -> Basins:
    """With two strategies, the basins are the pieces between its rest points."""
    points, floor = skeleton.points, np.flatnonzero(skeleton.points.edge == 0)
    beside = np.full(len(slot_of), UNDECIDED)
    beside[floor] = np.where(
        points.after[floor] == 0, FIRST_EDGE, slot_of[floor + (points.after[floor] > 0)]
    )
    np.add.at(table.share, (points.game[floor], beside[floor]), _lengths(skeleton, floor))
    if len(frozen := np.flatnonzero(skeleton.edges_at_rest[:, 0])):
        table.means[frozen, FIRST_EDGE] = _means_along_the_edge(skeleton, frozen)
    nothing, none = branches_of(skeleton, np.zeros(len(skeleton), bool)), np.zeros(0)
    blur, (f, not_f) = points.blur[:, 0], (points.place[:, 0], points.rest[:, 0])
    if (density := skeleton.density) is not None:
        blur = blur * density.by_logit_f(f, not_f) / np.where(blur > 0, f * not_f, 1)
    error, traced = skeleton.count(blur) + 1e-15, np.ones(len(skeleton), bool)
    return Basins(
        table,
        error,
        traced,
        beside,
        nothing,
        Ends(nothing.point, none, none, none),
        np.zeros((0, 2), int),
        None,
        traced,
        0 * beside,
    )


def basins_of(skeleton: Skeleton) -> Basins:
    points, table, slot_of = skeleton.points, table_of(skeleton), slots_of(skeleton)
    if skeleton.two_strategies:
        return _on_one_edge(skeleton, table, slot_of)
    games = skeleton.proved & skeleton.is_decided & (not skeleton.system.switches)
    for kind in (SINK, SOURCE):
        games &= skeleton.count(points.acts == kind) <= BOXES
    # With one attractor, and nothing for a cycle to surround, no orbit need be followed.
    sinks, only = points.acts == SINK, np.zeros(len(skeleton), int)
    only[points.game[sinks]] = slot_of[sinks]
    rivalled = skeleton.has(skeleton.may_circle | (sinks & (slot_of != only[points.game])))
    tracer, single = Tracer(skeleton), games & ~rivalled & (only != UNDECIDED)
    found = _attempt(tracer, games & ~single & np.isnan(skeleton.loop_gain), table, slot_of, None)
    found.attractors.share[single, only[single]], found.traced[single] = 1, True
    found.connected[single] = True
    found.beside[single[points.game]] = only[points.game][single[points.game]]
    if (left := games & ~found.traced).any():
        nests = nests_of(skeleton, left, table)
        found = _merged(points, found, _attempt(tracer, left, table, slot_of, nests))
    found.attractors.share[~found.traced] = 0
    return found
