"""Following one orbit on the square, either way in time, until it ends.

It ends when it enters a small *box* round a rest point, or when it lands on a *section*, which is a
straight piece of a line in the logits. Along the way it carries Green's integral of (1 - z)² df,
from which `basins.py` gets areas. For starts that are not uniform, their distribution functions
stand in for f and for (1 - z)².

Only the orbit's path matters here, not its timing. So an error along the orbit, which only makes it
early or late, counts far less than an error across it. That allows much longer steps.
"""

from functools import partial
from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxpgg._arrays import AnyArray
from jaxpgg._model.density import Law
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.square import Point, from_logits
from jaxpgg._model.system import SquareSystem
from jaxpgg._numerics.events import Crossing, crossing_of
from jaxpgg._numerics.loop import Loop
from jaxpgg._numerics.stepping import (
    State,
    Stepping,
    Trial,
    controlled,
    explicit_trial,
    stiff_trial,
)
from jaxpgg._solvers.flow.in_logits import LogitIntegrator

# The most boxes that an orbit is tested against, and the most saddles that it can report going
# round.
BOXES = 6
MARKS = 2
# An ending is the number of a box, or one of these.
UNFINISHED = -1
ON_SECTION = BOXES
# "timed" is explicit too. It adds the integrals for time averages, and knows switches.
# "metered" is "timed" with the integrals of spending and revenue as well.
Stepper = Literal["explicit", "stiff", "timed", "metered"]
_UNTIMED = ("explicit", "stiff")
# In logits, how near to its section a step must end.
_LANDED = 1e-10
# The part of a step by which it may run early or late along the orbit, which does no harm.
_LATENESS = 2e-3
# The sideways push for each unit of remainder: G has the error of two payoffs, and a turn has
# faded to a quarter even in the middle of the square.
_PUSH = 16


class Section(NamedTuple):
    """The points origin + s direction, in logits, for s between `low` and `high`.

    If `sense` is 1 or -1, it counts only when it is crossed to the left or to the right of
    `direction`.
    """

    origin: AnyArray
    direction: AnyArray
    low: AnyArray
    high: AnyArray
    sense: AnyArray

    def along(self, u: AnyArray, v: AnyArray) -> AnyArray:
        """The s of the nearest point of the line."""
        return (u - self.origin[0]) * self.direction[0] + (v - self.origin[1]) * self.direction[1]

    def left(self, u: AnyArray, v: AnyArray) -> AnyArray:
        """How far to the left of the line a point lies."""
        return (v - self.origin[1]) * self.direction[0] - (u - self.origin[0]) * self.direction[1]


class Job(NamedTuple):
    """An orbit to follow. On the host each field is a column, with a row for each orbit.

    - `size` is the first step to try, and `longest` scales the limit on every step.
    - `time` is 1 for forwards and -1 for backwards.
    - `rotation` turns the field to the left by about that angle, as `branches.py` explains.
    - If the payoffs are only known to within a `remainder`, the field is turned further by that.
    - Each of the `boxes` is the least and the largest u, and then the same for v.
    - Beyond the `rim`, a logit has left the square. That ends it as the first box would.
    - With a section come `marks`: points of which the orbit reports whether it went round them.
    """

    start: AnyArray
    size: AnyArray
    time: AnyArray
    tolerance: AnyArray
    rotation: AnyArray
    max_steps: AnyArray
    longest: AnyArray
    boxes: AnyArray
    section: Section | None = None
    marks: AnyArray = None
    density: Law | None = None
    remainder: AnyArray = None
    rim: AnyArray = None


class Progress(NamedTuple):
    """An orbit so far. Its state is u, v, any integrals for time averages, and Green's integral.

    `memory` is the last step's chord for the stiff stepper, and the rates for the others. `winding`
    is not 0 if the orbit has gone round one of the marks.
    """

    state: State
    memory: State
    size: Array
    steps: Array
    ending: Array
    winding: Array


