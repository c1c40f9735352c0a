"""exp, held where products of two such values, and their derivatives, stay finite."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

_LIMIT, _SINGLE_LIMIT = 150.0, 20.0
_SERIES = [1 / math.factorial(power) for power in range(14)]
# ln 2 in two parts. The first has so few digits that its multiples are exact.
_LN2_HIGH = 0.693145751953125
_LN2_LOW = 1.4286068203094173e-06
# Adding this leaves an integer in the low bits, with the bias of a float's exponent.
_TO_EXPONENT = 1.5 * 2**52 + 1023


@jax.custom_jvp
@jax.jit
def _exp(exponent: Array) -> Array:
    """To the last two bits. The solvers wait on this, and XLA's has a far longer chain of steps."""
    twos = jnp.floor(exponent / math.log(2) + 0.5)
    rest = exponent - twos * _LN2_HIGH - twos * _LN2_LOW
    terms: list[Any] = _SERIES
    while len(terms) > 1:  # Estrin's scheme
        pairs = [low + high * rest for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, rest = pairs + terms[2 * len(pairs) :], rest * rest
    bits = lax.bitcast_convert_type(twos + _TO_EXPONENT, jnp.int64) << 52
    return terms[0] * lax.bitcast_convert_type(bits, jnp.float64)


_exp.defjvps(lambda change, value, _: change * value)


def bounded_exp(exponent: Array) -> Array:
    if exponent.dtype != jnp.float64:
        return jnp.exp(jnp.clip(exponent, -_SINGLE_LIMIT, _SINGLE_LIMIT))
    exponent = jnp.where(exponent > _LIMIT, _LIMIT, exponent)
    return _exp(jnp.where(exponent < -_LIMIT, -_LIMIT, exponent))
