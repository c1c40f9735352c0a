"""Rules: what a cooperator and a defector can expect from a round that is played."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import Floats, Integers
from jaxpgg._errors import InputError
from jaxpgg._model.builtin.budget import BUDGET_NUMBERS
from jaxpgg._model.coordinates import Point
from jaxpgg._model.declaration import Budget
from jaxpgg._model.game import Games
from jaxpgg._model.groups import checked_user_payoffs, user_payoffs
from jaxpgg._model.parameters import CORE_NUMBERS
from jaxpgg._model.tabulated import SIZES, Tabulated, coefficients, compositions, size_for
from jaxpgg._model.user_rule import definition_of
from jaxpgg._numerics.geometric import BIT_WIDTHS, bits_for, geometric_sum
from jaxpgg._numerics.grid import Grid

Params = Mapping[str, Any]


class Rule(Protocol):
    """Hashable, since kernels are compiled once for each rule."""

    @property
    def switches(self) -> bool:
        """Whether the payoffs jump at f = params["switch"]."""

    def by_columns(self, params: Params) -> Params:
        """The params of many games, in the form that is fastest under `vmap`."""

    def played(self, params: Params, at: Point) -> Array:
        """1 + z + ... + z^(n-2): the chance that a co-player takes part, over 1 - z."""

    def payoffs(self, params: Params, at: Point) -> tuple[Array, Array]:
        """Mean payoffs of a cooperator and a defector, given that a co-player takes part."""

    def spent(self, params: Params, at: Point) -> tuple[Array, Array]:
        """What the institution spends on each of them. The params must be from `metered`."""


@dataclass(frozen=True)
class Institution:
    """A part `reward_weight` of the budget rewards cooperators, and the rest fines defectors.

    If it `switches`, that part is 1 below the switch and 0 above. An integrator may hold it to
    one side with params["side"], -1 or +1. On the switch, it is the mix that slides along it.
    """

    bits: int  # binary digits in the largest n - 1 that this rule will meet
    self_returning: bool = False
    switches: bool = False

    def by_columns(self, params: Params) -> Params:
        return params

    def played(self, params: Params, at: Point) -> Array:
        return geometric_sum(at.z, params["n"] - 1, self.bits)

    def payoffs(self, params: Params, at: Point) -> tuple[Array, Array]:
        return self._accounts(params, at)[0]

    def spent(self, params: Params, at: Point) -> tuple[Array, Array]:
        return self._accounts(params, at)[1]

    def _accounts(
        self, params: Params, at: Point
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        played = self.played(params, at)

        def budgets_each(rivals: Array, own_kind: Array) -> Array:
            """How many participants' budgets fall to one player of a kind."""
            spread = geometric_sum(rivals + own_kind * at.z, params["n"] - 1, self.bits)
            return params["delta"] * (1 + rivals * spread / played)

        pot = params["r"] * params["c"]
        returned = self._own_part(params, at) if self.self_returning else 0
        common, cost = pot * at.f * (1 - returned) - params["sigma"], params["c"] - pot * returned
        reward = params["reward_leverage"] * budgets_each(at.not_f, at.f)
        fine = params["fine_leverage"] * budgets_each(at.f, at.not_f)
        weight = params["reward_weight"]
        if self.switches:
            side = params.get("side", jnp.sign(at.f - params["switch"]))
            weight = jnp.where(side == 0, sliding_weight(reward - cost, fine - cost), side < 0)
        reward, fine = weight * reward, (1 - weight) * fine
        spent = reward / params["reward_leverage"], fine / params["fine_leverage"]
        return (common - cost + reward, common - fine), spent

    def _own_part(self, params: Params, at: Point) -> Array:
        """The mean of 1/m, over groups of m >= 2 participants."""
        played, slope = jax.jvp(
            lambda z: geometric_sum(z, params["n"] - 1, self.bits), (at.z,), (jnp.ones_like(at.z),)
        )
        return (1 + at.z * slope / played) / params["n"].astype(played.dtype)


