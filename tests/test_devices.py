"""What can be shown about accelerators without one."""

import contextlib
import importlib
import json
import math
import os
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import example_games
import example_rules
import independent
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxpgg
from jaxpgg import Game
from jaxpgg._engine import batches, devices
from jaxpgg._engine.kernels import BriefKernel, Kernel, SmallKernel
from jaxpgg._model.game import batch_of
from jaxpgg._model.square import on_square
from jaxpgg._model.systems import square_system_of
from jaxpgg._numerics.grid import Grid
from jaxpgg._runs.blocks import in_blocks
from jaxpgg._runs.cluster import environments
from jaxpgg._solvers.ordered.borders import borders_of
from jaxpgg._solvers.ordered.trace_kernels import TRACE_BATCH
from jaxpgg._studies import workloads
from jaxpgg._studies.portrait import FOR_SCREEN
from jaxpgg._studies.portraits import whole_portrait
from jaxpgg._studies.scan import plan_scan

pytestmark = pytest.mark.slow


def our_modules():
    return [module for name, module in sys.modules.items() if name.startswith("jaxpgg._")]


def on_simulated_devices(count, *arguments, **env):
    env = os.environ | {"JAX_NUM_CPU_DEVICES": str(count), "JAX_PLATFORMS": "cpu"} | env
    return subprocess.check_output([sys.executable, *arguments], env=env, text=True)


def exported_for_cuda(function, arguments, static):
    with jax.enable_x64():
        jitted = jax.jit(function, static_argnames=list(static))
        return jax.export.export(jitted, platforms=["cuda"])(*arguments, **static)


COSTLY_LOSS = [[0, -1.5, 1], [1, 0, -1.5], [-1.5, 1, 0]]


def use_every_kernel():
    game = Game(delta=0.55)
    jaxpgg.analyze(game)
    jaxpgg.scan(delta=[0.55, STIFF_DELTA], distance=0.1)
    jaxpgg.scan(delta=0.55, method="orbits", starts=64, dtype="float32")
    jaxpgg.scan(scheme=[example_rules.flat_fine, "hybrid"], delta=0.4, starts=64, method="orbits")
    jaxpgg.scan(scheme=example_rules.flat_fine, delta="0.3:0.9:4096")
    jaxpgg.analyze(Game("hybrid", 0.4))
    jaxpgg.analyze(Game("hybrid", 0.4, n=300), method="none")
    jaxpgg.boundary(Game("hybrid", 0.4))
    jaxpgg.scan(scheme="adaptive", delta=0.63, sigma=1.15, starts=64)
    jaxpgg.scan(delta=0.55, dynamics="logit", beta=8)
    jaxpgg.search(stable=True)
    jaxpgg.schedule(game, (0.1, 0.6, 0.3))
    jaxpgg.scan(delta=0.55, start=(0.5, 0.2, 0.3))
    jaxpgg.orbit(game, (0.2, 0.3, 0.5), 1)
    jaxpgg.noise(game, 1, runs=1)
    jaxpgg.plot.portrait(peers := Game(example_games.peers, set={"fine": 1}))
    jaxpgg.orbit(peers, (0.2, 0.3, 0.3, 0.2), 1)
    jaxpgg.analyze(Game(delta=0.55, mutation_rate=0.001), starts=64)
    with pytest.warns(jaxpgg.ResultWarning):
        jaxpgg.bifurcations(Game(matrix=COSTLY_LOSS), mutation_rate=(0.05, 0.06))
    jaxpgg.analyze(Game(matrix=example_games.spiral_chaos(1.52)), starts=64)
    jaxpgg.analyze(Game(matrix=COSTLY_LOSS, mutation_rate=0.05), starts=64)
    phase = whole_portrait(game, FOR_SCREEN)
    return (phase.separatrices, phase.rate_mesh, borders_of(phase.games))


def test_every_kernel_lowers_for_cuda(monkeypatch):
    calls, call = {}, Kernel.launch

    def recording(kernel, *arguments, **static):
        calls[kernel, *static.items()] = (
            kernel,
            arguments,
            static | {"wide": True} if "wide" in kernel.static else static,
        )
        return call(kernel, *arguments, **static)

    monkeypatch.setattr(Kernel, "launch", recording)
    use_every_kernel()
    kernels = {
        value
        for module in our_modules()
        for value in vars(module).values()
        if isinstance(value, Kernel)
    }
    assert {key[0] for key in calls} == kernels
    for kernel, arguments, static in calls.values():
        assert "callback" not in exported_for_cuda(kernel.function, arguments, static).mlir_module()


def test_the_export_would_catch_a_host_callback():
    def with_callback(values):
        return jax.pure_callback(np.sin, jax.ShapeDtypeStruct(values.shape, values.dtype), values)

    with pytest.raises((NotImplementedError, ValueError), match="callback|lowering platform"):
        exported_for_cuda(with_callback, [jnp.ones(3)], {})


def pretend_a_gpu(monkeypatch, growth):
    fakes = {"batch_growth": lambda device=None: growth, "is_accelerator": lambda device: True}
    for module in our_modules():
        for name in fakes.keys() & vars(module).keys():
            monkeypatch.setattr(module, name, fakes[name])
    # No CPU ever runs kernels of these shapes, so optimising them for one would only take time.
    for kind in (Kernel, BriefKernel):
        monkeypatch.setattr(kind, "hints", SmallKernel.hints)


