"""Long scans, as processes: against their kernels, and on two cores against one."""

import os
import tempfile

from benchmarks.command import Run, python
from benchmarks.report import Report

# Each is about a minute's work for one core. All their games are bistable, or nearly.
LONG_SCANS = {
    "boundary": "--delta 0.25:0.95:1024 --sigma 0.05:1.9:1024 --r 3:5:8",
    "orbits": "--delta 0.25:0.95:512 --sigma 0.05:1.9:512 --method orbits --starts 4096",
}
# Runs a command, and prints the seconds that it spent inside compiled kernels.
_WITH_KERNEL_TIME = """
import os, sys, time
import jax
from jaxpgg._cli.main import run
from jaxpgg._engine.kernels import Kernel

call, seconds = Kernel.launch, {}

def timed_call(kernel, *arguments, **static):
    began = time.perf_counter()
    result = jax.block_until_ready(call(kernel, *arguments, **static))
    seconds.setdefault(kernel, []).append(time.perf_counter() - began)
    return result

if os.environ["TIME_KERNELS"]:
    Kernel.launch = timed_call
status = run(sys.argv[1:])
print(sum(sum(calls[1:]) * len(calls) / max(len(calls) - 1, 1) for calls in seconds.values()))
sys.exit(status)
"""


def measure(report: Report, device: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["JAXPGG_CACHE"] = f"{folder}/cache"
        scan = ["-c", _WITH_KERNEL_TIME, "scan", "--device", device, "--no-progress"]
        scan += ["--out", "long.zarr", "--overwrite"]
        for method, words in LONG_SCANS.items():
            # The start-up is that of a scan that launches the same kernels, for a few games.
            few = [*scan, "--delta", "0.55,0.516129033", "--method", method]
            python(few, folder, TIME_KERNELS="")  # fills the cache

            def run(command: list[str], cores: int) -> Run:
                return python(command, folder, cores, TIME_KERNELS="1" * (cores == 1))

            cases = [(command, k) for k in (1, 2) for command in ([*scan, *words.split()], few)]
            turns = [[run(*case) for case in cases] for _ in range(2)]
            one, start_on_one, two, start_on_two = map(min, zip(*turns, strict=True))
            kernel = float(one.printed.split()[-1])
            gain = (one.seconds - start_on_one.seconds) / (two.seconds - start_on_two.seconds)
            report.figure(f"a long scan to .zarr, {method}: one core", one.seconds, "s")
            report.figure(
                "  throughput over its kernels'", 100 * kernel / one.seconds, "%", at_least=80
            )
            report.figure("  two cores over one, start-up aside", gain, "times", at_least=1.8)
