"""Short polynomials that enclose a long one, on the patches of a mesh.

Subdivision costs the cube of the degree. But a Bernstein polynomial of degree d is smooth on the
scale 1/√d in the angle θ, where t = sin² θ. So on about √d patches of equal angle, its interpolants
of a low degree are close to it, and can stand in for it when roots are excluded.

How close follows from the coefficients c. Interpolation is exact for a straight line. So summing by
parts twice turns its error into

    error(t) = Σ_k (c_(k-1) - 2 c_k + c_(k+1)) e_k(t),

where e_k is the error for the coefficients max(i - k, 0). The largest |e_k| on each patch is found
once. A bound on a surface is the sum of those along its two coordinates.
"""

from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.polynomial.chebyshev import chebvander

from jaxpgg._arrays import AnyArray, Floats
from jaxpgg._numerics.bernstein import basis

# The largest errors are sought at so many points of a patch, and are then raised by this factor.
_SAMPLES = 129
_MARGIN = 1.1


class Mesh(NamedTuple):
    """For polynomials of one degree along one coordinate.

    `at_nodes` has the basis functions, as (node, patch, long coefficient). On each patch, `errors`
    bounds each e_k and `heights` each basis function, exact or interpolated. Both bound their
    slopes too, in the way in which `common_roots.py` allows for those of a rounding.
    """

    breaks: Floats
    at_nodes: Floats
    errors: Floats
    heights: Floats


@cache
def interpolation(degree: int) -> tuple[Floats, Floats]:
    """Chebyshev's nodes on a patch, and the matrix from values there to Bernstein coefficients."""
    nodes = (1 - np.cos(np.linspace(0, np.pi, degree + 1))) / 2
    return nodes, np.asarray(np.linalg.inv(basis(degree, nodes, 1 - nodes)), float)


@cache
def mesh_for(degree: int, patches: int, short: int) -> Mesh:
    # The angles are a little uneven, since roots like round numbers.
    breaks = np.sin(np.pi / 2 * np.linspace(0, 1, patches + 1) ** 1.0127) ** 2

    def long_basis(within: Floats) -> Floats:
        t = breaks[:-1] + np.diff(breaks) * within[:, None]
        return basis(degree, t, 1 - t)

    def largest(samples: Floats) -> Floats:
        slopes = np.abs(np.diff(samples, axis=0)).max(axis=0) * (_SAMPLES - 1)
        return _MARGIN * np.maximum(np.abs(samples).max(axis=0), slopes / short)

    nodes = interpolation(short)[0]
    within = np.linspace(0, 1, _SAMPLES)
    # Lagrange's polynomials, by way of Chebyshev's, which keep the digits.
    from_nodes = chebvander(2 * within - 1, short) @ np.linalg.inv(chebvander(2 * nodes - 1, short))
    exact = long_basis(within)
    errors = np.tensordot(from_nodes, long_basis(nodes), 1) - exact
    ramps = np.maximum(np.arange(degree + 1)[:, None] - np.arange(1, degree), 0)
    return Mesh(
        breaks, long_basis(nodes), largest(errors @ ramps), largest(exact) + largest(errors)
    )


def error_bounds(values: AnyArray, rounding: AnyArray, along: Mesh, up: Mesh) -> AnyArray:
    """From (game, polynomial, i, j): on each patch, the rounding and the interpolation's error."""

    def bound(first: Floats, sizes: AnyArray, second: Floats) -> AnyArray:
        return first @ (jnp.abs(sizes) @ second.T)

    error = bound(along.errors, jnp.diff(values, 2, axis=2), up.heights)
    error += bound(along.heights, jnp.diff(values, 2, axis=3), up.errors)
    return error + bound(along.heights, rounding, up.heights)


def enclosed(values: AnyArray, rounding: AnyArray, along: Mesh, up: Mesh) -> tuple[AnyArray, ...]:
    """From (game, polynomial, i, j) to (polynomial, i, j, patch in i, patch in j, game).

    The second result has the `error_bounds`, as polynomials with one coefficient.
    """
    to_coefficients = interpolation(len(along.at_nodes) - 1)[1]
    in_i, in_j = (np.tensordot(to_coefficients, mesh.at_nodes, 1) for mesh in (along, up))
    patches = jnp.einsum("kai,gpij,lbj->pklabg", in_i, values, in_j)
    return patches, jnp.moveaxis(error_bounds(values, rounding, along, up), 0, -1)[:, None, None]
