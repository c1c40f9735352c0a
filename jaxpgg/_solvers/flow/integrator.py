"""One adaptive step along the flow of any rule, in (logit f, logit z).

An edge is an infinite logit, which no step changes. Where the field jumps, a step is taken with
the field of its own side and is shortened until it lands on the switch, so that it never stalls.
The state may go on with a clock, which is kept to a relative tolerance, and other integrals.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpgg._model.coordinates import Point, from_logits
from jaxpgg._model.field import chance_to_play, logit_rates
from jaxpgg._model.rules import Params, Rule, sliding_weight
from jaxpgg._model.steering import at_time
from jaxpgg._numerics.loop import choose
from jaxpgg._numerics.stepping import State, explicit_step, next_size

Field = Callable[[Rule, Params, Point], State]


class Integrator(NamedTuple):
    state: State
    rates: State
    size: Array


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


def initialise(field: Field, rule: Rule, params: Params, state: State) -> Integrator:
    rates = _rates(field, rule, params, _side(rule, params, state), state)
    return Integrator(state, rates, 0.5 / (params["c"] + jnp.abs(rates[0]) + jnp.abs(rates[1])))


def step(
    field: Field,
    rule: Rule,
    params: Params,
    current: Integrator,
    tolerance: Array | float,
    longest: Array | float = jnp.inf,
) -> tuple[Integrator, Array]:
    """Try a step of at most `longest`. Returns the time that passed: 0 if it was rejected."""
    side, size = _side(rule, params, current.state), jnp.minimum(current.size, longest)
    rates_at = partial(_rates, field, rule, params, side)
    first = rates_at(current.state) if rule.switches else current.rates
    state, error, rates = explicit_step(lambda _, at: rates_at(at), current.state, first, size)
    clock = jnp.abs(error[2] / jnp.where(state[2] == 0, 1, state[2])) if len(state) > 2 else 0
    ratio = (jnp.abs(error[0]) + jnp.abs(error[1]) + clock) / tolerance
    accept, proposed = ratio <= 1, jnp.minimum(next_size(size, ratio), 1e30)
    proposed = jnp.where(accept & (size < current.size), current.size, proposed)
    if rule.switches:
        before, after = (u - switch_logit(params) for u in (current.state[0], state[0]))
        crosses = accept & (side * after <= 0) & (side != 0)
        arrives = (jnp.abs(after) <= tolerance) & (jnp.abs(after) < jnp.abs(before))
        lands = accept & (side != 0) & arrives
        state = (jnp.where(lands, switch_logit(params), state[0]), *state[1:])
        secant = size * jnp.clip(before / jnp.where(crosses, before - after, 1), 1e-9, 0.999)
        proposed = jnp.where(crosses & ~lands, secant, proposed)
        accept &= lands | ~crosses
    state, rates = choose(accept, (state, rates), (current.state, current.rates))
    return Integrator(state, rates, proposed), jnp.where(accept, size, 0)
