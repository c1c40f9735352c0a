"""The rule of the stored samples. A store records this file's hash, so it must never change."""


def flat_fine(cooperators, defectors, game):
    pot = game.r * game.c / (cooperators + defectors - 1)
    cooperator = pot * (cooperators - 1) - game.c - game.sigma
    return cooperator, pot * cooperators - game.sigma - game.cap * game.delta * cooperators
