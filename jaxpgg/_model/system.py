"""A system: a state space, and a vector field on it. Solvers see a game only as this.

The field is a pure JAX function of the state and of `params`, the numbers of one game. It is made
of the mean payoffs, of a dynamics, and perhaps of mutation at the rate M among k strategies:

    x_i' = x_i growth_i + inflow_i + M ((1 - x_i) / (k - 1) - x_i)

Beyond its field, a system may offer structure that a solver can use. Its faces may be invariant,
which `keeps_faces` tells. It may be a `SquareSystem`, whose field is smooth on the paper's square.
Any game has a `SimplexSystem`, which offers its payoff table.
"""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpgg._arrays import AnyArray, Flags, Floats
from jaxpgg._model.dynamics import MUTATION_RATE, REPLICATOR
from jaxpgg._model.dynamics.declaration import ChoiceDynamics, Dynamics
from jaxpgg._model.mean_payoffs import MeanPayoffs, Params, SquarePayoffs
from jaxpgg._model.simplex_table import SimplexTable
from jaxpgg._model.square import Point, on_simplex, on_square, places_of
from jaxpgg._model.state_space import TRIANGLE, StateSpace, support_of
from jaxpgg._numerics.rows import added
from jaxpgg._numerics.scalars import written_out

# An inflow is at least this in the logs. Otherwise logit choice would drive a frequency below the
# range of a float.
_LEAST_INFLOW = 1e-16
# The activity is at least this, so that it can be divided by.
_LEAST_ACTIVITY = 1e-250
# Imitation is linear in payoffs that are this small, to within rounding.
_LINEAR = 1e-7
# The params that a dynamics reads.
_OF_DYNAMICS = "beta", MUTATION_RATE.name, "scale"


