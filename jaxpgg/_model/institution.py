"""The paper's game and its near variants, whose mean payoffs have a closed form.

An institution has a budget of δ for each participant. The part w of it is divided among the
cooperators of a group, and the rest is divided among the defectors as a fine. With

    S(a) = 1 + a + ... + a^(n-2),

the budget that falls to one cooperator of a round that is played is, on average,

    δ (1 + (1 - f) S(1 - f + f z) / S(z)).

For a defector, f and 1 - f change places. The paper (Sasaki 2013) writes S as a quotient, which is
0/0 on the edges. As a sum it keeps its digits there, and so do its derivatives.
"""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import AnyArray
from jaxpgg._model.builtin.budget import BUDGET_NUMBERS
from jaxpgg._model.declaration import Budget
from jaxpgg._model.game import Games
from jaxpgg._model.mean_payoffs import Params, SquarePayoffs
from jaxpgg._model.parameters import CORE_NUMBERS
from jaxpgg._model.square import Point
from jaxpgg._model.user_rule import definition_of
from jaxpgg._numerics.geometric import bits_for, geometric_sum
from jaxpgg._numerics.grid import Grid


def institution_payoffs(
    params: Params, cooperators: AnyArray, defectors: AnyArray, self_returning: bool
) -> tuple[AnyArray, AnyArray]:
    """What a cooperator and a defector earn beside these co-players, of whom there is one or more.

    These are the rules of one group. `Institution` is their mean.
    """
    others = cooperators + defectors
    gift = params["r"] * params["c"] / (others + self_returning)
    common = gift * cooperators - params["sigma"]
    budget = (others + 1) * params["delta"]
    reward = params["reward_weight"] * params["reward_leverage"] * budget / (cooperators + 1)
    fine = (1 - params["reward_weight"]) * params["fine_leverage"] * budget / (defectors + 1)
    return common + self_returning * gift - params["c"] + reward, common - fine


def sliding_weight(gain_below: Array, gain_above: Array) -> Array:
    """On a switch, the weight of the field below it, by Filippov's rule.

    The gains are the speeds across the switch on either side. If both point to it, the two fields
    are mixed so that the orbit stays on it. Otherwise the orbit leaves with one of them.
    """
    slides = (gain_below > 0) & (gain_above < 0)
    mix = gain_above / jnp.where(slides, gain_above - gain_below, 1)
    return jnp.where(slides, mix, gain_above < 0)


@dataclass(frozen=True)
class Institution(SquarePayoffs):
    """If it `switches`, w is 1 below f = params["switch"], and 0 above it.

    An integrator may hold it to one side with params["side"], which is -1 or +1.
    """

    # The binary digits of the largest n - 1 that it will meet. n itself is among the params.
    bits: int
    self_returning: bool = False
    switches: bool = False

    def _sum(self, params: Params, ratio: Array) -> Array:
        """S, of the equations above."""
        return geometric_sum(ratio, params["n"] - 1, self.bits)

    def chance_to_play(self, params: Params, at: Point) -> Array:
        return at.not_z * self._sum(params, at.z)

    def if_played(self, params: Params, at: Point) -> tuple[Array, Array]:
        common, cost, reward, fine = self._terms(params, at)
        return common - cost + reward, common - fine

    def spent(self, params: Params, at: Point) -> tuple[Array, Array]:
        *_, reward, fine = self._terms(params, at)
        return reward / params["reward_leverage"], fine / params["fine_leverage"]

    def _terms(self, params: Params, at: Point) -> tuple[Array, Array, Array, Array]:
        """What every player gets, a cooperator's net cost and its reward, and a defector's fine."""
        played = self._sum(params, at.z)

        def budget_for_one(own_kind: Array, other_kind: Array) -> Array:
            spread = self._sum(params, other_kind + own_kind * at.z)
            return params["delta"] * (1 + other_kind * spread / played)

        pot = params["r"] * params["c"]
        returned = self._own_part(params, at) if self.self_returning else 0
        common = pot * at.f * (1 - returned) - params["sigma"]
        cost = params["c"] - pot * returned
        reward = params["reward_leverage"] * budget_for_one(at.f, at.not_f)
        fine = params["fine_leverage"] * budget_for_one(at.not_f, at.f)
        weight = params["reward_weight"]
        if self.switches:
            side = params.get("side", jnp.sign(at.f - params["switch"]))
            weight = jnp.where(side == 0, sliding_weight(reward - cost, fine - cost), side < 0)
        return common, cost, weight * reward, (1 - weight) * fine

    def _own_part(self, params: Params, at: Point) -> Array:
        """The mean of 1/m over groups of m >= 2 participants, which is (1 + z S'(z)/S(z)) / n."""
        played, slope = jax.jvp(lambda z: self._sum(params, z), (at.z,), (jnp.ones_like(at.z),))
        return (1 + at.z * slope / played) / params["n"].astype(played.dtype)


def institution_of(
    games: Games, numbers: Params | None = None
) -> tuple[Institution, dict[str, AnyArray]]:
    """The closed form of these games, and its params. Other `numbers` may be traced ones."""
    budget = definition_of(games.scheme)
    assert isinstance(budget, Budget)
    numbers = games.numbers if numbers is None else numbers
    like = numbers["c"]
    library = np if isinstance(like, np.ndarray) else jnp
    params = {name: numbers[name] for name in CORE_NUMBERS}
    for number in BUDGET_NUMBERS:
        name = number.name
        params[name] = numbers[name] if name in numbers else library.full_like(like, number.default)
    if budget.reward_weight is not None:
        params["reward_weight"] = library.full_like(like, budget.reward_weight)
    self_returning = games.benefit == "self-returning"
    return Institution(bits_for(numbers["n"]), self_returning, budget.switches), params


def unexpanded_institution(games: Games) -> tuple[Institution, Params]:
    """As `institution_of`, but a Grid of numbers stays a Grid, which the device writes out."""
    if not isinstance(grid := games.numbers, Grid):
        return institution_of(games)
    institution, axes = institution_of(replace(games, numbers=grid.axes))
    return institution, Grid(axes, grid.shape)
