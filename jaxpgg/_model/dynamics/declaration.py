"""What it takes to declare a dynamics: the law by which payoffs move a population.

Every dynamics is written as

    x_i' = x_i growth_i + inflow_i.

Keeping the two terms apart lets the solvers work in the logs of the frequencies, where the rate
is growth_i + inflow_i / x_i, and where a rare strategy keeps all its digits.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from jaxpgg._arrays import Floats

if TYPE_CHECKING:
    from jax import Array


@dataclass(frozen=True)
class Dynamics(ABC):
    """Its methods get one population's frequencies and mean payoffs, each as (strategy, ...).

    The payoffs are known only up to a constant, which is the same for every strategy. `beta` is
    the strength of selection. `jaxpgg --help` imports every dynamics, so a method imports JAX
    only inside itself.
    """

    name: ClassVar[str]
    # Whether it has no inflow. A strategy that is absent then stays so, and faces are invariant.
    keeps_faces: ClassVar[bool]
    uses_beta: ClassVar[bool]
    # Whether players imitate at a net rate that is odd and rising in the gap between two payoffs.
    # Its rest points and their types are then those of the replicator equation.
    is_imitation: ClassVar[bool] = False

    @abstractmethod
    def growth(self, x: Array, payoffs: Array, beta: Array) -> Array: ...

    def inflow(self, x: Array, payoffs: Array, beta: Array) -> Array:
        return 0 * x

    def typical_rate(self, spread: Floats, beta: Floats) -> Floats:
        """The size of the rates in games whose payoffs differ by up to `spread`."""
        return spread


class ChoiceDynamics(Dynamics):
    """Players revise at the rate 1, and choose each strategy with some chance:

        x_i' = chance_i - x_i

    The chances are given by their logs, since they can be too small for a float.
    """

    keeps_faces = False

    @abstractmethod
    def log_chances(self, x: Array, payoffs: Array, beta: Array) -> Array: ...

    def log_weights(self, x: Array, payoffs: Array, beta: Array) -> Array:
        """The same but for any term that is common to all, without which bounds are narrower."""
        return self.log_chances(x, payoffs, beta)

    def growth(self, x: Array, payoffs: Array, beta: Array) -> Array:
        return 0 * x - 1

    def inflow(self, x: Array, payoffs: Array, beta: Array) -> Array:
        import jax.numpy as jnp

        return jnp.exp(self.log_chances(x, payoffs, beta))

    def typical_rate(self, spread: Floats, beta: Floats) -> Floats:
        return 0 * spread + 1
