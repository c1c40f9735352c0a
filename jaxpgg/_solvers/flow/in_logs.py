"""The integrator of any system, whose unknowns are the logs of the frequencies."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import AnyArray, Flags, Floats
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.state_space import StateSpace, present_in
from jaxpgg._model.steering import at_time
from jaxpgg._model.system import SimplexSystem
from jaxpgg._numerics.exponential import exp_fraction
from jaxpgg._numerics.fusion import stored
from jaxpgg._numerics.rows import added
from jaxpgg._numerics.stepping import State, Stepping, Trial, stiff_trial
from jaxpgg._solvers.flow.filippov import PlaneInLogs, Switch
from jaxpgg._solvers.flow.integrator import Field, Integrator, relative

# Mutation and choice leave a face at an infinite rate in logs, so a start is moved this far inside.
_INSIDE = 1e-15
# In divided time, the second most frequent strategy counts as no rarer than this log.
_RAREST = -60.0
# An environment whose level is nearer than this to an end of its range has reached it.
_LOWEST_LEVEL = 1e-12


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


class LogIntegrator(Integrator[SimplexSystem]):
    """Its first unknown is the array of all the logs, as (strategy,) or (strategy, lane).

    Its stages are `rolled` into a loop, unless it is told otherwise. If it is `timed`, its second
    unknown is a clock in the model's own time, whose error counts too.
    """

    def __init__(
        self,
        system: SimplexSystem,
        params: Params,
        field: Field,
        rolled: bool = True,
        timed: bool = False,
    ) -> None:
        super().__init__(system, params, field, rolled)
        self.timed = timed

    @staticmethod
    def coordinates_of(system: SimplexSystem, states: Floats) -> Floats:
        states = states[..., : system.space.size]
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(states, _INSIDE * system.has_inflow))

    @staticmethod
    def states_at(system: SimplexSystem, unknowns: Floats) -> tuple[Floats, Floats]:
        size = system.space.size
        return system.space.states_at(unknowns[..., :size]), unknowns[..., size + 1 :]

    @staticmethod
    def face_of(system: SimplexSystem, support: int, state: Floats) -> tuple[Flags, Floats]:
        space = system.space
        present = present_in(support | system.never_absent, space.size)
        if not system.keeps_faces:
            # The support then leaves out a level that is merely low.
            present |= state[: space.size] > _LOWEST_LEVEL
        # A common change of one population's logs changes no frequency.
        common = np.repeat(np.eye(len(space.sizes)), space.sizes, axis=1)
        return present, np.vstack([common, np.eye(space.size)[~present]])

    @classmethod
    def in_own_time(
        cls, system: SimplexSystem, params: Params, start: Array
    ) -> tuple[Integrator, State]:
        """If the system has a ledger, its integrals are the spending and the revenue."""
        table = system.payoffs

        def field(params: Params, logs: Array) -> State:
            x = system.space.in_each_simplex(jax.nn.softmax, logs)
            rates, _ = system.log_rates(params, x)
            if table.has_ledger:
                return rates, jnp.ones_like(x[0]), *table.ledger_rates(params, x)
            return (rates,)

        timed = table.has_ledger
        return cls(system, params, field, timed=timed), (start, *jnp.zeros(3 * timed))

    @classmethod
    def with_totals(cls, system: SimplexSystem, params: Params, rolled: bool) -> Integrator:
        table = system.payoffs

        def field(params: Params, logs: Array) -> State:
            x = system.space.in_each_simplex(jax.nn.softmax, logs)
            rates, activity = system.log_rates(params, x)
            in_own_time: tuple[AnyArray, ...] = rates, 1, *table.ledger_rates(params, x)
            return tuple(rate / activity for rate in in_own_time)

        return cls(system, params, field, rolled, timed=True)

    @staticmethod
    def unknowns_at(coordinates: Array) -> State:
        return (coordinates,)

    def _parts(self, state: State) -> tuple[Array, Array]:
        """The frequencies that x adds up, and the others of the same population."""
        space = self.system.space
        in_x = self.params["in_x"]
        x = space.in_each_simplex(jax.nn.softmax, state[0])
        are_rivals = space.in_each_simplex(lambda own: ~own & own.any(axis=0), in_x)
        return jnp.where(in_x, x, 0), jnp.where(are_rivals, x, 0)

    def x_and_rest(self, state: State) -> tuple[Array, Array]:
        own, others = self._parts(state)
        return added(own), added(others)

    def speeds(self, now: Stepping) -> tuple[Array, Array]:
        rates = jnp.where(now.state[0] > -jnp.inf, now.rates[0], 0)
        own, others = (added(part * rates) / added(part) for part in self._parts(now.state))
        return own - others, added(jnp.abs(rates))

    @classmethod
    def in_divided_time(
        cls, system: SimplexSystem, params: Params, start: Array, direction: Array
    ) -> tuple[Integrator, State]:
        def field(params: Params, logs: Array) -> State:
            rates, activity = system.log_rates(params, raised_frequencies(system.space, logs))
            return (direction * rates / activity,)

        return cls(system, params, field), (start,)

    def _switch(self) -> Switch:
        return PlaneInLogs(self.params["plane"])

    def _field_at(self, params: Params, state: State) -> State:
        return self.field(at_time(params, state[1]) if self.timed else params, state[0])

    def _first_size(self, rates: State) -> Array:
        return 0.5 / (self.params[self.system.scale] + added(jnp.abs(rates[0])))

    def _with_error(self, now: Stepping, trial: Trial) -> tuple[Trial, Array]:
        trial = trial._replace(state=tuple(map(stored, trial.state)))
        error = self._error(now, trial)
        if self.timed:
            error += relative(trial.error[1], trial.state[1])
        return trial, error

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
