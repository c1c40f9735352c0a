"""Seeded random payoff tables, and their whole orbits by a route that shares no code with jaxpgg.

The orbits are plain loops, so that scripts/check_random_rules.py can compile them with Numba.
"""

import math

import jax.numpy as jnp
import numpy as np
from scipy.spatial import KDTree
from scipy.stats import qmc

FATES = ("C", "R", "N", "D", "other")


def tables(count, n, seed):
    """(table, kind, cooperators, defectors), for the whole group.

    Every other one is noise alone. The rest add some to a game of closed orbits, which gives foci
    and cycles.
    """
    random = np.random.default_rng([seed, n])
    found = random.normal(size=(count, 2, n + 1, n + 1))
    cooperators, defectors = np.indices((n + 1, n + 1))
    gift = 0.6 * (n + 1) * cooperators / np.maximum(cooperators + defectors, 1) - 0.8
    strength = 10 ** random.uniform(-1.7, -0.3, (count, 1, 1, 1))
    found[1::2] = (np.stack([gift - 1, gift]) + strength * found)[1::2]
    return found


def rule_for(payoffs):
    """One rule for all the tables, of which `game.k` picks one."""

    def rule(cooperators, defectors, game):
        k, i, j = (index.astype(int) for index in (game.k, cooperators, defectors))
        return jnp.asarray(payoffs)[k, 0, i, j], jnp.asarray(payoffs)[k, 1, i, j]

    return rule


def tilted_rule(payoffs):
    """As `rule_for`, with delta added to a cooperator's payoff for each cooperating co-player."""
    plain = rule_for(payoffs)

    def rule(cooperators, defectors, game):
        cooperator, defector = plain(cooperators, defectors, game)
        return cooperator + game.delta * (cooperators - 1), defector

    return rule


def tilted(table, delta):
    return table + np.multiply.outer([delta, 0], np.arange(len(table[0])) - 1)[..., None]


def weighted(table):
    """Each payoff by its co-players, times the number of ways to draw them."""
    others, found = len(table[0]) - 2, np.zeros_like(table)
    for i in range(others + 1):
        for j in range(i == 0, others + 1 - i):
            ways = math.comb(others, i) * math.comb(others - i, j)
            found[:, i, j] = ways * table[0, i + 1, j], ways * table[1, i, j + 1]
    return found


def rates(weights, u, v):
    """Of logit f and logit z, in the model's own time over 1 - z."""
    u, v = min(max(u, -300.0), 300.0), min(max(v, -300.0), 300.0)
    f, not_f = 1 / (1 + math.exp(-u)), 1 / (1 + math.exp(u))
    z, playing = 1 / (1 + math.exp(-v)), 1 / (1 + math.exp(v))
    others, to_c, to_d = len(weights[0]) - 2, 0.0, 0.0
    for i in range(others + 1):
        for j in range(int(i == 0), others + 1 - i):
            chance = f**i * not_f**j * playing ** (i + j - 1) * z ** (others - i - j)
            to_c += chance * weights[0, i, j]
            to_d += chance * weights[1, i, j]
    return complex(to_c - to_d, -f * to_c - not_f * to_d)


def orbit_follower(rates):
    def end_of(weights, u, v, tolerance, steps):
        """The last logits, as u + iv, or NaN if it has not come to rest. Cash and Karp's pair."""
        y, h = complex(u, v), 0.05
        for _ in range(steps):
            a = rates(weights, y.real, y.imag)
            still = [
                abs(rate) < 1e-7 or (abs(place) > 25 and place * rate > 0)
                for place, rate in ((y.real, a.real), (y.imag, a.imag))
            ]
            if still[0] and still[1]:
                return y
            if abs(y) > 1e9:
                break
            w = y + h * a / 5
            b = rates(weights, w.real, w.imag)
            w = y + h * (3 * a + 9 * b) / 40
            c = rates(weights, w.real, w.imag)
            w = y + h * (3 * a - 9 * b + 12 * c) / 10
            d = rates(weights, w.real, w.imag)
            w = y + h * (-11 * a + 135 * b - 140 * c + 70 * d) / 54
            e = rates(weights, w.real, w.imag)
            w = y + h * (3262 * a + 37800 * b + 4600 * c + 44275 * d + 6831 * e) / 110592
            g = rates(weights, w.real, w.imag)
            fifth = 37 / 378 * a + 250 / 621 * c + 125 / 594 * d + 512 / 1771 * g
            fourth = 2825 / 27648 * a + 18575 / 48384 * c + 13525 / 55296 * d + 277 / 14336 * e
            error = h * abs(fifth - fourth - g / 4) / tolerance + 1e-9
            if error < 1:
                y += h * fifth
            h *= min(2.0, max(0.2, 0.8 * error**-0.2))
        return complex(math.nan, math.nan)

    return end_of


def fate_of(end):
    if end.imag > 20:
        return "N"
    if end.imag < -20:
        return "C" if end.real > 20 else "D" if end.real < -20 else "R"
    return "other"


def even_starts(count):
    """Logits, as (start, 2)."""
    f, area = qmc.Sobol(2, rng=5).random(count).T
    return np.log([f / (1 - f), 1 / np.sqrt(area) - 1]).T


def beside(boundary, distance):
    """For each curve of a boundary, the logits of two starts on either side of it.

    They lie far from the other curves, as a basin can thin to a cusp at a source.
    """
    points = np.stack([boundary.f, boundary.z], axis=1)
    for number in np.unique(boundary.curve):
        curve, others = points[boundary.curve == number], points[boundary.curve != number]
        room = np.minimum(curve, 1 - curve).min(axis=1)
        if len(others):
            room = np.minimum(room, KDTree(others).query(curve)[0])
        middle = 1 + room[1:-1].argmax()
        way = curve[middle + 1] - curve[middle - 1]
        places = curve[middle] + distance * np.outer([1, -1], [-way[1], way[0]]) / np.hypot(*way)
        if ((places > 0) & (places < 1)).all():
            yield np.log(places / (1 - places))


def are_apart(one, other):
    """Whether two ends are different rest points, or only one of them is a rest point."""
    if np.isnan(one) or np.isnan(other):
        return np.isnan(one) != np.isnan(other)
    places = np.tanh(np.array([[one.real, one.imag], [other.real, other.imag]]) / 2)
    return np.abs(places[0] - places[1]).max() > 1e-4
