"""Several populations and an environment: exact shares in the plane, and fates in the cube."""

import warnings
from functools import partial
from typing import Any

import numpy as np

import jaxpgg
from benchmarks.report import Report, side_by_side
from benchmarks.rules import bistable
from benchmarks.simplex import compare

# A planar game is scanned on a square grid with this many values of each of two numbers.
SIDE = 128


@jaxpgg.populations(
    {"players": ("C", "D"), "referees": ("honest", "corrupt")},
    seats={"players": "n"},
    cooperative=["C"],
)
def court(counts: Any, game: Any) -> tuple[Any, ...]:
    cooperators, defectors, honest, corrupt = counts
    pot = 3 * cooperators / game.n
    to_defector = pot - game.fine * honest - game.bribe * corrupt
    return pot - 1, to_defector, 0.1 * cooperators, game.bribe * defectors


def regrowth(frequencies: Any, level: Any, game: Any) -> Any:
    return level * (1 - level) * (game.theta * frequencies[0] - frequencies[1])


@jaxpgg.strategies("C", "D", cooperative=["C"], environment=regrowth)
def commons(counts: Any, game: Any, environment: Any) -> tuple[Any, ...]:
    """Cooperation pays only while the commons is rich."""
    cooperators, _ = counts
    pot = 3 * environment * cooperators / game.n
    return pot - game.cost, pot


@jaxpgg.populations(
    {
        "firms": ("comply", "cheat"),
        "regulators": ("inspect", "idle"),
        "public": ("report", "ignore"),
    },
    cooperative=["comply"],
)
def three_parties(counts: Any, game: Any) -> tuple[Any, ...]:
    comply, inspect, report = counts[::2]
    to_report = (1.5 * comply + 0.5) * inspect - 0.6
    return 1.5 * inspect + report - 1, 0, comply + 0.9 * report - 0.8, 0, to_report, 0


# For each planar game: its rule, and the ranges of its numbers, over which it is bistable.
PLANAR = {
    "two populations": (court, {"fine": (0.5, 2), "bribe": (0.05, 0.35)}),
    "two strategies and an environment": (commons, {"cost": (0.1, 0.5), "theta": (0.5, 3)}),
}


def measure(report: Report, device: str) -> None:
    warnings.simplefilter("ignore")
    scans = {"punishment": bistable("punishment", 5, 32_768, device)}
    for name, (rule, ranges) in PLANAR.items():
        grid = {number: np.linspace(*ends, SIDE) for number, ends in ranges.items()}
        scans[name] = {"scheme": rule, "set": grid, "device": device, "progress": False}
    seconds = side_by_side({name: partial(jaxpgg.scan, **one) for name, one in scans.items()})
    usual = 1e6 * seconds["punishment"] / len(scans["punishment"]["points"]["delta"])
    report.figure("a bistable game of punishment", usual, "µs")
    for name in PLANAR:
        report.figure(f"  of {name}", 1e6 * seconds[name] / SIDE**2 / usual, "times", at_most=20)
        shares = jaxpgg.scan(**scans[name]).cooperative_share.values
        others = np.count_nonzero(~((shares > 0) & (shares < 1)))
        report.figure("    games that are not bistable", others, "games", at_most=0)
    compare(report, "three populations", jaxpgg.Game(three_parties), device)
