"""A branch of the basin boundary, by a Rosenbrock method from right beside the saddle.

Near a threshold one eigenvalue of the saddle is far smaller than the other, so the flow is stiff,
and explicit steps would have to be tiny. This method integrates the equations of motion backwards
in time with an L-stable stepper. It is slow, but it serves however near the threshold is.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxpgg._model.square import from_logits
from jaxpgg._numerics.logits import from_logit
from jaxpgg._numerics.loop import Loop
from jaxpgg._numerics.stepping import State, Stepping, controlled, stiff_trial
from jaxpgg._solvers.ordered.boundary import (
    COST_COUNTED,
    LONG_STEP_WEIGHT,
    Branch,
    Integral,
    Tracing,
    stable_direction,
)
from jaxpgg._solvers.ordered.skeleton import Saddle

# The error that one step may add to the share, and the steps after which a branch is given up.
_TOLERANCE = 1e-8
MAX_STEPS = 1500
# How far along the eigenvector a branch starts. The error is of the order of its square.
OFFSET = 3e-4
# The part of a step by which it may run early or late along the curve, at no cost.
_MOST_LATENESS = 2e-3


class Departure(NamedTuple):
    """A short move in (logit g, z) along the stable eigenvector, towards the rising branch."""

    logit_g: Array
    z: Array


class Trace(NamedTuple):
    """A branch so far. Its state is logit g, logit z and the integral.

    `step_error` adds up the errors of the steps so far. `remainder` bounds what is still to come.
    """

    state: State
    size: Array
    steps: Array
    step_error: Array
    remainder: Array


def backward_rates(state: State, branch: Branch) -> State:
    """Of logit g, logit z and the integral, backwards in time."""
    g, not_g, z, not_z = from_logits(state[0], state[1])
    rate_g, rate_z = branch.game.logit_rates(g, not_g, z)
    return -rate_g, -rate_z, -rate_g * g * not_g * branch.weight(z, not_z)


def _remainder(branch: Branch, state: State) -> Array:
    g, _, z, not_z = from_logits(state[0], state[1])
    return branch.remainder(g, z, not_z)


def departure(saddle: Saddle) -> Departure:
    game = saddle.game

    def field(move: Array, shift: Array) -> tuple[Array, Array]:
        z = saddle.z + shift
        rate_g, rate_z = game.logit_rates(*from_logit(saddle.logit_g + move), z)
        return rate_g, z * (saddle.not_z - shift) * rate_z

    (along_g, along_z), _ = stable_direction(saddle, field)
    # Under reward the share depends on the ratio of z to z_Q, however small z_Q is.
    scale_z = jnp.where(
        game.punishes,
        jnp.maximum(saddle.not_z, 1 / game.others.astype(along_g.dtype)),
        saddle.z * saddle.not_z,
    )
    length = jnp.maximum(jnp.abs(along_g), jnp.abs(along_z) / scale_z)
    return Departure(OFFSET * along_g / length, OFFSET * along_z / length)


def first_point(saddle: Saddle, move: Departure, rising: Array) -> tuple[State, Array, Array]:
    """A branch's first state, its distance from the saddle in logits, and whether it is absent.

    The state's integral is that of the straight sliver from the saddle.
    """
    move_g, move_z = (jnp.where(rising, part, -part) for part in (move.logit_g, move.z))
    room = jnp.where(move_z > 0, saddle.not_z, saddle.z)
    # A saddle on or beside an edge has no branch there, only the sliver up to the edge.
    leaves = jnp.abs(move_z) >= room
    part = jnp.where(leaves, room / jnp.where(leaves, jnp.abs(move_z), 1), 1)
    logit_g = saddle.logit_g + part * move_g
    z = saddle.z + part * move_z
    not_z = saddle.not_z - part * move_z
    mean_square = (not_z**2 + not_z * saddle.not_z + saddle.not_z**2) / 3
    width = from_logit(logit_g)[0] - from_logit(saddle.logit_g)[0]
    sliver = width * jnp.where(rising, mean_square, 1 - mean_square)
    state = (logit_g, jnp.log(jnp.where(leaves, 1, z) / jnp.where(leaves, 1, not_z)), sliver)
    distance = jnp.abs(move_g) + jnp.abs(move_z) / jnp.maximum(z * not_z, 1e-300)
    return state, distance, leaves


def start_branch(saddle: Saddle, move: Departure, branch: Branch) -> Trace:
    state, distance, leaves = first_point(saddle, move, branch.rising)
    remainder = jnp.where(leaves, 0, _remainder(branch, state))
    rates = backward_rates(state, branch)
    size = 0.7 * jnp.minimum(distance, 1) / (jnp.abs(rates[0]) + jnp.abs(rates[1]) + 1e-15)
    start_error = OFFSET**2 * remainder + jnp.where(leaves, 0, 5 * branch.tolerance)
    return Trace(state, lax.stop_gradient(size), jnp.zeros_like(size), start_error, remainder)


def _has_ended(branch: Branch, trace: Trace) -> Array:
    return (trace.remainder <= branch.tolerance) | (trace.steps >= MAX_STEPS)


def _cost(branch: Branch, trace: Trace, state: State, error: State) -> Array:
    """How much a step can have changed the integral's final value."""
    chord = tuple(new - old for new, old in zip(state, trace.state, strict=True))
    square = chord[0] ** 2 + chord[1] ** 2
    # Running early or late along the curve is harmless, and is most of the error near the saddle.
    lateness = (error[0] * chord[0] + error[1] * chord[1]) / (square + 1e-300)
    lateness = jnp.clip(0.997 * lateness, -_MOST_LATENESS, _MOST_LATENESS)
    slip = tuple(jnp.abs(part - lateness * move) for part, move in zip(error, chord, strict=True))
    long_step = LONG_STEP_WEIGHT * jnp.abs(chord[2]) * square * square * jnp.sqrt(square)
    return branch.leverage(trace.remainder) * (slip[0] + slip[1]) + slip[2] + long_step


