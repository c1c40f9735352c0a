"""A fast exp, as a fraction.

    exp(x) = 2^k exp(s),    with k the integer nearest to x / ln 2, so that |s| <= (ln 2) / 2.

exp(s) is a Padé approximant, and 2^k is written straight into a float's exponent. The caller gets
the numerator and the denominator, and merges their division with one of its own. x is clipped, so
that products of two such values, and their derivatives, stay finite.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

# The largest size of x, in float64 and in float32.
_LIMIT = 150.0
_SINGLE_LIMIT = 20.0
# ln 2 in two parts. The first has so few digits that its multiples are exact.
_LN2_HIGH = 0.693145751953125
_LN2_LOW = 1.4286068203094173e-06
# Adding this leaves an integer in the low bits, with the bias of a float's exponent.
_TO_EXPONENT = 1.5 * 2**52 + 1023


@jax.jit(static_argnames="rough")
def exp_fraction(exponent: Array, rough: bool = False) -> tuple[Array, Array]:
    """The [6/6] approximant, good to the last two bits. Its slope is good to about 1e-14.

    The `rough` one is the [4/4], which is good to 3e-12.
    """
    if exponent.dtype != jnp.float64:
        return jnp.exp(jnp.clip(exponent, -_SINGLE_LIMIT, _SINGLE_LIMIT)), jnp.ones_like(exponent)
    exponent = jnp.where(exponent > _LIMIT, _LIMIT, exponent)
    exponent = jnp.where(exponent < -_LIMIT, -_LIMIT, exponent)
    twos = jnp.floor(exponent / math.log(2) + 0.5)
    rest = exponent - twos * _LN2_HIGH - twos * _LN2_LOW
    square = rest * rest
    if rough:
        even = 1 + square * (3 / 28 + square * (1 / 1680))
        odd = rest * (1 / 2 + square * (1 / 84))
    else:
        even = 1 + square * (5 / 44) + square * square * (1 / 792 + square * (1 / 665280))
        odd = rest * (1 / 2 + square * (1 / 66 + square * (1 / 15840)))
    bits = lax.bitcast_convert_type(twos + _TO_EXPONENT, jnp.int64) << 52
    return (even + odd) * lax.bitcast_convert_type(bits, jnp.float64), even - odd
