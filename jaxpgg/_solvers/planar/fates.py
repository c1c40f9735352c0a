"""The fates of given starts. On an edge an orbit simply runs to the next rest point."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxpgg._arrays import Floats, Integers
from jaxpgg._engine.devices import spread
from jaxpgg._model.game import Games
from jaxpgg._model.labels import STRATEGIES, Fate
from jaxpgg._model.states import logits_of
from jaxpgg._numerics.rows import ranks
from jaxpgg._solvers.outcomes import FATE_OF, Precision
from jaxpgg._solvers.planar.attractors import attractors_in, empty_slots, point_names
from jaxpgg._solvers.planar.perimeter import ALONG, FORWARDS
from jaxpgg._solvers.planar.points import Points
from jaxpgg._solvers.planar.sampling import Sampler, in_parts
from jaxpgg._solvers.planar.skeleton import Skeleton, over_skeletons, skeleton_of
from jaxpgg._solvers.structure import Attractor

_AT_REST = 1e-12


def _fate_at(points: Points) -> Integers:
    (f, z), not_f, not_z = points.place.T, *points.rest.T
    cases = [not_z == 0, (z == 0) & (not_f == 0), (z == 0) & (f == 0), z == 0]
    return np.select(cases, [Fate.N, Fate.C, Fate.D, Fate.R], Fate.other)


def edge_ends(skeleton: Skeleton, states: Floats) -> Integers:
    """(game, start): the point that a state on an edge runs to, or -1 if the edge is at rest."""
    points, (x, y, z) = skeleton.points, states.T
    ends = np.full((len(skeleton), len(states)), -1)
    for edge, here, position in (
        (3, x == 0, -z),
        (1, y == 0, z),
        (0, z == 0, x / np.where(x > 0, x + y, 1)),
    ):
        rows, starts = np.flatnonzero(points.edge == edge), np.flatnonzero(here)
        rank = ranks(points.game[rows])
        for some in (rows[rank == k] for k in range(rank.max(initial=-1) + 1)):
            past = position[starts] - FORWARDS[edge] * points.place[some, ALONG[edge], None]
            target = np.select(
                [points.after[some] > 0, points.after[some] < 0], [points.following[some], some], -1
            )
            at = np.ix_(points.game[some], starts)
            ends[at] = np.where(past >= 0, target[:, None], ends[at])
            ends[at] = np.where(
                (np.abs(past) <= _AT_REST) & ~points.corner[some, None], some[:, None], ends[at]
            )
    return ends


def with_edge_fates(
    games: Games, states: Floats, inner_fates: Callable[[Floats], Integers]
) -> Integers:
    """(game, start), for any states on the simplex."""
    inner, vertex = (states > 0).all(axis=1), (states > 0).sum(axis=1) == 1
    if inner.all():
        return inner_fates(states)

    def on_edges(skeleton: Skeleton, _: Integers) -> Integers:
        return np.append(_fate_at(skeleton.points), Fate.other).astype(np.int8)[
            edge_ends(skeleton, states[~inner])
        ]

    found = np.empty((len(games), len(states)), np.int8)
    found[:, ~inner] = over_skeletons(games, on_edges, edges_only=True)
    found[:, vertex] = np.array([Fate.C, Fate.D, Fate.N])[states[vertex].argmax(axis=1)]
    if inner.any():
        found[:, inner] = inner_fates(states[inner])
    return found


def inner_fates(skeleton: Skeleton, states: Floats, precision: Precision) -> Integers:
    """(game, start), for starts off the edges."""
    slots, everyone = empty_slots(skeleton)[0], np.arange(len(skeleton))
    sampler, logits = Sampler(skeleton, everyone >= 0, slots, precision), logits_of(states)

    def of_part(rows: Integers) -> Integers:
        fates = []
        for piece in np.split(logits, range(2**18, len(logits), 2**18)):
            game = np.repeat(rows, len(piece))
            slot = sampler.arrivals(game, np.tile(piece, (len(rows), 1))).slot
            fates.append(FATE_OF[slots.kind[game, slot]].reshape(len(rows), -1))
        return np.hstack(fates)

    return np.concatenate(list(spread(of_part, in_parts(everyone, len(states)))))


def destination_of(games: Games, state: Floats, precision: Precision) -> Attractor | None:
    """Where one start of the first game ends, with that start's own means. None if undecided."""
    skeleton = skeleton_of(games.take([0]), edges_only=not state.all())
    if not state.all():
        point = edge_ends(skeleton, state[None])[0, 0]
        if np.count_nonzero(state) == 1:
            return Attractor(STRATEGIES[state.argmax()], "point", tuple(state.tolist()), None)
        if point < 0:
            return Attractor(
                ("DN", "NC", "CD")[state.argmin()], "line", tuple(state.tolist()), None
            )
        (f, z), (not_f, not_z) = (
            skeleton.points.place[point].tolist(),
            skeleton.points.rest[point].tolist(),
        )
        return Attractor(
            point_names(skeleton)[point] if not_z else "N",
            "point",
            (f * not_z, not_f * not_z, z),
            None,
        )
    slots = empty_slots(skeleton)[0]
    (slot,), (means,) = Sampler(skeleton, np.ones(1, bool), slots, precision).arrivals(
        np.zeros(1, int), logits_of(state[None])
    )
    slots.share[0, slot] = 1
    slots.means[0, slot] = np.where(np.isnan(means), slots.means[0, slot], means)
    return next(
        (replace(one, share=None) for one in attractors_in(skeleton, slots) if one.share), None
    )
