"""float64 for our own computations, without touching the caller's JAX settings."""

from contextlib import AbstractContextManager
from typing import Any

import jax


def float64() -> AbstractContextManager[Any]:
    """The scope that every driver enters. It is thread-local, and must be the outermost one."""
    return jax.enable_x64(True)


def require_float64(name: str) -> None:
    """For traceable functions, which cannot enter the scope under a caller's `jit` or `grad`."""
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise RuntimeError(
            f"jaxpgg.{name} needs float64. Call it inside `with jax.enable_x64():`, outside any "
            "jit or grad, or run `jax.config.update('jax_enable_x64', True)` first."
        )
