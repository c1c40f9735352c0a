"""Kernels that follow or read the flow of any rule."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import Floats
from jaxpgg._engine.batches import in_batches
from jaxpgg._engine.kernels import Kernel
from jaxpgg._engine.precision import float64
from jaxpgg._model.coordinates import Point, on_square
from jaxpgg._model.field import chance_to_play, logit_rates
from jaxpgg._model.game import Games
from jaxpgg._model.ledger import ledger_rates
from jaxpgg._model.rules import Params, Rule, rule_of
from jaxpgg._solvers.flow.shocks import Noise, shaken_orbit
from jaxpgg._solvers.flow.stability import jacobian
from jaxpgg._solvers.flow.trajectory import flow_line, trajectory
from jaxpgg._solvers.interface import Resolution

_CORNER_BATCH = 256


@Kernel
def trajectory_kernel(
    params: Params, start: Array, times: Array, *, rule: Rule
) -> tuple[Array, Array]:
    return trajectory(rule, params, (start[0], start[1]), times)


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
    rule: Rule,
    compulsory: bool,
) -> tuple[Array, Array, Array, Array]:
    key = jax.random.key(seed, impl="threefry2x32")
    return jax.vmap(
        lambda run: shaken_orbit(
            rule,
            params,
            noise,
            compulsory,
            (start[0], start[1]),
            times,
            jax.random.fold_in(key, run),
        )
    )(runs)


@Kernel
def corner_kernel(params: Params, live: Array, *, rule: Rule) -> Array:
    """How far below 0 the larger eigenvalue at C is, along the edge z = 0 and in all."""

    def margins(one: Params) -> Array:
        floor = jax.vmap(lambda f: jnp.stack(logit_rates(rule, one, on_square(f, jnp.zeros(())))))
        rates = floor(jnp.array([1, 0.5, 0]))
        (gain, exit_rate), scale = rates[0], jnp.abs(rates).max()
        # In units of c, unless the rule's payoffs are far smaller than that.
        unit = jnp.where((scale > 0) & (scale < 1e-3 * one["c"]), scale, one["c"])
        return jnp.stack([gain, jnp.minimum(gain, -exit_rate)]) / unit

    return jax.vmap(margins)(params)


@Kernel
def rates_kernel(states: Array, live: Array, params: Params, *, rule: Rule) -> Array:
    def rates(state: Array) -> Array:
        at = on_square(state[0], state[1])
        return jnp.stack([*logit_rates(rule, params, at), chance_to_play(rule, params, at)])

    return jax.vmap(rates)(states)


@Kernel
def ledger_kernel(batch: tuple[Params, Array, Array], live: Array, *, rule: Rule) -> Array:
    def rates(params: Params, place: Array, rest: Array) -> Array:
        return jnp.stack(ledger_rates(rule, params, Point(place[0], rest[0], place[1], rest[1])))

    return jax.vmap(rates)(*batch)


def ledger_at(rule: Rule, params: Params, place: Floats, rest: Floats) -> Floats:
    """(point, 2): spending and revenue at rows of (f, z), each with its own params."""
    return in_batches(ledger_kernel, (params, place, rest), _CORNER_BATCH, rule=rule)


@Kernel
def jacobian_kernel(params: Params, state: Array, *, rule: Rule) -> Array:
    return jacobian(rule, params, state)


@Kernel
def lines_kernel(
    batch: tuple[Array, Array], live: Array, params: Params, *, rule: Rule, resolution: Resolution
) -> Array:
    def follow(start: Array, way: Array) -> Array:
        return flow_line(rule, params, (start[0], start[1]), way, *resolution)

    return jax.nn.sigmoid(jax.vmap(follow)(*batch))


def stability_of_c(games: Games) -> Floats:
    parts = []
    for first in range(0, len(games), _CORNER_BATCH):
        with float64():
            rule, params = rule_of(games.take(slice(first, first + _CORNER_BATCH)))
        parts.append(in_batches(corner_kernel, params, _CORNER_BATCH, rule=rule))
    return np.concatenate(parts)[:, int(not games.compulsory)]
