import math
import threading

import pytest

import jaxpgg
from jaxpgg._engine import cores, devices
from jaxpgg._solvers.choice import solver_for

V1 = "cpu,cpuacct/cpu.cfs_"


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/", {"cpu.max": "max 100000"}, math.inf),
        ("0::/job/step", {"job/cpu.max": "200000 100000", "job/step/cpu.max": "max 100000"}, 2),
        (
            "3:memory:/\n2:cpu,cpuacct:/docker/a",
            {f"{V1}quota_us": "50", f"{V1}period_us": "100"},
            0.5,
        ),
        ("2:cpu,cpuacct:/", {f"{V1}quota_us": "-1", f"{V1}period_us": "100"}, math.inf),
        (None, {}, math.inf),
    ],
)
def test_a_containers_quota_is_read(tmp_path, groups, files, expected):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cores.quota_in_cores(tmp_path) == expected


def test_part_of_a_core_still_gets_a_thread(monkeypatch):
    monkeypatch.setattr(cores, "quota_in_cores", lambda: 0.3)
    assert cores.usable_cores() == 1


@pytest.mark.parametrize("scheme", ["punishment", "hybrid"])
def test_two_blocks_are_solved_at_the_same_time(monkeypatch, scheme):
    kind, meeting = type(solver_for(scheme)), threading.Barrier(2, timeout=60)
    alone = kind.shares
    monkeypatch.setattr(devices, "usable_cores", lambda: 2)
    monkeypatch.setattr(kind, "shares", lambda *given: (meeting.wait(), alone(*given))[1])
    found = jaxpgg.scan(scheme=scheme, delta=[0.01, 1.5], block_size=1)
    assert found.cooperative_share.values.tolist() == [0, 1]
