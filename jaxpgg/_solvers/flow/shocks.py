"""Any dynamics with mutation, and with rare shocks.

Shocks come as a Poisson process in the model's own time. Each replaces a part of the population by
a uniformly random mix. Between two shocks the orbit is deterministic, and is stepped as any other.
"""

from dataclasses import replace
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
from jaxpgg._model.dynamics import MUTATION_RATE, REPLICATOR
from jaxpgg._model.game import Games, is_usual
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.square import Point, from_logits
from jaxpgg._model.states import counted_in_x
from jaxpgg._model.system import SquareSystem, System
from jaxpgg._model.systems import system_of
from jaxpgg._numerics.loop import choose
from jaxpgg._numerics.rows import taken
from jaxpgg._numerics.stepping import State, Stepping
from jaxpgg._solvers.flow.in_logits import LogitIntegrator
from jaxpgg._solvers.flow.in_logs import LogIntegrator
from jaxpgg._solvers.flow.integrator import Field, Integrator
from jaxpgg._solvers.flow.integrators import integrator_for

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


def _with_mutation(system: SquareSystem, mutation: float, two_strategies: bool) -> Field:
    """Each player turns into another kind at this rate, with no preference."""

    def field(params: Params, at: Point) -> tuple[Array, Array]:
        gain, exit_rate = system.own_time_rates(params, at)
        evening = mutation * (1 / at.f - 1 / at.not_f)
        if two_strategies:
            return gain + evening, jnp.zeros_like(gain)
        leaving = mutation * (1 / (2 * at.z) - 1 / at.not_z)
        return gain + evening / (2 * at.not_z), exit_rate + leaving

    return field


def _stirred_logits(state: State, size: float, draws: Array, two_strategies: bool) -> State:
    """After a shock of this size, from two uniform random numbers."""
    at = from_logits(state[0], state[1])
    playing = 1 if two_strategies else jnp.sqrt(draws[1])
    x = (1 - size) * at.f * at.not_z + size * draws[0] * playing
    y = (1 - size) * at.not_f * at.not_z + size * (1 - draws[0]) * playing
    z = (1 - size) * at.z + size * (1 - playing)
    return jnp.log(x / y), state[1] if two_strategies else jnp.log(z / (x + y))


def _stirred_logs(state: State, size: float, draws: Array) -> State:
    """The same on a simplex. Exponential random numbers over their sum are a uniform mix."""
    weights = -jnp.log(draws)
    return (jnp.log((1 - size) * jax.nn.softmax(state[0]) + size * weights / weights.sum()),)


