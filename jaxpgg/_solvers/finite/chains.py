"""The long run of a finite population, for a batch of games."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Floats, Integers
from jaxpgg._model.game import Games
from jaxpgg._model.state_space import compositions_of
from jaxpgg._solvers.finite import fixation, payoffs
from jaxpgg._solvers.finite.processes import advantage_of, transition_rates
from jaxpgg._solvers.finite.stationary import stationary_distribution

# With a deeper well than this, mixes last long, and the rare-mutation limit misleads.
MISLEADING_DEPTH = 2.0
# So many states of a batch fit the processor's cache.
_STATES_AT_ONCE = 2**16


class Chains(NamedTuple):
    """Each array has a row for each game. Without mutation there is no `distribution`.

    `advantage` is (game, pair, mix): that of the later strategy of each pair over the earlier.
    """

    advantage: Floats
    frequency: Floats
    log_fixation: Floats
    well_depth: Floats
    distribution: Floats | None


class StationaryMeans(NamedTuple):
    """For each game: the frequency of each strategy, and of the cooperative ones together."""

    frequency: Floats
    cooperation: Floats
    well_depth: Floats


def solve_chains(games: Games) -> Chains:
    """For games that share their population and their group size."""
    earlier, later = payoffs.on_edges(games)
    advantage = advantage_of(games, later, earlier)
    potential = fixation.potential_of(advantage)
    log_fixation = fixation.log_fixation_chances(potential, games.space.size)
    if "mutation" in games.numbers:
        population, _ = payoffs.sizes_of(games)
        states = compositions_of(population, games.space.size)
        rates = transition_rates(games, states, payoffs.in_every_state(games))
        distribution = stationary_distribution(states, rates)
        frequency = distribution @ states / population
    else:
        distribution = None
        frequency = fixation.normalised(fixation.log_stationary(log_fixation))
    return Chains(advantage, frequency, log_fixation, fixation.well_depth(potential), distribution)


def _batches(games: Games) -> Iterator[Integers]:
    """The rows of games that can be solved together."""
    sizes = games.numbers["population"] * 2**20 + games.numbers["n"]
    for size in np.unique(sizes):
        rows = np.flatnonzero(sizes == size)
        is_large = "mutation" in games.numbers and games.space.size > 2
        at_once = 1 if is_large else max(1, _STATES_AT_ONCE // games.numbers["population"][rows[0]])
        yield from np.split(rows, range(at_once, len(rows), at_once))


def stationary_means(games: Games) -> StationaryMeans:
    """For games of any sizes. A strategy that cannot be played has the frequency 0."""
    frequency = np.zeros((len(games), len(games.strategies)))
    depth = np.empty(len(games))
    for rows in _batches(games):
        chains = solve_chains(games.take(rows))
        frequency[rows, : games.space.size] = chains.frequency
        depth[rows] = chains.well_depth
    cooperation = frequency[:, games.strategies.is_cooperative].sum(axis=1)
    return StationaryMeans(frequency, cooperation, depth)
