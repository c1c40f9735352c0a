"""Following a cycle as λ changes, by pseudo-arclength continuation.

The cycles form a curve, called a *family*, in the space of (u, log T, λ). Each step goes a short
way along its tangent, and Newton's method then returns to the curve at a right angle. So the steps
go round a fold, where λ turns back (Keller 1977).

A cycle bifurcates where one of its multipliers crosses the unit circle. Brent's method finds that
place within its step. It does so on two meshes, whose difference gives the error bar.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Floats
from jaxpgg._solvers.continuation.collocation import (
    LEAST_INTERVALS,
    Cycle,
    Solved,
    divided,
    fitted_mesh,
    solved,
    times_of,
)
from jaxpgg._solvers.continuation.flow_on_face import FlowOnFace
from jaxpgg._solvers.continuation.hopf import HopfPoint
from jaxpgg._solvers.continuation.span import WIDTH

FOLD = "fold of cycles"
CONNECTION = "connection"
# The error allowed in u. That of λ at a bifurcation is far smaller.
_TOLERANCE = 1e-6
_MOST_INTERVALS = 400
# The lengths of steps. The whole span counts as _SPAN_LENGTH long.
_FIRST_STEP = 0.01
_LONGEST_STEP = 0.1
_SHORTEST_STEP = 1e-6
_SPAN_LENGTH = 4
_MOST_STEPS = 600
# The cosine of the largest angle by which the tangent may turn in a step.
_STRAIGHT = 0.95
# A family ends this part of the width inside the span, at whose ends the game may be degenerate.
_MARGIN = 1e-6
# In logs: a cycle that shrinks below the first has met a rest point, and one that grows past the
# second is lost among the edges.
_SMALLEST = 5e-3
_LARGEST = 200
# Beside a multiplier of e to this power, rounding hides the others.
_LARGEST_EXPONENT = 25
# A cycle has met a saddle if its period grew by half, while λ moved by less than this part of the
# span's unit, and its range of frequencies by less than _SAME_RANGE.
_SETTLED = 1e-7
_SAME_RANGE = 1e-3
# The states by which a cycle is reported.
_SAMPLES = 256


class End(Enum):
    """Why a family was followed no further."""

    SPAN = auto()
    REST_POINT = auto()
    SADDLE = auto()
    CLOSED = auto()
    LOST = auto()


class Change(NamedTuple):
    """A bifurcation of the cycle that has this place in its family."""

    place: int
    kind: str
    error: float


class Family(NamedTuple):
    """Its cycles in their order. Whether each is `stable` holds until the next."""

    cycles: list[Cycle]
    stable: list[bool]
    changes: list[Change]
    end: End


def states_on(flow: FlowOnFace, cycle: Cycle) -> Floats:
    """A fixed number of them, which crowd where the cycle bends."""
    return flow.states_at(cycle.at(divided(cycle.mesh, _SAMPLES)[:-1]))


def outline(flow: FlowOnFace, cycle: Cycle) -> Floats:
    """The least and the greatest value of each frequency, by which cycles are told apart."""
    states = states_on(flow, cycle)
    return np.append(states.min(axis=0), states.max(axis=0))


def passes_through(flow: FlowOnFace, cycles: list[Cycle], cycle: Cycle) -> bool:
    """Whether this cycle lies within one of the steps between those."""
    values = np.array([one.value for one in cycles])
    for step in np.flatnonzero((values[:-1] - cycle.value) * (values[1:] - cycle.value) <= 0):
        before, after = (outline(flow, one) for one in cycles[step : step + 2])
        apart = np.abs(outline(flow, cycle) - (before + after) / 2).max()
        if apart < np.abs(after - before).max() + _SAME_RANGE / 10:
            return True
    return False


def _metric(flow: FlowOnFace, cycle: Cycle) -> Floats:
    """The weight of each unknown in a squared length. A large cycle may take large steps."""
    of_places = np.repeat(cycle.weights, flow.dimension) / (1 + cycle.amplitude) ** 2
    return np.append(of_places, [1, (_SPAN_LENGTH / flow.span.width) ** 2])


def _of_length_one(tangent: Cycle, metric: Floats) -> Cycle:
    return Cycle(tangent.mesh, tangent.unknowns / np.sqrt(metric @ tangent.unknowns**2))


def _stepped(flow: FlowOnFace, cycle: Cycle, tangent: Cycle, step: float) -> Solved | None:
    return solved(flow, cycle.moved(tangent, step), _metric(flow, cycle) * tangent.unknowns)


def _at_its_value(flow: FlowOnFace, guess: Cycle, sense: float) -> Solved | None:
    """The cycle at the λ of the guess. Along its tangent, λ moves in this sense."""
    return solved(flow, guess, np.append(np.zeros(len(guess.unknowns) - 1), sense))


def _doubled(mesh: Floats) -> Floats:
    """The mesh with each interval cut in two. Solving on both meshes gives an error bar."""
    return divided(mesh, 2 * len(mesh) - 2)


def _crossing(
    flow: FlowOnFace, cycle: Cycle, tangent: Cycle, step: float, rank: int
) -> Solved | None:
    """Where the multiplier of this rank has the size 1, within a step."""
    from scipy.optimize import brentq  # slow to import

    def exponent(length: float) -> float:
        found = _stepped(flow, cycle, tangent, length)
        return found.exponents[rank].real if found else np.nan

    try:
        return _stepped(flow, cycle, tangent, brentq(exponent, 0, step, xtol=1e-11))
    except ValueError:  # A cycle was not found, or the two ends do not bracket the crossing.
        return None


def _kind_of(found: Solved, rank: int, turns_back: bool) -> str:
    angle = abs(found.exponents[rank].imag)
    if found.across[rank]:
        return "transcritical of cycles"
    if angle == 0:
        return FOLD if turns_back else "branch point of cycles"
    return "period doubling" if angle == np.pi else "torus"


def _change_within(
    flow: FlowOnFace, cycle: Cycle, tangent: Cycle, step: float, rank: int, turns_back: bool
) -> tuple[Cycle, str, float] | None:
    """The cycle at the bifurcation, its kind, and the error of its λ."""
    mesh = _doubled(cycle.mesh)
    coarse = _crossing(flow, cycle, tangent, step, rank)
    fine = _crossing(flow, cycle.on(mesh), tangent.on(mesh), step, rank)
    if coarse is None or fine is None:
        return None
    error = 2 * abs(fine.cycle.value - coarse.cycle.value) + WIDTH * flow.span.unit
    return fine.cycle, _kind_of(fine, rank, turns_back), error


def _connection_error(flow: FlowOnFace, cycles: list[Cycle], tangent: Cycle) -> float | None:
    """The error of the last cycle's λ as that of a connection, or None if it is not yet one."""
    last = cycles[-1]
    shorter = [k for k, one in enumerate(cycles) if one.log_period < last.log_period - np.log(1.5)]
    if not shorter:
        return None
    drift = np.ptp([one.value for one in cycles[shorter[-1] :]])
    if drift > _SETTLED * flow.span.unit:
        return None
    if np.abs(outline(flow, last) - outline(flow, cycles[shorter[-1]])).max() > _SAME_RANGE:
        return None
    mesh = _doubled(last.mesh)
    fine = _stepped(flow, last.on(mesh), tangent.on(mesh), 0)
    if fine is None:
        return None
    return float(2 * (drift + abs(fine.cycle.value - last.value)) + WIDTH * flow.span.unit)


