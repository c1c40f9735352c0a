"""The first answer, and the options under which it compiles. scripts/test-newest runs these too."""

import gc

import independent
import jax
import numpy as np
import pytest
from jax.stages import Lowered

from jaxpgg._engine import kernels
from jaxpgg._engine.kernels import Kernel, SmallKernel


class Dated(SmallKernel):
    hints = {"xla_cpu_no_longer_an_option": True} | SmallKernel.hints


@pytest.mark.parametrize(
    ("kind", "hint"),
    [
        (Kernel, "xla_cpu_prefer_vector_width"),
        (SmallKernel, "xla_backend_optimization_level"),
        (Dated, "xla_backend_optimization_level"),
    ],
)
def test_a_hint_that_xla_does_not_know_costs_none_of_the_others(monkeypatch, kind, hint):
    monkeypatch.setenv("JAXPGG_CACHE", "")
    compile_with, tried = Lowered.compile, []
    monkeypatch.setattr(
        Lowered, "compile", lambda code, hints: tried.append(hints) or compile_with(code, hints)
    )
    assert kind(lambda value: 2 * value)(np.array(1.5)) == 3
    assert hint in tried[-1]


def test_a_long_session_lets_go_of_the_kernels_that_it_used_longest_ago(monkeypatch, compilations):
    """Their memory maps would otherwise run out, and the process abort."""
    monkeypatch.setenv("JAXPGG_CACHE", "")
    monkeypatch.setattr(kernels, "MOST_HELD", 3)
    monkeypatch.setattr(kernels, "_HELD", kernels.defaultdict(kernels._Held))
    total = SmallKernel(lambda values: values.sum())

    def programs_in_memory():
        gc.collect()
        return len(jax.devices()[0].client.live_executables())

    before = programs_in_memory()
    for length in range(2, 12):
        assert total(np.ones(length)) == length
        assert total(np.ones(1)) == 1
    assert programs_in_memory() <= before + 3
    compilations.clear()
    assert total(np.ones(1)) == 1
    assert not compilations
    assert total(np.ones(2)) == 2
    assert compilations


def test_the_first_command(cli):
    share = cli("analyze --delta 0.55 --json").json["cooperative_share"]
    expected = independent.traced_share({"scheme": "punishment", "delta": 0.55})
    assert share == pytest.approx(expected, abs=1e-6)
