"""Exact shares by Green's theorem, from the stable manifolds that divide the basins.

The *square* has the coordinates f = x / (x + y) and z, as `_model/square.py` explains. Starts that
are uniform on the triangle have the density 2 (1 - z) there. By Green's theorem, the share of a
basin is then an integral once round it, anticlockwise:

    share = ∮ (1 - z)² df.

The integrand vanishes on the edge z = 1, and df on the edges f = 0 and f = 1. What is left are the
edge z = 0, and the curves inside the square along which two basins meet. Those are the stable
manifolds of saddles, and repelling cycles. So the method has four steps:

1. Follow each saddle's unstable branches to the attractors that they reach.
2. Those are the attractors on the two sides of the saddle's stable branches. In the same way, find
   the attractor of the orbits beside each piece of the perimeter.
3. Trace backwards each stable branch that has different attractors on its sides, with its integral.
4. Add each integral to the attractor on its left, and take it from the one on its right.

A first attempt assumes that there is no cycle, and checks that none fits between the branches. If
that fails, a second attempt uses the return maps round the inner rest points.

An attractor is known by its *slot*, which is its column in the table of attractors (`slots.py`).
Rest points and branches are rows of two long tables, for all games at once (`points.py` and
`branches.py`). A *piece* of the perimeter runs anticlockwise from a rest point to the next, and has
the row of the point at which it starts.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import roots_jacobi

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.density import Density, Law
from jaxpgg._model.labels import SINK, SOURCE
from jaxpgg._model.user_rule import MAX_RULE_GROUP_SIZE
from jaxpgg._numerics.rows import (
    any_in,
    changed,
    first_of,
    joined,
    library_of,
    merged,
    pairs_by_rank,
    put,
    sums_by,
    taken,
)
from jaxpgg._solvers.attractors import PAYOFF, Attractors
from jaxpgg._solvers.planar.bare_skeleton import BareSkeleton
from jaxpgg._solvers.planar.branches import (
    BranchEnds,
    Branches,
    HostTracer,
    Tracer,
    along_eigenvectors,
    no_ends,
    saddles_of,
)
from jaxpgg._solvers.planar.jobs import no_sections
from jaxpgg._solvers.planar.orbit_steps import Section
from jaxpgg._solvers.planar.points import RIM, Points
from jaxpgg._solvers.planar.return_maps import ESCAPES, ReturnMaps, is_whole, return_maps_of
from jaxpgg._solvers.planar.skeleton import Skeleton
from jaxpgg._solvers.planar.slots import CLOSED_ORBITS, FIRST_EDGE, UNDECIDED, slots_of, table_of

# Most branches need under a hundred steps. One that spirals slowly gets more at the second attempt.
FIRST_STEPS = 600
SECOND_STEPS = 30_000
# With a wider error bar than this, sampling does as well.
_USEFUL_ERROR = 3e-3
# From branches, flags for those that are wanted, and flags for those whose areas count.
Follower = Callable[[Branches, Flags, Flags], BranchEnds]


class Basins(NamedTuple):
    """The shares and their error are known only for the games that are `traced`."""

    attractors: Attractors
    error: Floats
    traced: Flags
    # For each point on the perimeter: the slot where orbits end that start beside the next piece.
    beside: Integers
    # The stable branches that divide two basins, where they come from, and as (branch, 2) the
    # slots on their left and on their right.
    branches: Branches
    ends: BranchEnds
    sides: Integers
    maps: ReturnMaps | None
    # For each game: whether it is known where every branch and piece leads, if not the areas.
    connected: Flags
    # For each rest point: a checksum of the slots that its unstable branches reach.
    connections: Integers

    @property
    def cycles(self) -> Integers:
        """On the host: how many cycles the return maps have found in each game."""
        if self.maps is None:
            return np.zeros(len(self.error), int)
        return sums_by(self.maps.game, self.maps.cycles, len(self.error))


def _beside(skeleton: BareSkeleton, slot_of: Integers, onwards: Integers) -> Integers:
    """For each piece of the perimeter, the slot of the orbits just inside it.

    They run along the piece to the rest point at its end. If that is a sink, they end there. If it
    is a saddle on an edge, they turn inwards along its unstable branch, whose slot is `onwards`. If
    it is a saddle at a corner, they go on along the next piece.
    """
    points = skeleton.points
    xp = skeleton.library
    each = xp.arange(len(points.game))
    target = xp.where(points.after > 0, points.following, each)
    passes = (points.before[target] == points.after[target]) & (onwards[target] < 0)
    slot = first_of([passes, onwards[target] >= 0], [UNDECIDED, onwards[target]], slot_of[target])
    next_piece = xp.where(passes, xp.where(points.after > 0, target, points.previous), each)
    # Each round follows the chain of pieces one corner further.
    for _ in range(4 if skeleton.strips is None else 6):
        slot = slot[next_piece]
    return first_of([points.outer, points.edge == RIM], [slot, xp.maximum(onwards, 0)], UNDECIDED)


def _linked(
    skeleton: BareSkeleton, starts: Integers, ends: Integers, arrived: Flags, linked: Flags
) -> Flags:
    """The games in which branches link every inner rest point to the perimeter.

    A cycle must surround a rest point, and cannot cross an orbit. So these games have no cycle,
    except for those that a return map has found. The branches that have `arrived` run from `starts`
    to `ends`, and some points are known to be `linked` already.
    """
    both_ends = joined([starts, ends * arrived])
    # Each round links at least one more point, if any is left that can be.
    for _ in range(skeleton.room.inner_points):
        links = arrived & (linked[starts] | linked[ends])
        linked = linked | any_in(both_ends, joined([links, links]), len(linked))
    return ~skeleton.has(~linked)


def _ends_of(
    tracer: HostTracer, maps: ReturnMaps | None, branches: Branches, wanted: Flags, measured: Flags
) -> BranchEnds:
    """The host's `Follower`.

    With return maps, a branch may also end by crossing a ray in the direction of its rest point,
    since the map tells the rest. The rays of its game are tried in turn.
    """
    ends = no_ends(len(wanted))

    def trace(rows: Integers, rays: tuple[Section, Integers] | None) -> None:
        steps = FIRST_STEPS if maps is None else SECOND_STEPS
        put(ends, rows, tracer.ends(taken(branches, rows), measured[rows], steps, rays))

    if maps is None:
        trace(np.flatnonzero(wanted), None)
        return ends
    without_ray = np.flatnonzero(wanted & ~np.isin(branches.game, maps.game))
    trace(without_ray, (no_sections(len(without_ray)), np.full(len(without_ray), -1)))
    for pairs in pairs_by_rank(branches.game, maps.game):
        rows, ray = taken(pairs, (wanted & (ends.point < 0))[pairs[0]])
        time = branches.time[rows]
        # The ray counts if its outermost ring drifts inwards, in the time that the branch runs in.
        enters = maps.outwards[ray, maps.cycles[ray]] == (time < 0)
        enters &= maps.outermost[ray] != CLOSED_ORBITS
        # An area needs the whole branch, down to the point. If a cycle is in the way, the branch
        # stops all the same. Its error is then infinite, so that its game is sampled.
        enters &= ~measured[rows] | (maps.cycles[ray] > 0)
        section = taken(maps.section, ray)
        # A ray that does not count gets the length 0.
        section = section._replace(high=section.high * enters, sense=section.sense * time)
        trace(rows, (section, maps.point[ray]))
    return ends


def _slots_reached(ends: BranchEnds, slot_of: Integers, maps: ReturnMaps | None) -> Integers:
    """For each branch. One that ended on a ray goes where the outermost ring of that map leads.

    If that ring ESCAPES, the slot is UNDECIDED, which is the greater of the two numbers.
    """
    slot = library_of(slot_of).where(ends.point < 0, UNDECIDED, slot_of[ends.point])
    if maps is not None:
        rows = np.flatnonzero((ends.point >= 0) & ~np.isnan(ends.radius))
        ray = np.searchsorted(maps.point, ends.point[rows])
        slot[rows] = np.maximum(maps.outermost[ray], UNDECIDED)
    return slot


def _sides(points: Points, branches: Branches, reached: Integers, beside: Integers) -> Integers:
    """(branch, 2): the slots left and right of each stable branch, seen with the flow.

    At an inner saddle they are those of the two neighbouring branches, which are unstable. At a
    saddle on an edge they are those beside the two pieces of that edge.
    """
    xp = library_of(reached)
    each = xp.arange(len(reached))[:, None]
    # An inner saddle's four branches lie in a row, in the order in which they go round it.
    neighbours = each // 4 * 4 + (each + np.array([1, 3])) % 4
    # For the branches from edges this is not used, and must only stay within the table.
    inner = reached[xp.minimum(neighbours, len(reached) - 1)]
    outer = beside[xp.stack([branches.point, points.previous[branches.point]], axis=1)]
    return xp.where(points.inner[branches.point, None], inner, outer)


def _add_cycles(maps: ReturnMaps, outside: Integers, share: Floats, error: Floats) -> None:
    """A repelling cycle takes the area inside it from the attractor `outside` it."""
    ray, cycle = np.nonzero(np.isfinite(maps.radius) & ~maps.outwards[:, :-1])
    outer = maps.slot[ray, cycle + 1]
    game = maps.game[ray]
    np.add.at(share, (game, maps.slot[ray, cycle]), maps.area[ray, cycle])
    np.subtract.at(
        share, (game, np.where(outer == ESCAPES, outside[ray], outer)), maps.area[ray, cycle]
    )
    np.add.at(error, game, maps.error[ray, cycle])


def lengths_of(points: Points, density: Law | None) -> Floats:
    """Of the piece of z = 0 that begins at each point, as a part of the starts.

    It is 0 for the other points, and 1 for a rim.
    """
    f = points.place[:, 0]
    not_f = points.complement[:, 0]
    end = points.following
    if density is None:
        # This is the difference of the two f, in a form that keeps its digits near f = 1.
        lengths = f[end] * not_f - not_f[end] * f
    else:
        lengths = density.below(f[end], not_f[end]) - density.below(f, not_f)
    return library_of(f).where(points.edge == 0, lengths, points.edge == RIM)


def _by_slot(table: Attractors, game: Integers, slot: Integers, values: Floats) -> Floats:
    """(game, slot): the sum of the values that fall to each."""
    games, slots = table.share.shape
    return sums_by((game * slots + slot).ravel(), values.ravel(), games * slots).reshape(games, -1)


def _inside_loops(
    skeleton: BareSkeleton, maps: ReturnMaps, beside: Integers
) -> tuple[Integers, Integers]:
    """Where the perimeter is a heteroclinic cycle, the return map tells where orbits beside it end.

    Returns `beside` with those slots, and the inner points whose maps reach out to the perimeter.
    """
    points = skeleton.points
    whole = np.flatnonzero(is_whole(maps) & (skeleton.count(points.inner)[maps.game] == 1))
    outermost = np.zeros(len(skeleton), int)
    outermost[maps.game[whole]] = np.maximum(maps.outermost[whole], UNDECIDED)
    beside = np.where(skeleton.has_loop[points.game], outermost[points.game], beside)
    return beside, maps.point[whole]


class _Boundaries(NamedTuple):
    """The branches that `divide` two basins, with the slots on their `sides` and their `ends`."""

    branches: Branches
    ends: BranchEnds
    sides: Integers
    divide: Flags


def _integrals(
    skeleton: BareSkeleton, games: Flags, table: Attractors, beside: Integers, along: _Boundaries
) -> tuple[Floats, Floats]:
    """(game, slot): the sums of Green's integrals along z = 0 and the branches, with errors."""
    xp = skeleton.library
    points = skeleton.points
    branches, ends, sides, divide = along
    lengths = lengths_of(points, skeleton.density) * games[points.game]
    areas = xp.where(divide, ends.area, 0)[:, None] * np.array([1, -1])
    share = _by_slot(table, points.game, beside, lengths)
    share += _by_slot(table, branches.game[:, None], sides, areas)
    return share, sums_by(branches.game, xp.where(divide, ends.error, 0), len(games))


