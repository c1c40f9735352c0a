"""Whether a game lies on a threshold, so that a small change of a number changes its regime.

That needs a *degenerate* game: one with a line of rest points, or a rest point that is not
hyperbolic. But many games are degenerate for all their numbers. Punishers earn what cooperators do
whenever there is nobody to punish, and so their edge is always a line of rest points.

So all the numbers of a degenerate game are moved a little, one way and then the other, and the
regimes are compared. The numbers move in unrelated proportions, which crosses any threshold.
"""

from collections.abc import Callable

import numpy as np

from jaxpgg._arrays import Flags, Integers
from jaxpgg._model.dynamics import MUTATION_RATE
from jaxpgg._model.environment import keeps_its_range
from jaxpgg._model.game import Games
from jaxpgg._model.parameters import domain_of
from jaxpgg._model.payoff_table import sampled_tables, smooth_numbers
from jaxpgg._model.systems import has_closed_form

# Each number moves by about this part of itself or, if it is 0, by about this part of c.
_CHANGE = 1e-5


def _moved(games: Games, side: int) -> Games:
    """On the side 1 every number shrinks, and 0 grows. So a chance stays between 0 and 1."""
    numbers = {}
    for place, name in enumerate(smooth_numbers(games)):
        value = games.numbers[name]
        change = side * _CHANGE * np.sqrt(2 + np.cos(2.4 * place))
        # A game without mutation stays so, since any mutation is another kind of dynamics.
        from_zero = 0 if name == MUTATION_RATE.name else games.numbers["c"]
        moved = value + change * np.where(value == 0, from_zero, -value)
        numbers[name] = np.where(domain_of(name, [str(games.scheme)]).allows(moved), moved, value)
    return games.varied(**numbers)


def _is_defined(games: Games) -> Flags:
    """A user's rule may have no payoffs just beyond the numbers that it was given."""
    if has_closed_form(games):
        return np.ones(len(games), bool)
    tables = sampled_tables(games, games.co_players, checked=False)
    return np.isfinite(tables).all(axis=(1, 2, 3)) & keeps_its_range(games)


def on_thresholds(
    games: Games,
    degenerate: Flags,
    regimes: Integers,
    regimes_of: Callable[[Games, Integers], Integers],
) -> Flags:
    """For games of one n. The `regimes` are those that the rest points show.

    `regimes_of` tells the same of moved games, and also gets the rows from which they came.
    """
    found = np.zeros(len(games), bool)
    if not (degenerate.any() and smooth_numbers(games)):
        return found
    for side in (1, -1):
        rows = np.flatnonzero(degenerate & ~found)
        if len(rows):
            rows = rows[_is_defined(_moved(games.take(rows), side))]
        if len(rows):
            found[rows] = regimes_of(_moved(games.take(rows), side), rows) != regimes[rows]
    return found
