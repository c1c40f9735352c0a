"""Motion along a switch, at which the field jumps from F₋ below to F₊ above.

Let g be a gap that vanishes on the switch, and let g₋' and g₊' be its rates in the two fields. If
g₋' > 0 > g₊', both fields point to the switch, and an orbit cannot leave it. By Filippov's rule it
then *slides* with the mix that keeps g at 0:

    F = w F₋ + (1 - w) F₊,    w = g₊' / (g₊' - g₋').

See Filippov, "Differential Equations with Discontinuous Righthand Sides" (1988).

A `Switch` tells an integrator where the switch lies in its own coordinates.
"""

from typing import Protocol

import jax.numpy as jnp
from jax import Array

from jaxpgg._model.square import from_logits
from jaxpgg._model.switch import terms_of
from jaxpgg._numerics.rows import added
from jaxpgg._numerics.stepping import State

# It keeps the logarithm of an empty sum finite.
_LEAST_SUM = 1e-300
# It keeps z / (1 - z) finite on the edge z = 1.
_LARGEST_ODDS = 1e100


class Switch(Protocol):
    @property
    def is_known(self) -> Array | bool:
        """Otherwise the rule is left to choose its own side."""

    def gap(self, state: State) -> Array: ...

    def speed(self, state: State, rates: State) -> Array:
        """The rate of the gap, if the unknowns have these rates."""

    def nearest(self, state: State) -> State:
        """A state on the switch, for one that is very near to it."""


class AtFixedRatio:
    """The switch of the adaptive rule, on which the logit of f has one value."""

    is_known = True

    def __init__(self, f: Array) -> None:
        self._logit = jnp.log(f / (1 - f))

    def gap(self, state: State) -> Array:
        return state[0] - self._logit

    def speed(self, state: State, rates: State) -> Array:
        return rates[0]

    def nearest(self, state: State) -> State:
        return self._logit + jnp.zeros_like(state[0]), *state[1:]


class PlaneInLogs:
    """The plane of `_model/switch.py`, with the gap ln(P / Q), in the logs of the frequencies."""

    def __init__(self, plane: Array) -> None:
        self._plane = plane
        self.is_known = added(jnp.abs(plane)) > 0

    def _weights(self, state: State) -> Array:
        """They are in proportion to the frequencies."""
        logs = state[0]
        largest = logs[0]
        for log in logs[1:]:
            largest = jnp.maximum(largest, log)
        return jnp.exp(logs - largest)

    def _log_rates(self, state: State, rates: State) -> Array:
        return rates[0]

    def _terms(self, state: State) -> tuple[Array, Array]:
        weights = self._weights(state)
        return terms_of(self._plane.reshape(-1, *[1] * (weights.ndim - 1)), weights)

    def gap(self, state: State) -> Array:
        above, below = (jnp.log(added(terms) + _LEAST_SUM) for terms in self._terms(state))
        return above - below

    def speed(self, state: State, rates: State) -> Array:
        log_rates = self._log_rates(state, rates)
        above, below = (
            added(terms * log_rates) / (added(terms) + _LEAST_SUM) for terms in self._terms(state)
        )
        return above - below

    def _shifts(self, state: State) -> Array:
        """Of the logs. They divide every term of P by P / Q."""
        return jnp.where(self._terms(state)[0] > 0, -self.gap(state), 0)

    def nearest(self, state: State) -> State:
        return state[0] + self._shifts(state), *state[1:]


class PlaneInLogits(PlaneInLogs):
    """The same on the square, where x : y : z is f : 1 - f : z / (1 - z)."""

    def _weights(self, state: State) -> Array:
        at = from_logits(*state[:2])
        return jnp.stack([at.f, at.not_f, at.z / (at.not_z + 1 / _LARGEST_ODDS)])

    def _log_rates(self, state: State, rates: State) -> Array:
        at = from_logits(*state[:2])
        return jnp.stack([at.not_f * rates[0], -at.f * rates[0], rates[1]])

    def nearest(self, state: State) -> State:
        u, v, *integrals = state
        at = from_logits(u, v)
        first, second, third = self._shifts(state)
        playing = jnp.log(at.f * jnp.exp(first) + at.not_f * jnp.exp(second))
        return u + first - second, v + third - playing, *integrals
