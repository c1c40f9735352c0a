"""Every rest point of a batch of games, with its eigenvalues and its type.

The field on the square is (f (1 - f) G, z (1 - z) Z). So at a rest point its Jacobian is

    diag(f (1 - f), z (1 - z)) ∂(G, Z)/∂(f, z)  +  diag((1 - 2f) G, (1 - 2z) Z).

Inside the square only the first term is left, and at a corner only the second. Whatever is within
rounding of 0 is set to 0, so that a game on a threshold is seen to be on it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxpgg._arrays import AnyArray, Flags, Floats, Integers
from jaxpgg._model.labels import CENTRE, NON_HYPERBOLIC, PLACES, SADDLE, SINK, SOURCE
from jaxpgg._numerics.bernstein import SPLIT
from jaxpgg._numerics.rows import (
    fellows,
    first_of,
    joined,
    library_of,
    looked_up,
    ranks_among,
    sums_by,
    taken,
)
from jaxpgg._solvers.planar.interior import Interior
from jaxpgg._solvers.planar.perimeter import ALONG, EDGES, FORWARDS, Perimeter
from jaxpgg._solvers.planar.polynomials import Local, Polynomials
from jaxpgg._solvers.structure import CENTRE_DAMPING

PLACE_NAMES = tuple(PLACES)
_AT_CORNER, _ON_EDGE = (
    np.array([PLACE_NAMES.index(name) for name in names])
    for names in (("D", "C", "N1", "N0"), "RVSU")
)
INSIDE = -1
# In a kernel, a spare row has this as its edge, and ABSENT as its name and its type.
NOWHERE = -2
ABSENT = -1
# Some rows are no rest points, but stand in for something else. Their type is ABSENT too. The row
# of `entered_skeleton.py` has this edge, and one of `stand_ins.py` may have this behaviour.
RIM = -3
PASSING = -2
# The z of the rim's row. It is no round number, since boundaries like those.
BASE = SPLIT
# From games, and rows of (f, z) with their complements, to the field there.
LocalField = Callable[[Integers, Floats, Floats], Local]


class Points(NamedTuple):
    """A row for each rest point, by game: the perimeter's in order, and then the inner ones."""

    game: Integers
    # Where it lies: a place in PLACE_NAMES, and an edge as on the perimeter, or INSIDE.
    name: Integers
    edge: Integers
    corner: Flags
    on_switch: Flags
    # (f, z), their complements, and how far rounding may have moved each.
    place: Floats
    complement: Floats
    uncertainty: Floats
    # The distance to the nearest other rest point or, from inside, to an edge.
    gap: Floats
    # On the perimeter: the rows of the neighbours.
    previous: Integers
    following: Integers
    # The flow on the pieces before and after it: 1 anticlockwise, -1 clockwise, and 0 at rest.
    before: Integers
    after: Integers
    # G and Z, their Jacobian, and that of the field on the square.
    rates: Floats
    jacobian: Floats
    matrix: Floats
    eigenvalues: NDArray[np.complex128]
    type: Integers
    # The type that it behaves as, by its leading terms. NON_HYPERBOLIC if that is none, or unknown.
    behaviour: Integers
    # Where only one side attracts, a short move into that side.
    attracting_side: Floats

    @property
    def inner(self) -> Flags:
        return self.edge == INSIDE

    @property
    def outer(self) -> Flags:
        """Whether it lies on the perimeter."""
        return self.edge >= 0

    @property
    def attracts(self) -> Flags:
        """Whether it is known to attract, at least from one side."""
        return (self.behaviour == SINK) | self.attracting_side.any(axis=1)

    @property
    def type_by_edges(self) -> Integers:
        """The type that the flow on the two pieces of the perimeter beside it implies."""
        return type_by_signs(-self.before.astype(float), self.after.astype(float))

    @property
    def logits(self) -> Floats:
        with np.errstate(divide="ignore"):
            return library_of(self.place).log(self.place / self.complement)


