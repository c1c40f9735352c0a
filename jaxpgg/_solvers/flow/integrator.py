"""Adaptive steps along the flow of a system.

Frequencies are never integrated directly. Near a face they would round to 0 or to 1 and stay
there, although the true orbit comes back. So a system on the square is integrated in the logits
of f and z, and any other in the logs of its frequencies. Either way a face lies at infinity, and
no step reaches it or leaves it.

The unknowns are these coordinates, followed by any integrals along the orbit. The caller gives
the `field` of all of them, and so chooses the time, the direction and the integrals.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import AnyArray, Floats
from jaxpgg._model.institution import sliding_weight
from jaxpgg._model.ledger import MeteredTable
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.square import Point, from_logits, logits_of, states_of
from jaxpgg._model.state_space import StateSpace
from jaxpgg._model.steering import at_time
from jaxpgg._model.system import SquareSystem, System
from jaxpgg._numerics.events import Crossing, crossing_of
from jaxpgg._numerics.exponential import exp_fraction
from jaxpgg._numerics.fusion import stored
from jaxpgg._numerics.rows import added
from jaxpgg._numerics.stepping import (
    State,
    Stepping,
    Trial,
    controlled,
    explicit_trial,
    stiff_trial,
)

# From the params and a place to the rate of each unknown. The place is a `Point` on the square,
# and otherwise the logs of the frequencies.
Field = Callable[[Params, AnyArray], State]
# Mutation and choice leave a face at an infinite rate in logs, so a start is moved this far inside.
_INSIDE = 1e-15
# In divided time, the second most frequent strategy counts as no rarer than this log.
_RAREST = -60.0
# Beyond this, the error of a logit is relative. Beside a corner that is not hyperbolic, one logit
# grows so large that its rounding alone would exceed any tolerance.
_FAR_OUT = 1e4


class Integrator(ABC):
    """The steps of one game along one field. It exists only while a kernel is traced.

    If it is `rolled`, the stages of a step are a loop, as `explicit_trial` explains.
    """

    def __init__(self, system: System, params: Params, field: Field, rolled: bool = False) -> None:
        self.rolled = rolled
        self.system = system
        self.params = params
        self.field = field

    @staticmethod
    @abstractmethod
    def coordinates_of(system: System, states: Floats) -> Floats:
        """On the host, from (..., strategy) to (..., coordinate)."""

    @staticmethod
    @abstractmethod
    def states_at(system: System, unknowns: Floats) -> tuple[Floats, Floats]:
        """On the host, from (..., unknown): the states, and the integrals after the clock."""

    @classmethod
    @abstractmethod
    def in_own_time(
        cls, system: System, params: Params, start: Array
    ) -> tuple["Integrator", State]:
        """With the first values of its unknowns."""

    @classmethod
    @abstractmethod
    def in_divided_time(
        cls, system: System, params: Params, start: Array, direction: Array
    ) -> tuple["Integrator", State]:
        """Forwards if `direction` is 1, and backwards if it is -1."""

    @classmethod
    @abstractmethod
    def with_totals(cls, system: System, params: Params, rolled: bool) -> "Integrator":
        """In divided time. Its last three unknowns are the clock, the spending and the revenue."""

    @staticmethod
    @abstractmethod
    def unknowns_at(coordinates: Array) -> State:
        """Without any integrals."""

    @abstractmethod
    def x_and_rest(self, state: State) -> tuple[Array, Array]:
        """x, and 1 - x with all its digits. On a simplex, params["in_x"] flags what x adds up."""

    @abstractmethod
    def speeds(self, now: Stepping) -> tuple[Array, Array]:
        """The rate of logit x, and the sum of the sizes of the coordinates' rates."""

    @abstractmethod
    def begin(self, state: State) -> Stepping: ...

    @abstractmethod
    def trial(
        self, now: Stepping, tolerance: Array | float, longest: Array | float | None = None
    ) -> tuple[Trial, Array, Crossing | None]:
        """A step of at most `longest`, its error over the tolerance, and how it meets a switch."""

    @abstractmethod
    def time_to_move(self, now: Stepping, stride: Array | float) -> Array:
        """About how long the orbit takes to go this far in a picture.

        Near a face it is the time in which a coordinate changes by about 1, after which the
        speed has to be measured again.
        """

    def step(
        self, now: Stepping, tolerance: Array | float, longest: Array | float | None = None
    ) -> tuple[Stepping, Array]:
        """Try a step. Also returns the time that passed, which is 0 if the step was rejected."""
        trial, ratio, crossing = self.trial(now, tolerance, longest)
        after, kept = controlled(now, trial, ratio, crossing=crossing)
        return after, jnp.where(kept, trial.size, 0)


