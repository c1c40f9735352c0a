"""What a strategy earns on average, when its co-players are drawn from the population.

With frequencies x, the n - 1 co-players have the counts k with a multinomial chance, so

    P_i(x) = Σ_k (n - 1)! / (k_1! k_2! ...) x_1^k_1 x_2^k_2 ... payoff_i(k).

`MeanPayoffs.means` is the one call for this sum, whichever way it is evaluated:

- in closed form, for a budget of rewards and fines (`institution.py`);
- from the payoff table, as a polynomial on the simplex (`simplex_table.py`);
- from the same table, as a polynomial on the square (`square_table.py`).

An object of this kind holds only what fixes the shape of a kernel, and is hashable. A game's
numbers come separately, as `params`, so that one compiled kernel serves every game.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpgg._arrays import AnyArray
from jaxpgg._model.square import Point

# The numbers that a kernel reads, by name: of one game, or as columns with a row for each game.
Params = Mapping[str, AnyArray]


class Means(NamedTuple):
    """The mean payoff of strategy i is `relative[i] + common`.

    No dynamics depends on `common`. Leaving it out keeps the digits of small differences.

    `activity` is the chance of co-players beside whom the strategies earn different amounts. Near
    a vertex at which all earn the same, such as N, every rate shrinks with it. Dividing the rates
    by it changes no orbit, and keeps orbits moving there. That gives the *divided time*, as
    opposed to the model's *own time*.
    """

    relative: Array
    common: Array
    activity: Array


class MeanPayoffs(ABC):
    # Whether the payoffs jump or bend at a switch, as `steps.py` explains.
    switches: bool = False

    @abstractmethod
    def means(self, params: Params, x: Array) -> Means:
        """For one game, at the frequencies x."""

    def sizes(self, params: Params, x: Array) -> Array:
        """How large the terms are that make up each relative payoff. That sets its rounding."""
        return jnp.abs(self.means(params, x).relative)


class SquareField(ABC):
    """As much of `SquarePayoffs` as fixes the paths of orbits on the square."""

    # As in `MeanPayoffs`. The switch is at f = params["switch"], or else is params["plane"].
    switches: bool = False

    @abstractmethod
    def if_played(self, params: Params, at: Point) -> tuple[Array, Array]:
        """The mean payoffs of a cooperator and a defector, given that the round is played."""

    @property
    def takes_lanes(self) -> bool:
        """Whether it serves many lanes without `vmap`, if they run along the params' last axes."""
        return True

    def shared(self, params: Params) -> Params:
        """The params that all lanes read in place, beside their own rows of `by_columns`."""
        return {}

    def by_columns(self, params: Params) -> Params:
        """The params of many games, in the form that is fastest under `vmap`."""
        return params


class SquarePayoffs(SquareField, MeanPayoffs):
    """Three strategies, of which the third earns 0, and a lone player among that third kind too.

    In the paper's words: non-participants earn nothing, and a round needs two players. The mean
    payoffs of the first two then hold the factor 1 - z^(n-1), the chance that a round is played.
    Without that factor they are smooth on the whole square, even on the edge z = 1.
    """

    @abstractmethod
    def chance_to_play(self, params: Params, at: Point) -> Array: ...

    def spent(self, params: Params, at: Point) -> tuple[Array, Array]:
        """As `if_played`, what the institution spends on each of them. NaN if that is unknown."""
        return jnp.nan * at.f, jnp.nan * at.f

    def means(self, params: Params, x: Array) -> Means:
        playing = x[0] + x[1]
        # At the apex any f will do, since the chance to play is 0 there.
        safe = jnp.where(playing > 0, playing, 1)
        at = Point(x[0] / safe, jnp.where(playing > 0, x[1] / safe, 1), x[2], playing)
        chance = self.chance_to_play(params, at)
        nothing = jnp.zeros_like(playing)
        return Means(chance * jnp.stack([*self.if_played(params, at), nothing]), nothing, chance)
