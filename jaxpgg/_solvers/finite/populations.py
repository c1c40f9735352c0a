"""Several finite populations, each of a size of its own.

A state has the counts of the strategies in every population. Each player revises at the rate of its
population's speed, by the process of `processes.py`, and looks only at its own population.

Co-players are drawn without replacement: from the others of the player's own population, and from
all of each other one. The chance of a composition is a product of hypergeometric chances.

If mutations are rare, every population is nearly always pure. A mutant in one of them then faces
the residents of all the others, and takes over with the chance of `fixation.py`. So the state moves
between the *vertices*, along the edges that join them.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Floats, Integers
from jaxpgg._model.coupled import speeds_of
from jaxpgg._model.game import Games
from jaxpgg._model.payoff_table import payoff_tables, reads_frequencies
from jaxpgg._model.populations import Populations
from jaxpgg._model.state_space import counts_in
from jaxpgg._numerics.rows import pieces_of
from jaxpgg._solvers.finite import fixation
from jaxpgg._solvers.finite.payoffs import log_binomials
from jaxpgg._solvers.finite.processes import advantage_of, rate_error, transition_rates
from jaxpgg._solvers.finite.stationary import stationary_distribution

_CHANCES_AT_ONCE = 2**21


class RareMutation(NamedTuple):
    """For one game. `log_fixation` is (vertex, mutant), and NaN for a resident's own strategies."""

    log_fixation: Floats
    chances: Floats
    frequency: Floats
    well_depth: float


class FullChain(NamedTuple):
    """For one game, along its `states`. `gradient` is each strategy's mean gain in a generation."""

    states: Integers
    distribution: Floats
    error: float
    frequency: Floats
    gradient: Floats


def _speeds(game: Games) -> Floats:
    assert isinstance(game.strategies, Populations)
    return speeds_of(game.strategies, game.numbers)[0]


def mean_payoffs(game: Games, sizes: Sequence[int], states: Integers) -> Floats:
    """(strategy, state), for one game. It is 0 for a strategy that is absent."""
    space = game.space
    co_players = space.co_players(game.n)
    seats = [int(co_players[0, rows].sum()) for rows in space.simplices]
    logs = log_binomials(max(sizes), max(seats))
    players = np.repeat(sizes, space.sizes)
    # Each strategy draws from one player fewer in its own population.
    is_own = np.repeat(np.eye(len(sizes), dtype=int), space.sizes, axis=0)
    totals = logs[sizes - is_own, seats].sum(axis=1, keepdims=True)
    at_once = max(1, _CHANCES_AT_ONCE // (co_players.size * space.size))
    tables = payoff_tables(game, co_players)
    means = []
    for some in pieces_of(states, at_once):
        if reads_frequencies(game):
            tables = payoff_tables(game.take([0] * len(some)), co_players, some / players)
        others = (some[:, None] - np.eye(space.size, dtype=int)).clip(min=0)
        chances = np.exp(logs[others[:, :, None], co_players].sum(axis=3) - totals)
        means.append((chances * tables).sum(axis=2) * (some > 0))
    return np.concatenate(means).T


def rare_mutation_limit(game: Games, sizes: Sequence[int]) -> RareMutation:
    space = game.space
    vertices = space.vertices().astype(int)
    players = np.repeat(sizes, space.sizes)
    # How often mutants of each strategy appear, but for the chance to mutate.
    arrivals = _speeds(game) * players / (np.repeat(space.sizes, space.sizes) - 1)
    log_fixation = np.full(vertices.shape, np.nan)
    log_rates = np.full((len(vertices),) * 2, -np.inf)
    depth = 0.0
    for ends in itertools.combinations(range(len(vertices)), 2):
        move = vertices[ends[1]] - vertices[ends[0]]
        if np.abs(move).sum() > 2:
            continue
        old, new = move.argmin(), move.argmax()
        states = vertices[ends[0]] * players + np.arange(1, players[new])[:, None] * move
        payoffs = mean_payoffs(game, sizes, states)[None]
        potential = fixation.potential_of(advantage_of(game, payoffs[:, [new]], payoffs[:, [old]]))
        depth = max(depth, fixation.well_depth(potential)[0])
        (_, forth), (back, _) = fixation.log_fixation_chances(potential, 2)[0]
        log_fixation[ends, (new, old)] = forth, back
        log_rates[ends, ends[::-1]] = np.log(arrivals[new]) + np.array([forth, back])
    chances = fixation.normalised(fixation.log_stationary(log_rates))
    return RareMutation(log_fixation, chances, chances @ vertices, float(depth))


def full_chain(game: Games, sizes: Sequence[int]) -> FullChain:
    space = game.space
    states = counts_in(sizes, space.sizes)
    payoffs = mean_payoffs(game, sizes, states)[None]
    # As in `payoffs.py`, each log of a chance has some roundings for each seat and each strategy.
    co_players = space.co_players(game.n)
    seats = int(co_players[0].sum())
    roundings = 2 * (seats + space.size) * seats * np.log(max(sizes)) + 8 * len(co_players)
    largest = max(np.abs(payoff_tables(game, co_players)).max(), np.abs(payoffs).max())
    rounding = np.array([roundings * fixation.UNIT_ROUNDOFF * largest])
    rates = np.zeros((1, space.size, space.size, len(states)))
    of_rates = 0.0
    for rows in space.simplices:
        own = game, states[:, rows], payoffs[:, rows]
        rates[:, rows, rows] = _speeds(game)[rows.start] * transition_rates(*own)
        of_rates = max(of_rates, rate_error(*own, rounding)[0])
    distribution, error = (one[0] for one in stationary_distribution(states, rates, space))
    players = np.repeat(sizes, space.sizes)
    gradient = (rates - rates.swapaxes(1, 2))[0].sum(axis=0).T / players
    error = float(np.expm1(error + 2 * len(states) * of_rates))
    return FullChain(states, distribution, error, distribution @ states / players, gradient)
