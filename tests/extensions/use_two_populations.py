"""Run by test_extending.py in a copy of the package that has two_populations.py."""

import numpy as np
import pytest
from jaxpgg._model.two_populations import InTwoPopulations
from scipy.integrate import quad, solve_ivp

import jaxpgg


def meeting(counts, game):
    """x' = x(1 - x)(3y - 2) and y' = y(1 - y)(3x - 2), for the parts x of A and y of X."""
    a, b, x, y = counts
    return x, 2 * y, a, 2 * b


meeting.strategies = InTwoPopulations(("A", "B", "X", "Y"))
GAME = jaxpgg.Game(meeting)


def test_its_rest_points_and_shares():
    found = jaxpgg.analyze(GAME)
    types = {point.name: point.type for point in found.equilibria}
    assert types == {
        "A+X": "sink",
        "B+Y": "sink",
        "A+Y": "source",
        "B+X": "source",
        "A+B+X+Y": "saddle",
    }
    # x²(1 - x) / y²(1 - y) is constant along orbits, which gives the stable manifold.
    below, _ = quad(lambda x: (1 - x + np.sqrt((1 - x) * (1 + 3 * x))) / 2, 0, 1)
    shares = {one.name: one.share for one in found.attractors}
    assert shares == pytest.approx({"A+X": 1 - below, "B+Y": below}, abs=found.share_error)
    assert found.share_error < 0.01


def test_an_orbit():
    def field(_, state):
        return state * (1 - state) * (3 * state[::-1] - 2)

    expected = solve_ivp(field, (0, 3), np.array([0.9, 0.5]), rtol=1e-11, atol=1e-12).y[:, -1]
    path = jaxpgg.orbit(GAME, (0.9, 0.1, 0.5, 0.5), 3)
    assert path.frequency.sel(t=3, strategy=["A", "X"]).values == pytest.approx(expected, abs=1e-8)
    assert path.attrs["attractor"] == "A+X"


def test_each_population_of_a_start_must_sum_to_one():
    with pytest.raises(jaxpgg.InputError, match="sum"):
        jaxpgg.orbit(GAME, (0.9, 0.6, 0.25, 0.25), 3)
