"""Every kernel lowers for CUDA, with no call back to the host."""

import sys

import example_games
import example_rules
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpgg
from jaxpgg import Game
from jaxpgg._engine.kernels import Kernel
from jaxpgg._solvers.ordered.borders import borders_of
from jaxpgg._studies.portrait import FOR_SCREEN
from jaxpgg._studies.portraits import whole_portrait

pytestmark = pytest.mark.slow


def exported_for_cuda(function, arguments, static):
    with jax.enable_x64():
        jitted = jax.jit(function, static_argnames=list(static))
        return jax.export.export(jitted, platforms=["cuda"])(*arguments, **static)


COSTLY_LOSS = [[0, -1.5, 1], [1, 0, -1.5], [-1.5, 1, 0]]


def use_every_kernel():
    game = Game(delta=0.55)
    jaxpgg.analyze(game)
    jaxpgg.scan(delta=[0.55, example_games.STIFF_DELTA], distance=0.1)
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
        for name, module in sys.modules.items()
        if name.startswith("jaxpgg._")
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
