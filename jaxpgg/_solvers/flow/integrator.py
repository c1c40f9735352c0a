"""One adaptive step along the flow of any rule, in (logit f, logit z).

An edge is an infinite logit, which no step changes. Where the field jumps, a step is taken with
the field of its own side and is shortened until it lands on the switch, so that it never stalls.
The state may go on with a clock, which is kept to a relative tolerance, and other integrals.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxpgg._model.coordinates import Point, from_logits
from jaxpgg._model.field import chance_to_play, logit_rates
from jaxpgg._model.rules import Params, Rule, sliding_weight
from jaxpgg._model.steering import at_time
from jaxpgg._numerics.events import Crossing, crossing_of
from jaxpgg._numerics.stepping import State, Stepping, Trial, controlled, explicit_trial

Field = Callable[[Rule, Params, Point], State]


def own_time_rates(rule: Rule, params: Params, at: Point) -> tuple[Array, Array]:
    chance = chance_to_play(rule, params, at)
    gain, exit_rate = logit_rates(rule, params, at)
    return chance * gain, chance * exit_rate


def switch_logit(params: Params) -> Array:
    return jnp.log(params["switch"] / (1 - params["switch"]))


def _side(rule: Rule, params: Params, state: State) -> Any:
    """-1 below the switch, +1 above it and 0 on it."""
    if not rule.switches:
        return None
    gap = state[0] - switch_logit(params)
    return jnp.where(jnp.abs(gap) < 32 * jnp.finfo(gap.dtype).eps, 0, jnp.sign(gap))


def _rates(field: Field, rule: Rule, params: Params, side: Any, state: State) -> State:
    at = from_logits(state[0], state[1])
    params = at_time(params, state[2]) if len(state) > 2 else params
    if not rule.switches:
        return field(rule, params, at)
    below, above = (field(rule, {**params, "side": held}, at) for held in (-1, 1))
    weight = jnp.where(side == 0, sliding_weight(below[0], above[0]), side < 0)
    gain, *others = (
        weight * low + (1 - weight) * high for low, high in zip(below, above, strict=True)
    )
    return jnp.where((weight > 0) & (weight < 1), 0, gain), *others


def initialise(field: Field, rule: Rule, params: Params, state: State) -> Stepping:
    rates = _rates(field, rule, params, _side(rule, params, state), state)
    return Stepping(state, rates, 0.5 / (params["c"] + jnp.abs(rates[0]) + jnp.abs(rates[1])))


def trial_of(
    field: Field,
    rule: Rule,
    params: Params,
    current: Stepping,
    tolerance: Array | float,
    longest: Array | float = jnp.inf,
) -> tuple[Trial, Array, Crossing | None]:
    """A step of at most `longest`, its error over the tolerance, and how it meets a switch."""
    side = _side(rule, params, current.state)
    rates_at = partial(_rates, field, rule, params, side)
    if rule.switches:
        current = current._replace(rates=rates_at(current.state))
    trial = explicit_trial(lambda _, at: rates_at(at), current, longest)
    state, error = trial.state, trial.error
    clock = jnp.abs(error[2] / jnp.where(state[2] == 0, 1, state[2])) if len(state) > 2 else 0
    ratio = (jnp.abs(error[0]) + jnp.abs(error[1]) + clock) / tolerance
    crossing = None
    if rule.switches:
        switch = switch_logit(params)
        crossing = crossing_of(current.state[0] - switch, state[0] - switch, tolerance)
        crossing = crossing.only_if(side != 0)
        trial = trial._replace(state=(jnp.where(crossing.lands, switch, state[0]), *state[1:]))
    return trial, ratio, crossing


def step(
    field: Field,
    rule: Rule,
    params: Params,
    current: Stepping,
    tolerance: Array | float,
    longest: Array | float = jnp.inf,
) -> tuple[Stepping, Array]:
    """Try a step of at most `longest`. Returns the time that passed: 0 if it was rejected."""
    trial, ratio, crossing = trial_of(field, rule, params, current, tolerance, longest)
    after, kept = controlled(current, trial, ratio, crossing=crossing)
    return after, jnp.where(kept, trial.size, 0)
