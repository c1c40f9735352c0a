"""L-BFGS with backtracking, as one loop with one evaluation in it, which compiles fast."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpgg._numerics.loop import choose

_MEMORY, _SHORTEST = 30, 1e-5


class _Point(NamedTuple):
    place: Array
    value: Array
    details: Any
    way: Array
    slope: Array
    memory: Any


def minimised(
    function: Callable[[Array], tuple[Array, Array]], start: Array, details: Array, most: int
) -> tuple[Array, Array]:
    """Where a function is least, and its second result there, from `most` evaluations at most."""
    import optax

    curvature = optax.scale_by_lbfgs(_MEMORY)

    def tried(carry: Any) -> Any:
        best, size, count = carry
        place = best.place + size * best.way
        (value, details), gradient = jax.value_and_grad(function, has_aux=True)(place)
        uphill, memory = curvature.update(gradient, best.memory, place)
        # Where the function curves the wrong way, what was learnt of it is dropped.
        uphill, memory = choose(
            gradient @ uphill > 0, (uphill, memory), (0.1 * gradient, curvature.init(place))
        )
        better = value < best.value + 1e-4 * size * best.slope
        found = _Point(place, value, details, -uphill, -gradient @ uphill, memory)
        return choose(better, found, best), jnp.where(better, 1, 0.3 * size), count + 1

    first = _Point(
        start, jnp.array(jnp.inf), details, 0 * start, jnp.zeros(()), curvature.init(start)
    )
    best = lax.while_loop(
        lambda c: (c[1] > _SHORTEST) & (c[2] < most), tried, (first, jnp.ones(()), 0)
    )[0]
    return best.place, best.details
