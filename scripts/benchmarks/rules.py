"""Other rules: exact shares against the paper's schemes, and fates against plain diffrax."""

from functools import partial
from typing import Any

import jax
import numpy as np

import jaxpgg
from benchmarks import peers
from benchmarks.report import Report, side_by_side, timed
from jaxpgg._model.game import batch_of
from jaxpgg._model.square import logits_of, on_square, square_starts
from jaxpgg._model.systems import square_system_of

DELTAS, STARTS = np.linspace(0.3, 0.9, 16), 4096


def flat_fine(cooperators: Any, defectors: Any, game: Any) -> Any:
    pot = game.r * game.c / (cooperators + defectors - 1)
    cooperator = pot * (cooperators - 1) - game.c - game.sigma
    return cooperator, pot * cooperators - game.sigma - game.delta * cooperators


def flat_fine_rates(u: Any, v: Any, delta: Any) -> tuple[Any, Any]:
    """That rule's rates of logit f and logit z, in closed form for the default game."""
    f, z = jax.nn.sigmoid(u), jax.nn.sigmoid(v)
    fine = delta * 4 * f / (1 + z * (1 + z * (1 + z)))
    return fine - 1, 0.5 - 2 * f + (1 - f) * fine


def bistable(scheme: Any, n: int, count: int, device: str, **dynamics: Any) -> dict[str, Any]:
    """Random games in which a part of the starts ends in cooperation, and a part does not."""
    random = np.random.default_rng(0)
    games = {
        "delta": random.uniform(0.2, 0.9, 3 * count),
        "sigma": random.uniform(0.1, 1.8, 3 * count),
    }
    options = {"scheme": scheme, "n": n, "device": device, "progress": False} | dynamics
    share = jaxpgg.scan(points=games, **options).cooperative_share.values
    rows = np.flatnonzero((share > 0) & (share < 1))[:count]
    return options | {"points": {name: column[rows] for name, column in games.items()}}


def exact_shares(report: Report, device: str) -> None:
    for n, count, target in ((5, 16_384, 12), (20, 4096, 30), (100, 256, 100)):
        scans = {
            "punishment": bistable("punishment", n, 32_768, device),
            "hybrid": bistable("hybrid", n, count, device),
            "a user's rule": bistable(flat_fine, n, count, device),
        }
        seconds = side_by_side({name: partial(jaxpgg.scan, **one) for name, one in scans.items()})
        each = {
            name: 1e6 * seconds[name] / len(one["points"]["delta"]) for name, one in scans.items()
        }
        report.figure(
            f"n = {n}: a bistable game of punishment", usual := each.pop("punishment"), "µs"
        )
        for name, cost in each.items():
            report.figure(f"  of {name}", cost / usual, "times", at_most=target)


def measure(report: Report, device: str) -> None:
    exact_shares(report, device)
    jax.config.update("jax_enable_x64", True)
    system, params = square_system_of(batch_of(jaxpgg.Game(flat_fine, 0)).varied(delta=DELTAS))
    plain = peers.plain_diffrax(
        lambda u, v, one: system.logit_rates(one, on_square(jax.nn.sigmoid(u), jax.nn.sigmoid(v)))
    )
    closed = peers.plain_diffrax(flat_fine_rates)
    starts = logits_of(next(square_starts(STARTS, 0, STARTS)))
    each = [{name: column[game] for name, column in params.items()} for game in range(len(DELTAS))]
    works = {
        "ours": lambda: jaxpgg.scan(
            scheme=flat_fine,
            delta=DELTAS,
            method="orbits",
            starts=STARTS,
            device=device,
            progress=False,
        ),
        "its closed form": lambda: [
            np.mean(np.asarray(closed(starts, d))[:, 1] < 0) for d in DELTAS
        ],
        "our table": lambda: [np.mean(np.asarray(plain(starts, one))[:, 1] < 0) for one in each],
    }
    first, result = timed(works["ours"])
    seconds = side_by_side(works, rounds=5)
    report.figure(
        "jaxpgg.scan, a flat fine written as a user's rule",
        len(DELTAS) * STARTS / seconds["ours"],
        "orbits/s",
    )
    report.figure("  first call, with compiling", first, "s")
    for name, target in (("its closed form", None), ("our table", 5)):
        gap = np.abs(result.cooperative_share.values - works[name]()).max()
        report.figure(
            f"plain diffrax to t = 200, on {name}", len(DELTAS) * STARTS / seconds[name], "orbits/s"
        )
        report.figure("  ratio", seconds[name] / seconds["ours"], "times", at_least=target)
        report.figure("  largest difference in a share", gap * STARTS, "starts", at_most=1)
