"""What the institution spends on a finite population, and how long a fixation takes.

The times are those of the Fermi process, given that the mutant does take over. Its count is then a
birth-death chain with the potential V of fixation.py, which spends the mean time

    (Σ_{j<m} e^V_j) (Σ_{j≥m} e^V_j) / (e^V_m Σ_j e^V_j) / T_m

at the count m, where T_m is the rate at which it rises from there. That time is the same whichever
of the two strategies is the mutant.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_expit

from jaxpgg._arrays import Floats, Integers
from jaxpgg._model.builtin.budget import LEVERAGES
from jaxpgg._model.game import Games
from jaxpgg._model.state_space import compositions_of
from jaxpgg._solvers.finite import payoffs
from jaxpgg._solvers.finite.chains import Chains
from jaxpgg._solvers.finite.fixation import potential_of


class Costs(NamedTuple):
    """The stationary spending, and by (resident, mutant) the time and spending of a fixation."""

    spending: float
    fixation_time: Floats
    fixation_spending: Floats


def _spent(games: Games, co_players: Integers) -> Floats:
    """A table of what is spent on a player: how far δ moves its payoff, at a leverage of 1."""
    at_cost = games.varied(**{one.name: 1.0 for one in LEVERAGES if one.name in games.numbers})
    given = payoffs.group_payoffs(at_cost, co_players)
    return np.abs(given - payoffs.group_payoffs(at_cost.varied(delta=0.0), co_players))


def _log_generations(advantage: Floats) -> Floats:
    """(pair, mix): the log of the mean time at each mix, in generations of Z steps."""
    potential = potential_of(advantage)
    below = np.logaddexp.accumulate(potential, axis=1)
    above = np.logaddexp.accumulate(potential[:, ::-1], axis=1)[:, ::-1]
    count = np.arange(1, potential.shape[1])
    rising = np.log(count * count[::-1] / len(count)) + log_expit(advantage)
    return below[:, :-1] + above[:, 1:] - potential[:, 1:] - below[:, -1:] - rising


def _stationary_spending(game: Games, chains: Chains) -> float:
    population, n = payoffs.sizes_of(game)
    if chains.distribution is not None:
        states = compositions_of(population, game.space.size)
        by_state = (states.T * payoffs.in_every_state(game, _spent)[0]).sum(axis=0) / population
        return float(chains.distribution[0] @ by_state)
    # The population is always of one kind, so all its groups are too. Where a scheme switches,
    # cooperators alone lie above the switch, and defectors alone below it.
    alike = _spent(game, (n - 1) * np.eye(game.space.size, dtype=int))[:, 0]
    return float(chains.frequency[0, :2] @ [alike[-1, 0, 0], alike[0, 1, 1]])


def costs_of(game: Games, chains: Chains) -> Costs:
    """For one game of the paper's form, whose chain has been solved."""
    population, _ = payoffs.sizes_of(game)
    part = np.arange(1, population) / population
    on_earlier, on_later = payoffs.on_edges(game, _spent)
    spending = (1 - part) * on_earlier[0] + part * on_later[0]
    logs = _log_generations(chains.advantage[0])
    with np.errstate(over="ignore", divide="ignore"):
        by_pair = np.exp([logs, logs + np.log(spending)]).sum(axis=2)
    earlier, later = np.triu_indices(game.space.size, 1)
    both = np.full((2, game.space.size, game.space.size), np.nan)
    both[:, earlier, later] = both[:, later, earlier] = by_pair
    return Costs(_stationary_spending(game, chains), *both)
