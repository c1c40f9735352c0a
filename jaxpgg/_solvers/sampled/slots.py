"""Which slot of the table of attractors stands for what, in a game whose orbits are sampled.

The first slot holds what is undecided. The rest points that may hold an orbit come next. The other
slots are spare. One is given out whenever a line, a cycle or any other attractor is first met. So
the table stays narrow, although ten strategies have over a thousand faces.

Limit cycles are told apart by their periods and their means. Any other kind of attractor has one
slot for each set of strategies that are present on it.
"""

import numpy as np

from jaxpgg._arrays import Floats, Integers
from jaxpgg._model.attractor_codes import Kind
from jaxpgg._model.labels import SINK
from jaxpgg._numerics.rows import ranks
from jaxpgg._solvers.attractors import PAYOFF, Attractors, empty_attractors
from jaxpgg._solvers.flow.local import ledger_at, population_payoff
from jaxpgg._solvers.sampled.rest_points import FoundPoints

UNDECIDED = 0
# The spare slots of a game, for each of its faces and in all. What finds none stays undecided.
_SPARE_FOR_A_FACE = 2
_MOST_SPARE = 128
# Two limit cycles are one if their means differ by less than this, and so do their periods' logs.
_SAME_CYCLE = 1e-3


def means_with(points: FoundPoints, frequencies: Floats, amounts: Floats) -> Floats:
    """Rows of `Attractors.means`. The `amounts` are the payoff, the spending and the revenue."""
    return np.column_stack([points.games.reported(frequencies), amounts])


def means_at(points: FoundPoints, game: Integers, states: Floats) -> Floats:
    """The same at rest points."""
    amounts = np.full((len(game), 3), np.nan)
    amounts[:, 0] = population_payoff(points.system, points.params, game, states)
    if points.ledger:
        amounts[:, 1:] = ledger_at(points.games, game, states)
    return means_with(points, states, amounts)


class Slots:
    """The `table` begins with all that the rest points tell. `of_point` has each one's slot.

    A start `on_faces` may stay at a point that an absent strategy would invade.
    """

    def __init__(self, points: FoundPoints, on_faces: bool = False) -> None:
        rows = np.flatnonzero((points.local.eigenvalues.real.max(axis=1) <= 0) | on_faces)
        game, states = points.game[rows], points.states[rows]
        slots = 1 + ranks(game)
        spare = min(_SPARE_FOR_A_FACE << points.system.space.size, _MOST_SPARE)
        width = slots.max(initial=0) + 1 + points.has_line.sum(axis=1).max() + spare
        self.table = table = empty_attractors(len(points), width, points.games.strategies)
        table.kind[game, slots] = Kind.POINT
        table.support[game, slots] = points.present(states)
        table.means[game, slots] = means_at(points, game, states)
        table.sink[game, slots] = points.local.type[rows] == SINK
        # The last entry is the slot of no point, which has the row -1.
        self.of_point = np.full(len(points.game) + 1, UNDECIDED)
        self.of_point[rows] = slots
        self._filled = 1 + np.bincount(game, minlength=len(points))
        self._given: dict[tuple[int, int, int], int] = {}
        self._periods = np.full(table.kind.shape, np.nan)
        game, states = points.on_attracting_lines
        table.sink[game, self.of(game, Kind.LINE, points.present(states))] = True

    def _new(self, game: int, kind: int, support: int) -> int:
        slot = int(self._filled[game])
        if slot == self.table.kind.shape[1] or not support:
            return UNDECIDED
        self._filled[game] += 1
        self.table.kind[game, slot] = kind
        self.table.support[game, slot] = support
        return slot

    def of(self, game: Integers, kind: Kind | Integers, support: Integers) -> Integers:
        """The slots of attractors that are neither rest points nor limit cycles."""
        if not len(game):
            return game
        columns = np.broadcast_arrays(game, kind, support)
        keys = np.ravel_multi_index(columns, [column.max() + 1 for column in columns])
        _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
        slots = np.zeros(len(firsts), int)
        for place, first in enumerate(firsts):
            key = int(columns[0][first]), int(columns[1][first]), int(columns[2][first])
            if key not in self._given:
                self._given[key] = self._new(*key)
            slots[place] = self._given[key]
        return slots[places]

    def of_cycle(self, game: int, support: int, period: float, means: Floats, state: Floats) -> int:
        """The slot of the limit cycle that goes through this state."""
        table = self.table
        apart = np.abs(table.means[game, :, :PAYOFF] - means[:PAYOFF]).max(axis=1)
        apart = np.maximum(apart, np.abs(np.log(self._periods[game] / period)))
        if (same := apart < _SAME_CYCLE).any():
            return int(same.argmax())
        if (slot := self._new(game, Kind.CYCLE, support)) != UNDECIDED:
            self._periods[game, slot] = period
            table.means[game, slot] = means
            table.state[game, slot] = state
        return slot

    def known_families(self, game: Integers, support: Integers) -> Integers:
        """The slot of closed orbits with this support that have been met, or else UNDECIDED."""
        is_family = self.table.kind[game] == Kind.CLOSED_ORBITS
        return (is_family & (self.table.support[game] == support[:, None])).argmax(axis=1)


def shown_attractors(points: FoundPoints) -> Attractors:
    """Those that need no orbit to be seen."""
    return Slots(points).table
