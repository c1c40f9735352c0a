"""A skeleton's rest points, as users and figures see them."""

import numpy as np

from jaxpgg._model.labels import CENTRE, NON_HYPERBOLIC, SINK, SLOT_PLACES, TYPES, numbered
from jaxpgg._solvers.planar.perimeter import EDGES
from jaxpgg._solvers.planar.points import PLACE_NAMES, Points
from jaxpgg._solvers.planar.skeleton import Skeleton
from jaxpgg._solvers.structure import Equilibrium, Line, RestPoints, Structure

_EDGE_ENDS = (
    ((0.0, 0.0), (1.0, 0.0)),
    ((1.0, 0.0), (1.0, 1.0)),
    ((0.0, 1.0), (1.0, 1.0)),
    ((0.0, 0.0), (0.0, 1.0)),
)


def rest_points_in(skeleton: Skeleton) -> RestPoints:
    """(game, slot). The type is the one that a point behaves as."""
    points, rows = skeleton.points, np.flatnonzero(skeleton.slots >= 0)
    columns = (
        points.game >= 0,
        *points.place.T,
        points.eigenvalues.real,
        points.eigenvalues.imag,
        points.acts,
    )
    tables = [np.zeros((len(skeleton), len(SLOT_PLACES), *c.shape[1:]), c.dtype) for c in columns]
    for table, column in zip(tables, columns, strict=True):
        table[points.game[rows], skeleton.slots[rows]] = column[rows]
    return RestPoints(*tables)  # type: ignore[arg-type]


def point_names(skeleton: Skeleton) -> dict[int, str]:
    """The paper's names for the rows of the first game's points, in the order of listing."""
    rows = skeleton.order[skeleton.points.game[skeleton.order] == 0]
    names = numbered([PLACE_NAMES[name] for name in skeleton.points.name[rows]])
    return dict(zip(rows.tolist(), names, strict=True))


def _attracts(points: Points, row: int) -> bool | None:
    if points.acts[row] == SINK or points.attracting_side[row].any():
        return True
    unknown = (
        points.acts[row] in (NON_HYPERBOLIC, CENTRE) and points.eigenvalues[row].real.max() <= 0
    )
    return None if unknown and len(points.eigenvalues[row]) > 1 else False


def square_structure(skeleton: Skeleton) -> Structure:
    """The rest points of its first game, on the square."""
    points, equilibria = skeleton.points, []
    for row, name in point_names(skeleton).items():
        (f, z), (not_f, not_z) = points.place[row].tolist(), points.rest[row].tolist()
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
