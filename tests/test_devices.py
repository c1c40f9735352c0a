"""What can be shown about accelerators without one."""

import os
import subprocess
import sys

import example_rules
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxpgg
from jaxpgg import Game
from jaxpgg._engine import devices
from jaxpgg._engine.kernels import Kernel
from jaxpgg._solvers.ordered.borders import borders_of
from jaxpgg._studies.portrait import FOR_SCREEN, PhasePortrait


def our_modules():
    return [module for name, module in sys.modules.items() if name.startswith("jaxpgg._")]


def exported_for_cuda(function, arguments, static):
    with jax.enable_x64():
        jitted = jax.jit(function, static_argnames=list(static))
        return jax.export.export(jitted, platforms=["cuda"])(*arguments, **static)


def use_every_kernel():
    game = Game(delta=0.55)
    jaxpgg.analyze(game)
    jaxpgg.scan(delta=0.55, distance=0.1)
    jaxpgg.scan(delta=0.55, method="orbits", starts=64, dtype="float32")
    jaxpgg.scan(scheme=[example_rules.flat_fine, "hybrid"], delta=0.4, starts=64, method="orbits")
    jaxpgg.analyze(Game("hybrid", 0.4))
    jaxpgg.analyze(Game("hybrid", 0.4, n=300), method="none")
    jaxpgg.boundary(Game("hybrid", 0.4))
    jaxpgg.scan(scheme="adaptive", delta=0.63, sigma=1.15, starts=64)
    jaxpgg.search(stable=True)
    jaxpgg.orbit(game, (0.2, 0.3, 0.5), 1)
    jaxpgg.noise(game, 1, runs=1)
    phase = PhasePortrait(game, FOR_SCREEN)
    return (phase.separatrices, phase.rate_mesh, borders_of(phase.games))


def test_every_kernel_lowers_for_cuda(monkeypatch):
    calls, call = {}, Kernel.__call__

    def recording(kernel, *arguments, **static):
        calls[kernel, *static.items()] = (kernel.function, arguments, static)
        return call(kernel, *arguments, **static)

    monkeypatch.setattr(Kernel, "__call__", recording)
    use_every_kernel()
    kernels = {
        value
        for module in our_modules()
        for value in vars(module).values()
        if isinstance(value, Kernel)
    }
    assert {key[0] for key in calls} == kernels
    for function, arguments, static in calls.values():
        assert "callback" not in exported_for_cuda(function, arguments, static).mlir_module()


def test_the_export_would_catch_a_host_callback():
    def with_callback(values):
        return jax.pure_callback(np.sin, jax.ShapeDtypeStruct(values.shape, values.dtype), values)

    with pytest.raises((NotImplementedError, ValueError), match="callback|lowering platform"):
        exported_for_cuda(with_callback, [jnp.ones(3)], {})


def test_an_accelerators_larger_batches_give_the_same_numbers(monkeypatch):
    grid = {
        "scheme": "punishment,reward",
        "delta": "0.25:0.6:8",
        "method": "orbits",
        "starts": 3000,
    }
    expected = jaxpgg.scan(**grid)
    for module in our_modules():
        if "batch_growth" in vars(module):
            monkeypatch.setattr(module, "batch_growth", lambda device=None: 2)
    xr.testing.assert_allclose(jaxpgg.scan(**grid), expected, rtol=1e-12)


@pytest.mark.parametrize(("gibibytes", "growth"), [(0.5, 4), (6, 32), (80, 64)])
def test_batches_grow_with_a_devices_memory(gibibytes, growth):
    class Gpu:
        platform = "gpu"

        def memory_stats(self):
            return {"bytes_limit": gibibytes * 2**30}

    assert devices.batch_growth(Gpu()) == growth


ON_THREE_DEVICES = """
import sys
from jaxpgg._cli.main import run
from jaxpgg._solvers.ordered.orbit_kernels import tile_kernel

run(sys.argv[1:])
print(len({key[0] for key in tile_kernel._compiled}))
"""


def test_three_simulated_devices_give_the_numbers_of_one(cli):
    words = "scan --delta 0.21:0.99:24 --method orbits --block-size 2 --out"
    printed = subprocess.check_output(
        [sys.executable, "-c", ON_THREE_DEVICES, *words.split(), "three.nc"],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"},
        text=True,
    )
    assert printed.split()[-1] == "3"
    cli(f"{words} one.nc --device cpu:0")
    xr.testing.assert_identical(jaxpgg.load("three.nc"), jaxpgg.load("one.nc"))


@pytest.mark.parametrize(("installed", "words"), [(True, "driver is too old"), (False, "cuda13")])
def test_a_gpu_that_fails_to_start_gets_the_right_advice(cli, monkeypatch, installed, words):
    present = jax.local_devices(backend="cpu")

    def local_devices(backend=None):
        if backend == "gpu":
            raise RuntimeError("Backend 'cuda' failed to initialize: the driver is too old")
        return present

    monkeypatch.setattr(jax, "local_devices", local_devices)
    monkeypatch.setattr(devices, "_has_cuda_plugin", lambda: installed)
    outcome = cli("scan --delta 0.3 --device gpu --out a.nc")
    assert outcome.status == 2 and words in outcome.err
    assert ("extra" in outcome.err) != installed


def test_a_device_out_of_memory_is_a_message(cli, monkeypatch):
    monkeypatch.setattr(jaxpgg, "analyze", lambda game: jax.numpy.zeros(2**50).block_until_ready())
    outcome = cli("analyze --delta 0.3")
    assert outcome.status == 1 and "ran out of memory" in outcome.err
