"""Whole commands, as processes: their start-up and their memory."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from typing import Any, NamedTuple

from benchmarks.report import Report, side_by_side, timed


class Run(NamedTuple):
    seconds: float
    gigabytes: float
    printed: str


def python(arguments: Sequence[str], folder: str, cores: int | None = None, **env: str) -> Run:
    def hold() -> None:
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])

    def wait() -> tuple[Any, str]:
        with subprocess.Popen(
            [sys.executable, *arguments],
            stdout=subprocess.PIPE,
            text=True,
            cwd=folder,
            env=os.environ | env,
            preexec_fn=hold,
        ) as process:
            printed, (_, status, usage) = process.stdout.read(), os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(f"{' '.join(arguments)} failed")
        return usage, printed

    seconds, (usage, printed) = timed(wait)
    return Run(seconds, usage.ru_maxrss * 1024 / 1e9, printed)


def start_up(report: Report, folder: str) -> None:
    analyze = ["-m", "jaxpgg", "analyze", "--delta", "0.55"]
    cases = [analyze, [*analyze, "--n", "100"]]
    turns = [[python(case, folder, JAXPGG_CACHE="") for case in cases] for _ in range(3)]
    small, large = map(min, zip(*turns, strict=True))
    report.figure("analyze, with an empty compile cache", small.seconds, "s")
    report.figure("  n = 100 over n = 5", large.seconds / small.seconds, "times", at_most=1.5)
    report.figure("  peak memory at n = 100", large.gigabytes, "GB", at_most=1.5)
    seconds = side_by_side(
        {
            "warm": lambda: python(analyze, folder),
            "import": lambda: python(["-c", "import jax"], folder),
        },
        rounds=7,
    )
    report.figure("  with a warm cache", seconds["warm"], "s")
    report.figure(
        "  ratio to `import jax`", seconds["warm"] / seconds["import"], "times", at_most=2.5
    )


def measure(report: Report, device: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["JAXPGG_CACHE"] = f"{folder}/cache"
        common = ["--device", device, "--no-progress", "--overwrite"]

        def jaxpgg(words: str) -> Run:
            return python(
                ["-m", "jaxpgg", *words.split(), *common * words.startswith("scan")], folder
            )

        start_up(report, folder)
        grid = "scan --delta 0:1.2:1000 --sigma 0.02:2.5:1000"
        # The first fills the cache.
        _, small, large = (jaxpgg(f"{grid} --r 2:5:{k} --out big.zarr") for k in (2, 2, 20))
        report.figure("20 million games to .zarr", large.seconds, "s")
        report.figure(
            "  time over that of a tenth of them",
            large.seconds / small.seconds,
            "times",
            at_most=10,
        )
        report.figure("  peak memory", large.gigabytes, "GB", at_most=1.5)
        report.figure(
            "  its growth from a tenth of them",
            100 * (large.gigabytes / small.gigabytes - 1),
            "%",
            at_most=20,
        )
        for what, words, limit in (
            (
                "a 1000 x 1000 map to .nc, with its figure",
                f"{grid} --out map.nc --plot map.png",
                1.5,
            ),
            (
                "a 500 x 500 map of the hybrid rule",
                "scan --scheme hybrid --delta 0:1.2:500 --sigma 0.02:2.5:500 --out hybrid.nc",
                1.5,
            ),
            (
                "200 million starts of one game",
                "scan --delta 0.55 --method orbits --starts 2e8 --out one.nc",
                1.5,
            ),
            (
                "the full chain at Z = 500",
                "finite --delta 0.3 --population 500 --beta 1 --mutation 0.001",
                2,
            ),
        ):
            run = jaxpgg(words)
            report.figure(what, run.seconds, "s")
            report.figure("  peak memory", run.gigabytes, "GB", at_most=limit)
