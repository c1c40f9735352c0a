"""The basin boundary, traced backwards in time from the saddle, and the area beside it.

It has a rising branch, to z = 1, and a falling one, to z = 0. With p = 1 - z, the part of the
simplex on the side of smaller g is

    g at the saddle + ∫ p² dg along the rising branch + ∫ (1 - p²) dg along the falling one.

g is monotone along each branch, which bounds what is left of an integral at any point.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpgg._model.coordinates import from_logits
from jaxpgg._numerics.logits import from_logit
from jaxpgg._numerics.loop import Loop, choose
from jaxpgg._numerics.stepping import State, explicit_step, next_size, stiff_step
from jaxpgg._solvers.ordered.saddle import Saddle
from jaxpgg._solvers.ordered.system import System, thresholds

TOLERANCE = 3e-8
EXPLICIT_STEPS = 80
MAX_STEPS = 1500
# Past this ratio of the saddle's eigenvalues, an explicit solver is not worth trying.
STIFFNESS = 25
# How far along the eigenvector a branch starts. The error is of the order of its square.
OFFSET = 3e-4
_LOOSEST_LOGIT_ERROR = 1e-3
_MOST_LATENESS = 2e-3
_LONG_STEP_WEIGHT = 1e-5
# A step's cost is that of the embedded solution, which is a full order worse than the one kept.
_COST_COUNTED = 0.5


class Branch(NamedTuple):
    """What stays fixed while a branch is traced. g stays short of `g_end`."""

    system: System
    rising: Array
    g_end: Array
    tolerance: Array
    stiff: Array


class Departure(NamedTuple):
    """A short move in (logit g, z) along the stable eigenvector, towards the rising branch."""

    logit_g: Array
    z: Array
    stiff: Array


class Trace(NamedTuple):
    """A branch so far: (logit g, logit z, integral), and bounds on the integral's errors."""

    state: State
    rates: State
    size: Array
    steps: Array
    step_error: Array
    remainder: Array


def _weight(branch: Branch, z: Array, not_z: Array) -> Array:
    return jnp.where(branch.rising, not_z * not_z, z * (1 + not_z))


def backward_rates(state: State, branch: Branch) -> State:
    g, not_g, z, not_z = from_logits(state[0], state[1])
    rate_g, rate_z = branch.system.logit_rates(g, not_g, z)
    return -rate_g, -rate_z, -rate_g * g * not_g * _weight(branch, z, not_z)


def _remainder(branch: Branch, state: State) -> Array:
    g, _, z, not_z = from_logits(state[0], state[1])
    # z is monotone along the boundary under punishment. Under reward only w is.
    rising = jnp.where(branch.system.punishes, not_z * not_z, not_z)
    falling = jnp.where(branch.system.punishes, z * (1 + not_z), 2 * z / (z + g * not_z))
    weight = jnp.minimum(jnp.where(branch.rising, rising, falling), 1)
    return lax.stop_gradient(weight * jnp.abs(branch.g_end - g))


def departure(saddle: Saddle) -> Departure:
    system = saddle.system

    def field(logit_g: Array, shift: Array) -> tuple[Array, Array]:
        z = saddle.z + shift
        rate_g, rate_z = system.logit_rates(*from_logit(logit_g), z)
        return rate_g, z * (saddle.not_z - shift) * rate_z

    (a, b), (c, d) = jax.jacfwd(field, (0, 1))(saddle.logit_g, jnp.zeros_like(saddle.z))
    half_gap = (a - d) / 2
    spread = jnp.sqrt(jnp.maximum(half_gap**2 + b * c, 1e-300))
    # Of the eigenvector's two forms, each scheme takes the one without cancellation.
    along_g = jnp.where(system.punishes, -b, half_gap - spread)
    along_z = jnp.where(system.punishes, half_gap + spread, c)
    # Under reward the share depends on the ratio of z to z_Q, however small z_Q is.
    scale_z = jnp.where(
        system.punishes,
        jnp.maximum(saddle.not_z, 1 / system.others.astype(a.dtype)),
        saddle.z * saddle.not_z,
    )
    length = jnp.maximum(jnp.abs(along_g), jnp.abs(along_z) / scale_z)
    stiff = spread + (a + d) / 2 > STIFFNESS * (spread - (a + d) / 2)
    return Departure(OFFSET * along_g / length, OFFSET * along_z / length, stiff)


def first_point(saddle: Saddle, move: Departure, rising: Array) -> tuple[State, Array, Array]:
    """Where a branch starts, its distance from the saddle in logits, and whether it is absent."""
    move_g, move_z = (jnp.where(rising, part, -part) for part in (move.logit_g, move.z))
    room = jnp.where(move_z > 0, saddle.not_z, saddle.z)
    # A saddle on or beside an edge has no branch there, only the sliver up to the edge.
    leaves = jnp.abs(move_z) >= room
    part = jnp.where(leaves, room / jnp.where(leaves, jnp.abs(move_z), 1), 1)
    logit_g = saddle.logit_g + part * move_g
    z = saddle.z + part * move_z
    not_z = saddle.not_z - part * move_z
    mean_square = (not_z**2 + not_z * saddle.not_z + saddle.not_z**2) / 3
    sliver = (from_logit(logit_g)[0] - from_logit(saddle.logit_g)[0]) * jnp.where(
        rising, mean_square, 1 - mean_square
    )
    state = (logit_g, jnp.log(jnp.where(leaves, 1, z) / jnp.where(leaves, 1, not_z)), sliver)
    distance = jnp.abs(move_g) + jnp.abs(move_z) / jnp.maximum(z * not_z, 1e-300)
    return state, distance, leaves


