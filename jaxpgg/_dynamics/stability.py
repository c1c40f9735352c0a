"""Eigenvalues and types of rest points, from the autodiff Jacobian on the square."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxpgg._game.field import square_field
from jaxpgg._game.labels import CENTRE, NON_HYPERBOLIC, SADDLE, SINK, SOURCE
from jaxpgg._game.rules import Params, Rule

# A spiral that loses less than this part of its radius in a radian is a centre.
_CENTRE_DAMPING = 1e-8


def jacobian(rule: Rule, params: Params, state: Array) -> Array:
    return jax.jacfwd(lambda at: square_field(rule, params, at))(state)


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


def classify(real: Array, imaginary: Array, zero: Array) -> Array:
    """The type, counting a real part within `zero` of 0 as 0."""
    turning = jnp.abs(imaginary[0])
    centre = (turning > zero) & (jnp.abs(real[0]) <= _CENTRE_DAMPING * turning)
    cases = [centre, (jnp.abs(real) <= zero).any(), (real < 0).all(), (real > 0).all()]
    return jnp.select(cases, [CENTRE, NON_HYPERBOLIC, SINK, SOURCE], SADDLE)


def linearise(
    rule: Rule, params: Params, state: Array, zero: Array, compulsory: bool
) -> tuple[Array, Array, Array]:
    """Real parts, imaginary parts and type. A compulsory game has one direction, along its edge."""
    matrix = jacobian(rule, params, state)
    real, imaginary = (matrix[0, :1], jnp.zeros(1)) if compulsory else eigenvalues(matrix)
    return real, imaginary, classify(real, imaginary, zero)
