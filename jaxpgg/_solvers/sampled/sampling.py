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
from jaxpgg._model.state_space import present_in
from jaxpgg._numerics.rows import pairs_by_rank, ranks
from jaxpgg._solvers.attractors import PAYOFF, empty_attractors
from jaxpgg._solvers.flow.integrator import LogIntegrator
from jaxpgg._solvers.flow.local import population_payoff
from jaxpgg._solvers.outcomes import Precision
from jaxpgg._solvers.sampled.cycles import Closing
from jaxpgg._solvers.sampled.orbits import Stopping, follow
from jaxpgg._solvers.sampled.rest_points import FoundPoints
from jaxpgg._solvers.sampled.stopping import AT_REST, IN_LOOP, ON_CYCLE, OPEN, TRAPS
from jaxpgg._solvers.sampler import STARTS_AT_ONCE, Arrivals, reused
from jaxpgg._solvers.settings import Sampling
from jaxpgg._solvers.traps import Obstacles, Traps, by_game, ellipsoids, no_traps

# Most orbits end within these steps. A turn that closes ROUGHLY only suggests a cycle.
_FIRST_STEPS = 320
_ROUGHLY = Closing(1e-2, -7.0, 96.0)
_TIMED_TOLERANCE = 1e-8
_SURELY = Closing(1e-5, -14.0, 512.0)
_NEVER = Closing(0.0, 0.0, 0.0)
# Of the starts that seem to cycle, in the order of their turns' lengths, one in so many is checked.
# Where few starts cycle, so many of them are checked that their means can still be interpolated.
_CHECKED = 64
_LEAST_CHECKED = 14
# An ending that was not accepted must not be met again at once.
_LEAST_STEPS = 12
# An orbit that rests this near to an isolated point, which repels nothing, has reached it.
_REACHED = 2e-3


class _Orbits(NamedTuple):
    """For each orbit so far. `period` is the time since its turn began.

    `known` is the support of a turn that has closed, and `means` are its long-run frequencies.
    """

    slot: Integers
    means: Floats
    logs: Floats
    period: Floats
    known: Integers


def _traps_of(points: FoundPoints) -> tuple[Traps, Integers]:
    """(game, trap), and the rest point of each trap. A vertex hardly needs one, and is last."""
    system = points.system
    held = np.full((len(points), TRAPS), -1)
    rows = np.flatnonzero(points.local.type == SINK)
    rows = rows[np.lexsort((-(points.states[rows] > 0).sum(axis=1), points.game[rows]))]
    rows = rows[ranks(points.game[rows]) < TRAPS]
    if not len(rows):
        return no_traps(len(points), TRAPS, system.space.dimension), held
    game = points.game[rows]
    held[game, ranks(game)] = rows
    places = system.to_chart(points.states)
    lines = [(own, system.to_chart(states)) for (own, _), states in points.lines.items()]
    obstacles: Obstacles = [(points.game, places), *lines]
    jacobians = system.space.along_face(points.local.jacobian[rows])
    traps = ellipsoids(system, points.params, game, places[rows], jacobians, obstacles)
    return by_game(traps, game, len(points), TRAPS), held


