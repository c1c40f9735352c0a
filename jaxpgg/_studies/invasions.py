"""Who can invade whom in an infinite population."""

import numpy as np

from jaxpgg._arrays import Floats
from jaxpgg._model.game import Game, batch_of
from jaxpgg._model.group_limits import require_one_simplex
from jaxpgg._model.payoff_table import difference, payoff_tables


def invasion_fitness(game: Game) -> Floats:
    """(resident, mutant): how much more a rare mutant earns than the residents do."""
    games = batch_of(game)
    require_one_simplex(game.scheme, "A graph of invasions")
    residents = np.arange(games.space.size)
    pure = np.eye(games.space.size, dtype=int)
    # One table for each resident, since a rule may read the population's frequencies.
    tables = payoff_tables(games.take([0] * games.space.size), (game.n - 1) * pure, 1.0 * pure)
    payoffs = tables[residents, :, residents]
    return difference(payoffs, np.diagonal(payoffs)[:, None])
