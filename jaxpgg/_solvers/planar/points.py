"""Every rest point of a batch of games, with its eigenvalues and its type.

The field on the square is (f (1 - f) G, z (1 - z) Z). So at a rest point its Jacobian is

    diag(f (1 - f), z (1 - z)) ∂(G, Z)/∂(f, z)  +  diag((1 - 2f) G, (1 - 2z) Z).

Inside the square only the first term is left, and at a corner only the second. Whatever is within
rounding of 0 is set to 0, so that a game on a threshold is seen to be on it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.labels import CENTRE, NON_HYPERBOLIC, PLACES, SADDLE, SINK, SOURCE
from jaxpgg._numerics.rows import joined, ranks, taken
from jaxpgg._solvers.planar.interior import Interior
from jaxpgg._solvers.planar.perimeter import Perimeter
from jaxpgg._solvers.planar.polynomials import Local, Polynomials
from jaxpgg._solvers.structure import CENTRE_DAMPING

PLACE_NAMES = tuple(PLACES)
_AT_CORNER, _ON_EDGE = (
    np.array([PLACE_NAMES.index(name) for name in names])
    for names in (("D", "C", "N1", "N0"), "RVSU")
)
INSIDE = -1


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
    def logits(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.place) - np.log(self.complement)


def _eigenvalues(matrix: Floats) -> NDArray[np.complex128]:
    """By rising real part. The smaller comes from the determinant, and so keeps its sign."""
    scale = np.maximum(np.abs(matrix).max(axis=(1, 2)), np.finfo(float).tiny)
    (a, b), (c, d) = matrix.transpose(1, 2, 0) / scale
    mean = (a + d) / 2
    square = ((a - d) / 2) ** 2 + b * c
    larger = mean + np.copysign(np.sqrt(np.abs(square)), mean)
    smaller = (a * d - b * c) / np.where(larger == 0, 1, larger)
    real = np.where(
        b * c == 0,
        [np.minimum(a, d), np.maximum(a, d)],
        [np.minimum(larger, smaller), np.maximum(larger, smaller)],
    )
    spiral = mean + np.array([[-1j], [1j]]) * np.sqrt(np.abs(square))
    return (np.where(square < 0, spiral, real) * scale).T


def type_by_signs(first: Floats, second: Floats) -> Integers:
    """From the real parts of two eigenvalues."""
    cases = [(first == 0) | (second == 0), (first < 0) & (second < 0), (first > 0) & (second > 0)]
    return np.select(cases, [NON_HYPERBOLIC, SINK, SOURCE], SADDLE)


def _gaps(game: Integers, place: Floats, complement: Floats, inner: Flags) -> Floats:
    """Each point's distance from the nearest other one or, if it is inner, from an edge."""
    gap = np.where(inner, np.minimum(place, complement).min(axis=1), 1)
    for shift in range(1, np.bincount(game).max()):
        apart = np.abs(place[shift:] * complement[:-shift] - complement[shift:] * place[:-shift])
        apart = np.where(game[shift:] == game[:-shift], np.maximum(*apart.T), 1)
        gap[:-shift] = np.minimum(gap[:-shift], apart)
        gap[shift:] = np.minimum(gap[shift:], apart)
    return gap


def _linearised(
    local: Local, place: Floats, complement: Floats, multiple: Flags
) -> tuple[Floats, Floats, Floats]:
    """G and Z, the Jacobian of the field, and how far rounding may have moved each coordinate.

    That uncertainty is the rounding of the rates, divided by their slopes. It is carried on into
    the rate of the other coordinate, before that is compared with 0.
    """
    free = place * complement > 0
    jacobian = local.jacobian
    with np.errstate(all="ignore"):
        (a, b), (c, d) = jacobian.transpose(1, 2, 0)
        along = local.rounding / np.abs(np.stack([a, d], axis=1))
        g, z = local.rounding.T
        size = np.abs(jacobian).max(axis=(1, 2))
        inner = np.stack(
            [
                np.abs(d / size) * g + np.abs(b / size) * z,
                np.abs(c / size) * g + np.abs(a / size) * z,
            ],
            axis=1,
        )
        inner /= np.abs(a / size * d - b / size * c)[:, None]
    uncertainty = np.where(free, np.fmin(np.where(free & free[:, ::-1], inner, along), 1e-6), 0)
    rounding = local.rounding + (np.abs(jacobian) * uncertainty[:, None]).sum(axis=2)
    rates = np.where(free | (np.abs(local.rates) <= rounding), 0, local.rates)
    diagonal = np.eye(2) * ((complement - place) * rates)[:, None]
    matrix = (place * complement)[:, :, None] * jacobian + diagonal
    flat = multiple[:, None] & free & ~free[:, ::-1]
    return rates, np.where(np.eye(2, dtype=bool) & flat[:, None], 0, matrix), uncertainty


def points_of(
    polynomials: Polynomials,
    perimeter: Perimeter,
    interior: Interior,
    switches: bool,
    two_strategies: bool,
) -> Points:
    """Their `behaviour` is still their `type`."""
    none = np.zeros(len(interior.game), int)
    inside = Perimeter(
        game=interior.game,
        edge=none + INSIDE,
        corner=none > 0,
        place=interior.place,
        complement=1 - interior.place,
        after=none,
        multiple=interior.multiple,
    )
    order = np.argsort(np.append(perimeter.game, interior.game), kind="stable")
    game, edge, corner, place, complement, after, multiple = taken(
        joined([perimeter, inside]), order
    )
    inner = edge == INSIDE
    rank = ranks(game)
    ring = np.bincount(perimeter.game)[game]
    previous, following = (np.arange(len(game)) - rank + (rank + k) % ring for k in (-1, 1))
    before = np.where(inner, 0, after[previous])
    if two_strategies:  # a corner has one side
        before, after = np.where(rank == 0, -after, before), np.where(edge == 1, -before, after)
    multiple |= ~inner & ~corner & (before == after)
    local = polynomials.at(game, place, complement)
    rates, matrix, uncertainty = _linearised(local, place, complement, multiple)
    values = matrix[:, :1, 0].astype(complex) if two_strategies else _eigenvalues(matrix)
    # At a multiple root inside, the eigenvalue nearer to 0 is 0.
    smaller = np.abs(values) == np.abs(values).min(axis=1, keepdims=True)
    values[(inner & multiple)[:, None] & smaller] = 0
    kind = type_by_signs(values[:, 0].real, values[:, -1].real)
    turning = np.abs(values[:, 0].imag)
    kind[(turning > 0) & (np.abs(values[:, 0].real) <= CENTRE_DAMPING * turning)] = CENTRE
    switch = polynomials.f_breaks[game, polynomials.f_breaks.shape[1] // 2]
    return Points(
        game=game,
        name=np.select([inner, corner], [PLACE_NAMES.index("Q"), _AT_CORNER[edge]], _ON_EDGE[edge]),
        edge=edge,
        corner=corner,
        on_switch=(place[:, 0] == switch) & switches,
        place=place,
        complement=complement,
        uncertainty=uncertainty,
        gap=_gaps(game, place, complement, inner),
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
        attracting_side=np.zeros_like(place),
    )
