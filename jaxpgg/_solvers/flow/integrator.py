"""Adaptive steps along the flow of a system.

Frequencies are never integrated directly. Near a face they would round to 0 or to 1 and stay
there, although the true orbit comes back. So a system on the square is integrated in the logits
of f and z, and any other in the logs of its frequencies. Either way a face lies at infinity, and
no step reaches it or leaves it.

The unknowns are these coordinates, followed by any integrals along the orbit. The caller gives
the `field` of all of them, and so chooses the time, the direction and the integrals.

Where the field jumps at a switch, a step uses the field of its own side throughout, and is cut
short to end on the switch. There the orbit slides or leaves, as `filippov.py` explains.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, TypeVar

import jax.numpy as jnp
from jax import Array

from jaxpgg._arrays import AnyArray, Flags, Floats
from jaxpgg._model.institution import sliding_weight
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.system import System
from jaxpgg._numerics.events import Crossing, crossing_of
from jaxpgg._numerics.fusion import stored
from jaxpgg._numerics.loop import choose
from jaxpgg._numerics.stepping import State, Stepping, Trial, controlled, explicit_trial
from jaxpgg._solvers.flow.filippov import Switch

# From the params and a place to the rate of each unknown. The place is a `Point` on the square,
# and otherwise the logs of the frequencies.
Field = Callable[[Params, AnyArray], State]
# A state whose gap is below this lies on the switch.
_ON_THE_SWITCH = 1e-12
# The kind of system that an integrator serves.
OwnSystem = TypeVar("OwnSystem", bound=System)


class Integrator(ABC, Generic[OwnSystem]):
    """The steps of one game along one field. It exists only while a kernel is traced.

    If it is `rolled`, the stages of a step are a loop, as `explicit_trial` explains.
    """

    def __init__(
        self, system: OwnSystem, params: Params, field: Field, rolled: bool = False
    ) -> None:
        self.rolled = rolled
        self.system = system
        self.params = params
        self.field = field
        self.switch = self._switch() if system.switches else None

    @staticmethod
    @abstractmethod
    def coordinates_of(system: OwnSystem, states: Floats) -> Floats:
        """On the host, from (..., strategy) to (..., coordinate)."""

    @staticmethod
    @abstractmethod
    def states_at(system: OwnSystem, unknowns: Floats) -> tuple[Floats, Floats]:
        """On the host, from (..., unknown): the states, and the integrals after the clock."""

    @staticmethod
    @abstractmethod
    def face_of(system: OwnSystem, support: int, state: Floats) -> tuple[Flags, Floats]:
        """On the host, for a cycle with this support through this state: which coordinates count.

        It also returns rows of the directions that lead to no other state of the cycle's face.
        """

    @classmethod
    @abstractmethod
    def in_own_time(
        cls, system: OwnSystem, params: Params, start: Array
    ) -> tuple["Integrator", State]:
        """With the first values of its unknowns."""

    @classmethod
    @abstractmethod
    def in_divided_time(
        cls, system: OwnSystem, params: Params, start: Array, direction: Array
    ) -> tuple["Integrator", State]:
        """Forwards if `direction` is 1, and backwards if it is -1."""

    @classmethod
    @abstractmethod
    def with_totals(cls, system: OwnSystem, params: Params, rolled: bool) -> "Integrator":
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
    def _switch(self) -> Switch: ...

    @abstractmethod
    def _field_at(self, params: Params, state: State) -> State: ...

    @abstractmethod
    def _first_size(self, rates: State) -> Array: ...

    @abstractmethod
    def _with_error(self, now: Stepping, trial: Trial) -> tuple[Trial, Array]:
        """The trial, and its error as one number."""

    def _side(self, state: State) -> Array | None:
        """-1 below the switch, +1 above it, and 0 on it."""
        if self.switch is None:
            return None
        gap = self.switch.gap(state)
        is_on_it = jnp.abs(gap) < max(_ON_THE_SWITCH, 32 * float(jnp.finfo(gap.dtype).eps))
        return jnp.where(is_on_it, 0, jnp.sign(gap))

    def _rates(self, side: Array | None, state: State) -> tuple[State, Array | bool]:
        """For a step that began on this side. Also returns whether the orbit slides."""
        if self.switch is None or side is None:
            return self._field_at(self.params, state), False
        below, above = (
            self._field_at({**self.params, "side": held * self.switch.is_known}, state)
            for held in (-1, 1)
        )
        speeds = (self.switch.speed(state, rates) for rates in (below, above))
        weight = jnp.where(side == 0, sliding_weight(*speeds), side < 0)
        # A side that has no weight may not even be defined here.
        rates = (
            jnp.where(weight > 0, weight * low, 0) + jnp.where(weight < 1, (1 - weight) * high, 0)
            for low, high in zip(below, above, strict=True)
        )
        return tuple(map(stored, rates)), (weight > 0) & (weight < 1)

    def begin(self, state: State) -> Stepping:
        rates, _ = self._rates(self._side(state), state)
        return Stepping(state, rates, self._first_size(rates))

    def trial(
        self, now: Stepping, tolerance: Array | float, longest: Array | float | None = None
    ) -> tuple[Trial, Array, Crossing | None]:
        """A step of at most `longest`, its error over the tolerance, and how it meets a switch."""
        side = self._side(now.state)
        slides: Array | bool = False
        if side is not None:
            # The last step may have ended on the switch, with the rates of the side it came from.
            rates, slides = self._rates(side, now.state)
            now = now._replace(rates=rates)
        trial = explicit_trial(
            lambda _, state: self._rates(side, state)[0], now, longest, rolled=self.rolled
        )
        trial, error = self._with_error(now, trial)
        if self.switch is None:
            return trial, error / tolerance, None
        # As a quotient, the gap is computed once. XLA would repeat a sum for each of its uses.
        before, after = (self.switch.gap(one.state) / tolerance for one in (now, trial))
        crossing = crossing_of(before, after, reach=1).only_if(jnp.asarray(side != 0))
        ends_on_it = crossing.lands | slides & (jnp.abs(after) <= 1)
        state = choose(ends_on_it, self.switch.nearest(trial.state), trial.state)
        return trial._replace(state=state), error / tolerance, crossing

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


def relative(error: Array, total: Array) -> Array:
    return jnp.abs(error / jnp.where(total == 0, 1, total))
