"""A branch of the basin boundary, by a series and then by explicit steps. This serves most games.

U and w are both monotone along the boundary, so it is the graph of a function U(T), where
T = w - sign U. Dividing the two equations of motion gives

    dU/dT = G / (r (g - b) - sign G).

That is one equation in place of two, and it does not slow down near a rest point. The area is
integrated beside it. A branch that this method cannot finish gets an infinite error, and is then
traced again by `stiff.py`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpgg._model.square import Point
from jaxpgg._numerics.exponential import exp_fraction
from jaxpgg._numerics.loop import Loop
from jaxpgg._numerics.stepping import State, Stepping, controlled, explicit_trial
from jaxpgg._solvers.ordered.boundary import (
    COST_COUNTED,
    LONG_STEP_WEIGHT,
    Branch,
    Integral,
    Tracing,
)
from jaxpgg._solvers.ordered.series import Series, farthest_point, series_at
from jaxpgg._solvers.ordered.skeleton import Saddle

# The error that one step may add to the share, and the steps after which a branch is given up.
_TOLERANCE = 3e-8
MAX_STEPS = 160
# A series whose error is more than this many tolerances is not trusted.
_MOST_START_COST = 3
# Beyond these the saddle is too stiff, or too near a threshold for rounding to spare its series.
_MOST_STIFFNESS = 200
_SLOWEST = 1e-6
_LEAST_FIRST_STEP = 1e-4
# Nearer to g = 1, the steps' 1 - g has too few digits.
_NEAREST_EDGE = 1e-5
# Steps mostly grow along a branch, so each may be bolder than the last one's error suggests.
_BOLDNESS = 1.1


class Trace(NamedTuple):
    """A branch as far as `t`. Its state is U and the integral.

    `step_error` adds up the errors of the steps so far. `remainder` bounds what is still to come.
    """

    t: Array
    state: State
    rates: State
    size: Array
    steps: Array
    step_error: Array
    remainder: Array


@jax.custom_jvp
def _part(own: Array, log_rest: Array) -> Array:
    """own / (own + e^log_rest), with one division, which is one loop for XLA."""
    above, below = exp_fraction(log_rest, rough=True)
    return own * below / (own * below + above)


_part.defjvps(
    lambda change, part, own, _: part * (1 - part) / own * change,
    lambda change, part, *_: part * (part - 1) * change,
)


def _point(branch: Branch, t: Array, logit_g: Array) -> Point:
    """g and z, from T and U. g stands in the place of f."""
    g = _part(jnp.ones_like(logit_g), -logit_g)
    z = _part(g, t + branch.game.sign * logit_g)
    return Point(g, 1 - g, z, 1 - z)


def _rates(branch: Branch, at: Point) -> State:
    """The derivatives of U and of the integral by T."""
    game = branch.game
    gain = game.gain(at.f, at.z)
    slope = gain / (game.r * game.excess(at.f, at.not_f) - game.sign * gain)
    return slope, slope * at.f * at.not_f * branch.weight(at.z, at.not_z)


def _start(saddle: Saddle, series: Series, branch: Branch) -> Trace:
    """Begin where the series ends. If the series is not trusted, the branch has no steps left."""
    at, integral, cost = farthest_point(series, branch)
    # A saddle on an edge lacks one branch. That one is given a harmless state to compute with.
    absent = jnp.where(branch.rising, saddle.not_z, saddle.z) == 0
    at = at._replace(z=jnp.where(absent, 0.5, at.z), not_z=jnp.where(absent, 0.5, at.not_z))
    sign = branch.game.sign
    logit_g = jnp.log(at.f / at.not_f)
    t = jnp.log(at.f * at.not_z / at.z) - sign * logit_g
    # Beside a saddle, steps must be short against the distance from it.
    moves = jnp.abs(logit_g - saddle.logit_g) * 2 + jnp.abs(at.z - saddle.z) / (at.z * at.not_z)
    stable, unstable = series.eigenvalues
    size = 0.45 * jnp.minimum(moves, 1) * jnp.minimum(-2 * stable / unstable, 1)
    remainder = jnp.where(absent, 0, branch.remainder(at.f, at.z, at.not_z))
    trusted = (cost <= _MOST_START_COST * branch.tolerance) & (size > _LEAST_FIRST_STEP)
    trusted &= series.saddle.not_f > _NEAREST_EDGE
    trusted = absent | trusted & (-stable > jnp.maximum(unstable / _MOST_STIFFNESS, _SLOWEST))
    return Trace(
        t=t,
        state=(logit_g, integral),
        rates=_rates(branch, at),
        size=lax.stop_gradient(size),
        steps=jnp.where(trusted, 0.0, MAX_STEPS),
        step_error=jnp.where(absent, 0, 2 * cost + 3 * branch.tolerance),
        remainder=jnp.where(trusted, remainder, 1),
    )


def _has_ended(branch: Branch, trace: Trace) -> Array:
    return (trace.remainder <= branch.tolerance) | (trace.steps >= MAX_STEPS)


def _extend(branch: Branch, trace: Trace) -> Trace:
    """Try one step. T falls along the rising branch."""
    now = Stepping(trace.state, trace.rates, trace.size)
    trial = explicit_trial(
        lambda since, state: _rates(branch, _point(branch, trace.t + since, state[0])),
        now,
        backwards=branch.rising,
    )
    # In large groups the curve may turn late, where a long step would not notice.
    at_stake = jnp.abs(trial.state[1] - trace.state[1]) + 0.03 * trace.remainder
    long_step = LONG_STEP_WEIGHT * at_stake * trace.size**5
    slip = 2 * branch.leverage(trace.remainder) * jnp.abs(trial.error[0])
    cost = slip + jnp.abs(trial.error[1]) + long_step
    # On the boundary the slope is from 0 to 1 in size, and has a known sign. Else it has been left.
    astray = jnp.abs(branch.game.sign * trial.rates[0] + 0.5) > 0.5 + 1e-6
    ratio = lax.stop_gradient(jnp.where(astray, jnp.inf, cost) / branch.tolerance)
    going = ~_has_ended(branch, trace)
    after, kept = controlled(now, trial, ratio, going, boldness=_BOLDNESS)
    t = trace.t + jnp.where(branch.rising, -trace.size, trace.size)
    at = _point(branch, t, trial.state[0])
    spent = trace.step_error + COST_COUNTED * ratio * branch.tolerance
    return Trace(
        jnp.where(kept, t, trace.t),
        *after,
        steps=trace.steps + going,
        step_error=jnp.where(kept, spent, trace.step_error),
        remainder=jnp.where(kept, branch.remainder(at.f, at.z, at.not_z), trace.remainder),
    )


def _integral(branch: Branch, trace: Trace) -> Integral:
    """An unfinished branch has an infinite error."""
    finished = trace.remainder <= branch.tolerance
    return Integral(
        trace.state[1], jnp.where(finished, trace.step_error + trace.remainder, jnp.inf)
    )


EXPLICIT = Tracing(_TOLERANCE, series_at, _start, Loop(_extend, _has_ended, _integral))
