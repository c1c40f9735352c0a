"""Reverse-mode derivatives for functions that are only safe to differentiate forwards."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def differentiated_forwards(function: Callable[..., Array]) -> Callable[..., Array]:
    """For function(short vector, *constants): `grad` then only transposes its Jacobian."""
    wrapped = jax.custom_jvp(function)

    @wrapped.defjvp
    def along(primals: Any, tangents: Any) -> tuple[Array, Array]:
        vector, *constants = primals

        def push(tangent: Array) -> tuple[Array, Array]:
            return jax.jvp(lambda moving: function(moving, *constants), (vector,), (tangent,))

        value, jacobian = jax.vmap(push, out_axes=(None, -1))(
            jnp.eye(len(vector), dtype=vector.dtype)
        )
        return value, (jacobian * tangents[0]).sum(axis=-1)

    return wrapped
