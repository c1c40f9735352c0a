"""Shares from the boundary against a SciPy loop, and a least-delta map against a share map."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import jaxpgg
from benchmarks import tracer
from benchmarks.report import Report, side_by_side

GAMES_A_REGIME, PEER_GAMES_A_REGIME = 8192, 30
BISTABLE = ("P2+", "P3+", "P4+", "P5+", "P6+", "R4+", "R5+")
# The loosest powers of ten at which the peers are right to 1e-6.
PEER_TOLERANCE, PEER_OFFSET = 1e-8, 1e-3


def bistable_games() -> pd.DataFrame:
    """Equally many random games of each bistable regime, 1e-3 or more from any threshold."""
    random, count = np.random.default_rng(0), 600_000
    fined = random.random(count) < 0.5
    r = random.uniform(1.5, 6, count)
    n = random.integers(3, 9, count)
    sigma, delta = random.uniform(0.02, 0.98, count) * (r - fined), random.random(count)
    b = np.where(fined, (1 + sigma) / r, 1 - sigma / r)
    marks = np.array(
        [1 / n, (1 - b) / (1 - b**n), 1 / (1 + b), np.full(count, 0.5), np.ones(count)]
    )
    games = pd.DataFrame(
        {
            "scheme": np.where(fined, "punishment", "reward"),
            "delta": delta,
            "sigma": sigma,
            "r": r,
            "n": n,
        }
    )
    games = games[np.abs(marks - delta).min(axis=0) >= 1e-3]
    codes = [
        jaxpgg.regime_code(k)
        for k in jaxpgg.scan(points=games, method="none", progress=False).regime.values
    ]
    return (
        games.assign(regime=codes)[np.isin(codes, BISTABLE)].groupby("regime").head(GAMES_A_REGIME)
    )


def scipy_share(scheme: str, delta: float, sigma: float, r: float, n: int) -> float:
    """The same method: the stable manifold backwards from the saddle, with the area as a state."""
    sign = 1 if scheme == "punishment" else -1
    b = (1 + sigma) / r if sign > 0 else 1 - sigma / r

    def rates(g: float, z: float) -> tuple[float, float]:
        a, spread, played = g + (1 - g) * z, 1.0, 1.0
        for _ in range(n - 2):
            spread, played = 1 + a * spread, 1 + z * played
        gain = delta - 1 + delta * g * spread / played
        return sign * gain, sign * ((1 - g) * gain - r * (g - b))

    def backwards(_: float, state: Any) -> Any:
        g, z = (0.5 + 0.5 * math.tanh(logit / 2) for logit in state[:2])
        rate_g, rate_z = rates(g, z)
        return -rate_g, -rate_z, -2 * (1 - z) ** 2 * z * (1 - g) * rate_z

    def near_an_edge(_: float, state: Any) -> float:
        return (state[1] - 9) * (state[1] + 17)

    near_an_edge.terminal, near_an_edge.direction = True, 1
    if rates(b, 0)[0] * rates(b, 1)[0] < 0:
        at = np.array([b, brentq(lambda z: rates(b, z)[0], 0, 1)])
    else:
        at = np.array(
            [1 / delta - 1, 1]
            if rates(b, 1)[0] > 0
            else [brentq(lambda g: rates(g, 0)[0], 0, 1), 0]
        )
    shifted = (at + 1e-20j * np.eye(2)).tolist()
    values, vectors = np.linalg.eig(
        np.transpose([(np.multiply(p, np.subtract(1, p)) * rates(*p)).imag for p in shifted])
    )
    move, area = vectors[:, values.real.argmin()].real, 0.0
    for way in (1, -1):
        start = at + way * 1e-4 * np.sign(move[1]) * move
        if 0 < start[1] < 1:
            middle = (at + start) / 2
            state = [
                *np.log(start / (1 - start)),
                2 * (1 - middle[0]) * (1 - middle[1]) * (start[1] - at[1]),
            ]
            area += (
                way
                * solve_ivp(
                    backwards,
                    (0, 1e12),
                    state,
                    "LSODA",
                    events=near_an_edge,
                    rtol=PEER_TOLERANCE,
                    atol=PEER_TOLERANCE,
                ).y[2, -1]
            )
    return area if sign > 0 else 1 - area


def against_peers(report: Report, games: pd.DataFrame, device: str) -> None:
    few = games.groupby("regime").head(PEER_GAMES_A_REGIME).drop(columns="regime")
    games = games.drop(columns="regime")
    columns = [games[name].values for name in games]
    fined = np.array(games.scheme == "punishment")
    works = {
        "ours": lambda: jaxpgg.scan(points=games, device=device, progress=False).cooperative_share,
        "Numba": lambda: tracer.shares(fined, *columns[1:], PEER_TOLERANCE, PEER_OFFSET),
        "SciPy": lambda: [scipy_share(*game) for game in few.itertuples(index=False)],
    }
    shares = {name: np.array(work()) for name, work in works.items()}
    speeds = {name: len(shares[name]) / time for name, time in side_by_side(works, 7).items()}
    ours = pd.Series(shares["ours"], games.index)
    report.figure(
        f"jaxpgg.scan, {len(games):,} games of the seven bistable regimes",
        speeds["ours"],
        "games/s",
    )
    for name, what, target in (
        ("Numba", "a scalar tracer in Numba", 3),
        ("SciPy", "SciPy LSODA in a loop", 500),
    ):
        gap = np.abs((ours[few.index] if name == "SciPy" else ours) - shares[name]).max()
        report.figure(what, speeds[name], "games/s")
        report.figure("  ratio", speeds["ours"] / speeds[name], "times", at_least=target)
        report.figure("  largest difference in a share", gap, at_most=1e-6)


def measure(report: Report, device: str) -> None:
    against_peers(report, bistable_games(), device)
    common = {"device": device, "progress": False}
    for scheme, delta in (("punishment", 0.55), ("reward", 0.4)):
        grid = {"scheme": scheme, "sigma": "0.05:1:256", "r": "2.1:5:256"} | common
        maps = {
            "search": partial(jaxpgg.search, share=0.9, **grid),
            "scan": partial(jaxpgg.scan, delta=delta, **grid),
        }
        seconds = side_by_side(maps)
        report.figure(
            f"{scheme}: least-delta map over share map, 256 x 256",
            seconds["search"] / seconds["scan"],
            "times",
            at_most=25,
        )
