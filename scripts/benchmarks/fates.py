"""Fates of the paper's schemes, against a Numba loop, diffrax and heyoka."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxpgg
from benchmarks import peers
from benchmarks.report import Report, side_by_side, timed
from jaxpgg._model.game import batch_of
from jaxpgg._model.labels import FATES
from jaxpgg._model.square import square_starts
from jaxpgg._solvers.choice import solver_of
from jaxpgg._solvers.ordered.sampling import TOLERANCE
from jaxpgg._solvers.outcomes import Precision

# Across each scheme's bistable range, at the default sigma, r and n.
DELTAS = {"punishment": np.linspace(0.25, 0.9, 64), "reward": np.linspace(0.29, 0.535, 64)}
STARTS = 65_536
# The slow peers follow the first starts only, of all the same games.
PEER_STARTS = {
    "Numba with the same tests": STARTS,
    "diffrax with the same tests as an event": 1024,
    "heyoka to t = 50": 1024,
    "plain diffrax to t = 200": 1024,
}
TARGETS = dict(zip(PEER_STARTS, (1, None, 10, 100), strict=True))


def our_sides(scheme: str, states: np.ndarray, dtype: str = "float64") -> np.ndarray:
    games = batch_of(jaxpgg.Game(scheme, 0)).varied(delta=DELTAS[scheme])
    fates = solver_of(games).fates(games, states, Precision(TOLERANCE, 4000, dtype))
    return np.select([fates == FATES.index("N"), fates == FATES.index("undecided")], [-1, 0], 1)


def decided_at_once(starts: np.ndarray, delta: float, fined: bool) -> float:
    a, b = peers.rates(*starts.T, delta, fined, np.exp)
    return np.mean((a * b > 0) | (np.prod(starts - peers.saddle(delta, fined), axis=1) > 0))


def peer_works(scheme: str, starts: np.ndarray) -> dict[str, Any]:
    fined, deltas = scheme == "punishment", DELTAS[scheme]
    plain = peers.plain_diffrax(lambda u, w, delta: peers.rates(u, w, delta, fined, jnp.exp))
    taylor, loop = peers.heyoka_batches(fined), peers.numba_loop(fined)
    stopping = peers.diffrax_with_event(fined)
    few = starts[: min(PEER_STARTS.values())]
    saddles = [peers.saddle(delta, fined) for delta in deltas]
    games = [(delta, *at) for delta, at in zip(deltas, saddles, strict=True)]
    works = [
        lambda: [loop(starts, *game) for game in games],
        lambda: [np.asarray(stopping(few, *game)) for game in games],
        lambda: [peers.side_at_the_end(taylor(few, delta), fined) for delta in deltas],
        lambda: [peers.side_at_the_end(np.asarray(plain(few, delta)), fined) for delta in deltas],
    ]
    return dict(zip(PEER_STARTS, works, strict=True))


def measure_scheme(report: Report, device: str, scheme: str, states: np.ndarray) -> None:
    def scan(dtype: str = "float64") -> Any:
        return jaxpgg.scan(
            scheme=scheme,
            delta=DELTAS[scheme],
            method="orbits",
            starts=STARTS,
            dtype=dtype,
            device=device,
            progress=False,
        )

    (first, result), starts = timed(scan), peers.coordinates(states, scheme == "punishment")
    ours, works = our_sides(scheme, states), peer_works(scheme, starts)
    theirs = {name: np.array(work()) for name, work in works.items()}
    seconds = side_by_side({"ours": scan, "float32": lambda: scan("float32")} | works, rounds=4)
    speed = ours.size / seconds["ours"]
    report.figure(f"{scheme}: jaxpgg.scan", speed, "orbits/s")
    report.figure("  first call, with any compiling", first, "s")
    at_once = np.mean(
        [decided_at_once(starts, delta, scheme == "punishment") for delta in DELTAS[scheme]]
    )
    report.figure("  starts decided with no step", 100 * at_once, "%")
    gap = np.abs(result.cooperative_share.values - (ours == 1).mean(axis=1)).max()
    report.figure("  gap between the timed shares and the compared fates", gap, at_most=0)
    for name, sides in theirs.items():
        report.figure(f"  {name}", sides.size / seconds[name], "orbits/s")
        report.figure(
            "    ratio", speed * seconds[name] / sides.size, "times", at_least=TARGETS[name]
        )
        differ = (
            np.mean((sides * ours[:, : sides.shape[1]] <= 0)[sides != 0])
            if sides.any()
            else math.inf
        )
        report.figure(
            f"    fates that differ, of the {np.mean(sides != 0):.1%} that it settles",
            1e6 * differ,
            "ppm",
            at_most=100,
        )
    report.figure("  float32: ratio to float64", seconds["ours"] / seconds["float32"], "times")
    report.figure(
        "    fates that it changes",
        1e6 * np.mean(our_sides(scheme, states, "float32") != ours),
        "ppm",
    )


def measure(report: Report, device: str) -> None:
    jax.config.update("jax_enable_x64", True)
    states = next(square_starts(STARTS, 0, STARTS))
    for scheme in DELTAS:
        measure_scheme(report, device, scheme, states)