def _outside_cycles(maps: ReturnMaps, ends: BranchEnds, sides: Integers, traced: Flags) -> Integers:
    """For each ray, the slot of the orbits outside its cycles, as the `traced` branches tell it.

    A stable branch that winds onto a cycle has that slot on both its sides. If they differ, its
    error is infinite anyway.
    """
    spirals = np.flatnonzero(traced & ~np.isnan(ends.radius))
    outside = np.full(len(maps.point), UNDECIDED)
    outside[np.searchsorted(maps.point, ends.point[spirals])] = sides[spirals, 0]
    return outside


def _attempt(
    tracer: Tracer,
    follower: Follower,
    games: Flags,
    table: Attractors,
    slot_of: Integers,
    maps: ReturnMaps | None,
) -> Basins:
    """The four steps at the top of this file, for some games. Without maps, cycles make it fail.

    Branches that divide no basins are left in the result, as spare rows.
    """
    skeleton = tracer.skeleton
    xp = skeleton.library
    points = skeleton.points
    count = len(games)
    branches = tracer.branches(games)

    # 1. Follow the unstable branches to their attractors.
    unstable = branches.time > 0
    ends = follower(branches, unstable, xp.zeros_like(unstable))
    reached = xp.where(unstable, _slots_reached(ends, slot_of, maps), UNDECIDED)

    # 2. Find the attractor beside each piece of the perimeter, and each side of a stable branch.
    onwards = changed(xp.full(len(slot_of), -1), branches.point, reached, unstable)
    beside = _beside(skeleton, slot_of, onwards)
    linked = ~points.inner
    if maps is not None:
        beside, reach_out = _inside_loops(skeleton, maps, beside)
        linked[reach_out] = True
    sides = _sides(points, branches, reached, beside)
    failed = any_in(branches.game, unstable & (reached == UNDECIDED), count)
    failed |= skeleton.has(points.outer & ((beside == UNDECIDED) | (beside == CLOSED_ORBITS)))

    # 3. Trace the stable branches that divide two basins. Where a cycle could hide, trace them all.
    circling = skeleton.has(skeleton.may_be_circled)
    stable = (branches.time < 0) & ~failed[branches.game]
    divides = stable & (sides[:, 0] != sides[:, 1])
    wanted = divides | (stable & circling[branches.game])
    ends = merged(unstable, ends, follower(branches, wanted, divides))
    arrived = (ends.point >= 0) & (unstable | wanted)
    failed |= any_in(branches.game, wanted & ~arrived, count)
    failed |= circling & ~_linked(skeleton, branches.point, ends.point, arrived, linked)

    # 4. Add up Green's integrals: along z = 0, along the branches, and round repelling cycles.
    divides &= arrived
    share, error = _integrals(
        skeleton, games, table, beside, _Boundaries(branches, ends, sides, divides)
    )
    if maps is not None:
        _add_cycles(maps, _outside_cycles(maps, ends, sides, wanted & arrived), share, error)

    traced = games & ~failed & (error < _USEFUL_ERROR) & (share[:, UNDECIDED] == 0)
    traced &= share.min(axis=1) >= -error - 1e-12
    return Basins(
        attractors=table._replace(share=xp.where(traced[:, None], xp.clip(share, 0, 1), 0)),
        error=error,
        traced=traced,
        beside=beside,
        branches=branches._replace(time=branches.time * (divides & traced[branches.game])),
        ends=ends,
        sides=sides,
        maps=maps,
        connected=games & ~failed,
        # The slots are cubed, so that two changes at one saddle seldom cancel.
        connections=sums_by(branches.point, (reached + 1) ** 3 * unstable, len(slot_of)),
    )