STIFF_DELTA = 16 / 31 + 1e-9  # beside delta_in
HOT_PATHS = {
    "boundary": {
        "scheme": "punishment,reward",
        "delta": [0.25, 0.35, 0.55, STIFF_DELTA],
        "distance": 0.1,
    },
    "orbits": {
        "scheme": "punishment,reward",
        "delta": "0.25:0.6:8",
        "method": "orbits",
        "starts": 3000,
    },
    "float32": {"delta": "0.25:0.6:8", "method": "orbits", "dtype": "float32"},
    "other rule": {"scheme": example_rules.flat_fine, "delta": [0.3, 0.55]},
    "a large scan of it": {"scheme": example_rules.flat_fine, "delta": "0.3:0.9:4096"},
    "its stiff steps": {"scheme": "hybrid", "delta": 0.46610},
    "its orbits": {"scheme": example_rules.flat_fine, "delta": [0.3, 0.55], "method": "orbits"},
    "adaptive": {"scheme": "adaptive", "delta": 0.63, "sigma": 1.15, "starts": 64},
    "other dynamics": {"delta": [0.55, 0.8], "mutation_rate": 0.001},
    "their orbits": {
        "delta": [0.55, 0.8],
        "mutation_rate": 0.001,
        "method": "orbits",
        "starts": 64,
    },
}


@pytest.mark.filterwarnings("ignore::jaxpgg.ResultWarning")
@pytest.mark.parametrize("path", [*HOT_PATHS, "search", "other slopes"])
def test_a_gpus_batches_lanes_and_rounds_give_the_cpus_numbers(monkeypatch, path):
    def work():
        if path == "other slopes":
            return xr.Dataset(jaxpgg.analyze(Game(example_rules.flat_fine, 0.55)).gradient)
        if path == "search":
            return jaxpgg.search(share=0.9, sigma=[0.3, 0.5])[["delta"]]
        return jaxpgg.scan(**HOT_PATHS[path])

    expected = work()
    pretend_a_gpu(monkeypatch, 4)
    monkeypatch.setattr(batches, "FULL", 0)  # or a small job would get a small batch
    xr.testing.assert_allclose(work(), expected, rtol=1e-9, atol=1e-12)


def test_a_million_games_at_a_gpus_sizes(monkeypatch):
    grid = {"scheme": "reward", "delta": "0:1.2:1000", "sigma": "0.02:2.5:1000", "compulsory": True}
    expected = jaxpgg.scan(**grid)
    pretend_a_gpu(monkeypatch, 64)
    xr.testing.assert_allclose(jaxpgg.scan(**grid), expected, rtol=1e-12)


@pytest.mark.parametrize(
    "sizes", [(1000, 1000), (600, 600, 100), (530, 1000, 3), (241, 125, 41), (5_000_001,)]
)
@pytest.mark.parametrize(("out", "gpus"), [("a.zarr", 1), ("a.zarr", 8), (None, 4)])
def test_a_large_scan_fills_its_batches_and_every_gpu(cli, monkeypatch, sizes, out, gpus):
    axes = {name: f"1:2:{size}" for name, size in zip(("delta", "sigma", "r"), sizes, strict=False)}
    plan = in_blocks(plan_scan(axes | ({"out": out} if out else {})), 64, gpus)
    pretend_a_gpu(monkeypatch, 64)
    launched = [
        one for k in range(plan.blocks) for one in batches.batches(plan.cells_in(k), TRACE_BATCH)
    ]
    assert sum(one.filled for one in launched) == math.prod(sizes)
    assert sum(one.size for one in launched) < math.prod(sizes) / 0.9
    assert sum(one.filled for one in launched if one.size > TRACE_BATCH) > 0.8 * math.prod(sizes)
    assert plan.blocks >= gpus


def test_a_grid_is_written_out_on_the_device_as_numpy_would():
    axes = dict(
        zip("abc", np.ix_([0.1, 0.2, 0.3], np.arange(7), np.linspace(0, 1, 5)), strict=True)
    )
    axes["fixed"] = np.full((1, 1, 1), np.pi)
    found = batches.over_batches(lambda some, _: some, Grid(axes, (3, 7, 5)), 32)
    for name, column in zip(axes, np.broadcast_arrays(*axes.values()), strict=True):
        np.testing.assert_array_equal(found[name], column.ravel(), strict=True)


def test_a_sampled_share_of_all_the_starts_is_exactly_one():
    for starts in (49, 98, 103, 107):  # each of which times its reciprocal is not 1
        assert jaxpgg.scan(delta=1 - 1e-9, method="orbits", starts=starts).cooperative_share == 1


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


@pytest.mark.parametrize(("gibibytes", "growth"), [(0.5, 4), (6, 32), (80, 64)])
def test_batches_grow_with_a_devices_memory(gibibytes, growth):
    class Gpu:
        platform = "gpu"

        def memory_stats(self):
            return {"bytes_limit": gibibytes * 2**30}

    assert devices.batch_growth(Gpu()) == growth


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


def test_a_table_held_as_arrays_gives_the_same_payoffs():
    """That is how a GPU holds it for slopes."""
    system, params = square_system_of(batch_of(Game(example_rules.punishment, 0.55)))
    held = replace(system.payoffs, as_arrays=True)
    with jax.enable_x64():
        lanes = {name: jnp.moveaxis(rows, 0, -1) for name, rows in held.by_columns(params).items()}
        found = held.if_played(lanes, on_square(jnp.array([0.25]), jnp.array([0.2])))
    expected = independent.summed_payoffs({"scheme": "punishment", "delta": 0.55}, (0.2, 0.6, 0.2))
    np.testing.assert_allclose(np.ravel(found), expected[:2] / (1 - 0.2**4))
