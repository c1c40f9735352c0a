"""A game whose delta, and perhaps its reward weight, follow the clock."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpgg._model.coordinates import Point
from jaxpgg._model.declaration import Budget
from jaxpgg._model.game import Games
from jaxpgg._model.groups import user_payoffs
from jaxpgg._model.rules import Params, rule_of_one
from jaxpgg._model.tabulated import Tabulated, coefficients, compositions, size_for
from jaxpgg._model.user_rule import UserRule, definition_of


class Schedule(NamedTuple):
    """Values at rising times. They are linear in between, and stay as they are after the last."""

    t: Any
    values: dict[str, Any]


def at_time(params: Params, time: Array) -> Params:
    """Params with a "schedule" follow it."""
    if "schedule" not in params:
        return params
    times, values = params["schedule"]
    return {**params, **{name: jnp.interp(time, times, column) for name, column in values.items()}}


@dataclass(frozen=True)
class Summed:
    """A user's rule that is called within the kernel, since its table changes with delta."""

    definition: UserRule
    n: int
    switches = False

    def _table(self, params: Params, **changed: float) -> Array:
        numbers = {name: value for name, value in params.items() if name != "schedule"}
        return user_payoffs(self.definition, numbers | changed, *compositions(self.n))

    def _means(self, table: Array, at: Point) -> tuple[Array, Array]:
        size = int(size_for(self.n))
        return Tabulated(size, as_arrays=True).payoffs(coefficients(table, self.n, size), at)

    def by_columns(self, params: Params) -> Params:
        return params

    def played(self, params: Params, at: Point) -> Array:
        return jnp.polyval(jnp.ones(self.n - 1), at.z)

    def payoffs(self, params: Params, at: Point) -> tuple[Array, Array]:
        return self._means(self._table(params), at)

    def spent(self, params: Params, at: Point) -> tuple[Array, Array]:
        return self._means(jnp.abs(self._table(params) - self._table(params, delta=0.0)), at)


def steerable(games: Games) -> tuple[Any, dict[str, Any]]:
    """The rule and the params of the first game, in which "delta" may be replaced."""
    definition = definition_of(games.scheme)
    if isinstance(definition, Budget):
        return rule_of_one(games)
    params = {name: column[0] for name, column in games.numbers.items()}
    return Summed(definition, int(params["n"])), params