def _merged(points: Points, first: Basins, second: Basins) -> Basins:
    """The first attempt, with the games that the second one mended."""
    later = second.traced
    share = np.where(later[:, None], second.attractors.share, first.attractors.share)
    reconnected = second.connected[points.game]
    return Basins(
        attractors=first.attractors._replace(share=share),
        error=np.where(later, second.error, first.error),
        traced=first.traced | later,
        beside=np.where(reconnected, second.beside, first.beside),
        branches=joined([first.branches, second.branches]),
        ends=joined([first.ends, second.ends]),
        sides=np.concatenate([first.sides, second.sides]),
        maps=second.maps,
        connected=first.connected | second.connected,
        connections=np.where(reconnected, second.connections, first.connections),
    )


def _means_along_the_edge(skeleton: Skeleton, games: Integers) -> Floats:
    """Where all of z = 0 is at rest, each start stays put. Gauss's rule averages over them.

    On this edge f has a beta law, whose weights are those of the Gauss-Jacobi rule. Its nodes are
    enough to be exact for the payoffs of a user's rule, in the largest group that it may have.
    """
    law = skeleton.density if isinstance(skeleton.density, Density) else Density(1, 1, 1, 2)
    nodes, weights = roots_jacobi(MAX_RULE_GROUP_SIZE // 2 + 2, law.y - 1, law.x - 1)
    game = np.repeat(games, len(nodes))
    place = np.tile(np.stack([(nodes + 1) / 2, 0 * nodes], axis=1), (len(games), 1))
    exit_rate = skeleton.local(game, place, 1 - place).rates[:, 1]
    means = skeleton.means_at(game, place, 1 - place, exit_rate).reshape(len(games), len(nodes), -1)
    means = weights @ means / weights.sum()
    # So that a mean of one half is reported as just that.
    means[:, :PAYOFF] = means[:, :PAYOFF].round(14)
    return means


def on_one_edge(skeleton: BareSkeleton, table: Attractors, slot_of: Integers) -> Basins:
    """With two strategies, the basins are the pieces between its rest points."""
    xp = skeleton.library
    points = skeleton.points
    cases = [points.edge != 0, points.after == 0, points.after > 0]
    beside = first_of(cases, [UNDECIDED, FIRST_EDGE, slot_of[points.following]], slot_of)
    share = _by_slot(table, points.game, beside, lengths_of(points, skeleton.density))
    # The shares are as uncertain as the places of the rest points between the basins.
    uncertainty = points.uncertainty[:, 0]
    if (density := skeleton.density) is not None:
        f, not_f = points.place[:, 0], points.complement[:, 0]
        by_f = density.by_logit_f(f, not_f) / np.where(uncertainty > 0, f * not_f, 1)
        uncertainty = uncertainty * by_f
    everyone = xp.ones(len(skeleton), bool)
    return Basins(
        attractors=table._replace(share=share),
        error=skeleton.count(uncertainty) + 1e-15,
        traced=everyone,
        beside=beside,
        branches=taken(along_eigenvectors(skeleton, ~everyone)[0], slice(0)),
        ends=no_ends(0),
        sides=np.zeros((0, 2), int),
        maps=None,
        connected=everyone,
        connections=xp.zeros_like(beside),
    )


def _may_be_traced(skeleton: BareSkeleton) -> Flags:
    """The rest points must all be known, behave in a known way, and fit the skeleton's room."""
    behaviour = skeleton.points.behaviour
    room = skeleton.room
    games = skeleton.proved & skeleton.is_decided
    kinds = behaviour == SINK, behaviour == SOURCE, *saddles_of(skeleton)
    limits = room.boxes, room.boxes, room.inner_saddles, room.edge_saddles
    for flags, most in zip(kinds, limits, strict=True):
        games &= skeleton.count(flags) <= most
    return games


def first_attempt(
    tracer: Tracer, follower: Follower, table: Attractors, slot_of: Integers
) -> Basins:
    """For three strategies. It traces the games that have no cycle and no heteroclinic cycle."""
    skeleton = tracer.skeleton
    xp = skeleton.library
    points = skeleton.points
    games = _may_be_traced(skeleton)
    # With one attractor, and nothing for a cycle to surround, no orbit need be followed.
    sinks = points.behaviour == SINK
    only = changed(xp.full(len(skeleton), UNDECIDED), points.game, slot_of, sinks)
    rivalled = skeleton.has(skeleton.may_be_circled | (sinks & (slot_of != only[points.game])))
    single = games & ~rivalled & (only != UNDECIDED)
    found = _attempt(tracer, follower, games & ~single & ~skeleton.has_loop, table, slot_of, None)
    alone = single[:, None] & (only[:, None] == xp.arange(table.share.shape[1]))
    return found._replace(
        attractors=table._replace(share=found.attractors.share + alone),
        traced=found.traced | single,
        connected=found.connected | single,
        beside=xp.where(single[points.game], only[points.game], found.beside),
    )


def basins_of(skeleton: Skeleton, finest: bool = False) -> Basins:
    """On the host: the shares of all the games whose boundaries can be traced.

    Its rows of points are those of `skeleton.for_basins`. Central differences need the `finest`.
    """
    table = table_of(skeleton)
    skeleton = skeleton.for_basins
    slot_of = slots_of(skeleton)
    if skeleton.two_strategies:
        if len(frozen := np.flatnonzero(skeleton.edges_at_rest[:, 0])):
            table.means[frozen, FIRST_EDGE] = _means_along_the_edge(skeleton, frozen)
        return on_one_edge(skeleton, table, slot_of)
    tracer = HostTracer(skeleton, finest=finest)
    found = first_attempt(tracer, partial(_ends_of, tracer, None), table, slot_of)
    if (left := _may_be_traced(skeleton) & ~found.traced).any():
        maps = return_maps_of(skeleton, left, table)
        second = _attempt(tracer, partial(_ends_of, tracer, maps), left, table, slot_of, maps)
        found = _merged(skeleton.points, found, second)
    divides = found.branches.time != 0
    branches, ends, sides = taken((found.branches, found.ends, found.sides), divides)
    return found._replace(branches=branches, ends=ends, sides=sides)
