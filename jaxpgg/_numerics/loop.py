"""An integration as a value, so that it can run alone or packed with many others."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpgg._arrays import Tree


class Loop(NamedTuple):
    """Three functions of (fixed, state), which are two trees of scalars.

    `advance` tries one step. It must not change the result of a state that has `finished`.
    """

    advance: Callable[[Any, Any], Any]
    finished: Callable[[Any, Any], Array]
    result: Callable[[Any, Any], Any]


def choose(condition: Array, this: Tree, otherwise: Tree) -> Tree:
    """`jnp.where`, for whole trees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), this, otherwise)


def run_alone(loop: Loop, fixed: Any, state: Any) -> Any:
    """The plain loop. Under `vmap` it waits for its slowest lane."""
    last = lax.while_loop(
        lambda s: ~loop.finished(fixed, s), lambda s: loop.advance(fixed, s), state
    )
    return loop.result(fixed, last)
