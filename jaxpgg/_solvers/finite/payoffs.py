"""Mean payoffs in a finite population.

A player's n - 1 co-players are drawn without replacement from the Z - 1 others. If a_j of those
play strategy j, the co-players have the composition c with the hypergeometric chance

    Π_j C(a_j, c_j) / C(Z - 1, n - 1),

and the mean payoff is the sum of the payoff table with these weights. The weight is a product over
the strategies, so the sum can be taken one strategy at a time, as a few matrix products. Only a
user's rule that reads the frequencies needs a table of its own in every state.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from jaxpgg._arrays import Floats, Integers
from jaxpgg._model.builtin.budget import LEVERAGES
from jaxpgg._model.declaration import Budget
from jaxpgg._model.game import Games
from jaxpgg._model.institution import institution_of, institution_payoffs
from jaxpgg._model.payoff_table import payoff_tables, reads_frequencies
from jaxpgg._model.state_space import compositions_of
from jaxpgg._model.user_rule import SPENDING, definition_of
from jaxpgg._numerics.rows import pieces_of
from jaxpgg._solvers.finite.fixation import UNIT_ROUNDOFF

_CHANCES_AT_ONCE = 2**21


def sizes_of(games: Games) -> tuple[int, int]:
    """Z and n. Here all the games of a batch share them."""
    return int(games.numbers["population"][0]), games.n


def group_payoffs(games: Games, co_players: Integers) -> Floats:
    """(side, game, strategy, composition). A scheme that switches has two sides of its switch.

    A built-in budget is evaluated in NumPy, since calling JAX would take longer than the chain.
    """
    budget = definition_of(games.scheme)
    if not isinstance(budget, Budget):
        return payoff_tables(games, co_players)[None]
    if games.account == SPENDING:
        leverages = {one.name: 1.0 for one in LEVERAGES if one.name in games.numbers}
        at_cost = replace(games, account=None).varied(**leverages)
        without = group_payoffs(at_cost.varied(delta=0.0), co_players)
        return np.abs(group_payoffs(at_cost, co_players) - without)
    institution, params = institution_of(games)
    params = {name: column[:, None] for name, column in params.items()}
    weights = (1, 0) if budget.switches else (params["reward_weight"],)
    # A player with no partner earns nothing, and so does a non-participant.
    played = np.flatnonzero(co_players[:, 0] + co_players[:, 1])
    tables = np.zeros((len(weights), len(games), games.space.size, len(co_players)))
    cooperators, defectors = co_players[played, :2].T
    for table, weight in zip(tables, weights, strict=True):
        table[:, 0, played], table[:, 1, played] = institution_payoffs(
            params | {"reward_weight": weight}, cooperators, defectors, institution.self_returning
        )
    return tables


def _on_its_side(games: Games, by_side: Floats, states: Integers) -> Floats:
    """Pick from (side, game, ..., state) the side of the switch on which each state's f lies."""
    if len(by_side) == 1:
        return by_side[0]
    f = states[..., 0] / np.maximum(states[..., 0] + states[..., 1], 1)
    switch = games.numbers["switch"].reshape(-1, *[1] * (by_side.ndim - 2))
    return np.where(f < switch, by_side[0], by_side[1])


def log_binomials(largest: int, most_drawn: int) -> Floats:
    """log C(a, c) at [a, c], as running sums: differences of log-gamma lose digits at large a."""
    pool = np.arange(largest + 1)[:, None]
    drawn = np.arange(1, most_drawn + 1)
    logs = np.zeros((largest + 1, most_drawn + 1))
    with np.errstate(divide="ignore"):
        np.cumsum(np.log(np.maximum(pool - drawn + 1, 0) / drawn), axis=1, out=logs[:, 1:])
    return logs


def _averaged_over_two(tables: Floats, population: int, n: int) -> Floats:
    """From the count of one of two strategies among the co-players to that among the others."""
    logs = log_binomials(population - 1, n - 1)
    chances = np.exp(logs + logs[::-1, ::-1] - logs[-1, -1])
    return (tables.reshape(-1, n) @ chances.T).reshape(*tables.shape[:-1], population)


