"""Tables: trees of arrays that have one row for each item, such as a game or a rest point.

A table is usually a NamedTuple of columns. Items that belong to several games lie in one table,
sorted by game, with a column that says whose each one is.

On the host a table is as long as it needs to be. In a kernel its length is fixed, so every game has
the same number of rows, and some of them are spare. Code that calls `library_of` serves both.
"""

import operator
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import AnyArray, Flags, Floats, Integers, Rows, Tree

# In a kernel, a sum or a maximum of up to so many terms is written out, so that it vectorises.
LONGEST_WRITTEN_OUT = 32


def library_of(*arrays: AnyArray) -> Any:
    """jax.numpy if one of these arrays is JAX's, and otherwise NumPy. Callers name it `xp`."""
    return jnp if any(isinstance(array, Array) for array in arrays) else np


def taken(table: Tree, rows: Rows | Array | int) -> Tree:
    """These rows of every column."""
    return jax.tree.map(lambda column: column[rows], table)


def joined(tables: Iterable[Tree]) -> Tree:
    """The tables, one below the other."""
    return jax.tree.map(lambda *parts: library_of(*parts).concatenate(parts), *tables)


def pieces_of(rows: AnyArray, most: int) -> list[AnyArray]:
    """The rows in consecutive pieces, each of which has at most so many."""
    return np.split(rows, range(most, len(rows), most))


def in_order(parts: Sequence[Integers], tables: Sequence[Tree]) -> Tree:
    """One table, from a table for each part of its rows."""
    if len(tables) == 1:
        return tables[0]
    return taken(joined(tables), np.argsort(np.concatenate(parts)))


def put(table: Tree, rows: Rows, values: Tree) -> None:
    """Overwrite these rows of every column."""
    for column, part in zip(jax.tree.leaves(table), jax.tree.leaves(values), strict=True):
        column[rows] = part


def changed(table: Tree, rows: AnyArray, values: Tree, where: AnyArray) -> Tree:
    """A copy of the table, in which those of these rows that are flagged have new values."""

    def of_column(column: AnyArray, new: AnyArray) -> AnyArray:
        if library_of(column, rows, where) is jnp:
            beyond = jnp.where(where, rows, len(column))
            return jnp.asarray(column).at[beyond].set(new, mode="drop")
        column = column.copy()
        column[rows[where]] = new[where]
        return column

    return jax.tree.map(of_column, table, values)


def merged(flags: Flags, table: Tree, otherwise: Tree) -> Tree:
    """The rows of one table where they are flagged, and elsewhere those of another."""
    where = library_of(flags).where
    return jax.tree.map(lambda one, other: where(flags, one.T, other.T).T, table, otherwise)


def first_of(cases: Sequence[Flags], values: Sequence[AnyArray], otherwise: AnyArray) -> AnyArray:
    """As `np.select`, which JAX does slowly: the value of the first case that holds."""
    xp = library_of(*cases)
    for case, value in zip(cases[::-1], values[::-1], strict=True):
        otherwise = xp.where(case, value, otherwise)
    return otherwise


def looked_up(constants: AnyArray, places: AnyArray) -> AnyArray:
    """constants[places], which NumPy's arrays refuse where the places are JAX's."""
    return library_of(places).asarray(constants)[places]


def ranks(groups: Integers) -> Integers:
    """Each item's place in its group, for groups in rising order."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)


def sums_by(groups: Integers, values: AnyArray, count: int) -> AnyArray:
    """For each of `count` groups, the sum over its items. Flags are counted."""
    xp = library_of(groups, values)
    totals = xp.zeros(count, int if values.dtype == bool else values.dtype)
    if xp is jnp:
        return totals.at[groups].add(values.astype(totals.dtype), mode="drop")
    np.add.at(totals, groups, values.astype(totals.dtype))
    return totals


def ranks_among(groups: Integers, flags: Flags, count: int) -> AnyArray:
    """For each item, how many flagged items of its group come before it."""
    xp = library_of(groups, flags)
    if xp is jnp:
        return (jnp.cumsum(flags.reshape(count, -1), axis=1).ravel() - flags).astype(int)
    totals = sums_by(groups, flags, count)
    return xp.cumsum(flags) - flags - (xp.cumsum(totals) - totals)[groups]


def chosen(groups: Integers, flags: Flags, count: int, most: int) -> tuple[AnyArray, AnyArray]:
    """The rows that are flagged. A kernel gets `most` for each group, and learns which are real."""
    if library_of(groups, flags) is np:
        rows = np.flatnonzero(flags)
        return rows, np.ones(len(rows), bool)
    flags = flags.reshape(count, -1)
    # The k-th flagged item has as many items before it as there are running totals below k.
    before = (jnp.cumsum(flags, axis=1)[:, None] <= jnp.arange(most)[:, None]).sum(axis=2)
    real = before < flags.shape[1]
    return (jnp.arange(count)[:, None] * flags.shape[1] + before * real).ravel(), real.ravel()


def fellows(groups: Integers, count: int) -> Integers:
    """(item, k): the rows of each item's group. A short group is filled up with the item itself."""
    xp = library_of(groups)
    each = xp.arange(len(groups))[:, None]
    if xp is jnp:
        width = len(groups) // count
        return each // width * width + jnp.arange(width)
    sizes = np.bincount(groups, minlength=count)
    rank = np.arange(sizes.max())
    return np.where(
        rank < sizes[groups, None], (np.cumsum(sizes) - sizes)[groups, None] + rank, each
    )


def pairs_by_rank(game: Integers, owners: Integers) -> Iterator[tuple[Integers, Integers]]:
    """Pair each row of one table with each item of its game in another, one item at a time.

    `game` is the first table's column of games, and `owners` is the second one's. Round k yields
    the rows whose game has a k-th item, and for each of those rows that item.
    """
    first = np.searchsorted(owners, game, "left")
    counts = np.searchsorted(owners, game, "right") - first
    for rank in range(counts.max(initial=0)):
        rows = np.flatnonzero(rank < counts)
        yield rows, first[rows] + rank


def any_in(groups: Integers, flags: Flags, count: int) -> Flags:
    """For each of `count` groups, whether one of its items is flagged."""
    return sums_by(groups, flags, count) > 0


def unstacked(rows: Array) -> Any:
    """Nested lists of the columns of an array."""
    return rows if rows.ndim == 1 else [unstacked(rows[:, k]) for k in range(rows.shape[1])]


def row_sums(table: Floats) -> Floats:
    """From left to right, so that further columns of zeros change no digit."""
    return np.cumsum(table, axis=1)[:, -1]


def added(rows: Array | Iterable[Array]) -> Array:
    """The sum along a short first axis. Written out, it fuses and vectorises."""
    return reduce(operator.add, rows)


def largest(table: AnyArray, axes: int = 1) -> AnyArray:
    """The maximum of finite numbers over the first few axes. A kernel writes short ones out."""
    if library_of(table) is np or max(table.shape[:axes]) > LONGEST_WRITTEN_OUT:
        return table.max(axis=tuple(range(axes)))
    for _ in range(axes):
        # Unlike `maximum`, which must pass a NaN on, this is one instruction.
        table = reduce(lambda one, other: jnp.where(one > other, one, other), table)
    return table


def least(table: AnyArray, axes: int = 1) -> AnyArray:
    return -largest(-table, axes)
