"""Kernels for any rule: rest points for a batch of games, and endings for one game's starts."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import Column
from jaxpgg._engine.devices import batch_growth, lanes_for
from jaxpgg._engine.kernels import Kernel, in_batches, padded
from jaxpgg._engine.lanes import run_packed, take
from jaxpgg._model.rules import Params, Rule
from jaxpgg._solvers.outcomes import Precision
from jaxpgg._solvers.planar import endings
from jaxpgg._solvers.planar.cycles import enclosure_of
from jaxpgg._solvers.planar.equilibria import Equilibria, find_equilibria
from jaxpgg._solvers.planar.traps import traps_of

EQUILIBRIA_BATCH = 8
PIECE = 4096
_FEW = 8
_LANES = 128
_ROUND_STEPS = 2


@Kernel
def equilibria_kernel(params: Params, live: Array, *, rule: Rule, compulsory: bool) -> Equilibria:
    return jax.vmap(lambda one: find_equilibria(rule, one, compulsory))(params)


@Kernel
def attractors_kernel(params: Params, found: Equilibria, *, rule: Rule) -> endings.Attractors:
    traps = traps_of(rule, params, found)
    return endings.Attractors(traps, enclosure_of(rule, params, found, traps), found.heading == 0)


@Kernel
def ending_kernel(
    params: Params,
    attractors: endings.Attractors,
    logits: Array,
    count: Array,
    tolerance: Array,
    max_steps: Array,
    *,
    rule: Rule,
    lanes: int,
) -> Array:
    loop = endings.until_it_ends(rule, params, attractors, tolerance, max_steps)
    first = jax.vmap(lambda u, v: endings.begin(rule, params, attractors, (u, v)))(*logits.T)
    wanted = (jnp.arange(len(logits)) < count) & ~loop.finished(None, first)
    results = loop.result(None, first)
    return run_packed(
        loop, lambda rows: (None, take(first, rows)), wanted, results, lanes, _ROUND_STEPS
    )


def batched_equilibria(rule: Rule, params: Params, compulsory: bool) -> Equilibria:
    return in_batches(
        equilibria_kernel,
        params,
        EQUILIBRIA_BATCH * batch_growth(),
        rule=rule,
        compulsory=compulsory,
    )


def endings_of(
    rule: Rule, params: Params, attractors: endings.Attractors, logits: Column, precision: Precision
) -> Column:
    """For at most PIECE starts of one game."""
    size, lanes = (
        (_FEW, _FEW) if len(logits) == 1 else (PIECE, min(PIECE, lanes_for(_LANES, batch_growth())))
    )
    arrays = (params, attractors, padded(logits, size), np.float64(precision.tolerance))
    params, attractors, starts, tolerance = jax.tree.map(
        lambda a: a.astype(precision.dtype) if a.dtype.kind == "f" else a, arrays
    )
    found = ending_kernel(
        params,
        attractors,
        starts,
        len(logits),
        tolerance,
        precision.max_steps,
        rule=rule,
        lanes=lanes,
    )
    return found[: len(logits)]
