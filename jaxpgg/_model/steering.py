"""A game whose delta, and perhaps its reward weight, follow the clock."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import gammaln

from jaxpgg._arrays import AnyArray
from jaxpgg._model.declaration import Budget
from jaxpgg._model.game import Games
from jaxpgg._model.layout import Layout, layout_of
from jaxpgg._model.mean_payoffs import Params, SquarePayoffs
from jaxpgg._model.payoff_table import LiveTable, live_table
from jaxpgg._model.square import Point
from jaxpgg._model.square_table import played_compositions
from jaxpgg._model.system import SquareSystem
from jaxpgg._model.systems import square_system_of
from jaxpgg._model.user_rule import definition_of
from jaxpgg._numerics.geometric import bits_for, geometric_sum
from jaxpgg._numerics.rows import taken

# Up to this n the mean payoffs are written out term by term, so that XLA fuses them with the step.
_LARGEST_UNROLLED = 6


class Schedule(NamedTuple):
    """Values at rising times. They are linear in between, and stay as they are after the last."""

    t: AnyArray
    values: dict[str, AnyArray]


def at_time(params: Params, time: Array) -> Params:
    """Params with a "schedule" follow it."""
    if "schedule" not in params:
        return params
    times, values = params["schedule"]
    return {**params, **{name: jnp.interp(time, times, column) for name, column in values.items()}}


def _form(coefficients: list[Array], a: Array, b: Array) -> Array:
    """Σ coefficients[k] a^k b^(degree - k), by Horner's scheme."""
    total = coefficients[0]
    for k in range(1, len(coefficients)):
        total = total * b + coefficients[k] * a**k
    return total


@dataclass(frozen=True)
class LiveSquareTable(SquarePayoffs):
    """A user's rule that is called inside the kernel, since its table changes with delta.

    Each table serves only once, so it is summed as it is, with the chances of the compositions.
    In large groups these come from logs. So the place must come from logits, which reach no edge.
    """

    live: LiveTable
    layout: Layout
    n: int

    def _table(self, params: Params) -> Array:
        numbers = jnp.stack([jnp.asarray(params[name], float) for name in self.live.names])
        table = self.live.table(numbers, jnp.ones(len(self.layout.order)))
        return self.layout.on_square(table, self.n)

    def _means(self, table: Array, at: Point) -> tuple[Array, Array]:
        c, d = played_compositions(self.n)
        out = self.n - 1 - c - d
        ways = gammaln(self.n) - gammaln(c + 1) - gammaln(d + 1) - gammaln(out + 1)
        if self.n > _LARGEST_UNROLLED:
            powers = zip((c, d, out, c + d - 1), at, strict=True)
            chances = jnp.exp(ways + sum(power * jnp.log(part) for power, part in powers))
            cooperator, defector = (table * chances).sum(axis=1) / chances.sum()
            return cooperator, defector

        def mean(payoffs: Array) -> Array:
            terms = [payoff * np.exp(way) for payoff, way in zip(payoffs, ways, strict=True)]
            in_f = [
                _form([terms[k] for k in np.flatnonzero(c + d == playing)], at.f, at.not_f)
                for playing in range(1, self.n)
            ]
            return _form(in_f, at.not_z, at.z) / self._played(at)

        return mean(table[0]), mean(table[1])

    def _played(self, at: Point) -> Array:
        return geometric_sum(at.z, jnp.asarray(self.n - 1), bits_for(self.n))

    def chance_to_play(self, params: Params, at: Point) -> Array:
        return at.not_z * self._played(at)

    def if_played(self, params: Params, at: Point) -> tuple[Array, Array]:
        return self._means(self._table(params), at)

    def spent(self, params: Params, at: Point) -> tuple[Array, Array]:
        without = self._table({**params, "delta": 0.0})
        return self._means(jnp.abs(self._table(params) - without), at)


def steerable(game: Games) -> tuple[SquareSystem, dict[str, AnyArray]]:
    """The system and the params of one game of the paper's form. "delta" may be replaced."""
    if isinstance(definition_of(game.scheme), Budget):
        system, params = square_system_of(game)
        return system, taken(params, 0)
    n = int(game.numbers["n"][0])
    live = live_table(game, game.space.co_players(n))
    return SquareSystem(LiveSquareTable(live, layout_of(game), n)), taken(dict(game.numbers), 0)
