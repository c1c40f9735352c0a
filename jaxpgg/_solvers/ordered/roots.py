"""Where R and Q lie."""

import jax.numpy as jnp
from jax import Array

from jaxpgg._numerics.logits import from_logit
from jaxpgg._numerics.roots import rising_root
from jaxpgg._solvers.ordered.scaled_game import ScaledGame


def logit_g_at_r(game: ScaledGame) -> Array:
    """Where G vanishes on the edge z = 0. Meaningful for 1/n < delta < 1."""
    return rising_root(lambda u: game.gain(from_logit(u)[0], jnp.zeros_like(u)), game.delta)


def logit_z_at_q(game: ScaledGame) -> Array:
    """Where G vanishes on the line g = b. Meaningful between the two thresholds of Q."""
    return rising_root(lambda v: -game.gain(game.b, from_logit(v)[0]), game.delta)
