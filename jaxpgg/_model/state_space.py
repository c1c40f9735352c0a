"""The set of all states of a game: a product of simplices.

A state is one frequency for each strategy. The frequencies of one population are not negative and
sum to 1, so they lie on a simplex. That is a segment for two strategies, a triangle for three,
and so on. `product_space.py` has what several populations, or an environment, add to this.

A *face* is the part of the space on which only some strategies are present. It is named by its
*support*, an integer with one bit for each strategy that is present.

This module knows the geometry, the law of the starts, and who meets whom in a group. It does not
import JAX, since `jaxpgg --help` imports it.
"""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from jaxpgg._arrays import AnyArray, Flags, Floats, Integers


def support_of(present: Flags) -> Integers:
    """The support, from a flag for each strategy along the last axis."""
    return present @ (1 << np.arange(present.shape[-1]))


def present_in(support: Integers | int, size: int) -> Flags:
    """The inverse of `support_of`, for this many strategies."""
    return np.asarray(support)[..., None] >> np.arange(size) & 1 == 1


@lru_cache(maxsize=32)
def compositions_of(players: int, strategies: int) -> Integers:
    """(composition, strategy): every way to divide some players among the strategies.

    They are in the order of the last strategy's count, then of the one before it, and so on.
    """
    counts = np.array([[players]])
    for _ in range(strategies - 1):
        # The players of the first column are divided in every way between it and a new second one.
        ways = counts[:, 0] + 1
        moved = np.arange(ways.sum()) - np.repeat(ways.cumsum() - ways, ways)
        counts = np.repeat(counts, ways, axis=0)
        counts = np.column_stack([counts[:, 0] - moved, moved, counts[:, 1:]])
    return counts


def counts_in(players: Sequence[int], strategies: Sequence[int]) -> Integers:
    """The same for several populations at once. The last one's counts change fastest."""
    parts = list(map(compositions_of, players, strategies))
    rows = np.indices([len(part) for part in parts]).reshape(len(parts), -1)
    return np.hstack([part[own] for part, own in zip(parts, rows, strict=True)])


def sobol_points(dimensions: int, count: int, seed: int, piece: int) -> Iterator[Floats]:
    """A scrambled Sobol' sequence in the unit cube, as (dimension, point), a piece at a time."""
    from scipy.stats import qmc  # It is slow to import, and most commands do not need it.

    sequence = qmc.Sobol(dimensions, bits=40, rng=seed)
    for taken in range(0, count, piece):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            points = sequence.random(min(piece, count - taken))
        # Each point moves to the middle of its cell, so that none lies on a face.
        yield points.T + 2.0**-41


def dirichlet_states(quantiles: Floats, weights: Sequence[float]) -> Floats:
    """(state, strategy): points of the unit cube, mapped to a Dirichlet law on one simplex.

    This is stick breaking. Each strategy in turn takes a part of what is left, and that part has
    a beta law. The part and its complement are found apart, so that both keep their digits.
    """
    from scipy.special import betaincinv

    left = np.ones(quantiles.shape[1])
    columns = []
    for strategy, quantile in enumerate(quantiles):
        own = weights[strategy]
        later = sum(weights[strategy + 1 :])
        columns.append(left * betaincinv(own, later, quantile))
        left = left * betaincinv(later, own, 1 - quantile)
    return np.stack([*columns, left], axis=1)


