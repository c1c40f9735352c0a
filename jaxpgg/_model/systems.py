"""From games to their system, and to the params that it reads."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxpgg._arrays import AnyArray, Floats, Integers
from jaxpgg._errors import InputError
from jaxpgg._model.coupled import CoupledSystem, speeds_of
from jaxpgg._model.declaration import Budget
from jaxpgg._model.dynamics import DYNAMICS_NUMBERS, MUTATION_RATE, REPLICATOR
from jaxpgg._model.environment import open_ends
from jaxpgg._model.game import Games, is_usual
from jaxpgg._model.institution import institution_of
from jaxpgg._model.layout import Layout, layout_of
from jaxpgg._model.ledger import metered
from jaxpgg._model.mean_payoffs import Params, SquarePayoffs
from jaxpgg._model.payoff_table import SAMPLED_STATES, payoff_tables, reads_frequencies
from jaxpgg._model.populations import Populations
from jaxpgg._model.simplex_table import SimplexTable, simplex_table_of
from jaxpgg._model.square_live import LiveOnSquare
from jaxpgg._model.square_table import SIZES, SquareTable, coefficients, size_for
from jaxpgg._model.system import SimplexSystem, SquareSystem, System
from jaxpgg._model.traced_tables import reversible_table
from jaxpgg._model.user_rule import SPENDING, definition_of
from jaxpgg._numerics.geometric import BIT_WIDTHS
from jaxpgg._numerics.rows import in_order, pieces_of

# The entries of payoff tables that the host holds at once.
_ENTRIES_AT_ONCE = 2**21


def has_closed_form(games: Games) -> bool:
    return isinstance(definition_of(games.scheme), Budget)


def keeps_faces(games: Games) -> bool:
    """`System.keeps_faces`, for games that are alike, without their tables."""
    mutates = games.dynamics is not None and np.any(games.numbers.get(MUTATION_RATE.name, 0))
    return games.law.keeps_faces and not mutates


def size_class(group_sizes: Integers, any_summed: bool) -> Integers:
    """An integer for each n. Games of the paper's form in one class share their compiled code."""
    by_bits = np.searchsorted(1 << np.array(BIT_WIDTHS), group_sizes)
    if not any_summed:
        return by_bits
    return by_bits + len(BIT_WIDTHS) * np.searchsorted(SIZES, group_sizes)


