"""The saddle whose stable manifold divides the two basins of a bistable game."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpgg._numerics.logits import from_logit
from jaxpgg._solvers.ordered.regime import above, below
from jaxpgg._solvers.ordered.roots import logit_g_at_r, logit_z_at_q
from jaxpgg._solvers.ordered.scaled_game import ScaledGame, thresholds
from jaxpgg._solvers.structure import ON_THRESHOLD

# Where the edge g = 1 is a line of rest points, the saddle lies on it, at an infinite logit.
# The boundary is continuous in b, so that of a game this far away stands in for it.
LINE_NUDGE = 1e-8


class Saddle(NamedTuple):
    """The saddle R, Q or S, of `game`: the game asked for, moved by `nudge` in b."""

    game: ScaledGame
    nudge: Array
    logit_g: Array
    z: Array
    not_z: Array


def logit_g_at_r_or_zero(game: ScaledGame) -> Array:
    """Safe to evaluate and to differentiate where R does not exist."""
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
