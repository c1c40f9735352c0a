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

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import AnyArray, Floats, Integers
from jaxpgg._model.mean_payoffs import Params, SquarePayoffs
from jaxpgg._model.square import Point
from jaxpgg._numerics.bernstein import binomials, horner, raising
from jaxpgg._numerics.fusion import stored
from jaxpgg._numerics.rows import LONGEST_WRITTEN_OUT, library_of, unstacked

SIZES = (5, 8, 12, 20, 32, 64, 104, 160, 256)
# Up to this size each entry of a table is a column of its own, and XLA fuses a mean into one loop.
_LARGEST_UNSTACKED = 8


def size_for(n: int) -> int:
    return SIZES[np.searchsorted(SIZES, n)]


def played_compositions(n: int) -> tuple[Integers, Integers]:
    """The cooperators and the defectors among 1 to n - 1 co-players, in the order of their sum."""
    playing, cooperators = (index[1:] for index in np.tril_indices(n))
    return cooperators, playing - cooperators


def _along_f(payoffs: AnyArray, n: int, size: int, scale: Floats | float = 1) -> AnyArray:
    """(..., player, m, j): the form in f for each number m who play, with its columns scaled."""
    in_f = []
    for playing in range(1, n):
        first = playing * (playing + 1) // 2 - 1
        row = payoffs[..., first : first + playing + 1]
        in_f.append(row @ (binomials(playing)[:, None] * raising(playing, size - 1) * scale))
    return library_of(payoffs).stack(in_f, axis=-2)


def _chances(n: int, size: int) -> Floats:
    """(m, i): the form in z of the chance that m play, without its factor 1 - z."""
    return binomials(n - 1)[1:, None] * raising(n - 2, size - 2)


def coefficients(payoffs: AnyArray, n: int, size: int) -> dict[str, AnyArray]:
    """a and b of the equation above, as "payoffs" and "played". It takes NumPy's arrays or JAX's.

    `payoffs` is (..., player, composition), in the order of `played_compositions`.
    """
    chances = _chances(n, size)
    shape = *payoffs.shape[:-2], size - 1
    return {
        "payoffs": chances.T @ _along_f(payoffs, n, size),
        "played": library_of(payoffs).broadcast_to(chances.sum(axis=0), shape),
    }


def bernstein_coefficients(payoffs: AnyArray, n: int, size: int) -> tuple[AnyArray, Floats]:
    """The same over their binomial coefficients, by rising powers of f and then of z."""
    chances = _chances(n, size)[:, ::-1] / binomials(size - 2)
    in_f = _along_f(payoffs, n, size, 1 / binomials(size - 1))
    return in_f.swapaxes(-1, -2) @ chances, chances.sum(axis=0)


@dataclass(frozen=True)
class SquareTable(SquarePayoffs):
    """Its params are the `coefficients`, and "raised", which is 1 or 0 as in `layout.py`.

    For `spent` they also need "spent", the coefficients of what the institution spends.
    """

    size: int
    # Even a short table may stay an array, where its entries would not fit a GPU's registers.
    as_arrays: bool = False

    @property
    def _is_unstacked(self) -> bool:
        return self.size <= _LARGEST_UNSTACKED and not self.as_arrays

    @property
    def takes_lanes(self) -> bool:
        return self.size <= LONGEST_WRITTEN_OUT

    def by_columns(self, params: Params) -> Params:
        """A short table becomes a column for each of its entries, which vectorises."""
        if not self._is_unstacked:
            return params
        return {name: unstacked(rows) for name, rows in params.items()}

    def chance_to_play(self, params: Params, at: Point) -> Array:
        # The payoffs of a raised game already hold the factor 1 - z.
        playing = at.not_z + params["raised"] * at.z
        return playing * horner(params["played"], at.not_z, at.z)

    def _means(self, tables: AnyArray, params: Params, at: Point) -> tuple[Array, Array]:
        played = horner(params["played"], at.not_z, at.z)
        if self._is_unstacked:
            rows = [[horner(row, at.f, at.not_f) for row in table] for table in tables]
            to_c, to_d = (stored(horner(own, at.not_z, at.z) / played) for own in rows)
        elif not self.takes_lanes:
            along_z = horner(jnp.moveaxis(tables, 2, 0), at.f, at.not_f)
            to_c, to_d = horner(along_z.T, at.not_z, at.z) / played
        else:
            along_f = horner(tables.swapaxes(0, 1), at.not_z, at.z)
            to_c, to_d = horner(along_f.swapaxes(0, 1), at.f, at.not_f) / played
        return to_c, to_d

    def if_played(self, params: Params, at: Point) -> tuple[Array, Array]:
        return self._means(params["payoffs"], params, at)

    def spent(self, params: Params, at: Point) -> tuple[Array, Array]:
        return self._means(params["spent"], params, at)
