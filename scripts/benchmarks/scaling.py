"""Long scans, as processes: against their kernels, and on two cores against one."""

import os
import tempfile

from benchmarks.command import python
from benchmarks.report import Report

# Each is one or two minutes' work for one core. All their games are bistable, or nearly.
LONG_SCANS = {
    "boundary": "--delta 0.25:0.95:1024 --sigma 0.05:1.9:1024 --r 3:5:8",
    "orbits": "--delta 0.25:0.95:512 --sigma 0.05:1.9:1024 --method orbits --starts 4096",
}
# Runs a command, and prints the seconds that it spent inside compiled kernels.
_WITH_KERNEL_TIME = """
import sys, time
from jaxpgg._cli.main import run
from jaxpgg._engine.kernels import Kernel

call, seconds = Kernel.__call__, {}

def timed_call(kernel, *arguments, **static):
    began = time.perf_counter()
    result = call(kernel, *arguments, **static)
    seconds.setdefault(kernel, []).append(time.perf_counter() - began)
    return result

Kernel.__call__ = timed_call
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
            python([*scan, "--delta", "0.55", "--method", method], folder)  # fills the cache
            runs = [python([*scan, *words.split()], folder, cores) for cores in (1, 2, 1, 2)]
            one, two = min(runs[::2]), min(runs[1::2])
            kernel = float(one.printed.split()[-1])
            report.figure(f"a long scan to .zarr, {method}: one core", one.seconds, "s")
            report.figure(
                "  throughput over its kernels'", 100 * kernel / one.seconds, "%", at_least=80
            )
            report.figure("  two cores over one", one.seconds / two.seconds, "times", at_least=1.7)
