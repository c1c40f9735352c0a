"""Work on several devices, which are simulated, and the command that checks them."""

import contextlib
import importlib
import json
import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest
import xarray as xr

import jaxpgg
from jaxpgg._engine import devices
from jaxpgg._runs.cluster import environments
from jaxpgg._studies import workloads

pytestmark = pytest.mark.slow


def on_simulated_devices(count, *arguments, **env):
    env = os.environ | {"JAX_NUM_CPU_DEVICES": str(count), "JAX_PLATFORMS": "cpu"} | env
    return subprocess.check_output([sys.executable, *arguments], env=env, text=True)


@pytest.mark.parametrize(
    ("visible", "numbers", "workers", "expected"),
    [
        (None, [0, 1], 2, [("0", "0.75"), ("1", "0.75")]),
        ("5,GPU-7", [0, 1], 3, [("5", "0.375"), ("GPU-7", "0.75"), ("5", "0.375")]),
        ("5,2", [1], 1, [("2", "0.75")]),
    ],
)
def test_each_worker_gets_its_own_gpu(monkeypatch, visible, numbers, workers, expected):
    monkeypatch.setattr(os, "environ", {"CUDA_VISIBLE_DEVICES": visible} if visible else {})
    gpus = [SimpleNamespace(platform="gpu", id=number) for number in numbers]
    assert [tuple(one.values()) for one in environments(workers, gpus)] == expected


@pytest.mark.parametrize(
    ("given", "each"),
    [
        ({}, 0.375),
        ({"XLA_CLIENT_MEM_FRACTION": "0.5"}, 0.25),
        ({"XLA_PYTHON_CLIENT_MEM_FRACTION": "0.5"}, 0.25),
    ],
)
def test_jaxlib_accepts_the_memory_that_a_worker_is_given(monkeypatch, given, each):
    from jaxlib.xla_client import generate_pjrt_gpu_plugin_options

    monkeypatch.setattr(os, "environ", dict(given))
    own, _ = environments(2, [SimpleNamespace(platform="gpu", id=0)])
    assert ("XLA_PYTHON_CLIENT_MEM_FRACTION" in own) == ("XLA_PYTHON_CLIENT_MEM_FRACTION" in given)
    os.environ.update(own)
    assert generate_pjrt_gpu_plugin_options()["memory_fraction"] == each


def test_two_devices_compile_at_the_same_time():
    program = """
import threading, jax
from jaxpgg._engine.devices import spread
from jaxpgg._engine.kernels import Kernel
meeting = threading.Barrier(2, timeout=30)
def doubled(value):
    return 2 * value
kernel = Kernel(doubled)
lower = kernel.lowered
kernel.lowered = lambda value: (meeting.wait(), lower(value))[1]
print(*spread(kernel, [1.0, 2.0]))
"""
    assert on_simulated_devices(2, "-c", program, JAXPGG_CACHE="").split() == ["2.0", "4.0"]


def test_a_rule_allocates_on_the_device_that_was_asked_for():
    program = """
import jax.numpy as jnp, jaxpgg
seen = set()
def rule(cooperators, defectors, game):
    seen.update(device.id for device in jnp.zeros(1).devices())
    return game.delta - 1.0, 0.0
jaxpgg.scan(scheme=rule, delta=0.3, method="none", device="cpu:1")
print(*seen)
"""
    assert on_simulated_devices(2, "-c", program).split() == ["1"]


def test_devices_are_listed_checked_and_timed():
    first, second = json.loads(on_simulated_devices(2, "-m", "jaxpgg", "devices", "--json"))[
        "devices"
    ]
    assert (first["name"], first["agrees"]) == ("cpu:0", None)
    assert (second["name"], second["agrees"], second["difference"]) == ("cpu:1", True, 0)
    assert first["games_per_second"] > 0 < second["games_per_second"]


def test_a_device_with_wrong_numbers_or_that_does_not_start_is_named(cli, monkeypatch):
    study, cpu = importlib.import_module("jaxpgg._studies.devices"), jax.devices("cpu")[0]
    kind = {"platform": "gpu", "device_kind": "Worn", "memory_stats": dict}
    worn, sound = (type("Gpu", (), kind | {"id": number})() for number in range(2))
    sizes = set()

    def scan(device, **options):
        sizes.add((device, len(options["delta"])))
        return jaxpgg.scan(**options | {"r": 3 + 0.01 * (device == "gpu:0")})

    def find_devices(name):
        if name == "gpu":
            raise jaxpgg.InputError("cannot be 'gpu': the driver is too old", "device")
        return [cpu] if name else [worn, sound]

    fakes = {
        "find_devices": find_devices,
        "has_cuda_plugin": lambda: True,
        "working_on": lambda _: contextlib.nullcontext(),
        "batch_growth": lambda _: 2,
        "_SECONDS_FOR_A_RUN": 1e9,
        "BASIC": workloads.BASIC[:1],
    }
    for name, fake in fakes.items():
        monkeypatch.setattr(study, name, fake)
    monkeypatch.setattr(workloads, "scan", scan)
    outcome = cli("devices")
    assert (outcome.status, outcome.err) == (1, "Error: Do not use gpu:0, gpu.\n")
    assert "DISAGREES" in outcome.out and "driver is too old" in outcome.out
    assert sizes == {("cpu:0", 512), ("gpu:0", 1024), ("gpu:1", 1024)}


