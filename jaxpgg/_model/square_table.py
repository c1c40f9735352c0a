"""Mean payoffs on the square, from the payoff table.

Given that the round is played, m of the n - 1 co-players take part, for some m from 1 to n - 1,
and k of those m cooperate. Summing over m and k, and cancelling a factor 1 - z, gives

    mean payoff = Σ_ij a_ij (1 - z)^i z^(N-2-i) f^j (1 - f)^(N-1-j)  /  Σ_i b_i (1 - z)^i z^(N-2-i).

These are forms in the Bernstein basis. Each a_ij is a sum of group payoffs with positive weights,
so nothing cancels, even on the edges.

The degree N can be any number from n up, since multiplying by f + (1 - f) changes nothing. It is
raised to one of a few sizes, and kernels take the coefficients as data. So they are compiled once
for each size, whatever the rule and n.
"""

from dataclasses import dataclass
from functools import lru_cache

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import AnyArray, Floats, Integers
from jaxpgg._model.mean_payoffs import Params, SquarePayoffs
from jaxpgg._model.square import Point
from jaxpgg._numerics.bernstein import binomials
from jaxpgg._numerics.rows import unstacked

SIZES = (5, 8, 16, 32, 64, 104, 160, 256)
# Up to this size the sums are written out term by term, so that XLA fuses them into one loop.
_LARGEST_UNROLLED = 8


def size_for(n: int) -> int:
    return SIZES[np.searchsorted(SIZES, n)]


def played_compositions(n: int) -> tuple[Integers, Integers]:
    """The cooperators and the defectors among 1 to n - 1 co-players, in the order of their sum."""
    playing, cooperators = (index[1:] for index in np.tril_indices(n))
    return cooperators, playing - cooperators


@lru_cache(maxsize=256)
def _raising(degree: int, to: int) -> Floats:
    """The matrix that multiplies a form in (a, b) by (a + b)^(to - degree)."""
    matrix = np.zeros((degree + 1, to + 1))
    for power in range(degree + 1):
        matrix[power, power : power + to - degree + 1] = binomials(to - degree)
    return matrix


def coefficients(payoffs: AnyArray, n: int, size: int) -> dict[str, AnyArray]:
    """a and b of the equation above, as "payoffs" and "played". It takes NumPy's arrays or JAX's.

    `payoffs` is (..., player, composition), in the order of `played_compositions`.
    """
    library = np if isinstance(payoffs, np.ndarray) else jnp
    in_f = []
    for playing in range(1, n):
        first = playing * (playing + 1) // 2 - 1
        row = payoffs[..., first : first + playing + 1]
        in_f.append((row * binomials(playing)) @ _raising(playing, size - 1))
    chances = (binomials(n - 1)[1:, None] * _raising(n - 2, size - 2)).T
    return {
        "payoffs": chances @ library.stack(in_f, axis=-2),
        "played": library.broadcast_to(chances.sum(axis=1), (*payoffs.shape[:-2], size - 1)),
    }


@dataclass(frozen=True)
class SquareTable(SquarePayoffs):
    """Its params are the `coefficients`, and "raised", which is 1 or 0 as in `layout.py`.

    For `spent` they also need "spent", the coefficients of what the institution spends.
    """

    size: int
    # Even a short table may stay an array, where its entries would not fit a GPU's registers.
    as_arrays: bool = False

    @property
    def _unrolled(self) -> bool:
        return self.size <= _LARGEST_UNROLLED and not self.as_arrays

    def by_columns(self, params: Params) -> Params:
        """A short table becomes a column for each of its entries, which vectorises."""
        return {name: unstacked(rows) if self._unrolled else rows for name, rows in params.items()}

    def _monomials(self, a: Array, b: Array, degree: int) -> AnyArray:
        """a^k b^(degree - k) for each k."""
        if self._unrolled:
            return [a**k * b ** (degree - k) for k in range(degree + 1)]
        # Each power is built from its binary digits, by repeated squaring.
        powers = np.arange(degree + 1)
        result = jnp.ones((), a.dtype)
        for digit in range(degree.bit_length()):
            of_a = powers >> digit & 1
            of_b = powers[::-1] >> digit & 1
            result *= jnp.where(of_a, a, 1) * jnp.where(of_b, b, 1)
            a, b = a * a, b * b
        return result

    def _dot(self, weights: AnyArray, monomials: AnyArray) -> AnyArray:
        if not self._unrolled:
            return weights @ monomials
        return sum(weights[k] * monomial for k, monomial in enumerate(monomials))

    def chance_to_play(self, params: Params, at: Point) -> Array:
        # The payoffs of a raised game already hold the factor 1 - z.
        playing = at.not_z + params["raised"] * at.z
        return playing * self._dot(params["played"], self._monomials(at.not_z, at.z, self.size - 2))

    def _means(self, tables: AnyArray, params: Params, at: Point) -> tuple[Array, Array]:
        in_f = self._monomials(at.f, at.not_f, self.size - 1)
        in_z = self._monomials(at.not_z, at.z, self.size - 2)
        played = self._dot(params["played"], in_z)

        def mean(table: Array) -> Array:
            rows = [self._dot(row, in_f) for row in table] if self._unrolled else table @ in_f
            # XLA keeps a quotient. It would compute a product again at each later stage of a step.
            return self._dot(rows, in_z) / played

        return mean(tables[0]), mean(tables[1])

    def if_played(self, params: Params, at: Point) -> tuple[Array, Array]:
        return self._means(params["payoffs"], params, at)

    def spent(self, params: Params, at: Point) -> tuple[Array, Array]:
        return self._means(params["spent"], params, at)
