"""Whole orbits of any rule: against the model's own time, and as curves to draw."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxpgg._model.coordinates import Point, from_logits
from jaxpgg._model.field import logit_rates
from jaxpgg._model.ledger import ledger_rates
from jaxpgg._model.rules import Params, Rule
from jaxpgg._numerics.stepping import State, Stepping
from jaxpgg._solvers.flow import integrator

TOLERANCE = 1e-11
MAX_STEPS = 5_000_000
_DRAWING_TOLERANCE = 1e-5


def trajectory(rule: Rule, params: Params, start: State, times: Array) -> tuple[Array, Array]:
    """At each of the rising times: the logits, the clock, both totals, and if it was reached."""

    def field(rule: Rule, params: Params, at: Point) -> State:
        rates = integrator.own_time_rates(rule, params, at)
        return *rates, jnp.ones_like(at.f), *ledger_rates(rule, params, at)

    def until(carry: Any, duration: Array) -> tuple[Any, Any]:
        def advance(inner: Any) -> Any:
            current, steps, left = inner
            current, passed = integrator.step(field, rule, params, current, TOLERANCE, left)
            return current, steps + 1, left - passed

        begun: Any = (*carry, duration)
        current, steps, left = lax.while_loop(
            lambda inner: (inner[2] > 0) & (inner[1] < MAX_STEPS), advance, begun
        )
        return (current, steps), (jnp.stack(current.state), left <= 0)

    first = integrator.initialise(field, rule, params, (*start, *jnp.zeros(3)))
    return lax.scan(until, (first, 0), jnp.diff(times, prepend=0.0))[1]


def flow_line(
    rule: Rule, params: Params, start: State, way: Array, stride: float, points: int
) -> Array:
    """Logits along an orbit, at most `stride` apart on the square. `way` is +1 or -1 in time."""

    def field(rule: Rule, params: Params, at: Point) -> tuple[Array, Array]:
        gain, exit_rate = logit_rates(rule, params, at)
        return way * gain, way * exit_rate

    def advance(current: Stepping, _: None) -> tuple[Stepping, Array]:
        at = from_logits(current.state[0], current.state[1])
        # Near an edge a logit may change by about 1, after which the speed is measured again.
        weights = (at.f * at.not_f + stride, at.z * at.not_z + stride)
        speed = jnp.hypot(weights[0] * current.rates[0], weights[1] * current.rates[1])
        moved, _passed = integrator.step(
            field, rule, params, current, _DRAWING_TOLERANCE, stride / (speed + 1e-30)
        )
        return moved, jnp.stack(current.state)

    return lax.scan(advance, integrator.initialise(field, rule, params, start), length=points)[1]
