"""The values of one number at which a game's phase portrait changes, and what happens there.

`continuation/span.py` says how the range is sampled and divided. That is done twice. *Local*
bifurcations change the rest points or their types. Between two of those, *global* ones change where
the saddles' branches lead, or how many cycles there are. The cycles that the return maps show are
then followed, which finds their folds.
"""

from collections.abc import Callable
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.game import Games
from jaxpgg._model.labels import (
    CENTRE,
    NON_HYPERBOLIC,
    SADDLE,
    SINK,
    SLOT_PLACES,
    SOURCE,
    SUPPORT_AT,
)
from jaxpgg._model.layout import Layout, layout_of
from jaxpgg._model.payoff_table import reads_frequencies
from jaxpgg._model.square import on_simplex
from jaxpgg._model.strategies import N, Q
from jaxpgg._numerics.changes import Samples, firm_runs
from jaxpgg._numerics.rows import joined, ranks, taken
from jaxpgg._solvers.continuation.cycles import Seed, with_cycles
from jaxpgg._solvers.continuation.families import FOLD
from jaxpgg._solvers.continuation.span import (
    JUMP,
    SOFT_WIDTH,
    TOGETHER,
    WIDTH,
    Sorts,
    Span,
    add_branch,
    event_between,
    groups_of,
    kind_of,
)
from jaxpgg._solvers.planar.basins import basins_of
from jaxpgg._solvers.planar.branches import FINE, HostTracer
from jaxpgg._solvers.planar.jobs import logits_along
from jaxpgg._solvers.planar.orbits import PATH_STEPS, paths
from jaxpgg._solvers.planar.perimeter import nearest_turns
from jaxpgg._solvers.planar.points import PLACE_NAMES, Points
from jaxpgg._solvers.planar.polynomial_skeleton import PolynomialSkeleton, over_parts, skeleton_of
from jaxpgg._solvers.planar.skeleton import NEUTRAL_LOOP
from jaxpgg._solvers.planar.structure import point_names, rest_points_in
from jaxpgg._solvers.structure import Bifurcation, Branch, Diagram, RestPoints

# The longest step on the square along a branch that is tested for a connection.
_STRIDE = 0.02
# Larger groups cost more, so their range is sampled less densely at first.
_LARGE_GROUPS = 32
_MOST_ADDED = 60_000
# The return maps lose a pair of cycles at most this far before it merges.
_LOST_PAIR = 4e-4
# The terms of a checksum, by a point's support and its counts of eigenvalues above and below 0.
_TERMS = np.random.default_rng(0).integers(2**48, size=(8, 3, 3))


def checksum_of_types(skeleton: PolynomialSkeleton) -> Integers:
    """For each game: of where its rest points lie, and of the signs of their eigenvalues."""
    points = skeleton.points
    rates = points.eigenvalues.real * (points.type != CENTRE)[:, None]
    if skeleton.layout.raised:
        # The apex is an ordinary vertex. Each of its two corners has one of its eigenvalues, across
        # the edge z = 1. The rate along that edge only says which of the two is larger.
        rates[skeleton.at_apex] = -points.rates[skeleton.at_apex, 1:]
    checksum = np.zeros(len(skeleton), np.int64)
    terms = _TERMS[skeleton.supports, (rates > 0).sum(axis=1), (rates < 0).sum(axis=1)]
    np.add.at(checksum, points.game, terms)
    return checksum


def local_samples(skeleton: PolynomialSkeleton, name: str) -> Samples:
    """Labels for the rest points, their number, and whether a heteroclinic perimeter attracts.

    The margins are what shrinks to 0 at a local bifurcation: eigenvalues, and the way to a fold.
    """
    regimes = skeleton.regimes
    gain = np.nan_to_num(skeleton.loop_attraction)
    table = rest_points_in(skeleton)
    pull = np.sign(gain).astype(int) * (np.abs(gain) > NEUTRAL_LOOP)
    soft = regimes.on_threshold | ~skeleton.proved
    count = skeleton.count(skeleton.points.game >= 0).astype(int) % 32
    label = ((regimes.regime * 32 + count) * 3 + pull + 1) * 2 + soft
    rates = np.where(table.exists, np.abs(table.real).min(axis=2), np.inf)
    margins = np.column_stack(
        [rates, nearest_turns(skeleton.polynomials), np.abs(skeleton.loop_attraction)]
    )
    neutral = (pull == 0) & ~np.isnan(skeleton.loop_attraction)
    return Samples(skeleton.games.numbers[name], label, soft | neutral, margins, table)