def sliding_weight(gain_below: Array, gain_above: Array) -> Array:
    """Filippov's rule: cross if both sides agree, and else mix them so that f stands still."""
    slides = (gain_below > 0) & (gain_above < 0)
    mix = gain_above / jnp.where(slides, gain_above - gain_below, 1)
    return jnp.where(slides, mix, gain_above < 0)


def institution_of(
    budget: Budget, benefit: str, numbers: Params
) -> tuple[Institution, dict[str, Any]]:
    """A built-in rule and its params. Traceable, for one game or for columns."""
    like = numbers["c"]
    library = np if isinstance(like, np.ndarray) else jnp
    params = {name: numbers[name] for name in CORE_NUMBERS}
    for number in BUDGET_NUMBERS:
        name = number.name
        params[name] = numbers[name] if name in numbers else library.full_like(like, number.default)
    if budget.reward_weight is not None:
        params["reward_weight"] = library.full_like(like, budget.reward_weight)
    rule = Institution(bits_for(numbers["n"]), benefit == "self-returning", budget.switches)
    return rule, params


def size_class(group_sizes: Integers, any_summed: bool) -> Integers:
    """An integer for each n. Games of one class share their compiled code."""
    by_bits = np.searchsorted(1 << np.array(BIT_WIDTHS), group_sizes)
    return (
        by_bits + len(BIT_WIDTHS) * np.searchsorted(SIZES, group_sizes) if any_summed else by_bits
    )


def rule_of(games: Games) -> tuple[Any, dict[str, Any]]:
    """The rule of these games, and the columns that it reads."""
    definition = definition_of(games.scheme)
    if isinstance(definition, Budget):
        return institution_of(definition, games.benefit, games.numbers)
    size = int(size_for(games.numbers["n"].max()))
    payoffs = checked_user_payoffs(definition, games.numbers, *compositions(size))
    return Tabulated(size), tabulated_params(payoffs, games)


def tabulated_params(payoffs: Floats, games: Games) -> dict[str, Floats]:
    """From the payoffs (game, kind, composition) of games of any n."""
    sizes = games.numbers["n"]
    size = int(size_for(sizes.max()))
    params = {
        "payoffs": np.empty((len(games), 2, size - 1, size)),
        "played": np.empty((len(games), size - 1)),
    }
    for n in np.unique(sizes):
        for name, values in coefficients(payoffs[sizes == n], int(n), size).items():
            params[name][sizes == n] = values
    return params | {"c": games.numbers["c"]}


def unexpanded_rule(games: Games) -> tuple[Institution, Params]:
    """As `rule_of` for a budget, but the params of a Grid stay a Grid."""
    if not isinstance(grid := games.numbers, Grid):
        return rule_of(games)
    rule, axes = rule_of(replace(games, numbers=grid.axes))
    return rule, Grid(axes, grid.shape)


def tabulated_rule(payoffs: Floats, n: int, c: Floats) -> tuple[Tabulated, dict[str, Floats]]:
    """From the payoffs (game, kind, composition) of games of one n."""
    size = int(size_for(n))
    return Tabulated(size), coefficients(payoffs, n, size) | {"c": c}


def rule_of_one(games: Games) -> tuple[Any, dict[str, Any]]:
    """The rule and the params of the first game."""
    rule, params = rule_of(games.take(slice(1)))
    return rule, {name: column[0] for name, column in params.items()}


# Run eagerly, each of its many small steps would be compiled by itself.
_coefficients = jax.jit(coefficients, static_argnums=(1, 2))


def traced_rule(games: Games, numbers: Params) -> tuple[Any, Params]:
    """The rule of these games, and the params of one game whose numbers may be traced."""
    definition = definition_of(games.scheme)
    if isinstance(definition, Budget):
        rule, params = institution_of(definition, games.benefit, numbers)
        return rule, {name: jnp.asarray(value) for name, value in params.items()}
    if isinstance(numbers["n"], jax.core.Tracer):
        raise InputError("cannot be traced under a rule of your own: give an integer", "n")
    n = int(numbers["n"])
    table, size = user_payoffs(definition, numbers, *compositions(n)), int(size_for(n))
    return Tabulated(size), _coefficients(table, n, size)
