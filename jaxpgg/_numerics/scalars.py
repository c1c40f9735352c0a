"""A function of short arrays, written out as one operation for each of their entries.

A GPU wants one thread to do all the work of one lane. With arrays of (strategy, lane), XLA gives it
a thread for each entry instead, and needs a new launch wherever one strategy depends on another.
Once every array is a set of separate numbers, nothing is left but arithmetic along the lanes, and
XLA merges that into a few launches.

The function is traced for one lane, and its operations are then repeated on NumPy arrays whose
entries are JAX's scalars. So it computes the same, and the model is written only once.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, JaxprEqn
from numpy.typing import NDArray

from jaxpgg._numerics.traced import as_usual, called_code, evaluated

Entries = NDArray[Any]

# How NumPy does the operations that only move entries. Each gets the arrays, then the parameters.
_MOVES: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": lambda a, shape, broadcast_dimensions, **_: np.broadcast_to(
        np.expand_dims(a, [axis for axis in range(len(shape)) if axis not in broadcast_dimensions]),
        shape,
    ),
    "concatenate": lambda *arrays, dimension: np.concatenate(arrays, dimension),
    "reshape": lambda a, new_sizes, dimensions, **_: (
        a.transpose(dimensions) if dimensions else a
    ).reshape(new_sizes),
    "slice": lambda a, start_indices, limit_indices, strides: a[
        (*map(slice, start_indices, limit_indices, strides or [1] * a.ndim), ...)
    ],
    "squeeze": lambda a, dimensions: a.squeeze(tuple(dimensions)),
    "stack": lambda *arrays, axis: np.stack(arrays, axis),
    "transpose": lambda a, permutation: a.transpose(permutation),
    "unstack": lambda a, axis: [np.take(a, [k], axis).squeeze(axis) for k in range(a.shape[axis])],
}
_ENTRY_BY_ENTRY = (
    "abs add add_any and bitcast_convert_type convert_element_type div eq exp floor ge gt "
    "integer_pow le log log1p logistic lt max min mul ne neg not or pow select_n shift_left "
    "shift_right_arithmetic sign sqrt square stop_gradient sub tanh"
)


def _entries(scalars: Sequence[Any], shape: tuple[int, ...]) -> Entries:
    return np.fromiter(scalars, object, len(scalars)).reshape(shape)


def _split(array: Any) -> Entries:
    if isinstance(array, jax.core.Tracer):
        scalars = jnp.unstack(array.ravel()) if array.ndim else [array]
        return _entries(scalars, array.shape)
    return _entries(list(np.ravel(array)), np.shape(array))


def _joined(entries: Entries) -> Array:
    return jnp.stack(list(entries.flat)).reshape(entries.shape)


def _applied(equation: JaxprEqn, given: list[Entries]) -> Sequence[Entries]:
    operation, params = equation.primitive, equation.params
    if operation.name in _MOVES:
        moved = _MOVES[operation.name](*given, **params)
        return moved if operation.multiple_results else [moved]
    if params.get("name") == "stored" and len(given) == len(equation.outvars) == 1:
        return given  # A value that stays in a thread's registers has no need of `fusion.stored`.
    if code := called_code(equation):
        return _evaluated(code, given)
    if operation.name == "optimization_barrier":
        flat = iter(operation.bind(*(scalar for entries in given for scalar in entries.flat)))
        return [_entries([next(flat) for _ in own.flat], own.shape) for own in given]
    if operation.name in _ENTRY_BY_ENTRY.split():
        each = zip(*(entries.flat for entries in np.broadcast_arrays(*given)), strict=True)
        scalars = [operation.bind(*one, **params) for one in each]
        return [_entries(scalars, np.broadcast(*given).shape)]
    # Any other operation gets whole arrays.
    return list(map(_split, as_usual(equation, list(map(_joined, given)))))


def _evaluated(traced: ClosedJaxpr, given: Sequence[Entries]) -> list[Entries]:
    def constant(value: Any, dtype: Any) -> Entries:
        return _split(value if isinstance(value, Array) else np.asarray(value, dtype))

    return evaluated(traced, given, _applied, constant)


def _rows_of(tree: Any) -> list[Array]:
    """Each entry of each array by itself, with the lanes of the last axis."""
    leaves = jax.tree.leaves(tree)
    return [leaf[place] for leaf in leaves for place in np.ndindex(leaf.shape[:-1])]


def _from_rows(like: Any, rows: Iterable[Array]) -> Any:
    """The inverse of `_rows_of`."""
    left = iter(rows)

    def array(shape: tuple[int, ...]) -> Array:
        return jnp.stack([array(shape[1:]) for _ in range(shape[0])]) if shape else next(left)

    return jax.tree.map(lambda leaf: array(leaf.shape[:-1]).astype(leaf.dtype), like)


class OneStack:
    """As `Stacks`, with all the entries of a tree in one array, which one launch can write."""

    def __init__(self, like: Any) -> None:
        self._like = like

    def of(self, tree: Any) -> Array:
        return jnp.stack(_rows_of(tree))

    def parts(self, stack: Any) -> Any:
        return _from_rows(self._like, (stack[row] for row in range(len(stack))))


def written_out(function: Callable[[Any, Any], Any], fixed: Any, state: Any) -> Any:
    """function(fixed, state), where the state and the result have lanes along their last axis."""
    one_lane = jax.tree.map(lambda a: jax.ShapeDtypeStruct((*a.shape[:-1], 1), a.dtype), state)
    traced, like = jax.make_jaxpr(function, return_shape=True)(fixed, one_lane)

    def in_a_lane(*scalars: Array) -> list[Array]:
        left = iter(scalars)
        given = list(map(_split, jax.tree.leaves(fixed)))
        for one in jax.tree.leaves(one_lane):
            given.append(_entries([next(left) for _ in range(one.size)], one.shape))
        return [scalar for entries in _evaluated(traced, given) for scalar in entries.flat]

    return _from_rows(like, jax.vmap(in_a_lane)(*_rows_of(state)))
