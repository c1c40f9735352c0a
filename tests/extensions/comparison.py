"""A dynamics, as test_extending.py adds it to a copy of the package.

A player of j turns to i at the rate exp((P_i - P_j) / 2), whether or not anyone plays i.
"""

from jaxpgg._model.dynamics.declaration import Dynamics


def switching_rates(payoffs):
    """[j, i]: from j to i."""
    import jax.numpy as jnp

    return jnp.exp((payoffs - payoffs[:, None]) / 2)


class PairwiseComparison(Dynamics):
    name = "comparison"
    keeps_faces = False
    uses_beta = False

    def growth(self, x, payoffs, beta):
        return -switching_rates(payoffs).sum(axis=1)

    def inflow(self, x, payoffs, beta):
        return (x[:, None] * switching_rates(payoffs)).sum(axis=0)
