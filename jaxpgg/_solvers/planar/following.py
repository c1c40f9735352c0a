"""Following one orbit, either way in time, until it enters a box or lands on a section.

It carries the integral of (1 - z)² df, from which Green's theorem gives areas on the simplex.
For starts that are not uniform, their distribution functions stand in for f and (1 - z)².
"""

from functools import partial
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxpgg._model.coordinates import Point, from_logits
from jaxpgg._model.density import Density
from jaxpgg._model.field import chance_to_play, logit_rates
from jaxpgg._model.ledger import divided_ledger
from jaxpgg._model.rules import Params, Rule
from jaxpgg._numerics.loop import Loop, choose
from jaxpgg._numerics.stepping import State, explicit_step, next_size, stiff_step
from jaxpgg._solvers.flow import integrator

BOXES, MARKS = 6, 2
# An ending is the number of a box, or one of these.
UNFINISHED, ON_SECTION = -1, BOXES
# "timed" is explicit too. It adds the integrals for time averages, and knows switches.
# "metered" is "timed" with the ledger in place of x and z.
Stepper = Literal["explicit", "stiff", "timed", "metered"]
_UNTIMED = ("explicit", "stiff")
_LANDED = 1e-10
# The part of a step by which it may run early or late along the orbit, which does no harm.
_LATENESS = 2e-3


class Section(NamedTuple):
    """The points origin + s way, in logits, for low < s < high.

    With a `sense`, it counts only when crossed to the left (1) or to the right (-1) of `way`.
    """

    origin: Any
    way: Any
    low: Any
    high: Any
    sense: Any

    def along(self, u: Any, v: Any) -> Any:
        return (u - self.origin[0]) * self.way[0] + (v - self.origin[1]) * self.way[1]

    def left(self, u: Any, v: Any) -> Any:
        return (v - self.origin[1]) * self.way[0] - (u - self.origin[0]) * self.way[1]


class Job(NamedTuple):
    """Columns on the host, and one orbit's values in a kernel.

    `time` is 1 or -1. `veer` turns the field to the left by about that angle, which moves every
    orbit to the same side. `longest` scales the limit on a step.
    A box is the least and the largest u, and then v. With a section come `marks`:
    points of which the loop reports whether it has gone round them.
    """

    start: Any
    size: Any
    time: Any
    tolerance: Any
    veer: Any
    max_steps: Any
    longest: Any
    boxes: Any
    section: Section | None = None
    marks: Any = None
    density: Density | None = None


class Progress(NamedTuple):
    """The state is u, v, any integrals for time averages, and the area.

    `memory` is the last chord for the stiff stepper, and the rates for the others.
    """

    state: State
    memory: State
    size: Array
    steps: Array
    ending: Array
    rounded: Array


def _field(job: Job, stepper: Stepper, rule: Rule, params: Params, at: Point) -> State:
    gain, exit_rate = (job.time * rate for rate in logit_rates(rule, params, at))
    # The turn fades towards each edge, so that the rest points there stay where they are.
    gain, exit_rate = (
        gain - job.veer * at.z * at.not_z * exit_rate,
        exit_rate + job.veer * at.f * at.not_f * gain,
    )
    area = (
        gain * at.f * at.not_f * at.not_z**2
        if job.density is None
        else gain * job.density.weight(*at)
    )
    if stepper in _UNTIMED:
        return gain, exit_rate, area
    pace = 1 / chance_to_play(rule, params, at)
    if stepper == "metered":
        return gain, exit_rate, pace, *divided_ledger(rule, params, at), area
    return gain, exit_rate, pace, pace * at.f * at.not_z, pace * at.z, area


def _untimed_step(
    rule: Rule, stiff: bool, params: Params, job: Job, now: Progress, stride: Any, rolled: bool
) -> tuple[Progress, Array]:
    def field(state: State) -> State:
        return _field(job, "explicit", rule, params, from_logits(*state[:2]))

    if stiff:
        state, error = stiff_step(field, now.state, now.size, rolled)
    else:
        state, error, rates = explicit_step(
            lambda _, at: field(at), now.state, now.memory, now.size
        )
    chord = tuple(new - old for new, old in zip(state, now.state, strict=True))
    du, dv, _ = heading = chord if stiff else tuple(now.size * rate for rate in rates)
    square = du * du + dv * dv + 1e-28
    late, harmless = (error[0] * du + error[1] * dv) / square, jnp.asarray(0.999)
    if stiff:  # the chord is the orbit's direction only as far as that does not bend
        before_u, before_v = now.memory[:2]
        harmless = harmless - jnp.abs(before_u * dv - before_v * du) / jnp.sqrt(
            square * (before_u**2 + before_v**2 + 1e-28)
        )
    slip = sum(
        jnp.abs(part - harmless * late * move) for part, move in zip(error, heading, strict=True)
    )
    # No step leaps over a feature, or outruns the derivatives that it may carry.
    reach = sum(
        jnp.abs(move) / (1 + 0.5 * jnp.abs(y))
        for move, y in zip(chord[:2], now.state, strict=False)
    )
    if stride is not None:
        ends = from_logits(*now.state[:2]), from_logits(*state[:2])
        reach = jnp.maximum(reach, jnp.hypot(ends[1].f - ends[0].f, ends[1].z - ends[0].z) / stride)
    ratio = lax.stop_gradient(
        slip / job.tolerance + jnp.abs(late) / _LATENESS + (reach / job.longest) ** 5
    )
    size = jnp.minimum(next_size(now.size, ratio), 1e100)
    return now._replace(state=state, memory=chord if stiff else rates, size=size), ratio <= 1


