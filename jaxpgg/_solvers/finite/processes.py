"""The rates at which players change their strategy.

In each step one player is drawn. With the chance μ it mutates to one of the other strategies.
Otherwise, in the Fermi process, it looks at one other player, and copies that one with the chance
1 / (1 + exp(-β (P_other - P_own))). In the Moran process it copies a player who is drawn in
proportion to the fitness 1 - β + βP.
"""

import numpy as np
from scipy.special import expit, log_expit

from jaxpgg._arrays import Floats, Integers
from jaxpgg._errors import InputError
from jaxpgg._model.game import Games
from jaxpgg._model.payoff_table import numbers_of_rule
from jaxpgg._solvers.finite.fixation import UNIT_ROUNDOFF


def _for_each_game(games: Games, name: str, like: Floats) -> Floats:
    return games.numbers[name].reshape(-1, *[1] * (like.ndim - 1))


def _fitness(games: Games, payoffs: Floats) -> Floats:
    """The fitness in the Moran process. Raises InputError unless it is positive everywhere."""
    beta = _for_each_game(games, "beta", payoffs)
    fitness = 1 - beta + beta * payoffs
    if (fitness <= 0).any():
        game = int(np.argmin(fitness.reshape(len(games), -1).min(axis=1)))
        least = payoffs[game].min()
        numbers = ", ".join(f"{k}={v[game]:g}" for k, v in numbers_of_rule(games).items())
        raise InputError(
            f"must be below {1 / (1 - least):.6g} in the Moran process, where a fitness of "
            f"1 - β + βP must be positive: a mean payoff falls to {least:.6g} ({numbers}); got "
            f"{games.numbers['beta'][game]:g}",
            "beta",
        )
    return fitness


def advantage_of(games: Games, own: Floats, rival: Floats) -> Floats:
    """The log of the odds that a strategy gains a player from its rival, and does not lose one."""
    if games.process == "moran":
        fitness = _fitness(games, np.stack([own, rival], axis=1))
        return np.log(fitness[:, 0] / fitness[:, 1])
    return _for_each_game(games, "beta", own) * (own - rival)


def log_gains_on_edges(games: Games, own: Floats, rival: Floats) -> Floats:
    """The log of the players that a strategy gains in a generation, with no mutation.

    Along the last axis of the payoffs, it has from 1 to Z - 1 players, and its rival the others.
    """
    count = np.arange(1, own.shape[-1] + 1)
    rivals = count[::-1]
    advantage = advantage_of(games, own, rival)
    if games.process == "moran":
        return np.log(rivals) + log_expit(advantage + np.log(count / rivals))
    return np.log(rivals * count / len(count)) + log_expit(advantage)


def transition_rates(games: Games, states: Integers, payoffs: Floats) -> Floats:
    """(game, old strategy, new strategy, state): Z times the chance of that change in a step.

    `payoffs` is (game, strategy, state). The entries with old = new have no meaning.
    """
    counts = states.T
    if games.process == "moran":
        births = counts * _fitness(games, np.where(counts > 0, payoffs, 1))
        copied = (births / births.sum(axis=1, keepdims=True))[:, None]
    else:
        advantage = advantage_of(games, payoffs[:, None], payoffs[:, :, None])
        copied = counts / (states[0].sum() - 1) * expit(advantage)
    mutation = _for_each_game(games, "mutation", copied)
    return counts[:, None] * ((1 - mutation) * copied + mutation / (len(counts) - 1))


def selection_gradient(games: Games, states: Integers, payoffs: Floats) -> Floats:
    """(game, state, strategy): the chance to gain a player in a step, less that to lose one."""
    rates = transition_rates(games, states, payoffs) / states[0].sum()
    return (rates - rates.swapaxes(1, 2)).sum(axis=1).swapaxes(1, 2)


def rate_error(games: Games, states: Integers, payoffs: Floats, rounding: Floats) -> Floats:
    """For each game, a bound on the relative error of a rate, if payoffs err by `rounding`."""
    beta = games.numbers["beta"]
    error = 2 * beta * rounding + (16 + 2 * beta) * UNIT_ROUNDOFF
    if games.process == "moran":
        error /= np.minimum(_fitness(games, payoffs[:, states.T > 0]).min(axis=1), 1)
    return error
