"""The best schedule, and orbits that follow one."""

from pathlib import Path

import example_rules
import independent
import numpy as np
import pytest
from scipy.integrate import quad

import jaxpgg
from jaxpgg import Game

START = (0.1, 0.6, 0.3)
CASES = independent.reference("policy")["schedules"]


def steering(plan):
    names = [name for name in ("delta", "reward_weight") if name in plan]
    times, columns = np.array(plan["t"]), {name: np.array(plan[name]) for name in names}
    return lambda t: {name: np.interp(t, times, column) for name, column in columns.items()}


def assert_replays(found, game):
    time, state, spending, _ = independent.totals_along(game, START, 100, 0.99, steering(found))
    assert (found.arrival_time, found.total_spending) == pytest.approx((time, spending), rel=1e-5)
    assert [found[name][-1] for name in "xyz"] == pytest.approx(state, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_reference_efforts(case):
    found = jaxpgg.schedule(
        Game(**case["game"], delta=0), case["start"], max_delta=case["max_delta"]
    )
    assert found.attrs["status"] == "found" and "local" in found.attrs["note"]
    assert float(found.effort) == pytest.approx(case["effort"], rel=2e-3)
    assert_replays(found, case["game"])
    constant = case["game"] | {"delta": float(found.constant_delta)}
    effort = constant["delta"] ** 2 * independent.totals_along(constant, START, 1e3, 0.99)[0]
    assert found.effort < found.constant_effort == pytest.approx(effort, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["punishment", "reward"])
def test_the_compulsory_game_has_a_closed_form(scheme):
    def spread(x):
        return np.polyval(np.ones(5), x if scheme == "punishment" else 1 - x)

    found = jaxpgg.schedule(Game(scheme, 0, compulsory=True), (0.2, 0.8, 0), arrival=0.9)
    effort = quad(lambda x: 4 / (spread(x) ** 2 * x * (1 - x)), 0.2, 0.9)[0]
    assert float(found.effort) == pytest.approx(effort, rel=2e-3)
    np.testing.assert_allclose(found.delta, 2 / spread(found.x.values), rtol=0.05)


@pytest.mark.slow
def test_a_hybrid_that_is_free_to_change_beats_both_schemes():
    found = jaxpgg.schedule(Game("hybrid", 0), START)
    assert found.effort < min(case["effort"] for case in CASES)
    assert found.reward_weight[0] > 0.9 and found.reward_weight[-1] < 0.1
    assert_replays(found, {"scheme": "hybrid"})


@pytest.mark.slow
def test_the_least_spending_under_a_cap_and_a_deadline():
    found = jaxpgg.schedule(Game("reward", 0), START, minimise="spending", deadline=8, max_delta=2)
    assert found.arrival_time <= 8 and found.delta.max() <= 2
    assert found.total_spending <= found.constant_total_spending
    assert_replays(found, {"scheme": "reward"})


@pytest.mark.slow
def test_a_goal_that_cannot_be_met_is_an_answer(cli):
    for words in (
        "--start 0.1,0.6,0.3 --max-delta 0.1",
        "--start 0.1,0.6,0.3 --deadline 0.1",
        "--start 0,0.7,0.3",
    ):
        found = cli(f"schedule {words} --json").json
        assert (found["feasible"], found["status"], found["effort"], found["t"]) == (
            False,
            "infeasible",
            None,
            [],
        )
    assert cli("schedule --start 0.995,0.005,0 --json").json["effort"] == 0


@pytest.mark.slow
def test_a_search_that_did_not_converge_says_so(cli, monkeypatch):
    monkeypatch.setattr("jaxpgg._studies.schedule._SETTLED", -1)
    outcome = cli("schedule --start 0.1,0.6,0.3")
    assert outcome.status == 1 and "did not converge" in outcome.out


@pytest.mark.slow
def test_an_orbit_follows_a_saved_schedule(cli):
    best = cli("schedule --start 0.1,0.6,0.3 --json --out best.nc --plot best.png").json
    words = f"orbit --start 0.1,0.6,0.3 --schedule best.nc --time {best['arrival_time']}"
    found = cli(f"{words} --json --out orbit.csv").json
    assert (found["x"][-1], found["total_spending"][-1]) == pytest.approx(
        (0.99, best["total_spending"])
    )
    assert jaxpgg.load("orbit.csv").delta.values.tolist() == found["delta"]


@pytest.mark.slow_cases("reward1")
@pytest.mark.parametrize("scheme", ["reward", example_rules.reward])
def test_an_orbit_follows_a_spreadsheet(cli, scheme):
    Path("plan.csv").write_text("Time;δ\n0;1,5\n2;1,5\n5;0,1\n", encoding="utf-8")
    plan = {"t": [0, 2, 5], "delta": [1.5, 1.5, 0.1]}
    found = jaxpgg.orbit(Game(scheme, 0), START, 7, samples=2, schedule="plan.csv").isel(t=1)
    _, state, *totals = independent.totals_along(
        {"scheme": "reward"}, START, 7, None, steering(plan)
    )
    names = (*"xyz", "total_spending", "total_revenue")
    assert [found[name] for name in names] == pytest.approx([*state, *totals], rel=1e-6)
    assert found.attrs["fate"] == "N"


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        ({"t": [0, 2, 2], "delta": [1, 1, 1]}, "times that rise; got 2 after 2"),
        ({"t": [1, 2], "delta": [1, 1]}, "begin at t = 0"),
        ({"t": [0, 2], "delta": [1, -1]}, "delta must be"),
        ({"t": [0, 2], "delta": [1]}, "one length"),
        ({"t": [0], "delta": [1], "sigma": [1]}, "has a column 'sigma'"),
        ({"t": [0], "delta": [1], "reward_weight": [1]}, "applies only to scheme hybrid"),
    ],
)
def test_a_bad_schedule_is_refused(plan, words):
    with pytest.raises(jaxpgg.InputError, match=words):
        jaxpgg.orbit(Game(delta=0), START, 1, schedule=plan)
