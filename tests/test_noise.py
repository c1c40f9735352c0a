"""Entries near N, shocks and mutation."""

import independent
import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import jaxpgg
from jaxpgg import Game, InputError, ResultWarning


@pytest.mark.parametrize("case", independent.reference("entry_chance"))
def test_reference_entry_chances(case):
    found = jaxpgg.entry(Game(**case["game"]), case["distance"])
    assert found.entry_chance == pytest.approx(case["entry_chance"], abs=1e-6)
    assert found.attempts == pytest.approx(1 / case["entry_chance"], rel=1e-5)


def test_a_tiny_chance_keeps_its_digits():
    game = {"scheme": "punishment", "delta": 0.21, "r": 1.6}
    expected = independent.traced_entry_chance(game, 0.001)
    assert expected < 1e-18
    assert float(jaxpgg.entry(Game(**game), 0.001).entry_chance) == pytest.approx(
        expected, rel=1e-5, abs=0
    )


def test_the_exponent_and_the_limit():
    found = jaxpgg.scan(delta=[0.25, 0.3, 0.6, 0.8], distance=[1e-26, 1e-28], method="none")
    logs = found.log10_entry_chance.values
    np.testing.assert_allclose(
        (logs[:2, 0] - logs[:2, 1]) / 2, (1 - 2 * found.delta[:2]) / 1.5, rtol=1e-5
    )
    np.testing.assert_allclose(found.entry_chance[2:, 1], 2 - 1 / found.delta[2:], atol=1e-5)


@pytest.mark.parametrize("distance", [0.5, 0.1])
def test_entries_under_reward_against_whole_orbits(distance):
    game, f = {"scheme": "reward", "delta": 0.35}, (np.arange(100) + 0.5) / 100
    wins = [
        independent.whole_orbit(game, (k * distance, (1 - k) * distance, 1 - distance))[1] < 0.5
        for k in f
    ]
    assert jaxpgg.entry(Game(**game), distance).entry_chance == pytest.approx(
        np.mean(wins), abs=0.011
    )


@pytest.mark.slow
def test_another_rule_uses_its_curves_or_counts_orbits():
    case = independent.reference("entry_chance")[1]
    found = jaxpgg.entry(
        Game(**case["game"] | {"scheme": "hybrid", "reward_weight": 0}), case["distance"]
    )
    assert found.entry_chance == pytest.approx(case["entry_chance"], abs=1e-9)
    game = Game("hybrid", 0.21, r=1.6, reward_weight=0)
    with pytest.warns(ResultWarning, match="only show that the chance is below"):
        jaxpgg.entry(game, 0.001, starts=64, method="orbits")


def test_mutation_alone_follows_the_replicator_mutator_equation():
    game, start, rate = {"scheme": "reward", "delta": 0.3}, (0.1, 0.2, 0.7), 0.02

    def field(_, state):
        return independent.summed_field(game, state) + rate * ((1 - state) / 2 - state)

    expected = solve_ivp(field, (0, 30), start, rtol=1e-10, atol=1e-12).y[:, -1]
    found = jaxpgg.noise(Game(**game), 30, start=start, shock_rate=0, mutation=rate, runs=1)
    np.testing.assert_allclose([found[name][0, -1] for name in "xyz"], expected, atol=1e-6)


@pytest.mark.slow
def test_the_time_to_reach_c_follows_from_the_rate_of_shocks():
    # Above delta = c the first shock always succeeds, and soon: the wait for it is exponential.
    found = jaxpgg.noise(Game(delta=1.2), 3e6, shock_rate=1e-5, shock_size=0.1, runs=512)
    assert found.arrival_time.mean(skipna=False) == pytest.approx(1e5, rel=0.15)
    assert (found.arrival_time > 1e5).mean() == pytest.approx(np.exp(-1), abs=0.07)


def test_runs_are_seeded_and_none_arrives_below_c_over_n():
    def runs(**options):
        return jaxpgg.noise(Game(delta=0.1), 1e5, shock_rate=1e-3, **options)

    first = runs(runs=40)
    assert first.peak.max() > 0.1
    assert np.isnan(first.arrival_time).all()
    xr.testing.assert_equal(first.isel(run=slice(3)), runs(runs=3))
    assert not first.x[:3].equals(runs(runs=3, seed=1).x)


def test_a_compulsory_game_has_no_entry():
    with pytest.raises(InputError, match="opting out"):
        jaxpgg.entry(Game(delta=0.3, compulsory=True), 0.01)
