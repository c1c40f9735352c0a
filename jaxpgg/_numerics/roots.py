"""The root of a rising function, at a fixed cost, with implicit derivatives.

A few halvings narrow the bracket, and Newton's steps that are kept within it add the digits. No
loop depends on the data, so every lane of a batch does the same work. The derivative of the root
comes from the implicit function theorem, and not from those steps.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

# A root is sought between minus and plus this logit.
LOGIT_RANGE = 40.0


def _divide(numerator: Array, slope: Array) -> Array:
    return numerator / jnp.where(slope == 0, 1, slope)


def rising_root(function: Callable[[Array], Array], like: Array) -> Array:
    """The zero of a rising function of a logit. `like` gives the shape and the type."""

    def solve(function: Callable[[Array], Array], start: Array) -> Array:
        def halve(count: Array, middle: Array) -> Array:
            move = LOGIT_RANGE / (2 << count).astype(middle.dtype)
            return jnp.where(function(middle) > 0, middle - move, middle + move)

        halvings = 13
        middle = lax.fori_loop(0, halvings, halve, start)
        reach = LOGIT_RANGE / 2**halvings

        def polish(_: Array, guess: Array) -> Array:
            value, slope = jax.jvp(function, (guess,), (jnp.ones_like(guess),))
            return jnp.clip(guess - _divide(value, slope), middle - reach, middle + reach)

        return lax.fori_loop(0, 3, polish, middle)

    def solve_tangent(linear: Callable[[Array], Array], value: Array) -> Array:
        return _divide(value, linear(jnp.ones_like(value)))

    return lax.custom_root(function, jnp.zeros_like(like), solve, solve_tangent)
