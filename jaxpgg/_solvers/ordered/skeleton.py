"""From a game of the paper's schemes to its regime, basin share and long-run averages."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxpgg._model.labels import Fate
from jaxpgg._numerics.logits import from_logit
from jaxpgg._solvers.ordered import boundary
from jaxpgg._solvers.ordered.regime import Regime, regime_of
from jaxpgg._solvers.ordered.saddle import Saddle, dividing_saddle, logit_g_at_r_or_zero
from jaxpgg._solvers.ordered.system import System


class Skeleton(NamedTuple):
    """The skeleton of a phase portrait: all that is known before any integration."""

    system: System
    regime: Regime
    logit_r: Array
    saddle: Saddle


def skeleton_of(system: System, compulsory: bool) -> Skeleton:
    regime = regime_of(system, compulsory)
    logit_r = logit_g_at_r_or_zero(system)
    return Skeleton(system, regime, logit_r, dividing_saddle(system, regime.bistable, logit_r))


def start_branches(
    tracing: boundary.Tracing, skeleton: Skeleton, wanted: Array
) -> tuple[boundary.Branch, Any]:
    """The rising and the falling branch, along a new first axis. Needless ones are finished."""
    saddle, shared = skeleton.saddle, tracing.prepare(skeleton.saddle)

    def start(rising: Array) -> tuple[boundary.Branch, Any]:
        rising = jnp.broadcast_to(rising, saddle.z.shape)
        branch = boundary.branch_of(saddle, skeleton.logit_r, rising, tracing.tolerance)
        trace = tracing.start(saddle, shared, branch)
        remainder = jnp.where(wanted & skeleton.regime.bistable, trace.remainder, 0)
        return branch, trace._replace(remainder=remainder)

    return jax.vmap(start)(jnp.array([True, False]))


def share_of_upper(skeleton: Skeleton, integrals: boundary.Integral | None) -> tuple[Array, Array]:
    """The share of the regime's upper fate, and its error. A compulsory game has no integrals."""
    if integrals is None:
        share = from_logit(skeleton.logit_r)[1]
        error = 1e-14 * (skeleton.system.others + 1).astype(share.dtype)
    else:
        share, error = boundary.upper_share(skeleton.saddle, integrals)
    regime = skeleton.regime
    return (
        jnp.where(regime.bistable, share, regime.all_upper.astype(share.dtype)),
        jnp.where(regime.bistable, error, 0),
    )


def is_cooperative(fate: Array) -> Array:
    return (fate == Fate.C) | (fate == Fate.R)


def long_run(skeleton: Skeleton, fate: Array) -> tuple[Array, Array]:
    """x and the mean payoff over c at a fate. On a line of rest points the payoff is 0."""
    system = skeleton.system
    g, not_g = from_logit(skeleton.logit_r)
    f_r = jnp.where(system.punishes, g, not_g)
    is_c, is_r, is_d = (fate == end for end in (Fate.C, Fate.R, Fate.D))
    at_r = system.r * f_r - system.sigma - system.punishes
    at_d = -system.sigma - jnp.where(system.punishes, system.delta, 0)
    # With a constant fate, XLA would spend seconds folding a jnp.select, and complain of it.
    payoff = jnp.where(is_c, system.surplus, jnp.where(is_r, at_r, jnp.where(is_d, at_d, 0)))
    return jnp.where(is_r, f_r, is_c), payoff
