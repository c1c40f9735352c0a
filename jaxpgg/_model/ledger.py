"""What the institution of any game spends and takes in.

Each of these two *accounts* has a table like the payoff table: the amount a_i(k) for a player of
the strategy i, beside the co-players k. Its mean A_i(x) is taken as that of a payoff is. For each
head of the population, the account then grows at the rate

    Σ_i x_i A_i(x).

`payoff_table.py` says what the tables hold. The paper's form has closed forms for these rates too,
in `SquareSystem`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from jax import Array

from jaxpgg._arrays import Floats
from jaxpgg._errors import InputError
from jaxpgg._model.game import Games
from jaxpgg._model.group_limits import unread_numbers
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.parameters import CORE_NUMBERS
from jaxpgg._model.payoff_table import numbers_of_rule, payoff_tables
from jaxpgg._model.simplex_table import SimplexTable
from jaxpgg._model.traced_tables import LiveTable, live_table
from jaxpgg._model.user_rule import ACCOUNTS, UserRule
from jaxpgg._numerics.rows import added


def keeps_ledger(scheme: object, own: Iterable[str]) -> bool:
    """Whether a rule with these numbers of its own has an institution: it reads δ, or says so."""
    declares = isinstance(scheme, UserRule) and bool(scheme.accounts)
    return declares or "delta" not in unread_numbers(scheme, own)


def has_ledger(games: Games) -> bool:
    return keeps_ledger(games.scheme, numbers_of_rule(games).keys() - CORE_NUMBERS.keys())


def no_ledger(what: str) -> InputError:
    return InputError(
        f"{what} needs an institution, and this game has none. Write a rule that reads game.delta, "
        "or that says what is spent with @jaxpgg.ledger."
    )


@dataclass(frozen=True)
class MeteredTable(SimplexTable):
    """Mean payoffs with a ledger, whose coefficients are params["ledger"].

    A rule that is `live` has its `accounts` live too.
    """

    accounts: tuple[LiveTable, ...] = ()
    has_ledger = True

    def ledger_rates(self, params: Params, x: Array) -> tuple[Array, Array]:
        """The spending and the revenue for each head, in a unit of the model's own time."""
        orderings = self.space.orderings(self.co_players).reshape(-1, *[1] * (x.ndim - 1))
        live = [account.at(params, x) * orderings for account in self.accounts]
        spending, revenue = (added(x * self.forms(one, x)) for one in live or params["ledger"])
        return spending, revenue


def live_accounts(games: Games) -> tuple[LiveTable, ...]:
    return tuple(live_table(replace(games, account=name)) for name in ACCOUNTS)


def metered(table: SimplexTable, games: Games) -> tuple[MeteredTable, dict[str, Floats]]:
    """The mean payoffs of these games with their ledger, and the params that it adds."""
    # This also checks a live rule's accounts, at one state.
    tables = [payoff_tables(replace(games, account=name), table.co_players) for name in ACCOUNTS]
    if table.live:
        return MeteredTable(table.space, table.n, table.live, live_accounts(games)), {}
    coefficients = np.stack(tables, axis=1) * table.space.orderings(table.co_players)
    return MeteredTable(table.space, table.n), {"ledger": coefficients}
