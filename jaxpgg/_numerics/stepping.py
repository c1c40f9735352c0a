"""One step of a small system of equations, and the size of the next.

diffrax takes over a second to import, and a kernel from the cache has no need of it. So the
steppers are imported when a step is traced.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

State = tuple[Array, ...]


def explicit_step(
    field: Callable[[Array, State], State], state: State, rates: State, size: Array
) -> tuple[State, State, State]:
    """The next state, its error and its rates. The field also gets the time since `state`."""
    from jaxpgg._numerics.steppers import FlatTsit5, term_of

    moved, error, _, rates, _ = FlatTsit5().step(
        term_of(field), 0.0, size, state, None, rates, False
    )
    return moved, error, rates


def stiff_step(
    field: Callable[[State], State], state: State, size: Array, rolled: bool = False
) -> tuple[State, State]:
    """The next state and its error, for a flow in the plane with any integrals along it."""
    from jaxpgg._numerics.steppers import PlanarRodas5, term_of

    term = term_of(lambda _, at: field(at))
    return PlanarRodas5(rolled).step(term, 0.0, size, state, None, None, False)[:2]


def next_size(size: Array, error_ratio: Array) -> Array:
    """The next step of a fifth-order solver, from the last one's error over its tolerance.

    The exponent 3/16 stands in for 1/5, as square roots are vectorised on a CPU and powers are not.
    """
    ratio = jnp.clip(jnp.where(jnp.isnan(error_ratio), jnp.inf, error_ratio), 1e-5, 1e4)
    eighth_root = jnp.sqrt(jnp.sqrt(jnp.sqrt(ratio)))
    return jax.lax.stop_gradient(size * 0.85 / (eighth_root * jnp.sqrt(eighth_root)))
