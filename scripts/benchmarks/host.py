"""With no GPU: the rate that the host's work would allow one, and the padding of its batches."""

import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from typing import Any
from unittest import mock

import jax

import jaxpgg
from benchmarks.report import Report
from benchmarks.rules import flat_fine
from jaxpgg._engine.batches import Batch, batches
from jaxpgg._engine.kernels import Kernel

GPU_GROWTH = 64
# All of these games are bistable, so that one batch's answers are typical of every other's.
GRID = {"delta": "0.25:0.95:1000", "sigma": "0.05:1.9:1000", "r": "3:5:8"}
ORBITS = {"delta": "0.25:0.95:512", "sigma": "0.05:1.9:512", "method": "orbits"}
OWN_RULE = GRID | {"scheme": flat_fine, "delta": "0.3:0.95:1000", "r": "3:5:4", "borders": False}
MAP = {"delta": "0:1.2:400", "sigma": "0.02:2.5:330"}
LARGE_SCANS = {
    "boundary": MAP | {"r": "2:5:17"},
    "orbits": {"delta": "0:1.2:150", "sigma": "0.02:2.5:140", "method": "orbits"},
    "hybrid": MAP | {"scheme": "hybrid", "borders": False},
    "a user's rule": MAP | {"scheme": flat_fine, "borders": False},
    "adaptive, by orbits": {
        "scheme": "adaptive",
        "method": "orbits",
        "delta": "0.1:0.45:60",
        "sigma": "0.1:1.4:50",
    },
}


def grow_batches() -> None:
    """From now on, batches have the sizes of a GPU."""
    jaxpgg.scan  # noqa: B018 (it imports the modules)
    for name, module in list(sys.modules.items()):
        if name.startswith("jaxpgg._") and "batch_growth" in vars(module):
            module.batch_growth = lambda device=None: GPU_GROWTH


def kernels_replayed() -> Any:
    """In this context, a kernel runs once for each signature, and then repeats that answer."""
    launch = Kernel.launch
    answers = {}

    def replayed(kernel: Kernel, *arguments: Any, **static: Any) -> Any:
        key = kernel, *map(jax.typeof, jax.tree.leaves(arguments)), *static.items()
        if key not in answers:
            answers[key] = jax.block_until_ready(launch(kernel, *arguments, **static))
        return answers[key]

    return mock.patch.object(Kernel, "launch", replayed)


def games_a_cpu_second(options: dict[str, Any]) -> float:
    began = time.process_time()
    games = jaxpgg.scan(**options, progress=False).regime.size
    return games / (time.process_time() - began)


def ceilings(report: Report) -> None:
    with tempfile.TemporaryDirectory() as folder, kernels_replayed():
        for what, options in (
            ("exact shares in memory", GRID),
            ("exact shares to .zarr", GRID | {"out": f"{folder}/a.zarr", "overwrite": True}),
            ("the tally of 4,096 orbits a game", ORBITS),
            ("exact shares of a user's rule", OWN_RULE),
        ):
            rate = max(games_a_cpu_second(options) for _ in range(4))
            report.figure(
                f"{what}, with kernels that cost nothing", rate, "games/CPU s", at_least=2e6
            )


def padding(report: Report) -> None:
    seen: list[Batch] = []

    def recorded(*arguments: Any) -> Iterator[Batch]:
        for batch in batches(*arguments):
            seen.append(batch)
            yield batch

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
    grow_batches()
    ceilings(report)
    padding(report)
