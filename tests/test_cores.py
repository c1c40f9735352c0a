"""The threads that a scan uses."""

import threading

import pytest

import jaxpgg
from jaxpgg._engine import devices
from jaxpgg._solvers.choice import solver_for


def test_a_limit_of_one_core_gives_one_thread(monkeypatch):
    """joblib reads this variable as it reads a container's quota: the least limit counts."""
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    threads = set(devices.spread(lambda _: threading.current_thread(), range(8)))
    assert threads == {threading.current_thread()}


@pytest.mark.parametrize("scheme", ["punishment", "hybrid"])
def test_two_blocks_are_solved_at_the_same_time(monkeypatch, scheme):
    kind, meeting = type(solver_for(scheme)), threading.Barrier(2, timeout=60)
    alone = kind.shares
    monkeypatch.setattr(devices, "usable_cores", lambda: 2)
    monkeypatch.setattr(kind, "shares", lambda *given: (meeting.wait(), alone(*given))[1])
    found = jaxpgg.scan(scheme=scheme, delta=[0.01, 1.5], block_size=1)
    assert found.cooperative_share.values.tolist() == [0, 1]
