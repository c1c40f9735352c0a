"""A limit cycle as a periodic orbit: its period, its Floquet multipliers and its path.

A *section* is a plane across the flow. One turn takes a state y on it to P(y), and the cycle is
the solution of

    P(y) = y.

The multipliers are the eigenvalues of the Jacobian M of P. A small deviation from the cycle is
multiplied by them in each turn. The multiplier 1, which belongs to a shift along the cycle itself,
is not among them.

M may be tiny, and would then be lost in the errors of the steps. So the turn is cut into *legs*,
each from one section to the next, as in multiple shooting. Each leg's Jacobian comes from central
differences, and M is their product. Differences also serve where the field jumps at a switch.
Newton's method, with that M, moves a state near the cycle onto it.

A strategy that is absent from the cycle has a multiplier of its own: the factor by which a trace of
it shrinks in one turn.

Places are in the integrator's coordinates, which are logs or logits. Times are the model's own.
"""

from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpgg._arrays import AnyArray, Floats
from jaxpgg._engine.kernels import BriefKernel
from jaxpgg._model.game import Games, is_usual
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.system import System
from jaxpgg._model.systems import system_of
from jaxpgg._numerics.events import crossing_of
from jaxpgg._numerics.rows import taken
from jaxpgg._numerics.stepping import State, Stepping, controlled
from jaxpgg._solvers.flow.integrators import integrator_for

# The error allowed in a step, and how near to a section a leg must end.
_TOLERANCE = 1e-12
# The longest step, as a part of a side of the portrait.
_STRIDE = 0.008
# The steps of one call of the kernel, and the calls that one turn may take.
_STEPS = 2048
_CALLS = 24
# The first section is laid at one of this many first steps.
_FIRST_STEPS = 64
# A leg has about this many steps.
_LEG = 48
# As parts of the cycle's width: a turn that misses its start by less than the first has closed.
# One that misses by less than the second is a whole turn. In the plane the third is enough, since
# no cycle there can wind twice before it closes.
_CLOSED = 1e-9
_WHOLE_TURN = 1e-5
_WHOLE_TURN_IN_THE_PLANE = 3e-2
# The differences are taken over this part of the width, or of 1 if that is less.
_NUDGE = 3e-4
_ITERATIONS = 6
# The frequency of an absent strategy.
_TRACE = 1e-300


class PeriodicOrbit(NamedTuple):
    """The `multipliers` are by falling size, and the `path` has states along one turn."""

    period: float
    multipliers: tuple[complex, ...]
    path: Floats


class _Section(NamedTuple):
    """A plane, which counts only within `radius` of its origin, and after the time `earliest`."""

    origin: Floats
    normal: Floats
    radius: float
    earliest: float = 0.0


class _Path(NamedTuple):
    """The place and the time after each step, and whether the last step landed on the section."""

    places: AnyArray
    times: AnyArray
    landed: AnyArray


@BriefKernel
def leg_kernel(
    params: Params, start: Array, section: _Section, present: Array, most: Array, *, system: System
) -> tuple[_Path, Array]:
    """Try at most so many steps, until one lands on the section. Also returns how many were kept.

    Only the coordinates that are `present` count in a distance.
    """
    integrator, first = integrator_for(system).in_own_time(system, params, start)
    reach = _TOLERANCE * (1 + jnp.abs(present * section.origin).max())

    def place_of(state: State) -> Array:
        return jnp.hstack(state)[: len(start)]

    Carry = tuple[Stepping, _Path, Array, Array]

    def advance(carry: Carry) -> Carry:
        now, path, count, tries = carry
        longest = integrator.time_to_move(now, _STRIDE)
        trial, ratio, switch = integrator.trial(now, _TOLERANCE, longest)
        before, after = (place_of(one.state) - section.origin for one in (now, trial))
        counts = jnp.abs(present * before).max() < section.radius
        counts &= (before @ section.normal < -reach) & (path.times[count] >= section.earliest)
        plane = crossing_of(before @ section.normal, after @ section.normal, reach).only_if(counts)
        crossing = plane.after(switch)
        now, kept = controlled(now, trial, ratio, crossing=crossing)
        places = path.places.at[count + 1].set(place_of(now.state))
        times = path.times.at[count + 1].set(path.times[count] + trial.size)
        return now, _Path(places, times, kept & plane.lands), count + kept, tries + 1

    blank = _Path(jnp.tile(start, (_STEPS + 1, 1)), jnp.zeros(_STEPS + 1), jnp.asarray(False))
    begun = integrator.begin(first), blank, jnp.asarray(0), jnp.asarray(0)
    _, path, count, _ = lax.while_loop(lambda c: ~c[1].landed & (c[3] < most), advance, begun)
    return path, count


def _across(rows: Floats) -> Floats:
    """Orthonormal columns that are at right angles to these rows, which are independent."""
    return np.linalg.qr(rows.T, mode="complete").Q[:, len(rows) :]