def _relative(error: Array, total: Array) -> Array:
    return jnp.abs(error / jnp.where(total == 0, 1, total))


def depths(space: StateSpace, logs: Array) -> Array:
    """The log of each frequency over the largest. Taken row by row, the maximum vectorises.

    A common change of the logs changes no frequency, so the maximum needs no derivative.
    """
    return space.in_each_simplex(
        lambda own: own - reduce(jnp.maximum, jax.lax.stop_gradient(own)), logs
    )


def raised_frequencies(space: StateSpace, logs: Array) -> Array:
    """The frequencies, with the rare ones raised together if they are all extremely rare.

    In divided time, only their ratios count beside a vertex. So this changes no rate, and keeps
    the activity within the range of a float.
    """

    def raised(own: Array) -> Array:
        first = own[0]
        second = jnp.full_like(own[0], -jnp.inf)
        for log in own[1:]:
            first, second = jnp.maximum(first, log), jnp.maximum(second, jnp.minimum(first, log))
        base = jnp.where(second > -jnp.inf, jnp.minimum(first, second - _RAREST), first)
        base = stored(jax.lax.stop_gradient(base))
        weights = jnp.divide(*exp_fraction(jnp.where(own > base, 0, own - base)))
        return stored(weights / added(weights))

    return space.in_each_simplex(raised, logs)


