"""The saddle whose stable manifold divides the two basins of a bistable game."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpgg._numerics.logits import from_logit
from jaxpgg._solvers.ordered.regime import above, below
from jaxpgg._solvers.ordered.roots import logit_g_at_r, logit_z_at_q
from jaxpgg._solvers.ordered.system import System, thresholds
from jaxpgg._solvers.structure import ON_THRESHOLD

# Where the edge g = 1 is a line of rest points, the saddle lies on it, at an infinite logit.
# The boundary is continuous in b, so that of a game this far away stands in for it.
LINE_NUDGE = 1e-8


class Saddle(NamedTuple):
    """The saddle R, Q or S, of `system`: the game asked for, moved by `nudge` in b."""

    system: System
    nudge: Array
    logit_g: Array
    z: Array
    not_z: Array


def logit_g_at_r_or_zero(system: System) -> Array:
    """Safe to evaluate and to differentiate where R does not exist."""
    exists = above(system, thresholds(system).r_in) & below(system, 1)
    return jnp.where(exists, logit_g_at_r(system.or_else(exists)), 0)


def dividing_saddle(system: System, bistable: Array, logit_r: Array) -> Saddle:
    """Where not `bistable`, the result is that of a stand-in, to be ignored."""
    system = system.or_else(bistable)
    nudge = jnp.where(system.not_b <= ON_THRESHOLD, LINE_NUDGE, 0).astype(system.b.dtype)
    system = replace(system, b=system.b - nudge, not_b=system.not_b + nudge)
    at = thresholds(system)
    is_r = system.punishes & ~above(system, at.q_in) & below(system, at.q_out)
    is_s = system.punishes & ~below(system, at.q_out)
    z, not_z = from_logit(logit_z_at_q(system.or_else(~is_r & ~is_s)))
    g = jnp.where(is_s, 1 - system.delta, system.b)
    not_g = jnp.where(is_s, 2 * system.delta - 1, system.not_b)
    return Saddle(
        system=system,
        nudge=nudge,
        logit_g=jnp.where(is_r, logit_r, jnp.log(g / not_g)),
        z=jnp.select([is_r, is_s], [0, 1], z),
        not_z=jnp.select([is_r, is_s], [1, 0], not_z),
    )
