"""Rules of several populations or with an environment, and their fields written out by hand."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import expit

import jaxpgg

MARKET = {"sellers": ("new", "old"), "buyers": ("adopt", "stay")}


@jaxpgg.populations(MARKET, cooperative=["new"])
def standards(counts, game):
    new, old, adopt, stay = counts
    return game.a * adopt, stay, new, game.b * old


@jaxpgg.populations(MARKET, speeds={"buyers": "haste"}, cooperative=["new", "adopt"])
def hasty_buyers(counts, game):
    new, old, adopt, stay = counts
    return 2 * adopt, stay, new, 3 * old


@jaxpgg.populations(
    {"players": ("C", "D"), "referees": ("honest", "corrupt")},
    seats={"players": "n"},
    cooperative=["C"],
)
def court(counts, game):
    cooperators, defectors, honest, corrupt = counts
    pot = 3 * cooperators / game.n
    to_defector = pot - game.fine * honest - game.bribe * corrupt
    return pot - 1, to_defector, game.fee * cooperators, game.bribe * defectors


@jaxpgg.populations(
    {
        "firms": ("comply", "cheat"),
        "regulators": ("inspect", "idle"),
        "public": ("report", "ignore"),
    },
    cooperative=["comply"],
)
def three_parties(counts, game):
    comply, inspect, report = counts[::2]
    to_report = (1.5 * comply + 0.5) * inspect - 0.6
    return game.k * inspect + report - 1, 0, comply + game.m * report - 0.8, 0, to_report, 0


def regrowth(frequencies, level, game):
    return game.speed * level * (1 - level) * (game.theta * frequencies[0] - frequencies[1])


@jaxpgg.strategies("C", "D", cooperative=["C"], environment=regrowth)
def commons(counts, game, environment):
    others = (counts - np.array([1, 0])) / (game.n - 1)
    when_poor = game.poor_c * others[0] + game.poor_d * others[1]
    when_rich = game.rich_c * others[0] + game.rich_d * others[1]
    return (1 - environment) * when_poor - environment * when_rich, 0


def decay(frequencies, level, game):
    """The level follows the cooperators, so the flow enters through both of its ends."""
    return game.speed * (frequencies[0] - level)


@jaxpgg.strategies("C", "D", cooperative=["C"], environment=decay)
def reputation(counts, game, environment):
    return environment - game.cost, 0 * counts[0]


def share_above_separatrix(velocity, saddle):
    """The part of the unit square above and to the right of a saddle's falling stable manifold."""
    saddle = np.array(saddle, float)
    slopes = [velocity(*(saddle + h)) - velocity(*(saddle - h)) for h in 1e-6 * np.eye(2)]
    values, vectors = np.linalg.eig(np.transpose(slopes))
    stable = vectors[:, values.argmin()] * np.sign(vectors[0, values.argmin()])

    def backwards(_, unknowns):
        dx, dy = -velocity(*unknowns[:2])
        return dx, dy, (1 - unknowns[1]) * dx

    def leaves(_, unknowns):
        return min(unknowns[0], unknowns[1], 1 - unknowns[0], 1 - unknowns[1]) + 1e-13

    leaves.terminal = True
    left, right = (
        solve_ivp(
            backwards,
            (0, 400),
            [*(saddle + side * stable), 0],
            "DOP853",
            events=leaves,
            rtol=1e-12,
            atol=1e-14,
        ).y[:, -1]
        for side in (-1e-9, 1e-9)
    )
    return right[2] - left[2] + (1 - right[0]) * (1 - right[1])


def two_by_two(dynamics="replicator", beta=0, mutation_rate=0, haste=1):
    """The velocity of `standards` with a = 2 and b = 3."""

    def of_one(x, gap):
        selection = {
            "replicator": x * (1 - x) * gap,
            "fermi": x * (1 - x) * np.tanh(beta * gap / 2),
            "logit": expit(beta * gap) - x,
        }
        return selection[dynamics] + mutation_rate * (1 - 2 * x)

    return lambda x, y: np.array([of_one(x, 3 * y - 1), haste * of_one(y, 4 * x - 3)])


ROCK = np.array([[0, -2, 1], [1, 0, -2], [-2, 1, 0]])


@jaxpgg.strategies("R", "P", "S", environment=lambda frequencies, level, game: level * (1 - level))
def rock_in_plenty(counts, game, environment):
    """Rock, paper, scissors for n = 2, while the level rises to 1."""
    return tuple(environment * ROCK[own] @ (counts - np.eye(3)[own]) for own in range(3))
