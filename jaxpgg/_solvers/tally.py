"""Counts of the attractors that sampled starts reach, and the error bar of the shares.

A Sobol' sequence is more even than random points, so the binomial formula overstates its error.
The sequence is therefore cut into GROUPS consecutive parts, and the scatter between their shares
gives a second estimate. The smaller of the two is used.
"""

import numpy as np

from jaxpgg._arrays import AnyArray, Floats, Integers

# Starts are counted on the device in runs of this many, and runs are gathered into groups.
RUN = 64
GROUPS = 16


def group_of(run: AnyArray, starts: AnyArray) -> AnyArray:
    """The consecutive part of the sequence that a run belongs to. NumPy's or JAX's."""
    return (run * GROUPS // -(-starts // RUN)).clip(max=GROUPS - 1)


def sampling_error(counts: AnyArray, starts: AnyArray) -> AnyArray:
    """From (game, group, outcome): three standard errors of the least certain share, and 4 starts.

    Each group is a low-discrepancy set itself, and the whole is better than the mean of
    independent ones, so the scatter between groups errs on the safe side.
    """
    library = counts.__array_namespace__()
    shares = counts.sum(axis=1) / starts
    binomial = shares * (1 - shares) / starts
    expected = counts.sum(axis=2, keepdims=True) * shares[:, None]
    scatter = ((counts - expected) ** 2).sum(axis=1) * GROUPS / (GROUPS - 1) / starts / starts
    variance = library.where(
        starts > RUN * (GROUPS - 1), library.minimum(binomial, scatter), binomial
    )
    return 3 * library.sqrt(variance.max(axis=1).clip(min=0)) + 4 / starts


class Tally:
    """On the host: for each game, how many starts of each group met each outcome."""

    def __init__(self, games: int, starts: int, outcomes: int) -> None:
        self.starts = starts
        self._counts = np.zeros((games, GROUPS, outcomes), np.int64)

    def add(self, first_start: int, counts: Integers) -> None:
        """`counts` is (game, run, outcome), from this start on."""
        groups = group_of(first_start // RUN + np.arange(counts.shape[1]), self.starts)
        present, firsts = np.unique(groups, return_index=True)
        self._counts[:, present] += np.add.reduceat(counts, firsts, axis=1)

    def shares(self) -> Floats:
        return self._counts.sum(axis=1) / self.starts

    def error(self) -> Floats:
        return sampling_error(self._counts, self.starts)
