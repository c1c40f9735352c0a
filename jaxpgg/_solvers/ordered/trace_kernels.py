"""Exact shares and their derivatives, for a batch of games or for one game under a user's `jit`.

Every game is traced by the explicit method first. The few that it leaves unfinished are gathered on
the device, and traced again by the stiff method. Derivatives come from forward-mode
differentiation of all this, along one tangent in the space of the games' numbers.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpgg._engine.batches import Batch, over_batches
from jaxpgg._engine.kernels import Kernel, SmallKernel
from jaxpgg._engine.lanes import queue_of, run_packed, take
from jaxpgg._model.builtin.budget import LEVERAGES
from jaxpgg._model.game import Games
from jaxpgg._model.institution import institution_of, unexpanded_institution
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.parameters import CORE_NUMBERS
from jaxpgg._numerics.forward import differentiated_forwards
from jaxpgg._numerics.geometric import ROLLED
from jaxpgg._numerics.loop import choose, run_alone
from jaxpgg._numerics.rows import taken
from jaxpgg._solvers.ordered import boundary
from jaxpgg._solvers.ordered.boundary import share_of_upper, start_branches
from jaxpgg._solvers.ordered.classification import Sides, sides_of, skeletons_of
from jaxpgg._solvers.ordered.explicit import EXPLICIT
from jaxpgg._solvers.ordered.scaled_game import has_two_strategies, scaled_game_of
from jaxpgg._solvers.ordered.skeleton import Skeleton, is_cooperative, skeleton_of
from jaxpgg._solvers.ordered.stiff import stiff_tracing
from jaxpgg._solvers.ordered.summary import Summary, summary_kernel, traced_summary

TRACE_BATCH = 8192
SLOPE_BATCH = 2048
# The numbers along which a slope can be taken.
SMOOTH = tuple(one.name for one in (*CORE_NUMBERS.values(), *LEVERAGES) if not one.domain.whole)
# Lanes, and steps in a round.
_EXPLICIT_PACE = (256, 4)
_STIFF_PACE = (32, 8)
# The stiff method takes this part of a batch at a time.
_STIFF_PART = 64


class Found(NamedTuple):
    """The share of the upper side, and the slopes of the cooperative share and of the mean x."""

    upper: Array
    error: Array
    slopes: tuple[Array, Array] | None


def _traced(
    tracing: boundary.Tracing,
    pace: tuple[int, int, bool] | None,
    columns: tuple[Params, Params | None],
    live: Array,
    bits: int,
    two_strategies: bool,
) -> tuple[Sides, Found, Array]:
    """Also returns which games are unfinished.

    `columns` are the params and a tangent, or None. `pace` is as `run_packed` takes it. Without it,
    each branch has a lane of its own.
    """
    params, tangent = columns

    def aims(moving: Params) -> Any:
        skeleton = skeletons_of({**params, **moving}, bits, two_strategies)
        sides = sides_of(skeleton, params["c"])
        integrals = None
        unfinished = jnp.zeros_like(live)
        if not two_strategies:
            started = start_branches(tracing, skeleton, live)
            started = jax.tree.map(jnp.ravel, started)
            loop = tracing.loop
            if pace is None:
                integrals = jax.vmap(partial(run_alone, loop))(*started)
            else:
                wanted = ~loop.finished(*started)
                load = partial(take, started)
                integrals = run_packed(loop, load, wanted, loop.result(*started), *pace)
            integrals = jax.tree.map(lambda column: column.reshape(2, -1), integrals)
            unfinished = ~jnp.isfinite(integrals.error[0] + integrals.error[1])
            unfinished &= live & skeleton.regime.bistable
        upper, error = share_of_upper(skeleton, integrals)
        found = sides, Found(upper, error, None), unfinished
        return (upper * is_cooperative(sides.regime.upper), upper * sides.upper[0]), found

    if tangent is None:
        return aims({})[1]
    given = {name: params[name] for name in tangent}
    _, slopes, (sides, found, unfinished) = jax.jvp(aims, (given,), (tangent,), has_aux=True)
    return sides, found._replace(slopes=slopes), unfinished


@Kernel
def explicit_kernel(
    columns: tuple[Params, Params | None],
    live: Array,
    *,
    bits: int,
    two_strategies: bool,
    wide: bool,
) -> tuple[Sides, Found, Array, Array]:
    """Also returns the queue of the games that it did not finish, and the queue's length."""
    sides, found, left = _traced(
        EXPLICIT, (*_EXPLICIT_PACE, wide), columns, live, bits, two_strategies
    )
    return sides, found, *queue_of(left)


