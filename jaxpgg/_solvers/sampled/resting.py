"""Whether orbits are trapped, or have come to rest. Arrays are (strategy, lane)."""

import itertools
from functools import reduce

import jax.numpy as jnp
from jax import Array

from jaxpgg._model.system import System
from jaxpgg._numerics.rows import added

TRAPS = 3
# An ending is OPEN, the number of a trap, or one of the others plus the strategies that remain.
OPEN, AT_REST, ON_CYCLE, IN_LOOP = -1, 64, 128, 192
# In logs: a strategy below DEEP may have died out, and one above _COMMON surely counts.
DEEP, _COMMON = -16.0, -9.0
# Of two strategies that die slowly, one leads for good if it is this far ahead and not losing.
_LEAD = 12.0


def as_bits(flags: Array) -> Array:
    return added(jnp.where(flag, jnp.int32(1 << kind), 0) for kind, flag in enumerate(flags))


def every(flags: Array) -> Array:
    return reduce(jnp.logical_and, flags)


def rest_of(
    system: System, depth: Array, rates: Array, x: Array, active: Array, calm: Array
) -> Array:
    """AT_REST if each strategy is dying out for good or stands still, and else OPEN.

    `rates` are parts of the game's scale. One stands still if those that are dying account for its
    rate, or if that is below `calm`.
    """
    if not system.keeps_faces:
        return jnp.where(
            every(jnp.abs(rates) <= calm), AT_REST + (1 << system.space.size) - 1, OPEN
        )
    dying = (depth < DEEP) & (rates < 0)
    # Beside a vertex at which all earn the same, every rate is small in the model's own time.
    fast = (dying & (rates < -1e-3) & active) | (depth == -jnp.inf)
    dust, fast_dust = (100 * added(jnp.where(some, x, 0)) for some in (dying, fast))
    still = ~fast & (jnp.abs(rates) <= fast_dust + jnp.where(depth > _COMMON, dust + calm, 0))
    # Those that die slowly may yet turn, unless their proportions have settled.
    slow = dying & ~fast & ~still
    rests, slow_rates = every(fast | slow | still), jnp.where(slow, rates, 1)
    for i, j in itertools.combinations(range(system.space.size), 2):
        gap, drift = depth[i] - depth[j], slow_rates[i] - slow_rates[j]
        parted, steady = (
            (jnp.abs(gap) > _LEAD) & (gap * drift >= 0),
            jnp.abs(drift) < -1e-4 * slow_rates[i],
        )
        rests &= (jnp.maximum(slow_rates[i], slow_rates[j]) > 0) | parted | steady
    return jnp.where(rests, AT_REST + as_bits(still), OPEN)