def _next(
    flow: FlowOnFace, cycle: Cycle, tangent: Cycle, step: float
) -> tuple[Solved, float, bool] | None:
    """The next cycle, the step to it, and whether it lies at an end of the span."""
    span = flow.span
    end = span.high - _MARGIN * span.width if tangent.value > 0 else span.low + _MARGIN * span.width
    metric = _metric(flow, cycle)
    while step >= _SHORTEST_STEP:
        lands = abs(step * tangent.value) >= abs(end - cycle.value)
        if lands:
            step = (end - cycle.value) / tangent.value
            found = _at_its_value(flow, cycle.moved(tangent, step), tangent.value)
        else:
            found = _stepped(flow, cycle, tangent, step)
        if found:
            found = found._replace(tangent=_of_length_one(found.tangent, metric))
            if metric @ (found.tangent.unknowns * tangent.unknowns) > _STRAIGHT:
                length = metric @ (tangent.unknowns * (found.cycle.unknowns - cycle.unknowns))
                return found, float(length), lands
        step /= 2
    return None


def _ended(flow: FlowOnFace, family: Family, before: Cycle, found: Solved) -> Family | None:
    """The family, if it ends within the span with the cycle that was just found."""
    cycles = family.cycles
    if found.cycle.amplitude < min(before.amplitude, _SMALLEST):
        return family._replace(end=End.REST_POINT)
    if error := _connection_error(flow, cycles, found.tangent):
        family.changes.append(Change(len(cycles) - 1, CONNECTION, error))
        return family._replace(end=End.SADDLE)
    # A family that has closed passes its first cycle again, in the sense in which it set out.
    sense = (cycles[1].value - cycles[0].value) * (found.cycle.value - before.value)
    if len(cycles) > 8 and sense > 0 and passes_through(flow, cycles[-2:], cycles[0]):
        return family._replace(end=End.CLOSED)
    return None


