"""The skeleton of a phase portrait: all that is known of a game before any integration.

That is its regime, the rest point R, and the saddle whose stable manifold divides the two basins.
Under punishment that saddle is R, Q or S, as δ rises. Under reward it is always Q.
"""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpgg._model.strategies import C, D, R
from jaxpgg._numerics.logits import from_logit
from jaxpgg._numerics.roots import rising_root
from jaxpgg._solvers.ordered.regime import Regime, above, below, regime_of
from jaxpgg._solvers.ordered.scaled_game import ScaledGame, thresholds
from jaxpgg._solvers.structure import ON_THRESHOLD


def logit_g_at_r(game: ScaledGame) -> Array:
    """Where G vanishes on the edge z = 0. Meaningful for 1/n < delta < 1."""
    return rising_root(lambda u: game.gain(from_logit(u)[0], jnp.zeros_like(u)), game.delta)


def logit_z_at_q(game: ScaledGame) -> Array:
    """Where G vanishes on the line g = b. Meaningful between the two thresholds of Q."""
    return rising_root(lambda v: -game.gain(game.b, from_logit(v)[0]), game.delta)


# Where the edge g = 1 is a line of rest points, the saddle lies on it, at an infinite logit.
# The boundary is continuous in b, so that of a game this far away stands in for it.
LINE_NUDGE = 1e-8


class Saddle(NamedTuple):
    """The dividing saddle of `game`, which is the game asked for with b lowered by `nudge`."""

    game: ScaledGame
    nudge: Array
    logit_g: Array
    z: Array
    not_z: Array


def logit_g_at_r_or_zero(game: ScaledGame) -> Array:
    """It is safe to evaluate and to differentiate this where R does not exist."""
    exists = above(game, thresholds(game).r_in) & below(game, 1)
    return jnp.where(exists, logit_g_at_r(game.or_else(exists)), 0)


def dividing_saddle(game: ScaledGame, bistable: Array, logit_r: Array) -> Saddle:
    """Where not `bistable`, the result is that of a stand-in, to be ignored."""
    game = game.or_else(bistable)
    nudge = jnp.where(game.not_b <= ON_THRESHOLD, LINE_NUDGE, 0).astype(game.b.dtype)
    game = replace(game, b=game.b - nudge, not_b=game.not_b + nudge)
    at = thresholds(game)
    is_r = game.punishes & ~above(game, at.q_in) & below(game, at.q_out)
    is_s = game.punishes & ~below(game, at.q_out)
    z, not_z = from_logit(logit_z_at_q(game.or_else(~is_r & ~is_s)))
    g = jnp.where(is_s, 1 - game.delta, game.b)
    not_g = jnp.where(is_s, 2 * game.delta - 1, game.not_b)
    return Saddle(
        game=game,
        nudge=nudge,
        logit_g=jnp.where(is_r, logit_r, jnp.log(g / not_g)),
        z=jnp.select([is_r, is_s], [0, 1], z),
        not_z=jnp.select([is_r, is_s], [1, 0], not_z),
    )


class Skeleton(NamedTuple):
    """Of one game. `logit_r` is logit g at R."""

    game: ScaledGame
    regime: Regime
    logit_r: Array
    saddle: Saddle


def skeleton_of(game: ScaledGame, two_strategies: bool) -> Skeleton:
    regime = regime_of(game, two_strategies)
    logit_r = logit_g_at_r_or_zero(game)
    return Skeleton(game, regime, logit_r, dividing_saddle(game, regime.bistable, logit_r))


def is_cooperative(code: Array) -> Array:
    return (code == C) | (code == R)


def long_run(skeleton: Skeleton, code: Array) -> tuple[Array, Array]:
    """x and the mean payoff over c at an attractor. On a line of rest points both are 0."""
    game = skeleton.game
    g, not_g = from_logit(skeleton.logit_r)
    f_r = jnp.where(game.punishes, g, not_g)
    is_c, is_r, is_d = (code == end for end in (C, R, D))
    at_r = game.r * f_r - game.sigma - game.punishes
    at_d = -game.sigma - jnp.where(game.punishes, game.delta, 0)
    # With a constant code, XLA would spend seconds folding a jnp.select, and complain of it.
    payoff = jnp.where(is_c, game.surplus, jnp.where(is_r, at_r, jnp.where(is_d, at_d, 0)))
    return jnp.where(is_r, f_r, is_c), payoff
