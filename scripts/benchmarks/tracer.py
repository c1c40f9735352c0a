"""A compiled scalar tracer of the basin boundary: the strongest thing to write without jaxpgg.

It follows the stable manifold backwards from the saddle with Dormand and Prince's pair, in logits,
with the area as a third state. It stops once the area that is left cannot matter.
"""

import math

import numba
import numpy as np
from scipy.integrate import RK45

A, B, E = RK45.A, RK45.B, RK45.E
Game = tuple[float, float, float, float, int]
compiled = numba.njit(fastmath=True, error_model="numpy")
inlined = numba.njit(fastmath=True, error_model="numpy", inline="always")


@inlined
def gain(g: float, z: float, game: Game) -> float:
    a, spread, played = g + (1 - g) * z, 1.0, 1.0
    for _ in range(game[4] - 2):
        spread, played = 1 + a * spread, 1 + z * played
    return game[1] - 1 + game[1] * g * spread / played


@inlined
def logit_rates(g: float, z: float, game: Game) -> tuple[float, float]:
    sign, _, r, b, _ = game
    advantage = gain(g, z, game)
    return sign * advantage, sign * ((1 - g) * advantage - r * (g - b))


@inlined
def backwards(
    u: float, v: float, rising: bool, game: Game
) -> tuple[float, float, float, float, float]:
    """The three rates, then g and the weight of dg in the area."""
    g, z = 1 / (1 + math.exp(-u)), 1 / (1 + math.exp(-v))
    rate_g, rate_z = logit_rates(g, z, game)
    weight = (1 - z) ** 2 if rising else z * (2 - z)
    return -rate_g, -rate_z, -rate_g * g * (1 - g) * weight, g, weight


@compiled
def root(along_g: bool, game: Game) -> float:
    """Of the gain, along z = 0 or along g = b, by the Illinois method."""
    low, high = 0.0, 1.0
    at_low = gain(0.0 if along_g else game[3], 0.0, game)
    at_high = gain(1.0, 0.0, game) if along_g else gain(game[3], 1.0, game)
    while abs(at_high) > 1e-13:
        new = (low * at_high - high * at_low) / (at_high - at_low)
        value = gain(new, 0.0, game) if along_g else gain(game[3], new, game)
        low, at_low = (high, at_high) if value * at_high < 0 else (low, at_low / 2)
        high, at_high = new, value
    return high


@compiled
def branch(
    g: float, z: float, rising: bool, g_end: float, game: Game, tolerance: float, rates: np.ndarray
) -> float:
    u, v, area, size = math.log(g / (1 - g)), math.log(z / (1 - z)), 0.0, 1.0
    rates[0, 0], rates[0, 1], rates[0, 2], g, weight = backwards(u, v, rising, game)
    left = 1.0
    while left > tolerance:
        du = dv = 0.0
        for stage in range(1, 7):
            du = dv = 0.0
            for k in range(stage):
                part = size * (A[stage, k] if stage < 6 else B[k])
                du, dv = du + part * rates[k, 0], dv + part * rates[k, 1]
            rates[stage, 0], rates[stage, 1], rates[stage, 2], g, weight = backwards(
                u + du, v + dv, rising, game
            )
        gained = slip_u = slip_v = slip_area = 0.0
        for k in range(7):
            gained += B[k] * rates[k, 2] if k < 6 else 0.0
            slip_u, slip_v = slip_u + E[k] * rates[k, 0], slip_v + E[k] * rates[k, 1]
            slip_area += E[k] * rates[k, 2]
        ratio = (
            size
            * (max(left, 1e3 * tolerance) * (abs(slip_u) + abs(slip_v)) + abs(slip_area))
            / tolerance
        )
        if ratio <= 1:
            u, v, area = u + du, v + dv, area + size * gained
            rates[0, 0], rates[0, 1], rates[0, 2] = rates[6, 0], rates[6, 1], rates[6, 2]
            left = (weight if game[0] > 0 else math.sqrt(weight)) * abs(g_end - g)
        size *= min(5.0, max(0.2, 0.9 * ratio**-0.2))
    return area


@compiled
def share(game: Game, tolerance: float, offset: float, rates: np.ndarray) -> float:
    sign, delta, _, b, _ = game
    g_r, g_s = root(True, game), min(1 / delta - 1, 1.0)
    if gain(b, 0.0, game) <= 0:
        g, z = g_r, 0.0
    elif gain(b, 1.0, game) >= 0:
        g, z = g_s, 1.0
    else:
        g, z = b, root(False, game)
    step = 1e-7
    by_g, by_z = logit_rates(g + step, z, game), logit_rates(g, z + step, game)
    here = logit_rates(g, z, game)
    a, c = g * (1 - g) * (by_g[0] - here[0]) / step, z * (1 - z) * (by_g[1] - here[1]) / step
    p = g * (1 - g) * (by_z[0] - here[0]) / step
    d = z * (1 - z) * (by_z[1] - here[1]) / step + (1 - 2 * z) * here[1]
    stable = (a + d) / 2 - math.sqrt((a - d) ** 2 / 4 + p * c)
    move_g, move_z = (-p, a - stable) if sign > 0 else (stable - d, c)
    room = min(z, 1 - z) if 0 < z < 1 else 1.0
    length, area = offset / max(abs(move_g), abs(move_z) / room), 0.0
    for rising in (True, False):
        way = length if rising else -length
        if 0 < z + way * move_z < 1:
            square = (1 - z - way * move_z / 2) ** 2
            g_end = (g_s if rising else g_r) if sign > 0 else 1.0 - rising
            area += way * move_g * (square if rising else 1 - square)
            area += branch(
                g + way * move_g, z + way * move_z, rising, g_end, game, tolerance, rates
            )
    return 1 - g - area if sign > 0 else g + area


@compiled
def shares(
    fined: np.ndarray,
    delta: np.ndarray,
    sigma: np.ndarray,
    r: np.ndarray,
    n: np.ndarray,
    tolerance: float,
    offset: float,
) -> np.ndarray:
    found, rates = np.empty(len(delta)), np.empty((7, 3))
    for k in range(len(delta)):
        b = (1 + sigma[k]) / r[k] if fined[k] else 1 - sigma[k] / r[k]
        found[k] = share(
            (1.0 if fined[k] else -1.0, delta[k], r[k], b, n[k]), tolerance, offset, rates
        )
    return found
