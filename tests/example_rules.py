"""Rules as a user would write them."""

import jax.numpy as jnp


def _without_incentive(cooperators, defectors, game):
    pot = game.r * game.c / (cooperators + defectors - 1)
    return pot * (cooperators - 1) - game.c - game.sigma, pot * cooperators - game.sigma


def punishment(cooperators, defectors, game):
    cooperator, defector = _without_incentive(cooperators, defectors, game)
    return cooperator, defector - (cooperators + defectors) * game.delta / defectors


def reward(cooperators, defectors, game):
    cooperator, defector = _without_incentive(cooperators, defectors, game)
    return cooperator + (cooperators + defectors) * game.delta / cooperators, defector


def flat_fine(cooperators, defectors, game):
    cooperator, defector = _without_incentive(cooperators, defectors, game)
    return cooperator, defector - game.delta * cooperators


def mixed(cooperators, defectors, game):
    """The hybrid rule, with a parameter of its own."""
    pairs = zip(*(rule(cooperators, defectors, game) for rule in (reward, punishment)), strict=True)
    return tuple(game.part * carrot + (1 - game.part) * stick for carrot, stick in pairs)


def backfiring(cooperators, defectors, game):
    """A fine that is worth most at delta = 0.6, and nothing from 1.2 on."""
    cooperator, defector = _without_incentive(cooperators, defectors, game)
    worth = jnp.maximum(0.6 - jnp.abs(game.delta - 0.6), 0)
    return cooperator, defector - (cooperators + defectors) * worth / defectors
