"""The simple roots of many polynomials, by subdivision inside a kernel.

The tests on a cell are those of `_numerics/bernstein.py` and `_numerics/common_roots.py`. There the
cells are held in arrays that grow, which a kernel cannot do. Here the cells of all the owners wait
on one stack. Each round takes a fixed number of them off the top, tests them together, and puts
back those parts of the undecided ones that may still hold a root.

Only simple roots are isolated. An owner that needs more splits, more cells or more roots than its
`Allowance` is marked as not finished. That depends on its own polynomials alone.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpgg._arrays import AnyArray
from jaxpgg._engine.lanes import running_count
from jaxpgg._numerics import common_roots
from jaxpgg._numerics.bernstein import SPLIT, changes_of_sign, only_root, splitter
from jaxpgg._numerics.fusion import stored
from jaxpgg._numerics.logits import expit
from jaxpgg._numerics.rows import LONGEST_WRITTEN_OUT, added, sums_by

# The coefficients that one round tests. They fit a processor's cache, with their parts.
_NUMBERS_IN_A_ROUND = 2**11
_FEWEST_IN_A_ROUND = 8
_MOST_IN_A_ROUND = 64
# An accelerator takes this many times as many.
_WIDENING = 64


class Allowance(NamedTuple):
    """For each owner: the splits of one cell in turn, the cells that are tested, and the roots."""

    splits: int
    cells: int
    roots: int


class Cells(NamedTuple):
    """The cells run along the last axis of each array.

    `values` is (polynomial, a coefficient for each coordinate, cell). So is their `rounding`, which
    may be a constant, with one coefficient. Along each coordinate, the parts `before` and `after` a
    cell and its `width` sum to 1.
    """

    owner: AnyArray
    values: AnyArray
    rounding: AnyArray
    before: AnyArray
    width: AnyArray
    after: AnyArray
    splits: AnyArray


class SimpleRoots(NamedTuple):
    """`place` and its `complement` are (owner, root, coordinate), in no particular order."""

    place: AnyArray
    complement: AnyArray
    count: AnyArray
    finished: AnyArray


class Tests(NamedTuple):
    """`may_hold` is the quick test of a new cell.

    `examined` takes cells and flags for those that are real. It says which are decided and which of
    those hold a root, with its place in the cell and the complement of that.
    """

    may_hold: Callable[[Cells], AnyArray]
    examined: Callable[[Cells, Array], tuple[AnyArray, ...]]


def _changes(cells: Cells) -> tuple[AnyArray, AnyArray]:
    """A root within rounding of a border between cells is never isolated."""
    changes, counted = changes_of_sign(cells.values[0], cells.rounding[0])
    on_a_border = (counted[0] == 0) & (cells.before[0] > 0) | (counted[-1] == 0) & (
        cells.after[0] > 0
    )
    return changes + 2 * on_a_border, counted


def _examined_on_a_line(cells: Cells, real: AnyArray) -> tuple[AnyArray, ...]:
    changes, counted = _changes(cells)
    rooted = real & (changes == 1)
    logit = only_root(counted, rooted)[None]
    return rooted, rooted, expit(logit), expit(-logit)


def _examined_on_a_square(cells: Cells, real: AnyArray) -> tuple[AnyArray, ...]:
    empty, single, _ = common_roots.tested(cells.values, cells.rounding)
    place, rooted = common_roots.newton(cells.values, cells.rounding, real & single)
    return empty | rooted, rooted, place, 1 - place


ON_A_LINE = Tests(lambda cells: _changes(cells)[0] > 0, _examined_on_a_line)
ON_A_SQUARE = Tests(
    lambda cells: ~common_roots.signs_exclude(cells.values, cells.rounding), _examined_on_a_square
)


def _halved(table: AnyArray, axis: int) -> AnyArray:
    """The coefficients on the lower parts of the cells, and then on their upper parts."""
    size = table.shape[axis]
    # The matrices are (new coefficient, ..., part, 1), for each old coefficient.
    shape = size, size, *[1] * (table.ndim - axis - 2), 2, 1
    matrices = splitter(size - 1).reshape(2, size, size).T.reshape(shape)
    if size > LONGEST_WRITTEN_OUT:
        parts = jnp.tensordot(matrices.reshape(size, size, 2), table, (0, axis))
        parts = jnp.moveaxis(parts, (0, 1), (axis, -2))
    else:
        olds = jnp.split(table[..., None, :], size, axis)
        parts = added(matrix * old for matrix, old in zip(matrices, olds, strict=True))
    return stored(parts).reshape(*table.shape[:-1], -1)


def _parts(cells: Cells) -> Cells:
    """Each cell cut in two along every coordinate. The parts of cell k are k, k + count, ..."""
    for axis in range(len(cells.width)):
        along = (np.arange(len(cells.width)) == axis)[:, None]
        lower = along * SPLIT * cells.width
        upper = along * (1 - SPLIT) * cells.width
        cells = Cells(
            owner=jnp.tile(cells.owner, 2),
            values=_halved(cells.values, 1 + axis),
            rounding=_halved(cells.rounding, 1 + axis),
            before=jnp.hstack([cells.before, cells.before + lower]),
            width=jnp.hstack([jnp.where(along, part, cells.width) for part in (lower, upper)]),
            after=jnp.hstack([cells.after + upper, cells.after]),
            splits=jnp.tile(cells.splits, 2),
        )
    return cells._replace(splits=cells.splits + 1)


def _recorded(
    roots: SimpleRoots, owner: AnyArray, rooted: AnyArray, *places: AnyArray
) -> SimpleRoots:
    """With these further roots. Those for which an owner has no room are only counted."""
    each = jnp.arange(len(owner))
    rivals = (owner[:, None] == owner) & rooted[:, None] & (each[:, None] < each)
    earlier = rivals.sum(axis=0, dtype=jnp.int8)
    slot = jnp.where(rooted, roots.count[owner] + earlier, roots.place.shape[1])
    place, complement = (
        known.at[owner, slot].set(new.T, mode="drop")
        for known, new in zip(roots[:2], places, strict=True)
    )
    return SimpleRoots(place, complement, roots.count.at[owner].add(rooted), roots.finished)


def simple_roots(
    tests: Tests, first: Cells, live: AnyArray, allowance: Allowance, wide: bool
) -> SimpleRoots:
    """In the `first` cells, for each owner that is `live`."""
    dimension, count = first.width.shape
    owners = len(live)
    at_once = max(_NUMBERS_IN_A_ROUND // first.values[..., 0].size, _FEWEST_IN_A_ROUND)
    at_once = min(1 << at_once.bit_length() - 1, _MOST_IN_A_ROUND)
    at_once = min(at_once * (_WIDENING if wide else 1), count)
    parts = 2**dimension
    # The deepest cells are on top and go first. So the stack holds, of each depth, at most the
    # parts that one round makes. Its cells are rows, so that each one is copied in one piece.
    room = min(count, owners * allowance.cells) + parts * at_once * (allowance.splits + 1)

    def pushed(stack: Cells, height: AnyArray, cells: Cells, kept: AnyArray, each: int) -> AnyArray:
        """The cells that are kept go on in the order of their parents, which have `each` parts."""
        kept = stored(kept.astype(jnp.float32)).reshape(each, -1) > 0
        above = running_count(kept.T.ravel())
        rows = jnp.where(kept, height - 1 + above.reshape(-1, each).T, room).ravel()

        def put(held: AnyArray, new: AnyArray) -> AnyArray:
            return held.at[rows].set(jnp.moveaxis(new, -1, 0), mode="drop")

        return jax.tree.map(put, stack, cells), height + above[-1]

    def one_round(carry: AnyArray) -> AnyArray:
        stack, height, used, roots = carry
        bottom = jnp.maximum(height - at_once, 0)
        cells = jax.tree.map(
            lambda rows: jnp.moveaxis(lax.dynamic_slice_in_dim(rows, bottom, at_once), 0, -1), stack
        )
        real = bottom + jnp.arange(at_once) < height
        decided, rooted, place, complement = tests.examined(cells, real)
        places = cells.before + cells.width * place, cells.after + cells.width * complement
        roots = _recorded(roots, cells.owner, rooted, *places)
        too_deep = real & ~decided & (cells.splits == allowance.splits)
        used += sums_by(cells.owner, real + too_deep * allowance.cells, owners)
        is_split = real & ~decided & (used[cells.owner] <= allowance.cells)
        smaller = _parts(cells)
        kept = jnp.tile(is_split, parts) & tests.may_hold(smaller)
        return *pushed(stack, bottom, smaller, kept, parts), used, roots

    empty = jax.tree.map(lambda new: jnp.zeros((room, *new.shape[:-1]), new.dtype), first)
    kept = live[first.owner] & tests.may_hold(first)
    nowhere = jnp.full((owners, allowance.roots, dimension), 0.5)
    none = jnp.zeros(owners, int)
    used = sums_by(first.owner, kept, owners)
    crowded = used > allowance.cells
    stack, height = pushed(empty, jnp.int32(0), first, kept & ~crowded[first.owner], 1)
    start: AnyArray = stack, height, used * crowded, SimpleRoots(nowhere, nowhere, none, live)
    *_, used, roots = lax.while_loop(lambda carry: carry[1] > 0, one_round, start)
    return roots._replace(
        count=jnp.minimum(roots.count, allowance.roots),
        finished=live & (used <= allowance.cells) & (roots.count <= allowance.roots),
    )
