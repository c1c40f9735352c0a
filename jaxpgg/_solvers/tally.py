"""Tallies of fates over sampled starts, and their error bars."""

import numpy as np

from jaxpgg._arrays import Floats, Integers

# Starts are counted on the device in runs of this many, and runs are gathered into groups.
RUN = 64
GROUPS = 16


class Tally:
    """For each game, how many starts met each outcome, in consecutive groups of the sequence."""

    def __init__(self, games: int, starts: int, outcomes: int) -> None:
        self.starts = starts
        self._runs = -(-starts // RUN)
        self._counts = np.zeros((games, GROUPS, outcomes), np.int64)

    def add(self, games: Integers, first_starts: Integers, counts: Integers) -> None:
        """`counts` is (row, run, outcome). Each row is one game's, from one of its starts on."""
        runs = first_starts[:, None] // RUN + np.arange(counts.shape[1])
        groups = np.minimum(runs * GROUPS // self._runs, GROUPS - 1)
        outcomes = counts.shape[2]
        places = ((games[:, None] * GROUPS + groups) * outcomes)[..., None] + np.arange(outcomes)
        np.add.at(self._counts.reshape(-1), places.ravel(), counts.ravel().astype(np.int64))

    def shares(self) -> Floats:
        return self._counts.sum(axis=1) / self.starts

    def error(self) -> Floats:
        """Three standard errors of the least certain share, plus 4 starts for what was missed.

        Each group is a low-discrepancy set itself, and the whole is better than the mean of
        independent ones, so the scatter between groups errs on the safe side.
        """
        shares = self.shares()
        variance = shares * (1 - shares) / self.starts
        if self._runs >= GROUPS:
            expected = self._counts.sum(axis=2, keepdims=True) * shares[:, None]
            scatter = ((self._counts - expected) ** 2).sum(axis=1) * GROUPS / (GROUPS - 1)
            variance = np.minimum(variance, scatter / self.starts**2)
        return 3 * np.sqrt(variance.max(axis=1)) + 4 / self.starts
