"""On which side of the basin boundary a start lies, under the paper's schemes.

In the coordinates (logit f, w), each rate rises with the other variable. Such a flow keeps the
order of any two states: if one is above the other in both coordinates, it stays so. Two tests
follow from that.

- An orbit on which both coordinates rise will rise for ever, and so ends at the upper attractor.
- An orbit that is above the saddle in both coordinates stays above it, with the same end.

The same holds with "fall", "below" and "lower". So an orbit is stepped only until one of the tests
fires, which for many starts is before the first step.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpgg._numerics.exponential import exp_fraction
from jaxpgg._numerics.logits import from_logit
from jaxpgg._numerics.loop import Loop
from jaxpgg._numerics.stepping import State, Stepping, controlled, explicit_trial
from jaxpgg._solvers.ordered.scaled_game import ScaledGame
from jaxpgg._solvers.ordered.skeleton import Saddle

LOWER = -1
OPEN = 0
UPPER = 1
# Nearer than this to a line of rest points, an orbit has all but reached its end.
_AT_LINE = 1e-7


class Divider(NamedTuple):
    """The saddle between the basins, as (logit g, w). On an edge, w is infinite."""

    game: ScaledGame
    logit_g: Array
    w: Array


class Problem(NamedTuple):
    """What stays fixed along an orbit."""

    divider: Divider
    tolerance: Array
    max_steps: Array


class Orbit(NamedTuple):
    state: State
    rates: State
    size: Array
    steps: Array


def divider_of(saddle: Saddle) -> Divider:
    w = jnp.log(from_logit(saddle.logit_g)[0] * saddle.not_z) - jnp.log(saddle.z)
    return Divider(saddle.game, saddle.logit_g, w)


def _g_and_z(state: State) -> tuple[Array, Array]:
    """From (logit g, w), with one division for each."""
    (own, rival), (playing, outside) = exp_fraction(state[0]), exp_fraction(state[1])
    g = own / (own + rival)
    return g, g * outside / (g * outside + playing)


def rates_at(game: ScaledGame, g: Array, z: Array) -> State:
    """Of logit g and of w."""
    return game.sign * game.gain(g, z), game.sign * game.r * (g - game.b)


def side_of(divider: Divider, state: State, rates: State) -> Array:
    """UPPER or LOWER if one of the tests fires, and otherwise OPEN."""
    sign = divider.game.sign
    moving = sign * rates[0]
    placed = sign * (state[0] - divider.logit_g)
    upper = ((moving > 0) & (rates[1] > 0)) | ((placed > 0) & (state[1] > divider.w))
    lower = ((moving < 0) & (rates[1] < 0)) | ((placed < 0) & (state[1] < divider.w))
    return upper.astype(jnp.int8) - lower.astype(jnp.int8)


def launch(game: ScaledGame, state: State, rates: State) -> Orbit:
    """The first step is as long as is usually accepted, since most orbits need only a few."""
    size = 1.7 / (0.6 + 0.2 * game.r + jnp.abs(rates[0]) + 0.5 * jnp.abs(rates[1]))
    return Orbit(state, rates, size, jnp.zeros_like(size))


def _step(problem: Problem, orbit: Orbit, stop: Array) -> Orbit:
    game = problem.divider.game
    now = Stepping(orbit.state, orbit.rates, orbit.size)
    trial = explicit_trial(lambda _, state: rates_at(game, *_g_and_z(state)), now)
    error = jnp.abs(trial.error[0]) + jnp.abs(trial.error[1])
    after, _ = controlled(now, trial, error / problem.tolerance, going=~stop)
    return Orbit(*after, orbit.steps + 1)


def _side(problem: Problem, orbit: Orbit) -> Array:
    return side_of(problem.divider, orbit.state, orbit.rates)


def _is_decided(problem: Problem, orbit: Orbit) -> Array:
    return (_side(problem, orbit) != OPEN) | (orbit.steps >= problem.max_steps)


UNTIL_CERTAIN = Loop(lambda c, orbit: _step(c, orbit, _is_decided(c, orbit)), _is_decided, _side)


def _x_at_rest(problem: Problem, orbit: Orbit) -> Array:
    """x where the orbit stops on the line NC or on f = f_Q. It is NaN while it is on its way."""
    game = problem.divider.game
    g, z = _g_and_z(orbit.state)
    f = jnp.where(game.punishes, g, 1 - g)
    on_nc = game.punishes | (game.b < _AT_LINE)
    arrived = jnp.where(on_nc, 1 - f, jnp.abs(g - game.b)) < _AT_LINE
    leaves = game.punishes & (orbit.rates[0] < 0)
    return jnp.select([leaves, arrived], [0, f * (1 - z)], jnp.nan)


def _is_at_rest(problem: Problem, orbit: Orbit) -> Array:
    return ~jnp.isnan(_x_at_rest(problem, orbit)) | (orbit.steps >= problem.max_steps)


UNTIL_AT_REST = Loop(
    lambda c, orbit: _step(c, orbit, _is_at_rest(c, orbit)), _is_at_rest, _x_at_rest
)