def _field(job: Job, stepper: Stepper, system: SquareSystem, params: Params, at: Point) -> State:
    gain, exit_rate = (job.time * rate for rate in system.logit_rates(params, at))
    rotation = job.rotation
    if job.remainder is not None:
        speed = jnp.abs(gain) + jnp.abs(exit_rate) + 100 * job.remainder
        rotation += jnp.sign(rotation) * _PUSH * job.remainder / speed
    # The turn fades towards each edge, so that the rest points there stay where they are.
    gain, exit_rate = (
        gain - rotation * at.z * at.not_z * exit_rate,
        exit_rate + rotation * at.f * at.not_f * gain,
    )
    area = (
        gain * at.f * at.not_f * at.not_z**2
        if job.density is None
        else gain * job.density.weight(*at)
    )
    if stepper in _UNTIMED:
        return gain, exit_rate, area
    # The model's own time that passes in a unit of divided time.
    clock = 1 / system.pace(params, at)
    ledger = system.divided_ledger(params, at) if stepper == "metered" else ()
    first = at.f * at.not_z if system.has_apex else at.f
    return gain, exit_rate, clock, clock * first, clock * at.z, *ledger, area


def _untimed_trial(
    system: SquareSystem,
    stiff: bool,
    params: Params,
    job: Job,
    now: Stepping,
    stride: Array | None,
    rolled: bool,
) -> tuple[Trial, Array]:
    """A step, and its error over the tolerance. Only the error across the orbit counts in full."""

    def field(state: State) -> State:
        return _field(job, "explicit", system, params, from_logits(*state[:2]))

    if stiff:
        trial = stiff_trial(field, now, rolled=rolled)
    else:
        trial = explicit_trial(lambda _, state: field(state), now)
    error = trial.error
    chord = tuple(new - old for new, old in zip(trial.state, now.state, strict=True))
    du, dv, _ = heading = chord if stiff else tuple(now.size * rate for rate in trial.rates)
    square = du * du + dv * dv + 1e-28
    # The error along the orbit, as a part of the step.
    late = (error[0] * du + error[1] * dv) / square
    harmless = jnp.asarray(0.999)
    if stiff:
        # The chord is the orbit's direction only as far as that does not bend.
        before_u, before_v = now.rates[:2]
        lengths = jnp.sqrt(square * (before_u**2 + before_v**2 + 1e-28))
        harmless = harmless - jnp.abs(before_u * dv - before_v * du) / lengths
        trial = trial._replace(rates=chord)
    slip = sum(
        jnp.abs(part - harmless * late * move) for part, move in zip(error, heading, strict=True)
    )
    # No step leaps over a feature, or outruns the derivatives that it may carry.
    reach = sum(
        jnp.abs(move) / (1 + 0.5 * jnp.abs(y))
        for move, y in zip(chord[:2], now.state, strict=False)
    )
    if stride is not None:
        ends = from_logits(*now.state[:2]), from_logits(*trial.state[:2])
        reach = jnp.maximum(reach, jnp.hypot(ends[1].f - ends[0].f, ends[1].z - ends[0].z) / stride)
    ratio = slip / job.tolerance + jnp.abs(late) / _LATENESS + (reach / job.longest) ** 5
    return trial, lax.stop_gradient(ratio)


def _timed_trial(
    system: SquareSystem,
    stepper: Stepper,
    params: Params,
    job: Job,
    now: Stepping,
    stride: Array | None,
) -> tuple[Trial, Array, Crossing | None]:
    speed = sum(
        jnp.abs(rate) / (1 + 0.4 * jnp.abs(y))
        for rate, y in zip(now.rates[:2], now.state, strict=False)
    )
    integrator = LogitIntegrator(system, params, partial(_field, job, stepper, system))
    longest = 1 / speed
    if stride is not None:
        longest = jnp.minimum(longest, integrator.time_to_move(now, stride))
    return integrator.trial(now, job.tolerance, longest)


