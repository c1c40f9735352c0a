"""The cycles of a bifurcation diagram: where their families begin, and what is reported of them.

A family is followed from each Hopf point, and from each cycle that the solver has found at some
value. A family that has neither is missed.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np

from jaxpgg._arrays import Floats
from jaxpgg._model.attractor_codes import Kind, code_for
from jaxpgg._solvers.continuation.collocation import LEAST_INTERVALS, Cycle, divided, times_of
from jaxpgg._solvers.continuation.families import (
    CONNECTION,
    End,
    Family,
    cycle_near,
    families_through,
    family_born_at,
    passes_through,
    states_on,
)
from jaxpgg._solvers.continuation.flow_on_face import FlowOnFace, Systems
from jaxpgg._solvers.continuation.hopf import DEGENERATE, HopfPoint, hopf_point_at
from jaxpgg._solvers.continuation.span import SOFT_WIDTH, Span
from jaxpgg._solvers.structure import Bifurcation, Branch, CycleBranch, Diagram

# A value of the number that varies, and a state that lies on a cycle there.
Seed = tuple[float, Floats]
Families = list[tuple[FlowOnFace, Family]]
# A first turn round a cycle may take so many steps, and miss its start by this part of its width.
_TURN_STEPS = 1000
_MISS = 0.02
# A cycle whose multiplier is this near to 1 is taken for one of many closed orbits.
_NEUTRAL = 1e-7
# In logs: a cycle that has shrunk to a point this near to a Hopf point ends there.
_SAME_PLACE = 0.02


def _hopf_points(systems: Systems, branches: list[Branch], event: Bifurcation) -> list[HopfPoint]:
    """Those at this event. The branches give the rest points just beside it."""
    found: list[HopfPoint] = []
    for branch in branches:
        nearest = np.abs(branch.values - event.value).argmin()
        value = float(branch.values[nearest])
        if abs(value - event.value) > 2 * event.error:
            continue
        state = branch.states[nearest, : systems.system.space.size]
        point = hopf_point_at(FlowOnFace(systems, state), value, state)
        if point and not any(_is_at(one, point.flow, point.place) for one in found):
            found.append(point)
    return found


def _is_at(point: HopfPoint, flow: FlowOnFace, place: Floats) -> bool:
    on_its_face = (point.flow.present == flow.present).all()
    return bool(on_its_face and np.abs(point.place - place).max() < _SAME_PLACE)


def _direction_of(points: list[HopfPoint]) -> str:
    """A centre that persists is degenerate too, so any other point takes precedence."""
    directions = {point.direction for point in points} - {DEGENERATE}
    return " and ".join(sorted(directions)) or DEGENERATE


def _born_at(points: list[HopfPoint]) -> Families:
    """A family that runs from one Hopf point to another is followed once."""
    found = []
    left = [point for point in points if point.direction != DEGENERATE]
    while left:
        point = left.pop(0)
        family = family_born_at(point)
        found.append((point.flow, family))
        last = family.cycles[-1]
        met = [k for k, one in enumerate(left) if _is_at(one, point.flow, last.places[0])]
        if family.end == End.REST_POINT and met:
            left.pop(min(met, key=lambda k: abs(left[k].value - last.value)))
    return found


def _first_turn(flow: FlowOnFace, value: float, start: Floats, sense: int) -> Cycle | None:
    """The orbit from this place until it comes back, as a guess at a cycle.

    It is followed forwards in time if `sense` is 1, and backwards if it is -1.
    """
    from scipy.integrate import DOP853, OdeSolution  # slow to import
    from scipy.optimize import brentq

    def field(_: float, place: Floats) -> Floats:
        return sense * flow.at(value, place[None]).field[0]

    forwards = field(0, start)
    stepper = DOP853(field, 0, start, np.inf, rtol=1e-8, atol=1e-8)
    times = [0.0]
    pieces: list[Callable[[float], Floats]] = []
    width = 0.0
    while stepper.status == "running" and len(pieces) < _TURN_STEPS:
        is_behind = (stepper.y - start) @ forwards < 0
        if stepper.step() is not None:
            break
        times.append(stepper.t)
        pieces.append(stepper.dense_output())
        width = max(width, np.abs(stepper.y - start).max())
        if is_behind and (stepper.y - start) @ forwards > 0:
            period = brentq(lambda time: (pieces[-1](time) - start) @ forwards, *times[-2:])
            if np.abs(pieces[-1](period) - start).max() < _MISS * width:
                parts = np.append(times[:-1], period) / period
                mesh = divided(parts if sense > 0 else 1 - parts[::-1], 2 * LEAST_INTERVALS)
                places = OdeSolution(times, pieces)(period * (sense * times_of(mesh) % 1)).T
                return Cycle(mesh, np.append(places, [np.log(period), value]))
    return None


def _through_seeds(systems: Systems, seeds: Iterable[Seed], known: Families) -> Families:
    """The known families, and those through the seeds that lie on none of them."""
    found = list(known)
    for value, state in seeds:
        flow = FlowOnFace(systems, state)
        start = flow.place_of(state)
        guess = _first_turn(flow, value, start, 1) or _first_turn(flow, value, start, -1)
        alike = [family for its, family in found if (its.present == flow.present).all()]
        if guess is None or any(passes_through(flow, one.cycles, guess) for one in alike):
            continue
        cycle = cycle_near(flow, guess)
        if cycle and np.abs(cycle.exponents.real).min() > _NEUTRAL:
            found += [(flow, family) for family in families_through(flow, cycle)]
    return found


def _branches_of(flow: FlowOnFace, family: Family) -> Iterator[CycleBranch]:
    """Its stretches of one stability. Each ends with the first cycle of the next."""
    count = len(family.cycles)
    for stable, run in groupby(range(count - 1), family.stable.__getitem__):
        places = list(run)
        cycles = family.cycles[places[0] : places[-1] + 2]
        states = np.array([states_on(flow, cycle) for cycle in cycles])
        yield CycleBranch(
            stability="stable" if stable else "unstable",
            values=np.array([cycle.value for cycle in cycles]),
            states=flow.span.game.reported(states),
            is_lost=family.end == End.LOST and places[-1] + 2 == count,
        )


def _events_of(flow: FlowOnFace, family: Family) -> Iterator[Bifurcation]:
    for place, kind, error in family.changes:
        cycle = family.cycles[place]
        code = code_for(Kind.CYCLE, flow.support_of(states_on(flow, cycle)))
        yield Bifurcation(cycle.value, kind, (flow.span.game.strategies.label(int(code)),), error)


def _is_listed(event: Bifurcation, listed: list[Bifurcation], span: Span) -> bool:
    """A cycle's period also grows without bound at a fold of rest points that lies on it."""
    return any(
        abs(one.value - event.value) < one.error + event.error + SOFT_WIDTH * span.unit / 10
        and event.kind in (one.kind, CONNECTION)
        for one in listed
    )


def with_cycles(span: Span, diagram: Diagram, seeds: list[Seed]) -> Diagram:
    """The diagram with the directions of its Hopf points, its cycles, and their bifurcations."""
    at_hopf = [one for one in diagram.bifurcations if "Hopf" in one.kind]
    if not at_hopf and not seeds:
        return diagram
    systems = Systems(span)
    points = {one: _hopf_points(systems, diagram.branches, one) for one in at_hopf}
    events = [
        replace(one, direction=_direction_of(points[one])) if one in points else one
        for one in diagram.bifurcations
    ]
    born = _born_at([point for some in points.values() for point in some])
    cycles: list[CycleBranch] = []
    for flow, family in _through_seeds(systems, seeds, born):
        cycles += _branches_of(flow, family)
        events += [one for one in _events_of(flow, family) if not _is_listed(one, events, span)]
    events.sort(key=lambda one: one.value)
    return diagram._replace(bifurcations=tuple(events), cycles=tuple(cycles))
