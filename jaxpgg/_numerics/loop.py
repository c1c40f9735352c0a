"""Loops as values, so that they can run alone or beside many others."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpgg._arrays import AnyArray, Flags, Tree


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


def until_settled(
    step: Callable[[AnyArray, AnyArray, AnyArray], tuple[AnyArray, Flags]],
    fixed: AnyArray,
    state: AnyArray,
    going: Flags,
    most: int,
) -> AnyArray:
    """Iterate each column of the state that is `going`, until it settles or `most` steps are up.

    step(its number, fixed, state) returns the next state, and which columns have settled. The host
    leaves those out from then on. A kernel steps them on, and keeps their old values.
    """
    if isinstance(going, Array):

        def masked(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            number, state, going = carry
            moved, settled = step(number, fixed, state)
            return number + 1, jnp.where(going, moved, state), going & ~settled

        return lax.while_loop(lambda c: (c[0] < most) & c[2].any(), masked, (0, state, going))[1]
    state = state.copy()
    columns = np.arange(len(going))
    for number in range(most):
        if not going.all():
            columns, fixed = columns[going], fixed.compress(going, -1)
        if not len(columns):
            break
        state[..., columns], settled = step(number, fixed, state[..., columns])
        going = ~settled
    return state
