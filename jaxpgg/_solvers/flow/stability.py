"""Eigenvalues and types of rest points, from the autodiff Jacobian on the square."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxpgg._model.field import square_field
from jaxpgg._model.labels import CENTRE, NON_HYPERBOLIC, SADDLE, SINK, SOURCE
from jaxpgg._model.rules import Params, Rule
from jaxpgg._numerics.eigenvalues import eigenvalues

# A spiral that loses less than this part of its radius in a radian is a centre.
_CENTRE_DAMPING = 1e-8


def jacobian(rule: Rule, params: Params, state: Array) -> Array:
    return jax.jacfwd(lambda at: square_field(rule, params, at))(state)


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
