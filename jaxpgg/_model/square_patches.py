"""Mean payoffs on the square for a large group, at a cost that does not grow with it.

The table of `square_table.py` has about n² entries, all of which each step of an orbit reads. Here
the square is cut into patches, as in `_numerics/enclosure.py`. On each patch, the two payoffs'
numerators are replaced by their Chebyshev interpolants. A step then reads one patch.

That serves only for the paths of orbits, since the denominator is not kept exactly. It is common to
both rates, so it changes nothing but the speed along a path. The interpolants' error is bounded,
and `branches.py` allows for it.
"""

import math
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial.chebyshev import chebvander

from jaxpgg._arrays import AnyArray, Floats
from jaxpgg._model.mean_payoffs import Params, SquareField
from jaxpgg._model.square import Point
from jaxpgg._numerics.enclosure import Mesh, error_bounds, interpolation, mesh_for
from jaxpgg._numerics.fusion import stored

# The degree of the interpolants along each coordinate.
_DEGREE = 15
# The patches along each coordinate, for each √n.
_PATCHES = 0.95


def _clenshaw(coefficients: list[Array], t: Array) -> Array:
    """Σ_k coefficients[k] T_k(t)."""
    later, last = coefficients[-1], jnp.zeros(())
    for coefficient in coefficients[-2:0:-1]:
        later, last = coefficient + 2 * t * later - last, later
    return stored(coefficients[0] + t * later - last)


def _located(breaks: Floats, t: Array) -> tuple[Array, Array]:
    """The patch that holds t, and the place in it from -1 to 1."""
    patch = jnp.zeros(t.shape, jnp.uint32)
    middle, half = (breaks[1:] + breaks[:-1]) / 2, np.diff(breaks) / 2
    within = (t - middle[0]) * (1 / half[0])
    for number in range(1, len(middle)):
        beyond = t > breaks[number]
        patch += beyond
        within = jnp.where(beyond, (t - middle[number]) * (1 / half[number]), within)
    return patch, stored(within)


@dataclass(frozen=True)
class SquarePatches(SquareField):
    """For tables of this size.

    Its params are "patches", as (game, patch, coefficient in z, player and coefficient in f), and
    the "remainder", which bounds the error of either payoff.
    """

    size: int

    def _meshes(self) -> tuple[Mesh, Mesh]:
        patches = math.ceil(_PATCHES * math.sqrt(self.size))
        return mesh_for(self.size - 1, patches, _DEGREE), mesh_for(self.size - 2, patches, _DEGREE)

    def params_of(self, table: AnyArray) -> Params:
        """From (game, 4, i, j): the numerators in the Bernstein basis, and their roundings."""
        along, up = self._meshes()
        to_chebyshev = np.linalg.inv(chebvander(2 * interpolation(_DEGREE)[0] - 1, _DEGREE))
        in_f, in_z = (np.tensordot(to_chebyshev, mesh.at_nodes, 1) for mesh in (along, up))
        patches = jnp.einsum("kai,gpij,lbj->gablpk", in_f, table[:, :2], in_z)
        values, rounding = table[:, :2], table[:, 2:]
        pace = self._pace(up.breaks[:-1], 1 - up.breaks[:-1])
        return {
            "patches": patches.reshape(len(table), -1, _DEGREE + 1, 2 * _DEGREE + 2),
            "remainder": (error_bounds(values, rounding, along, up) * pace).max(axis=(1, 2, 3)),
        }

    def _pace(self, z: AnyArray, not_z: AnyArray) -> AnyArray:
        """About the inverse of the denominator, which rises from 1 to n - 1."""
        return not_z + z / self.size

    def by_columns(self, params: Params) -> Params:
        return {"game": jnp.arange(len(params["patches"]), dtype=jnp.uint32)}

    def shared(self, params: Params) -> Params:
        return {"patches": params["patches"]}

    def if_played(self, params: Params, at: Point) -> tuple[Array, Array]:
        along, up = self._meshes()
        column, s = _located(along.breaks, at.f)
        row, t = _located(up.breaks, at.z)
        patches = params["patches"]
        place = params["game"] * patches.shape[1] + column * (len(up.breaks) - 1) + row
        patch = patches.reshape(-1, *patches.shape[2:]).at[place].get(mode="promise_in_bounds")
        patch = stored(patch)
        in_f = _clenshaw([patch[:, k] for k in range(_DEGREE + 1)], t[:, None])
        to_c, to_d = (
            _clenshaw([in_f[:, first + k] for k in range(_DEGREE + 1)], s)
            for first in (0, _DEGREE + 1)
        )
        pace = self._pace(at.z, at.not_z)
        return to_c * pace, to_d * pace
