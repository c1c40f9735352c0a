"""Reverse-mode derivatives for functions that are only safe to differentiate forwards."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def differentiated_forwards(function: Callable[..., Any]) -> Callable[..., Any]:
    """For function(short vector, *constants): `grad` then only transposes its Jacobian.

    The Jacobian is wrapped in the same way, so that derivatives of any order work.
    """
    wrapped = jax.custom_jvp(function)

    def with_jacobian(vector: Array, *constants: Any) -> tuple[Any, Any]:
        def push(tangent: Array) -> tuple[Any, Any]:
            return jax.jvp(lambda moving: function(moving, *constants), (vector,), (tangent,))

        return jax.vmap(push, out_axes=(None, -1))(jnp.eye(len(vector), dtype=vector.dtype))

    @wrapped.defjvp
    def along(primals: Any, tangents: Any) -> tuple[Any, Any]:
        value, jacobian = differentiated_forwards(with_jacobian)(*primals)
        return value, jax.tree.map(lambda rows: (rows * tangents[0]).sum(axis=-1), jacobian)

    return wrapped
