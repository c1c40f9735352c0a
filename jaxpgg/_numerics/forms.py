"""Several polynomials that have the same monomials, evaluated at many points.

    P_r(x) = Σ_t a_rt x_1^e_t1 x_2^e_t2 ...

Horner's scheme takes one variable out of all the terms that hold it, P = x_1 Q + R, and does the
same to Q and to R. It needs no powers, and about two operations for each term. The exponents fix
the shape of a kernel, and the coefficients are data.

A long polynomial is instead the product of its coefficients with its monomials, which are made
from a table of powers. It is summed a chunk of terms at a time, so it needs little memory.

A derivative is another such polynomial, of one degree less, and is evaluated in the same way.
"""

from collections.abc import Sequence
from functools import reduce
from operator import mul
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxpgg._arrays import Floats, Integers
from jaxpgg._lazy import lazy_property
from jaxpgg._numerics.fusion import stored
from jaxpgg._numerics.rows import added

# Horner's scheme is written out term by term, so a longer one would take too long to compile.
_MOST_UNROLLED = 130
# The monomials of this many terms fit in a CPU's cache.
_CHUNK = 1024


def _horner(exponents: Integers, coefficients: Sequence[Array], x: Sequence[Array]) -> Array:
    def of_terms(terms: Integers, powers: Integers) -> Array:
        if not powers.any():
            return coefficients[terms[0]]
        variable = powers.any(axis=0).argmax()
        holds = powers[:, variable] > 0
        lowered = powers[holds] - (np.arange(len(x)) == variable)
        part = lax.mul(x[int(variable)], of_terms(terms[holds], lowered))
        return part if holds.all() else lax.add(part, of_terms(terms[~holds], powers[~holds]))

    return of_terms(np.arange(len(exponents)), exponents)


class Forms:
    """Call it with coefficients as (polynomial, term) and x as (variable,) or (variable, lane).

    Coefficients that differ from lane to lane are (polynomial, term, lane).
    """

    def __init__(self, exponents: Integers) -> None:
        self.exponents = exponents
        self.is_short = len(exponents) <= _MOST_UNROLLED
        values = jax.custom_jvp(lambda coefficients, x: stored(self._values(coefficients, x)))
        values.defjvp(self._values_and_slopes, symbolic_zeros=True)
        # Jitted only so that it is traced once.
        self._call = jax.jit(values)

    def __call__(self, coefficients: Array, x: Array) -> Array:
        return self._call(coefficients, x)

    def _in_chunks(self, coefficients: Array, x: Array) -> Array:
        powers = jnp.stack([jnp.ones_like(x), x])
        while len(powers) <= self.exponents.max():
            powers = jnp.concatenate([powers, powers * (powers[-1] * x)])

        def of_terms(exponents: Array, own: Array) -> Array:
            factors = (
                powers.at[column, variable].get(mode="promise_in_bounds")
                for variable, column in enumerate(exponents)
            )
            return jnp.einsum("rt...,t...->r...", own, reduce(mul, factors))

        def with_chunk(chunk: Array, total: Array) -> Array:
            own = (lax.dynamic_slice_in_dim(a, chunk * _CHUNK, _CHUNK, 1) for a in terms)
            return total + of_terms(*own)

        terms = jnp.asarray(self.exponents.T, jnp.uint32), coefficients
        whole = (len(self.exponents) - 1) // _CHUNK
        last = of_terms(*(a[:, whole * _CHUNK :] for a in terms))
        return lax.fori_loop(0, whole, with_chunk, last) if whole else last

    def _values(self, coefficients: Array, x: Array) -> Array:
        if not self.is_short:
            return self._in_chunks(coefficients, x)
        shape = len(coefficients), *x.shape[1:]
        axes = tuple(range(coefficients.ndim - 1))
        columns = [
            lax.broadcast_in_dim(one, shape, axes) for one in jnp.unstack(coefficients, axis=1)
        ]
        return _horner(self.exponents, columns, [lax.broadcast(one, shape[:1]) for one in x])

    @lazy_property
    def _derivatives(self) -> tuple["Forms", Integers, Floats]:
        """Their forms, and as (variable, term): the term that each comes from, and its factor."""
        term, variable = np.nonzero(self.exponents)
        lowered = self.exponents[term] - np.eye(self.exponents.shape[1], dtype=int)[variable]
        as_one_number = np.ravel_multi_index(lowered.T, lowered.max(axis=0) + 1)
        _, firsts, place = np.unique(as_one_number, return_index=True, return_inverse=True)
        exponents = lowered[firsts]
        sources = np.zeros(exponents.shape[::-1], int)
        factors = np.zeros(sources.shape)
        sources[variable, place] = term
        factors[variable, place] = self.exponents[term, variable]
        return Forms(exponents), sources, factors

    def _values_and_slopes(self, primals: Any, tangents: Any) -> tuple[Array, Array]:
        coefficients, x = primals
        moves = []
        if not isinstance(tangents[0], SymbolicZero):
            moves.append(self._values(tangents[0], x))
        if not isinstance(tangents[1], SymbolicZero) and self.exponents.any():
            forms, sources, factors = self._derivatives
            factors = factors.reshape(*factors.shape, *[1] * (coefficients.ndim - 2))
            lower = stored(coefficients[:, sources] * factors.astype(x.dtype))
            slopes = forms(lower.reshape(-1, *lower.shape[2:]), x)
            slopes = slopes.reshape(len(coefficients), *x.shape)
            moves += [slopes[:, place] * move for place, move in enumerate(tangents[1])]
        values = self(coefficients, x)
        return values, added(moves) if moves else jnp.zeros_like(values)
