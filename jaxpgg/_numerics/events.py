"""Ending a step of an integration on a surface g(y) = 0, such as a switch or a Poincaré section.

If g changes sign during a step of size h, from g0 to g1, the step is rejected and tried again with

    h g0 / (g0 - g1),

which is where g would vanish if it were linear. This is the method of false position. It repeats
until a step ends near enough to the surface. The state on the surface is then the end of an
ordinary step, and so it is as accurate as any other state.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

# The shorter step is at least this part of the last, so that it always moves.
_LEAST_PART = 1e-12


class Crossing(NamedTuple):
    """Whether a step `lands` on the surface, or `overshoots` it after this `part` of its length."""

    lands: Array
    overshoots: Array
    part: Array

    def only_if(self, counts: Array) -> "Crossing":
        """For a surface that counts only in some places, or when it is crossed one way."""
        return Crossing(self.lands & counts, self.overshoots & counts, self.part)

    def after(self, other: "Crossing | None") -> "Crossing":
        """Of two surfaces. If the step overshoots both, it is cut short for the other one first."""
        if other is None:
            return self
        part = jnp.where(other.overshoots, other.part, self.part)
        return Crossing(self.lands | other.lands, self.overshoots | other.overshoots, part)


def crossing_of(before: Array, after: Array, reach: Array | float) -> Crossing:
    """From g at both ends of a step. The step lands if it brings |g| down to `reach` or less."""
    lands = (jnp.abs(after) <= reach) & (jnp.abs(after) < jnp.abs(before))
    crosses = (before != 0) & ((before < 0) != (after < 0))
    part = before / jnp.where(before == after, 1, before - after)
    # Rounding must not give back the very step that overshot.
    part = jnp.clip(part, _LEAST_PART, 1 - 4 * jnp.finfo(part.dtype).eps)
    return Crossing(lands, crosses & ~lands, part)