class LogIntegrator(Integrator):
    """Its first unknown is the array of all the logs, as (strategy,) or (strategy, lane).

    Its stages are `rolled` into a loop, unless it is told otherwise. If it is `timed`, its second
    unknown is a clock in the model's own time, whose error counts too.
    """

    def __init__(
        self, system: System, params: Params, field: Field, rolled: bool = True, timed: bool = False
    ) -> None:
        super().__init__(system, params, field, rolled)
        self.timed = timed

    @staticmethod
    def coordinates_of(system: System, states: Floats) -> Floats:
        states = states[..., : system.space.size]
        with np.errstate(divide="ignore"):
            return np.log(states if system.keeps_faces else np.maximum(states, _INSIDE))

    @staticmethod
    def states_at(system: System, unknowns: Floats) -> tuple[Floats, Floats]:
        size = system.space.size
        return system.space.states_at(unknowns[..., :size]), unknowns[..., size + 1 :]

    @classmethod
    def in_own_time(cls, system: System, params: Params, start: Array) -> tuple[Integrator, State]:
        """If the system has a ledger, its integrals are the spending and the revenue."""
        table = system.payoffs

        def field(params: Params, logs: Array) -> State:
            x = system.space.in_each_simplex(jax.nn.softmax, logs)
            rates, _ = system.log_rates(params, x)
            if isinstance(table, MeteredTable):
                return rates, jnp.ones_like(x[0]), *table.ledger_rates(params, x)
            return (rates,)

        timed = isinstance(table, MeteredTable)
        return cls(system, params, field, timed=timed), (start, *jnp.zeros(3 * timed))

    @classmethod
    def with_totals(cls, system: System, params: Params, rolled: bool) -> Integrator:
        table = system.payoffs
        assert isinstance(table, MeteredTable)

        def field(params: Params, logs: Array) -> State:
            x = system.space.in_each_simplex(jax.nn.softmax, logs)
            rates, activity = system.log_rates(params, x)
            return tuple(rate / activity for rate in (rates, 1, *table.ledger_rates(params, x)))

        return cls(system, params, field, rolled, timed=True)

    @staticmethod
    def unknowns_at(coordinates: Array) -> State:
        return (coordinates,)

    def _parts(self, state: State) -> tuple[Array, Array]:
        """The frequencies that x adds up, and the others."""
        x = jax.nn.softmax(state[0])
        return jnp.where(self.params["in_x"], x, 0), jnp.where(self.params["in_x"], 0, x)

    def x_and_rest(self, state: State) -> tuple[Array, Array]:
        own, others = self._parts(state)
        return added(own), added(others)

    def speeds(self, now: Stepping) -> tuple[Array, Array]:
        rates = jnp.where(now.state[0] > -jnp.inf, now.rates[0], 0)
        own, others = (added(part * rates) / added(part) for part in self._parts(now.state))
        return own - others, added(jnp.abs(rates))

    @classmethod
    def in_divided_time(
        cls, system: System, params: Params, start: Array, direction: Array
    ) -> tuple[Integrator, State]:
        def field(params: Params, logs: Array) -> State:
            rates, activity = system.log_rates(params, raised_frequencies(system.space, logs))
            return (direction * rates / activity,)

        return cls(system, params, field), (start,)

    def _rates(self, state: State) -> State:
        return self.field(at_time(self.params, state[1]) if self.timed else self.params, state[0])

    def begin(self, state: State) -> Stepping:
        rates = self._rates(state)
        fastest = self.params[self.system.scale] + added(jnp.abs(rates[0]))
        return Stepping(state, rates, 0.5 / fastest)

    def trial(
        self, now: Stepping, tolerance: Array | float, longest: Array | float | None = None
    ) -> tuple[Trial, Array, None]:
        trial = explicit_trial(
            lambda _, state: self._rates(state), now, longest, rolled=self.rolled
        )
        trial = trial._replace(state=tuple(map(stored, trial.state)))
        error = self._error(now, trial)
        if self.timed:
            error += _relative(trial.error[1], trial.state[1])
        return trial, error / tolerance, None

    def stiff_trial(self, now: Stepping, tolerance: Array | float) -> tuple[Trial, Array]:
        """As `trial`, by the stiff method, for logs in lanes. Any integrals stay as they are."""
        logs, *integrals = now.state
        trial = stiff_trial(
            lambda state: self.field(self.params, state[0])[:1],
            now._replace(state=(logs,)),
            rolled=self.rolled,
        )
        rates = self.field(self.params, trial.state[0])
        trial = trial._replace(state=(trial.state[0], *integrals), rates=rates)
        return trial, self._error(now, trial) / tolerance

    @staticmethod
    def _error(now: Stepping, trial: Trial) -> Array:
        """It is both absolute and relative, in the mean square, as in diffrax."""
        scaled = trial.error[0] / (1 + jnp.abs(now.state[0]))
        return jnp.sqrt(added(scaled * scaled) / len(scaled))

    def time_to_move(self, now: Stepping, stride: Array | float) -> Array:
        logs = now.state[0]
        x = self.system.space.in_each_simplex(jax.nn.softmax, logs)
        speed = jnp.linalg.norm(jnp.where(logs > -jnp.inf, x + stride, 0) * now.rates[0])
        # An edge of the simplex is √2 long in the frequencies, and 1 in a picture.
        return 1.4 * stride / (speed + 1e-30)


