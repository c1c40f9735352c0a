"""With no GPU: the rate that the host's work would allow one, and the padding of its batches."""

import sys
import tempfile
import warnings
from collections.abc import Iterator
from typing import Any

import jaxpgg
from benchmarks import replay
from benchmarks.release import both_versions
from benchmarks.report import Report
from benchmarks.rules import flat_fine
from jaxpgg._engine.batches import Batch, batches

# All of these games are bistable, so that one batch's answers are typical of every other's.
GRID = {"delta": "0.25:0.95:1000", "sigma": "0.05:1.9:1000", "r": "3:5:8"}
ORBITS = {"delta": "0.25:0.95:512", "sigma": "0.05:1.9:512", "method": "orbits"}
MAP = {"delta": "0:1.2:400", "sigma": "0.02:2.5:330"}
LARGE_SCANS = {
    "boundary": MAP | {"r": "2:5:17"},
    "orbits": {"delta": "0:1.2:150", "sigma": "0.02:2.5:140", "method": "orbits"},
    "hybrid": MAP | {"scheme": "hybrid", "borders": False},
    "a user's rule": MAP | {"scheme": flat_fine, "borders": False},
    "adaptive, by orbits": {"scheme": "adaptive", "delta": "0.1:0.45:60", "sigma": "0.1:1.4:50"},
}


def ceilings(report: Report) -> None:
    with tempfile.TemporaryDirectory() as folder, both_versions() as versions:
        for process in versions.values():
            process.submit(replay.replay_kernels).result()
        for what, options, target in (
            ("exact shares in memory", GRID, 3),
            ("exact shares to .zarr", GRID | {"out": f"{folder}/a.zarr", "overwrite": True}, 2),
            ("the tally of 4,096 orbits a game", ORBITS, 5),
        ):
            turns = [
                [
                    one.submit(replay.games_a_cpu_second, options).result()
                    for one in versions.values()
                ]
                for _ in range(4)
            ]
            today, release = map(max, zip(*turns, strict=True))
            report.figure(f"{what}, with kernels that cost nothing", today, "games/CPU s")
            report.figure("  ratio to the release", today / release, "times", at_least=target)


def padding(report: Report) -> None:
    seen: list[Batch] = []

    def recorded(*arguments: Any) -> Iterator[Batch]:
        for batch in batches(*arguments):
            seen.append(batch)
            yield batch

    replay.grow_batches()
    # Those two see every launch. The other users of `batches` hand theirs on to the first.
    for module in ("_engine.batches", "_solvers.ordered.orbit_kernels"):
        sys.modules[f"jaxpgg.{module}"].batches = recorded
    warnings.simplefilter("ignore")
    for what, options in LARGE_SCANS.items():
        seen.clear()
        jaxpgg.scan(**options, progress=False)
        part = 1 - sum(batch.filled for batch in seen) / sum(batch.size for batch in seen)
        report.figure(f"padding at a GPU's sizes: {what}", 100 * part, "%", at_most=10)


def measure(report: Report, device: str) -> None:
    ceilings(report)
    padding(report)
