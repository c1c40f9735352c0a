"""The sum 1 + a + ... + a^(m-1), for an m that is only known at run time."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

BIT_WIDTHS = (3, 6, 14)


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
    leading = terms >= 1 << (bits - 1)
    total, power = leading.astype(ratio.dtype), jnp.where(leading, ratio, 1)
    for digit in reversed(range(bits - 1)):
        total, power = total + total * power, power * power
        one_more = terms & (1 << digit) != 0
        total = jnp.where(one_more, total + power, total)
        power = jnp.where(one_more, power * ratio, power)
    return total