def order_of(points: Points) -> Integers:
    """On the host: the rows by game, with any rim first, then the perimeter, then the inside.

    The inner points of a game stay in the order that they have.
    """
    along = FORWARDS[points.edge] * points.place[np.arange(len(points.game)), ALONG[points.edge]]
    keys = np.where(points.inner, [[0], [0], [len(EDGES)]], [along, ~points.corner, points.edge])
    return np.lexsort((*keys, points.game))


def _eigenvalues(matrix: Floats) -> NDArray[np.complex128]:
    """By rising real part. The smaller comes from the determinant, and so keeps its sign."""
    xp = library_of(matrix)
    scale = xp.maximum(xp.abs(matrix).max(axis=(1, 2)), np.finfo(float).tiny)
    (a, b), (c, d) = matrix.transpose(1, 2, 0) / scale
    mean = (a + d) / 2
    square = ((a - d) / 2) ** 2 + b * c
    root = xp.sqrt(xp.abs(square))
    larger = mean + xp.copysign(root, mean)
    smaller = (a * d - b * c) / xp.where(larger == 0, 1, larger)
    # A triangular matrix has them on its diagonal.
    one, other = xp.where(b * c == 0, a, larger), xp.where(b * c == 0, d, smaller)
    real = xp.where(square < 0, mean, xp.stack([xp.minimum(one, other), xp.maximum(one, other)]))
    turning = xp.where(square < 0, root, 0) * scale
    return (real * scale + np.array([[-1j], [1j]]) * turning).T


def type_by_signs(first: Floats, second: Floats) -> Integers:
    """From the real parts of two eigenvalues."""
    cases = [(first == 0) | (second == 0), (first < 0) & (second < 0), (first > 0) & (second > 0)]
    return first_of(cases, [NON_HYPERBOLIC, SINK, SOURCE], SADDLE)


def _gaps(rows: Perimeter, games: int) -> Floats:
    """Each point's distance from the nearest other one or, if it is inner, from an edge."""
    xp = library_of(rows.place)
    others = fellows(rows.game, games)
    counts = (others != xp.arange(len(others))[:, None]) & (rows.edge[others] != NOWHERE)
    # This is the difference of two fractions, in a form that keeps its digits near 1.
    in_f, in_z = (
        xp.abs(t[others] * not_t[:, None] - not_t[others] * t[:, None])
        for t, not_t in zip(rows.place.T, rows.complement.T, strict=True)
    )
    nearest = xp.where(counts, xp.maximum(in_f, in_z), 1).min(axis=1)
    to_an_edge = xp.minimum(rows.place, rows.complement).min(axis=1)
    return xp.where(rows.edge == INSIDE, xp.minimum(nearest, to_an_edge), nearest)


def _linearised(
    local: Local, place: Floats, complement: Floats, multiple: Flags
) -> tuple[Floats, Floats, Floats]:
    """G and Z, the Jacobian of the field, and how far rounding may have moved each coordinate.

    That uncertainty is the rounding of the rates, divided by their slopes. It is carried on into
    the rate of the other coordinate, before that is compared with 0.
    """
    xp = library_of(place)
    free = place * complement > 0
    jacobian = local.jacobian
    with np.errstate(all="ignore"):
        (a, b), (c, d) = jacobian.transpose(1, 2, 0)
        along = local.rounding / xp.abs(xp.stack([a, d], axis=1))
        g, z = local.rounding.T
        size = xp.abs(jacobian).max(axis=(1, 2))
        in_f = xp.abs(d / size) * g + xp.abs(b / size) * z
        in_z = xp.abs(c / size) * g + xp.abs(a / size) * z
        inner = xp.stack([in_f, in_z], axis=1) / xp.abs(a / size * d - b / size * c)[:, None]
    uncertainty = xp.where(free, xp.fmin(xp.where(free & free[:, ::-1], inner, along), 1e-6), 0)
    rounding = local.rounding + (xp.abs(jacobian) * uncertainty[:, None]).sum(axis=2)
    rates = xp.where(free | (xp.abs(local.rates) <= rounding), 0, local.rates)
    diagonal = np.eye(2) * ((complement - place) * rates)[:, None]
    matrix = (place * complement)[:, :, None] * jacobian + diagonal
    flat = multiple[:, None] & free & ~free[:, ::-1]
    return rates, xp.where(np.eye(2, dtype=bool) & flat[:, None], 0, matrix), uncertainty


