"""Games with their own strategies."""

import jax.numpy as jnp
import numpy as np

import jaxpgg

# Under punishment this is so near delta_in that it takes the stiff method.
STIFF_DELTA = 16 / 31 + 1e-9


@jaxpgg.strategies("C", "D", "L", "P", cooperative=("C", "P"))
def peers(counts, game):
    """Hauert et al. (2007)."""
    c, d, loners, p = counts
    playing = game.n - loners
    share = game.r * (c + p) / playing
    played = share - 1, share - game.fine * p, game.sigma, share - 1 - 0.3 * d
    return [jnp.where(playing > 1, payoff, game.sigma) for payoff in played]


def _sasaki(c, d, game, reward):
    playing = c + d
    gift, budget = game.r * game.c / (playing - 1), playing * game.delta
    to_c = gift * (c - 1) - game.c - game.sigma + reward * budget / c
    to_d = gift * c - game.sigma - (1 - reward) * budget / d
    return jnp.where(playing > 1, to_c, 0), jnp.where(playing > 1, to_d, 0)


@jaxpgg.strategies("C", "D", "N", cooperative=["C"])
def punishment(counts, game):
    return *_sasaki(counts[0], counts[1], game, 0), 0


@jaxpgg.strategies("out", "takers", "givers", cooperative=["givers"])
def reward_reordered(counts, game):
    """With the strategies in another order, and 0.7 more for everyone."""
    to_c, to_d = _sasaki(counts[2], counts[1], game, 1)
    return 0.7, to_d + 0.7, to_c + 0.7


def adaptive(cooperators, defectors, game, frequencies):
    x, y, _ = frequencies
    return _sasaki(cooperators, defectors, game, x / (x + y) < game.turn)


@jaxpgg.strategies("A", "B", "C", cooperative=["A"])
def coordination(counts, game):
    """The matrix diag(a, 2, 3)."""
    return jnp.array([game.a, 2, 3]) * (counts - 1)


def spiral_chaos(mu):
    """A matrix whose inner rest point gives way to a cycle as mu rises, and that to chaos.

    It is the replicator form of three Lotka-Volterra species, which rest where each has density 1.
    """
    competition = np.array([[0.5, 0.5, 0.1], [-0.5, -0.1, 0.1], [mu, 0.1, 0.1]])
    return np.pad(np.column_stack([-competition, competition.sum(axis=1)]), [(0, 1), (0, 0)])
