"""Many loops of unequal length, kept packed into a fixed number of lanes on the device."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpgg._arrays import Tree
from jaxpgg._numerics.loop import Loop, choose


def take(tree: Tree, rows: Array) -> Tree:
    """Rows known to be in bounds. Unsigned, they need no test for counting from the end."""
    rows = rows.astype(jnp.uint32)
    return jax.tree.map(lambda column: column.at[rows].get(mode="promise_in_bounds"), tree)


def _running_count(flags: Array) -> Array:
    """`cumsum`, which is slow on a CPU. One product sums eight flags, held as a word's bytes."""
    if flags.size % 8:
        return jnp.cumsum(flags, dtype=jnp.int32)
    words = lax.bitcast_convert_type(flags.astype(jnp.uint8).reshape(-1, 8), jnp.uint64)
    words *= jnp.uint64(0x0101010101010101)
    totals = (words >> 56).astype(jnp.int32)
    before = jnp.cumsum(totals, dtype=jnp.int32) - totals
    return (lax.bitcast_convert_type(words, jnp.uint8) + before[:, None]).ravel()


def run_packed(
    loop: Loop,
    load: Callable[[Array], tuple[Any, Any]],
    wanted: Array,
    results: Tree,
    lanes: int,
    round_steps: int,
) -> Tree:
    """Run the loops that are `wanted`, and write theirs into `results`.

    `load` gives (fixed, state) for an array of loop numbers. After each round, the lanes that
    have finished take the next loops in the queue, so that a long loop holds only its own lane.
    """
    count = wanted.size
    place = _running_count(wanted)
    queued = place[-1]
    numbers = jnp.arange(count, dtype=jnp.int32)
    queue = (
        jnp.zeros_like(numbers).at[jnp.where(wanted, place - 1, count)].set(numbers, mode="drop")
    )

    def one_round(carry: Any) -> Any:
        taken, held, free, state, results = carry
        ticket = taken + _running_count(free) - 1
        refill = free & (ticket < queued)
        held = jnp.where(refill, take(queue, jnp.clip(ticket, 0, count - 1)), held)
        fixed, fresh = load(held)
        state = choose(refill, fresh, state)
        state = lax.fori_loop(0, round_steps, lambda _, s: jax.vmap(loop.advance)(fixed, s), state)
        busy = refill | ~free
        rows = jnp.where(busy, held, count)
        results = jax.tree.map(
            lambda column, values: column.at[rows].set(values, mode="drop"),
            results,
            jax.vmap(loop.result)(fixed, state),
        )
        free = ~busy | jax.vmap(loop.finished)(fixed, state)
        return jnp.minimum(ticket[-1] + 1, queued), held, free, state, results

    held = jnp.zeros(lanes, jnp.int32)
    start = (jnp.int32(0), held, jnp.ones(lanes, bool), load(held)[1], results)
    return lax.while_loop(lambda c: (c[0] < queued) | ~c[2].all(), one_round, start)[-1]