@dataclass(frozen=True)
class StateSpace:
    """`sizes` has the number of strategies of each population.

    It holds no names, so that games of the same shape share their compiled kernels.
    """

    sizes: tuple[int, ...]

    @property
    def size(self) -> int:
        """How many frequencies a state has."""
        return sum(self.sizes)

    @property
    def players(self) -> int:
        """How many of them belong to strategies. The others stand for an environment."""
        return self.size

    @property
    def dimension(self) -> int:
        return self.size - len(self.sizes)

    @property
    def simplices(self) -> list[slice]:
        """Where each population's frequencies lie in a state."""
        ends = itertools.accumulate(self.sizes, initial=0)
        return list(itertools.starmap(slice, itertools.pairwise(ends)))

    def in_each_simplex(self, function: Callable[..., AnyArray], *arrays: AnyArray) -> AnyArray:
        """Apply a function to each population's rows of some arrays (strategy, ...)."""
        if len(self.sizes) == 1:
            return function(*arrays)
        parts = [function(*(array[rows] for array in arrays)) for rows in self.simplices]
        return parts[0].__array_namespace__().concat(parts)

    def normalised(self, weights: Floats) -> Floats:
        """The states (..., strategy) whose frequencies are in proportion to these weights."""
        return self.in_each_simplex(lambda own: own / own.sum(axis=0), weights.T).T

    def depths(self, logs: Floats) -> Floats:
        """From logs (..., strategy): the log of each frequency over its population's largest."""
        return self.in_each_simplex(lambda own: own - own.max(axis=0), logs.T).T

    def states_at(self, logs: Floats) -> Floats:
        """The states (..., strategy) that have these logs, up to a constant in each population."""
        return self.normalised(np.exp(self.depths(logs)))

    def is_largest(self, values: AnyArray) -> AnyArray:
        """From (strategy, lane): flags for one most frequent strategy of each population."""
        return self.in_each_simplex(
            lambda own: np.arange(len(own))[:, None] == own.argmax(axis=0), values
        )

    # Faces

    def face(self, support: int) -> "StateSpace":
        """The face with this support, as a space of its own."""
        present = present_in(support, self.size)
        return StateSpace(tuple(int(present[rows].sum()) for rows in self.simplices))

    @lru_cache(maxsize=16)  # noqa: B019
    def faces(self) -> list[int]:
        """The support of every face, from the vertices up to the whole space."""
        supports = sorted(range(1 << self.size), key=int.bit_count)
        return [support for support in supports if all(self.face(support).sizes)]

    def vertices(self, support: int = -1) -> Floats:
        """(vertex, strategy): the states at the corners of a face, or else of the whole space."""
        present = np.flatnonzero(present_in(support, self.size))
        own = (present[(present >= rows.start) & (present < rows.stop)] for rows in self.simplices)
        return np.eye(self.size)[np.array(list(itertools.product(*own)))].sum(axis=1)

    def is_vertex(self, states: Floats) -> Flags:
        return np.count_nonzero(states, axis=-1) == len(self.sizes)

    # Coordinates

    def free_strategies(self, face: Sequence[int] | Integers | None = None) -> Integers:
        """(2, coordinate): the strategies whose frequencies are coordinates on a face.

        These are all but the last of each population. That last one takes up what they gain, and
        the second row names it for each of them.
        """
        present = np.arange(self.size) if face is None else np.asarray(face)
        pairs = []
        for rows in self.simplices:
            *free, last = present[(present >= rows.start) & (present < rows.stop)]
            pairs += [(strategy, last) for strategy in free]
        return np.array(pairs, int).reshape(-1, 2).T

    def along_face(self, jacobian: Floats, face: Sequence[int] | Integers | None = None) -> Floats:
        """The Jacobian in those coordinates, from that of all the frequencies."""
        free, last = self.free_strategies(face)
        rows = jacobian[..., free, :]
        return rows[..., free] - rows[..., last]

    # The law of the starts

    def starts(
        self, count: int, seed: int, piece: int, weights: Sequence[float] | None = None
    ) -> Iterator[Floats]:
        """Evenly spread states, a piece at a time: uniform, or Dirichlet with these weights."""
        weights = weights or [1] * self.size
        for cube in sobol_points(self.dimension, count, seed, piece):
            each = np.split(cube, np.cumsum(np.subtract(self.sizes, 1))[:-1])
            yield np.hstack(
                [*map(dirichlet_states, each, (weights[rows] for rows in self.simplices))]
            )

    # Who meets whom. A space of several populations overrides all but the last.

    @property
    def depends_on_n(self) -> bool:
        return True

    def count_of_groups(self, n: int) -> int:
        return math.comb(n + self.size - 1, n)

    def co_players(self, n: int) -> Integers:
        """(composition, strategy): the counts of the others that a player can meet in a group."""
        return compositions_of(n - 1, self.size)

    def groups(self, co_players: Integers) -> Integers:
        """(player's strategy, composition, strategy): the counts once the player has joined."""
        return co_players + np.eye(self.size, dtype=int)[:, None]

    def averaged(self, payoffs: AnyArray, co_players: Integers) -> AnyArray:
        """From the payoffs (strategy, group, ...) in those groups to the payoff table."""
        return payoffs

    def orderings(self, co_players: Integers) -> Floats:
        """In how many orders each composition can be drawn: its multinomial coefficient."""
        from scipy.special import comb

        counts = [co_players[:, rows] for rows in self.simplices]
        return np.hstack([comb(np.cumsum(own, axis=1), own) for own in counts]).prod(axis=1)


TRIANGLE = StateSpace((3,))
