"""Any dynamics with mutation, and with rare shocks.

Shocks come as a Poisson process in the model's own time. Each replaces a part of the population by
a uniformly random mix. Between two shocks the orbit is deterministic, and is stepped as any other.

The first times at which x rises to one level, and then falls to another, are interpolated within
their steps. They do not end a step, so the path does not depend on those levels.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import expit

from jaxpgg._arrays import Floats
from jaxpgg._engine.batches import in_batches
from jaxpgg._engine.kernels import Kernel
from jaxpgg._errors import ComputationError
from jaxpgg._model.dynamics import MUTATION_RATE
from jaxpgg._model.game import Games, is_usual
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.square import Point, from_logits
from jaxpgg._model.states import counted_in_x
from jaxpgg._model.system import SimplexSystem, SquareSystem
from jaxpgg._model.systems import simplex_system_of, square_system_of
from jaxpgg._numerics.loop import choose
from jaxpgg._numerics.rows import taken
from jaxpgg._numerics.stepping import State, Stepping
from jaxpgg._solvers.flow.in_logits import LogitIntegrator
from jaxpgg._solvers.flow.in_logs import LogIntegrator
from jaxpgg._solvers.flow.integrator import Integrator
from jaxpgg._solvers.flow.integrators import integrator_for

# The error allowed in a step, in logits or in logs.
TOLERANCE = 1e-8
MAX_STEPS = 50_000_000
BATCH = 32
# Mutation leaves an edge at an infinite rate in logits, so such a start is moved this far inside.
_INSIDE = 1e-14


class Noise(NamedTuple):
    """`arrival` and `leaving` are the levels of x whose first crossings are timed."""

    shock_rate: float
    shock_size: float
    mutation: float
    arrival: float
    leaving: float


class _Run(NamedTuple):
    """One run so far. `arrived` and `left` are times, or NaN. `peak` is the largest logit x."""

    current: Stepping
    now: Array
    next_shock: Array
    shocks: Array
    arrived: Array
    left: Array
    peak: Array
    steps: Array


@dataclass(frozen=True)
class _OnSquare:
    """How noise acts on the logits of the paper's form, whose system has no mutation of its own."""

    system: SquareSystem
    two_strategies: bool

    def begun(self, params: Params, mutation: float, start: Array) -> tuple[Integrator, State]:
        """Each player turns into another kind at the rate `mutation`, with no preference."""

        def field(params: Params, at: Point) -> tuple[Array, Array]:
            gain, exit_rate = self.system.own_time_rates(params, at)
            evening = mutation * (1 / at.f - 1 / at.not_f)
            if self.two_strategies:
                return gain + evening, jnp.zeros_like(gain)
            leaving = mutation * (1 / (2 * at.z) - 1 / at.not_z)
            return gain + evening / (2 * at.not_z), exit_rate + leaving

        return LogitIntegrator(self.system, params, field), tuple(start)

    def shocked(self, state: State, size: float, draws: Array) -> State:
        """The state after a shock of this size, from two uniform random numbers."""
        at = from_logits(state[0], state[1])
        playing = 1 if self.two_strategies else jnp.sqrt(draws[1])
        x = (1 - size) * at.f * at.not_z + size * draws[0] * playing
        y = (1 - size) * at.not_f * at.not_z + size * (1 - draws[0]) * playing
        z = (1 - size) * at.z + size * (1 - playing)
        return jnp.log(x / y), state[1] if self.two_strategies else jnp.log(z / (x + y))


@dataclass(frozen=True)
class _OnSimplex:
    """The same for the logs of any other game, whose system already includes the mutation."""

    system: SimplexSystem

    def begun(self, params: Params, mutation: float, start: Array) -> tuple[Integrator, State]:
        return LogIntegrator.in_own_time(self.system, params, start)

    def shocked(self, state: State, size: float, draws: Array) -> State:
        """Exponential random numbers over their sum are a uniform mix."""
        weights = -jnp.log(draws)
        return (jnp.log((1 - size) * jax.nn.softmax(state[0]) + size * weights / weights.sum()),)


_Model = _OnSquare | _OnSimplex


