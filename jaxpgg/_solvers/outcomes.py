"""What solvers are asked and what they answer."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.labels import FATES, Fate

# Called with the number of games, which may be a fraction, that were just finished.
Tick = Callable[[float], object]


def no_tick(_: float) -> None:
    return None


class Precision(NamedTuple):
    """The error allowed in a step, in logits, and the steps after which an orbit is undecided."""

    tolerance: float
    max_steps: int
    dtype: str = "float64"


FOR_ONE_START = Precision(1e-10, 200_000)
FOR_PICTURES = Precision(1e-8, 20_000)


class Regimes(NamedTuple):
    regime: Integers
    on_threshold: Flags
    complete: Flags


class Shares(NamedTuple):
    """For each game: the share of each fate, its error, and the long-run means."""

    share: Floats
    share_error: Floats
    cooperation: Floats
    welfare: Floats

    @property
    def cooperative(self) -> Floats:
        return self.share[:, Fate.C] + self.share[:, Fate.R]


def unknown_shares(count: int) -> Shares:
    return Shares(np.full((count, len(FATES)), np.nan), *np.full((3, count), np.nan))


def gather(weights: Floats, fates: Integers, x: Floats, payoff: Floats, error: Floats) -> Shares:
    """Shares from (game, ending) tables. A mean is NaN if unknown at an ending that occurs."""
    games = np.arange(len(weights))
    share = np.zeros((len(weights), len(FATES)))
    for ending in range(weights.shape[1]):
        share[games, fates[:, ending]] += weights[:, ending]
    means = (np.where(weights > 0, weights * value, 0).sum(axis=1) for value in (x, payoff))
    return Shares(share, np.minimum(error + share[:, Fate.undecided], 1), *means)


def fate_at(f: Floats, z: Floats) -> Integers:
    """The fate of an orbit that ends at this rest point."""
    places = [z == 1, (z == 0) & (f == 1), (z == 0) & (f == 0), z == 0]
    return np.select(places, [Fate.N, Fate.C, Fate.D, Fate.R], Fate.other)
