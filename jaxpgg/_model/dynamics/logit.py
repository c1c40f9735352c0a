"""Logit choice: players revise at the rate 1, and choose a strategy by a softmax of the payoffs.

x_i' = exp(β P_i) / Σ_j exp(β P_j) - x_i
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxpgg._model.dynamics.declaration import ChoiceDynamics

if TYPE_CHECKING:
    from jax import Array


class LogitChoice(ChoiceDynamics):
    name = "logit"
    uses_beta = True

    def log_chances(self, x: Array, payoffs: Array, beta: Array) -> Array:
        import jax.nn

        return jax.nn.log_softmax(beta * payoffs, axis=0)
