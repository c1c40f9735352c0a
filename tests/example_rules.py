"""Rules as a user would write them."""

import jax.numpy as jnp

import jaxpgg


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


def erring_court(cooperators, defectors, game):
    """The part e of the fines hits cooperators."""
    cooperator, defector = _without_incentive(cooperators, defectors, game)
    fines = (cooperators + defectors) * game.delta
    return cooperator - game.e * fines / cooperators, defector - (1 - game.e) * fines / defectors


def quorum(cooperators, defectors, game):
    """A reward, and a good that takes `need` cooperators to make."""
    playing = cooperators + defectors
    each = (
        jnp.where(cooperators >= game.need, game.r * game.c * cooperators / playing, 0) - game.sigma
    )
    return each - game.c + playing * game.delta / cooperators, each


def _compounded(cooperators, factor):
    return (factor**cooperators - 1) / (factor - 1)


def synergy(cooperators, defectors, game):
    """A fine, and contributions that are each worth w times the one before."""
    playing = cooperators + defectors
    each = game.r * game.c * _compounded(cooperators, game.w) / playing - game.sigma
    return each - game.c, each - playing * game.delta / defectors


def steep(cooperators, defectors, game):
    each = game.delta * _compounded(cooperators, game.w) / (cooperators + defectors) - game.sigma
    return each - game.c, each


def stag(cooperators, defectors, game):
    each = jnp.where(cooperators >= game.M, cooperators * game.delta * game.c, 0)
    return each - game.c, each


def inner_line(cooperators, defectors, game):
    """For n = 3: y = z is at rest, and x²/(yz) is conserved."""
    others = cooperators + defectors - 1
    base = others * (2 - others)
    return (base - (others - 1) * defectors) / 2, base - (others - 1) * (defectors - 1)


def pairs(cooperators, defectors, game):
    """For n = 2: any matrix."""
    return jnp.where(defectors, game.cd, game.cc), jnp.where(cooperators, game.dc, game.dd)


def game_of(options):
    """For the reference files, which give a rule of this module by its name."""
    own = options["scheme"] not in ("punishment", "reward", "hybrid", "adaptive")
    return jaxpgg.Game(**options | ({"scheme": globals()[options["scheme"]]} if own else {}))
