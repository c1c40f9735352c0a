"""A Dirichlet law of the starts, as it lies on the square.

Under Dirichlet(x, y, z), the coordinates f and z are independent, and each has a beta law. Green's
integrand (1 - z)² df then becomes `above(z)` times the differential of `below(f)`.
"""

from typing import NamedTuple

import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from scipy import special

from jaxpgg._arrays import AnyArray, Floats


class Density(NamedTuple):
    """The three weights. f has the law Beta(x, y), and 1 - z has the law Beta(x + y, z)."""

    x: AnyArray
    y: AnyArray
    z: AnyArray

    def below(self, f: Floats, not_f: Floats) -> Floats:
        """The part of the starts with a smaller f."""
        return np.where(
            f < 0.5, special.betainc(self.x, self.y, f), 1 - special.betainc(self.y, self.x, not_f)
        )

    def above(self, z: Floats, not_z: Floats) -> Floats:
        """The part of the starts with a larger z."""
        return Density(self.x + self.y, self.z, 0).below(not_z, z)

    def by_logit_f(self, f: AnyArray, not_f: AnyArray) -> AnyArray:
        """The rate of `below` along logit f. NumPy's or JAX's."""
        arrays, functions = (np, special) if isinstance(f, np.ndarray) else (jnp, jax.scipy.special)
        scale = (
            functions.gammaln(self.x + self.y)
            - functions.gammaln(self.x)
            - functions.gammaln(self.y)
        )
        return arrays.exp(functions.xlogy(self.x, f) + functions.xlogy(self.y, not_f) + scale)

    def by_logit_z(self, z: Floats, not_z: Floats) -> Floats:
        """The rate of `above` along logit z."""
        return -Density(self.x + self.y, self.z, 0).by_logit_f(not_z, z)

    def weight(self, f: AnyArray, not_f: AnyArray, z: AnyArray, not_z: AnyArray) -> AnyArray:
        """In a kernel: the starts above a curve, for each unit of logit f along it."""
        return self.by_logit_f(f, not_f) * _part_above(self.x + self.y, self.z, z, not_z)


@jax.custom_jvp
def _part_above(playing: AnyArray, outside: AnyArray, z: AnyArray, not_z: AnyArray) -> AnyArray:
    """`Density.above` in a kernel, from whichever of z and 1 - z has the digits."""
    low = z < 0.5
    a, b = jnp.where(low, outside, playing), jnp.where(low, playing, outside)
    part = jax.scipy.special.betainc(a, b, jnp.minimum(z, not_z))
    return jnp.where(low, 1 - part, part)


@_part_above.defjvp
def _along_z(
    primals: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]
) -> tuple[jax.Array, jax.Array]:
    playing, outside, z, not_z = primals
    rate = Density(playing, outside, 0).by_logit_f(not_z, z) / (z * not_z)
    return _part_above(*primals), -rate * tangents[2]
