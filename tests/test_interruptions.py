"""Scans to a store, in real processes that are really stopped."""

import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import example_rules
import numpy as np
import pytest
import xarray as xr

import jaxpgg

GRID = {"delta": "0.21:0.99:100", "sigma": "0.1:1.9:4", "method": "orbits", "starts": "20000"}
SCAN = (
    "scan "
    + " ".join(f"--{name} {value}" for name, value in GRID.items())
    + " --block-size 4 --out a.zarr"
)


def finished_blocks():
    return list(Path("a.zarr").glob("progress/done/c/*/0"))


@pytest.fixture
def running(cli):
    """A scan that has finished a few of its hundred blocks, and is paused."""
    with subprocess.Popen(
        [sys.executable, "-m", "jaxpgg", *SCAN.split()], stderr=subprocess.PIPE, text=True
    ) as process:
        while len(finished_blocks()) < 3:
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.005)
        process.send_signal(signal.SIGSTOP)
        yield process
        process.kill()


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "SIGKILL", "no room"])
def test_a_stopped_scan_resumes_to_the_same_result(cli, running, ending):
    assert "is being written by another process" in cli(f"{SCAN} --resume").err
    assert "is being written by another process" in cli(f"{SCAN} --overwrite").err
    if ending == "no room":
        resource.prlimit(running.pid, resource.RLIMIT_FSIZE, (20, 20))  # writes now stop half-way
    else:
        running.send_signal(getattr(signal, ending))
    running.send_signal(signal.SIGCONT)
    said = running.communicate()[1]
    if ending != "SIGKILL":
        assert running.returncode == 1
        assert "Continue with --resume" in said
        assert "Traceback" not in said

    expected, partial = jaxpgg.scan(**GRID), xr.load_dataset("a.zarr", consolidated=False)
    assert partial.attrs["finished"] == 0
    for name, values in partial.items():
        assert values.isnull().any(), name
        assert (values.isnull() | (values == expected[name])).all(), name

    before = {path: path.stat().st_mtime_ns for path in finished_blocks()}
    assert 3 <= len(before) < 100
    assert cli(f"{SCAN} --resume").status == 0
    assert {path: path.stat().st_mtime_ns for path in before} == before
    xr.testing.assert_equal(jaxpgg.load("a.zarr"), expected)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("--sigma 0.6", "sigma was 0.5, and is now 0.6"),
        ("--delta 0:1:7", "delta was 6 values from 0.0 to 1.0, and is now 7 values"),
        ("--method orbits", 'method was "none", and is now "orbits"'),
    ],
)
def test_resuming_another_specification_is_refused(cli, change, words):
    begun = "scan --delta 0:1:6 --method none --out a.zarr"
    cli(begun)
    outcome = cli(f"{begun} {change} --resume")
    assert (outcome.status, words in outcome.err) == (2, True)


def test_resuming_notices_a_changed_rule(cli):
    rule = Path(shutil.copy(example_rules.__file__, "mine.py"))
    words = "scan --scheme mine.py:flat_fine --delta 0.3,0.4 --method none --out a.zarr --resume"
    assert cli(words).status == cli(words).status == 0
    rule.write_text(rule.read_text().replace("game.delta * cooperators", "game.delta"))
    assert "the rule mine.py:flat_fine has changed" in cli(words).err


def test_a_figure_reads_only_its_slice(cli):
    cli("scan --delta 0:1:8 --sigma 0:2:8 --r 2,3,4 --block-size 64 --out a.zarr")
    for chunk in Path("a.zarr").glob("*/c/0/0/[02]"):
        if chunk.is_file():
            chunk.write_bytes(b"damaged")
    assert (
        cli("plot a.zarr --x delta --y sigma --out a.png --json").json["note"]
        == "The slice shown has r = 3."
    )
    with pytest.raises(jaxpgg.InputError, match="damaged"):
        np.asarray(jaxpgg.load("a.zarr").cooperative_share)
