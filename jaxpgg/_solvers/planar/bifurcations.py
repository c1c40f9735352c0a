"""The values of one number at which a game's phase portrait changes, and what happens there.

Each sampled game gets a label for its rest points, and another for how its separatrices connect.
Where neighbours differ the gap is divided, and the games on its two sides tell the kind.
"""

from collections import Counter
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.special import expit

from jaxpgg._arrays import Floats, Integers
from jaxpgg._model.game import Games
from jaxpgg._model.labels import SADDLE, SINK, SLOT_PLACES, SOURCE, SUPPORT_AT
from jaxpgg._model.layout import Layout, layout_of
from jaxpgg._model.square import on_simplex
from jaxpgg._model.strategies import N
from jaxpgg._numerics.changes import Samples, firm_runs, refined
from jaxpgg._numerics.rows import joined, ranks, taken
from jaxpgg._solvers.planar.basins import Basins, basins_of
from jaxpgg._solvers.planar.branches import FINE, Tracer, branches_of
from jaxpgg._solvers.planar.cycle_folds import fold_of_cycles
from jaxpgg._solvers.planar.orbits import PATH_STEPS, paths
from jaxpgg._solvers.planar.perimeter import nearest_turns
from jaxpgg._solvers.planar.points import PLACE_NAMES
from jaxpgg._solvers.planar.skeleton import NEUTRAL_GAIN, Skeleton, over_skeletons, skeleton_of
from jaxpgg._solvers.planar.slots import supports_of
from jaxpgg._solvers.planar.structure import point_names, rest_points_in
from jaxpgg._solvers.structure import Bifurcation, Branch, Diagram

# As parts of the range, or of 1 if that is less: the last gap, and the widest threshold.
_WIDTH, _SOFT_WIDTH = 1e-10, 1e-5
# Rest points this near to each other, just beside a bifurcation, take part in it together.
_TOGETHER = 2e-3
_LARGE_GROUPS = 32
_FOLD = "fold of cycles"


def _local(skeleton: Skeleton, name: str) -> Samples:
    regimes, gain, table = (
        skeleton.regimes,
        np.nan_to_num(skeleton.loop_gain),
        rest_points_in(skeleton),
    )
    pull, soft = (
        np.sign(gain).astype(int) * (np.abs(gain) > NEUTRAL_GAIN),
        regimes.on_threshold | ~skeleton.proved,
    )
    count = skeleton.count(skeleton.points.game >= 0).astype(int) % 32
    label = ((regimes.regime * 32 + count) * 3 + pull + 1) * 2 + soft
    rates = np.where(table.exists, np.abs(table.real).min(axis=2), np.inf)
    margins = np.column_stack(
        [rates, nearest_turns(skeleton.polynomials), np.abs(skeleton.loop_gain)]
    )
    neutral = (pull == 0) & ~np.isnan(skeleton.loop_gain)
    return Samples(skeleton.games.numbers[name], label, soft | neutral, margins, table)


def _cycle_counts(skeleton: Skeleton, basins: Basins) -> Integers:
    nests = basins.nests
    return (
        np.zeros(len(skeleton), int)
        if nests is None
        else np.bincount(nests.game, nests.cycles, len(skeleton)).astype(int)
    )


