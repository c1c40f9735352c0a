"""Exact shares under other dynamics, against those of the paper's punishment."""

import warnings
from functools import partial

import jaxpgg
from benchmarks.report import Report, side_by_side
from benchmarks.rules import bistable

# For each: the games that are timed, its options, and the most that it should cost.
DYNAMICS = {
    "mutation at M = 0.001": (4096, {"mutation_rate": 0.001}, 50),
    "logit choice at beta = 8": (2048, {"dynamics": "logit", "beta": 8}, 50),
    "Fermi imitation at beta = 8": (2048, {"dynamics": "fermi", "beta": 8}, None),
}


def measure(report: Report, device: str) -> None:
    warnings.simplefilter("ignore")
    scans = {"punishment": bistable("punishment", 5, 32_768, device)}
    for name, (count, options, _) in DYNAMICS.items():
        scans[name] = bistable("punishment", 5, count, device, **options)
    scans["the adaptive rule"] = bistable("adaptive", 5, 1024, device)
    seconds = side_by_side({name: partial(jaxpgg.scan, **one) for name, one in scans.items()})
    each = {name: 1e6 * seconds[name] / len(one["points"]["delta"]) for name, one in scans.items()}
    report.figure("a bistable game of punishment", usual := each.pop("punishment"), "µs")
    for name, cost in each.items():
        target = DYNAMICS[name][2] if name in DYNAMICS else None
        report.figure(f"  under {name}", cost / usual, "times", at_most=target)
