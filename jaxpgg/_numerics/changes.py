"""Finding where a label changes along a line, by ever finer sampling.

A gap between two samples is divided if their labels differ. It is also divided beside a dip in a
*margin*, a number that reaches 0 wherever the label changes. That finds two changes which lie close
together and undo each other.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._numerics.rows import joined, taken

# Inside a gap. They are uneven, so that they miss round numbers.
_PARTS = (np.arange(7) + 0.9371) / 8
_MOST_ROUNDS = 24


class Samples(NamedTuple):
    """A row for each sample, by rising `at`. `margins` is (sample, any).

    A `soft` label is that of the border between two others, or is unknown.
    """

    at: Floats
    label: Integers
    soft: Flags
    margins: Floats
    details: Any = None


def _dips(line: Integers, margins: Floats) -> Flags:
    """The gaps beside a margin that comes so near to 0 that it may reach it and return."""
    before = margins[:-2]
    here = margins[1:-1]
    after = margins[2:]
    with np.errstate(invalid="ignore"):
        higher = np.maximum(before, after)
        dips = (here < np.minimum(before, after)) & (here < higher / 1.5) & np.isfinite(higher)
    dips &= (line[:-2] == line[2:])[:, None]
    return np.append(dips.any(axis=1), False) | np.append(False, dips.any(axis=1))


def _runs(samples: Samples) -> tuple[Integers, Integers]:
    """The first and the last sample of each run of one label."""
    firsts = np.flatnonzero(np.diff(samples.label, prepend=samples.label[0] - 1))
    return firsts, np.append(firsts[1:], len(samples.at)) - 1


def _widths_of_runs(samples: Samples) -> Floats:
    """For each sample, that of its run."""
    firsts, lasts = _runs(samples)
    return np.repeat(samples.at[lasts] - samples.at[firsts], lasts - firsts + 1)


def refined(
    sample: Callable[[Integers, Floats], Samples],
    line: Integers,
    at: Floats,
    width: float,
    most_added: int = 60_000,
    noise_width: float = 0,
) -> tuple[Integers, Samples]:
    """With more samples, until neighbours of different labels are at most `width` apart.

    Several lines are sampled together. `line` says on which each place lies, in rising order, and
    is returned for all the samples. Where rounding makes labels flicker, only the outermost changes
    matter. So a gap is left alone if the runs on both sides are narrower than `noise_width`.
    """
    found = sample(line, at)
    most = np.bincount(line) + most_added
    for _ in range(_MOST_ROUNDS):
        widths = np.diff(found.at)
        gaps = ((np.diff(found.label) != 0) | _dips(line, found.margins)) & (widths > width)
        gaps &= (np.diff(line) == 0) & (np.bincount(line) < most)[line[1:]]
        if noise_width:
            is_wide = _widths_of_runs(found) >= noise_width
            gaps &= is_wide[:-1] | is_wide[1:] | (widths >= noise_width / 4)
        if not gaps.any():
            break
        added = np.repeat(line[1:][gaps], len(_PARTS))
        places = (found.at[:-1][gaps, None] + widths[gaps, None] * _PARTS).ravel()
        line, found = joined([(line, found), (added, sample(added, places))])
        line, found = taken((line, found), np.lexsort((found.at, line)))
    return line, found


def firm_runs(samples: Samples, soft_width: float, least_width: float) -> list[tuple[int, int]]:
    """The first and the last sample of each run of one label. Narrow runs are left out."""
    firsts, lasts = _runs(samples)
    least = np.where(samples.soft[firsts], soft_width, least_width)
    firm = samples.at[lasts] - samples.at[firsts] >= least
    return list(zip(firsts[firm].tolist(), lasts[firm].tolist(), strict=True))
