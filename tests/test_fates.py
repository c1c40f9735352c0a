"""Orbits and their fates, against plain integration with no shortcut."""

import independent
import jax
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import jaxpgg
from jaxpgg import Game, ResultWarning
from jaxpgg._model.game import batch_of
from jaxpgg._model.labels import FATES
from jaxpgg._solvers.choice import solver_of
from jaxpgg._solvers.outcomes import Precision


def fates(game, starts, tolerance=1e-5):
    games = batch_of(Game(**game))
    found = solver_of(games).fates(games, np.array(starts, float), Precision(tolerance, 4000))
    return [FATES[number] for number in found[0]]


@pytest.mark.parametrize("case", independent.reference("orbits"))
def test_reference_orbits(case):
    found = jaxpgg.orbit(Game(**case["game"]), case["start"], case["time"])
    assert found.t[-1] == case["time"]
    np.testing.assert_allclose([found[name][-1] for name in "xyz"], case["end"], rtol=0, atol=1e-8)
    assert found.attrs["fate"] == case["fate"]


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.booleans())
def test_fates_equal_those_of_whole_orbits(seed, rewards):
    game = independent.bistable_games(2, seed, gap=(5e-3, None))[rewards]
    starts = np.random.default_rng(seed).dirichlet([1, 1, 1], 8)
    assert fates(game, starts) == [
        independent.fate_of(*independent.whole_orbit(game, s)) for s in starts
    ]


def test_a_slow_passage_by_the_saddle_is_no_ending():
    game = {"scheme": "punishment", "delta": 0.55}
    low, high = 0.3, 0.7
    for _ in range(24):
        middle = (low + high) / 2
        wins = independent.whole_orbit(game, (0.9 * middle, 0.9 * (1 - middle), 0.1), 300)[1] < 0.5
        low, high = (low, middle) if wins else (middle, high)
    for f, fate in ((low - 1e-7, "N"), (high + 1e-7, "C")):
        found = jaxpgg.orbit(Game(**game), (0.9 * f, 0.9 * (1 - f), 0.1), 14)
        assert np.abs(found.x.diff("t"))[-1] < 1e-4  # it all but stands still
        assert 0.2 < found.z[-1] < 0.4
        assert found.attrs["fate"] == fate


def test_orbits_that_graze_n1_are_not_lost():
    game = {"scheme": "punishment", "delta": 0.95}
    starts = np.random.default_rng(0).dirichlet([1, 1, 1], 60) * [0.1, 1, 1]
    starts /= starts.sum(axis=1, keepdims=True)
    expected = [independent.fate_of(*independent.whole_orbit(game, start)) for start in starts]
    assert set(expected) == {"C", "N"}
    assert fates(game, starts) == expected


@pytest.mark.parametrize(
    ("start", "fate"),
    [
        ((0, 1, 0), "D"),
        ((0, 0, 1), "N"),
        ((0, 0.9, 0.1), "N"),
        ((0.01, 0, 0.99), "C"),
        ((0.3, 0.7, 0), "D"),
        ((0.6, 0.4, 0), "C"),
    ],
)
def test_a_start_on_an_edge_stays_there_and_says_why(start, fate):
    game = {"scheme": "punishment", "delta": 0.55}
    found = jaxpgg.orbit(Game(**game), start, 5)
    plain = solve_ivp(
        lambda _, s: independent.summed_field(game, s), (0, 5), start, rtol=1e-10, atol=1e-12
    )
    np.testing.assert_allclose([found[name][-1] for name in "xyz"], plain.y[:, -1], atol=1e-8)
    assert all(not found[name].any() for name, part in zip("xyz", start, strict=True) if part == 0)
    assert found.attrs["fate"] == fate
    assert "to imitate" in found.attrs["note"]


def test_a_label_depends_on_no_other_start_or_call():
    game = {"scheme": "reward", "delta": 0.3}
    starts = np.random.default_rng(1).dirichlet([1, 1, 1], 700)
    together = fates(game, starts)
    assert set(together) == {"R", "N"}
    assert fates(game, starts[::-1]) == together[::-1]
    assert [fates(game, [start])[0] for start in starts[:20]] == together[:20]


@pytest.mark.parametrize("options", [{}, {"method": "orbits", "starts": 1000}])
def test_numbers_do_not_depend_on_the_blocks(options):
    grid = {"scheme": "punishment,reward", "delta": "0.25:0.6:9", "sigma": "0.3,0.5"} | options
    whole = jaxpgg.scan(**grid)
    xr.testing.assert_identical(whole, jaxpgg.scan(**grid, block_size=5))
    alone = jaxpgg.scan(**grid | {"scheme": "reward", "delta": 0.3375, "sigma": 0.5})
    assert alone.cooperative_share == whole.cooperative_share.sel(
        scheme="reward", delta=0.3375, sigma=0.5
    )


def test_orbits_that_run_out_of_steps_are_counted_and_the_scan_goes_on():
    with pytest.warns(ResultWarning, match="undecided in 1 of 2 games"):
        result = jaxpgg.scan(scheme="reward", delta=[0.3, 0.7], method="orbits", max_steps=1)
    undecided = result.share.sel(fate="undecided").values
    assert undecided[0] > 0.01
    assert undecided[1] == 0
    assert result.share_error[0] >= undecided[0]
    assert np.isnan(result.welfare.values).tolist() == [True, False]


def test_sampled_shares_lie_within_their_error_bars():
    games = independent.bistable_games(60, seed=2)
    exact = np.array([independent.traced_share(game) for game in games])
    for starts in (100, 4096):
        found = jaxpgg.scan(points=independent.columns(games), method="orbits", starts=starts)
        assert (np.abs(found.cooperative_share - exact) <= found.share_error).all()
    assert found.share_error.max() < 0.015


@pytest.mark.slow
def test_float32_changes_few_fates():
    grid = {
        "scheme": "punishment,reward",
        "delta": "0.3:0.5:5",
        "method": "orbits",
        "starts": 20_000,
    }
    np.testing.assert_allclose(
        jaxpgg.scan(**grid, dtype="float32").share, jaxpgg.scan(**grid).share, atol=1e-4
    )


@pytest.mark.slow
def test_new_group_sizes_starts_and_tolerances_compile_nothing(compilations):
    jaxpgg.scan(delta=0.5, n=9, method="orbits", starts=300)
    fates({"delta": 0.55}, [[0.2, 0.3, 0.5]] * 2)
    compilations.clear()
    jaxpgg.scan(delta="0.3,0.6", n="10:59", method="orbits", starts=777, max_steps=99)
    fates({"delta": 0.4}, [[0.2, 0.3, 0.5]] * 3, tolerance=1e-9)
    assert compilations == []
    jax.jit(lambda x: x + 1)(0)  # shows that a compilation would have been seen
    assert len(compilations) == 1


def test_basins_on_a_grid():
    game = {"scheme": "reward", "delta": 0.3}
    found = jaxpgg.basins(Game(**game), 12)
    states = np.stack([found[name] for name in "xyz"], axis=1)
    assert len(np.unique(states, axis=0)) == 13 * 14 / 2
    inner = (states > 0).all(axis=1)
    expected = [
        independent.fate_of(*independent.whole_orbit(game, state)) for state in states[inner]
    ]
    assert [FATES[number] for number in found.fate.values[inner]] == expected
