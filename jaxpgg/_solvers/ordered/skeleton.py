"""From a game of the paper's schemes to its regime, basin share and long-run averages."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxpgg._model.strategies import C, D, R
from jaxpgg._numerics.logits import from_logit
from jaxpgg._solvers.ordered import boundary
from jaxpgg._solvers.ordered.regime import Regime, regime_of
from jaxpgg._solvers.ordered.saddle import Saddle, dividing_saddle, logit_g_at_r_or_zero
from jaxpgg._solvers.ordered.scaled_game import ScaledGame


class Skeleton(NamedTuple):
    """The skeleton of a phase portrait: all that is known before any integration."""

    game: ScaledGame
    regime: Regime
    logit_r: Array
    saddle: Saddle


def skeleton_of(game: ScaledGame, two_strategies: bool) -> Skeleton:
    regime = regime_of(game, two_strategies)
    logit_r = logit_g_at_r_or_zero(game)
    return Skeleton(game, regime, logit_r, dividing_saddle(game, regime.bistable, logit_r))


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
    """The share of the regime's upper attractor, and its error. One edge has no integrals."""
    if integrals is None:
        share = from_logit(skeleton.logit_r)[1]
        error = 1e-14 * (skeleton.game.others + 1).astype(share.dtype)
    else:
        share, error = boundary.upper_share(skeleton.saddle, integrals)
    regime = skeleton.regime
    return (
        jnp.where(regime.bistable, share, regime.all_upper.astype(share.dtype)),
        jnp.where(regime.bistable, error, 0),
    )


def is_cooperative(code: Array) -> Array:
    return (code == C) | (code == R)


def long_run(skeleton: Skeleton, code: Array) -> tuple[Array, Array]:
    """x and the mean payoff over c at an attractor. On a line of rest points the payoff is 0."""
    game = skeleton.game
    g, not_g = from_logit(skeleton.logit_r)
    f_r = jnp.where(game.punishes, g, not_g)
    is_c, is_r, is_d = (code == end for end in (C, R, D))
    at_r = game.r * f_r - game.sigma - game.punishes
    at_d = -game.sigma - jnp.where(game.punishes, game.delta, 0)
    # With a constant code, XLA would spend seconds folding a jnp.select, and complain of it.
    payoff = jnp.where(is_c, game.surplus, jnp.where(is_r, at_r, jnp.where(is_d, at_d, 0)))
    return jnp.where(is_r, f_r, is_c), payoff
