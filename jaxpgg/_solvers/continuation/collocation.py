"""One cycle, as the solution of a boundary value problem.

With the time s counted in periods, a cycle of the period T solves

    du/ds = T F(u, λ),    u(1) = u(0).

A mesh divides [0, 1] into intervals. On each, u is a polynomial of degree 4 that meets the equation
at the four points of Gauss. This is *orthogonal collocation*. It follows no orbit for long, so it
finds a repelling cycle as easily as an attracting one.

Newton's method solves for the polynomials, for T and for λ together. That needs two more equations.
One keeps the cycle from sliding along itself. The other keeps it on a given plane. This is the
method of Doedel's program AUTO.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._solvers.continuation.flow_on_face import FlowOnFace, Rates
from jaxpgg._solvers.continuation.hopf import Complexes

DEGREE = 4
LEAST_INTERVALS = 40
# A polynomial is known by its values at these parts of its interval.
_NODES = np.linspace(0, 1, DEGREE + 1)
_GAUSS_POINTS = (legendre.leggauss(DEGREE)[0] + 1) / 2
_GAUSS_WEIGHTS = legendre.leggauss(DEGREE)[1] / 2
# Newton's method has converged once it moves the logs by less than this.
_ITERATIONS = 8
_CONVERGED = 1e-8
# The error of a polynomial is about this factor times h⁵ |u⁽⁵⁾|, on an interval of the length h.
_ERROR_FACTOR = 3e-5


def _basis(parts: Floats, derivative: int = 0) -> Floats:
    """(part, node): from a polynomial's values at the nodes to a derivative at the parts."""
    coefficients = np.linalg.inv(polynomial.polyvander(_NODES, DEGREE))
    return np.asarray(
        polynomial.polyval(parts, polynomial.polyder(coefficients, derivative)), float
    ).T


_VALUES = _basis(_GAUSS_POINTS)
_SLOPES = _basis(_GAUSS_POINTS, 1)
_SLOPES_AT_NODES = _basis(_NODES[:-1], 1)


def times_of(mesh: Floats) -> Floats:
    """The nodes of each interval but its last, which is the first of the next."""
    return (mesh[:-1, None] + np.diff(mesh)[:, None] * _NODES[:-1]).ravel()


class Cycle(NamedTuple):
    """Its `unknowns` are u at `times_of` its mesh, then log T, and then λ.

    A change of a cycle, such as the tangent of its family, is held in the same form.
    """

    mesh: Floats
    unknowns: Floats

    @property
    def value(self) -> float:
        return float(self.unknowns[-1])

    @property
    def log_period(self) -> float:
        return float(self.unknowns[-2])

    @property
    def places(self) -> Floats:
        """(time, coordinate)."""
        return self.unknowns[:-2].reshape(DEGREE * (len(self.mesh) - 1), -1)

    @property
    def pieces(self) -> Floats:
        """(interval, node, coordinate)."""
        own = self.places.reshape(len(self.mesh) - 1, DEGREE, -1)
        return np.concatenate([own, np.roll(own[:, :1], -1, axis=0)], axis=1)

    @property
    def weights(self) -> Floats:
        """The part of the period that each of the `places` stands for."""
        return np.repeat(np.diff(self.mesh) / DEGREE, DEGREE)

    @property
    def amplitude(self) -> float:
        """The root of the mean square of its distance from its centre."""
        offsets = self.places - self.weights @ self.places
        return float(np.sqrt(self.weights @ (offsets**2).sum(axis=1)))

    def at(self, times: Floats) -> Floats:
        interval = np.searchsorted(self.mesh[1:-1], times, side="right")
        parts = (times - self.mesh[interval]) / np.diff(self.mesh)[interval]
        return np.einsum("tn,tnc->tc", _basis(parts), self.pieces[interval])

    def on(self, mesh: Floats) -> "Cycle":
        return Cycle(mesh, np.append(self.at(times_of(mesh)), self.unknowns[-2:]))

    def moved(self, change: "Cycle", step: float) -> "Cycle":
        return Cycle(self.mesh, self.unknowns + step * change.unknowns)


def divided(mesh: Floats, intervals: int) -> Floats:
    """A mesh of so many intervals, which crowd where those of this one do."""
    return np.interp(np.linspace(0, 1, intervals + 1), np.linspace(0, 1, len(mesh)), mesh)


def fitted_mesh(cycle: Cycle, tolerance: float) -> Floats:
    """A mesh on each of whose intervals the error of u is the same, and within the tolerance."""
    lengths = np.diff(cycle.mesh)
    fourth = (_basis(_NODES[:1], DEGREE) @ cycle.pieces)[:, 0] / lengths[:, None] ** DEGREE
    jumps = np.abs(np.roll(fourth, -1, axis=0) - fourth).max(axis=1)
    fifth = 2 * jumps / (lengths + np.roll(lengths, -1))
    density = ((fifth + np.roll(fifth, 1)) / 2) ** (1 / (DEGREE + 1))
    # Where the cycle all but stands still, the multipliers still need some intervals.
    density += 0.2 * density @ lengths
    totals = np.append(0, np.cumsum(density * lengths))
    needed = totals[-1] * (_ERROR_FACTOR / tolerance) ** (1 / (DEGREE + 1))
    intervals = LEAST_INTERVALS * int(np.ceil(needed / LEAST_INTERVALS))
    return np.interp(np.linspace(0, totals[-1], intervals + 1), totals, cycle.mesh)


