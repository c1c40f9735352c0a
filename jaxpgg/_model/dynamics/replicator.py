"""The replicator equation: a strategy grows by what it earns above the population's mean.

    x_i' = x_i (P_i - Σ_j x_j P_j)

It is due to Taylor and Jonker (1978).
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxpgg._model.dynamics.declaration import Dynamics

if TYPE_CHECKING:
    from jax import Array


class Replicator(Dynamics):
    name = "replicator"
    keeps_faces = True
    is_imitation = True
    uses_beta = False

    def growth(self, x: Array, payoffs: Array, beta: Array) -> Array:
        from jaxpgg._numerics.rows import added

        return payoffs - added(x * payoffs)
