"""Any number of rows, through kernels that are compiled for a fixed number.

The rows are cut into batches, and the last is padded by repeating a row. So a kernel is compiled
once, and a row's answer never depends on how many others there are.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpgg._arrays import Column, Flags, Integers, Tree
from jaxpgg._engine.devices import batch_growth, device_turn, spread
from jaxpgg._engine.kernels import Kernel
from jaxpgg._engine.lanes import take
from jaxpgg._numerics.grid import Grid
from jaxpgg._numerics.rows import joined, taken

# An accelerator has several sizes of batch, each this many times the next.
RUNG = 4
# It takes the largest size of which the rows that are left fill this part.
FULL = 0.95


class Batch(NamedTuple):
    """`filled` rows from `start` on, padded to `size`."""

    start: int
    filled: int
    size: int

    @property
    def rows(self) -> slice:
        return slice(self.start, self.start + self.filled)

    @property
    def live(self) -> Flags:
        return np.arange(self.size) < self.filled


def batches(count: int, size: int) -> Iterator[Batch]:
    """The batches of `count` rows. On a CPU they all have this `size`."""
    start = 0
    rows = size * batch_growth()
    # The last passes of a solver have few rows, so an accelerator goes below a CPU's size too.
    least = size if rows == size else max(size // RUNG, 1)
    while start < count:
        while rows > least and count - start < FULL * rows:
            rows = max(rows // RUNG, least)
        yield Batch(start, min(count - start, rows), rows)
        start += rows


def batch_and_lanes(params: Mapping[str, Column], rows: int, lanes: int) -> tuple[int, int]:
    """The rows of a batch and its lanes, both reduced if each must hold a long table of params."""
    numbers = sum(column[0].size for column in params.values())
    shrink = 1 << (max(numbers // 256, 1) - 1).bit_length()
    lanes = max(lanes // shrink, 4)
    return max(rows // shrink, 4 * lanes), lanes


def padded(column: Column, size: int) -> Column:
    """The column with its last row repeated, up to `size` rows."""
    missing = size - len(column)
    return np.concatenate([column, np.repeat(column[-1:], missing, axis=0)]) if missing else column


@Kernel
def grid_kernel(
    values: Array, layout: Array, ends: Array, *, size: int, dtypes: tuple[str, ...]
) -> list[Array]:
    """Write out the columns of a grid on the device, for the cells between the two `ends`.

    `values` holds all the axes, end to end. For each column, `layout` says where its axis begins,
    how long it is, and for how many cells in a row each value is repeated.
    """
    cell = jnp.minimum(ends[0] + jnp.arange(size, dtype=ends.dtype), ends[1])
    return [
        take(values, first + lax.rem(lax.div(cell, repeats), count)).astype(dtype)
        for (first, count, repeats), dtype in zip(layout, dtypes, strict=True)
    ]


def _batch_of(table: Column | Grid, batch: Batch) -> Any:
    """The padded rows of a column, or of all the columns of a grid."""
    if not isinstance(table, Grid):
        return padded(table[batch.rows], batch.size)
    axes = table.axes.values()
    counts = [axis.size for axis in axes]
    if sum(counts) > batch.size // 2:  # Such axes are no shorter to send than the columns.
        return {name: _batch_of(column, batch) for name, column in table.items()}
    columns = grid_kernel.launch(
        padded(np.concatenate([axis.ravel() for axis in axes], dtype=float), batch.size // 2),
        np.array(
            [np.cumsum(counts) - counts, counts, list(map(table.repeats, table))], np.uint32
        ).T,
        np.array([batch.start, batch.rows.stop - 1], np.uint32),
        size=batch.size,
        dtypes=tuple(axis.dtype.name for axis in axes),
    )
    return dict(zip(table, columns, strict=True))


def over_batches(work: Callable[[Any, Batch], Tree], columns: Any, size: int) -> Tree:
    """Call work(padded rows of the columns, their batch) for each batch, and join the results.

    `work` may chain kernels and return arrays that are still on the device. `size` is that of a
    batch on a CPU. The joined arrays may be read-only.
    """
    first = jax.tree.leaves(columns)[0]

    def run(batch: Batch) -> Tree:
        with device_turn():
            found = work(jax.tree.map(lambda table: _batch_of(table, batch), columns), batch)
            return jax.tree.map(lambda column: column[: batch.filled], jax.device_get(found))

    parts = list(spread(run, batches(first.cells if isinstance(first, Grid) else len(first), size)))
    return parts[0] if len(parts) == 1 else joined(parts)


def in_batches(kernel: Kernel, columns: Any, size: int, *shared: Any, **static: Any) -> Any:
    """kernel(columns, live, *shared) over any number of rows. `live` is false on the padding."""
    found = over_batches(
        lambda some, batch: kernel.launch(some, batch.live, *shared, **static), columns, size
    )
    return jax.tree.map(lambda column: np.require(column, requirements="W"), found)


def with_owners(
    kernel: Kernel,
    owners: Any,
    owner: Integers,
    columns: tuple[Any, ...],
    size: int,
    *shared: Any,
    **static: Any,
) -> Any:
    """As `in_batches`, where each row also gets a row of `owners`: an orbit gets its game, say.

    The rows of `owners` are copied for one batch at a time, since they may be long.
    """

    def run(batch: Batch) -> Any:
        some = taken(owners, owner[batch.rows]), *taken(columns, batch.rows)
        return in_batches(kernel, some, size, *shared, **static)

    return joined(spread(run, batches(len(owner), size)))


def by_owner(
    kernel: Kernel,
    owners: Any,
    owner: Integers,
    columns: tuple[Column, ...],
    shape: tuple[int, int],
    *shared: Any,
    **static: Any,
) -> Any:
    """As `with_owners`, but several items of one owner share a row, and so one copy of its row.

    The items must be in the order of their owners. `shape` gives the rows of a batch and the items
    of a row. A row with fewer items is filled up with zeros.
    """
    size, width = shape
    firsts = np.flatnonzero(np.diff(owner, prepend=-1))
    counts = np.diff(firsts, append=len(owner))
    rows = -(-counts // width)
    # Each item's place among those of all the rows, laid end to end.
    place = np.arange(len(owner)) + np.repeat(width * (np.cumsum(rows) - rows) - firsts, counts)
    if place[-1] == len(owner) - 1:
        place = slice(len(owner))  # It copies much faster.
    packed = tuple(np.zeros((rows.sum(), width, *c.shape[1:]), c.dtype) for c in columns)
    for table, column in zip(packed, columns, strict=True):
        table.reshape(-1, *column.shape[1:])[place] = column
    owner = np.repeat(owner[firsts], rows)
    found = with_owners(kernel, owners, owner, packed, size, *shared, **static)
    return jax.tree.map(lambda table: table.reshape(-1, *table.shape[2:])[place], found)