def start_branch(
    saddle: Saddle, move: Departure, logit_r: Array, rising: Array, tolerance: Array
) -> tuple[Branch, Trace]:
    system = saddle.system
    state, distance, leaves = first_point(saddle, move, rising)
    fine_end = jnp.where(rising, jnp.minimum(1 / system.delta - 1, 1), from_logit(logit_r)[0])
    g_end = lax.stop_gradient(jnp.where(system.punishes, fine_end, jnp.where(rising, 0, 1)))
    branch = Branch(system, rising, g_end, tolerance, move.stiff)
    remainder = jnp.where(leaves, 0, _remainder(branch, state))
    # A small share is traced to a relative tolerance, or its gradient would be wrong.
    branch = branch._replace(tolerance=tolerance * jnp.clip(10 * remainder, 1e-3, 1))

    rates = backward_rates(state, branch)
    size = 0.7 * jnp.minimum(distance, 1) / (jnp.abs(rates[0]) + jnp.abs(rates[1]) + 1e-15)
    start_error = OFFSET**2 * remainder + jnp.where(leaves, 0, 5 * branch.tolerance)
    return branch, Trace(
        state, rates, lax.stop_gradient(size), jnp.zeros_like(size), start_error, remainder
    )


def _has_ended(explicit: bool, branch: Branch, trace: Trace) -> Array:
    budget = jnp.where(branch.stiff, 0, EXPLICIT_STEPS) if explicit else MAX_STEPS
    return (trace.remainder <= branch.tolerance) | (trace.steps >= budget)


def _cost(branch: Branch, trace: Trace, state: State, error: State) -> Array:
    """How much a step can have changed the integral's final value."""
    chord = tuple(new - old for new, old in zip(state, trace.state, strict=True))
    square = chord[0] ** 2 + chord[1] ** 2
    # Running early or late along the curve is harmless, and is most of the error near the saddle.
    lateness = (error[0] * chord[0] + error[1] * chord[1]) / (square + 1e-300)
    lateness = jnp.clip(0.997 * lateness, -_MOST_LATENESS, _MOST_LATENESS)
    slip = tuple(jnp.abs(part - lateness * move) for part, move in zip(error, chord, strict=True))
    # A slip of the curve can only change the part of the integral that is still to come.
    leverage = jnp.maximum(trace.remainder, branch.tolerance / _LOOSEST_LOGIT_ERROR)
    # A solver's estimate can vanish by accident on a long step. This term cannot.
    long_step = _LONG_STEP_WEIGHT * jnp.abs(chord[2]) * square * square * jnp.sqrt(square)
    return leverage * (slip[0] + slip[1]) + slip[2] + long_step


def _impossible_part(branch: Branch, trace: Trace, state: State) -> Array:
    """Where z is monotone, a step's integral lies between those with either end's weight."""
    ends = [from_logits(*at[:2]) for at in (trace.state, state)]
    first, last = ((ends[1].f - ends[0].f) * _weight(branch, at.z, at.not_z) for at in ends)
    gained = state[2] - trace.state[2]
    outside = jnp.abs(gained - jnp.clip(gained, jnp.minimum(first, last), jnp.maximum(first, last)))
    return jnp.where(branch.system.punishes, outside, 0)


def _extend(explicit: bool, branch: Branch, trace: Trace) -> Trace:
    """Try one step."""
    field = partial(backward_rates, branch=branch)
    if explicit:
        state, error, rates = explicit_step(
            lambda _, at: field(at), trace.state, trace.rates, trace.size
        )
    else:
        (state, error), rates = stiff_step(field, trace.state, trace.size), trace.rates
    cost = _cost(branch, trace, state, error) + (
        0 if explicit else _impossible_part(branch, trace, state)
    )
    cost = lax.stop_gradient(cost)
    going = ~_has_ended(explicit, branch, trace)
    accept = going & (cost <= branch.tolerance)
    state, rates = choose(accept, (state, rates), (trace.state, trace.rates))
    return Trace(
        state=state,
        rates=rates,
        size=jnp.where(going, next_size(trace.size, cost / branch.tolerance), trace.size),
        steps=trace.steps + going,
        step_error=trace.step_error + jnp.where(accept, _COST_COUNTED * cost, 0),
        remainder=jnp.where(accept, _remainder(branch, state), trace.remainder),
    )


# The stiff solver takes over wherever the explicit one gave up.
PASSES = tuple(
    Loop(partial(_extend, explicit), partial(_has_ended, explicit), lambda _, trace: trace)
    for explicit in (True, False)
)


def integral_of(trace: Trace) -> tuple[Array, Array]:
    """A branch's integral and a bound on its error, wherever the tracing stopped."""
    return trace.state[2], trace.step_error + trace.remainder


def upper_share(saddle: Saddle, integrals: Array, errors: Array) -> tuple[Array, Array]:
    """The part of the simplex on the cooperative side, from the two branches, and its error."""
    system = saddle.system
    g, not_g = from_logit(saddle.logit_g)
    total = integrals[0] + integrals[1]
    share = jnp.where(system.punishes, not_g - total, g + total)
    # Under reward the slope is infinite at both thresholds, which magnifies rounding in delta.
    at = thresholds(system)
    gap = jnp.minimum(system.delta - at.q_in, at.q_out - system.delta)
    blur = 1e-15 * (system.others + 1).astype(g.dtype) + saddle.nudge
    conditioning = jnp.where(
        system.punishes, 30 * blur, blur * (30 + 0.1 / jnp.maximum(gap, 1e-300))
    )
    error = jnp.minimum(errors[0] + errors[1] + conditioning, 1)
    return jnp.clip(share, 0, 1), lax.stop_gradient(error)
