"""The long run of a finite population, for a batch of games.

A `mutation` above 0 gets the full chain, and a `mutation` of 0 gets the rare-mutation limit. Games
with no `mutation` get that limit too, unless a mix is long-lived. The limit then holds only for
mutations far rarer than anyone has in mind, so the frequencies are NaN.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.game import Games
from jaxpgg._model.state_space import compositions_of
from jaxpgg._numerics.rows import pieces_of
from jaxpgg._solvers.finite import fixation, payoffs
from jaxpgg._solvers.finite.populations import full_chain, rare_mutation_limit
from jaxpgg._solvers.finite.processes import advantage_of, rate_error, transition_rates
from jaxpgg._solvers.finite.stationary import stationary_distribution

# With a deeper well than this, mixes last long, and the rare-mutation limit misleads.
MISLEADING_DEPTH = 2.0
# So many states of a batch fit the processor's cache.
_STATES_AT_ONCE = 2**16


class Chains(NamedTuple):
    """Each array has a row for each game. Only the full chain has a `distribution`.

    `advantage` is (game, pair, mix): that of the later strategy of each pair over the earlier.
    `error` bounds the relative error of each probability of the distribution, and `payoffs` is
    (game, strategy, state).
    """

    advantage: Floats
    frequency: Floats
    log_fixation: Floats
    well_depth: Floats
    distribution: Floats | None
    error: Floats | None
    payoffs: Floats | None


class StationaryMeans(NamedTuple):
    """For each game: the frequency of each strategy, and of the cooperative ones together."""

    frequency: Floats
    cooperation: Floats
    well_depth: Floats


def _mutate(games: Games) -> Flags:
    return games.numbers.get("mutation", np.zeros(len(games))) > 0


def solve_chains(games: Games) -> Chains:
    """For games that share their population, their group size, and whether they mutate."""
    earlier, later = payoffs.on_edges(games)
    advantage = advantage_of(games, later, earlier)
    potential = fixation.potential_of(advantage)
    log_fixation = fixation.log_fixation_chances(potential, games.space.size)
    depth = fixation.well_depth(potential)
    distribution = error = means = None
    if _mutate(games).any():
        population, _ = payoffs.sizes_of(games)
        states = compositions_of(population, games.space.size)
        means = payoffs.in_every_state(games)
        distribution, error = stationary_distribution(
            states, transition_rates(games, states, means), games.space
        )
        # The rates out of every state are rounded, which counts as in stationary.py.
        of_rates = rate_error(games, states, means, payoffs.rounding_of(games, means))
        error = np.expm1(error + 2 * len(states) * of_rates)
        frequency = distribution @ states / population
    else:
        frequency = fixation.normalised(fixation.log_stationary(log_fixation))
    if "mutation" not in games.numbers:
        frequency[depth > MISLEADING_DEPTH] = np.nan
    return Chains(advantage, frequency, log_fixation, depth, distribution, error, means)


def _batches(games: Games) -> Iterator[Integers]:
    """The rows of games that can be solved together."""
    mutate = _mutate(games)
    kinds = (games.numbers["population"] * 2**20 + games.numbers["n"]) * 2 + mutate
    for kind in np.unique(kinds):
        rows = np.flatnonzero(kinds == kind)
        size = int(games.numbers["population"][rows[0]])
        if mutate[rows[0]] and games.space.size > 2:
            # The fronts of a full chain take more room than its states.
            size = 6 * math.comb(size + games.space.size - 1, size)
        yield from pieces_of(rows, max(1, _STATES_AT_ONCE // size))


def _of_populations(game: Games) -> tuple[Floats, float]:
    """The frequencies and the depth, where one game has several populations of the same size."""
    sizes = [int(game.numbers["population"][0])] * len(game.space.sizes)
    rare = rare_mutation_limit(game, sizes)
    misleads = "mutation" not in game.numbers and rare.well_depth > MISLEADING_DEPTH
    frequency = full_chain(game, sizes).frequency if _mutate(game)[0] else rare.frequency
    return np.where(misleads, np.nan, frequency), rare.well_depth


def stationary_means(games: Games) -> StationaryMeans:
    """For games of any sizes. A strategy that cannot be played has the frequency 0."""
    frequency = np.zeros((len(games), len(games.strategies)))
    depth = np.empty(len(games))
    if games.strategies.is_one_simplex:
        for rows in _batches(games):
            chains = solve_chains(games.take(rows))
            frequency[rows, : games.space.size] = chains.frequency
            depth[rows] = chains.well_depth
    else:
        for row in range(len(games)):
            frequency[row], depth[row] = _of_populations(games.take([row]))
    cooperation = (frequency * games.strategies.cooperation_weights).sum(axis=1)
    return StationaryMeans(frequency, cooperation, depth)
