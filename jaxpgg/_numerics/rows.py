"""Tables: trees of arrays that have one row for each item, such as a game or a rest point.

A table is usually a NamedTuple of columns. Items that belong to several games lie in one table,
sorted by game, with a column that says whose each one is.
"""

import operator
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxpgg._arrays import Flags, Floats, Integers, Rows, Tree


def taken(table: Tree, rows: Rows | int) -> Tree:
    """These rows of every column."""
    return jax.tree.map(lambda column: column[rows], table)


def joined(tables: Iterable[Tree]) -> Tree:
    """The tables, one below the other."""
    return jax.tree.map(lambda *parts: np.concatenate(parts), *tables)


def in_order(parts: Sequence[Integers], tables: Sequence[Tree]) -> Tree:
    """One table, from a table for each part of its rows."""
    if len(tables) == 1:
        return tables[0]
    return taken(joined(tables), np.argsort(np.concatenate(parts)))


def put(table: Tree, rows: Rows, values: Tree) -> None:
    """Overwrite these rows of every column."""
    for column, part in zip(jax.tree.leaves(table), jax.tree.leaves(values), strict=True):
        column[rows] = part


def ranks(groups: Integers) -> Integers:
    """Each item's place in its group, for groups in rising order."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)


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
    return np.bincount(groups[flags], minlength=count) > 0


def unstacked(rows: Array) -> Any:
    """Nested lists of the columns of an array."""
    return rows if rows.ndim == 1 else [unstacked(rows[:, k]) for k in range(rows.shape[1])]


def row_sums(table: Floats) -> Floats:
    """From left to right, so that further columns of zeros change no digit."""
    return np.cumsum(table, axis=1)[:, -1]


def added(rows: Array | Iterable[Array]) -> Array:
    """The sum along a short first axis. Written out, it fuses and vectorises."""
    return reduce(operator.add, rows)
