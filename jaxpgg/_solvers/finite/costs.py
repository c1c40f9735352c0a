"""How long an invasion takes in a finite population, and what the institution spends.

The count of the mutants is a birth-death chain, with the potential V of fixation.py. Let

    B_m = Σ_{j<m} e^V_j    and    A_m = Σ_{j≥m} e^V_j,

so that the mutants take over from the count m with the chance B_m / A_0. Let T_m be the rate at
which the count rises from m. An invasion by one mutant, whatever its end, spends the mean time

    A_m / (A_0 e^V_m T_m)

at the count m. Among the invasions that succeed, that time is B_m times as long, and is then the
same whichever of the two strategies is the mutant.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Floats
from jaxpgg._model.game import Games
from jaxpgg._model.state_space import compositions_of
from jaxpgg._model.user_rule import SPENDING
from jaxpgg._solvers.finite import payoffs
from jaxpgg._solvers.finite.chains import Chains
from jaxpgg._solvers.finite.fixation import potential_of
from jaxpgg._solvers.finite.processes import log_gains_on_edges


class Totals(NamedTuple):
    """By (resident, mutant): the mean over the invasions that succeed, and that over all."""

    fixation: Floats
    invasion: Floats


def _log_generations(game: Games, chains: Chains) -> tuple[Floats, Floats, Floats]:
    """(pair, mix): the log of the mean time at each mix, in generations of Z steps.

    It is given for a fixation, for an invasion by the later strategy, and for one by the earlier.
    """
    potential = potential_of(chains.advantage[0])
    below = np.logaddexp.accumulate(potential, axis=1)
    above = np.logaddexp.accumulate(potential[:, ::-1], axis=1)[:, ::-1]
    earlier, later = payoffs.on_edges(game)
    common = -potential[:, 1:] - above[:, :1] - log_gains_on_edges(game, later, earlier)[0]
    by_later = common + above[:, 1:]
    # The earlier strategy crosses the same potential from its other end.
    by_earlier = common + below[:, :-1] + potential[:, -1:]
    return by_later + below[:, :-1], by_later, by_earlier


def _totals(game: Games, chains: Chains, rates: Floats | float) -> Totals:
    """Of something that grows at these rates in each generation, as (pair, mix)."""
    with np.errstate(over="ignore", divide="ignore"):
        logs = np.array(_log_generations(game, chains)) + np.log(np.abs(rates))
        fixation, by_later, by_earlier = (np.sign(rates) * np.exp(logs)).sum(axis=2)
    earlier, later = np.triu_indices(game.space.size, 1)
    both = np.full((2, game.space.size, game.space.size), np.nan)
    both[:, earlier, later] = fixation, by_later
    both[:, later, earlier] = fixation, by_earlier
    return Totals(*both)


def times_of(game: Games, chains: Chains) -> Totals:
    """For one game whose chain has been solved, as are the functions below."""
    return _totals(game, chains, 1.0)


def spending_meanwhile(game: Games, chains: Chains) -> Totals:
    """For each head."""
    population, _ = payoffs.sizes_of(game)
    part = np.arange(1, population) / population
    on_earlier, on_later = payoffs.on_edges(replace(game, account=SPENDING))
    return _totals(game, chains, (1 - part) * on_earlier[0] + part * on_later[0])


def stationary_spending(game: Games, chains: Chains) -> float:
    """For each head. If mutations are rare, the population is nearly always of one kind."""
    spent = replace(game, account=SPENDING)
    if chains.distribution is None:
        return float(chains.frequency[0] @ payoffs.in_pure_states(spent)[0])
    population, _ = payoffs.sizes_of(game)
    states = compositions_of(population, game.space.size)
    by_state = (states.T * payoffs.in_every_state(spent)[0]).sum(axis=0) / population
    return float(chains.distribution[0] @ by_state)
