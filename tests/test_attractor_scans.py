"""The attractors' states and leading eigenvalues in a scan."""

import example_games
import numpy as np
import pytest
import xarray as xr

import jaxpgg


def test_the_papers_compulsory_game_of_pairs_has_closed_forms():
    """Under reward x' = x (1 - x)(δ (2 - x) - 1), which rests at 2 - 1/δ."""
    options = {"scheme": "reward", "n": 2, "compulsory": True, "method": "none"}
    found = jaxpgg.scan(delta=[0.2, 0.8, 1.5], measure="attractors", **options)
    first = found.sel(attractor=1)
    np.testing.assert_allclose(first.attractor_state, [[0, 1, 0], [0.75, 0.25, 0], [1, 0, 0]])
    np.testing.assert_allclose(first.leading_eigenvalue, [-0.6, -0.75 * 0.25 * 0.8, -0.5])
    assert (found.attractor_count == 1).all() and found.attractor_state[:, 1:].isnull().all()


@pytest.mark.slow
def test_they_are_numbered_by_their_cooperators_and_are_saved_in_every_format(cli):
    options = {"scheme": example_games.coordination, "n": 2, "set": {"a": [-1, 4]}}
    found = jaxpgg.scan(**options, measure="attractors")
    assert found.attractor_count.values.tolist() == [2, 3]
    np.testing.assert_allclose(found.attractor_state[1, :3], np.eye(3))
    np.testing.assert_allclose(found.leading_eigenvalue[1], [-4, -2, -3, np.nan])
    for ending in ("nc", "csv"):
        jaxpgg.save(found, f"a.{ending}")
        xr.testing.assert_equal(jaxpgg.load(f"a.{ending}"), found)
    xr.testing.assert_equal(jaxpgg.scan(**options, measure="attractors", out="a.zarr"), found)
    assert cli("plot a.csv --variable attractor_state_1_A --out a.png").status == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxpgg.ResultWarning")
def test_a_spiral_and_a_cycle():
    """The centre has the eigenvalues (1/18 - M) 3/2 ± 2.5 √3 i / 6."""
    matrix = [[0, -1.5, 1], [1, 0, -1.5], [-1.5, 1, 0]]
    found = jaxpgg.scan(matrix=matrix, mutation_rate=[0.02, 0.1], measure="attractors", starts=64)
    first = found.sel(attractor=1)
    kinds = found.attractor_kind.flag_meanings.split()
    assert [kinds[code] for code in first.attractor_kind.values] == ["cycle", "point"]
    np.testing.assert_allclose(first.attractor_state, 1 / 3, atol=1e-5)
    np.testing.assert_allclose(first.leading_eigenvalue, [np.nan, (1 / 18 - 0.1) * 1.5])
    np.testing.assert_allclose(first.angular_frequency, [np.nan, 2.5 * np.sqrt(3) / 6])
