"""The batches, lanes and rounds of a GPU, run on the CPU."""

import math
import sys
from dataclasses import replace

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
from jaxpgg._model.game import batch_of
from jaxpgg._model.square import on_square
from jaxpgg._model.systems import square_system_of
from jaxpgg._numerics.grid import Grid
from jaxpgg._runs.blocks import in_blocks
from jaxpgg._solvers.ordered.trace_kernels import TRACE_BATCH
from jaxpgg._studies.scan import plan_scan

pytestmark = pytest.mark.slow


def pretend_a_gpu(monkeypatch, growth):
    fakes = {"batch_growth": lambda device=None: growth, "is_accelerator": lambda device: True}
    ours = [module for name, module in sys.modules.items() if name.startswith("jaxpgg._")]
    for module in ours:
        for name in fakes.keys() & vars(module).keys():
            monkeypatch.setattr(module, name, fakes[name])


HOT_PATHS = {
    "boundary": {
        "scheme": "punishment,reward",
        "delta": [0.25, 0.35, 0.55, example_games.STIFF_DELTA],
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


@pytest.mark.parametrize(("gibibytes", "growth"), [(0.5, 4), (6, 32), (80, 64)])
def test_batches_grow_with_a_devices_memory(gibibytes, growth):
    class Gpu:
        platform = "gpu"

        def memory_stats(self):
            return {"bytes_limit": gibibytes * 2**30}

    assert devices.batch_growth(Gpu()) == growth


def test_a_table_held_as_arrays_gives_the_same_payoffs():
    """That is how a GPU holds it for slopes."""
    system, params = square_system_of(batch_of(Game(example_rules.punishment, 0.55)))
    held = replace(system.payoffs, as_arrays=True)
    with jax.enable_x64():
        lanes = {name: jnp.moveaxis(rows, 0, -1) for name, rows in held.by_columns(params).items()}
        found = held.if_played(lanes, on_square(jnp.array([0.25]), jnp.array([0.2])))
    expected = independent.summed_payoffs({"scheme": "punishment", "delta": 0.55}, (0.2, 0.6, 0.2))
    np.testing.assert_allclose(np.ravel(found), expected[:2] / (1 - 0.2**4))