class SimplexFollower:
    """A game has a slot for a line, a cycle and a loop on each face, and then one for each point.

    The slot of the line with no strategies, which is the first, holds what is undecided.
    """

    def __init__(self, points: FoundPoints, precision: Precision, on_faces: bool = False) -> None:
        """A start `on_faces` may stay at a point that an absent strategy would invade."""
        self.points = points
        self.precision = precision
        self.faces = 1 << points.system.space.size
        self._traps, self._held = _traps_of(points)
        self._has_line = points.has_line
        repelling = points.local.eigenvalues.real.max(axis=1) > 0
        self._candidates = np.flatnonzero(~repelling | on_faces)
        game, states = points.game[self._candidates], points.states[self._candidates]
        first_point = 3 * self.faces
        slots = first_point + ranks(game)
        self._slot_of = np.zeros(len(points.game) + 1, int)
        self._slot_of[self._candidates] = slots
        table = empty_attractors(
            len(points), slots.max(initial=first_point) + 1, points.games.strategies
        )
        supports = np.tile(np.arange(self.faces), 3)
        kinds = np.repeat([Kind.LINE, Kind.CYCLE, Kind.LOOP], self.faces)
        table.kind[:, :first_point] = np.where(supports > 0, kinds, Kind.UNDECIDED)
        table.support[:, :first_point] = supports
        table.kind[game, slots] = Kind.POINT
        table.support[game, slots] = points.present(states)
        table.sink[game, slots] = points.local.type[self._candidates] == SINK
        table.means[game, slots] = self._means_at(game, states)
        self.attractors = table

    def _means_at(self, game: Integers, states: Floats) -> Floats:
        """Rows of `Attractors.means`, at rest points. These games have no ledger."""
        payoff = population_payoff(self.points.system, self.points.params, game, states)
        return np.column_stack(
            [self.points.games.reported(states), payoff, np.full((len(game), 2), np.nan)]
        )

    def starts(self, sampling: Sampling) -> Iterable[Floats]:
        which = sampling.starts, sampling.seed, STARTS_AT_ONCE, sampling.density
        space = self.points.system.space
        return reused(sampling.starts, type(space).starts, space, *which)

    def _resting(self, game: Integers, face: Integers, logs: Floats) -> tuple[Integers, Floats]:
        """The slot and the state of orbits at rest. A rest counts only at a known point or line."""
        points = self.points
        states = points.system.space.states_at(
            np.where(present_in(face, logs.shape[1]), logs, -np.inf)
        )
        slot = np.where(self._has_line[game, face], points.present(states), 0)
        nearest = np.full(len(game), _REACHED)
        for rows, candidate in pairs_by_rank(game, points.game[self._candidates]):
            point = self._candidates[candidate]
            apart = np.abs(points.states[point] - states[rows]).max(axis=1)
            nearer = (points.faces(points.states[point]) == face[rows]) & (apart < nearest[rows])
            slot[rows[nearer]] = self._slot_of[point[nearer]]
            nearest[rows[nearer]] = apart[nearer]
        return slot, states

    def _slots(
        self, game: Integers, ending: Integers, logs: Floats, sums: Floats
    ) -> tuple[Integers, Floats]:
        """From the kernel's endings to slots, and to each orbit's long-run frequencies."""
        slot = np.zeros(len(game), int)
        means = np.full(logs.shape, np.nan)
        kind = ending & ~SUPPORT
        face = ending & SUPPORT
        trapped = (ending > OPEN) & (ending < AT_REST)
        slot[trapped] = self._slot_of[self._held[game[trapped], ending[trapped]]]
        rows = np.flatnonzero((kind == AT_REST) & (face > 0))
        slot[rows], means[rows] = self._resting(game[rows], face[rows], logs[rows])
        rows = np.flatnonzero(kind == ON_CYCLE)
        sums = sums[rows] * present_in(face[rows], logs.shape[1])
        means[rows] = self.points.system.space.normalised(sums)
        slot[rows] = self.faces + self.points.present(means[rows])
        slot[kind == IN_LOOP] = 2 * self.faces + face[kind == IN_LOOP]
        return slot, means

    def _go_on(
        self, game: Integers, state: _Orbits, rows: Integers, steps: int, stopping: Stopping
    ) -> None:
        """Take up to so many more steps along some of the orbits."""
        if steps > 0 and len(rows):
            points = self.points
            found = follow(
                points.system,
                points.params,
                self._traps,
                game[rows],
                state.logs[rows],
                steps,
                stopping,
                state.known[rows],
            )
            state.known[rows] = np.where(
                found.ending & ~SUPPORT == ON_CYCLE, found.ending & SUPPORT, 0
            )
            state.slot[rows], state.means[rows] = self._slots(game[rows], *found)
            state.logs[rows] = found.logs
            state.period[rows] = found.sums.sum(axis=1)

    def _follow_closely(self, game: Integers, state: _Orbits, rows: Integers) -> None:
        """Look twice for a turn that surely closes. In between, long steps bring it nearer."""
        tolerance = self.precision.tolerance
        left = self.precision.max_steps - _FIRST_STEPS
        fine = min(tolerance, _TIMED_TOLERANCE)
        timed = Stopping(fine, 30 * fine, _SURELY, _LEAST_STEPS)
        hurried = Stopping(tolerance, 0.0, _NEVER, _LEAST_STEPS)
        state.slot[rows] = 0
        for stopping, steps in ((timed, left // 3), (hurried, left // 3), (timed, left // 3)):
            self._go_on(game, state, rows[state.slot[rows] == 0], steps, stopping)

    def arrivals(self, games: Integers, starts: Floats) -> Arrivals:
        game = np.repeat(games, len(starts))
        tolerance, most, _ = self.precision
        everyone = np.arange(len(game))
        logs = np.tile(LogIntegrator.coordinates_of(self.points.system, starts), (len(games), 1))
        slot = np.zeros(len(game), int)
        means = np.empty_like(logs)
        period = np.zeros(len(game))
        state = _Orbits(slot, means, logs, period, known=np.zeros_like(slot))
        roughly = Stopping(tolerance, 0.0, _ROUGHLY, 0)
        self._go_on(game, state, everyone, min(_FIRST_STEPS, most), roughly)

        # Of the orbits that seem to cycle, check a few. Follow the undecided ones closely too.
        rough = np.flatnonzero(slot // self.faces == 1)
        rough = rough[np.lexsort((period[rough], slot[rough], game[rough]))]
        group = game[rough] * 2 * self.faces + slot[rough]
        seemed = slot[rough]
        stride = np.minimum(-(-np.bincount(group)[group] // _LEAST_CHECKED), _CHECKED)
        checked = (ranks(group) % stride == 0) | (np.diff(group, append=-1) != 0)
        self._follow_closely(game, state, np.union1d(rough[checked], np.flatnonzero(slot == 0)))
        # One between two that were confirmed is taken to cycle, and has means between theirs.
        places = np.flatnonzero(checked)
        others = np.flatnonzero(~checked)
        before, after = (places[np.searchsorted(places, others) - side] for side in (1, 0))
        held = (slot[rough[before]] == seemed[others]) & (slot[rough[after]] == seemed[others])
        part = ((others - before) / (after - before))[:, None]
        means[rough[others]] = (1 - part) * means[rough[before]] + part * means[rough[after]]
        self._follow_closely(game, state, np.sort(rough[others[~held]]))
        own = np.flatnonzero((slot > 0) & (slot < 2 * self.faces))
        found = self._means_at(game[own], means[own])
        # On a cycle, the mean of the payoff is not the payoff at the mean.
        found[slot[own] >= self.faces, PAYOFF] = np.nan
        return Arrivals(slot, own, found)