def _averaged(tables: Floats, population: int, n: int, strategies: int) -> Floats:
    """From (..., composition of the co-players) to (..., composition of the Z - 1 others)."""
    if strategies == 2:
        return _averaged_over_two(tables, population, n)
    logs = log_binomials(population - 1, n - 1)
    binomials = np.exp(logs)
    co_players = compositions_of(n - 1, strategies)
    others = compositions_of(population - 1, strategies)
    size = tables[..., 0].size * n * population ** (strategies - 2)
    bounds = [*range(0, population, max(1, _CHANCES_AT_ONCE // size)), population]
    means = []
    for least, beyond in pairwise(bounds):
        # These others have from `least` players of the last strategy, whose factor comes first.
        start, stop = np.searchsorted(others[:, -1], [least, beyond])
        *firsts, next_to_last, last = others[start:stop].T
        sums = np.zeros((*tables.shape[:-1], beyond - least, *[n] * (strategies - 1)))
        factors = np.exp(logs[least:beyond, co_players[:, -1]] - logs[-1, -1])
        sums[..., *co_players.T[:-1]] = tables[..., None, :] * factors
        # Each product turns a count among the co-players into one among the others.
        for _ in firsts:
            sums = np.tensordot(sums, binomials[: population - least], (tables.ndim, 1))
        sums = np.moveaxis(sums, tables.ndim, -1)[..., last - least, *firsts, :]
        means.append(np.einsum("...sc,sc->...s", sums, binomials[next_to_last]))
    return np.concatenate(means, axis=-1)


def _needs_a_table_in_each_state(games: Games) -> bool:
    return reads_frequencies(games) and not isinstance(definition_of(games.scheme), Budget)


def _state_by_state(games: Games, states: Integers, co_players: Integers) -> Floats:
    """(game, strategy, state), for a rule that reads the frequencies."""
    population, n = sizes_of(games)
    logs = log_binomials(population - 1, n - 1)
    at_once = max(1, _CHANCES_AT_ONCE // (co_players.size * games.space.size * len(games)))
    means = []
    for some in pieces_of(states, at_once):
        others = np.clip(some[:, None] - np.eye(games.space.size, dtype=int), 0, population - 1)
        chances = np.exp(logs[others[:, :, None], co_players].sum(axis=3) - logs[-1, -1])
        repeated = games.take(np.repeat(np.arange(len(games)), len(some)))
        tables = payoff_tables(repeated, co_players, np.tile(some / population, (len(games), 1)))
        means.append((chances * tables.reshape(len(games), *chances.shape)).sum(axis=3))
    return np.concatenate(means, axis=1).swapaxes(1, 2)


def in_every_state(games: Games) -> Floats:
    """The mean payoffs as (game, strategy, state), with 0 for a strategy that is absent."""
    population, n = sizes_of(games)
    states = compositions_of(population, games.space.size)
    co_players = compositions_of(n - 1, games.space.size)
    present = states.T > 0
    if _needs_a_table_in_each_state(games):
        return np.where(present, _state_by_state(games, states, co_players), 0)
    among_others = _averaged(group_payoffs(games, co_players), population, n, games.space.size)
    # Adding a player keeps the order of the compositions. So the states in which a strategy is
    # present are, in order, those of the others with that player added.
    by_side = np.zeros((*among_others.shape[:2], *present.shape))
    by_side[..., present] = among_others.reshape(*among_others.shape[:2], -1)
    return _on_its_side(games, by_side, states)


def rounding_of(games: Games, means: Floats) -> Floats:
    """For each game, a bound on the error of the means that `in_every_state` gave.

    The log of a chance is made of two running sums of under n terms, each at most n ln Z in all.
    Each term of a mean then goes through n additions for each strategy.
    """
    population, n = sizes_of(games)
    tables = group_payoffs(games, compositions_of(n - 1, games.space.size))
    largest = np.maximum(np.abs(tables).max(axis=(0, 2, 3)), np.abs(means).max(axis=(1, 2)))
    roundings = 2 * (n + games.space.size) * n * np.log(population) + 8 * n * games.space.size
    return roundings * UNIT_ROUNDOFF * largest


def in_pure_states(games: Games) -> Floats:
    """(game, strategy): what each strategy earns where everyone plays it."""
    population, n = sizes_of(games)
    pure = np.eye(games.space.size, dtype=int)
    if _needs_a_table_in_each_state(games):
        means = _state_by_state(games, population * pure, (n - 1) * pure)
    else:
        means = _on_its_side(games, group_payoffs(games, (n - 1) * pure), pure)
    return np.diagonal(means, axis1=1, axis2=2)


def on_edges(games: Games) -> tuple[Floats, Floats]:
    """The mean payoffs of A and of B where only those two are present, for each pair A < B.

    Each is (game, pair, mix). The pairs are those of `np.triu_indices`, and the mixes have from 1
    to Z - 1 players of B.
    """
    population, n = sizes_of(games)
    pairs = np.transpose(np.triu_indices(games.space.size, 1))
    ends = np.eye(games.space.size, dtype=int)[pairs]
    co_players = compositions_of(n - 1, 2) @ ends
    states = compositions_of(population, 2)[1:-1] @ ends
    if _needs_a_table_in_each_state(games):
        edges = zip(pairs, states, co_players, strict=True)
        means = np.stack([_state_by_state(games, *edge)[:, pair] for pair, *edge in edges], axis=1)
        return means[:, :, 0], means[:, :, 1]
    whole = group_payoffs(games, co_players.reshape(-1, games.space.size)).reshape(
        -1, len(games), games.space.size, len(pairs), n
    )
    of_pairs = whole[:, :, pairs.T, np.arange(len(pairs))]
    among_others = _averaged_over_two(of_pairs, population, n)
    # A player of A sees all the players of B among the others, and a player of B sees one fewer.
    return (
        _on_its_side(games, among_others[:, :, 0, :, 1:], states),
        _on_its_side(games, among_others[:, :, 1, :, :-1], states),
    )