@dataclass(frozen=True)
class System:
    """It is a static argument of kernels. Frequencies are (strategy,) or (strategy, lane)."""

    payoffs: MeanPayoffs
    space: StateSpace
    dynamics: Dynamics = REPLICATOR
    mutates: bool = False
    # The name of the param that holds the size of the game's fastest rates. It sizes first steps.
    scale: ClassVar[str] = "scale"

    @property
    def keeps_faces(self) -> bool:
        """Whether a strategy that is absent stays so."""
        return self.dynamics.keeps_faces and not self.mutates

    @property
    def has_inflow(self) -> Flags:
        """For each strategy, whether it may come back once it is absent."""
        return np.full(self.space.size, not self.keeps_faces)

    @property
    def may_rest_at_0(self) -> Flags:
        """For each strategy, whether it can be absent at a rest point."""
        return ~self.has_inflow

    @property
    def never_absent(self) -> int:
        """The support of the strategies that take part in every attractor."""
        return int(support_of(~self.may_rest_at_0))

    @property
    def switches(self) -> bool:
        return self.payoffs.switches

    @property
    def least_inflow(self) -> float:
        return 0 if self.dynamics.keeps_faces else _LEAST_INFLOW

    def mean_payoffs(self, params: Params, x: Array) -> Array:
        means = self.payoffs.means(params, x)
        return means.relative + means.common

    def _mutation(self, params: Params, x: Array) -> tuple[Array, Array]:
        """What mutation adds to each strategy's growth rate, and to its inflow."""
        rate = params.get(MUTATION_RATE.name, 0.0)
        others = np.repeat(self.space.sizes, self.space.sizes) - 1
        inflow = rate / others.reshape(-1, *[1] * (x.ndim - 1))
        return -rate - inflow, inflow

    def terms(self, params: Params, x: Array) -> tuple[Array, Array, Array]:
        """The growth rates and the inflows, with mutation, and the activity.

        Time is divided only if the faces are invariant, so the activity is otherwise 1.
        """
        payoffs, _, activity = self.payoffs.means(params, x)
        beta = params.get("beta", 0.0)
        growth = self.space.in_each_simplex(partial(self.dynamics.growth, beta=beta), x, payoffs)
        if self.keeps_faces:
            return growth, jnp.zeros_like(x), activity + _LEAST_ACTIVITY
        inflow = self.space.in_each_simplex(partial(self.dynamics.inflow, beta=beta), x, payoffs)
        loss, gain = self._mutation(params, x)
        return growth + loss, inflow + gain, jnp.ones_like(x[0])

    def velocity(self, params: Params, x: Array) -> Array:
        """x', in the model's own time."""
        growth, inflow, _ = self.terms(params, x)
        return x * growth + inflow

    def log_rates(self, params: Params, x: Array) -> tuple[Array, Array]:
        """The rates of log x in the model's own time, and the activity."""
        growth, inflow, activity = self.terms(params, x)
        if self.keeps_faces:
            return growth, activity
        return growth + (inflow + self.least_inflow) / x, activity

    def raised_velocity(self, params: Params, x: Array) -> Array:
        """x' with the `least_inflow` added, as it is wherever orbits are followed in logs."""
        return self.velocity(params, x) + self.least_inflow

    def rate_sizes(self, params: Params, x: Array) -> Array:
        """How large the terms are that make up the rate of each log, near a rest point.

        A rate is small only in comparison with its own terms. So every test for rest uses these
        sizes, and none depends on how large the game's other payoffs are.
        """
        own = self.payoffs.sizes(params, x)
        gaps = self.space.in_each_simplex(lambda x, own: own + added(x * own), x, own)
        selection = gaps * params["beta"] if self.dynamics.uses_beta else gaps
        # At rest, an inflow balances the growth rate, and so is as large.
        return selection + jnp.abs(self.terms(params, x)[0])

    def residuals(self, params: Params, logs: Array) -> tuple[Array, Array]:
        """What vanishes at a rest point, in the form that is nearest to linear in log x.

        It also returns the size of the terms of each residual.
        """
        x = jnp.exp(logs)
        sizes = self.rate_sizes(params, x)
        if not isinstance(self.dynamics, ChoiceDynamics):
            rates, activity = self.log_rates(params, x)
            # On a face at which all earn the same there is no activity, and every state is at rest.
            activity = jnp.where(activity > _LEAST_ACTIVITY, activity, 1)
            return rates / activity, sizes / activity
        # At rest, x = (chance + gain) / (1 - loss).
        choice = partial(self.dynamics.log_chances, beta=params["beta"])
        inflow = self.space.in_each_simplex(choice, x, self.payoffs.means(params, x).relative)
        loss, gain = self._mutation(params, x)
        if self.mutates:
            inflow = jnp.logaddexp(inflow, jnp.log(gain))
        return inflow - jnp.log1p(-loss) - logs, sizes

    # A chart has one coordinate for each dimension. Here they are the free frequencies.

    def to_chart(self, states: Floats) -> Floats:
        """From (..., strategy) to (..., coordinate)."""
        return states[..., self.space.free_strategies()[0]]

    def from_chart(self, places: AnyArray) -> AnyArray:
        """The inverse of `to_chart`, for arrays of NumPy or of JAX."""
        library = places.__array_namespace__()
        coordinates = iter(library.moveaxis(places, -1, 0))
        columns = []
        for size in self.space.sizes:
            free = [next(coordinates) for _ in range(size - 1)]
            columns += [*free, 1 - sum(free)]
        return library.stack(columns, axis=-1)

    def pressed_inside(self, place: Array) -> Array:
        """A point of the state space near this place, which may lie outside it."""
        x = self.from_chart(place).clip(min=0)
        x = self.space.in_each_simplex(lambda own: own / own.sum(axis=0), x)
        return x[self.space.free_strategies()[0]]

    def chart_velocity(self, params: Params, place: Array) -> Array:
        velocity = self.velocity(params, self.from_chart(place).clip(min=0))
        return velocity[self.space.free_strategies()[0]]


@dataclass(frozen=True)
class SimplexSystem(System):
    """Any game on its own state space, with mean payoffs from its payoff table."""

    payoffs: SimplexTable

    @property
    def has_polynomial_payoffs(self) -> bool:
        """Whether it has one population, whose payoffs are polynomials with known coefficients."""
        return self.payoffs.live is None and len(self.space.sizes) == 1


