"""Whole commands with four strategies: a first `analyze`, maps, and a large group."""

import os
import tempfile
from pathlib import Path

from benchmarks.command import Run, python
from benchmarks.report import Report

RULES = Path(__file__).with_name("simplex_rules.py")
SIDE = 16
MAPS = {
    "peers, 256 starts": f"peers --sigma 0.1:1.9:{SIDE} --set fine=0.05:2:{SIDE} --starts 256",
    "four sinks": f"four_clubs --set second=0.5:1:{SIDE**2}",
    "one sink": f"four_crowds --set second=0.5:1:{SIDE**2}",
}


def measure(report: Report, device: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["JAXPGG_CACHE"] = f"{folder}/cache"

        def jaxpgg(command: str, words: str, cores: int | None = None, **env: str) -> Run:
            rule, *options = words.split()
            if command == "scan":
                options += [
                    "--device",
                    device,
                    "--no-progress",
                    "--no-borders",
                    "--overwrite",
                    "--out",
                    "map.nc",
                ]
            arguments = ["-m", "jaxpgg", command, "--scheme", f"{RULES}:{rule}", *options]
            return python(arguments, folder, cores, **env)

        peers = "peers --sigma 1 --set fine=1"
        report.figure("analyze, with an empty cache", jaxpgg("analyze", peers).seconds, "s")
        report.figure("  on one core", jaxpgg("analyze", peers, 1, JAXPGG_CACHE="").seconds, "s")
        report.figure("  with a warm cache", jaxpgg("analyze", peers).seconds, "s")
        for name, words in MAPS.items():
            # A map of four games fills the cache, and then shows the time of starting up.
            few = words.replace(f":{SIDE**2}", ":4").replace(f":{SIDE}", ":2")
            _, small, large = (jaxpgg("scan", one) for one in (few, few, words))
            each = (large.seconds - small.seconds) / (SIDE**2 - 4)
            report.figure(f"a map: {name}", 1e3 * each, "ms a game")
            report.figure("  at that rate, 200 x 200 games", 200**2 * each / 60, "minutes")
            report.figure("  peak memory", large.gigabytes, "GB", at_most=1.5)
        run = jaxpgg("analyze", "four_clubs --set second=0.9 --n 100 --starts 256")
        report.figure("analyze at n = 100, with 256 starts", run.seconds, "s")
        report.figure("  peak memory", run.gigabytes, "GB", at_most=1.5)
