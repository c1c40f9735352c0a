"""Filesystems without locks, paths that NetCDF misreads, and saves that fail."""

import errno
import fcntl
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import jaxpgg
from jaxpgg._runs.plan import Plan
from jaxpgg._runs.store import Store

SCAN = "scan --delta 0:1.2:5 --method none"
WITHOUT_LOCKS = """
#include <errno.h>
int flock(int file, int operation) { errno = ENOLCK; return -1; }
"""


def failing_with(number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.EOPNOTSUPP, 524])
def test_without_flock_a_store_is_written_and_has_one_writer(cli, monkeypatch, number):
    monkeypatch.setattr(fcntl, "flock", failing_with(number))
    finish, refusals = Store.finish, []

    def meanwhile(store):
        with pytest.raises(jaxpgg.InputError, match="being written by another") as refusal:
            jaxpgg.scan(delta="0:1.2:5", method="none", out="a.zarr", resume=True)
        refusals.append(refusal)
        return finish(store)

    with monkeypatch.context() as patch:
        patch.setattr(Store, "finish", meanwhile)
        assert cli(f"{SCAN} --out a.zarr").status == 0 and refusals
    assert cli(f"{SCAN} --out a.zarr --resume").status == 0
    xr.testing.assert_equal(jaxpgg.load("a.zarr"), jaxpgg.scan(delta="0:1.2:5", method="none"))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs LD_PRELOAD")
def test_netcdf_without_flock(cli):
    Path("locks.c").write_text(WITHOUT_LOCKS)
    subprocess.run(["cc", "-shared", "-fPIC", "locks.c", "-o", "locks.so"], check=True)
    env = os.environ | {"LD_PRELOAD": str(Path("locks.so").resolve())}
    env.pop("HDF5_USE_FILE_LOCKING", None)

    def python(*words):
        return subprocess.run([sys.executable, *words], env=env, capture_output=True, text=True)

    assert python("-m", "jaxpgg", *SCAN.split(), "--out", "a.nc").returncode == 0
    assert python("-m", "jaxpgg", "table", "a.nc").returncode == 0
    said = python("-c", "import jaxpgg; jaxpgg.scan(delta=0.3, out='b.nc')").stderr
    assert "InputError" in said and "HDF5_USE_FILE_LOCKING=FALSE" in said
    assert sorted(os.listdir()) == ["a.nc", "locks.c", "locks.so"]


@pytest.mark.parametrize("command", [SCAN, "finite --delta 0.3 --population 9 --beta 1"])
def test_a_backslash_in_a_netcdf_path_is_refused_before_any_work(cli, monkeypatch, command):
    monkeypatch.setattr(Plan, "evaluate", pytest.fail)
    outcome = cli(rf"{command} --out 'a\b.nc'")
    assert outcome.status == 2 and "has a backslash" in outcome.err
    assert os.listdir() == []


@pytest.mark.parametrize(
    ("command", "variable"),
    [
        (f"{SCAN} --out a.csv", "regime"),
        (f"{SCAN} --plot a.png", "regime"),
        ("orbit --delta 0.3 --start 0.2,0.3,0.5 --time 1 --out a.csv", "x"),
    ],
)
def test_a_finished_result_outlives_a_failed_save(cli, monkeypatch, command, variable):
    monkeypatch.setattr("jaxpgg._results.files.write_table", failing_with(errno.EIO))
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", failing_with(errno.EIO))
    outcome = cli(command)
    assert outcome.status == 1 and os.strerror(errno.EIO) in outcome.err
    kept = re.search(r"safe in (.*)\.$", outcome.err)[1]
    assert os.listdir() == [kept]
    assert jaxpgg.load(kept)[variable].notnull().all()
