"""Resilience: the least part of a cooperative population that some mix can replace, and so tip it.

Replacing the part s of the attractor A by a mix m gives the state (1 - s) A + s m. No frequency of
m is negative, so reaching a state p takes at least

    s = max_i (1 - p_i / A_i).

Resilience is the least such s over the boundary of A's basin. Where that boundary is not known as a
curve, it is found by bisection along rays from A.
"""

from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Floats
from jaxpgg._model.attractor_codes import UNDECIDED
from jaxpgg._model.game import Games
from jaxpgg._model.square import on_simplex
from jaxpgg._model.state_space import support_of
from jaxpgg._solvers.choice import solver_of
from jaxpgg._solvers.interface import ExactShares
from jaxpgg._solvers.outcomes import FINE, FOR_PICTURES

_MIXES = 48
_PARTS = 33
_ZOOMS = 4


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

    The part is convex along each chord, so its least is at an end of one or at its one kink.
    """
    states = on_simplex(curve)
    lean = states[:, 0] * attractor[1] - states[:, 1] * attractor[0]
    before = np.flatnonzero(lean[:-1] * lean[1:] < 0)
    along = (lean[before] / (lean[before] - lean[before + 1]))[:, None]
    states = np.vstack([states, (1 - along) * states[before] + along * states[before + 1]])
    return states[_part_to_reach(attractor, states).argmin()]


def _on_the_perimeter(places: Floats) -> Floats:
    """Mixes on the edges of the triangle: from C at 0 to D at 1, N at 2, and C again at 3."""
    return np.maximum(1 - np.abs((places[:, None] - np.arange(3) + 1.5) % 3 - 1.5), 0)


def _nearest_by_orbits(game: Games, attractor: Floats) -> Floats:
    """The rays close in on the best mix, and the steps along each on the boundary.

    The state is NaN if an orbit is undecided.
    """
    on_one_edge = game.space.dimension == 1
    places = np.ones(1) if on_one_edge else np.arange(_MIXES) * 3 / _MIXES
    places = np.append(places, 0)
    own = support_of(attractor > 0)
    for zoom in range(1, 2 if on_one_edge else _ZOOMS + 1):
        mixes = _on_the_perimeter(places)
        rays = np.arange(len(places))
        low = np.zeros(len(places))
        high = np.full(len(places), 1 - 1e-9)
        for _ in range(_ZOOMS):
            parts = np.linspace(low, high, _PARTS, axis=1)[:, 1:, None]
            states = (1 - parts) * attractor + parts * mixes[:, None]
            ends = solver_of(game).ends(game, states.reshape(-1, 3), FOR_PICTURES)
            ends = ends.reshape(len(rays), -1)
            leaves = ends != own
            first = np.where(leaves.any(axis=1), leaves.argmax(axis=1), _PARTS - 2)
            low = parts[rays, first, 0] - (high - low) / (_PARTS - 1)
            high = parts[rays, first, 0]
        best = high.argmin()
        if ends[best, first[best]] == UNDECIDED:
            return np.full(3, np.nan)
        places = places[best] + np.linspace(-3, 3, 25) / _MIXES / 12 ** (zoom - 1)
    return states[best, first[best]] if leaves[best].any() else np.array([0, 0, 1.0])


def _of_one(game: Games) -> tuple[float, Floats]:
    solver = solver_of(game)
    no_mix = np.full(3, np.nan)
    points = [
        p
        for p in solver.structure(game).equilibria
        if p.z == 0 and p.x > 0 and p.attracts is not False
    ]
    if not points:
        return 0, no_mix
    best = max(points, key=lambda point: point.x)
    if best.attracts is None:
        return np.nan, no_mix
    attractor = np.array([best.x, best.y, best.z])
    boundary = solver.basin_boundary(game, FINE) if isinstance(solver, ExactShares) else None
    if boundary is None:
        states = _nearest_by_orbits(game, attractor)[None]
    else:
        states = np.array(
            [(0, 0, 1), *(_nearest_on(curve, attractor) for curve in boundary.curves)]
        )
    parts = _part_to_reach(attractor, states)
    part = parts.min()
    state = states[parts.argmin()]
    return part, np.clip((state - (1 - part) * attractor) / part, 0, 1) if 0 < part < 1 else no_mix


def resilience_of(games: Games) -> Resilience:
    """Of the sink among C and R that has the most cooperators."""
    found = [_of_one(games.take([row])) for row in range(len(games))]
    return Resilience(
        np.array([part for part, _ in found], float), np.array([mix for _, mix in found])
    )
