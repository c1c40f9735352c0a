"""The eigenvalues of a 2 × 2 matrix."""

import jax.numpy as jnp
from jax import Array


def eigenvalues(matrix: Array) -> tuple[Array, Array]:
    """Real parts, ascending, and imaginary parts. `eigvals` would not lower for a GPU."""
    (a, b), (c, d) = matrix
    mean, discriminant = (a + d) / 2, ((a - d) / 2) ** 2 + b * c
    spread = jnp.sqrt(jnp.abs(discriminant))
    larger = mean + jnp.where(mean < 0, -spread, spread)
    # From the determinant, so that a tiny eigenvalue keeps its sign beside a large one.
    smaller = (a * d - b * c) / jnp.where(larger == 0, 1, larger)
    real = jnp.stack([jnp.minimum(larger, smaller), jnp.maximum(larger, smaller)])
    spirals = discriminant < 0
    return jnp.where(spirals, mean, real), jnp.where(spirals, jnp.stack([-spread, spread]), 0)