class LogitIntegrator(Integrator):
    """Its unknowns are u, v, then perhaps a clock in the model's own time, and other integrals.

    Where the field jumps at a switch, a step uses the field of its own side throughout, and is cut
    short to end on the switch. On the switch, the orbit slides or leaves by Filippov's rule.
    """

    system: SquareSystem

    @staticmethod
    def coordinates_of(system: System, states: Floats) -> Floats:
        return logits_of(states)

    @staticmethod
    def states_at(system: System, unknowns: Floats) -> tuple[Floats, Floats]:
        return states_of(unknowns[..., :2]), unknowns[..., 3:]

    @classmethod
    def in_own_time(cls, system: System, params: Params, start: Array) -> tuple[Integrator, State]:
        """Its integrals are the spending and the revenue."""
        assert isinstance(system, SquareSystem)

        def field(params: Params, at: Point) -> State:
            clock = jnp.ones_like(at.f)
            return *system.own_time_rates(params, at), clock, *system.ledger_rates(params, at)

        return cls(system, params, field, rolled="schedule" in params), (*start, *jnp.zeros(3))

    @classmethod
    def in_divided_time(
        cls, system: System, params: Params, start: Array, direction: Array
    ) -> tuple[Integrator, State]:
        assert isinstance(system, SquareSystem)

        def field(params: Params, at: Point) -> State:
            return tuple(direction * rate for rate in system.logit_rates(params, at))

        return cls(system, params, field), tuple(start)

    @classmethod
    def with_totals(cls, system: System, params: Params, rolled: bool) -> Integrator:
        assert isinstance(system, SquareSystem)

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

    def _switch(self) -> Array:
        return jnp.log(self.params["switch"] / (1 - self.params["switch"]))

    def _side(self, state: State) -> Array | None:
        """-1 below the switch, +1 above it, and 0 on it."""
        if not self.system.switches:
            return None
        gap = state[0] - self._switch()
        return jnp.where(jnp.abs(gap) < 32 * jnp.finfo(gap.dtype).eps, 0, jnp.sign(gap))

    def _rates(self, side: Array | None, state: State) -> State:
        at = from_logits(state[0], state[1])
        params = at_time(self.params, state[2]) if len(state) > 2 else self.params
        if side is None:
            return self.field(params, at)
        below, above = (self.field({**params, "side": held}, at) for held in (-1, 1))
        weight = jnp.where(side == 0, sliding_weight(below[0], above[0]), side < 0)
        gain, *others = (
            weight * low + (1 - weight) * high for low, high in zip(below, above, strict=True)
        )
        slides = (weight > 0) & (weight < 1)
        return tuple(map(stored, (jnp.where(slides, 0, gain), *others)))

    def begin(self, state: State) -> Stepping:
        rates = self._rates(self._side(state), state)
        fastest = self.params[self.system.scale] + jnp.abs(rates[0]) + jnp.abs(rates[1])
        return Stepping(state, rates, 0.5 / fastest)

    def trial(
        self, now: Stepping, tolerance: Array | float, longest: Array | float | None = None
    ) -> tuple[Trial, Array, Crossing | None]:
        side = self._side(now.state)
        rates_at = partial(self._rates, side)
        if side is not None:
            # The last step may have ended on the switch, with the rates of the side it came from.
            now = now._replace(rates=rates_at(now.state))
        trial = explicit_trial(lambda _, state: rates_at(state), now, longest, rolled=self.rolled)
        error = added(
            jnp.abs(part) / jnp.maximum(1, jnp.abs(logit) / _FAR_OUT)
            for part, logit in zip(trial.error[:2], now.state, strict=False)
        )
        if len(now.state) > 2:
            error += _relative(trial.error[2], trial.state[2])
        if side is None:
            return trial, error / tolerance, None
        u, *others = trial.state
        switch = self._switch()
        # As a quotient, the gap is computed once. XLA would repeat a sum for each of its uses.
        gaps = (now.state[0] - switch) / tolerance, (u - switch) / tolerance
        crossing = crossing_of(*gaps, reach=1).only_if(side != 0)
        trial = trial._replace(state=(jnp.where(crossing.lands, switch, u), *others))
        return trial, error / tolerance, crossing

    def time_to_move(self, now: Stepping, stride: Array | float) -> Array:
        at = from_logits(*now.state[:2])
        along_f = (at.f * at.not_f + stride) * now.rates[0]
        along_z = (at.z * at.not_z + stride) * now.rates[1]
        return stride / (jnp.hypot(along_f, along_z) + 1e-30)


def integrator_for(system: System) -> type[Integrator]:
    return LogitIntegrator if isinstance(system, SquareSystem) else LogIntegrator
