"""Kernels over a batch of games: regimes, saddles, and shares from the basin boundary."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import Floats
from jaxpgg._engine.devices import batch_growth, lanes_for
from jaxpgg._engine.kernels import Kernel, in_batches
from jaxpgg._engine.lanes import run_packed, take
from jaxpgg._model.builtin.budget import LEVERAGES
from jaxpgg._model.game import Games
from jaxpgg._model.parameters import CORE_NUMBERS
from jaxpgg._model.rules import Params, rule_of
from jaxpgg._numerics.logits import from_logit
from jaxpgg._solvers.ordered import boundary, curve
from jaxpgg._solvers.ordered.fate import Divide, divide_of
from jaxpgg._solvers.ordered.regime import Lines, Regime, lines_of_rest
from jaxpgg._solvers.ordered.skeleton import (
    Skeleton,
    is_cooperative,
    long_run,
    share_of_upper,
    skeleton_of,
    start_branches,
)
from jaxpgg._solvers.ordered.system import System, leverage_of, system_of, thresholds

CLASSIFY_BATCH = 1024
TRACE_BATCH = 8192
SLOPE_BATCH = 2048
# The numbers along which a slope can be taken.
SMOOTH = tuple(one.name for one in (*CORE_NUMBERS.values(), *LEVERAGES) if not one.domain.whole)
_LANES = (128, 32)  # the stiff pass has few branches
_ROUND_STEPS = 6


class Ends(NamedTuple):
    """The regime, and x and the payoff over c at its lower and its upper fate."""

    regime: Regime
    lower: tuple[Array, Array]
    upper: tuple[Array, Array]


class Classification(NamedTuple):
    ends: Ends
    system: System
    divide: Divide
    lines: Lines
    surplus: Array
    g_at_r: Array


def _skeletons(params: Params, bits: int, compulsory: bool) -> Skeleton:
    return jax.vmap(lambda one: skeleton_of(system_of(one, bits), compulsory))(params)


def _ends(skeleton: Skeleton) -> Ends:
    regime = skeleton.regime
    return Ends(regime, long_run(skeleton, regime.lower), long_run(skeleton, regime.upper))


@Kernel
def classify_kernel(params: Params, live: Array, *, bits: int, compulsory: bool) -> Classification:
    skeleton = _skeletons(params, bits, compulsory)
    system = skeleton.system
    divide, g_at_r = divide_of(skeleton.saddle), from_logit(skeleton.logit_r)[0]
    return Classification(
        _ends(skeleton), system, divide, lines_of_rest(system), system.surplus, g_at_r
    )


def traced_shares(
    params: Params, live: Array, tolerance: Array, bits: int, compulsory: bool, growth: int
) -> tuple[Ends, Array, Array]:
    skeleton = _skeletons(params, bits, compulsory)
    if compulsory:
        return _ends(skeleton), *share_of_upper(skeleton, None)
    started = jax.vmap(start_branches, (0, None))(skeleton, tolerance)
    branches, traces = jax.tree.map(jnp.ravel, started)
    for loop, lanes in zip(boundary.PASSES, _LANES, strict=True):
        wanted = jnp.repeat(live, 2) & ~loop.finished(branches, traces)
        load = jax.tree_util.Partial(take, (branches, traces))
        traces = run_packed(loop, load, wanted, traces, lanes_for(lanes, growth), _ROUND_STEPS)
    integrals: Any = tuple(part.reshape(-1, 2) for part in boundary.integral_of(traces))
    return _ends(skeleton), *jax.vmap(share_of_upper)(skeleton, integrals)


@Kernel
def trace_kernel(
    params: Params, live: Array, tolerance: Array, *, bits: int, compulsory: bool, growth: int
) -> tuple[Ends, Array, Array]:
    return traced_shares(params, live, tolerance, bits, compulsory, growth)


@Kernel
def slope_kernel(
    batch: tuple[Params, Params], live: Array, *, bits: int, compulsory: bool, growth: int
) -> tuple[Ends, Array, Array, tuple[Array, Array]]:
    """As `trace_kernel`, with the slopes of the cooperative share and of the mean x along a way."""
    params, way = batch

    def aims(moving: Params) -> Any:
        found = traced_shares(
            {**params, **moving}, live, jnp.asarray(boundary.TOLERANCE), bits, compulsory, growth
        )
        ends, upper, _ = found
        return (upper * is_cooperative(ends.regime.upper), upper * ends.upper[0]), found

    _, slopes, found = jax.jvp(aims, ({name: params[name] for name in way},), (way,), has_aux=True)
    return *found, slopes


@Kernel
def entry_kernel(
    batch: tuple[Params, Array], live: Array, tolerance: Array, *, bits: int, growth: int
) -> Array:
    """The log of the chance that an entry ends in cooperation."""
    skeleton = _skeletons(batch[0], bits, compulsory=False)
    started = jax.vmap(curve.start_crossings, (0, 0, None))(skeleton, batch[1], tolerance)
    levels, first = jax.tree.map(jnp.ravel, started)
    load, wanted = jax.tree_util.Partial(take, (levels, first)), jnp.repeat(live, 2) & ~first.done
    last = run_packed(
        curve.SEEK_CROSSINGS, load, wanted, first, lanes_for(_LANES[1], growth), _ROUND_STEPS
    )
    log_part = jax.vmap(curve.log_upper_part)(
        skeleton, started[1], jax.tree.map(lambda a: a.reshape(-1, 2), last)
    )
    return jnp.where(is_cooperative(skeleton.regime.upper), log_part, -jnp.inf)


@Kernel
def landmark_kernel(params: Params, live: Array, *, bits: int, compulsory: bool) -> Array:
    system = system_of(params, bits)
    at, one = thresholds(system), jnp.ones_like(system.r)
    wide = system.punishes | compulsory
    break_even = jnp.where(wide, 1, jnp.maximum(system.sigma - system.r + 1, 1))
    marks = [
        jnp.where(wide, at.r_in, at.q_in),
        jnp.where(wide, 1, at.q_out),
        at.r_in,
        one,
        break_even,
    ]
    return jnp.stack(marks, axis=1) * (params["c"] / leverage_of(params))[:, None]


def landmarks(games: Games) -> Floats:
    rule, params = rule_of(games)
    size = TRACE_BATCH * batch_growth()
    return in_batches(landmark_kernel, params, size, bits=rule.bits, compulsory=games.compulsory)


def classify_games(games: Games) -> Classification:
    rule, params = rule_of(games)
    size = CLASSIFY_BATCH * batch_growth()
    return in_batches(classify_kernel, params, size, bits=rule.bits, compulsory=games.compulsory)


def trace(games: Games, tolerance: float = boundary.TOLERANCE) -> tuple[Ends, Floats, Floats]:
    """The ends, the share of the upper one, and its error."""
    rule, params = rule_of(games)
    growth = batch_growth()
    static = {"bits": rule.bits, "compulsory": games.compulsory, "growth": growth}
    return in_batches(trace_kernel, params, TRACE_BATCH * growth, tolerance, **static)


def trace_with_slopes(
    games: Games, way: Params
) -> tuple[Ends, Floats, Floats, tuple[Floats, Floats]]:
    rule, params = rule_of(games)
    rates = {
        name: np.broadcast_to(np.asarray(way.get(name, 0), float), len(games)) for name in SMOOTH
    }
    growth = batch_growth()
    static = {"bits": rule.bits, "compulsory": games.compulsory, "growth": growth}
    return in_batches(slope_kernel, (params, rates), SLOPE_BATCH * growth, **static)


def log_entry_chances(games: Games, tolerance: float) -> Floats:
    rule, params = rule_of(games)
    batch, growth = (params, games.numbers["distance"]), batch_growth()
    return in_batches(
        entry_kernel, batch, CLASSIFY_BATCH * growth, tolerance, bits=rule.bits, growth=growth
    )