def _section_crossing(section: Section, before: State, after: State) -> Crossing:
    """How a step meets the section, if it does so between the section's ends, and the right way."""
    start, end = section.left(*before), section.left(*after)
    crossing = crossing_of(start, end, _LANDED)
    along = section.along(*before) * (1 - crossing.part) + section.along(*after) * crossing.part
    within = (along > section.low) & (along < section.high)
    # An orbit that starts on the section must leave it first.
    return crossing.only_if(within & (jnp.abs(start) > _LANDED) & (start * section.sense <= 0))


def _box_at(job: Job, u: Array, v: Array) -> Array:
    ending = jnp.full_like(u, UNFINISHED)
    for number, (left, right, low, high) in enumerate(job.boxes):
        ending = jnp.where((u > left) & (u < right) & (v > low) & (v < high), number, ending)
    if job.rim is not None:
        ending = jnp.where((job.time < 0) & (jnp.maximum(abs(u), abs(v)) > job.rim), 0, ending)
    return ending


def _winding(job: Job, before: State, after: State) -> Array:
    """How a step adds to the winding number round each mark.

    That is the signed count of crossings of the level line to the right of the mark. Each mark has
    three decimal digits of the sum to itself.
    """
    count = jnp.zeros_like(before[0])
    for place, (u, v) in enumerate(job.marks):
        direction = (after[1] > v).astype(count.dtype) - (before[1] > v)
        side = (before[0] - u) * (after[1] - v) - (after[0] - u) * (before[1] - v)
        count += jnp.where(direction * side > 0, direction * 1e3**place, 0)
    return count


def has_ended(fixed: tuple[Params, Job], now: Progress) -> Array:
    return (now.ending != UNFINISHED) | (now.steps >= fixed[1].max_steps)


def advance(
    system: SquareSystem,
    stepper: Stepper,
    fixed: tuple[Params, Job],
    now: Progress,
    stride: Array | None = None,
    rolled: bool = True,
) -> Progress:
    """Try one step. With a `stride`, no step is longer than that on the square."""
    params, job = fixed
    before = Stepping(now.state, now.memory, now.size)
    crossing = None
    if stepper in _UNTIMED:
        trial, ratio = _untimed_trial(
            system, stepper == "stiff", params, job, before, stride, rolled
        )
    else:
        trial, ratio, crossing = _timed_trial(system, stepper, params, job, before, stride)
    ends = now.state[:2], trial.state[:2]
    ending = _box_at(job, *ends[1])
    winding = now.winding
    if job.section is not None:
        on_section = _section_crossing(job.section, *ends)
        ending = jnp.where(on_section.lands, ON_SECTION, ending)
        winding += _winding(job, *ends)
        # The field beyond a switch is not that of this step, so the switch is met first.
        crossing = on_section.after(crossing)
    going = ~has_ended(fixed, now)
    after, kept = controlled(before, trial, ratio, going, crossing)
    return Progress(
        *after,
        steps=now.steps + going,
        ending=jnp.where(kept, ending, now.ending),
        winding=jnp.where(kept, winding, now.winding),
    )


def begin(system: SquareSystem, stepper: Stepper, params: Params, job: Job) -> Progress:
    zero = jnp.zeros_like(job.size)
    state: State = (*job.start, *[zero] * {"timed": 4, "metered": 6}.get(stepper, 1))
    if stepper == "stiff":
        memory: State = (zero,) * 3
    elif stepper == "explicit":
        memory = _field(job, stepper, system, params, from_logits(*job.start))
    else:
        field = partial(_field, job, stepper, system)
        memory = LogitIntegrator(system, params, field).begin(state).rates
    return Progress(state, memory, job.size, zero, _box_at(job, *job.start), zero)


def until_it_ends(system: SquareSystem, stepper: Stepper, rolled: bool) -> Loop:
    return Loop(
        partial(advance, system, stepper, rolled=rolled),
        has_ended,
        lambda _, now: now._replace(memory=()),
    )
