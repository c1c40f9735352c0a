"""Run by test_extending.py in a copy of the package that has kin.py."""

import numpy as np
import pytest
from jaxpgg._model.kin import AmongKin
from scipy.integrate import solve_ivp

import jaxpgg


def hunt(counts, game):
    """A stag pays 2 if all three hunt it. The mean payoffs are 3x² / 2 + 1/2, and 1."""
    stag, _ = counts
    return 2.0 * (stag == 3), 1.0


hunt.strategies = AmongKin(("stag", "hare"), ("stag",))
GAME = jaxpgg.Game(hunt, n=3)


def test_its_rest_points_and_shares():
    found = jaxpgg.analyze(GAME)
    places = sorted(point.frequencies[0] for point in found.equilibria)
    assert places == pytest.approx([0, 3**-0.5, 1])
    assert found.cooperative_share == pytest.approx(1 - 3**-0.5)


def test_an_orbit():
    def field(_, x):
        return x * (1 - x) * (1.5 * x**2 - 0.5)

    expected = solve_ivp(field, (0, 3), np.array([0.6]), rtol=1e-11, atol=1e-12).y[0, -1]
    path = jaxpgg.orbit(GAME, (0.6, 0.4), 3)
    assert float(path.frequency.sel(t=3, strategy="stag")) == pytest.approx(expected, abs=1e-8)
