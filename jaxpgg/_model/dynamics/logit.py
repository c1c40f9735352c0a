"""Logit choice: players revise at the rate 1, and choose a strategy by a softmax of the payoffs.

x_i' = exp(β P_i) / Σ_j exp(β P_j) - x_i
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxpgg._model.dynamics.declaration import ChoiceDynamics

if TYPE_CHECKING:
    from jax import Array

# The square of such an exponential, which its derivative needs, is still a float.
_LARGEST_EXPONENT = 300.0


class LogitChoice(ChoiceDynamics):
    name = "logit"
    uses_beta = True

    def log_chances(self, x: Array, payoffs: Array, beta: Array) -> Array:
        import jax.nn

        return jax.nn.log_softmax(beta * payoffs, axis=0)

    def log_weights(self, x: Array, payoffs: Array, beta: Array) -> Array:
        return beta * payoffs

    def inflow(self, x: Array, payoffs: Array, beta: Array) -> Array:
        """In this form no payoff is taken from itself, which keeps interval bounds narrow."""
        import jax.numpy as jnp

        from jaxpgg._numerics.rows import added

        gaps = (jnp.roll(payoffs, places, axis=0) - payoffs for places in range(1, len(x)))
        exponents = (beta * gap for gap in gaps)
        capped = (jnp.where(one > _LARGEST_EXPONENT, _LARGEST_EXPONENT, one) for one in exponents)
        return 1 / (1 + added(map(jnp.exp, capped)))
