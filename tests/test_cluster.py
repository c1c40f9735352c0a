"""A real Dask scheduler and worker processes, on loopback."""

import os
import shutil
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import example_rules
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import jaxpgg
from jaxpgg._runs.cluster import TASKS_PER_THREAD, cluster_for
from jaxpgg._studies.scan import plan_scan

pytestmark = pytest.mark.slow
GRID = {"delta": "0.21:0.99:60", "method": "orbits", "starts": 100_000}


@pytest.fixture(scope="module")
def client():
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_a_worker_killed_mid_scan_changes_nothing(client, tmp_path):
    victim, out = next(iter(client.run(os.getpid).values())), tmp_path / "a.zarr"
    most_tasks, done_when_killed = 0, None
    with ThreadPoolExecutor(1) as pool:
        scanning = pool.submit(jaxpgg.scan, **GRID, client=client, block_size=1, out=out)
        while not scanning.done():
            tasks = client.run_on_scheduler(
                lambda dask_scheduler: sum(
                    t.state == "processing" or t.state == "queued"
                    for t in dask_scheduler.tasks.values()
                )
            )
            most_tasks = max(most_tasks, tasks)
            if (
                done_when_killed is None
                and (done := len(list(out.glob("progress/done/c/*/0")))) >= 5
            ):
                os.kill(victim, signal.SIGKILL)
                done_when_killed = done
    xr.testing.assert_equal(scanning.result(), jaxpgg.scan(**GRID))
    assert done_when_killed < 50
    assert 0 < most_tasks <= 2 * TASKS_PER_THREAD + 1


def test_a_rule_travels_to_workers_that_cannot_see_its_file(client, cli):
    shutil.copy(example_rules.__file__, "mine.py")
    words = "scan --scheme mine.py:mixed --set part=0,0.5 --delta 0.3,0.6 --method none"
    assert not any(client.run(os.path.exists, "mine.py").values())
    assert cli(f"{words} --scheduler {client.scheduler.address} --out there.nc").status == 0
    cli(f"{words} --out here.nc")
    xr.testing.assert_identical(jaxpgg.load("there.nc"), jaxpgg.load("here.nc"))


def test_a_workers_absent_device_is_an_error(client):
    with pytest.raises(jaxpgg.InputError, match="device cannot be 'gpu:99'"):
        jaxpgg.scan(delta=0.3, client=client, device="gpu:99")


def test_workers_of_our_own(cli):
    words = "scan --delta 0:1:9 --method none --block-size 2"
    assert (
        cli(f"{words} --workers 1 --out there.csv").status
        == cli(f"{words} --out here.csv").status
        == 0
    )
    assert Path("there.csv").read_text() == Path("here.csv").read_text()


def test_a_cluster_without_workers_says_so_and_goes_on(monkeypatch):
    monkeypatch.setattr("jaxpgg._runs.cluster._PATIENCE_SECONDS", 0.2)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    options |= {"worker_dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    said = []
    with (
        LocalCluster(n_workers=0, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
        warnings.catch_warnings(),
    ):

        def add_a_worker(message, category, *_):
            if category is jaxpgg.ResultWarning:
                said.append(str(message))
                cluster.scale(1)

        warnings.simplefilter("always")
        warnings.showwarning = add_a_worker
        rescue = threading.Timer(30, cluster.scale, [1])  # so that a failure does not hang
        rescue.start()
        result = jaxpgg.scan(delta=0.25, method="none", client=client)
        rescue.cancel()
    assert jaxpgg.regime_code(result.regime.item()) == "P2+"
    assert any("has no workers" in message for message in said)


def test_each_local_worker_starts_with_its_own_environment(monkeypatch):
    own = [{"CUDA_VISIBLE_DEVICES": "4"}, {"CUDA_VISIBLE_DEVICES": "6"}]
    monkeypatch.setattr("jaxpgg._runs.cluster.environments", lambda *_: own)
    with cluster_for(plan_scan({"delta": 0.3, "workers": 2})) as cluster:
        assert sorted(cluster.client.run(os.getenv, "CUDA_VISIBLE_DEVICES").values()) == ["4", "6"]