def shaken_orbit(
    system: System,
    params: Params,
    noise: Noise,
    two_strategies: bool,
    coordinates: Array,
    times: Array,
    key: Array,
) -> tuple[Array, Array, Array, Array]:
    """The path, when x first reaches `arrival` and then falls to `leaving`, and if it finished.

    The path has the coordinates, and the logit of the largest x since the time before.
    """
    integrator: Integrator
    if isinstance(system, SquareSystem):
        field = _with_mutation(system, noise.mutation, two_strategies)
        integrator, start = LogitIntegrator(system, params, field), tuple(coordinates)
        stirred = partial(_stirred_logits, two_strategies=two_strategies)
    else:
        integrator, start = LogIntegrator.in_own_time(system, params, coordinates)
        stirred = partial(_stirred_logs)
    goal, exit_level = (jnp.log(x / (1 - x)) for x in (noise.arrival, noise.leaving))

    def logit_x(state: State) -> Array:
        return jnp.log(jnp.divide(*integrator.x_and_rest(state)))

    def draw(shock: Array) -> Array:
        """One number for each coordinate, and the last for the time to the next shock."""
        shape = (len(coordinates) + 1,)
        return jax.random.uniform(jax.random.fold_in(key, shock), shape, minval=2.0**-53)

    def advance(run: _Run, end: Array) -> _Run:
        stop = jnp.minimum(end, run.next_shock)
        current, passed = integrator.step(run.current, TOLERANCE, stop - run.now)
        now = jnp.where(passed == stop - run.now, stop, run.now + passed)
        # The time of a crossing is interpolated within its step. A shock may cross a level too.
        before = logit_x(run.current.state)
        after = logit_x(current.state)
        arrived = jnp.where(
            after >= goal, run.now + passed * (goal - before) / (after - before), jnp.nan
        )
        struck = now >= run.next_shock
        draws = draw(run.shocks + 1)
        shaken = integrator.begin(stirred(current.state, noise.shock_size, draws[:-1]))
        current = choose(struck, shaken, current)
        arrived = jnp.fmin(arrived, jnp.where(logit_x(current.state) >= goal, now, jnp.nan))
        next_shock = jnp.where(struck, now - jnp.log(draws[-1]) / noise.shock_rate, run.next_shock)
        arrived = jnp.where(jnp.isnan(run.arrived), arrived, run.arrived)
        left = jnp.where(
            after <= exit_level,
            run.now + passed * (exit_level - before) / (after - before),
            jnp.where(logit_x(current.state) <= exit_level, now, jnp.nan),
        )
        left = jnp.where(jnp.isnan(run.left) & (arrived <= left), left, run.left)
        peak = jnp.maximum(run.peak, jnp.maximum(after, logit_x(current.state)))
        return _Run(
            current, now, next_shock, run.shocks + struck, arrived, left, peak, run.steps + 1
        )

    def until(run: _Run, end: Array) -> tuple[_Run, Array]:
        run = run._replace(peak=logit_x(run.current.state))
        run = lax.while_loop(
            lambda r: (r.now < end) & (r.steps < MAX_STEPS), lambda r: advance(r, end), run
        )
        return run, jnp.hstack([*run.current.state, run.peak])

    none = jnp.zeros((), jnp.uint32)
    wait = -jnp.log(draw(none)[-1]) / noise.shock_rate
    arrived = jnp.where(logit_x(start) >= goal, times[0], jnp.nan)
    first = _Run(
        current=integrator.begin(start),
        now=times[0],
        next_shock=wait,
        shocks=none,
        arrived=arrived,
        left=jnp.full_like(arrived, jnp.nan),
        peak=logit_x(start),
        steps=none,
    )
    last, logits = lax.scan(until, first, times)
    return logits, last.arrived, last.left, last.now >= times[-1]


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
    system: System,
    two_strategies: bool,
) -> tuple[Array, Array, Array, Array]:
    """Each run has random numbers of its own, which depend only on the seed and on its number."""
    key = jax.random.key(seed, impl="threefry2x32")

    def one(run: Array) -> tuple[Array, Array, Array, Array]:
        own_key = jax.random.fold_in(key, run)
        return shaken_orbit(system, params, noise, two_strategies, start, times, own_key)

    return jax.vmap(one)(runs)


class Runs(NamedTuple):
    """`states` is (run, time, strategy), and `peaks` has the largest x since the time before."""

    states: Floats
    peaks: Floats
    arrived: Floats
    left: Floats


def runs_of(game: Games, noise: Noise, start: Floats, times: Floats, runs: int, seed: int) -> Runs:
    """Raises ComputationError if the steps run out."""
    if is_usual(game):
        start = start + _INSIDE * (noise.mutation > 0) * game.reported(np.ones(game.space.size))
    elif noise.mutation:
        # On a simplex, mutation is a part of the system.
        rate = noise.mutation + game.numbers.get(MUTATION_RATE.name, 0)
        game = replace(game.varied(mutation_rate=rate), dynamics=game.dynamics or REPLICATOR.name)
    system, columns = system_of(game)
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
        system=system,
        two_strategies=game.space.size == 2,
    )
    if not finished.all():
        raise ComputationError("An orbit ran out of steps. Ask for less time.")
    states = game.reported(integrator.states_at(system, path[..., :-1])[0])
    return Runs(states, expit(path[..., -1]), arrived, left)
