"""The games along one number, and the places between them at which rest points change.

The range is sampled, and each sampled game gets a *label*: an integer that changes whenever the
portrait does. Where two neighbours have different labels, the gap between them is divided until it
is tiny. Comparing the games on its two sides then tells the kind of bifurcation.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxpgg._arrays import Flags, Floats
from jaxpgg._model.game import Games
from jaxpgg._numerics.changes import Samples, firm_runs, refined
from jaxpgg._solvers.structure import Bifurcation, Branch

# As parts of `Span.unit`: the gap at which dividing stops, and the widest stretch of games that may
# count as lying on one threshold.
WIDTH = 1e-10
SOFT_WIDTH = 1e-5
# Rest points this near to each other, just beside a bifurcation, take part in it together.
TOGETHER = 2e-3
# Payoffs that differ by more than this part on the two sides of a bifurcation have jumped.
JUMP = 1e-4
# How many rest points there are of each sort, which is a face and a type.
Sorts = Counter[tuple[int, int]]


class Span(NamedTuple):
    """One game, whose number `name` runs from `low` to `high`."""

    game: Games
    name: str
    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def unit(self) -> float:
        """The width, or 1 if that is less. It is never so small that rounding would matter."""
        return max(min(self.width, 1), 1e-4 * max(abs(self.low), abs(self.high)))

    def games_at(self, values: ArrayLike) -> Games:
        return self.game.varied(**{self.name: np.atleast_1d(values)})

    def inner_values(self, count: int) -> Floats:
        """They are evenly spaced. None is round, since thresholds are."""
        return self.low + self.width * (np.arange(count) + 0.4871) / count

    def first_values(self, count: int) -> Floats:
        """With one more just inside each end."""
        margin = 1e-9 * self.width
        return np.concatenate([[self.low + margin], self.inner_values(count), [self.high - margin]])

    def refined(
        self, sample: Callable[[Floats], Samples], at: Floats, most: int, noise_width: float = 0
    ) -> Samples:
        """The samples at these values, and up to `most` others in the gaps where labels change."""
        line = np.zeros(len(at), int)
        return refined(
            lambda _, values: sample(values), line, at, WIDTH * self.unit, most, noise_width
        )[1]

    def runs_in(self, samples: Samples) -> list[tuple[int, int]]:
        """The first and the last sample of each stretch between two bifurcations."""
        return firm_runs(samples, SOFT_WIDTH * self.unit, 3 * WIDTH * self.unit)


def event_between(
    ends: Floats, kind: str, names: Iterable[str], value: float | None = None
) -> Bifurcation:
    """A bifurcation between these two values. By default it is put in their middle."""
    value = ends.mean() if value is None else value
    error = float(np.abs(ends - value).max())
    return Bifurcation(float(value), kind, tuple(dict.fromkeys(names)), error)


def groups_of(
    near: Flags, sorts: list[tuple[int, int]], later: Flags
) -> Iterator[tuple[Flags, Sorts, Sorts]]:
    """Each group of rest points that lie `near` each other, with its sorts before and after.

    The points are those of the games on both sides of a bifurcation, of which one is the `later`.
    """
    for group in np.unique(near, axis=0):
        yield (
            group,
            Counter(compress(sorts, group & ~later)),
            Counter(compress(sorts, group & later)),
        )


def kind_of(before: Sorts, after: Sorts, spirals: bool) -> str:
    """The kind of a local bifurcation, from the rest points that take part on either side.

    `spirals` says whether a pair of complex eigenvalues crosses the imaginary axis.
    """
    fewer, more = sorted((before.total(), after.total()))
    if len({face for face, _ in before | after}) > 1:
        return "transcritical" if fewer else "fold"
    if fewer == more > 1:
        return "transcritical"
    if fewer == more and spirals:
        return "Hopf"
    return {(0, 2): "fold", (1, 3): "pitchfork"}.get((fewer, more), "degenerate")


def add_branch(branches: list[Branch], piece: Branch, span: Span) -> None:
    """Join a piece to the branch that it continues, or else append it."""
    gaps = [
        np.abs(one.states[-1] - piece.states[0]).max()
        if (one.support, one.stability) == (piece.support, piece.stability)
        and 0 < piece.values[0] - one.values[-1] < 1e-4 * span.width
        else np.inf
        for one in branches
    ]
    if min(gaps, default=np.inf) < TOGETHER:
        earlier = branches.pop(int(np.argmin(gaps)))
        piece = piece._replace(
            values=np.append(earlier.values, piece.values),
            states=np.vstack([earlier.states, piece.states]),
        )
    branches.append(piece)
