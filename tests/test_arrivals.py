"""The time and the cost until x reaches a level."""

import example_rules
import independent
import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad

import jaxpgg
from jaxpgg import Game

pytestmark = pytest.mark.filterwarnings("ignore:.*cooperators live on:jaxpgg.ResultWarning")
TOTALS = ("arrival_time", "total_spending", "total_revenue")


def totals(**options):
    found = jaxpgg.scan(**options, method="none")
    return np.stack([found[name].values for name in TOTALS], axis=-1)


@pytest.mark.slow_cases("case3")
@pytest.mark.parametrize("case", independent.reference("policy")["arrivals"])
def test_the_reference_values(case):
    found = totals(**case["game"], start=case["start"], arrival=case["arrival"])
    assert found == pytest.approx([case[name] for name in TOTALS], rel=1e-6)


@pytest.mark.slow_cases("game1-start1-0.9")
@pytest.mark.parametrize(
    ("game", "start", "level"),
    [
        ({"delta": 0.19}, (0.2, 0.001, 0.799), 0.5),  # a burst, on the way to N
        ({"scheme": "adaptive", "delta": 0.7, "fine_leverage": 2.0}, (0.1, 0.6, 0.3), 0.9),
        ({"scheme": "reward", "delta": 0.6}, (0.2, 0.5, 0.3), 0.55),
        ({"delta": 0.3}, (0.1, 0, 0.9), 0.99),
    ],
)
def test_against_sums_over_groups(game, start, level):
    time, state, *expected = independent.totals_along(game, start, 1e3, level)
    assert state[0] == pytest.approx(level)
    assert totals(**game, start=start, arrival=level) == pytest.approx(
        [time, *expected], rel=1e-6, abs=1e-12
    )


@pytest.mark.slow
def test_a_rule_of_ones_own():
    case = independent.reference("policy")["arrivals"][2]
    found = totals(scheme=example_rules.reward, delta=1.2, start=case["start"])
    assert found == pytest.approx([case[name] for name in TOTALS], rel=1e-6)


def test_the_compulsory_game_has_a_closed_form():
    def pace(x):
        return 1 / (x * (1 - x) * (0.9 * (1 + x + x**2 + x**3 + x**4) - 1))

    spending = quad(lambda x: 0.9 * (1 - x**5) * pace(x), 0.2, 0.99)[0]
    time = quad(pace, 0.2, 0.99)[0]
    assert totals(delta=0.9, compulsory=True, start=(0.2, 0.8, 0)) == pytest.approx(
        [time, spending, time / 2], rel=1e-6
    )


def test_an_orbit_that_lingers_near_n_arrives():
    """With no defectors, x' = x (1 - x)(1 - z^4) times what a cooperator earns."""
    time = quad(
        lambda s: 1 / (1.5 * (1 - np.exp(s)) * -np.expm1(4 * np.log1p(-np.exp(s)))),
        np.log(1e-12),
        np.log(0.99),
        epsrel=1e-10,
    )[0]
    assert time > 1e11
    assert totals(delta=0.3, start=(1e-12, 0, 1 - 1e-12))[0] == pytest.approx(time, rel=1e-6)
    assert 1e6 < totals(delta=1.2, start=(1e-8, 1e-8, 1 - 2e-8))[0] < np.inf


@pytest.mark.slow_cases("game2-start2", "game7-start7")
@pytest.mark.parametrize(
    ("game", "start"),
    [
        ({"delta": 0.25}, (0.1, 0.6, 0.3)),  # N
        ({"scheme": "reward", "delta": 0.6}, (0.2, 0.5, 0.3)),  # R
        ({"scheme": "hybrid", "delta": 0.3}, (0.1, 0.6, 0.3)),
        ({"delta": 1.2}, (0, 0.5, 0.5)),
        ({"delta": 1.2}, (0, 0, 1)),
        ({"delta": 0.1, "compulsory": True}, (0.9, 0.1, 0)),
        ({"delta": 0.6, "sigma": 2}, (0.63, 0.07, 0.3)),  # a line of rest points
        ({"delta": 0, "sigma": 1, "benefit": "self-returning"}, (0.3, 0.3, 0.4)),  # closed orbits
    ],
)
def test_never_is_infinite(game, start):
    assert totals(**game, start=start).tolist() == [np.inf] * 3


def test_unknown_is_not_never_and_a_start_may_be_there_already():
    with pytest.warns(jaxpgg.ResultWarning, match="Whether the start arrives is unknown"):
        assert np.isnan(totals(delta=1.2, start=(0.1, 0.6, 0.3), max_steps=4)).all()
    assert totals(delta=0.1, start=(0.995, 0.005, 0)).tolist() == [0, 0, 0]


def test_on_the_triangle_the_starts_that_end_at_c_arrive():
    found = jaxpgg.basins(Game(delta=0.55), 40, arrival=0.999)
    np.testing.assert_array_equal(np.isfinite(found.arrival_time), found.fate == 0)
    assert not found.arrival_time.isnull().any()


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["nc", "csv", "zarr"])
def test_saved_arrivals(cli, ending):
    words = "scan --delta 0.1,1.2 --start 0.1,0.6,0.3 --measure spending"
    assert cli(f"{words} --out a.{ending} --plot a.png").status == 0
    found = jaxpgg.load(f"a.{ending}")
    xr.testing.assert_equal(
        found, jaxpgg.scan(delta=[0.1, 1.2], start="0.1,0.6,0.3", measure="spending")
    )
    assert found.arrival_time[0] == np.inf and cli(f"plot a.{ending} --out b.png").status == 0
    if ending == "zarr":
        assert "arrival was 0.99" in cli(f"{words} --arrival 0.9 --out a.zarr --resume").err


@pytest.mark.parametrize(
    "words", ["--start 0.1,0.6,0.3 --arrival 1", "--start 0.1,0.6,0.3 --arrival 0", "--arrival 0.9"]
)
def test_a_bad_level_is_refused(cli, words):
    outcome = cli(f"scan --delta 0.5 {words} --out a.nc")
    assert outcome.status == 2 and outcome.err.startswith("Error: --arrival ")
