"""Following sampled orbits of any game until each one's attractor is known.

Every orbit first gets a few hundred steps. Most end in a trap, or at rest. Those that seem to
cycle are put in the order of their periods, and only some are followed until their turn closes
tightly. An orbit between two that do is taken to cycle too.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Floats, Integers
from jaxpgg._model.attractor_codes import SUPPORT, Kind
from jaxpgg._model.labels import SINK
from jaxpgg._model.state_space import StateSpace, present_in
from jaxpgg._numerics.rows import ranks
from jaxpgg._solvers.attractors import PAYOFF, empty_attractors
from jaxpgg._solvers.flow.integrator import LogIntegrator
from jaxpgg._solvers.flow.local import population_payoff
from jaxpgg._solvers.outcomes import Precision
from jaxpgg._solvers.sampled.circling import Closing
from jaxpgg._solvers.sampled.following import Watch, follow
from jaxpgg._solvers.sampled.landscape import Landscape
from jaxpgg._solvers.sampled.resting import AT_REST, IN_LOOP, ON_CYCLE, OPEN, TRAPS
from jaxpgg._solvers.sampler import STARTS_AT_ONCE, Arrivals, reused
from jaxpgg._solvers.settings import Sampling
from jaxpgg._solvers.traps import Traps, by_game, ellipsoids, no_traps

# Most orbits end within these steps. A turn that closes ROUGHLY only suggests a cycle.
_FIRST_STEPS, _ROUGHLY = 320, Closing(1e-2, -7.0, 96.0)
_TIMED_TOLERANCE, _SURELY, _NEVER = 1e-8, Closing(1e-5, -14.0, 512.0), Closing(0.0, 0.0, 0.0)
# Of the starts that seem to cycle, in the order of their turns' lengths, one in so many is checked.
_CHECKED = 64
# An ending that was not accepted must not be met again at once.
_LEAST_STEPS = 12
# An orbit that rests this near to an isolated point, which repels nothing, has reached it.
_REACHED = 2e-3


class _State(NamedTuple):
    """Of each orbit so far. `period` is the time since its turn began, and `known` the
    strategies in a turn that has closed.
    """

    slot: Integers
    means: Floats
    logs: Floats
    period: Floats
    known: Integers


def _traps_of(land: Landscape) -> tuple[Traps, Integers]:
    """(game, trap), and the rest point of each trap. A vertex hardly needs one, and is last."""
    system, held = land.system, np.full((len(land), TRAPS), -1)
    rows = np.flatnonzero(land.local.type == SINK)
    rows = rows[np.lexsort((-(land.states[rows] > 0).sum(axis=1), land.game[rows]))]
    rows = rows[ranks(land.game[rows]) < TRAPS]
    if not len(rows):
        return no_traps(len(land), TRAPS, system.space.dimension), held
    game = land.game[rows]
    held[game, ranks(game)] = rows
    owners = np.concatenate(
        [land.game, *(np.full(len(on), one) for (one, _), on in land.lines.items())]
    )
    order = np.argsort(owners, kind="stable")
    obstacles = (
        owners[order],
        system.to_chart(np.vstack([land.states, *land.lines.values()]))[order],
    )
    jacobians = system.space.along_face(land.local.jacobian[rows])
    traps = ellipsoids(
        system, land.params, game, system.to_chart(land.states[rows]), jacobians, obstacles
    )
    return by_game(traps, game, len(land), TRAPS), held


class SimplexFollower:
    """A game has a slot for a line, a cycle and a loop on each face, and then one for each point.

    The slot of the line with no strategies, which is the first, holds what is undecided.
    """

    def __init__(self, land: Landscape, precision: Precision, on_faces: bool = False) -> None:
        """A start `on_faces` may stay at a point that an absent strategy would invade."""
        self.land = land
        self.precision = precision
        self.faces = 1 << land.system.space.size
        self._traps, self._held = _traps_of(land)
        self._has_line = land.has_line
        repelling = land.local.eigenvalues.real.max(axis=1) > 0
        self._candidates = np.flatnonzero(~repelling | on_faces)
        game, states = land.game[self._candidates], land.states[self._candidates]
        first_point = 3 * self.faces
        slots = first_point + ranks(game)
        self._slot_of = np.zeros(len(land.game) + 1, int)
        self._slot_of[self._candidates] = slots
        table = empty_attractors(
            len(land), slots.max(initial=first_point) + 1, land.games.strategies
        )
        supports = np.tile(np.arange(self.faces), 3)
        kinds = np.repeat([Kind.LINE, Kind.CYCLE, Kind.LOOP], self.faces)
        table.kind[:, :first_point] = np.where(supports > 0, kinds, Kind.UNDECIDED)
        table.support[:, :first_point] = supports
        table.kind[game, slots] = Kind.POINT
        table.support[game, slots] = land.present(states)
        table.sink[game, slots] = land.local.type[self._candidates] == SINK
        table.means[game, slots] = self._means_at(game, states)
        self.attractors = table

    def _means_at(self, game: Integers, states: Floats) -> Floats:
        """Rows of `Attractors.means`, at rest points. These games have no ledger."""
        payoff = population_payoff(self.land.system, self.land.params, game, states)
        return np.column_stack(
            [self.land.games.reported(states), payoff, np.full((len(game), 2), np.nan)]
        )

    def starts(self, sampling: Sampling) -> Iterable[Floats]:
        which = sampling.starts, sampling.seed, STARTS_AT_ONCE, sampling.density
        return reused(sampling.starts, StateSpace.starts, self.land.system.space, *which)

    def _resting(self, game: Integers, face: Integers, logs: Floats) -> tuple[Integers, Floats]:
        """A rest counts only where the search found a point or a line. Slot 0 is undecided."""
        land = self.land
        states = land.system.space.states_at(
            np.where(present_in(face, logs.shape[1]), logs, -np.inf)
        )
        slot = np.where(self._has_line[game, face], land.present(states), 0)
        nearest, owners = np.full(len(game), _REACHED), land.game[self._candidates]
        first, last = (np.searchsorted(owners, game, side) for side in ("left", "right"))
        for rank in range((last - first).max(initial=0)):
            point = self._candidates[np.minimum(first + rank, len(owners) - 1)]
            apart = np.abs(land.states[point] - states).max(axis=1)
            fits = land.faces(land.states[point]) == face
            nearer = (first + rank < last) & fits & (apart < nearest)
            slot[nearer], nearest[nearer] = self._slot_of[point[nearer]], apart[nearer]
        return slot, states

    def _slots(
        self, game: Integers, ending: Integers, logs: Floats, sums: Floats
    ) -> tuple[Integers, Floats]:
        slot, means = np.zeros(len(game), int), np.full(logs.shape, np.nan)
        kind, face = ending & ~SUPPORT, ending & SUPPORT
        trapped = (ending > OPEN) & (ending < AT_REST)
        slot[trapped] = self._slot_of[self._held[game[trapped], ending[trapped]]]
        rows = np.flatnonzero((kind == AT_REST) & (face > 0))
        slot[rows], means[rows] = self._resting(game[rows], face[rows], logs[rows])
        rows = np.flatnonzero(kind == ON_CYCLE)
        sums = sums[rows] * present_in(face[rows], logs.shape[1])
        means[rows] = self.land.system.space.normalised(sums)
        slot[rows] = self.faces + self.land.present(means[rows])
        slot[kind == IN_LOOP] = 2 * self.faces + face[kind == IN_LOOP]
        return slot, means

    def _go_on(
        self, game: Integers, state: _State, rows: Integers, steps: int, watch: Watch
    ) -> None:
        if steps > 0 and len(rows):
            land = self.land
            found = follow(
                land.system,
                land.params,
                self._traps,
                game[rows],
                state.logs[rows],
                steps,
                watch,
                state.known[rows],
            )
            state.known[rows] = np.where(
                found.ending & ~SUPPORT == ON_CYCLE, found.ending & SUPPORT, 0
            )
            state.slot[rows], state.means[rows] = self._slots(game[rows], *found)
            state.logs[rows], state.period[rows] = found.logs, found.sums.sum(axis=1)

    def _with_care(self, game: Integers, state: _State, rows: Integers) -> None:
        """Between two looks for a turn that surely closes, long steps bring an orbit nearer."""
        tolerance, left = self.precision.tolerance, self.precision.max_steps - _FIRST_STEPS
        fine = min(tolerance, _TIMED_TOLERANCE)
        timed = Watch(fine, 30 * fine, _SURELY, _LEAST_STEPS)
        hurried, state.slot[rows] = Watch(tolerance, 0.0, _NEVER, _LEAST_STEPS), 0
        for watch, steps in ((timed, left // 3), (hurried, left // 3), (timed, left // 3)):
            self._go_on(game, state, rows[state.slot[rows] == 0], steps, watch)

    def arrivals(self, games: Integers, starts: Floats) -> Arrivals:
        game = np.repeat(games, len(starts))
        (tolerance, most, _), everyone = self.precision, np.arange(len(game))
        logs = np.tile(LogIntegrator.coordinates_of(self.land.system, starts), (len(games), 1))
        state = slot, means, _, period, _ = _State(
            0 * everyone, np.empty_like(logs), logs, np.zeros(len(game)), 0 * everyone
        )
        self._go_on(
            game, state, everyone, min(_FIRST_STEPS, most), Watch(tolerance, 0.0, _ROUGHLY, 0)
        )
        rough = np.flatnonzero(slot // self.faces == 1)
        rough = rough[np.lexsort((period[rough], slot[rough], game[rough]))]
        group, seemed = game[rough] * 2 * self.faces + slot[rough], slot[rough]
        checked = (ranks(group) % _CHECKED == 0) | (np.diff(group, append=-1) != 0)
        self._with_care(game, state, np.union1d(rough[checked], np.flatnonzero(slot == 0)))
        # One between two that were confirmed is taken to cycle, and has means between theirs.
        places, others = np.flatnonzero(checked), np.flatnonzero(~checked)
        before, after = (places[np.searchsorted(places, others) - side] for side in (1, 0))
        held = (slot[rough[before]] == seemed[others]) & (slot[rough[after]] == seemed[others])
        part = ((others - before) / (after - before))[:, None]
        means[rough[others]] = (1 - part) * means[rough[before]] + part * means[rough[after]]
        self._with_care(game, state, np.sort(rough[others[~held]]))
        own = np.flatnonzero((slot > 0) & (slot < 2 * self.faces))
        found = self._means_at(game[own], means[own])
        # On a cycle, the mean of the payoff is not the payoff at the mean.
        found[slot[own] >= self.faces, PAYOFF] = np.nan
        return Arrivals(slot, own, found)