def alike_games(games: Games, most: int) -> list[Integers]:
    """The rows of the games, in parts of at most `most` that have one n and one system.

    Games with long tables go fewer at a time.
    """
    mutates = games.dynamics is not None and games.numbers.get(MUTATION_RATE.name, 0) > 0
    kinds = 2 * games.numbers["n"] + mutates
    parts: list[Integers] = []
    for kind in np.unique(kinds).tolist():
        rows = np.flatnonzero(kinds == kind)
        entries = games.space.co_players(kind // 2).size
        if reads_frequencies(games):
            entries *= SAMPLED_STATES
        count = int(np.clip(_ENTRIES_AT_ONCE // entries, 1, most))
        parts += pieces_of(rows, count)
    return parts


def table_params(
    payoffs: Floats, games: Games, n: int, size: int, raised: bool
) -> dict[str, Floats]:
    """The params of a `SquareTable`, from payoffs on the square for a group of n."""
    others = {"c": games.numbers["c"], "raised": np.full(len(games), float(raised))}
    return coefficients(payoffs, n, size) | others


def _square_tables(games: Games) -> Floats:
    """For games of the paper's form that have one n."""
    return layout_of(games).on_square(payoff_tables(games, games.co_players), games.n)


def ledger_params(games: Games, size: int | None = None) -> dict[str, Floats]:
    """What the ledger needs beyond the other params, for games of the paper's form with one n."""
    if has_closed_form(games):
        return {}
    spent = _square_tables(replace(games, account=SPENDING))
    table = coefficients(spent, games.n, size or size_for(games.n))["payoffs"]
    return {"spent": table, "sigma": games.numbers["sigma"]}


def square_system_of(
    games: Games, ledger: bool = False
) -> tuple[SquareSystem, dict[str, AnyArray]]:
    """For games of the paper's form, of any n. With `ledger`, it can tell what is spent."""
    if has_closed_form(games):
        institution, params = institution_of(games)
        return SquareSystem(institution), params
    sizes = games.numbers["n"]
    size = size_for(sizes.max())

    def of_one_n(some: Games) -> dict[str, Floats]:
        params = table_params(_square_tables(some), some, some.n, size, False)
        return params | ledger_params(some, size) if ledger else params

    parts = [np.flatnonzero(sizes == n) for n in np.unique(sizes)]
    params = in_order(parts, [of_one_n(games.take(rows)) for rows in parts])
    return SquareSystem(SquareTable(size)), params


def simplex_system_of(
    games: Games, ledger: bool = False
) -> tuple[SimplexSystem, dict[str, AnyArray]]:
    """For games of any form, that are alike as in `alike_games`."""
    table, params, spread = simplex_table_of(games)
    if ledger:
        table, accounts = metered(table, games)
        params |= accounts
    given = games.numbers if games.dynamics else {}
    for name in DYNAMICS_NUMBERS:
        params[name] = given.get(name, 0) + np.zeros(len(games))
    mutation = params[MUTATION_RATE.name]
    scale = games.law.typical_rate(spread, params["beta"]) + mutation
    params[System.scale] = np.where(scale > 0, scale, 1)
    if not isinstance(games.strategies, Populations):
        return SimplexSystem(table, games.space, games.law, bool(mutation.any())), params
    params["speeds"] = speeds_of(games.strategies, games.numbers)
    params[System.scale] = params[System.scale] * params["speeds"].max(axis=1)
    at_top, at_bottom = (bool(end.any()) for end in open_ends(games).T)
    mutates = bool(mutation.any())
    return CoupledSystem(table, games.space, games.law, mutates, (at_top, at_bottom)), params


def is_live(games: Games) -> bool:
    """Whether the rule is *live*: it is a user's and reads the state, so kernels call it."""
    return reads_frequencies(games) and not has_closed_form(games)


def laid_out_system(
    games: Games,
    layout: Layout,
    simplex: tuple[SimplexSystem, Params] | None = None,
    payoffs: Floats | None = None,
) -> tuple[SquareSystem, Params]:
    """For games of two or three strategies that are alike: their system on the square.

    Give their system on the `simplex`, and their `payoffs` on the square, if these are at hand.
    """
    if games.dynamics or is_live(games):
        simplex = simplex or simplex_system_of(games)
    field: SquarePayoffs
    params: Params
    if has_closed_form(games):
        field, params = institution_of(games)
    elif simplex and is_live(games):
        field = LiveOnSquare(simplex[0].payoffs, layout, simplex[0].keeps_faces)
        params = {**simplex[1], "c": simplex[1][System.scale]}
        if field.switches:
            params = {**params, "plane": layout.to_square(params["plane"])}
    else:
        if payoffs is None:
            tables = payoff_tables(games, games.co_players)
            payoffs = layout.on_square(tables, games.n, tangents=True)
        n = games.n + layout.raised
        field = SquareTable(size_for(n))
        params = table_params(payoffs, games, n, size_for(n), layout.raised)
    if not simplex or (simplex[0].dynamics == REPLICATOR and not simplex[0].mutates):
        return SquareSystem(field), params
    system, others = simplex
    params = {**params, **{name: others[name] for name in (*DYNAMICS_NUMBERS, System.scale)}}
    return SquareSystem(field, games.space, system.dynamics, system.mutates), params


def system_of(games: Games, ledger: bool = False) -> tuple[System, dict[str, AnyArray]]:
    """The system of games that are alike, and their params as columns."""
    return (square_system_of if is_usual(games) else simplex_system_of)(games, ledger)


# Run eagerly, each of its many small steps would be compiled by itself.
_coefficients = jax.jit(coefficients, static_argnums=(1, 2))


def whole_group_size(games: Games, numbers: Params) -> int:
    """For a game with a payoff table, whose length n fixes. Raises InputError if n is traced."""
    if isinstance(numbers["n"], jax.core.Tracer):
        kind = (
            "under a rule of your own" if is_usual(games) else "with these strategies or dynamics"
        )
        raise InputError(f"cannot be traced {kind}: give an integer", "n")
    return int(numbers["n"])


def traced_system(games: Games, numbers: Params) -> tuple[System, Params]:
    """The system of these games, and the params of one game whose numbers may be traced."""
    if is_usual(games) and has_closed_form(games):
        institution, params = institution_of(games, numbers)
        return SquareSystem(institution), jax.tree.map(jnp.asarray, params)
    n = whole_group_size(games, numbers)
    if is_usual(games):
        # As the closed form does, it answers on the whole square even if nobody may opt out.
        games = replace(games, compulsory=False)
    live = reversible_table(games, co_players := games.space.co_players(n))
    values = jnp.stack([jnp.asarray(numbers[name], float) for name in live.names])
    if is_usual(games):
        table = layout_of(games).on_square(live.table(values, jnp.ones(3)), n)
        params = _coefficients(table, n, size_for(n)) | {"raised": 0.0}
        return SquareSystem(SquareTable(size_for(n))), params
    given = numbers if games.dynamics else {}
    params = {name: given.get(name, 0.0) for name in DYNAMICS_NUMBERS}
    params |= {"numbers": values, "active": np.ones(len(co_players))}
    payoffs = SimplexTable(games.space, n, live)
    if not isinstance(games.strategies, Populations):
        return SimplexSystem(payoffs, games.space, games.law, mutates=True), params
    params["speeds"] = speeds_of(games.strategies, jax.tree.map(jnp.asarray, dict(numbers)))
    return CoupledSystem(payoffs, games.space, games.law, True, (True, True)), params
