"""Telling whether an orbit has come to rest where no trap lies, as on a line of rest points.

An orbit seems to be at rest once each strategy either stands still or is dying out for good. This
test only stops the steps. `resting.py` then confirms it, or sends the orbit on. Arrays here are
(strategy, lane).
"""

import itertools
from functools import reduce

import jax.numpy as jnp
from jax import Array

from jaxpgg._model.attractor_codes import MOST_STRATEGIES
from jaxpgg._model.system import System
from jaxpgg._numerics.rows import added

# The most sinks of one game that get a trap.
TRAPS = 3
# An *ending* is OPEN, or the number of a trap, or one of the other three plus a support.
OPEN = -1
AT_REST = 1 << MOST_STRATEGIES
ON_CYCLE = 2 * AT_REST
IN_LOOP = 3 * AT_REST
# In logs: a strategy below DEEP may have died out, and one above _COMMON surely counts.
DEEP = -16.0
_COMMON = -9.0
# Of two strategies that die slowly, one leads for good if it is this far ahead and gaining.
_LEAD = 12.0
# Two keep their proportion only if they are this near. A far rarer one may gain too slowly to show.
_ABREAST = 5.0


def as_bits(flags: Array) -> Array:
    """The support, from a flag for each strategy."""
    return added(jnp.where(flag, jnp.int32(1 << kind), 0) for kind, flag in enumerate(flags))


def every(flags: Array) -> Array:
    return reduce(jnp.logical_and, flags)


def rest_of(system: System, depth: Array, rates: Array, x: Array, active: Array) -> Array:
    """AT_REST plus the strategies that remain, or else OPEN. The faces must be invariant.

    Args:
        depth: each strategy's log, less that of the most frequent one.
        rates: the rates of the logs in divided time, as parts of the game's scale.
        active: false beside a vertex at which all earn the same, where the divided time misleads.
    """
    dying = (depth < DEEP) & (rates < 0)
    # Beside a vertex at which all earn the same, every rate is small in the model's own time.
    fast = (dying & (rates < -1e-3) & active) | (depth == -jnp.inf)
    # What is left of the dying strategies still moves the others a little.
    leftover, fast_leftover = (100 * added(jnp.where(some, x, 0)) for some in (dying, fast))
    still = ~fast & (jnp.abs(rates) <= fast_leftover + jnp.where(depth > _COMMON, leftover, 0))
    # Those that die slowly may yet turn, unless their proportions have settled.
    slow = dying & ~fast & ~still
    rests = every(fast | slow | still)
    slow_rates = jnp.where(slow, rates, 1)
    for i, j in itertools.combinations(range(system.space.size), 2):
        gap, drift = depth[i] - depth[j], slow_rates[i] - slow_rates[j]
        drifts = jnp.abs(drift) >= -1e-4 * slow_rates[i]
        parted = drifts & (jnp.abs(gap) > _LEAD) & (gap * drift > 0)
        steady = ~drifts & (jnp.abs(gap) < _ABREAST)
        rests &= (jnp.maximum(slow_rates[i], slow_rates[j]) > 0) | parted | steady
    return jnp.where(rests, AT_REST + as_bits(still), OPEN)
