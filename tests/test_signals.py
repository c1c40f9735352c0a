"""Real processes, stopped at the worst moments."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import jaxpgg
from jaxpgg._engine.devices import usable_cores

pytestmark = pytest.mark.slow
SCAN = "scan --delta 0:1.2:5 --method none"
# Runs the program, but first makes it signal itself when some function is called.
PROGRAM = """
import importlib, os, signal, sys
def trap(owner, name):
    usual = getattr(owner, name)
    def trapped(*arguments, **keywords):
        setattr(owner, name, usual)
        os.kill(os.getpid(), signal.{signal})
        return usual(*arguments, **keywords)
    setattr(owner, name, trapped)
{setup}
from jaxpgg.__main__ import main
{call}
"""
IN_THE_LOCK = """
from xarray.backends.netCDF4_ import NetCDF4ArrayWrapper
trap(NetCDF4ArrayWrapper, "get_array")
"""
IN_A_DESTRUCTOR = """
class Doomed:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)
class Finder:
    def find_spec(self, name, *_):
        if name == "jax":
            Doomed()
sys.meta_path.insert(0, Finder())
"""
WITHOUT_FLOCK = """
import errno, fcntl
def flock(*_):
    raise OSError(errno.ENOSYS, "not implemented")
fcntl.flock = flock
"""
IN_A_BLOCK = "from jaxpgg._runs.store import Store; trap(Store, 'write')"


def stopped(words, ending, setup, call="main()"):
    program = PROGRAM.format(signal=ending, setup=setup, call=call)
    command = [sys.executable, "-c", program, *words.split()]
    return subprocess.run(command, capture_output=True, text=True, timeout=180)


def hidden_files():
    return [file.name for file in Path().glob(".*") if "lock" not in file.suffix]


@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM"])
def test_a_signal_while_netcdf_is_written(cli, ending):
    outcome = stopped(f"{SCAN} --out a.nc", ending, IN_THE_LOCK)
    assert (outcome.returncode, outcome.stderr.strip()) == (1, "Error: Stopped.")
    assert (jaxpgg.load("a.nc").sizes["delta"], hidden_files()) == (5, [])


def test_ctrl_c_in_python_while_netcdf_is_written(cli):
    call = "import jaxpgg; jaxpgg.scan(delta=[0, 1], method='none', out='a.nc')"
    assert stopped("", "SIGINT", IN_THE_LOCK, call).stderr.endswith("KeyboardInterrupt\n")
    assert jaxpgg.load("a.nc").sizes["delta"] == 2


def test_a_signal_where_python_swallows_exceptions(cli):
    outcome = stopped(f"{SCAN} --out a.nc", "SIGTERM", IN_A_DESTRUCTOR)
    assert (outcome.returncode, outcome.stderr.strip()) == (1, "Error: Stopped.")
    assert os.listdir() == []


def test_the_draft_of_a_killed_run_goes_and_that_of_a_live_one_stays(cli):
    program = PROGRAM.format(signal="SIGSTOP", setup=IN_THE_LOCK, call="main()")
    with subprocess.Popen([sys.executable, "-c", program, *f"{SCAN} --out a.nc".split()]) as writer:
        os.waitpid(writer.pid, os.WUNTRACED)
        try:
            assert cli(f"{SCAN} --out b.nc").status == 0
            assert len(hidden_files()) == 1
        finally:
            writer.kill()
    assert cli(f"{SCAN} --out c.csv").status == 0
    assert hidden_files() == []


def test_a_store_that_a_kill_left_aside_is_put_back(cli):
    cli(f"{SCAN} --out a.zarr")
    between = """
import pathlib
rename = pathlib.Path.rename
pathlib.Path.rename = lambda *paths: (rename(*paths), os.kill(os.getpid(), signal.SIGKILL))
"""
    stopped(f"{SCAN} --sigma 1 --out a.zarr --overwrite", "SIGKILL", between)
    assert not Path("a.zarr").exists()
    assert "exists" in cli(f"{SCAN} --out a.zarr").err
    assert (float(jaxpgg.load("a.zarr").sigma), hidden_files()) == (0.5, [])


def test_without_flock_a_killed_run_blocks_nothing_for_good(cli):
    words = f"{SCAN} --out a.zarr --resume"
    assert stopped(words, "SIGKILL", WITHOUT_FLOCK + IN_A_BLOCK).returncode == -signal.SIGKILL
    (lock,) = Path().glob(".*lock")
    lock.write_text("1\nanother-node\n")  # no library can tell whether that process lives
    refused = stopped(words, "SIGKILL", WITHOUT_FLOCK)
    assert (refused.returncode, refused.stderr.split()[-2:]) == (2, ["delete", str(lock.resolve())])
    lock.unlink()
    assert stopped(words, "SIGKILL", WITHOUT_FLOCK).returncode == 0


def test_a_local_cluster_ends_with_its_run(cli):
    words = "scan --delta 0:1:2000 --method none --block-size 1 --workers 1 --out a.zarr"
    command = [sys.executable, "-m", "jaxpgg", *words.split()]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while not list(Path().glob("a.zarr/progress/done/c/*/0")):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.02)
        children = psutil.Process(process.pid).children(recursive=True)
        process.terminate()
        said = process.communicate(timeout=120)[1]
    assert (process.returncode, "Traceback" in said, "--resume" in said) == (1, False, True)
    alive = psutil.wait_procs(children, timeout=5)[1]
    assert children and all(child.status() == psutil.STATUS_ZOMBIE for child in alive)


# Linux hands a signal to whichever thread looks first, such as one that is starting another.
IN_ANOTHER_THREAD = """
import threading, time
first = threading.Lock()
def later(*_):
    first.acquire()
    time.sleep(1)  # until the main thread sleeps
    signal.pthread_kill(threading.get_ident(), signal.SIGINT)
    threading.Event().wait()
import {module} as owner
{name} = later
"""


@pytest.mark.parametrize(
    ("words", "module", "name", "status"),
    [
        ("explore --port 0", "webbrowser", "owner.open", 0),
        (f"{SCAN} --block-size 1 --out a.nc", "jaxpgg._runs.plan", "owner.Plan.evaluate", 1),
    ],
    ids=["explore", "scan"],
)
def test_a_signal_that_another_thread_receives(cli, words, module, name, status):
    if words.startswith("scan") and usable_cores() < 2:
        pytest.skip("one core gets no worker threads")
    outcome = stopped(words, "SIGINT", IN_ANOTHER_THREAD.format(module=module, name=name))
    assert (outcome.returncode, "Traceback" in outcome.stderr) == (status, False)
