"""Times jaxpgg beside its peers, on the same games and cores, and checks that they agree.

    scripts/python --extra benchmark scripts/benchmark.py [SECTION ...] [--device gpu]

Each section runs in a process of its own. The exit status is 1 if a target is missed.
"""

import argparse
import importlib
import os
import platform
import subprocess
import sys
from pathlib import Path

# The cores that each section is held to. None leaves it all of them.
SECTIONS = {
    "fates": 1,
    "boundary": 1,
    "rules": 1,
    "dynamics": 1,
    "adaptive": 1,
    "finite": 1,
    "any_game": 1,
    "simplex": 1,
    "populations": 1,
    "arrivals": 1,
    "schedule": 1,
    "host": 1,
    "command": None,
    "simplex_commands": None,
    "scaling": None,
    "explorer": None,
}


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next(
        (line.partition(": ")[2] for line in lines if line.startswith("model name")),
        platform.machine(),
    )


def run_here(section: str, device: str) -> int:
    if SECTIONS[section] and device == "cpu" and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: SECTIONS[section]])
    os.environ["JAX_PLATFORMS"] = "cpu" if device == "cpu" else ""
    report = importlib.import_module("benchmarks.report").Report()
    importlib.import_module(f"benchmarks.{section}").measure(report, device)
    return int(report.missed)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--device", default="cpu", help="cpu (default) or gpu")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if unknown := set(given.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(unknown)}; there are {', '.join(SECTIONS)}")
    if given.here:
        return run_here(given.sections[0], given.device)
    print(
        f"{processor()}, {os.cpu_count()} cores, Python {platform.python_version()}, {given.device}"
    )
    statuses = []
    for section in given.sections or SECTIONS:
        print(
            f"\n{section} ({SECTIONS[section] or 'all'} core{'s' * (SECTIONS[section] != 1)})",
            flush=True,
        )
        statuses.append(
            subprocess.call([sys.executable, __file__, section, "--here", "--device", given.device])
        )
    return int(any(statuses))


if __name__ == "__main__":
    sys.exit(main())
