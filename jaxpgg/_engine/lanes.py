"""Many loops of unequal length, kept packed into a fixed number of lanes on the device.

Under `vmap`, a while loop runs until its slowest member ends, and the others idle. Here the loops
wait in a queue instead. All the lanes take a round of steps together, and then each lane that has
finished takes the next loop from the queue. So a long loop holds up only its own lane.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpgg._arrays import Tree
from jaxpgg._numerics.fusion import Stacks
from jaxpgg._numerics.loop import Loop, choose
from jaxpgg._numerics.scalars import OneStack

# An accelerator wants a lane for each of its threads, and fewer launches between steps.
_WIDENING = 512
# It waits for the host to read each test of a while loop. A counted loop has no such wait.
_ROUNDS_TO_A_WAIT = 4


def take(tree: Tree, rows: Array) -> Tree:
    """Rows that are known to be in bounds. As unsigned numbers, they need no test of their sign."""
    rows = rows.astype(jnp.uint32)
    return jax.tree.map(lambda column: column.at[rows].get(mode="promise_in_bounds"), tree)


def running_count(flags: Array) -> Array:
    """The `cumsum` of flags, which XLA does slowly on a CPU.

    Eight flags are held as the bytes of one word. Multiplying it by 0x0101010101010101 adds each
    byte to all the later ones, so only the totals of the words are left to sum.
    """
    if flags.size % 8:
        return jnp.cumsum(flags, dtype=jnp.int32)
    words = lax.bitcast_convert_type(flags.astype(jnp.uint8).reshape(-1, 8), jnp.uint64)
    words *= jnp.uint64(0x0101010101010101)
    totals = (words >> 56).astype(jnp.int32)
    before = jnp.cumsum(totals, dtype=jnp.int32) - totals
    return (lax.bitcast_convert_type(words, jnp.uint8) + before[:, None]).ravel()


def queue_of(wanted: Array) -> tuple[Array, Array]:
    """The rows that are wanted, with zeros after them, and how many they are."""
    place = running_count(wanted)
    rows = jnp.arange(wanted.size, dtype=jnp.int32)
    places = jnp.where(wanted, place - 1, wanted.size)
    return jnp.zeros_like(rows).at[places].set(rows, mode="drop"), place[-1]


def in_parts(function: Callable[[Any, Array], Tree], rows: Any, live: Array, size: int) -> Tree:
    """In a kernel: function(rows, live) on `size` rows at a time, so that they stay in the cache.

    The `live` rows come first. A part that has none is skipped, and its results are zeros.
    """
    parts = len(live) // size
    if parts <= 1:
        return function(rows, live)
    function = jax.jit(function)  # It is then traced only once.
    split = jax.tree.map(
        lambda column: column.reshape(parts, size, *column.shape[1:]), (rows, live)
    )

    def of_part(number: Array | int) -> Tree:
        return function(*jax.tree.map(lambda column: column[number], split))

    def one_more(number: Array, found: Tree) -> Tree:
        return jax.tree.map(lambda all_, new: all_.at[number].set(new), found, of_part(number))

    shapes = jax.eval_shape(of_part, 0)
    zeros = jax.tree.map(lambda one: jnp.zeros((parts, *one.shape), one.dtype), shapes)
    found = lax.fori_loop(0, -(-live.sum() // size), one_more, zeros)
    return jax.tree.map(lambda column: column.reshape(-1, *column.shape[2:]), found)


def run_packed(
    loop: Loop,
    load: Callable[[Array], tuple[Any, Any]],
    wanted: Array,
    results: Tree,
    lanes: int,
    round_steps: int,
    wide: bool = False,
    mapped: bool = True,
    stacked: bool = False,
) -> Tree:
    """Run the loops that are `wanted`, and write theirs into `results`.

    `wanted` is a flag for each loop, or the number of the first so many.
    `load` gives (fixed, state) for an array of loop numbers. `lanes` and `round_steps` are for a
    CPU, which wants its lanes in the first-level cache, and grow if the device is `wide`. A loop
    that is not to be `mapped` takes all the lanes at once, along the last axis of its state.
    A state of many arrays is best carried `stacked`, as `Stacks` explains.
    """
    count = wanted.size if wanted.ndim else len(jax.tree.leaves(results)[0])
    if wide:
        lanes = max(min(lanes * _WIDENING, count // 2), lanes)
        round_steps *= 2
    queue, queued = queue_of(wanted) if wanted.ndim else (None, wanted)
    loop = Loop._make(map(jax.vmap, loop)) if mapped else loop
    by_lane = jax.vmap(choose) if mapped else choose

    held = jnp.zeros(lanes, jnp.int32)
    # Every lane is free at first, so its state needs only the right shape. That compiles faster.
    empty = jax.tree.map(jnp.zeros_like, load(held)[1])
    stacks = OneStack(empty) if stacked and wide else Stacks(empty, stacked)

    def one_round(carry: Any) -> Any:
        # `taken` loops have left the queue. Each lane has `held` one, and is `free` once it ends.
        taken, held, free, state, results = carry
        ticket = taken + running_count(free) - 1
        refill = free & (ticket < queued)
        place = jnp.clip(ticket, 0, count - 1)
        held = jnp.where(refill, place if queue is None else take(queue, place), held)
        fixed, fresh = load(held)
        state = lax.fori_loop(
            0,
            round_steps,
            lambda _, some: stacks.of(loop.advance(fixed, stacks.parts(some))),
            stacks.of(by_lane(refill, fresh, stacks.parts(state))),
        )
        busy = refill | ~free
        rows = jnp.where(busy, held, count)  # An idle lane writes out of bounds, which is dropped.
        results = jax.tree.map(
            lambda column, values: column.at[rows].set(values, mode="drop"),
            results,
            loop.result(fixed, stacks.parts(state)),
        )
        free = ~busy | loop.finished(fixed, stacks.parts(state))
        return jnp.minimum(ticket[-1] + 1, queued), held, free, state, results

    def rounds(carry: Any) -> Any:
        return lax.fori_loop(0, _ROUNDS_TO_A_WAIT, lambda _, c: one_round(c), carry)

    start = (jnp.int32(0), held, jnp.ones(lanes, bool), stacks.of(empty), results)
    return lax.while_loop(
        lambda c: (c[0] < queued) | ~c[2].all(), rounds if wide else one_round, start
    )[-1]