def _global(skeleton: Skeleton, name: str) -> Samples:
    basins, points = basins_of(skeleton), skeleton.points
    cycles = _cycle_counts(skeleton, basins)
    # A cycle that is born from a loop of edges is at first too near to it to be seen.
    seen = np.where(np.isnan(skeleton.loop_gain), cycles, cycles // 2)
    outer = np.where(np.isnan(skeleton.loop_gain)[points.game], basins.beside * ~points.inner, 0)
    label = skeleton.count(
        (outer + 64 * basins.leads) * np.where(points.inner, 1, 2 + ranks(points.game) ** 3)
    ).astype(int)
    label = np.where(basins.connected, 8 * label + seen, -1)
    return Samples(
        skeleton.games.numbers[name], label, ~basins.connected, np.ones((len(skeleton), 1)), cycles
    )


def _names(skeleton: Skeleton) -> list[str]:
    """Of each rest point of one game."""
    if skeleton.games.notation.chart == "simplex":
        return list(map(skeleton.games.strategies.label, supports_of(skeleton).tolist()))
    names = point_names(skeleton)
    return [names[row] for row in range(len(names))]


def _kind_of(before: Counter[tuple[int, int]], after: Counter[tuple[int, int]]) -> str:
    """From the places and the types of the points that meet, on either side."""
    places, counts = {place for place, _ in before | after}, sorted((before.total(), after.total()))
    if len(places) > 1:
        return "transcritical" if counts[0] else "fold"
    if counts == [1, 1]:
        hopf = {kind for _, kind in before | after} == {SINK, SOURCE} and PLACE_NAMES[
            places.pop()
        ] == "Q"
        return "Hopf" if hopf else "degenerate"
    return {(0, 2): "fold", (1, 3): "pitchfork"}.get((counts[0], counts[1]), "degenerate")


def _local_change(sides: list[Skeleton]) -> tuple[str, list[str]] | None:
    """None if the rest points only changed their order."""
    points, names = (
        joined(side.points for side in sides),
        [name for side in sides for name in _names(side)],
    )
    later = np.arange(len(names)) >= len(sides[0].points.game)
    near = np.abs(points.place[:, None] - points.place).max(axis=2) < _TOGETHER
    kinds, involved = [], []
    for group in np.unique(near, axis=0):
        before, after = (
            Counter(
                zip(
                    points.name[group & side].tolist(),
                    points.acts[group & side].tolist(),
                    strict=True,
                )
            )
            for side in (~later, later)
        )
        if before != after:
            kind = _kind_of(before, after)
            kinds.append("switch" if points.on_switch[group].any() and kind != "Hopf" else kind)
            fuller = later if after.total() >= before.total() else ~later
            changed = {name for name, _ in (before - after) + (after - before)}
            involved += [
                names[row]
                for row in np.flatnonzero(group & fuller)
                if points.name[row] in changed or kind == "transcritical"
            ]
    one, other = (side.polynomials.table for side in sides)
    if kinds and np.abs(one - other).max() > 1e-4 * np.abs(one).max():
        return "jump", involved
    if "degenerate" in kinds:
        # Beside an ordinary vertex, a new direction of approach is no change of the portrait.
        apex = {name for name, rest in zip(names, points.rest, strict=True) if rest[1] == 0}
        if sides[0].layout.raised and set(involved) <= apex:
            return None
        return "line of rest points", involved
    if not kinds and sides[0].loop_gain[0] * sides[1].loop_gain[0] < 0:
        corners = np.flatnonzero(sides[0].points.corner)
        return "loop of edges", [names[row] for row in corners[np.argsort(points.name[corners])]]
    return (" and ".join(dict.fromkeys(kinds)), involved) if kinds else None


def _global_change(sides: list[Skeleton]) -> tuple[str, list[str]]:
    basins = [basins_of(side) for side in sides]
    names = _names(sides[0])
    return "connection", [
        names[row]
        for row in _connected_saddles(sides[0], np.flatnonzero(basins[0].leads != basins[1].leads))
    ]


def _connected_saddles(skeleton: Skeleton, origins: Integers) -> list[int]:
    """These saddles, and the one that each of their unstable branches all but runs into."""
    branches, points = branches_of(skeleton, np.ones(1, bool)), skeleton.points
    branches = taken(branches, (branches.time > 0) & np.isin(branches.point, origins))
    saddles, found = np.flatnonzero((points.acts == SADDLE) & ~points.corner), origins.tolist()
    passes = []
    for path in paths(
        skeleton, branches.game, Tracer(skeleton).jobs(branches, FINE, 0, PATH_STEPS), 0.02
    ):
        places = expit(path)
        gone = np.abs(places - places[0]).max(axis=1) > 0.02
        passes.append(
            np.abs(places[gone.argmax() :, None] - points.place[saddles]).max(axis=2).min(axis=0)
        )
    return [*found, int(saddles[np.min(passes, axis=0).argmin()])] if passes else found


def _branches(
    samples: Samples, runs: list[tuple[int, int]], game: Games, layout: Layout
) -> list[Branch]:
    """Each rest point, by its frequency of cooperators, or else of the first strategy.

    On the square, N stands for all the points without cooperators.
    """
    from scipy.optimize import linear_sum_assignment  # slow to import

    at_n, inner = (
        np.array([place[0] in "NS" for place in SLOT_PLACES]),
        np.flatnonzero(np.array(SLOT_PLACES) == "Q"),
    )
    found: list[Branch] = []
    strategies, has_apex = game.strategies, game.space.dimension == 2
    shown = "CRQV" if game.notation.chart == "square" and has_apex else "CRQVDU"
    first_alone = np.arange(len(strategies)) == 0
    counted = layout.to_square(strategies.is_cooperative if strategies.cooperative else first_alone)

    def label(support: int) -> str:
        return strategies.label(int(layout.own_support(support)))

    for first, last in runs:
        at, table = taken((samples.at, samples.details), slice(first, last + 1))
        places, stable = (
            np.stack([table.f, table.z], axis=2),
            table.exists[0] & (table.type[0] == SINK),
        )
        if (
            len(several := inner[table.exists[0, inner]]) > 1
        ):  # they are listed by f, and may pass each other
            for step in range(1, len(at)):
                apart = np.abs(places[step - 1, several, None] - places[step, several]).sum(axis=2)
                places[step, several] = places[step, several[linear_sum_assignment(apart)[1]]]
        heights = on_simplex(places) @ counted
        pieces = [
            Branch(label(SUPPORT_AT[name]), bool(stable[slot]), at, heights[:, slot])
            for slot, name in enumerate(SLOT_PLACES)
            if table.exists[0, slot] and name in tuple(shown)
        ]
        if has_apex:
            pieces.append(Branch(label(N), bool(stable[at_n].any()), at, 0 * at + counted[2]))
        for piece in pieces:
            gaps = [
                abs(one.x[-1] - piece.x[0])
                if one[:2] == piece[:2] and 0 < at[0] - one.values[-1] < 1e-4 * np.ptp(samples.at)
                else np.inf
                for one in found
            ]
            if min(gaps, default=np.inf) < _TOGETHER:
                earlier = found.pop(int(np.argmin(gaps)))
                piece = piece._replace(
                    values=np.append(earlier.values, at), x=np.append(earlier.x, piece.x)
                )
            found.append(piece)
    return found


def diagram_of(games: Games, name: str, span: tuple[float, float], connections: bool) -> Diagram:
    """Of the first game. Without `connections`, global bifurcations are not looked for."""
    (low, high), game = span, games.take([0])
    unit, count = (
        max(min(high - low, 1), 1e-4 * max(map(abs, span))),
        256 if game.numbers["n"][0] > _LARGE_GROUPS else 2048,
    )

    # The layout must suit the whole range. These parts of it are not round, as thresholds are.
    layout = layout_of(
        game.varied(**{name: low + (high - low) * np.array([0.1371, 0.4871, 0.8713])})
    )

    def sampled(label: Callable[[Skeleton, str], Samples], at: Floats) -> Samples:
        return refined(
            lambda more: over_skeletons(
                game.varied(**{name: more}), lambda one, _: label(one, name), layout=layout
            ),
            at,
            _WIDTH * unit,
        )

    def skeleton_at(value: float) -> Skeleton:
        return skeleton_of(game.varied(**{name: np.array([value])}), layout)

    def sides(values: Floats) -> list[Skeleton]:
        return list(map(skeleton_at, values))

    def event(ends: Floats, kind: str, names: list[str], value: float | None = None) -> Bifurcation:
        value = ends.mean() if value is None else value
        return Bifurcation(
            float(value), kind, tuple(dict.fromkeys(names)), float(np.abs(ends - value).max())
        )

    inside = np.concatenate([[1e-9], (np.arange(count) + 0.4871) / count, [1 - 1e-9]])
    local = sampled(_local, low + (high - low) * inside)
    runs, events, undecided = firm_runs(local, _SOFT_WIDTH * unit, 3 * _WIDTH * unit), [], []
    for (_, last), (first, _) in pairwise(runs):
        if change := _local_change(sides(ends := local.at[[last, first]])):
            events.append(event(ends, *change))
    for first, last in runs if connections and game.space.dimension == 2 else ():
        start, end = (
            local.at[first] + _SOFT_WIDTH * unit / 10,
            local.at[last] - _SOFT_WIDTH * unit / 10,
        )
        if end <= start:
            continue
        found = sampled(
            _global, np.linspace(start, end, 3 + int(count / 8 * (end - start) / (high - low)))
        )
        known = firm_runs(found, np.inf, 3 * _WIDTH * unit)
        for (_, before), (after, _) in pairwise(known):
            ends, cycles = found.at[[before, after]], found.details[[before, after]]
            if abs(cycles[0] - cycles[1]) == 2:
                near = 10 * _SOFT_WIDTH * unit
                if any(one.kind == _FOLD and abs(one.value - ends[0]) < near for one in events):
                    continue
                paired, single = ends[np.argsort(-cycles)]
                if fold := fold_of_cycles(skeleton_at, paired, single):
                    beside = skeleton_at(paired)
                    names = np.array(_names(beside))[beside.may_circle].tolist()
                    events.append(Bifurcation(fold[0], _FOLD, tuple(names), fold[1]))
                else:
                    undecided.append((float(ends[0]), float(ends[1])))
            elif found.label[before] != found.label[after]:
                # A cycle is lost to sight some way before it meets the saddle.
                value = ends[cycles.argmin()] if abs(cycles[0] - cycles[1]) == 1 else None
                kind, names = _global_change(pair := sides(ends))
                # With no saddle to meet, a cycle born from the loop has only come into sight.
                if names or value is None or np.isnan(pair[0].loop_gain[0]):
                    events.append(event(ends, kind, names, value))
        borders = [start, *found.at[np.ravel(known).astype(int)], end]
        undecided += [
            (float(a), float(b))
            for a, b in zip(borders[::2], borders[1::2], strict=True)
            if b - a > 10 * _SOFT_WIDTH * unit
        ]
    return Diagram(
        tuple(sorted(events, key=lambda one: one.value)),
        _branches(local, runs, game, layout),
        tuple(undecided),
    )
