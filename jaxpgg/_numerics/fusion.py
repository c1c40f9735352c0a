"""Telling XLA which values of a kernel to compute only once.

XLA merges operations into loops, and computes a sum or a product again in every loop that uses it.
A quotient it keeps in memory instead.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# XLA fuses no longer stack.
_TALLEST = 8


@jax.jit
def stored(value: Array) -> Array:
    """The same value, as a quotient.

    The divisor is 1. XLA does not see that, but LLVM does afterwards, and so nothing is divided.
    """
    if value.dtype == bool:
        return stored(value.astype(float)) > 0
    bits = lax.bitcast_convert_type(value, f"int{8 * value.dtype.itemsize}")
    return value / ((bits | 1) & 1).astype(value.dtype)


class Stacks:
    """A tree as a few stacks, each of arrays that have one shape and type.

    XLA compiles one loop for each array that it computes, and a GPU launches each by itself. So a
    state that is carried in stacks compiles faster, and takes fewer launches.
    """

    def __init__(self, like: Any, stacked: bool = True) -> None:
        leaves, self._structure = jax.tree.flatten(like)
        kinds: dict[object, list[int]] = {}
        for place, leaf in enumerate(leaves):
            kinds.setdefault((leaf.shape, leaf.dtype) if stacked else place, []).append(place)
        self._places = [
            some for own in kinds.values() for some in np.array_split(own, -(-len(own) // _TALLEST))
        ]

    def of(self, tree: Any) -> list[Array]:
        leaves = jax.tree.leaves(tree)
        return [
            jnp.stack([leaves[place] for place in own]) if len(own) > 1 else leaves[own[0]]
            for own in self._places
        ]

    def parts(self, stacks: list[Array]) -> Any:
        leaves: dict[int, Array] = {}
        for own, stack in zip(self._places, stacks, strict=True):
            leaves.update(zip(own, stack if len(own) > 1 else [stack], strict=True))
        return jax.tree.unflatten(self._structure, [leaves[place] for place in sorted(leaves)])