def typed(rows: Perimeter, local: Local, games: int, two_strategies: bool) -> Points:
    """From the places of all the points, and the field there. `behaviour` is still `type`."""
    game, edge, corner, place, complement, after, multiple = rows
    xp = library_of(place)
    inner, outer = edge == INSIDE, edge >= 0
    rank = ranks_among(game, outer, games)
    ring = xp.maximum(sums_by(game, outer, games), 1)[game]
    each = xp.arange(len(game))
    previous, following = (xp.where(outer, each - rank + (rank + k) % ring, each) for k in (-1, 1))
    before = after[previous]
    if two_strategies:  # a corner has one side
        before, after = xp.where(rank == 0, -after, before), xp.where(edge == 1, -before, after)
    multiple = multiple | outer & ~corner & (before == after)
    rates, matrix, uncertainty = _linearised(local, place, complement, multiple)
    values = matrix[:, :1, 0].astype(complex) if two_strategies else _eigenvalues(matrix)
    # At a multiple root inside, the eigenvalue nearer to 0 is 0.
    sizes = xp.abs(values.real) + xp.abs(values.imag)
    values = xp.where((inner & multiple)[:, None] & (sizes <= sizes[:, ::-1]), 0, values)
    turning = xp.abs(values[:, 0].imag)
    is_centre = (turning > 0) & (xp.abs(values[:, 0].real) <= CENTRE_DAMPING * turning)
    by_signs = type_by_signs(values[:, 0].real, values[:, -1].real)
    kind = first_of([edge == NOWHERE, is_centre], [ABSENT, CENTRE], by_signs)
    names = [ABSENT, PLACE_NAMES.index("Q"), looked_up(_AT_CORNER, edge)]
    return Points(
        game=game,
        name=first_of([edge == NOWHERE, inner, corner], names, looked_up(_ON_EDGE, edge)),
        edge=edge,
        corner=corner,
        on_switch=xp.zeros_like(corner),
        place=place,
        complement=complement,
        uncertainty=uncertainty,
        gap=_gaps(rows, games),
        previous=previous,
        following=following,
        before=before,
        after=after,
        rates=rates,
        jacobian=local.jacobian,
        matrix=matrix,
        eigenvalues=values,
        type=kind,
        behaviour=kind.copy(),
        attracting_side=xp.zeros_like(place),
    )


def inner_rows(game: AnyArray, place: AnyArray, multiple: AnyArray) -> Perimeter:
    """Inner points, in the form of those on the perimeter."""
    return Perimeter(
        game=game,
        edge=0 * game + INSIDE,
        corner=game < 0,
        place=place,
        complement=1 - place,
        after=0 * game,
        multiple=multiple,
    )


def points_of(
    polynomials: Polynomials,
    local: LocalField,
    perimeter: Perimeter,
    interior: Interior,
    switches: bool,
    two_strategies: bool,
) -> Points:
    """On the host, with a row for each point that there is."""
    rows = joined([perimeter, inner_rows(interior.game, interior.place, interior.multiple)])
    rows = taken(rows, np.argsort(rows.game, kind="stable"))
    field = local(rows.game, rows.place, rows.complement)
    points = typed(rows, field, len(polynomials.table), two_strategies)
    switch = polynomials.f_breaks[rows.game, polynomials.f_breaks.shape[1] // 2]
    return points._replace(on_switch=(rows.place[:, 0] == switch) & switches)
