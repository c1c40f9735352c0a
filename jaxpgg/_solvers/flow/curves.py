"""One game's flow as a phase portrait needs it: orbits as curves, and the field in a chart.

The paper's form is singular at N, where nobody plays and every rate vanishes. Its chart is the
square of (f, z), which blows that vertex up into the edge z = 1. Any other game's chart is the
simplex itself. Both speak of the same states, since a state beside N can keep its direction f.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit

from jaxpgg._arrays import AnyArray, Floats
from jaxpgg._engine.batches import in_batches
from jaxpgg._engine.kernels import Kernel
from jaxpgg._model.game import Games
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.square import on_simplex, on_square, places_of
from jaxpgg._model.system import SquareSystem, System
from jaxpgg._model.systems import system_of
from jaxpgg._numerics.rows import taken
from jaxpgg._solvers.flow.integrators import integrator_for
from jaxpgg._solvers.flow.local import field_at, linearised
from jaxpgg._solvers.flow.orbits import lines_kernel
from jaxpgg._solvers.outcomes import Resolution
from jaxpgg._solvers.structure import Equilibrium

_RATES_BATCH = 8192
_LINES_BATCH = 64
# The players that a state on the edge z = 1 keeps: too few to change a sum, but they carry f.
_TRACE = 1e-100


def from_square(points: Floats) -> Floats:
    """From (..., (f, z)) to (x, y, z), with a trace of players at N."""
    points = np.asarray(points, float)
    return on_simplex(points, np.where(points == 1, [0, _TRACE], 1 - points))


@Kernel
def rates_kernel(points: Array, live: Array, params: Params, *, system: SquareSystem) -> Array:
    def rates(point: Array) -> Array:
        at = on_square(point[0], point[1])
        chance = system.payoffs.chance_to_play(params, at)
        return jnp.stack([*system.logit_rates(params, at), chance])

    return jax.vmap(rates)(points)


@Kernel
def square_jacobian_kernel(params: Params, point: Array, *, system: SquareSystem) -> Array:
    return jax.jacfwd(system.chart_velocity, 1)(params, point)


class FlowOnSimplex:
    """Its coordinates are the frequencies."""

    is_square = False

    def __init__(self, games: Games, system: System, columns: dict[str, AnyArray]) -> None:
        self.games = games
        self.system = system
        self._columns = columns
        self._params = taken(columns, 0)
        self.scale = float(self._params[system.scale])

    def coordinates(self, states: Floats) -> Floats:
        return states

    def states(self, points: Floats) -> Floats:
        return points

    def state_of(self, point: Equilibrium) -> Floats:
        return np.array(point.frequencies)

    def velocity(self, points: Floats) -> Floats:
        game = np.zeros(len(points), int)
        states = points[:, : self.system.space.size]
        return self.games.reported(field_at(self.system, self._columns, game, states).velocity)

    def jacobian(self, point: Floats) -> Floats:
        return linearised(self.system, self._columns, np.zeros(1, int), point[None]).jacobian[0]

    def _states_at(self, unknowns: Floats) -> Floats:
        return self.games.reported(self.system.space.states_at(unknowns))

    def follow(self, states: Floats, directions: Floats, resolution: Resolution) -> Floats:
        """(start, step, strategy): each orbit, forwards (+1) or backwards (-1) in time."""
        batch = integrator_for(self.system).coordinates_of(self.system, states), directions
        static = {"system": self.system, "resolution": resolution}
        return self._states_at(
            in_batches(lines_kernel, batch, _LINES_BATCH, self._params, **static)
        )


class FlowOnSquare(FlowOnSimplex):
    """Its coordinates are (f, z). Its field is in divided time, so orbits keep moving at N."""

    is_square = True

    def coordinates(self, states: Floats) -> Floats:
        return places_of(states)

    def states(self, points: Floats) -> Floats:
        return from_square(points)

    def state_of(self, point: Equilibrium) -> Floats:
        return from_square(np.array([point.f, point.z]))

    def rates(self, points: Floats) -> Floats:
        """(..., 3): the rates of logit f and of logit z, and the chance to play."""
        flat = points.reshape(-1, 2)
        found = in_batches(rates_kernel, flat, _RATES_BATCH, self._params, system=self.system)
        return found.reshape(*points.shape[:-1], 3)

    def velocity(self, points: Floats) -> Floats:
        return points * (1 - points) * self.rates(points)[..., :2]

    def jacobian(self, point: Floats) -> Floats:
        return square_jacobian_kernel(self._params, point, system=self.system)

    def _states_at(self, unknowns: Floats) -> Floats:
        return from_square(expit(unknowns))


def flow_in_chart(game: Games) -> FlowOnSimplex:
    system, columns = system_of(game)
    flow = FlowOnSquare if isinstance(system, SquareSystem) else FlowOnSimplex
    return flow(game, system, columns)
