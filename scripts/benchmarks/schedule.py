"""The `schedule` command, with an empty compile cache and with a warm one.

If $JAXPGG_EARLIER is the folder of an earlier checkout, its first schedules are timed too.
"""

import json
import os
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.command import python
from benchmarks.report import Report, side_by_side

RULE = """
def reward(cooperators, defectors, game):
    playing = cooperators + defectors
    pot = game.r * game.c / (playing - 1)
    cooperator = pot * (cooperators - 1) - game.c + playing * game.delta / cooperators
    return cooperator - game.sigma, pot * cooperators - game.sigma
"""
SCHEDULE = ["-m", "jaxpgg", "schedule", "--start", "0.1,0.6,0.3", "--json"]


def first_schedule(report: Report, folder: str, scheme: str) -> None:
    command = [*SCHEDULE, "--scheme", scheme]
    ours = python(command, folder)
    report.figure(f"a first schedule, under {scheme}", ours.seconds, "s")
    if earlier := os.environ.get("JAXPGG_EARLIER"):
        theirs = python(command, folder, PYTHONPATH=earlier, JAXPGG_CACHE="")
        efforts = [json.loads(run.printed)["effort"] for run in (ours, theirs)]
        report.figure("  in the earlier checkout", theirs.seconds, "s")
        report.figure("  ratio", theirs.seconds / ours.seconds, "times", at_least=3)
        report.figure("  relative excess of the effort", efforts[0] / efforts[1] - 1, at_most=1e-6)


def measure(report: Report, device: str) -> None:
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["JAXPGG_CACHE"] = f"{folder}/cache"
        Path(folder, "rule.py").write_text(RULE)
        for scheme in ("punishment", "rule.py:reward"):
            first_schedule(report, folder, scheme)
        commands = {"analyze": ["-m", "jaxpgg", "analyze", "--delta", "0.55"], "schedule": SCHEDULE}
        seconds = side_by_side({k: partial(python, one, folder) for k, one in commands.items()})
    report.figure("a warm schedule", seconds["schedule"], "s")
    report.figure(
        "  ratio to a warm analyze", seconds["schedule"] / seconds["analyze"], "times", at_most=5
    )
