"""A skeleton's rest points as users see them: on the paper's square, or on the game's simplex.

On the simplex, all of the edge z = 1 is one vertex.
"""

from dataclasses import replace

import numpy as np

from jaxpgg._arrays import Flags
from jaxpgg._model.attractor_codes import Kind, code_for
from jaxpgg._model.labels import CENTRE, NON_HYPERBOLIC, SLOT_PLACES, TYPES, numbered
from jaxpgg._model.state_space import support_of
from jaxpgg._solvers.flow.local import edge_at_rest, equilibrium_at, linearised
from jaxpgg._solvers.planar.perimeter import EDGES
from jaxpgg._solvers.planar.points import PLACE_NAMES, Points
from jaxpgg._solvers.planar.polynomial_skeleton import PolynomialSkeleton
from jaxpgg._solvers.planar.skeleton import Skeleton
from jaxpgg._solvers.structure import Equilibrium, Line, RestPoints, Structure

_EDGE_ENDS = (
    ((0.0, 0.0), (1.0, 0.0)),
    ((1.0, 0.0), (1.0, 1.0)),
    ((0.0, 1.0), (1.0, 1.0)),
    ((0.0, 0.0), (0.0, 1.0)),
)


def rest_points_in(skeleton: PolynomialSkeleton) -> RestPoints:
    """(game, digit of a spelled regime). The type is the one that a point behaves as."""
    points = skeleton.points
    rows = np.flatnonzero(skeleton.digits_of >= 0)
    columns = (
        points.game >= 0,
        *points.place.T,
        points.eigenvalues.real,
        points.eigenvalues.imag,
        points.behaviour,
    )
    tables = [np.zeros((len(skeleton), len(SLOT_PLACES), *c.shape[1:]), c.dtype) for c in columns]
    for table, column in zip(tables, columns, strict=True):
        table[points.game[rows], skeleton.digits_of[rows]] = column[rows]
    return RestPoints(*tables)  # type: ignore[arg-type]


def point_names(skeleton: PolynomialSkeleton) -> dict[int, str]:
    """The paper's names for the rows of the first game's points, in the order of listing."""
    rows = skeleton.order[skeleton.points.game[skeleton.order] == 0]
    names = numbered([PLACE_NAMES[name] for name in skeleton.points.name[rows]])
    return dict(zip(rows.tolist(), names, strict=True))


def _attracts(points: Points, row: int) -> bool | None:
    """None if its leading terms do not tell."""
    if points.attracts[row]:
        return True
    unknown = (
        points.behaviour[row] in (NON_HYPERBOLIC, CENTRE)
        and points.eigenvalues[row].real.max() <= 0
    )
    return None if unknown and len(points.eigenvalues[row]) > 1 else False


def square_structure(skeleton: PolynomialSkeleton) -> Structure:
    """The rest points of its first game, on the square."""
    points = skeleton.points
    equilibria = []
    for row, name in point_names(skeleton).items():
        (f, z), (not_f, not_z) = points.place[row].tolist(), points.complement[row].tolist()
        rates = tuple(complex(rate.real + 0.0, rate.imag + 0.0) for rate in points.eigenvalues[row])
        kind = TYPES[points.type[row]]
        equilibria.append(
            Equilibrium(name, f * not_z, not_f * not_z, z, f, kind, rates, _attracts(points, row))
        )
    lines = [
        Line(EDGES[edge], _EDGE_ENDS[edge], None)
        for edge in (0, 2, 3, 1)
        if skeleton.edges_at_rest[0, edge]
    ]
    curves = [tuple((f, z) for f, z in curve.tolist()) for curve in skeleton.curves.get(0, [])]
    names = numbered(["RS" if (c[0][1], c[-1][1]) == (0, 1) else "inner line" for c in curves])
    lines += [Line(name, (c[0], c[-1]), None, c) for name, c in zip(names, curves, strict=True)]
    return Structure(tuple(equilibria), tuple(lines), {})


def _with_behaviour(point: Equilibrium, points: Points, parts: Flags) -> Equilibrium:
    """Whether a point that is not hyperbolic attracts, as its `parts` on the square tell."""
    if points.attracts[parts].any():
        return replace(point, attracts=True)
    if (points.behaviour[parts] != NON_HYPERBOLIC).all():
        return replace(point, attracts=False)
    return point


def _equilibria(skeleton: Skeleton) -> list[Equilibrium]:
    points = skeleton.points
    at_apex = skeleton.at_apex
    rows = np.append(np.flatnonzero(~at_apex), np.flatnonzero(at_apex)[:1])
    states = skeleton.states_at(points.place[rows], points.complement[rows])
    order = np.lexsort((*-states.T[::-1], support_of(states > 0), np.count_nonzero(states, axis=1)))
    rows, states = rows[order], states[order]
    # A multiple root has an eigenvalue of 0 along its own edge, or any such one if it is inner.
    flat = np.diagonal(points.matrix[rows], axis1=1, axis2=2) == 0
    multiple = (flat & (points.place[rows] * points.complement[rows] > 0)).any(axis=1)
    multiple = np.where(points.inner[rows], (points.eigenvalues[rows] == 0).any(axis=1), multiple)
    multiple &= ~points.on_switch[rows]
    local = linearised(*skeleton.on_its_simplex, np.zeros(len(rows), int), states, multiple)
    # Off the apex the square's type is the same, and is decided with the rounding in view.
    types = np.where(at_apex[rows], local.type, points.type[rows])
    names = skeleton.games.strategies.numbered(support_of(states > 0).tolist())
    # Where both sides only touch a switch, no Jacobian gives the eigenvalues.
    touches = ~at_apex[rows] & np.isinf(points.eigenvalues[rows]).all(axis=1)
    eigenvalues = np.where(touches[:, None], points.eigenvalues[rows], local.eigenvalues)
    found = list(map(equilibrium_at, names, states, types, eigenvalues))
    for place in np.flatnonzero(types == NON_HYPERBOLIC).tolist():
        parts = at_apex if at_apex[rows[place]] else np.arange(len(at_apex)) == rows[place]
        found[place] = _with_behaviour(found[place], points, parts)
    return found


def _lines(skeleton: Skeleton) -> list[Line]:
    strategies = skeleton.games.strategies
    lines = []
    inside, *edges = skeleton.layout.supports.tolist()
    for edge, support in enumerate(edges):
        if skeleton.edges_at_rest[0, edge] and not (
            EDGES[edge] == "N" and skeleton.layout.has_apex
        ):
            ends = skeleton.games.reported(skeleton.games.space.vertices(support))
            name = strategies.label(int(code_for(Kind.LINE, support)))
            lines.append(edge_at_rest(*skeleton.on_its_simplex, name, ends))
    curves = skeleton.inner_lines.get(0, [])
    names = strategies.numbered([int(code_for(Kind.LINE, inside))] * len(curves))
    for name, curve in zip(names, curves, strict=True):
        states = tuple(map(tuple, skeleton.states_at(curve).tolist()))
        lines.append(Line(name, (states[0], states[-1]), None, states))
    return lines


def simplex_structure(skeleton: Skeleton) -> Structure:
    return Structure(tuple(_equilibria(skeleton)), tuple(_lines(skeleton)), {})