def _impossible_part(branch: Branch, trace: Trace, state: State) -> Array:
    """A check on the step that does not rely on the stepper's own estimate.

    Where z is monotone, a step's integral lies between those with the weight of either end. This is
    how far outside it lies.
    """
    ends = [from_logits(*at[:2]) for at in (trace.state, state)]
    first, last = ((ends[1].f - ends[0].f) * branch.weight(at.z, at.not_z) for at in ends)
    gained = state[2] - trace.state[2]
    outside = jnp.abs(gained - jnp.clip(gained, jnp.minimum(first, last), jnp.maximum(first, last)))
    return jnp.where(branch.game.punishes, outside, 0)


def _extend(rolled: bool, branch: Branch, trace: Trace) -> Trace:
    """Try one step."""
    now = Stepping(trace.state, (), trace.size)
    trial = stiff_trial(lambda state: backward_rates(state, branch), now, rolled=rolled)
    cost = _cost(branch, trace, trial.state, trial.error)
    cost = lax.stop_gradient(cost + _impossible_part(branch, trace, trial.state))
    going = ~_has_ended(branch, trace)
    after, kept = controlled(now, trial, cost / branch.tolerance, going)
    return Trace(
        state=after.state,
        size=after.size,
        steps=trace.steps + going,
        step_error=trace.step_error + jnp.where(kept, COST_COUNTED * cost, 0),
        remainder=jnp.where(kept, _remainder(branch, trial.state), trace.remainder),
    )


def _integral(_: Branch, trace: Trace) -> Integral:
    return Integral(trace.state[2], trace.step_error + trace.remainder)


def stiff_tracing(rolled: bool) -> Tracing:
    return Tracing(
        _TOLERANCE, departure, start_branch, Loop(partial(_extend, rolled), _has_ended, _integral)
    )
