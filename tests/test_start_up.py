"""The first answer, and the options under which it compiles. scripts/test-newest runs these too."""

import independent
import numpy as np
import pytest
from jax.stages import Lowered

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


def test_the_first_command(cli):
    share = cli("analyze --delta 0.55 --json").json["cooperative_share"]
    expected = independent.traced_share({"scheme": "punishment", "delta": 0.55})
    assert share == pytest.approx(expected, abs=1e-6)
