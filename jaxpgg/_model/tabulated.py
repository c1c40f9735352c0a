"""The mean payoffs of any rule, summed over the composition of a group.

Given that someone else plays, they are ratios of polynomials in (f, z). In the Bernstein basis
the coefficients are averages of group payoffs, so that nothing cancels, even on the edges. The
degree is raised to one of a few sizes, and kernels take the coefficients as data: they are
compiled once for each size, whatever the rule and n.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import Floats, Integers
from jaxpgg._model.coordinates import Point
from jaxpgg._numerics.bernstein import binomials
from jaxpgg._numerics.rows import unstacked

SIZES = (5, 8, 16, 32, 64, 104, 160, 256)
_LARGEST_UNROLLED = 8


def size_for(group_size: Any) -> Any:
    return np.asarray(SIZES)[np.searchsorted(SIZES, group_size)]


def compositions(size: int) -> tuple[Integers, Integers]:
    """Cooperators and defectors among 1 to size - 1 co-players, in order of their sum."""
    others, cooperators = (index[1:] for index in np.tril_indices(size))
    return cooperators, others - cooperators


@lru_cache(maxsize=256)
def _raised(degree: int, to: int) -> Floats:
    """The matrix that multiplies a form in (a, b) by (a + b)^(to - degree)."""
    matrix = np.zeros((degree + 1, to + 1))
    for power in range(degree + 1):
        matrix[power, power : power + to - degree + 1] = binomials(to - degree)
    return matrix


def coefficients(payoffs: Any, n: int, size: int) -> dict[str, Any]:
    """The params of `Tabulated`, from payoffs (..., kind, composition). NumPy or JAX."""
    library = np if isinstance(payoffs, np.ndarray) else jnp
    by_others = []
    for others in range(1, n):
        first = others * (others + 1) // 2 - 1
        row = payoffs[..., first : first + others + 1]
        by_others.append((row * binomials(others)) @ _raised(others, size - 1))
    chances = (binomials(n - 1)[1:, None] * _raised(n - 2, size - 2)).T
    return {
        "payoffs": chances @ library.stack(by_others, axis=-2),
        "played": library.broadcast_to(chances.sum(axis=1), (*payoffs.shape[:-2], size - 1)),
    }


def _monomials(a: Array, b: Array, degree: int, unrolled: bool) -> Any:
    """a^k b^(degree - k) for each k: a list if they are few, so that they fuse, else an array."""
    if unrolled:
        return [a**k * b ** (degree - k) for k in range(degree + 1)]
    powers, result = np.arange(degree + 1), jnp.ones((), a.dtype)
    for digit in range(degree.bit_length()):
        result *= jnp.where(powers >> digit & 1, a, 1) * jnp.where(powers[::-1] >> digit & 1, b, 1)
        a, b = a * a, b * b
    return result


@dataclass(frozen=True)
class Tabulated:
    size: int
    # Even a short table may stay an array, where its entries would not fit a GPU's registers.
    as_arrays: bool = False
    switches = False

    @property
    def _unrolled(self) -> bool:
        return self.size <= _LARGEST_UNROLLED and not self.as_arrays

    def by_columns(self, params: Mapping[str, Array]) -> dict[str, Any]:
        """Params of many games. A short table becomes a column for each entry, which vectorises."""
        return {name: unstacked(rows) if self._unrolled else rows for name, rows in params.items()}

    def _dot(self, weights: Any, monomials: Any) -> Any:
        if not self._unrolled:
            return weights @ monomials
        return sum(weights[k] * monomial for k, monomial in enumerate(monomials))

    def played(self, params: Mapping[str, Any], at: Point) -> Array:
        return self._dot(
            params["played"], _monomials(at.not_z, at.z, self.size - 2, self._unrolled)
        )

    def payoffs(self, params: Mapping[str, Any], at: Point) -> tuple[Array, Array]:
        in_f = _monomials(at.f, at.not_f, self.size - 1, self._unrolled)
        in_z = _monomials(at.not_z, at.z, self.size - 2, self._unrolled)
        played = self._dot(params["played"], in_z)

        def mean(table: Array) -> Array:
            rows = [self._dot(row, in_f) for row in table] if self._unrolled else table @ in_f
            # XLA keeps a quotient. It would compute a product again at each later stage of a step.
            return self._dot(rows, in_z) / played

        return mean(params["payoffs"][0]), mean(params["payoffs"][1])

    def spent(self, params: Mapping[str, Any], at: Point) -> tuple[Array, Array]:
        return self.payoffs({**params, "payoffs": params["spent"]}, at)
