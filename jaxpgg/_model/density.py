"""Laws of the starts on the square, other than the uniform one on the triangle.

Under Dirichlet(x, y, z), the coordinates f and z are independent, and each has a beta law. Green's
integrand (1 - z)² df of `_solvers/planar/basins.py` then becomes `above(z)` times the differential
of `below(f)`.
"""

from typing import NamedTuple

import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from scipy import special

from jaxpgg._arrays import AnyArray, Floats


class Density(NamedTuple):
    """f has the law Beta(x, y), and 1 - z has the law Beta(playing, z).

    On the triangle, `playing` is x + y.
    """

    x: AnyArray
    y: AnyArray
    z: AnyArray
    playing: AnyArray

    @property
    def least_weight(self) -> float:
        """Starts crowd at an edge if this is below 1."""
        return min(1, *self)

    def below(self, f: Floats, not_f: Floats) -> Floats:
        """The part of the starts with a smaller f."""
        return np.where(
            f < 0.5, special.betainc(self.x, self.y, f), 1 - special.betainc(self.y, self.x, not_f)
        )

    def above(self, z: Floats, not_z: Floats) -> Floats:
        """The part of the starts with a larger z."""
        return Density(self.playing, self.z, 0, 0).below(not_z, z)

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
        return -Density(self.playing, self.z, 0, 0).by_logit_f(not_z, z)

    def weight(self, f: AnyArray, not_f: AnyArray, z: AnyArray, not_z: AnyArray) -> AnyArray:
        """In a kernel: the starts above a curve, for each unit of logit f along it."""
        return self.by_logit_f(f, not_f) * _part_above(self.playing, self.z, z, not_z)


class Even(NamedTuple):
    """The uniform law on a rectangle, which has these lower ends and these widths in f and z.

    Its methods are those of a `Density`.
    """

    left: AnyArray
    bottom: AnyArray
    width: AnyArray
    height: AnyArray

    @property
    def least_weight(self) -> float:
        return 1

    def below(self, f: AnyArray, not_f: AnyArray) -> AnyArray:
        return ((f - self.left) / self.width).clip(0, 1)

    def above(self, z: AnyArray, not_z: AnyArray) -> AnyArray:
        return 1 - ((z - self.bottom) / self.height).clip(0, 1)

    def by_logit_f(self, f: AnyArray, not_f: AnyArray) -> AnyArray:
        return f * not_f / self.width * ((f >= self.left) & (f <= self.left + self.width))

    def by_logit_z(self, z: Floats, not_z: Floats) -> Floats:
        return -Even(self.bottom, 0, self.height, 0).by_logit_f(z, not_z)

    def weight(self, f: AnyArray, not_f: AnyArray, z: AnyArray, not_z: AnyArray) -> AnyArray:
        return self.by_logit_f(f, not_f) * self.above(z, not_z)


Law = Density | Even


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
    rate = Density(playing, outside, 0, 0).by_logit_f(not_z, z) / (z * not_z)
    return _part_above(*primals), -rate * tangents[2]
