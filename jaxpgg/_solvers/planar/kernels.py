"""Kernels for any rule: rest points for a batch of games, and endings for one game's starts."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxpgg._engine.devices import batch_growth, lanes_for
from jaxpgg._engine.kernels import Kernel, in_batches, padded
from jaxpgg._engine.lanes import run_packed, take
from jaxpgg._model.rules import Params, Rule
from jaxpgg._solvers.outcomes import Precision
from jaxpgg._solvers.planar import ending
from jaxpgg._solvers.planar.cycles import enclosure_of
from jaxpgg._solvers.planar.equilibria import Census, census
from jaxpgg._solvers.planar.traps import traps_of

CENSUS_BATCH = 8
PIECE = 4096
_FEW = 8
_LANES = 128
_ROUND_STEPS = 2


@Kernel
def census_kernel(params: Params, live: Array, *, rule: Rule, compulsory: bool) -> Census:
    return jax.vmap(lambda one: census(rule, one, compulsory))(params)


@Kernel
def chart_kernel(params: Params, found: Census, *, rule: Rule) -> ending.Chart:
    traps = traps_of(rule, params, found)
    return ending.Chart(traps, enclosure_of(rule, params, found, traps), found.heading == 0)


@Kernel
def ending_kernel(
    params: Params,
    chart: ending.Chart,
    logits: Array,
    count: Array,
    tolerance: Array,
    max_steps: Array,
    *,
    rule: Rule,
    lanes: int,
) -> Array:
    loop = ending.until_it_ends(rule, params, chart, tolerance, max_steps)
    first = jax.vmap(lambda u, v: ending.begin(rule, params, chart, (u, v)))(*logits.T)
    wanted = (jnp.arange(len(logits)) < count) & ~loop.finished(None, first)
    results = loop.result(None, first)
    return run_packed(
        loop, lambda rows: (None, take(first, rows)), wanted, results, lanes, _ROUND_STEPS
    )


def censuses(rule: Rule, params: Params, compulsory: bool) -> Census:
    return in_batches(
        census_kernel, params, CENSUS_BATCH * batch_growth(), rule=rule, compulsory=compulsory
    )


def endings(
    rule: Rule, params: Params, chart: ending.Chart, logits: NDArray[Any], precision: Precision
) -> NDArray[Any]:
    """For at most PIECE starts of one game."""
    size, lanes = (
        (_FEW, _FEW) if len(logits) == 1 else (PIECE, min(PIECE, lanes_for(_LANES, batch_growth())))
    )
    arrays = (params, chart, padded(logits, size), np.float64(precision.tolerance))
    params, chart, starts, tolerance = jax.tree.map(
        lambda a: a.astype(precision.dtype) if a.dtype.kind == "f" else a, arrays
    )
    found = ending_kernel(
        params, chart, starts, len(logits), tolerance, precision.max_steps, rule=rule, lanes=lanes
    )
    return found[: len(logits)]
