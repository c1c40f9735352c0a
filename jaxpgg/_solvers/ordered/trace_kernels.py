"""Kernels that trace the basin boundaries of a batch of games."""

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
from jaxpgg._numerics.geometric import ROLLED
from jaxpgg._numerics.loop import run_alone
from jaxpgg._numerics.rows import taken
from jaxpgg._solvers.ordered import boundary
from jaxpgg._solvers.ordered.explicit import EXPLICIT
from jaxpgg._solvers.ordered.game_kernels import Ends, ends_of, skeletons_of
from jaxpgg._solvers.ordered.scaled_game import has_two_strategies
from jaxpgg._solvers.ordered.skeleton import is_cooperative, share_of_upper, start_branches
from jaxpgg._solvers.ordered.stiff import stiff_tracing
from jaxpgg._solvers.ordered.summary import Summary, summary_kernel, traced_summary

TRACE_BATCH = 8192
SLOPE_BATCH = 2048
# The numbers along which a slope can be taken.
SMOOTH = tuple(one.name for one in (*CORE_NUMBERS.values(), *LEVERAGES) if not one.domain.whole)
# Lanes, and steps in a round.
_EXPLICIT_PACE, _STIFF_PACE = (256, 4), (32, 8)
# The stiff method takes this part of a batch at a time.
_STIFF_PART = 64


class Found(NamedTuple):
    """The share of the upper fate, and the slopes of the cooperative share and of the mean x."""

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
) -> tuple[Ends, Found, Array]:
    """With the games that are unfinished. With no pace, each branch has a lane of its own."""
    params, way = columns

    def aims(moving: Params) -> Any:
        skeleton = skeletons_of({**params, **moving}, bits, two_strategies)
        ends, integrals, unfinished = ends_of(skeleton, params["c"]), None, jnp.zeros_like(live)
        if not two_strategies:
            started = start_branches(tracing, skeleton, live)
            started, loop = jax.tree.map(jnp.ravel, started), tracing.loop
            if pace is None:
                integrals = jax.vmap(partial(run_alone, loop))(*started)
            else:
                wanted, load = ~loop.finished(*started), partial(take, started)
                integrals = run_packed(loop, load, wanted, loop.result(*started), *pace)
            integrals = jax.tree.map(lambda column: column.reshape(2, -1), integrals)
            unfinished = ~jnp.isfinite(integrals.error[0] + integrals.error[1])
            unfinished &= live & skeleton.regime.bistable
        upper, error = share_of_upper(skeleton, integrals)
        found = ends, Found(upper, error, None), unfinished
        return (upper * is_cooperative(ends.regime.upper), upper * ends.upper[0]), found

    if way is None:
        return aims({})[1]
    given = {name: params[name] for name in way}
    _, slopes, (ends, found, unfinished) = jax.jvp(aims, (given,), (way,), has_aux=True)
    return ends, found._replace(slopes=slopes), unfinished


@Kernel
def explicit_kernel(
    columns: tuple[Params, Params | None],
    live: Array,
    *,
    bits: int,
    two_strategies: bool,
    wide: bool,
) -> tuple[Ends, Found, Array, Array]:
    """With a queue of the games that it did not finish, and its length."""
    ends, found, left = _traced(
        EXPLICIT, (*_EXPLICIT_PACE, wide), columns, live, bits, two_strategies
    )
    return ends, found, *queue_of(left)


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
    """For a game in a row for each of SMOOTH. With the share's slopes, and if it is unfinished."""
    way, live = dict(zip(SMOOTH, jnp.eye(len(SMOOTH)), strict=True)), jnp.ones(len(SMOOTH), bool)
    ends, found, left = _traced(
        stiff_tracing(rolled=True) if stiff else EXPLICIT,
        None,
        (params, way),
        live,
        ROLLED,
        two_strategies,
    )
    assert found.slopes is not None
    return traced_summary(ends, found.upper, found.error, with_table=True), found.slopes[0], left[0]


def trace_with_gradient(games: Games) -> tuple[Summary, dict[str, float]]:
    """For the first game."""
    params = institution_of(games.take([0] * len(SMOOTH)))[1]
    for stiff in (False, True):
        summary, slopes, unfinished = gradient_kernel(
            params, two_strategies=has_two_strategies(games), stiff=stiff
        )
        if not unfinished:
            break
    return taken(summary, [0]), dict(zip(SMOOTH, slopes.tolist(), strict=True))


def trace(games: Games, way: Params | None = None, with_table: bool = False) -> tuple[Summary, Any]:
    """With the slopes along a way, if one is given."""
    rule, params = unexpanded_institution(games)
    if way is not None:
        way = {
            name: np.broadcast_to(np.asarray(way.get(name, 0), float), len(games))
            for name in SMOOTH
        }

    def work(columns: Any, batch: Batch) -> tuple[Summary, Any]:
        ends, found, queue, count = explicit_kernel.launch(
            columns, batch.live, bits=rule.bits, two_strategies=has_two_strategies(games)
        )
        if count:
            found = stiff_kernel.launch(columns, found, queue, count, bits=rule.bits)
        return summary_kernel.launch(
            ends, found.upper, found.error, with_table=with_table
        ), found.slopes

    return over_batches(work, (params, way), TRACE_BATCH if way is None else SLOPE_BATCH)
