"""Telling XLA which values of a kernel to compute only once.

XLA merges operations into loops, and computes a sum or a product again in every loop that uses it.
A quotient it keeps in memory instead.
"""

from jax import Array, lax


def stored(value: Array) -> Array:
    """The same value, as a quotient.

    The divisor is 1. XLA does not see that, but LLVM does afterwards, and so nothing is divided.
    """
    bits = lax.bitcast_convert_type(value, f"int{8 * value.dtype.itemsize}")
    return value / ((bits | 1) & 1).astype(value.dtype)
