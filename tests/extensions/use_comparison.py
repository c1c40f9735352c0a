"""Run by test_extending.py in a copy of the package that has comparison.py."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit

import jaxpgg
from jaxpgg._cli.main import run

pytestmark = pytest.mark.filterwarnings("ignore::jaxpgg.ResultWarning")
# At rest the flows between the two strategies balance, so x = expit(P_1 - P_2) = expit(9x - 4).
LOW, SADDLE, HIGH = (
    brentq(lambda x: expit(9 * x - 4) - x, *ends, xtol=1e-14)
    for ends in ((0, 0.2), (0.2, 0.8), (0.8, 1))
)


def test_its_rest_points_and_shares():
    found = jaxpgg.analyze(jaxpgg.Game(matrix=[[5, 0], [0, 4]], dynamics="comparison"))
    points = sorted((point.frequencies[0], point.type) for point in found.equilibria)
    assert [x for x, _ in points] == pytest.approx([LOW, SADDLE, HIGH], abs=1e-9)
    assert [kind for _, kind in points] == ["sink", "source", "sink"]
    assert found.shares["A"] == pytest.approx(1 - SADDLE, abs=found.share_error)
    assert found.share_error < 0.01


def test_it_is_an_option_of_a_scan_and_is_stored():
    np.savetxt("hunt.csv", [[5, 0], [0, 4]], delimiter=",")
    assert run(["scan", "--matrix", "hunt.csv", "--dynamics", "comparison", "--out", "a.nc"]) == 0
    result = jaxpgg.load("a.nc")
    mean = SADDLE * LOW + (1 - SADDLE) * HIGH
    assert float(result.mean_frequency[0]) == pytest.approx(mean, abs=float(result.share_error))
    assert "comparison" in result.attrs["game_form"]
