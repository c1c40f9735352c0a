"""The rest points of one game on its own simplex, where all of z = 1 is one vertex."""

from dataclasses import replace

import numpy as np

from jaxpgg._arrays import Flags
from jaxpgg._model.attractor_codes import Kind, code_for
from jaxpgg._model.labels import NON_HYPERBOLIC, SINK
from jaxpgg._model.state_space import present_in, support_of
from jaxpgg._model.strategies import Q, R, U, V
from jaxpgg._solvers.flow.local import edge_at_rest, equilibrium_at, linearised
from jaxpgg._solvers.planar.perimeter import EDGES
from jaxpgg._solvers.planar.points import Points
from jaxpgg._solvers.planar.skeleton import Skeleton
from jaxpgg._solvers.structure import Equilibrium, Line, Structure

_EDGE_SUPPORTS = {"CD": R, "NC": V, "DN": U}


def _with_behaviour(point: Equilibrium, points: Points, parts: Flags) -> Equilibrium:
    """Whether a point that is not hyperbolic attracts, as its `parts` on the square tell."""
    if (points.acts[parts] == SINK).any() or points.attracting_side[parts].any():
        return replace(point, attracts=True)
    if (points.acts[parts] != NON_HYPERBOLIC).all():
        return replace(point, attracts=False)
    return point


def _equilibria(skeleton: Skeleton) -> list[Equilibrium]:
    points = skeleton.points
    at_apex = points.rest[:, 1] == 0
    rows = np.append(np.flatnonzero(~at_apex), np.flatnonzero(at_apex)[:1])
    states = skeleton.states_at(points.place[rows], points.rest[rows])
    order = np.lexsort((*-states.T[::-1], support_of(states > 0), np.count_nonzero(states, axis=1)))
    rows, states = rows[order], states[order]
    local = linearised(*skeleton.on_its_simplex, np.zeros(len(rows), int), states)
    # Off the apex the square's type is the same, and is decided with the rounding in view.
    types = np.where(at_apex[rows], local.type, points.type[rows])
    names = skeleton.games.strategies.numbered(support_of(states > 0).tolist())
    found = list(map(equilibrium_at, names, states, types, local.eigenvalues))
    for place in np.flatnonzero(types == NON_HYPERBOLIC).tolist():
        parts = at_apex if at_apex[rows[place]] else np.arange(len(at_apex)) == rows[place]
        found[place] = _with_behaviour(found[place], points, parts)
    return found


def _lines(skeleton: Skeleton) -> list[Line]:
    strategies = skeleton.games.strategies
    lines = []
    for edge, on_square in _EDGE_SUPPORTS.items():
        if skeleton.edges_at_rest[0, EDGES.index(edge)]:
            support = int(skeleton.layout.own_support(on_square))
            ends = np.eye(len(strategies))[present_in(support, len(strategies))]
            name = strategies.label(int(code_for(Kind.LINE, support)))
            lines.append(edge_at_rest(*skeleton.on_its_simplex, name, ends))
    curves = skeleton.curves.get(0, [])
    names = strategies.numbered([int(code_for(Kind.LINE, Q))] * len(curves))
    for name, curve in zip(names, curves, strict=True):
        states = tuple(map(tuple, skeleton.states_at(curve).tolist()))
        lines.append(Line(name, (states[0], states[-1]), None, states))
    return lines


def simplex_structure(skeleton: Skeleton) -> Structure:
    return Structure(tuple(_equilibria(skeleton)), tuple(_lines(skeleton)), {})