class Solved(NamedTuple):
    """A cycle, and the `tangent` of its family, which points to the front of the given plane.

    `exponents` are the logs of its Floquet multipliers, by falling real part. The multiplier 1
    along the cycle is left out. Those that are `across` belong to absent strategies.
    """

    cycle: Cycle
    tangent: Cycle
    exponents: Complexes
    across: Flags

    @property
    def unstable(self) -> int:
        return int(np.count_nonzero(self.exponents.real > 0))


@cache
def _pattern(intervals: int, dimension: int) -> tuple[Integers, Integers]:
    """The rows and columns of Newton's matrix: its blocks, two full columns and two full rows."""
    size = intervals * DEGREE * dimension
    interval, row, column = np.indices((intervals, DEGREE * dimension, (DEGREE + 1) * dimension))
    first = interval * DEGREE * dimension
    last_two = [size, size + 1]
    rows = [first + row, np.tile(np.arange(size), 2), np.repeat(last_two, size + 2)]
    columns = [(first + column) % size, np.repeat(last_two, size), np.tile(np.arange(size + 2), 2)]
    return np.concatenate(rows, axis=None), np.concatenate(columns, axis=None)


def _blocks(rates: Rates, durations: Floats) -> Floats:
    """For each interval, the derivatives of its equations by u at its nodes."""
    dimension = rates.field.shape[1]
    jacobian = rates.jacobian.reshape(len(durations), DEGREE, dimension, dimension)
    blocks = np.einsum("gn,ab->ganb", _SLOPES, np.eye(dimension))
    blocks = blocks - np.einsum("i,igab,gn->iganb", durations, jacobian, _VALUES)
    return blocks.reshape(len(durations), DEGREE * dimension, -1)


def _exponents(flow: FlowOnFace, cycle: Cycle, blocks: Floats) -> Complexes:
    """Those within the face. Each block carries a small displacement across its interval.

    Only the part across the cycle is kept, which removes the multiplier 1.
    """
    size = flow.dimension
    carried = -np.linalg.solve(blocks[:, :, size:], blocks[:, :, :size])[:, -size:]
    along = flow.at(cycle.value, cycle.pieces[:, 0]).field
    across = np.linalg.svd(along[:, None])[2][:, 1:]
    product = np.eye(size - 1)
    log_size = 0.0
    for factor in np.roll(across, -1, axis=0) @ carried @ across.swapaxes(1, 2):
        product = factor @ product
        log_size += np.log(largest := np.abs(product).max())
        product /= largest
    return log_size + np.log(np.linalg.eigvals(product).astype(complex) + 1e-300)


def solved(flow: FlowOnFace, guess: Cycle, normal: Floats) -> Solved | None:
    """The cycle on the plane through the guess that has this normal. None if none is found."""
    from scipy.sparse import csc_array  # slow to import
    from scipy.sparse.linalg import splu

    sliding = np.append(_SLOPES_AT_NODES @ guess.pieces, [0, 0])
    pattern = _pattern(len(guess.mesh) - 1, flow.dimension)
    last_equation = np.append(np.zeros(len(normal) - 1), 1)
    cycle = guess
    for _ in range(_ITERATIONS):
        durations = np.diff(cycle.mesh) * np.exp(cycle.log_period)
        each = np.repeat(durations, DEGREE)[:, None]
        places = np.concatenate(_VALUES @ cycle.pieces)
        rates = flow.at(cycle.value, places)
        by_value = flow.slope(cycle.value, places, rates.field)
        blocks = _blocks(rates, durations)
        parts = [blocks, -each * rates.field, -each * by_value, sliding, normal]
        entries = np.concatenate(parts, axis=None)
        if not np.isfinite(entries).all():
            return None
        try:
            matrix = splu(csc_array((entries, pattern)), "NATURAL", diag_pivot_thresh=0.01)
        except RuntimeError:  # The matrix is singular.
            return None
        residuals = np.concatenate(_SLOPES @ cycle.pieces) - each * rates.field
        move = Cycle(cycle.mesh, matrix.solve(np.append(residuals, [0, 0])))
        cycle = cycle.moved(move, -1)
        size = np.abs(move.unknowns[:-1]).max()
        if not (size < 2 + guess.amplitude and abs(move.log_period) < 1):
            return None
        if not flow.span.low < cycle.value < flow.span.high:
            return None
        if size < _CONVERGED and abs(move.value) < _CONVERGED * flow.span.unit:
            invasion = np.outer(durations, _GAUSS_WEIGHTS).ravel() @ rates.invasion
            exponents = np.append(_exponents(flow, cycle, blocks), invasion)
            order = np.argsort(-exponents.real)
            tangent = Cycle(cycle.mesh, matrix.solve(last_equation))
            return Solved(cycle, tangent, exponents[order], order >= flow.dimension - 1)
    return None
