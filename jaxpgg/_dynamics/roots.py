"""Roots of monotone functions, at a fixed cost, with implicit derivatives."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpgg._game.coordinates import from_logit
from jaxpgg._game.schemes import Scheme

LOGIT_RANGE = 40.0


def _divide(numerator: Array, slope: Array) -> Array:
    return numerator / jnp.where(slope == 0, 1, slope)


def rising_root(function: Callable[[Array], Array], like: Array) -> Array:
    """The zero of a rising function of a logit. Every lane of a batch does the same work."""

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


def logit_g_at_r(game: Scheme) -> Array:
    """Where G vanishes on the edge z = 0. Meaningful for 1/n < delta < 1."""
    return rising_root(lambda u: game.gain(from_logit(u)[0], jnp.zeros_like(u)), game.delta)


def logit_z_at_q(game: Scheme) -> Array:
    """Where G vanishes on the line g = b. Meaningful between the two thresholds of Q."""
    return rising_root(lambda v: -game.gain(game.b, from_logit(v)[0]), game.delta)
