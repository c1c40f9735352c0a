"""The replicator equation with mutation, and with rare shocks.

Shocks come as a Poisson process in the model's own time. Each replaces a part of the population by
a uniformly random mix. Between two shocks the orbit is deterministic, and is stepped as any other.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpgg._engine.kernels import Kernel
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.square import Point, from_logits
from jaxpgg._model.system import SquareSystem
from jaxpgg._numerics.loop import choose
from jaxpgg._numerics.stepping import State, Stepping
from jaxpgg._solvers.flow.integrator import Field, LogitIntegrator

TOLERANCE = 1e-8
MAX_STEPS = 50_000_000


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


def _stirred(state: State, size: float, draws: Array, two_strategies: bool) -> State:
    """The logits after a shock of this size, from two uniform random numbers."""
    at = from_logits(state[0], state[1])
    playing = 1 if two_strategies else jnp.sqrt(draws[1])
    x = (1 - size) * at.f * at.not_z + size * draws[0] * playing
    y = (1 - size) * at.not_f * at.not_z + size * (1 - draws[0]) * playing
    z = (1 - size) * at.z + size * (1 - playing)
    return jnp.log(x / y), state[1] if two_strategies else jnp.log(z / (x + y))


def _logit_x(state: State) -> Array:
    at = from_logits(state[0], state[1])
    return jnp.log(at.f * at.not_z / (at.z + at.not_f * at.not_z))


def shaken_orbit(
    system: SquareSystem,
    params: Params,
    noise: Noise,
    two_strategies: bool,
    start: State,
    times: Array,
    key: Array,
) -> tuple[Array, Array, Array, Array]:
    """The path, when x first reaches `arrival` and then falls to `leaving`, and if it finished.

    The path has the logits of f, of z, and of the largest x since the time before.
    """
    field = _with_mutation(system, noise.mutation, two_strategies)
    integrator = LogitIntegrator(system, params, field)
    goal, exit_level = (jnp.log(x / (1 - x)) for x in (noise.arrival, noise.leaving))

    def draw(shock: Array) -> Array:
        return jax.random.uniform(jax.random.fold_in(key, shock), (3,), minval=2.0**-53)

    def advance(run: _Run, end: Array) -> _Run:
        stop = jnp.minimum(end, run.next_shock)
        current, passed = integrator.step(run.current, TOLERANCE, stop - run.now)
        now = jnp.where(passed == stop - run.now, stop, run.now + passed)
        # The time of a crossing is interpolated within its step. A shock may cross a level too.
        before = _logit_x(run.current.state)
        after = _logit_x(current.state)
        arrived = jnp.where(
            after >= goal, run.now + passed * (goal - before) / (after - before), jnp.nan
        )
        struck = now >= run.next_shock
        draws = draw(run.shocks + 1)
        shaken = integrator.begin(_stirred(current.state, noise.shock_size, draws, two_strategies))
        current = choose(struck, shaken, current)
        arrived = jnp.fmin(arrived, jnp.where(_logit_x(current.state) >= goal, now, jnp.nan))
        next_shock = jnp.where(struck, now - jnp.log(draws[2]) / noise.shock_rate, run.next_shock)
        arrived = jnp.where(jnp.isnan(run.arrived), arrived, run.arrived)
        left = jnp.where(
            after <= exit_level,
            run.now + passed * (exit_level - before) / (after - before),
            jnp.where(_logit_x(current.state) <= exit_level, now, jnp.nan),
        )
        left = jnp.where(jnp.isnan(run.left) & (arrived <= left), left, run.left)
        peak = jnp.maximum(run.peak, jnp.maximum(after, _logit_x(current.state)))
        return _Run(
            current, now, next_shock, run.shocks + struck, arrived, left, peak, run.steps + 1
        )

    def until(run: _Run, end: Array) -> tuple[_Run, Array]:
        run = run._replace(peak=_logit_x(run.current.state))
        run = lax.while_loop(
            lambda r: (r.now < end) & (r.steps < MAX_STEPS), lambda r: advance(r, end), run
        )
        return run, jnp.stack([*run.current.state, run.peak])

    none = jnp.zeros((), jnp.uint32)
    wait = -jnp.log(draw(none)[2]) / noise.shock_rate
    arrived = jnp.where(_logit_x(start) >= goal, times[0], jnp.nan)
    first = _Run(
        current=integrator.begin(start),
        now=times[0],
        next_shock=wait,
        shocks=none,
        arrived=arrived,
        left=jnp.full_like(arrived, jnp.nan),
        peak=_logit_x(start),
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
    system: SquareSystem,
    two_strategies: bool,
) -> tuple[Array, Array, Array, Array]:
    """Each run has random numbers of its own, which depend only on the seed and on its number."""
    key = jax.random.key(seed, impl="threefry2x32")

    def one(run: Array) -> tuple[Array, Array, Array, Array]:
        own_key = jax.random.fold_in(key, run)
        return shaken_orbit(system, params, noise, two_strategies, tuple(start), times, own_key)

    return jax.vmap(one)(runs)
