"""The flow on one face, as u' = F(u, λ), where λ is the number that varies.

The coordinates u are the logs of the frequencies of the face, each over the last one of its
population. Every u is then a state inside the face, and a cycle that passes close to an edge keeps
its digits. Time is the divided time of `_model/mean_payoffs.py`, which changes no orbit.
"""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxpgg._arrays import Floats
from jaxpgg._engine.batches import in_batches
from jaxpgg._engine.kernels import BriefKernel
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.state_space import support_of
from jaxpgg._model.system import System
from jaxpgg._model.systems import system_of
from jaxpgg._numerics.rows import taken
from jaxpgg._solvers.continuation.span import Span

_BATCH = 160
# The params are tested for being linear in λ at this many values, to this part of their size.
_TRIED = 16
_ROUNDING = 1e-13
# The step of the difference quotient by λ, as a part of the span's unit. Only Newton's method
# uses that derivative, so its error changes no answer.
_NUDGE = 1e-6


@BriefKernel
def log_rates_kernel(
    logs: Array, live: Array, params: Params, *, system: System
) -> tuple[Array, Array]:
    """At each row of logs: the Jacobian of their rates, and those rates."""

    def rates_at(own: Array) -> tuple[Array, Array]:
        rates, activity = system.log_rates(
            params, system.space.in_each_simplex(jax.nn.softmax, own)
        )
        return rates / activity, rates / activity

    return jax.vmap(jax.jacfwd(rates_at, has_aux=True))(logs)


class Systems:
    """The system along a span, and its params at any value.

    Calling a rule takes far longer than a kernel does. Most params are linear in λ, and are then
    interpolated.
    """

    def __init__(self, span: Span) -> None:
        self.span = span
        self._values = span.inner_values(_TRIED)
        self.system, self._params = system_of(span.games_at(self._values))
        # Two of the params only size steps and errors, and are no part of the field.
        columns = [v for name, v in self._params.items() if name not in (System.scale, "largest")]
        self._is_linear = all(
            np.all(np.abs(np.diff(column, 2, axis=0)) <= _ROUNDING * np.abs(column).max(axis=0))
            for column in columns
        )

    def _between(self, value: float, column: Floats) -> Floats:
        if (column == column[0]).all():
            return column[0]
        first, last = self._values[[0, -1]]
        return column[0] + (value - first) / (last - first) * (column[-1] - column[0])

    def params_at(self, value: float) -> Params:
        if self._is_linear:
            return jax.tree.map(partial(self._between, value), self._params)
        return taken(system_of(self.span.games_at(value))[1], 0)


class Rates(NamedTuple):
    """At each place: F, its Jacobian by u, and the growth rate of each absent strategy."""

    field: Floats
    jacobian: Floats
    invasion: Floats


class FlowOnFace:
    """On the face that holds this state. If no face is invariant, that is the whole space."""

    def __init__(self, systems: Systems, state: Floats) -> None:
        self.systems = systems
        self.span = systems.span
        self.space = systems.system.space
        self.present = (state > 0) | ~systems.system.may_rest_at_0
        self._free, self._last = self.space.free_strategies(np.flatnonzero(self.present))
        self.dimension = len(self._free)

    def place_of(self, state: Floats) -> Floats:
        return np.log(state[self._free] / state[self._last])

    def _logs_at(self, places: Floats) -> Floats:
        logs = np.tile(np.where(self.present, 0, -np.inf), (len(places), 1))
        logs[:, self._free] = places
        return logs

    def states_at(self, places: Floats) -> Floats:
        return self.space.states_at(self._logs_at(places))

    def support_of(self, states: Floats) -> int:
        """The strategies after which a cycle through these states is named."""
        if self.systems.system.keeps_faces:
            return int(support_of(self.present))
        return int(self.span.game.strategies.noticeable_in(states.mean(axis=0)))

    def at(self, value: float, places: Floats) -> Rates:
        jacobian, rates = in_batches(
            log_rates_kernel,
            self._logs_at(places),
            _BATCH,
            self.systems.params_at(value),
            system=self.systems.system,
        )
        by_place = jacobian[:, :, self._free]
        return Rates(
            field=rates[:, self._free] - rates[:, self._last],
            jacobian=by_place[:, self._free] - by_place[:, self._last],
            invasion=rates[:, ~self.present],
        )

    def slope(self, value: float, places: Floats, field: Floats) -> Floats:
        """The derivative of F by λ, where F has these values."""
        inwards = self.span.low + self.span.width / 2 - value
        step = np.copysign(_NUDGE * self.span.unit, inwards)
        return (self.at(value + step, places).field - field) / step
