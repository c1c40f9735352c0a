"""Small rules from the literature, each of which is hard for the solvers in one way."""

import jax.numpy as jnp

import jaxpgg


def crowding(cooperators, defectors, game):
    """Cooperating pays only in the window of δ from 0.30 to 0.32."""
    gain = (game.delta - 0.30) * (0.32 - game.delta)
    return gain + 0 * cooperators, 0 * defectors


@jaxpgg.strategies("C", "D", "P", cooperative=("C", "P"))
def pool(counts, game):
    """All pay a tax T, of which the pool punishers share a part s. They pay G, and fine by B."""
    cooperators, _, punishers = counts
    benefit = game.r * game.c * (cooperators + punishers) / game.n - game.T
    wage = game.s * game.n * game.T / punishers
    return benefit - game.c, benefit - game.B * punishers, benefit - game.c - game.G + wage


@jaxpgg.strategies("C", "D", "E", cooperative=("C", "E"))
def exclusion(counts, game):
    """An excluder pays cE for each defector, and succeeds against it with the chance p.

    With no defector about, C and E earn the same, so their edge is a line of rest points.
    """
    cooperators, defectors, excluders = counts
    contributors = cooperators + excluders
    slips_in = (1 - game.p) ** excluders
    good = game.r * game.c * contributors
    to_cooperator = good / (contributors + defectors * slips_in) - game.c
    to_defector = slips_in * good / (contributors + 1 + (defectors - 1) * slips_in)
    return to_cooperator, to_defector, to_cooperator - game.cE * defectors


@jaxpgg.strategies("C", "D", "L", "P", cooperative=("C", "P"))
def dear_peers(counts, game):
    """Hauert et al. (2007), where a punisher also pays 0.05 for keeping watch."""
    cooperators, defectors, loners, punishers = counts
    playing = game.n - loners
    benefit = game.r * (cooperators + punishers) / playing
    to_punisher = benefit - 1.05 - 0.3 * defectors
    played = benefit - 1, benefit - game.fine * punishers, game.sigma, to_punisher
    return [jnp.where(playing > 1, payoff, game.sigma) for payoff in played]
