"""What the institution spends and takes in, for each head of the population."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxpgg._arrays import Floats, Integers
from jaxpgg._model.coordinates import Point
from jaxpgg._model.declaration import Budget
from jaxpgg._model.field import chance_to_play
from jaxpgg._model.game import Games
from jaxpgg._model.groups import checked_user_payoffs
from jaxpgg._model.rules import Params, Rule, rule_of, tabulated_params
from jaxpgg._model.tabulated import compositions
from jaxpgg._model.user_rule import UserRule, definition_of


class Ledger(NamedTuple):
    spending: Any
    revenue: Any


def divided_ledger(rule: Rule, params: Params, at: Point) -> tuple[Array, Array]:
    """The rates in time divided by the chance to play."""
    on_cooperator, on_defector = rule.spent(params, at)
    return at.not_z * (at.f * on_cooperator + at.not_f * on_defector), at.not_z * params["sigma"]


def ledger_rates(rule: Rule, params: Params, at: Point) -> tuple[Array, Array]:
    """In the model's own time."""
    chance, (spending, revenue) = chance_to_play(rule, params, at), divided_ledger(rule, params, at)
    return chance * spending, chance * revenue


def _incentives(rule: UserRule, games: Games, *groups: Integers) -> Floats:
    """A rule of one's own spends whatever it adds to a payoff at delta = 0, or takes from it."""
    given, without = (
        checked_user_payoffs(rule, some.numbers, *groups)
        for some in (games, games.varied(delta=0.0))
    )
    return np.abs(given - without)


def metered(games: Games) -> tuple[Any, dict[str, Any]]:
    """As `rule_of`, with what the ledger needs."""
    (rule, params), definition = rule_of(games), definition_of(games.scheme)
    if isinstance(definition, Budget):
        return rule, params
    spent = tabulated_params(_incentives(definition, games, *compositions(rule.size)), games)
    return rule, params | {"spent": spent["payoffs"], "sigma": games.numbers["sigma"]}


def metered_one(games: Games) -> tuple[Any, dict[str, Any]]:
    rule, params = metered(games.take([0]))
    return rule, {name: column[0] for name, column in params.items()}
