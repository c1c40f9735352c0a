"""Resilience: the least part of a cooperative population that some mix can replace, and so tip it.

Replacing the part s of the attractor A by a mix m gives the state (1 - s) A + s m. No frequency of
m is negative, so reaching a state p takes at least

    s = max_i (1 - p_i / A_i).

Resilience is the least such s over the boundary of A's basin. Where that boundary is not known as a
curve, it is found by bisection along rays from A to some mixes. The best of these mixes is then
improved by a pattern search, which moves a part of it from one strategy to another. That search is
local, so it can miss a narrow tongue of another basin.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Flags, Floats
from jaxpgg._model.attractor_codes import Kind
from jaxpgg._model.game import Games
from jaxpgg._model.group_limits import require_one_simplex
from jaxpgg._model.square import on_simplex
from jaxpgg._model.state_space import support_of
from jaxpgg._model.states import counted_in_x
from jaxpgg._model.systems import keeps_faces
from jaxpgg._solvers.choice import solver_of
from jaxpgg._solvers.interface import ExactShares
from jaxpgg._solvers.outcomes import FINE, FOR_PICTURES
from jaxpgg._solvers.structure import Structure

# About so many mixes of two strategies are tried at first, and as many of more strategies.
_MIXES = 48
# A ray is divided into so many parts, and so is the part in which it leaves, so many times in all.
_PARTS = 32
_ZOOMS = 4
# The pattern search tries these multiples of its step, which shrinks from the first to the last.
_MULTIPLES = np.array([-4, -3, -2, -1, 1, 2, 3, 4]) / 4
_FIRST_STEP = 0.12
_LAST_STEP = 1e-4
_MOST_ROUNDS = 24
# An orbit that ends this near to the attractor has come back to it.
_SAME_POINT = 1e-5


class Resilience(NamedTuple):
    """It is 0 with no cooperative attractor, and 1 if only replacing everyone will do.

    In both cases the mix is NaN.
    """

    resilience: Floats
    tipping_mix: Floats


def _part_to_reach(attractor: Floats, states: Floats) -> Floats:
    return (1 - states[..., attractor > 0] / attractor[attractor > 0]).max(axis=-1)


def _nearest_on(curve: Floats, attractor: Floats) -> Floats:
    """The state of a curve that takes the least part.

    The part is convex along each chord, so its least is at an end of one or at a kink.
    """
    ends = on_simplex(curve)[:, : len(attractor)]
    found = [ends]
    for one, other in combinations(np.flatnonzero(attractor), 2):
        lean = ends[:, one] * attractor[other] - ends[:, other] * attractor[one]
        before = np.flatnonzero(np.sign(lean[:-1]) * np.sign(lean[1:]) < 0)
        along = (lean[before] / (lean[before] - lean[before + 1]))[:, None]
        found.append((1 - along) * ends[before] + along * ends[before + 1])
    states = np.vstack(found)
    return states[_part_to_reach(attractor, states).argmin()]


def _first_mixes(game: Games) -> Floats:
    """The best mix lacks some strategy, so they lie on the faces."""
    size = game.space.size
    pure = np.eye(size)
    if size == 2:
        return pure
    pairs = list(combinations(pure, 2))
    parts = np.linspace(0, 1, max(_MIXES // len(pairs), 2) + 1)[1:-1, None]
    mixes = [pure, *((1 - parts) * one + parts * other for one, other in pairs)]
    if size > 3:
        inner = next(game.space.starts(_MIXES, 0, _MIXES))
        mixes.append(game.space.normalised(inner - inner.min(axis=1, keepdims=True)))
    return np.vstack(mixes)


def _mixes_beside(game: Games, mix: Floats, step: float) -> Floats:
    moves = [np.outer(_MULTIPLES, a - b) for a, b in combinations(np.eye(len(mix)), 2)]
    return np.unique(game.space.normalised((mix + step * np.vstack(moves)).clip(min=0)), axis=0)


def _best_ray(game: Games, attractor: Floats, mixes: Floats, most: float) -> tuple[float, Floats]:
    """The least part with which one of these mixes leaves the basin, and that mix.

    The part is 1 if none does with up to `most`, and NaN if the orbit that tells is undecided.
    """
    low, high = 0.0, most
    for _ in range(_ZOOMS):
        parts = np.linspace(low, high, _PARTS + 1)[1:]
        states = attractor + parts[:, None, None] * (game.reported(mixes) - attractor)
        table = solver_of(game).destinations(game, np.vstack(states), FOR_PICTURES, True)
        apart = np.abs(table.frequencies[0] - attractor).max(axis=1)
        leaves = ~(apart < _SAME_POINT).reshape(_PARTS, -1)
        if not leaves.any():
            return 1, mixes[0]
        first = int(leaves.any(axis=1).argmax())
        is_decided = (table.kind[0] != Kind.UNDECIDED).reshape(_PARTS, -1)[first, leaves[first]]
        # Only the rays that leave first can be the best.
        mixes = mixes[leaves[first]]
        low, high = (parts[first - 1] if first else low), parts[first]
    return (high if is_decided.any() else np.nan), mixes[is_decided.argmax()]


def _nearest_by_orbits(game: Games, attractor: Floats) -> Floats:
    """The state is NaN if an orbit is undecided."""
    part, mix = _best_ray(game, attractor, _first_mixes(game), 1 - 1e-9)
    step = _FIRST_STEP
    for _ in range(_MOST_ROUNDS * (game.space.dimension > 1)):
        if step < _LAST_STEP or not part < 1:
            break
        less, better = _best_ray(game, attractor, _mixes_beside(game, mix, step), part)
        # A long move may be followed by another. After a short one, the best mix is near.
        goes_on = less < part and np.abs(better - mix).max() > step / 2
        part, mix = (part, mix) if less >= part else (less, better)
        step /= 1 if goes_on else 4
    state = attractor + part * (game.reported(mix) - attractor)
    return state if part != 1 else 0 * state


def _is_cooperative(game: Games, state: Floats) -> bool:
    """Whether the cooperative share counts a rest point. If there is none, x takes its place."""
    strategies = game.strategies
    present = int(support_of(state > 0) if keeps_faces(game) else strategies.noticeable_in(state))
    if strategies.cooperative:
        return strategies.is_won(present)
    return bool(present & support_of(counted_in_x(strategies)))


def _rests_on_a_line(game: Games, structure: Structure, in_x: Flags) -> bool:
    """Whether cooperation may come to rest on a line, and so has no one state to be pushed from."""
    return game.notation.chart == "simplex" and any(
        (line.attracts is None or line.attracts[0] < line.attracts[1])
        and (np.array(line.ends) @ in_x).any()
        for line in structure.lines
    )


def _of_one(game: Games) -> tuple[float, Floats]:
    solver = solver_of(game)
    in_x = counted_in_x(game.strategies)
    no_mix = np.full(len(in_x), np.nan)
    structure = solver.structure(game)
    points = [
        point
        for point in structure.equilibria
        if point.attracts is not False and _is_cooperative(game, np.array(point.frequencies))
    ]
    if not points:
        return np.nan if _rests_on_a_line(game, structure, in_x) else 0, no_mix
    best = max(points, key=lambda point: point.frequencies @ in_x)
    if best.attracts is None:
        return np.nan, no_mix
    attractor = np.array(best.frequencies)
    boundary = solver.basin_boundary(game, FINE) if isinstance(solver, ExactShares) else None
    if boundary is None:
        states = _nearest_by_orbits(game, attractor)[None]
    else:
        # The first row stands for replacing everyone.
        nearest = (_nearest_on(curve, attractor) for curve in boundary.curves)
        states = np.array([0 * attractor, *nearest])
    parts = _part_to_reach(attractor, states)
    part = parts.min()
    state = states[parts.argmin()]
    return part, np.clip((state - (1 - part) * attractor) / part, 0, 1) if 0 < part < 1 else no_mix


def resilience_of(games: Games) -> Resilience:
    """Of the cooperative sink that has the largest x."""
    require_one_simplex(games.scheme, "The resilience")
    found = [_of_one(games.take([row])) for row in range(len(games))]
    return Resilience(
        np.array([part for part, _ in found], float), np.array([mix for _, mix in found])
    )