def _global(skeleton: PolynomialSkeleton, name: str) -> Samples:
    """Labels for where the branches lead, and for the number of cycles."""
    basins = basins_of(skeleton)
    points = skeleton.for_basins.points
    cycles = basins.cycles
    no_loop = np.isnan(skeleton.loop_attraction)
    # A cycle that is born from a loop of edges is at first too near to it to be seen.
    seen = np.where(no_loop, cycles, cycles // 2)
    # The label is a checksum, in which each point on the perimeter has a weight of its own.
    outer = np.where(no_loop[points.game] & ~points.inner, basins.beside, 0)
    weights = np.where(points.inner, 1, 2 + ranks(points.game) ** 3)
    label = skeleton.for_basins.count((outer + 64 * basins.connections) * weights).astype(int)
    label = np.where(basins.connected, 8 * label + seen, -1)
    return Samples(
        skeleton.games.numbers[name], label, ~basins.connected, np.ones((len(skeleton), 1)), cycles
    )


def _names(skeleton: PolynomialSkeleton) -> list[str]:
    """Of each rest point of one game."""
    if skeleton.games.notation.chart == "simplex":
        return list(map(skeleton.games.strategies.label, skeleton.supports.tolist()))
    names = point_names(skeleton)
    return [names[row] for row in range(len(names))]


def _spirals(sorts: Sorts) -> bool:
    """Whether these are the sorts of an inner point that turns from a sink into a source."""
    return {(PLACE_NAMES[place], kind) for place, kind in sorts} == {("Q", SINK), ("Q", SOURCE)}


def _changed_points(points: Points, later: Flags) -> tuple[list[str], list[int]]:
    """The kind of change in each group of rest points that has one, and the rows that take part."""
    near = np.abs(points.place[:, None] - points.place).max(axis=2) < TOGETHER
    # Two points are of one sort if they have the same place and the same behaviour.
    sorts = list(zip(points.name.tolist(), points.behaviour.tolist(), strict=True))
    kinds = []
    involved = []
    for group, before, after in groups_of(near, sorts, later):
        if before == after:
            continue
        kind = kind_of(before, after, _spirals(before | after))
        kinds.append("switch" if points.on_switch[group].any() and kind != "Hopf" else kind)
        # The points are named on the side that has more of them.
        fuller = later if after.total() >= before.total() else ~later
        changed = {name for name, _ in (before - after) + (after - before)}
        rows = np.flatnonzero(group & fuller).tolist()
        involved += [row for row in rows if points.name[row] in changed or kind == "transcritical"]
    return kinds, involved


def _loop_change(sides: list[PolynomialSkeleton]) -> tuple[str, list[str]] | None:
    """The change in which a heteroclinic perimeter begins or ceases to attract, if it does."""
    if not sides[0].loop_attraction[0] * sides[1].loop_attraction[0] < 0:
        return None
    points = sides[0].points
    corners = np.flatnonzero(points.corner)
    names = _names(sides[0])
    return "loop of edges", [names[row] for row in corners[np.argsort(points.name[corners])]]


def _local_change(sides: list[PolynomialSkeleton]) -> tuple[str, list[str]] | None:
    """Its kind and the points that take part. None if the rest points only changed their order."""
    points = joined(side.points for side in sides)
    names = [name for side in sides for name in _names(side)]
    kinds, rows = _changed_points(points, np.arange(len(names)) >= len(sides[0].points.game))
    if not kinds:
        return _loop_change(sides)
    involved = [names[row] for row in rows]
    one, other = (side.polynomials.table for side in sides)
    if np.abs(one - other).max() > JUMP * np.abs(one).max():
        return "jump", involved
    if "degenerate" not in kinds:
        return " and ".join(dict.fromkeys(kinds)), involved
    # Beside an ordinary vertex, a new direction of approach is no change of the portrait.
    apex = set(compress(names, points.complement[:, 1] == 0))
    if sides[0].layout.raised and set(involved) <= apex:
        return None
    return "line of rest points", involved


def _global_change(sides: list[PolynomialSkeleton]) -> tuple[str, list[str]]:
    """A connection between saddles, and the saddles that take part."""
    before, after = (basins_of(side).connections for side in sides)
    if any(side.has_line[0] for side in sides):
        return "connection with a line", []
    saddles = _connected_saddles(sides[0], np.flatnonzero(before != after))
    names = _names(sides[0])
    return "connection", [names[row] for row in saddles]


def _connected_saddles(skeleton: PolynomialSkeleton, origins: Integers) -> list[int]:
    """These saddles, and the one that each of their unstable branches all but runs into."""
    tracer = HostTracer(skeleton)
    branches = tracer.branches(np.ones(1, bool))
    points = skeleton.points
    branches = taken(branches, (branches.time > 0) & np.isin(branches.point, origins))
    saddles = np.flatnonzero((points.behaviour == SADDLE) & ~points.corner)
    found = origins.tolist()
    passes = []
    jobs = tracer.jobs(branches, FINE, 0, PATH_STEPS)
    for path in paths(skeleton, branches.game, jobs, _STRIDE):
        places = expit(path)
        # A branch may come back to its own saddle, but counts only once it has left that.
        gone = np.abs(places - places[0]).max(axis=1) > _STRIDE
        apart = np.abs(places[gone.argmax() :, None] - points.place[saddles]).max(axis=2)
        passes.append(apart.min(axis=0))
    return [*found, int(saddles[np.min(passes, axis=0).argmin()])] if passes else found


def _stability(first: RestPoints, slots: Flags) -> str:
    """Of the rest point that these slots of one game make up."""
    slots = slots & first.exists
    if (first.type[slots] == SINK).any():
        return "stable"
    is_neutral = (first.type == CENTRE) | (first.type == NON_HYPERBOLIC) & (first.real <= 0).all(1)
    return "non-hyperbolic" if is_neutral[slots].any() else "unstable"


def _branches(
    samples: Samples, runs: list[tuple[int, int]], span: Span, layout: Layout
) -> list[Branch]:
    """All the points on the edge z = 1 are one state, which is stable if any of them is."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    supports = np.array([SUPPORT_AT[place] for place in SLOT_PLACES])
    slots = np.arange(len(supports))
    found: list[Branch] = []
    for first, last in runs:
        at, table = taken((samples.at, samples.details), slice(first, last + 1))
        places = np.stack([table.f, table.z], axis=2)
        several = np.flatnonzero(table.exists[0] & (supports == Q))
        # Inner points are listed by f, and may pass each other. Each is matched to the nearest.
        if len(several) > 1:
            for step in range(1, len(at)):
                apart = np.abs(places[step - 1, several, None] - places[step, several]).sum(axis=2)
                places[step, several] = places[step, several[linear_sum_assignment(apart)[1]]]
        states = span.game.reported(layout.from_square(on_simplex(places)))
        is_listed = (supports != N) | (slots == SLOT_PLACES.index("N0"))
        for slot in np.flatnonzero(table.exists[0] & is_listed):
            parts = supports == N if supports[slot] == N else slots == slot
            support = int(layout.own_support(supports[slot]))
            piece = Branch(support, _stability(taken(table, 0), parts), at, states[:, slot])
            add_branch(found, piece, span)
    return found


class _Range(NamedTuple):
    """The games of a span, in a layout that suits them all."""

    span: Span
    layout: Layout

    @property
    def samples(self) -> int:
        """How many values are sampled at first."""
        return 256 if self.span.game.n > _LARGE_GROUPS else 2048

    def sampled(self, label: Callable[[PolynomialSkeleton, str], Samples], at: Floats) -> Samples:
        def samples(values: Floats) -> Samples:
            return over_parts(
                self.span.games_at(values),
                lambda some, _: label(skeleton_of(some, self.layout), self.span.name),
            )

        return self.span.refined(samples, at, _MOST_ADDED)

    def skeleton_at(self, value: float) -> PolynomialSkeleton:
        return skeleton_of(self.span.games_at(value), self.layout)


class _Global(NamedTuple):
    """What has been found so far. In each of the `pairs`, two cycles appear or vanish."""

    events: list[Bifurcation]
    undecided: list[tuple[float, float]]
    pairs: list[tuple[float, float]]
    seeds: list[Seed]


def _on_cycles(along: _Range, value: float) -> list[Seed]:
    """Where each cycle of one game crosses the ray of its return map."""
    skeleton = along.skeleton_at(value)
    if (maps := basins_of(skeleton).maps) is None:
        return []
    ray, cycle = np.nonzero(np.isfinite(maps.radius))
    states = skeleton.states_at_logits(
        logits_along(taken(maps.section, ray), maps.radius[ray, cycle])
    )
    return [(value, state) for state in states if state.all()]


def _add_global(along: _Range, start: float, end: float, so_far: _Global) -> None:
    """Those between two values, between which no rest point changes."""
    span = along.span
    count = 3 + int(along.samples / 8 * (end - start) / span.width)
    found = along.sampled(_global, np.linspace(start, end, count))
    known = firm_runs(found, np.inf, 3 * WIDTH * span.unit)
    for first, last in known:
        at, cycles = taken((found.at, found.details), slice(first, last + 1))
        for some in (at[cycles == number] for number in np.unique(cycles[cycles > 0])):
            middle = some[np.abs(some - some[[0, -1]].mean()).argmin()]
            so_far.seeds.extend(_on_cycles(along, float(middle)))
    for (_, before), (after, _) in pairwise(known):
        ends, cycles = found.at[[before, after]], found.details[[before, after]]
        if abs(cycles[0] - cycles[1]) == 2:
            so_far.pairs.append((float(ends[0]), float(ends[1])))
        elif found.label[before] != found.label[after]:
            # A cycle is lost to sight some way before it meets the saddle.
            value = ends[cycles.argmin()] if abs(cycles[0] - cycles[1]) == 1 else None
            sides = list(map(along.skeleton_at, ends))
            kind, names = _global_change(sides)
            # With no saddle to meet, a cycle born from the perimeter has only come into sight.
            if names or value is None or np.isnan(sides[0].loop_attraction[0]):
                so_far.events.append(event_between(ends, kind, names, value))
    gaps = np.reshape([start, *found.at[np.ravel(known).astype(int)], end], (-1, 2)).tolist()
    so_far.undecided.extend((a, b) for a, b in gaps if b - a > 10 * SOFT_WIDTH * span.unit)


def diagram_of(game: Games, name: str, ends: tuple[float, float], connections: bool) -> Diagram:
    """Without `connections`, global bifurcations are not looked for."""
    span = Span(game, name, *ends)
    along = _Range(span, layout_of(span.games_at(span.inner_values(3))))
    local = along.sampled(local_samples, span.first_values(along.samples))
    runs = span.runs_in(local)
    found = _Global([], [], [], [])
    for (_, last), (first, _) in pairwise(runs):
        gap = local.at[[last, first]]
        if change := _local_change(list(map(along.skeleton_at, gap))):
            found.events.append(event_between(gap, *change))
    margin = SOFT_WIDTH * span.unit / 10
    has_connections = connections and game.space.dimension == 2
    for first, last in runs:
        if has_connections and local.at[last] - local.at[first] > 2 * margin:
            _add_global(along, local.at[first] + margin, local.at[last] - margin, found)
    in_order = tuple(sorted(found.events, key=lambda one: one.value))
    diagram = Diagram(in_order, _branches(local, runs, span, along.layout), ())
    # A cycle is followed as a smooth curve, which one that crosses a switch is not.
    if not reads_frequencies(game):
        diagram = with_cycles(span, diagram, found.seeds)
    folds = [one.value for one in diagram.bifurcations if one.kind == FOLD]
    unexplained = [
        (low, high)
        for low, high in found.pairs
        if not any(low - _LOST_PAIR < fold < high + _LOST_PAIR for fold in folds)
    ]
    return diagram._replace(undecided=tuple(sorted(found.undecided + unexplained)))
