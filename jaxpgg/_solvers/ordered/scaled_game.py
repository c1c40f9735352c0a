"""The paper's two schemes as one system of equations, in units of c.

Let g be the part of the participants whom the incentive does not touch: g = f under punishment,
and g = 1 - f under reward. With U = logit g and w = ln(g (1 - z) / z),

    U' = sign G(g, z),        w' = sign r (g - b),

    G(g, z) = δ - 1 + δ g S(g + (1 - g) z) / S(z),        S(a) = 1 + a + ... + a^(n-2).

The sign is +1 for punishment and -1 for reward, so each scheme is the other one run backwards in
time. b is the value of g at the inner rest point Q.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxpgg._model.game import Games
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._numerics.geometric import geometric_sum
from jaxpgg._solvers.structure import ON_THRESHOLD


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ScaledGame:
    """One game. `not_b` is 1 - b, kept for its digits, and `others` is n - 1."""

    sign: Array
    delta: Array
    r: Array
    b: Array
    not_b: Array
    others: Array
    bits: int = field(metadata={"static": True})

    @property
    def punishes(self) -> Array:
        return self.sign > 0

    @property
    def sigma(self) -> Array:
        return jnp.where(self.punishes, self.r * self.b - 1, self.r * self.not_b)

    @property
    def surplus(self) -> Array:
        """The payoff under full cooperation, which the manual calls k."""
        return jnp.where(self.punishes, self.r * self.not_b, self.r * self.b - 1 + self.delta)

    def gain(self, g: Array, z: Array) -> Array:
        """G, a cooperator's advantage over a defector."""
        spread = geometric_sum(g + (1 - g) * z, self.others, self.bits)
        played = geometric_sum(z, self.others, self.bits)
        return self.delta - 1 + self.delta * g * spread / played

    def logit_rates(self, g: Array, not_g: Array, z: Array) -> tuple[Array, Array]:
        """The rates of logit g and logit z."""
        gain = self.gain(g, z)
        return self.sign * gain, self.sign * (not_g * gain - self.r * self.excess(g, not_g))

    def excess(self, g: Array, not_g: Array) -> Array:
        """g - b, in a form that keeps its digits when both are near 0 or both near 1."""
        return g * self.not_b - not_g * self.b

    def or_else(self, keep: Array, **stand_in: Any) -> "ScaledGame":
        """This game where `keep`, else one that is harmless to compute with.

        Masking a NaN result does not mask its gradient, so the input is masked instead.
        """
        harmless = {"delta": 0.55, "r": 3.0, "b": 0.5, "not_b": 0.5, "others": 4} | stand_in
        masked: Any = {k: jnp.where(keep, getattr(self, k), v) for k, v in harmless.items()}
        return replace(self, **masked)


def has_two_strategies(games: Games) -> bool:
    """Whether the games have only the edge z = 0."""
    return games.space.dimension == 1


def leverage_of(params: Params) -> Array:
    """Under a pure scheme, leverage only scales delta."""
    return jnp.where(
        params["reward_weight"] > 0, params["reward_leverage"], params["fine_leverage"]
    )


def scaled_game_of(params: Params, bits: int) -> ScaledGame:
    """From the params of an `Institution` whose reward weight is 0 or 1."""
    rewards = params["reward_weight"] > 0
    r = params["r"]
    sigma = params["sigma"] / params["c"]
    return ScaledGame(
        sign=jnp.where(rewards, -1, 1).astype(r.dtype),
        delta=params["delta"] * leverage_of(params) / params["c"],
        r=r,
        b=jnp.where(rewards, r - sigma, 1 + sigma) / r,
        not_b=jnp.where(rewards, sigma, r - 1 - sigma) / r,
        others=params["n"] - 1,
        bits=bits,
    )


class Thresholds(NamedTuple):
    """The values of δ/c at which R appears, and at which Q enters and leaves the square.

    Where Q cannot exist, `q_in` and `q_out` are 1.
    """

    r_in: Array
    q_in: Array
    q_out: Array


def thresholds(game: ScaledGame) -> Thresholds:
    """Q enters at δ = 1/(1 + b + ... + b^(n-1)), and leaves at δ = 1/(1 + b)."""
    no_q = (game.b <= ON_THRESHOLD) | (game.punishes & (game.not_b <= ON_THRESHOLD))
    b = jnp.where(no_q, 0, game.b)
    return Thresholds(
        r_in=1 / (game.others + 1).astype(b.dtype),
        q_in=1 / (1 + b * geometric_sum(b, game.others, game.bits)),
        q_out=1 / (1 + b),
    )
