"""Kernels over games and starts, a tile at a time. A row is one game and a chunk of starts."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import Column, Floats, Integers
from jaxpgg._engine.devices import batch_growth, current_devices, lanes_for, spread
from jaxpgg._engine.kernels import Kernel, on_device, padded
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
    """Starts, as (chunk, place): first as punishment sees them, then as reward does."""

    logit_g: Any
    w: Any
    g: Any
    z: Any


class Tile(NamedTuple):
    divide: fate.Divide
    chunk: Any
    filled: Any


def table_of(states: Floats, width: int, dtype: str = "float64") -> Table:
    """From interior states (x, y, z)."""
    x, y, z = states.T
    own, rival, z = np.stack([x, y]), np.stack([y, x]), np.stack([z, z])
    # On the edge z = 0 of a compulsory game, w is infinite and unused.
    with np.errstate(divide="ignore"):
        columns = np.log(own) - np.log(rival), np.log(own) - np.log(z), own / (own + rival), z
    table = np.zeros((4, 2, PIECE if width > 1 else 1), dtype)
    table[:, :, : len(states)] = columns
    return Table(*table.reshape(4, -1, width))


def _run(
    loop: Loop, tile: Tile, table: Table, tolerance: Array, max_steps: Array, lanes: int, skip: bool
) -> tuple[Array, Array]:
    """The loop's result for every start of the tile, and which of them are not padding."""
    width = table.g.shape[1]
    starts = take(table, tile.chunk)
    by_row = jax.tree.map(lambda column: column[:, None], tile.divide)
    rates = fate.rates_at(by_row.system, starts.g, starts.z)
    first = fate.launch(by_row.system, (starts.logit_g, starts.w), rates)
    problem = fate.Problem(by_row, tolerance, max_steps)
    real = jnp.arange(width) < tile.filled[:, None]
    results = loop.result(problem, first)
    if skip:
        return results, real
    flat, chunks = jax.tree.map(jnp.ravel, table), tile.chunk.astype(jnp.uint32)

    def load(numbers: Array) -> tuple[fate.Problem, fate.Orbit]:
        row, place = jnp.divmod(numbers.astype(jnp.uint32), jnp.uint32(width))
        divide, chunk = take((tile.divide, chunks), row)
        start = take(flat, chunk * width + place)
        orbit = fate.launch(
            divide.system, (start.logit_g, start.w), fate.rates_at(divide.system, start.g, start.z)
        )
        limits = (jnp.broadcast_to(limit, numbers.shape) for limit in (tolerance, max_steps))
        return fate.Problem(divide, *limits), orbit

    wanted = real & ~loop.finished(problem, first)
    results = run_packed(loop, load, wanted.ravel(), results.ravel(), lanes, _ROUND_STEPS)
    return results.reshape(real.shape), real


@Kernel
def tile_kernel(
    tile: Tile,
    table: Table,
    tolerance: Array,
    max_steps: Array,
    *,
    answer: str,
    lanes: int,
    compulsory: bool,
) -> Array:
    """`answer` is "sides" for each start, "counts" of each side by run, or "x" summed by row."""
    loop = fate.UNTIL_AT_REST if answer == "x" else fate.UNTIL_CERTAIN
    if compulsory:
        loop = loop._replace(result=lambda _, orbit: jnp.sign(orbit.rates[0]).astype(jnp.int8))
    results, real = _run(loop, tile, table, tolerance, max_steps, lanes, skip=compulsory)
    if answer == "sides":
        return results
    if answer == "x":
        return jnp.where(real, results, 0).sum(axis=1)
    # One sum counts all three sides, a byte each.
    marks = jnp.where(real, 1 << 8 * (results.astype(jnp.int32) - fate.LOWER), 0)
    packed = marks.reshape(len(marks), -1, RUN).sum(axis=2, dtype=jnp.int32)
    return jnp.stack([packed >> shift & 255 for shift in (0, 8, 16)], axis=2)


def run_tiles(
    divide: fate.Divide, states: Floats, precision: Precision, answer: str, compulsory: bool = False
) -> Iterator[tuple[Integers, Integers, Column]]:
    """Every game from at most PIECE starts. Yields rows: their games, first starts and answers."""
    width = 1 if len(states) == 1 and answer == "sides" else WIDTH
    growth, chunks = batch_growth(), -(-len(states) // width)
    rows, total = ROWS * growth * (1 if width > 1 else 2), len(divide.w) * chunks
    on_host = table_of(states, width, precision.dtype)
    table = cache(lambda device: on_device(on_host, device))
    divide = jax.tree.map(lambda a: a.astype(precision.dtype) if a.dtype.kind == "f" else a, divide)
    limits = np.array([precision.tolerance, precision.max_steps], precision.dtype)
    static = {"answer": answer, "lanes": lanes_for(_LANES, growth), "compulsory": compulsory}

    def run(first_row: int) -> tuple[Integers, Integers, Column]:
        games, chunk = np.divmod(np.arange(first_row, min(first_row + rows, total)), chunks)
        filled = np.zeros(rows, np.int32)
        filled[: len(games)] = len(states) - chunk * width
        of_row = padded(games, rows)
        picked = jax.tree.map(lambda column: column[of_row], divide)
        in_table = padded(chunk, rows) + (picked.system.sign < 0) * (len(on_host.g) // 2)
        result = tile_kernel(
            Tile(picked, in_table, filled), table(current_devices()[0]), *limits, **static
        )
        return games, chunk * width, result[: len(games)]

    return spread(run, range(0, total, rows))