BENCHMARK_WITH_FAULTS = """
import importlib, numpy as np, xarray as xr
from jaxpgg._cli.main import run
from jaxpgg._studies.workloads import Workload

study = importlib.import_module("jaxpgg._studies.devices")

def answering(name, on_cpu, on_other, allowed):
    def work(device, finer):
        if device == "cpu:1" and on_other is None:
            raise RuntimeError("out of memory")
        value, bar = on_other if device == "cpu:1" else on_cpu
        return xr.Dataset({"value": value, "bar": bar})
    return Workload(name, work, 1, "games", {"value": allowed})

study.BASIC = study.BASIC[:1]
study.FURTHER = [
    next(work for work in study.FURTHER if work.name == "arrivals"),
    answering("near", (1e3, 0), (1e3 + 1e-4, 0), 1e-6),
    answering("far", (0.5, 0), (0.501, 0), 1e-6),
    answering("lost", (0.5, 0), (np.nan, 0), 1e-6),
    answering("never", (np.inf, 0), (7.0, 0), 1e-6),
    answering("vague", (0.5, 1e-8), (0.0, 1.0), "bar"),
    answering("broken", (0.5, 0), None, 1e-6),
]
print(run(["devices", "--benchmark"]))
"""


def test_the_benchmark_tells_which_answers_of_a_device_are_wrong():
    *lines, status = on_simulated_devices(2, "-c", BENCHMARK_WITH_FAULTS).splitlines()
    rows = [line.strip("| ").split(" | ") for line in lines if line.startswith("|")]
    assert status == "1"
    assert {row[0]: row[-1] for row in rows[2:]} == {
        "exact shares, punishment": "agree to 0e+00",
        "arrivals": "agree to 0e+00",
        "near": "agree to 1e-07",
        **dict.fromkeys(["far", "lost", "never", "vague"], "DISAGREE"),
        "broken": "not checked",
    }


def test_the_benchmark_without_a_gpu_says_so_and_marks_what_it_had_no_time_for(cli, monkeypatch):
    study = importlib.import_module("jaxpgg._studies.devices")
    monkeypatch.setattr(study, "BASIC", workloads.BASIC[:1])
    monkeypatch.setattr(study, "_SECONDS_IN_ALL", 0)
    outcome = cli("devices --benchmark")
    assert outcome.status == 0 and "on the CPU alone" in outcome.out
    assert outcome.out.count("not run") == len(workloads.FURTHER)


@pytest.mark.filterwarnings("ignore::jaxpgg.ResultWarning")
@pytest.mark.parametrize("work", workloads.FURTHER, ids=lambda work: work.name)
def test_each_workload_has_numbers_to_compare(work):
    found = work.run("cpu", 1)
    for name in (*work.allowed, *(bar for bar in work.allowed.values() if isinstance(bar, str))):
        assert np.isfinite(found[name]).any()


COUNTING_DEVICES = """
import sys
from jaxpgg._cli.main import run
from jaxpgg._engine.kernels import _HELD
from jaxpgg._solvers.ordered.orbit_kernels import tile_kernel

run(sys.argv[1:])
print(sum(any(kernel is tile_kernel for kernel, _ in held.compiled) for held in _HELD.values()))
"""


def test_two_simulated_devices_give_the_numbers_of_one(cli):
    words = "scan --delta 0.21:0.99:24 --method orbits --block-size 2 --out"
    printed = on_simulated_devices(2, "-c", COUNTING_DEVICES, *words.split(), "two.nc")
    assert printed.split()[-1] == "2"
    cli(f"{words} one.nc --device cpu:0")
    xr.testing.assert_identical(jaxpgg.load("two.nc"), jaxpgg.load("one.nc"))


@pytest.mark.parametrize(("installed", "words"), [(True, "driver is too old"), (False, "cuda13")])
def test_a_gpu_that_fails_to_start_gets_the_right_advice(cli, monkeypatch, installed, words):
    present = jax.local_devices(backend="cpu")

    def local_devices(backend=None):
        if backend == "gpu":
            raise RuntimeError("Backend 'cuda' failed to initialize: the driver is too old")
        return present

    monkeypatch.setattr(jax, "local_devices", local_devices)
    monkeypatch.setattr(devices, "has_cuda_plugin", lambda: installed)
    outcome = cli("scan --delta 0.3 --device gpu --out a.nc")
    assert outcome.status == 2 and words in outcome.err
    assert ("extra" in outcome.err) != installed


def test_a_device_out_of_memory_is_a_message(cli, monkeypatch):
    monkeypatch.setattr(jaxpgg, "analyze", lambda game: jax.numpy.zeros(2**50).block_until_ready())
    outcome = cli("analyze --delta 0.3")
    assert outcome.status == 1 and "ran out of memory" in outcome.err
