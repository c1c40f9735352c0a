"""Kernels that find the sides of many starts in many games.

Every game has the same starts, so these are sent to the device once, in *chunks* of WIDTH. A *row*
of work is one game and one chunk, and a *tile* is the ROWS rows that one kernel call takes. Most
starts are decided before any step. The others queue for the lanes, as `_engine/lanes.py` explains.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import AnyArray, Floats
from jaxpgg._engine.batches import batches
from jaxpgg._engine.devices import Device
from jaxpgg._engine.kernels import Kernel, on_device
from jaxpgg._engine.lanes import run_packed, take
from jaxpgg._numerics.loop import Loop
from jaxpgg._solvers.ordered import fate
from jaxpgg._solvers.outcomes import Precision
from jaxpgg._solvers.tally import RUN

WIDTH = 256
# Fewer rows in a tile would leave the cores waiting for Python, and more would not fit the cache.
ROWS = 1024
# The most starts that one call takes.
PIECE = 65_536
_LANES = 256
_ROUND_STEPS = 1


class Table(NamedTuple):
    """The starts, as (chunk, place): first as punishment sees them, and then as reward does."""

    logit_g: AnyArray
    w: AnyArray
    g: AnyArray
    z: AnyArray


class Tile(NamedTuple):
    """For each row: its game's saddle, its chunk of the table, and how many starts that holds."""

    divider: fate.Divider
    chunk: AnyArray
    filled: AnyArray


class Places(NamedTuple):
    """For each row: its game, and the number of its first start."""

    game: AnyArray
    start: AnyArray


class Starts(NamedTuple):
    """At most PIECE starts, on a device."""

    table: Table
    number: int


def starts_on(device: Device, states: Floats, dtype: str, width: int = WIDTH) -> Starts:
    """From interior states (x, y, z)."""
    x, y, z = states.T
    own, rival, z = np.stack([x, y]), np.stack([y, x]), np.stack([z, z])
    # On the edge z = 0 of a game of two strategies, w is infinite and unused.
    with np.errstate(divide="ignore"):
        columns = np.log(own) - np.log(rival), np.log(own) - np.log(z), own / (own + rival), z
    table = np.zeros((4, 2, PIECE if width > 1 else 1), dtype)
    table[:, :, : len(states)] = columns
    return Starts(on_device(Table(*table.reshape(4, -1, width)), device), len(states))


def _run(
    loop: Loop, tile: Tile, table: Table, tolerance: Array, max_steps: Array, wide: bool, skip: bool
) -> tuple[Array, Array]:
    """The loop's result for every start of the tile, and which of them are not padding."""
    width = table.g.shape[1]
    starts = take(table, tile.chunk)
    by_row = jax.tree.map(lambda column: column[:, None], tile.divider)
    rates = fate.rates_at(by_row.game, starts.g, starts.z)
    first = fate.launch(by_row.game, (starts.logit_g, starts.w), rates)
    problem = fate.Problem(by_row, tolerance, max_steps)
    real = jnp.arange(width) < tile.filled[:, None]
    results = loop.result(problem, first)
    if skip:
        return results, real
    flat = jax.tree.map(jnp.ravel, table)
    chunks = tile.chunk.astype(jnp.uint32)

    def load(numbers: Array) -> tuple[fate.Problem, fate.Orbit]:
        row, place = jnp.divmod(numbers.astype(jnp.uint32), jnp.uint32(width))
        divider, chunk = take((tile.divider, chunks), row)
        start = take(flat, chunk * width + place)
        orbit = fate.launch(
            divider.game, (start.logit_g, start.w), fate.rates_at(divider.game, start.g, start.z)
        )
        limits = (jnp.broadcast_to(limit, numbers.shape) for limit in (tolerance, max_steps))
        return fate.Problem(divider, *limits), orbit

    wanted = real & ~loop.finished(problem, first)
    results = run_packed(loop, load, wanted.ravel(), results.ravel(), _LANES, _ROUND_STEPS, wide)
    return results.reshape(real.shape), real


@Kernel
def tile_kernel(
    tile: Tile,
    table: Table,
    tolerance: Array,
    max_steps: Array,
    *,
    answer: str,
    two_strategies: bool,
    wide: bool,
) -> Array:
    """`answer` is "sides" for each start, "counts" of each side by run, or "x" summed by row."""
    loop = fate.UNTIL_AT_REST if answer == "x" else fate.UNTIL_CERTAIN
    if two_strategies:
        loop = loop._replace(result=lambda _, orbit: jnp.sign(orbit.rates[0]).astype(jnp.int8))
    results, real = _run(loop, tile, table, tolerance, max_steps, wide, skip=two_strategies)
    if answer == "sides":
        return results
    if answer == "x":
        return jnp.where(real, results, 0).sum(axis=1)
    # One sum counts all three sides, a byte each.
    marks = jnp.where(real, 1 << 8 * (results.astype(jnp.int32) - fate.LOWER), 0)
    packed = marks.reshape(len(marks), -1, RUN).sum(axis=2, dtype=jnp.int32)
    return jnp.stack([packed >> shift & 255 for shift in (0, 8, 16)], axis=2)


@Kernel
def rows_kernel(
    divider: fate.Divider, queue: Array, table: Table, counts: Array, *, rows: int
) -> tuple[Tile, Places]:
    """Lay out one tile, for the games in the queue.

    `counts` are the rows before this tile, the rows in it, and the starts of each game.
    """
    before, filled, starts = counts
    both, width = table.g.shape
    row = jnp.arange(rows)
    place, chunk = jnp.divmod(before + jnp.minimum(row, filled - 1), -(-starts // width))
    game = take(queue, place)
    picked = jax.tree.map(
        lambda a: a.astype(table.g.dtype) if a.dtype.kind == "f" else a, take(divider, game)
    )
    in_table = chunk + (picked.game.sign < 0) * (both // 2)
    left = jnp.where(row < filled, starts - chunk * width, 0).astype(jnp.int32)
    return Tile(picked, in_table, left), Places(game, chunk * width)


def run_tiles(
    divider: fate.Divider,
    queue: tuple[Array, Array],
    starts: Starts,
    precision: Precision,
    answer: str,
    two_strategies: bool = False,
) -> Iterator[tuple[int, Places, Array]]:
    """Each game of the queue from each start. Yields a tile's rows, their places and answers.

    Everything is on the device, where it is also put together.
    """
    chunks = -(-starts.number // starts.table.g.shape[1])
    limits = np.array([precision.tolerance, precision.max_steps], precision.dtype)
    for batch in batches(int(queue[1]) * chunks, ROWS):
        counts = np.array([batch.start, batch.filled, starts.number])
        tile, places = rows_kernel.launch(divider, queue[0], starts.table, counts, rows=batch.size)
        found = tile_kernel.launch(
            tile, starts.table, *limits, answer=answer, two_strategies=two_strategies
        )
        yield batch.filled, places, found
