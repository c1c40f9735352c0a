"""The one door to regimes, shares and fates, whichever solver the games need."""

from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxpgg._game.game import Games
from jaxpgg._studies.general import shares as general
from jaxpgg._studies.general.edges import edge_fates
from jaxpgg._studies.ordered import shares as ordered
from jaxpgg._studies.outcomes import Precision, Regimes, Shares, Tick, no_tick
from jaxpgg._studies.settings import Sampling


def _solver(games: Games) -> ModuleType:
    return ordered if games.ordered else general


def regimes(games: Games) -> Regimes:
    return _solver(games).regimes(games)


def shares(games: Games, sampling: Sampling, tick: Tick = no_tick) -> tuple[Regimes, Shares]:
    return _solver(games).shares(games, sampling, tick)


def fates(games: Games, states: NDArray[Any], precision: Precision) -> NDArray[np.int8]:
    """(game, start), for any states on the simplex."""
    inner = (states > 0).all(axis=1)
    if inner.all():
        return _solver(games).inner_fates(games, states, precision)
    found = np.empty((len(games), len(states)), np.int8)
    found[:, ~inner] = edge_fates(general.census_of(games), states[~inner])
    if inner.any():
        found[:, inner] = _solver(games).inner_fates(games, states[inner], precision)
    return found
