"""The integrator of a system on the square, whose unknowns are the logits of f and z."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import Flags, Floats
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.square import Point, from_logits, logits_of, states_of
from jaxpgg._model.steering import at_time
from jaxpgg._model.system import SquareSystem
from jaxpgg._numerics.rows import added
from jaxpgg._numerics.stepping import State, Stepping, Trial
from jaxpgg._solvers.flow.filippov import AtFixedRatio, PlaneInLogits, Switch
from jaxpgg._solvers.flow.integrator import Integrator, relative

# Beyond this, the error of a logit is relative. Beside a corner that is not hyperbolic, one logit
# grows so large that its rounding alone would exceed any tolerance.
_FAR_OUT = 1e4


class LogitIntegrator(Integrator[SquareSystem]):
    """Its unknowns are u, v, then perhaps a clock in the model's own time, and other integrals."""

    @staticmethod
    def coordinates_of(system: SquareSystem, states: Floats) -> Floats:
        return logits_of(states)

    @staticmethod
    def states_at(system: SquareSystem, unknowns: Floats) -> tuple[Floats, Floats]:
        return states_of(unknowns[..., :2]), unknowns[..., 3:]

    @staticmethod
    def face_of(system: SquareSystem, support: int, state: Floats) -> tuple[Flags, Floats]:
        return np.ones(2, bool), np.zeros((0, 2))

    @classmethod
    def in_own_time(
        cls, system: SquareSystem, params: Params, start: Array
    ) -> tuple[Integrator, State]:
        """Its integrals are the spending and the revenue."""

        def field(params: Params, at: Point) -> State:
            clock = jnp.ones_like(at.f)
            return *system.own_time_rates(params, at), clock, *system.ledger_rates(params, at)

        return cls(system, params, field, rolled="schedule" in params), (*start, *jnp.zeros(3))

    @classmethod
    def in_divided_time(
        cls, system: SquareSystem, params: Params, start: Array, direction: Array
    ) -> tuple[Integrator, State]:

        def field(params: Params, at: Point) -> State:
            return tuple(direction * rate for rate in system.logit_rates(params, at))

        return cls(system, params, field), tuple(start)

    @classmethod
    def with_totals(cls, system: SquareSystem, params: Params, rolled: bool) -> Integrator:

        def field(params: Params, at: Point) -> State:
            pace = 1 / system.payoffs.chance_to_play(params, at)
            return *system.logit_rates(params, at), pace, *system.divided_ledger(params, at)

        return cls(system, params, field, rolled)

    @staticmethod
    def unknowns_at(coordinates: Array) -> State:
        return tuple(coordinates)

    def x_and_rest(self, state: State) -> tuple[Array, Array]:
        at = from_logits(*state[:2])
        return at.f * at.not_z, at.z + at.not_f * at.not_z

    def speeds(self, now: Stepping) -> tuple[Array, Array]:
        at = from_logits(*now.state[:2])
        gain, exit_rate, *_ = now.rates
        growth = (at.not_f * gain - at.z * exit_rate) / (at.z + at.not_f * at.not_z)
        return growth, jnp.abs(gain) + jnp.abs(exit_rate)

    def _switch(self) -> Switch:
        if "plane" in self.params:
            return PlaneInLogits(self.params["plane"])
        return AtFixedRatio(self.params["switch"])

    def _field_at(self, params: Params, state: State) -> State:
        params = at_time(params, state[2]) if len(state) > 2 else params
        return self.field(params, from_logits(state[0], state[1]))

    def _first_size(self, rates: State) -> Array:
        return 0.5 / (self.params[self.system.scale] + jnp.abs(rates[0]) + jnp.abs(rates[1]))

    def _with_error(self, now: Stepping, trial: Trial) -> tuple[Trial, Array]:
        error = added(
            jnp.abs(part) / jnp.maximum(1, jnp.abs(logit) / _FAR_OUT)
            for part, logit in zip(trial.error[:2], now.state, strict=False)
        )
        if len(now.state) > 2:
            error += relative(trial.error[2], trial.state[2])
        return trial, error

    def time_to_move(self, now: Stepping, stride: Array | float) -> Array:
        at = from_logits(*now.state[:2])
        along_f = (at.f * at.not_f + stride) * now.rates[0]
        along_z = (at.z * at.not_z + stride) * now.rates[1]
        return stride / (jnp.hypot(along_f, along_z) + 1e-30)
