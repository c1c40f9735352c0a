"""One adaptive step in the logs of the frequencies, in which an absent strategy is -inf."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import Floats
from jaxpgg._model.rules import Params
from jaxpgg._model.simplex_flow import Flow
from jaxpgg._numerics.exponential import exp_fraction
from jaxpgg._numerics.rows import added
from jaxpgg._numerics.stepping import Stepping, controlled, explicit_trial

Field = Callable[[Array], Array]
# Rarer than this, the others are all raised together: beside a vertex only their ratios count.
_RAREST = -60.0
# Mutation and choice leave a face at an infinite rate in logs, so a start is moved this far inside.
_INSIDE = 1e-15


class Motion(NamedTuple):
    """(row, ...): a row for each strategy, and perhaps more for integrals along the orbit."""

    state: Array
    rates: Array
    size: Array


def logs_of(flow: Flow, states: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(states if flow.is_closed else np.maximum(states, _INSIDE))


def states_of(logs: Floats) -> Floats:
    weights = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def depths(logs: Array) -> Array:
    """The log of each frequency over the largest. Row by row, a maximum or a sum vectorises."""
    return logs - reduce(jnp.maximum, logs)


def raised_frequencies(logs: Array) -> Array:
    top, second = logs[0], jnp.full_like(logs[0], -jnp.inf)
    for log in logs[1:]:
        top, second = jnp.maximum(top, log), jnp.maximum(second, jnp.minimum(top, log))
    base = jnp.where(second > -jnp.inf, jnp.minimum(top, second - _RAREST), top)
    weights = jnp.divide(*exp_fraction(jnp.minimum(logs - base, 0)))
    return weights / added(weights)


def divided_rates(flow: Flow, params: Params, logs: Array) -> Array:
    """In time divided by the flow's activity."""
    return jnp.divide(*flow.log_rates(params, raised_frequencies(logs)))


def begin(field: Field, state: Array, kinds: int, scale: Array) -> Motion:
    rates = field(state)
    return Motion(state, rates, 0.5 / (scale + added(jnp.abs(rates[:kinds]))))


def step(
    field: Field,
    now: Motion,
    kinds: int,
    tolerance: Array | float,
    longest: Array | float = jnp.inf,
) -> tuple[Motion, Array]:
    """Try a step of at most `longest`. Returns the time that passed: 0 if it was rejected."""
    before = Stepping((now.state,), (now.rates,), now.size)
    trial = explicit_trial(lambda _, at: (field(*at),), before, longest)
    # The tolerance is both absolute and relative, in the mean square, as in diffrax.
    scaled = trial.error[0][:kinds] / (1 + jnp.abs(now.state[:kinds]))
    after, kept = controlled(before, trial, jnp.sqrt(added(scaled * scaled) / kinds) / tolerance)
    return Motion(after.state[0], after.rates[0], after.size), jnp.where(kept, trial.size, 0)