def _followed(flow: FlowOnFace, cycle: Cycle, tangent: Cycle, unstable: int | None) -> Family:
    """From a cycle that has so many unstable multipliers, or from a Hopf point, which has None."""
    family = Family([cycle], [unstable == 0], [], End.LOST)
    cycles, stable, changes, _ = family
    step = _FIRST_STEP
    for _ in range(_MOST_STEPS):
        tangent = _of_length_one(tangent, _metric(flow, cycle))
        if (taken := _next(flow, cycle, tangent, step)) is None:
            break
        found, step, lands = taken
        if flow.dimension > 2 and found.exponents[~found.across][0].real > _LARGEST_EXPONENT:
            break

        # Note the new cycle, after any bifurcation within the step to it.
        if unstable is None:
            stable[0] = found.unstable == 0
        elif found.unstable != unstable:
            turns_back = found.tangent.value * tangent.value < 0
            rank = min(unstable, found.unstable)
            if (change := _change_within(flow, cycle, tangent, step, rank, turns_back)) is None:
                break
            changes.append(Change(len(cycles), *change[1:]))
            cycles.append(change[0])
            stable.append(found.unstable == 0)
        unstable = found.unstable
        cycles.append(found.cycle)
        stable.append(unstable == 0)

        if lands:
            return family._replace(end=End.SPAN)
        if whole := _ended(flow, family, cycle, found):
            return whole

        # Prepare the next step, on a mesh that suits the new cycle.
        amplitude = found.cycle.amplitude
        shrinks = amplitude < cycle.amplitude
        mesh = fitted_mesh(found.cycle, _TOLERANCE * min(amplitude, 1))
        if amplitude > _LARGEST or len(mesh) - 1 > _MOST_INTERVALS:
            break
        cycle = found.cycle.on(mesh)
        tangent = found.tangent.on(mesh)
        # A cycle that shrinks must not step through its rest point.
        step = min(1.5 * step, _LONGEST_STEP, amplitude / 2 if shrinks else np.inf)
    return family


def family_born_at(point: HopfPoint) -> Family:
    """Its first cycle is the rest point itself, and grows along the plane of the eigenvector."""
    mesh = np.linspace(0, 1, LEAST_INTERVALS + 1)
    turn = np.outer(np.exp(2j * np.pi * times_of(mesh)), point.eigenvector).real
    period = 2 * np.pi / point.frequency
    at_rest = Cycle(mesh, np.append(point.place + 0 * turn, [np.log(period), point.value]))
    return _followed(point.flow, at_rest, Cycle(mesh, np.append(turn, [0, 0])), None)


def cycle_near(flow: FlowOnFace, guess: Cycle) -> Solved | None:
    """At the λ of the guess, on a mesh that suits it."""
    found = _at_its_value(flow, guess, 1)
    if found is None or found.cycle.amplitude < _SMALLEST / 10:
        return None
    mesh = fitted_mesh(found.cycle, _TOLERANCE * min(found.cycle.amplitude, 1))
    return _at_its_value(flow, found.cycle.on(mesh), 1) if len(mesh) <= _MOST_INTERVALS else None


def families_through(flow: FlowOnFace, found: Solved) -> list[Family]:
    """One for each sense of λ, unless the first comes back to this cycle."""
    cycle, tangent, *_ = found
    rising = _followed(flow, cycle, tangent, found.unstable)
    if rising.end == End.CLOSED:
        return [rising]
    return [rising, _followed(flow, cycle, tangent.moved(tangent, -2), found.unstable)]
