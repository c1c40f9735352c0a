"""Eigenvalues and types of rest points, from the Jacobian on the square."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxpgg._model.labels import CENTRE, NON_HYPERBOLIC, SADDLE, SINK, SOURCE
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.system import SquareSystem
from jaxpgg._numerics.eigenvalues import eigenvalues
from jaxpgg._solvers.structure import CENTRE_DAMPING


def classify(real: Array, imaginary: Array, zero: Array) -> Array:
    """The type, counting a real part within `zero` of 0 as 0."""
    turning = jnp.abs(imaginary[0])
    centre = (turning > zero) & (jnp.abs(real[0]) <= CENTRE_DAMPING * turning)
    cases = [centre, (jnp.abs(real) <= zero).any(), (real < 0).all(), (real > 0).all()]
    return jnp.select(cases, [CENTRE, NON_HYPERBOLIC, SINK, SOURCE], SADDLE)


def linearise(
    system: SquareSystem, params: Params, state: Array, zero: Array, two_strategies: bool
) -> tuple[Array, Array, Array]:
    """Real parts, imaginary parts and type. Two strategies have only the edge's direction."""
    matrix = jax.jacfwd(system.chart_velocity, 1)(params, state)
    real, imaginary = (matrix[0, :1], jnp.zeros(1)) if two_strategies else eigenvalues(matrix)
    return real, imaginary, classify(real, imaginary, zero)
