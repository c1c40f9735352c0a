"""Fermi imitation: a player copies another with a chance that is logistic in their payoffs' gap.

The net flow between two strategies is the difference of two such chances, which gives

    x_i' = x_i Σ_j x_j tanh(β (P_i - P_j) / 2).
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxpgg._arrays import Floats
from jaxpgg._model.dynamics.declaration import Dynamics

if TYPE_CHECKING:
    from jax import Array


class FermiImitation(Dynamics):
    name = "fermi"
    keeps_faces = True
    is_imitation = True
    uses_beta = True

    def growth(self, x: Array, payoffs: Array, beta: Array) -> Array:
        import jax.numpy as jnp

        from jaxpgg._numerics.rows import added

        gaps = payoffs - payoffs[:, None]  # [j, i] is P_i - P_j.
        return added(x[:, None] * jnp.tanh(beta * gaps / 2))

    def typical_rate(self, spread: Floats, beta: Floats) -> Floats:
        return np.tanh(beta * spread / 2)
