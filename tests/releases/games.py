"""A stored sample's rule with its own strategies. Results record its hash: never change it."""

import jax.numpy as jnp

import jaxpgg


@jaxpgg.strategies("C", "D", "L", "P", cooperative=("C", "P"))
def peers(counts, game):
    c, d, loners, p = counts
    playing = game.n - loners
    share = game.r * (c + p) / playing
    played = share - 1, share - game.fine * p, game.sigma, share - 1 - 0.3 * d
    return [jnp.where(playing > 1, payoff, game.sigma) for payoff in played]
