"""Shares from a sample of orbits.

The share of an attractor is estimated by the part of some evenly spread starts that reaches it.
The starts are a scrambled Sobol' sequence, and are the same for every game. `tally.py` gives the
error bar.

How an orbit is known to have arrived depends on the solver, which says so through a `Follower`.
Everything else about sampling is here.
"""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from jaxpgg._arrays import Floats, Integers
from jaxpgg._engine.devices import batch_growth, spread
from jaxpgg._model.state_space import StateSpace
from jaxpgg._numerics.rows import joined, pieces_of, taken
from jaxpgg._solvers.attractors import Attractors
from jaxpgg._solvers.outcomes import Precision, Tick
from jaxpgg._solvers.settings import FOR_REGIMES, Sampling
from jaxpgg._solvers.tally import RUN, Tally

# On a CPU, this many orbits are followed at a time. More would only take memory.
STARTS_AT_ONCE = 2**16
# The error allowed in a step of a sampled orbit.
_TOLERANCE = {"float64": 1e-6, "float32": 1e-5}


class Arrivals(NamedTuple):
    """The slot that each orbit reaches, by game and then by start.

    On a line of rest points or among closed orbits, each orbit has long-run means of its own.
    `own` lists those orbits, and `means` has a row for each of them.
    """

    slot: Integers
    own: Integers
    means: Floats


class Follower(Protocol):
    """Follows orbits of some games until it knows in which slot of their table they end."""

    attractors: Attractors

    def starts(self, sampling: Sampling) -> Iterable[Floats]:
        """The sample, in pieces of at most STARTS_AT_ONCE states."""

    def arrivals(self, games: Integers, starts: Floats) -> Arrivals:
        """From each of the starts, in each of these rows of the table."""


def precision_of(sampling: Sampling) -> Precision:
    return Precision(_TOLERANCE[sampling.dtype], sampling.max_steps, sampling.dtype)


@lru_cache(maxsize=8)
def _kept(starts: Callable[..., Iterable[Floats]], *arguments: object) -> list[Floats]:
    return list(starts(*arguments))


def reused(
    count: int, starts: Callable[..., Iterable[Floats]], *arguments: object
) -> Iterable[Floats]:
    """starts(*arguments). Every block of a scan has the same starts, so a small sample is kept."""
    return _kept(starts, *arguments) if count <= STARTS_AT_ONCE else starts(*arguments)


def starts_in(space: StateSpace, sampling: Sampling) -> Iterable[Floats]:
    """The sample that these settings ask for, in pieces of at most STARTS_AT_ONCE states."""
    which = sampling.starts, sampling.seed, STARTS_AT_ONCE, sampling.density
    return reused(sampling.starts, type(space).starts, space, *which)


def _in_parts(games: Integers, starts: int) -> list[Integers]:
    return pieces_of(games, max(1, batch_growth() * STARTS_AT_ONCE // starts))


def _tallied(follower: Follower, games: Integers, sampling: Sampling, tick: Tick) -> Floats:
    table = follower.attractors
    _, slots, columns = table.means.shape
    tally = Tally(len(games), sampling.starts, slots)
    # For each game and slot: the sums of the orbits' own means, and how many orbits those are.
    sums = np.zeros((len(games) * slots, columns))
    summed = np.zeros(len(games) * slots)
    for piece, starts in enumerate(follower.starts(sampling)):
        slot, own, means = follower.arrivals(games, starts)
        game, start = np.divmod(np.arange(len(slot)), len(starts))
        runs = -(-len(starts) // RUN)
        cells = (game * runs + start // RUN) * slots + slot
        counts = np.bincount(cells, minlength=len(games) * runs * slots)
        tally.add(piece * STARTS_AT_ONCE, counts.reshape(len(games), runs, slots))
        cells = game[own] * slots + slot[own]
        summed += np.bincount(cells, minlength=len(summed))
        for column in range(columns):
            sums[:, column] += np.bincount(cells, means[:, column], len(summed))
        tick(len(games) * len(starts) / sampling.starts)
    table.share[games] = tally.shares()
    cells = np.flatnonzero(summed)
    table.means[games[cells // slots], cells % slots] = sums[cells] / summed[cells, None]
    return tally.error()


def sample(follower: Follower, games: Integers, sampling: Sampling, tick: Tick) -> Floats:
    """Fill in the shares and the means of these rows of the table. Returns their errors.

    A game's regime must not depend on the sample. So whatever the starts FOR_REGIMES reach is an
    attractor too. They are followed by themselves unless the sample begins with them.
    """
    if (
        sampling.starts < FOR_REGIMES.starts
        or sampling.seed != FOR_REGIMES.seed
        or sampling.density
    ):
        (starts,) = follower.starts(FOR_REGIMES)
        for some in _in_parts(games, len(starts)):
            slots = follower.arrivals(some, starts).slot.reshape(len(some), -1)
            follower.attractors.sink[some[:, None], slots] = True
    parts = _in_parts(games, sampling.starts)
    errors = spread(lambda some: _tallied(follower, some, sampling, tick), parts)
    return np.concatenate(list(errors))


def destinations_of(follower: Follower, states: Floats, with_means: bool) -> Attractors:
    """For every game of the follower, a table with a slot for each start."""
    table = follower.attractors
    if not with_means:
        table = table.without_means()

    def of_piece(games: Integers, starts: Floats) -> Attractors:
        slot, own, means = follower.arrivals(games, starts)
        found = taken(table, (np.repeat(games, len(starts)), slot))
        found.means[own] = means[:, : found.means.shape[1]]
        shape = len(games), len(starts)
        return Attractors._make(part.reshape(*shape, *part.shape[1:]) for part in found)

    def of_games(games: Integers) -> Attractors:
        found = [of_piece(games, starts) for starts in pieces_of(states, STARTS_AT_ONCE)]
        return Attractors._make(np.concatenate(parts, axis=1) for parts in zip(*found, strict=True))

    return joined(spread(of_games, _in_parts(np.arange(len(table.share)), len(states))))
