"""The order in which the states of the full chain are eliminated: nested dissection (George, 1973).

A step changes the number of players in any set of strategies by at most one. So the states in
which that number is c form a *separator*: no step leads from one side of it to the other. The
lattice of states is cut in half by its smallest such separator, each half is cut again, and so on.
The smallest pieces are eliminated first, and each separator after its two halves.

Eliminating a piece links only the states that border on it. So all the work is done in small dense
matrices. Each is a *front*: the states to be eliminated, followed by their border. This is the
multifrontal method (Duff and Reid, 1983). Nothing here depends on the game.
"""

from functools import lru_cache
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Integers
from jaxpgg._model.state_space import StateSpace, counts_in
from jaxpgg._numerics.rows import ranks

# A piece of up to this many states is not cut again.
_SMALLEST_PIECE = 12
# The pieces within one of up to this many states are eliminated side by side.
_STATES_AT_ONCE = 6000


class Fronts(NamedTuple):
    """Fronts that are eliminated side by side, after those of their `halves`.

    `states` is (front, slot). The first `pivots` slots are eliminated, and the rest are the border.
    A slot that is not needed holds the number of states, and so does the last of each front.

    `rates` lists the rates that enter the elimination here, as flat indices of (old strategy, new
    strategy, state). `entries` has their flat indices in (front, from slot, to slot).

    Each of the `halves` comes with the slot that each state of its border has here. Its fronts
    number 2i and 2i + 1 belong to front i.
    """

    states: Integers
    pivots: int
    rates: Integers
    entries: Integers
    halves: list[tuple["Fronts", Integers]]


def _sides(levels: Integers, piece: Integers, pieces: int) -> Integers:
    """-1 or 1 for the half of its piece in which each state lies, or 0 in the separator.

    `levels` is (set of strategies, state), and has the number of players in that set.
    """
    sets = np.arange(len(levels))[:, None]
    firsts = np.flatnonzero(np.diff(piece, prepend=-1))
    lowest = np.minimum.reduceat(levels, firsts, axis=1)
    levels = levels - np.repeat(lowest, np.diff(firsts, append=len(piece)), axis=1)
    shape = len(levels), pieces, int(levels.max()) + 1
    cells = (sets * pieces + piece) * shape[2] + levels
    sizes = np.bincount(cells.ravel(), minlength=np.prod(shape)).reshape(shape)
    up_to = sizes.cumsum(axis=2)
    median = (2 * up_to < up_to[..., -1:]).sum(axis=2)
    best = sizes[sets, np.arange(pieces), median].argmin(axis=0)
    cut = median[best, np.arange(pieces)]
    return np.sign(levels.take(best[piece] * len(piece) + np.arange(len(piece))) - cut[piece])


class _Lattice:
    """The states and their neighbours, while the order of their elimination is worked out."""

    def __init__(self, populations: tuple[int, ...], sizes: tuple[int, ...]) -> None:
        space = StateSpace(sizes)
        states = counts_in(populations, sizes)
        self.count = len(states)
        strategies = space.size
        levels = []
        moves: list[tuple[int, ...]] = []
        for rows in space.simplices:
            # A set of a population's strategies and its complement give the same separators.
            sets = np.array(list(product((0, 1), repeat=rows.stop - rows.start - 1))[1:])
            levels.append(sets @ states.T[rows][1:])
            moves += permutations(range(rows.start, rows.stop), 2)
        self.levels = np.vstack(levels)
        changes = np.array(moves)
        self.forth = changes @ [strategies, 1] * self.count
        self.back = changes @ [1, strategies] * self.count
        # An impossible move leads to a further state, which counts as eliminated from the start.
        self.neighbours = np.full((self.count, len(changes)), self.count)
        for move, (old, new) in enumerate(changes):
            # A move keeps the order of the states: it maps those with `old` onto those with `new`.
            self.neighbours[states[:, old] > 0, move] = np.flatnonzero(states[:, new])
        self.is_left = np.arange(self.count + 1) < self.count

    def dissected(self, states: Integers, piece: Integers, pieces: int) -> Fronts:
        """The fronts of these states, which are in the order of their pieces."""
        if np.bincount(piece).max() <= _SMALLEST_PIECE:
            return self._fronts(states, piece, pieces, [])
        side = _sides(self.levels.take(states, axis=1), piece, pieces)
        if len(states) > _STATES_AT_ONCE:
            halves = [self.dissected(states[side == s], piece[side == s], 1) for s in (-1, 1)]
        else:
            half = 2 * piece + (side > 0)
            rest = np.flatnonzero(side)
            # NumPy sorts short integers by their digits, which is faster.
            rest = rest[np.argsort(half[rest].astype(np.uint16), kind="stable")]
            halves = [self.dissected(states[rest], half[rest], 2 * pieces)]
        return self._fronts(states[side == 0], piece[side == 0], pieces, halves)

    def _fronts(
        self, inner: Integers, front: Integers, fronts: int, halves: list[Fronts]
    ) -> Fronts:
        """The fronts that eliminate the `inner` states."""
        row, move = np.nonzero(self.is_left.take(self.neighbours.take(inner, axis=0)))
        target = self.neighbours[inner[row], move]
        # A state may border on several fronts, so it is known by a key that has both numbers.
        stride = self.count + 1
        parts = [front * stride + inner, front[row] * stride + target]
        for half in halves:
            parent = np.arange(len(half.states))[:, None] // 2
            parts.append(parent * stride + half.states[:, half.pivots :])
        keys, places = np.unique(np.concatenate(parts, axis=None), return_inverse=True)
        owner, state = np.divmod(keys, stride)

        self.is_left[inner] = False
        on_border = self.is_left[state]
        is_inner = ~on_border & (state < self.count)
        slot = np.full_like(keys, -1)
        slot[is_inner] = ranks(owner[is_inner])
        pivots = int(slot.max()) + 1
        slot[on_border] = pivots + ranks(owner[on_border])
        size = int(slot.max()) + 2
        slot[slot < 0] = size - 1
        states = np.full((fronts, size), self.count)
        states[owner, slot] = state

        start, end, *borders = np.split(slot[places], np.cumsum([part.size for part in parts[:-1]]))
        start = start[row]
        corner = front[row] * size**2
        # A rate between two inner states is listed from its own start.
        returns = end >= pivots
        rates = self.forth[move] + inner[row], (self.back[move] + target)[returns]
        entries = corner + start * size + end, (corner + end * size + start)[returns]
        placed = [
            (half, border.reshape(len(half.states), -1))
            for half, border in zip(halves, borders, strict=True)
        ]
        return Fronts(states, pivots, np.concatenate(rates), np.concatenate(entries), placed)


@lru_cache(maxsize=2)
def dissection_of(populations: tuple[int, ...], strategies: tuple[int, ...]) -> Fronts:
    """The last front, which holds all the others. It is kept, as the games of a scan share it."""
    lattice = _Lattice(populations, strategies)
    return lattice.dissected(np.arange(lattice.count), np.zeros(lattice.count, int), 1)
