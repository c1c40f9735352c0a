"""What the institution spends on a finite population, and how long a fixation takes."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_expit

from jaxpgg._arrays import Floats, Integers
from jaxpgg._model.builtin.budget import LEVERAGES
from jaxpgg._model.game import Games
from jaxpgg._solvers.finite.chains import advantages_of, group_payoffs, level_means, pair_means
from jaxpgg._solvers.finite.payoffs import two_kind_chances


class Costs(NamedTuple):
    """The stationary spending. By (resident, mutant), the time and spending of a fixation."""

    spending: float
    fixation_time: Floats
    fixation_spending: Floats


def _spent(games: Games, cooperators: Integers, defectors: Integers) -> Floats:
    at_cost = games.varied(**{one.name: 1.0 for one in LEVERAGES if one.name in games.numbers})
    given, without = (
        group_payoffs(some, cooperators, defectors) for some in (at_cost, at_cost.varied(delta=0.0))
    )
    return np.abs(given - without)


def _log_sojourns(advantage: Floats) -> Floats:
    """The generations at each mix, on the way to a fixation. Either way they are the same."""
    population, potential = len(advantage) + 1, np.append(0, np.cumsum(-advantage))
    below = np.logaddexp.accumulate(potential)
    above = np.logaddexp.accumulate(potential[::-1])[::-1]
    count = np.arange(1, population)
    rising = np.log(count * count[::-1] / (population - 1)) + log_expit(advantage)
    return below[:-1] - below[-1] + above[1:] - potential[1:] - rising


def costs_of(game: Games, frequency: Floats, distribution: Floats | None) -> Costs:
    """For one game. With no distribution, the population is always of one kind."""
    population, n = (int(game.numbers[name][0]) for name in ("population", "n"))
    chances, part = two_kind_chances(population, n), np.arange(1, population) / population
    mixes = [part * a[0] + (1 - part) * b[0] for a, b in pair_means(game, chances, _spent)]
    times, totals = np.full((2, 3, 3), np.nan)
    for pair, advantage, rates in zip(
        ((0, 1), (0, 2), (1, 2)), advantages_of(game, chances), mixes, strict=False
    ):
        with np.errstate(over="ignore", divide="ignore"):
            logs, both = _log_sojourns(advantage[0]), (pair, pair[::-1])
            times[both], totals[both] = np.exp(logs).sum(), np.exp(logs + np.log(rates)).sum()
    alike = _spent(game, np.array([n - 1, 0]), np.array([0, n - 1]))
    at_c, at_d = alike[-1, 0, 0, 0], alike[0, 0, 1, 1]
    if distribution is None:
        spending = frequency[0] * at_c + frequency[1] * at_d
    elif game.compulsory:
        spending = distribution[0] @ np.concatenate([[at_d], mixes[0], [at_c]])
    else:
        spending = 0.0
        for row, means in zip(distribution, level_means(game, _spent), strict=True):
            count = np.arange(means.shape[1])
            spending += row[: len(count)] @ (count * means[0] + count[::-1] * means[1]) / population
    return Costs(float(spending), times, totals)