@Kernel
def stiff_kernel(
    columns: tuple[Params, Params | None],
    found: Found,
    queue: Array,
    count: Array,
    *,
    bits: int,
    wide: bool,
) -> Found:
    """`found`, with the games in the queue traced again."""
    part = len(queue) // _STIFF_PART

    def mend(number: Array, found: Found) -> Found:
        rows = lax.dynamic_slice_in_dim(queue, number * part, part)
        live = number * part + jnp.arange(part) < count
        new = _traced(
            stiff_tracing(rolled=not wide),
            (*_STIFF_PACE, wide),
            take(columns, rows),
            live,
            bits,
            False,
        )[1]
        rows = jnp.where(live, rows, len(queue))
        return jax.tree.map(lambda old, some: old.at[rows].set(some, mode="drop"), found, new)

    return lax.fori_loop(0, -(-count // part), mend, found)


@SmallKernel
def gradient_kernel(
    params: Params, *, two_strategies: bool, stiff: bool
) -> tuple[Summary, Array, Array]:
    """For one game that is repeated in a row for each of SMOOTH, each row with its own tangent.

    It returns the summary, the share's slopes, and whether the game is unfinished.
    """
    tangent = dict(zip(SMOOTH, jnp.eye(len(SMOOTH)), strict=True))
    live = jnp.ones(len(SMOOTH), bool)
    sides, found, left = _traced(
        stiff_tracing(rolled=True) if stiff else EXPLICIT,
        None,
        (params, tangent),
        live,
        ROLLED,
        two_strategies,
    )
    assert found.slopes is not None
    summary = traced_summary(sides, found.upper, found.error, with_table=True)
    return summary, found.slopes[0], left[0]


def trace_with_gradient(games: Games) -> tuple[Summary, dict[str, float]]:
    """For the first game: its summary, and the derivative of its share by each of SMOOTH."""
    params = institution_of(games.take([0] * len(SMOOTH)))[1]
    for stiff in (False, True):
        summary, slopes, unfinished = gradient_kernel(
            params, two_strategies=has_two_strategies(games), stiff=stiff
        )
        if not unfinished:
            break
    return taken(summary, [0]), dict(zip(SMOOTH, slopes.tolist(), strict=True))


def trace(
    games: Games, tangent: Params | None = None, with_table: bool = False
) -> tuple[Summary, Any]:
    """The summary of each game, and its slopes along a tangent if one is given."""
    rule, params = unexpanded_institution(games)
    if tangent is not None:
        tangent = {
            name: np.broadcast_to(np.asarray(tangent.get(name, 0), float), len(games))
            for name in SMOOTH
        }

    def work(columns: Any, batch: Batch) -> tuple[Summary, Any]:
        sides, found, queue, count = explicit_kernel.launch(
            columns, batch.live, bits=rule.bits, two_strategies=has_two_strategies(games)
        )
        if count:
            found = stiff_kernel.launch(columns, found, queue, count, bits=rule.bits)
        summary = summary_kernel.launch(sides, found.upper, found.error, with_table=with_table)
        return summary, found.slopes

    return over_batches(work, (params, tangent), TRACE_BATCH if tangent is None else SLOPE_BATCH)


def _integrals(tracing: boundary.Tracing, skeleton: Skeleton, wanted: Array) -> boundary.Integral:
    started = start_branches(tracing, skeleton, wanted)
    return jax.vmap(partial(run_alone, tracing.loop))(*started)


@jax.jit(static_argnames=("bits", "two_strategies", "moving"))
def traced_share(params: Params, bits: int, two_strategies: bool, moving: tuple[str, ...]) -> Array:
    """The cooperative share of one game, for use under `jit`, `vmap` and `grad`."""

    def share(values: Array, fixed: Params) -> Array:
        game = scaled_game_of({**fixed, **dict(zip(moving, values, strict=True))}, bits)
        skeleton = skeleton_of(game, two_strategies)
        integrals = None
        if not two_strategies:
            quick = _integrals(EXPLICIT, skeleton, jnp.asarray(True))
            failed = jnp.isinf(quick.error).any()
            integrals = choose(
                failed, _integrals(stiff_tracing(rolled=True), skeleton, failed), quick
            )
        return share_of_upper(skeleton, integrals)[0] * is_cooperative(skeleton.regime.upper)

    fixed = {name: value for name, value in params.items() if name not in moving}
    return differentiated_forwards(share)(jnp.stack([params[name] for name in moving]), fixed)
