"""The sum 1 + a + ... + a^(m-1), for an m that is only known at run time."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# The classes of n that share a kernel, by the binary digits of n - 1.
BIT_WIDTHS = (3, 6, 14)
# In place of a width: a loop over the digits. It runs slowly, and compiles fast for any n.
ROLLED = 0


def bits_for(group_size: Any) -> int:
    """The cheapest width that holds n - 1. Few widths mean few compilations."""
    if isinstance(group_size, jax.core.Tracer):
        return BIT_WIDTHS[-1]
    needed = int(np.max(group_size) - 1).bit_length()
    return next(width for width in BIT_WIDTHS if width >= needed)


@partial(jax.jit, static_argnames="bits")
def geometric_sum(ratio: Array, terms: Array, bits: int) -> Array:
    """Doubles the number of terms once for each binary digit of `terms`.

    Unlike (1 - a^m)/(1 - a), this only adds positive numbers, so that the value and its
    derivatives keep their digits at a = 1. Leading zero digits change nothing.
    """

    def doubled(digit: Any, so_far: tuple[Array, Array]) -> tuple[Array, Array]:
        total = so_far[0] + so_far[0] * so_far[1]
        power = so_far[1] * so_far[1]
        one_more = terms & (1 << digit) != 0
        return jnp.where(one_more, total + power, total), jnp.where(one_more, power * ratio, power)

    if bits == ROLLED:
        one = jnp.ones(jnp.broadcast_shapes(ratio.shape, terms.shape), ratio.dtype)
        most = BIT_WIDTHS[-1]
        return lax.fori_loop(
            0, most, lambda k, so_far: doubled(most - 1 - k, so_far), (0 * one, one)
        )[0]
    leading = terms >= 1 << (bits - 1)
    so_far = leading.astype(ratio.dtype), jnp.where(leading, ratio, 1)
    for digit in reversed(range(bits - 1)):
        so_far = doubled(digit, so_far)
    return so_far[0]
