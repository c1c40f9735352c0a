"""The direction of a Hopf bifurcation, from its first Lyapunov coefficient.

At the rest point the Jacobian A has the eigenvalues ±iω. Let A q = iω q, and let the row p have
p A = iω p and p q = 1. With B and C the second and third derivatives of the field, and q* the
conjugate of q, the coefficient has the sign of the real part of

    p [C(q, q, q*) - 2 B(q, A⁻¹ B(q, q*)) + B(q*, (2iω - A)⁻¹ B(q, q))].

If that is negative, the bifurcation is *supercritical*: the small cycle lies on the side on which
the point spirals outwards, and draws those spirals in. If it is positive, it is *subcritical*, and
the cycle repels. The sign depends neither on the coordinates nor on the unit of time. The formula
is from Kuznetsov, "Elements of Applied Bifurcation Theory".

B and C are central differences of the exact Jacobian, and are taken with two steps. A coefficient
that is not clearly larger than the difference between the two is *degenerate*.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxpgg._arrays import Floats
from jaxpgg._solvers.continuation.flow_on_face import FlowOnFace

DEGENERATE = "degenerate"
Complexes = NDArray[np.complex128]
# Just beside a Hopf point, the real part of the pair is less than this part of ω.
_NEARLY_IMAGINARY = 1e-4
# In logs, the shorter step of the differences.
_STEP = 2e-3
# A coefficient must be this many times its error, and this part of ω.
_MARGIN = 4
_LEAST = 1e-8


class HopfPoint(NamedTuple):
    """Its `frequency` is ω, and its `eigenvector` is q."""

    flow: FlowOnFace
    value: float
    place: Floats
    frequency: float
    eigenvector: Complexes
    direction: str


def _coefficient(
    flow: FlowOnFace,
    value: float,
    place: Floats,
    omega: float,
    p: Complexes,
    q: Complexes,
    step: float,
) -> float:
    """The real part of the sum above."""
    moves = step * np.array([q.real, q.imag, q.real + q.imag, q.real - q.imag])
    jacobians = flow.at(value, place + np.vstack([0 * place, moves, -moves])).jacobian
    a, ahead, behind = np.split(jacobians, [1, 5])
    first = (ahead - behind) / (2 * step)
    second = (ahead - 2 * a + behind) / step**2
    # The matrices B(q, .) and C(q, q, .), from the derivatives along real directions.
    b = first[0] + 1j * first[1]
    c = second[0] - second[1] + 0.5j * (second[2] - second[3])
    shift = np.linalg.solve(a[0], b @ q.conj())
    overtone = np.linalg.solve(2j * omega * np.eye(len(place)) - a[0], b @ q)
    return float((p @ (c @ q.conj() - 2 * b @ shift + b.conj() @ overtone)).real)


def hopf_point_at(flow: FlowOnFace, value: float, state: Floats) -> HopfPoint | None:
    """For a rest point. None unless it has a pair of eigenvalues that is all but imaginary."""
    if flow.dimension < 2:
        return None
    place = flow.place_of(state)
    rates, vectors = np.linalg.eig(flow.at(value, place[None]).jacobian[0])
    (pairs,) = np.nonzero(np.abs(rates.real) < _NEARLY_IMAGINARY * rates.imag)
    if not len(pairs):
        return None
    omega = float(rates[pairs[0]].imag)
    q = vectors[:, pairs[0]]
    # The formula needs the other eigenvalues to stay away from the imaginary axis.
    if np.count_nonzero(np.abs(rates.real) < _NEARLY_IMAGINARY * omega) > 2:
        return HopfPoint(flow, value, place, omega, q, DEGENERATE)
    p = np.linalg.inv(vectors)[pairs[0]]
    fine, coarse = (_coefficient(flow, value, place, omega, p, q, h) for h in (_STEP, 2 * _STEP))
    # Beside the true Hopf point, the coefficient errs by about the real part that is left.
    error = abs(fine - coarse) + abs(rates[pairs[0]].real) + _LEAST * omega
    direction = "supercritical" if fine < 0 else "subcritical"
    is_clear = abs(fine) > _MARGIN * error
    return HopfPoint(flow, value, place, omega, q, direction if is_clear else DEGENERATE)