@dataclass(frozen=True)
class SquareSystem(System):
    """Two or three strategies on the square, where in divided time

        f' = f (1 - f) G,    z' = z (1 - z) Z.

    G and Z are the rates of logit f and of logit z. Under the replicator equation, G is a
    cooperator's gain over a defector, and Z a non-participant's gain over the mean participant.
    Two strategies stay on z = 0.

    Where the faces are invariant, time is divided by the chance that a round is played. Elsewhere
    an inflow makes the rate of a rare strategy's log huge, and time is divided by that. Either way
    G and Z are bounded, and the paths of orbits are the model's own.
    """

    payoffs: SquarePayoffs
    space: StateSpace = TRIANGLE
    # Otherwise the square is that of two populations, as `product_square.py` explains.
    has_apex: bool = True
    scale: ClassVar[str] = "c"

    @property
    def is_replicator(self) -> bool:
        return self.dynamics == REPLICATOR and not self.mutates

    def _rates_and_pace(self, params: Params, at: Point) -> tuple[Array, Array, Array]:
        """G and Z, and the divided time that passes in a unit of the model's own."""
        chance = self.payoffs.chance_to_play(params, at)
        if self.is_replicator:
            return *self.logit_rates(params, at), chance
        cooperator, defector = self.payoffs.if_played(params, at)
        shape = jnp.shape(cooperator + at.f)
        given = *at, cooperator, defector, chance, *(params[name] for name in _OF_DYNAMICS)
        # With one number for each strategy in place of an array, a step stays one fused loop.
        lanes = tuple(jnp.broadcast_to(one, shape).reshape(-1) for one in given)
        gain, exit_rate, pace = (one.reshape(shape) for one in written_out(self._moved, (), lanes))
        return gain, exit_rate, pace

    def _moved(self, _: object, given: tuple[Array, ...]) -> tuple[Array, Array, Array]:
        """The same under any dynamics, from the mean payoffs."""
        f, not_f, z, not_z, cooperator, defector, chance, beta, mutation, scale = given
        size = self.space.size
        x = jnp.stack([f * not_z, not_f * not_z, z][:size])
        payoffs = jnp.stack([cooperator, defector, jnp.zeros_like(defector)][:size])
        if self.keeps_faces:
            # At the apex the chance is 0. A small one gives the same quotient, and its slopes.
            least = _LINEAR / (1 + beta * (jnp.abs(cooperator) + jnp.abs(defector)))
            divisor = jnp.maximum(chance, lax.stop_gradient(least))
            rates = self.dynamics.growth(x, divisor * payoffs, beta) / divisor
            pace = chance
        else:
            # What mutation takes from each strategy is in proportion to it, and moves no logit.
            inflow = self.dynamics.inflow(x, chance * payoffs, beta) + self.least_inflow
            for_each = (inflow + mutation / (size - 1)) / x
            pace = 1 + added(for_each) / scale
            rates = (self.dynamics.growth(x, chance * payoffs, beta) + for_each) / pace
        exit_rate = rates[2] - f * rates[0] - not_f * rates[1] if size == 3 else 0 * pace
        return rates[0] - rates[1], exit_rate, pace

    def logit_rates(self, params: Params, at: Point) -> tuple[Array, Array]:
        """G and Z."""
        if not self.is_replicator:
            return self._rates_and_pace(params, at)[:2]
        cooperator, defector = self.payoffs.if_played(params, at)
        return cooperator - defector, -(at.f * cooperator + at.not_f * defector)

    def pace(self, params: Params, at: Point) -> Array:
        """The divided time that passes in a unit of the model's own."""
        return self._rates_and_pace(params, at)[2]

    def own_time_rates(self, params: Params, at: Point) -> tuple[Array, Array]:
        """The rates of both logits in the model's own time."""
        gain, exit_rate, pace = self._rates_and_pace(params, at)
        return pace * gain, pace * exit_rate

    def divided_ledger(self, params: Params, at: Point) -> tuple[Array, Array]:
        """The institution's spending and revenue for each head, in a unit of divided time."""
        on_cooperator, on_defector = self.payoffs.spent(params, at)
        spending = at.not_z * (at.f * on_cooperator + at.not_f * on_defector)
        return spending, at.not_z * params["sigma"]

    def ledger_rates(self, params: Params, at: Point) -> tuple[Array, Array]:
        """The same in a unit of the model's own time."""
        chance = self.payoffs.chance_to_play(params, at)
        spending, revenue = self.divided_ledger(params, at)
        return chance * spending, chance * revenue

    # Its chart is (f, z), in divided time.

    def to_chart(self, states: Floats) -> Floats:
        return places_of(states)

    def from_chart(self, places: Floats) -> Floats:
        return on_simplex(places)

    def pressed_inside(self, place: Array) -> Array:
        return place.clip(0, 1)

    def chart_velocity(self, params: Params, place: Array) -> Array:
        at = on_square(place[0], place[1])
        gain, exit_rate = self.logit_rates(params, at)
        return jnp.stack([at.f * at.not_f * gain, at.z * at.not_z * exit_rate])


# Every system is of one of these two kinds.
AnySystem = SimplexSystem | SquareSystem
