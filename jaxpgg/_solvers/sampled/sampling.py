"""Following sampled orbits of any game until each one's attractor is known.

Orbits are stepped in *bursts*, of which the first has a few hundred steps. Most end in it, in a
trap or at rest. After each burst the others go one of three ways.

- One whose turn has roughly closed goes to `return_map.py`. That is costly, so these orbits are put
  in the order of their periods, and only some go. An orbit between two that end alike is taken to
  end as they do.
- One that creeps takes short bursts of the stiff method, as `resting.py` explains.
- Any other takes a longer burst, until its steps are spent.

What is still undecided then may wander on a torus or in chaos, which `wandering.py` looks into.
That is costly too, so only the first of these orbits go. They are a fair sample of them all, and
each stands for some of the others. The error bar allows for that.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.attractor_codes import SUPPORT, Kind
from jaxpgg._model.labels import CENTRE, NON_HYPERBOLIC, SINK
from jaxpgg._model.state_space import support_of
from jaxpgg._numerics.rows import put, ranks, taken
from jaxpgg._solvers.attractors import PAYOFF
from jaxpgg._solvers.flow.in_logs import LogIntegrator
from jaxpgg._solvers.outcomes import Precision
from jaxpgg._solvers.sampled.averages import mean_payoffs_along
from jaxpgg._solvers.sampled.cycles import NEVER, Closing
from jaxpgg._solvers.sampled.networks import network_round
from jaxpgg._solvers.sampled.orbits import Followed, Stopping, follow
from jaxpgg._solvers.sampled.rest_points import FoundPoints
from jaxpgg._solvers.sampled.resting import Laps, Look, look_at, nearest_point, place_of
from jaxpgg._solvers.sampled.return_map import End, ends_of_turns
from jaxpgg._solvers.sampled.slots import UNDECIDED, Slots, means_at, means_with
from jaxpgg._solvers.sampled.stopping import AT_REST, DEEP, IN_LOOP, ON_CYCLE, TRAPS
from jaxpgg._solvers.sampled.wandering import Wandering, watched
from jaxpgg._solvers.sampler import Arrivals, starts_in
from jaxpgg._solvers.settings import Sampling
from jaxpgg._solvers.traps import Obstacles, Traps, by_game, ellipsoids, no_traps

# Each burst is this many times as long as all the earlier ones together.
_FIRST_STEPS = 320
_GROWTH = 1.4
# When a turn has roughly closed: in the first burst, and in later ones.
_AT_FIRST = Closing(1e-2, -7.0, 96.0, 2e-3)
_LATER = Closing(5e-2, -14.0, 256.0, 2e-3)
# Of the orbits that roughly close, in the order of their periods, one in so many is checked. Where
# few close, so many of them are checked that their means can still be interpolated.
_CHECKED = 64
_LEAST_CHECKED = 14
# After each burst, an orbit that creeps gets up to so many bursts of so many stiff steps, at this
# tolerance. At a tighter one, the steps are shorter by the fifth root, and so there are more.
_STIFF_BURSTS = 8
_STIFF_STEPS = 48
_USUAL_TOLERANCE = 1e-6
# An ending that was not accepted must not be met again at once.
_LEAST_STEPS = 40
# Beside each rest point round which an attractor may hide: this many starts, this part of the way
# from the point to a state inside the space.
_BESIDE = 8
_NEARBY = 1e-2
# Orbits are watched for tori and chaos once they have taken the first number of steps, and again at
# their last step. The first window has as many steps as they have taken, up to the second number.
_WATCHED_FROM = 3000
_LONGEST_WINDOW = 16_000
# Of the orbits that wander, one in so many is watched, but at least so many.
_WATCHED = 32
_LEAST_WATCHED = 64
# Where no face is invariant, two tori or chaotic attractors are one if their means are this near.
_SAME_MEANS = 0.1


class _Orbits(NamedTuple):
    """For each orbit so far. `means` are its long-run frequencies, unless it ends at a point.

    `payoff` has its long-run payoff, spending and revenue, unless it is at rest.

    `closed` is the support of a turn that has just roughly closed, or 0, and `period` is its time.
    `calm` and `laps` are the counts that `resting.py` keeps.
    """

    game: Integers
    slot: Integers
    means: Floats
    payoff: Floats
    logs: Floats
    closed: Integers
    period: Floats
    calm: Integers
    laps: Laps


class _Closed(NamedTuple):
    """For orbits whose turns have closed for good: a state, and the means over a turn from it."""

    logs: Floats
    support: Integers
    period: Floats
    means: Floats


def _traps_of(points: FoundPoints) -> tuple[Traps, Integers]:
    """(game, trap), and the rest point of each trap. A vertex hardly needs one, and is last."""
    system = points.system
    held = np.full((len(points), TRAPS), -1)
    # A sink on a switch has no ellipsoid. Orbits are seen to come to rest there.
    is_smooth = np.isfinite(points.local.eigenvalues).all(axis=1)
    rows = np.flatnonzero((points.local.type == SINK) & is_smooth)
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
    """A start `on_faces` lacks some strategy. With `by_start`, each start's own end is wanted.

    For each game, `doubt` is how many starts may be miscounted because others stood for them.
    By game and slot, `exponents` has the Lyapunov exponent of each chaotic orbit that was watched.
    """

    def __init__(
        self,
        points: FoundPoints,
        precision: Precision,
        on_faces: bool = False,
        by_start: bool = False,
    ) -> None:
        self.doubt = np.zeros(len(points))
        self.exponents: dict[tuple[int, int], list[float]] = defaultdict(list)
        self._by_start = by_start
        self._network_round = cache(partial(network_round, points))
        self.points = points
        self.precision = precision
        self._slots = Slots(points, on_faces)
        self.attractors = self._slots.table
        self._slot_of = self._slots.of_point
        self._candidates = np.flatnonzero(self._slot_of != UNDECIDED)
        self._traps, held = _traps_of(points)
        # (game, ending): the slot of an orbit that has reached a trap or a vertex.
        self._slot_at = np.full((len(points), IN_LOOP + AT_REST + 1), UNDECIDED, np.int16)
        self._slot_at[:, :TRAPS] = self._slot_of[held]
        vertices = np.flatnonzero(points.system.space.is_vertex(points.states))
        endings = AT_REST + support_of(points.states[vertices] > 0)
        self._slot_at[points.game[vertices], endings] = self._slot_of[vertices]

    def starts(self, sampling: Sampling) -> Iterable[Floats]:
        return starts_in(self.points.system.space, sampling)

    def _rest(
        self, orbits: _Orbits, rows: Integers, point: Integers, on_line: Flags, states: Floats
    ) -> None:
        orbits.slot[rows] = self._slot_of[point]
        orbits.means[rows] = states
        rows, states = taken((rows, states), on_line & (point < 0))
        present = self.points.present(states)
        orbits.slot[rows] = self._slots.of(orbits.game[rows], Kind.LINE, present)

    def _in_loops(self, game: Integers, support: Integers) -> Integers:
        """The slots of orbits that go from saddle to saddle among these strategies."""
        network = np.array([*map(self._network_round, game.tolist(), support.tolist())], int)
        return self._slots.of(game, np.where(network, Kind.NETWORK, Kind.LOOP), support | network)

    def _note_progress(self, orbits: _Orbits, rows: Integers, found: Followed) -> None:
        """Keep where undecided orbits have got to, and what they have met on the way."""
        orbits.logs[rows] = found.logs
        orbits.laps.seen[rows] |= found.seen
        # An orbit has not been calm if a strategy that is now rare was frequent on the way.
        frequent = support_of(self.points.system.space.depths(found.logs) > DEEP)
        orbits.calm[rows] *= found.seen == frequent
        has_closed = found.ending & ~SUPPORT == ON_CYCLE
        orbits.closed[rows] = np.where(has_closed, found.ending & SUPPORT, 0)
        # Deep beside a vertex the time is only rough, and may even have the wrong sign.
        orbits.period[rows] = np.abs(found.sums).sum(axis=1)

    def _confirm_rest(self, orbits: _Orbits, rows: Integers, ending: Integers) -> None:
        """Decide those of these orbits that the steps took to be at rest, where that is sure."""
        face = ending & SUPPORT
        rows, face = taken((rows, face), (ending & ~SUPPORT == AT_REST) & (face > 0))
        logs = orbits.logs[rows]
        place = place_of(self.points, self._candidates, orbits.game[rows], logs, face)
        # The steps can tell that a neutral strategy is dying only at a vertex. Elsewhere its rate
        # may be their error.
        dies = (place.growth < 0) | (place.states > 0) | (logs == -np.inf)
        sure = dies.all(axis=1) | self.points.system.space.is_vertex(place.states)
        self._rest(orbits, rows[sure], *taken(place, sure)[:3])

    def _look_at(self, orbits: _Orbits, rows: Integers) -> Integers:
        """Decide or hurry these orbits, as `resting.py` explains. Returns those that creep."""
        look = look_at(
            self.points, self._candidates, *taken((orbits.game, orbits.logs, orbits.calm), rows)
        )
        self._rest(orbits, rows[look.rests], *taken(look.place, look.rests)[:3])
        orbits.logs[rows] = look.logs
        orbits.calm[rows] = look.calm
        self._count_laps(orbits, rows, look)
        # One that has stood still once is likely to again.
        slow = look.creeps | (orbits.laps.stalls[rows] > 0)
        return rows[slow & (orbits.slot[rows] == UNDECIDED)]

    def _burst(
        self, orbits: _Orbits, rows: Integers, steps: int, stopping: Stopping, stiff: bool = False
    ) -> Integers:
        """Take up to so many more steps along some orbits. Returns those that creep."""
        if not len(rows):
            return rows
        points = self.points
        game = orbits.game[rows]
        starts = game, orbits.logs[rows]
        found = follow(
            points.system,
            points.params,
            *starts,
            steps,
            stopping,
            self._traps,
            stiff=stiff,
            alone=points.alone,
        )
        # An orbit that has reached a trap, a vertex or a heteroclinic cycle is decided at once.
        slot = self._slot_at[game, found.ending]
        loops = found.ending & ~SUPPORT == IN_LOOP
        slot[loops] = self._in_loops(game[loops], found.ending[loops] & SUPPORT)
        orbits.slot[rows] = slot
        orbits.closed[rows] = 0
        rows, found = taken((rows, found), np.flatnonzero(slot == UNDECIDED))
        self._note_progress(orbits, rows, found)
        self._confirm_rest(orbits, rows, found.ending)
        is_open = (orbits.slot[rows] == UNDECIDED) & (orbits.closed[rows] == 0)
        return self._look_at(orbits, rows[is_open])

    def _count_laps(self, orbits: _Orbits, rows: Integers, look: Look) -> None:
        face = support_of(look.place.states > 0)
        populations = len(self.points.system.space.sizes)
        laps, support = taken(orbits.laps, rows).after(look.lift, face, populations)
        put(orbits.laps, rows, laps)
        rows, support = taken((rows, support), support > 0)
        orbits.slot[rows] = self._in_loops(orbits.game[rows], support)

    def _on_cycles(self, orbits: _Orbits, rows: Integers, turns: _Closed) -> None:
        points = self.points
        game = orbits.game[rows]
        payoff = mean_payoffs_along(*points.for_means, game, turns.logs, turns.period)
        orbits.payoff[rows] = payoff
        named = turns.support if points.system.keeps_faces else points.present(turns.means)
        family = points.may_have_closed_orbits[game, turns.support]
        orbits.slot[rows[family]] = self._slots.of(game[family], Kind.CLOSED_ORBITS, named[family])
        means = means_with(points, turns.means, payoff)
        states = points.games.reported(points.system.space.states_at(turns.logs))
        for one in np.flatnonzero(~family):
            orbits.slot[rows[one]] = self._slots.of_cycle(
                game[one], named[one], turns.period[one], means[one], states[one]
            )

    def _follow_turns(self, orbits: _Orbits, rows: Integers) -> None:
        points = self.points
        game = orbits.game[rows]
        support = orbits.closed[rows] | points.system.never_absent
        end, turns = ends_of_turns(points, game, orbits.logs[rows], support)
        orbits.means[rows] = turns.means
        closed = _Closed(turns.logs, turns.support, turns.period, turns.means)
        self._on_cycles(orbits, *taken((rows, closed), end == End.CYCLE))
        orbits.slot[rows[end == End.LOOP]] = self._in_loops(
            *taken((game, turns.support), end == End.LOOP)
        )
        rows, game, turns = taken((rows, game, turns), end == End.CENTRE)
        point = nearest_point(points, self._candidates, game, turns.means, turns.width)
        self._rest(orbits, rows, point, points.has_line[game, turns.support], turns.means)

    def _decide_turns(self, orbits: _Orbits, rows: Integers) -> None:
        """For orbits whose turns have roughly closed."""
        rows = rows[np.lexsort((orbits.period[rows], orbits.closed[rows], orbits.game[rows]))]
        group = (orbits.game[rows] << self.points.system.space.size) + orbits.closed[rows]
        stride = np.minimum(-(-np.bincount(group)[group] // _LEAST_CHECKED), _CHECKED)
        checked = (ranks(group) % stride == 0) | (np.diff(group, append=-1) != 0)
        self._follow_turns(orbits, rows[checked])
        places = np.flatnonzero(checked)
        between = np.flatnonzero(~checked)
        lower, upper = (places[np.searchsorted(places, between) - side] for side in (1, 0))
        part = (between - lower) / (upper - lower)
        others, before, after = rows[between], rows[lower], rows[upper]
        for means in (orbits.means.T, orbits.payoff.T):
            means[..., others] = (1 - part) * means[..., before] + part * means[..., after]
        alike = orbits.slot[before] == orbits.slot[after]
        orbits.slot[others[alike]] = orbits.slot[before[alike]]
        self._follow_turns(orbits, others[~alike])

    def _round(
        self, orbits: _Orbits, rows: Integers, steps: int, is_first: bool, trusting: bool = False
    ) -> Integers:
        """One burst, and all that follows from it. Returns the orbits that still creep."""
        tolerance, most, _ = self.precision
        plain = Stopping(tolerance, NEVER, _LEAST_STEPS)
        turning = Stopping(tolerance, _AT_FIRST) if is_first else plain._replace(closing=_LATER)
        # An orbit whose turn has just told nothing must get further before it is tried again.
        tried = orbits.closed[rows] > 0
        creeping: Integers = np.union1d(
            self._burst(orbits, rows[tried], steps, plain),
            self._burst(orbits, rows[~tried], steps, turning),
        )
        returning = rows[orbits.closed[rows] > 0]
        if trusting:
            known = self._slots.known_families(orbits.game[returning], orbits.closed[returning])
            orbits.slot[returning] = known
        if len(returning := returning[orbits.slot[returning] == UNDECIDED]):
            self._decide_turns(orbits, returning)
        stiff_steps = round(_STIFF_STEPS * (_USUAL_TOLERANCE / tolerance) ** 0.2)
        for _ in range(_STIFF_BURSTS * (most > _FIRST_STEPS)):
            creeping = self._burst(orbits, creeping, stiff_steps, plain, stiff=True)
        return creeping

    def _slot_in_motion(self, game: int, one: Wandering) -> int:
        """That of one orbit on a torus or in chaos."""
        points = self.points
        table = self.attractors
        living = np.where(one.living, one.window.logs, -np.inf)
        means = means_with(points, (one.window.means * one.living)[None], one.window.payoff[None])
        named = support_of(one.living)
        if not points.system.keeps_faces:
            apart = np.abs(table.frequencies[game] - means[:, :PAYOFF]).max(axis=1)
            if (same := (table.kind[game] == one.kind) & (apart < _SAME_MEANS)).any():
                return int(same.argmax())
            named = points.present(one.window.means)
        (slot,) = self._slots.of(np.array([game]), one.kind, named)
        if slot != UNDECIDED and np.isnan(table.state[game, slot, 0]):
            table.state[game, slot] = points.system.space.states_at(living)
            table.means[game, slot] = means
        return int(slot)

    def _watch(self, orbits: _Orbits, rows: Integers, steps: int) -> None:
        """For orbits of one game. Those that get no name this way take one more burst."""
        game = int(orbits.game[rows[0]])
        found = watched(self.points, game, orbits.logs[rows], steps)
        slots = np.full(len(found.kind), UNDECIDED)
        for place in np.flatnonzero(np.isin(found.kind, (Kind.TORUS, Kind.CHAOS))).tolist():
            slots[place] = self._slot_in_motion(game, taken(found, place))
            if found.kind[place] == Kind.CHAOS:
                self.exponents[game, slots[place]].append(found.exponent[place])
        kind, living, window, _ = taken(found, slice(len(rows)))
        orbits.slot[rows] = slots[: len(rows)]
        orbits.logs[rows] = window.logs
        orbits.means[rows] = window.means * living
        orbits.payoff[rows] = window.payoff
        orbits.closed[rows] = 0
        logs = np.where(living, window.logs, -np.inf)
        closed = _Closed(logs, support_of(living), window.marks.period, orbits.means[rows])
        self._on_cycles(orbits, *taken((rows, closed), kind == Kind.CYCLE))
        self._round(orbits, rows[orbits.slot[rows] == UNDECIDED], steps, is_first=False)

    def _decide_wanderers(self, orbits: _Orbits, rows: Integers, steps: int) -> None:
        """For orbits of one game, of which the first stand for the others."""
        first, others = np.split(rows, [max(len(rows) // _WATCHED, _LEAST_WATCHED)])
        self._watch(orbits, first, steps)
        parts = np.bincount(orbits.slot[first], minlength=2) / len(first)
        if self._by_start and parts[UNDECIDED + 1 :].max() < 1:
            return
        for column in (orbits.slot, orbits.means, orbits.payoff):
            column[others] = column[np.resize(first, len(others))]
        # This is three standard errors and the weight of four orbits, as for any other sample.
        error = 3 * np.sqrt((parts * (1 - parts)).max() / len(first)) + 4 / len(first)
        if parts[UNDECIDED] < 1:
            self.doubt[orbits.game[rows[0]]] += error * len(others)

    def _followed(self, game: Integers, starts: Floats, trusting: bool = False) -> _Orbits:
        """For starts in the order of their games. If `trusting`, no family is checked twice."""
        space = self.points.system.space
        most = self.precision.max_steps
        logs = LogIntegrator.coordinates_of(self.points.system, starts)
        slot, closed, calm = np.zeros((3, len(game)), int)
        laps = Laps(*np.zeros((4, len(game)), int))
        period = np.zeros(len(game))
        payoff = np.zeros((len(game), 3))
        orbits = _Orbits(game, slot, np.zeros_like(logs), payoff, logs, closed, period, calm, laps)
        spent = 0
        while spent < most and len(rows := np.flatnonzero(slot == UNDECIDED)):
            steps = min(max(_FIRST_STEPS, int(_GROWTH * spent)), most - spent)
            creeping = self._round(orbits, rows, steps, spent == 0, trusting)
            is_due = spent < _WATCHED_FROM or spent + steps == most
            spent += steps
            if is_due and spent >= _WATCHED_FROM and space.dimension > 2:
                rows = np.setdiff1d(rows[slot[rows] == UNDECIDED], creeping)
                rows = rows[(logs[rows] > -np.inf).sum(axis=1) - len(space.sizes) > 2]
                for one in np.unique(game[rows]):
                    own = rows[game[rows] == one]
                    self._decide_wanderers(orbits, own, min(spent, _LONGEST_WINDOW))
        return orbits

    def arrivals(self, games: Integers, starts: Floats) -> Arrivals:
        game = np.repeat(games, len(starts))
        orbits = self._followed(game, np.tile(starts, (len(games), 1)))
        kind = self.attractors.kind[game, orbits.slot]
        own = np.flatnonzero(np.isin(kind, (Kind.LINE, Kind.CLOSED_ORBITS, Kind.TORUS, Kind.CHAOS)))
        means = means_with(self.points, orbits.means[own], orbits.payoff[own])
        on_line = kind[own] == Kind.LINE
        means[on_line] = means_at(self.points, *taken((game, orbits.means), own[on_line]))
        return Arrivals(orbits.slot, own, means)

    def try_doubtful_points(self) -> None:
        """Start orbits beside each rest point round which an attractor may hide.

        Those are the points whose eigenvalues do not tell whether they attract, and the unstable
        spirals, from which cycles are born. What these orbits reach is an attractor, whether or
        not a start of the sample reaches it.
        """
        points = self.points
        rates = points.local.eigenvalues
        unsettled = np.isin(points.local.type, (CENTRE, NON_HYPERBOLIC))
        unsettled &= self._slot_of[:-1] != UNDECIDED
        rows = np.flatnonzero(unsettled | ((rates.real > 0) & (rates.imag != 0)).any(axis=1))
        inside = next(points.system.space.starts(_BESIDE, 3, _BESIDE))
        starts = (1 - _NEARBY) * points.states[rows, None] + _NEARBY * inside
        game = np.repeat(points.game[rows], _BESIDE)
        slot = self._followed(game, starts.reshape(-1, inside.shape[1]), trusting=True).slot
        self.attractors.sink[game, slot] = slot != UNDECIDED
