"""A game whose delta, and perhaps its reward weight, follow the clock."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import gammaln

from jaxpgg._arrays import AnyArray
from jaxpgg._errors import InputError
from jaxpgg._model.dynamics import DYNAMICS_NUMBERS
from jaxpgg._model.game import Game, Games, is_usual
from jaxpgg._model.group_limits import require_one_simplex, unread_numbers
from jaxpgg._model.layout import Layout, layout_of
from jaxpgg._model.ledger import MeteredTable, live_accounts
from jaxpgg._model.mean_payoffs import Means, Params, SquarePayoffs
from jaxpgg._model.square import Point
from jaxpgg._model.square_table import played_compositions
from jaxpgg._model.switch import planes_of
from jaxpgg._model.system import AnySystem, SquareSystem
from jaxpgg._model.systems import has_closed_form, simplex_system_of, square_system_of
from jaxpgg._model.traced_tables import LiveTable, live_table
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
    spending: LiveTable
    layout: Layout
    n: int

    def _table(self, live: LiveTable, params: Params) -> Array:
        numbers = jnp.stack([jnp.asarray(params[name], float) for name in live.names])
        table = live.table(numbers, jnp.ones(len(self.layout.order)))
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
        return self._means(self._table(self.live, params), at)

    def spent(self, params: Params, at: Point) -> tuple[Array, Array]:
        return self._means(self._table(self.spending, params), at)


@dataclass(frozen=True)
class SteeredTable(MeteredTable):
    """The same for any game. The rule gets its numbers from the params, each by its own name."""

    def _with_numbers(self, params: Params) -> Params:
        assert self.live is not None
        numbers = [jnp.asarray(params[name], float) for name in self.live.names]
        return {**params, "numbers": jnp.stack(numbers)}

    def means(self, params: Params, x: Array) -> Means:
        return super().means(self._with_numbers(params), x)

    def ledger_rates(self, params: Params, x: Array) -> tuple[Array, Array]:
        return super().ledger_rates(self._with_numbers(params), x)


def require_steerable(game: Game) -> None:
    require_one_simplex(game.scheme, "A schedule")
    if "delta" in unread_numbers(game.scheme, game.set):
        raise InputError("A schedule sets delta, and this game's payoffs never read game.delta.")


def steerable(game: Games) -> tuple[AnySystem, dict[str, AnyArray]]:
    """The system and the params of one game. "delta" may be replaced."""
    if is_usual(game) and has_closed_form(game):
        square, params = square_system_of(game)
        return square, taken(params, 0)
    live = live_table(game)
    accounts = live_accounts(game)
    numbers = taken(dict(game.numbers), 0)
    if is_usual(game):
        return SquareSystem(LiveSquareTable(live, accounts[0], layout_of(game), game.n)), numbers
    system, params = simplex_system_of(game)
    others = {name: params[name][0] for name in (*DYNAMICS_NUMBERS, system.scale)}
    if system.switches:
        # A switch that moves with delta is not known along a schedule.
        moved = planes_of(game.varied(delta=game.numbers["delta"] + 1))
        others["plane"] = params["plane"][0] * np.allclose(params["plane"], moved, 0, 1e-12)
    others["active"] = np.ones(len(game.co_players))
    table = SteeredTable(game.space, game.n, live, accounts)
    return replace(system, payoffs=table), numbers | others