class _Flow:
    """The flow of one game, on the face that holds a cycle."""

    def __init__(self, game: Games, support: int, state: Floats) -> None:
        self.game = game
        # On the square, the integrator of the model's own time always carries the ledger.
        self.system, columns = system_of(game, ledger=is_usual(game))
        self._params = taken(columns, 0)
        self.integrator = integrator_for(self.system)
        self.present, idle = self.integrator.face_of(self.system, support, state)
        # Orthonormal directions that span the face.
        self._face = _across(idle) if len(idle) else np.eye(len(self.present))

    @property
    def is_planar(self) -> bool:
        return self._face.shape[1] == 2

    def states_at(self, places: Floats) -> Floats:
        places = np.where(self.present, places, -np.inf)
        return self.game.reported(self.integrator.states_at(self.system, places)[0])

    def length(self, moves: Floats) -> Floats:
        return np.linalg.norm(moves @ self._face, axis=-1)

    def axes(self, section: _Section) -> Floats:
        """(coordinate, axis): orthonormal directions within a section."""
        return self._face @ _across(section.normal[None] @ self._face)

    def section_among(self, places: Floats, first: int, last: int) -> tuple[int, _Section]:
        """At the one of these steps that has the longest steps round it, and so is on no switch."""
        steps = self.length(np.diff(places[first - 1 : last + 1], axis=0))
        best = first + int(np.minimum(steps[1:], steps[:-1]).argmax())
        chord = self._face @ ((places[best + 1] - places[best - 1]) @ self._face)
        length = float(np.linalg.norm(chord))
        return best, _Section(places[best], chord / length, 4 * length)

    def follow(self, start: Floats, section: _Section, most: int = _STEPS) -> _Path:
        given = section, self.present, np.int32(most)
        path, count = leg_kernel(self._params, start, *given, system=self.system)
        return _Path(path.places[: count + 1], path.times[: count + 1], bool(path.landed))


def _first_section(flow: _Flow, start: Floats) -> _Section:
    places = flow.follow(start, _Section(start, 0 * start, 0.0), _FIRST_STEPS).places
    return flow.section_among(places, 1, len(places) - 1)[1]


def _turn(flow: _Flow, section: _Section) -> _Path:
    """From the section's origin until the orbit is back there, if it comes back."""
    part = _WHOLE_TURN_IN_THE_PLANE if flow.is_planar else _WHOLE_TURN
    places = section.origin[None]
    times = np.zeros(1)
    for _ in range(_CALLS):
        more = flow.follow(places[-1], section)
        places = np.vstack([places, more.places[1:]])
        times = np.append(times, times[-1] + more.times[1:])
        apart = flow.length(places - section.origin)
        if more.landed and apart[-1] < part * apart.max():
            return _Path(places, times, True)
    return _Path(places, times, False)


def _leg_jacobian(flow: _Flow, start: _Section, end: _Section, nudge: float) -> Floats:
    """From the axes of one section to those of the next. It is NaN if an orbit goes astray."""
    end = end._replace(radius=end.radius + 10 * nudge)

    def reached(move: Floats) -> Floats:
        path = flow.follow(start.origin + move, end)
        return (path.places[-1] - end.origin) @ flow.axes(end) * (1 if path.landed else np.nan)

    slopes = [reached(move) - reached(-move) for move in nudge * flow.axes(start).T]
    return np.transpose(slopes) / (2 * nudge)


def _return_jacobian(flow: _Flow, section: _Section, turn: _Path, nudge: float) -> Floats:
    """M, along the axes of the section at which the turn begins and ends."""
    last = len(turn.times) - 1
    middles = np.linspace(0, last, max(last // _LEG, 3) + 1)[1:-1].astype(int)
    reach = max(middles[0] // 4, 1)
    inner = [flow.section_among(turn.places, step - reach, step + reach) for step in middles]
    legs = [
        _leg_jacobian(flow, start, end._replace(earliest=np.ptp(turn.times[[a, b]]) / 2), nudge)
        for (a, start), (b, end) in pairwise([(0, section), *inner, (last, section)])
    ]
    return reduce(np.matmul, legs[::-1])


def periodic_orbit(game: Games, state: Floats, support: int) -> PeriodicOrbit | None:
    """The limit cycle with this support that passes near a state, or None if no turn closes."""
    flow = _Flow(game, support, state)
    start = flow.integrator.coordinates_of(flow.system, np.maximum(state, _TRACE))
    section = _first_section(flow, start)
    for _ in range(_ITERATIONS):
        turn = _turn(flow, section)
        if not turn.landed:
            # The orbit has come nearer to the cycle meanwhile.
            section = _first_section(flow, np.where(flow.present, turn.places[-1], start))
            continue
        width = float(flow.length(turn.places - section.origin).max())
        jacobian = _return_jacobian(flow, section, turn, _NUDGE * min(width, 1))
        if np.isnan(jacobian).any():
            break
        miss = turn.places[-1] - section.origin
        if flow.length(miss) < _CLOSED * max(width, 0.1):
            values = [*np.linalg.eigvals(jacobian), *np.exp(miss[~flow.present])]
            multipliers = sorted(map(complex, values), key=lambda one: (-abs(one), -one.imag))
            period = float(turn.times[-1])
            return PeriodicOrbit(period, tuple(multipliers), flow.states_at(turn.places))
        axes = flow.axes(section)
        move = np.linalg.lstsq(np.eye(len(jacobian)) - jacobian, miss @ axes)[0]
        section = section._replace(origin=section.origin + axes @ move)
    return None