class _NoisyOrbit:
    """The steps of one run. It exists only while a kernel is traced."""

    def __init__(
        self, model: _Model, params: Params, noise: Noise, start: Array, key: Array
    ) -> None:
        self._model = model
        self._noise = noise
        self._key = key
        self._coordinates = len(start)
        self._integrator, self._start = model.begun(params, noise.mutation, start)
        self._goal, self._exit = (jnp.log(x / (1 - x)) for x in (noise.arrival, noise.leaving))

    def _logit_x(self, state: State) -> Array:
        return jnp.log(jnp.divide(*self._integrator.x_and_rest(state)))

    def _draws(self, shock: Array) -> Array:
        """One number for each coordinate, and the last for the time to the next shock."""
        key = jax.random.fold_in(self._key, shock)
        return jax.random.uniform(key, (self._coordinates + 1,), minval=2.0**-53)

    def _first(self, time: Array) -> _Run:
        none = jnp.zeros((), jnp.uint32)
        wait = -jnp.log(self._draws(none)[-1]) / self._noise.shock_rate
        arrived = jnp.where(self._logit_x(self._start) >= self._goal, time, jnp.nan)
        return _Run(
            current=self._integrator.begin(self._start),
            now=time,
            next_shock=wait,
            shocks=none,
            arrived=arrived,
            left=jnp.full_like(arrived, jnp.nan),
            peak=self._logit_x(self._start),
            steps=none,
        )

    def _with_shock(self, run: _Run) -> _Run:
        """The run after its next shock, if that is due."""
        is_due = run.now >= run.next_shock
        draws = self._draws(run.shocks + 1)
        state = self._model.shocked(run.current.state, self._noise.shock_size, draws[:-1])
        wait = -jnp.log(draws[-1]) / self._noise.shock_rate
        return run._replace(
            current=choose(is_due, self._integrator.begin(state), run.current),
            next_shock=jnp.where(is_due, run.now + wait, run.next_shock),
            shocks=run.shocks + is_due,
        )

    def _with_crossings(self, old: _Run, passed: Array, stepped: State, new: _Run) -> _Run:
        """The new run, with the levels that its step or its shock is the first to cross."""
        before, after, shocked = map(self._logit_x, (old.current.state, stepped, new.current.state))

        def time_at(level: Array) -> Array:
            return old.now + passed * (level - before) / (after - before)

        by_step = jnp.where(after >= self._goal, time_at(self._goal), jnp.nan)
        by_shock = jnp.where(shocked >= self._goal, new.now, jnp.nan)
        arrived = jnp.where(jnp.isnan(old.arrived), jnp.fmin(by_step, by_shock), old.arrived)
        by_shock = jnp.where(shocked <= self._exit, new.now, jnp.nan)
        left = jnp.where(after <= self._exit, time_at(self._exit), by_shock)
        return new._replace(
            arrived=arrived,
            left=jnp.where(jnp.isnan(old.left) & (arrived <= left), left, old.left),
            peak=jnp.maximum(old.peak, jnp.maximum(after, shocked)),
        )

    def _advance(self, end: Array, run: _Run) -> _Run:
        """Try one step, which passes neither this time nor the next shock."""
        stop = jnp.minimum(end, run.next_shock)
        current, passed = self._integrator.step(run.current, TOLERANCE, stop - run.now)
        now = jnp.where(passed == stop - run.now, stop, run.now + passed)
        moved = self._with_shock(run._replace(current=current, now=now, steps=run.steps + 1))
        return self._with_crossings(run, passed, current.state, moved)

    def _until(self, run: _Run, end: Array) -> tuple[_Run, Array]:
        run = lax.while_loop(
            lambda run: (run.now < end) & (run.steps < MAX_STEPS),
            partial(self._advance, end),
            run._replace(peak=self._logit_x(run.current.state)),
        )
        return run, jnp.hstack([*run.current.state, run.peak])

    def at(self, times: Array) -> tuple[Array, Array, Array, Array]:
        """The path, when x first reaches `arrival` and then falls to `leaving`, and if it finished.

        The path has the coordinates, and the logit of the largest x since the time before.
        """
        last, path = lax.scan(self._until, self._first(times[0]), times)
        return path, last.arrived, last.left, last.now >= times[-1]


@Kernel
def noise_kernel(
    runs: Array,
    live: Array,
    params: Params,
    noise: Noise,
    start: Array,
    times: Array,
    seed: Array,
    *,
    model: _Model,
) -> tuple[Array, Array, Array, Array]:
    """Each run has random numbers of its own, which depend only on the seed and on its number."""
    key = jax.random.key(seed, impl="threefry2x32")

    def one(run: Array) -> tuple[Array, Array, Array, Array]:
        return _NoisyOrbit(model, params, noise, start, jax.random.fold_in(key, run)).at(times)

    return jax.vmap(one)(runs)


class Runs(NamedTuple):
    """`states` is (run, time, strategy), and `peaks` has the largest x since the time before."""

    states: Floats
    peaks: Floats
    arrived: Floats
    left: Floats


def _with_mutation(game: Games, rate: float) -> Games:
    """The game with this rate of mutation added to any that it has."""
    if not rate:
        return game
    total = rate + game.numbers.get(MUTATION_RATE.name, 0)
    return replace(game.varied(mutation_rate=total), dynamics=game.law.name)


def runs_of(game: Games, noise: Noise, start: Floats, times: Floats, runs: int, seed: int) -> Runs:
    """Raises ComputationError if the steps run out."""
    model: _Model
    if is_usual(game):
        start = start + _INSIDE * (noise.mutation > 0) * game.reported(np.ones(game.space.size))
        square, columns = square_system_of(game)
        model = _OnSquare(square, two_strategies=game.space.size == 2)
    else:
        simplex, columns = simplex_system_of(_with_mutation(game, noise.mutation))
        model = _OnSimplex(simplex)
    system = model.system
    params = taken(columns, 0) | {"in_x": counted_in_x(game.strategies)[: game.space.size]}
    integrator = integrator_for(system)
    path, arrived, left, finished = in_batches(
        noise_kernel,
        np.arange(runs),
        BATCH,
        params,
        noise,
        integrator.coordinates_of(system, start),
        times,
        np.uint32(seed),
        model=model,
    )
    if not finished.all():
        raise ComputationError("An orbit ran out of steps. Ask for less time.")
    states = game.reported(integrator.states_at(system, path[..., :-1])[0])
    return Runs(states, expit(path[..., -1]), arrived, left)