def _timed_step(
    rule: Rule, stepper: Stepper, params: Params, job: Job, now: Progress
) -> tuple[Progress, Array]:
    current = integrator.Integrator(now.state, now.memory, now.size)
    speed = sum(
        jnp.abs(rate) / (1 + 0.4 * jnp.abs(y))
        for rate, y in zip(now.memory[:2], now.state, strict=False)
    )
    moved, passed = integrator.step(
        partial(_field, job, stepper), rule, params, current, job.tolerance, 1 / speed
    )
    return now._replace(state=moved.state, memory=moved.rates, size=moved.size), passed > 0


def _box_at(job: Job, u: Array, v: Array) -> Array:
    ending = jnp.full_like(u, UNFINISHED)
    for number, (left, right, low, high) in enumerate(job.boxes):
        ending = jnp.where((u > left) & (u < right) & (v > low) & (v < high), number, ending)
    return ending


def _rounded(job: Job, before: State, after: State) -> Array:
    """The crossings of the level line to the right of each mark, in digits of its own."""
    count = jnp.zeros_like(before[0])
    for place, (u, v) in enumerate(job.marks):
        way = (after[1] > v).astype(count.dtype) - (before[1] > v)
        side = (before[0] - u) * (after[1] - v) - (after[0] - u) * (before[1] - v)
        count += jnp.where(way * side > 0, way * 1e3**place, 0)
    return count


def has_ended(fixed: tuple[Params, Job], now: Progress) -> Array:
    return (now.ending != UNFINISHED) | (now.steps >= fixed[1].max_steps)


def advance(
    rule: Rule,
    stepper: Stepper,
    fixed: tuple[Params, Job],
    now: Progress,
    stride: Any = None,
    rolled: bool = True,
) -> Progress:
    params, job = fixed
    moved, accept = (
        _timed_step(rule, stepper, params, job, now)
        if stepper not in _UNTIMED
        else _untimed_step(rule, stepper == "stiff", params, job, now, stride, rolled)
    )
    section, ends, going = job.section, (now.state[:2], moved.state[:2]), ~has_ended(fixed, now)
    if section is None:
        kept = choose(going & accept, moved._replace(ending=_box_at(job, *ends[1])), now)
        return kept._replace(size=jnp.where(going, moved.size, now.size), steps=now.steps + going)
    before, after = (section.left(*end) for end in ends)
    lands = jnp.abs(after) < _LANDED
    part = before / jnp.where(before == after, 1, before - after)
    along = section.along(*ends[0]) * (1 - part) + section.along(*ends[1]) * part
    meets = accept & (jnp.abs(before) >= _LANDED) & (lands | (before * after < 0))
    meets &= (along > section.low) & (along < section.high) & (before * section.sense <= 0)
    moved = moved._replace(
        ending=jnp.where(meets & lands, ON_SECTION, _box_at(job, *ends[1])),
        rounded=now.rounded + _rounded(job, *ends),
    )
    overshoots = meets & ~lands
    size = lax.stop_gradient(jnp.where(overshoots, now.size * part, moved.size))
    kept = choose(going & accept & ~overshoots, moved, now)
    return kept._replace(size=jnp.where(going, size, now.size), steps=now.steps + going)


def begin(rule: Rule, stepper: Stepper, params: Params, job: Job) -> Progress:
    zero = jnp.zeros_like(job.size)
    state: State = (*job.start, *[zero] * (1 if stepper in _UNTIMED else 4))
    if stepper == "stiff":
        memory: State = (zero,) * 3
    else:
        memory = integrator.initialise(partial(_field, job, stepper), rule, params, state).rates
    return Progress(state, memory, job.size, zero, _box_at(job, *job.start), zero)


def until_it_ends(rule: Rule, stepper: Stepper, rolled: bool) -> Loop:
    return Loop(
        partial(advance, rule, stepper, rolled=rolled),
        has_ended,
        lambda _, now: now._replace(memory=()),
    )
