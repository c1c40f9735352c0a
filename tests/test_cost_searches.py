"""Searches for a resilience, a deadline, and the least spending."""

import independent
import pytest
from scipy.optimize import minimize_scalar

import jaxpgg

POLICY, START = independent.reference("policy"), (0.1, 0.6, 0.3)


@pytest.mark.parametrize("case", POLICY["resilience"][1:])
def test_the_least_delta_for_a_resilience(case):
    found = jaxpgg.search(resilience=case["resilience"], scheme=case["game"]["scheme"])
    assert abs(found.delta - case["game"]["delta"]) < found.delta_error + 1e-5 < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("case", POLICY["arrivals"][1:3])
def test_the_least_delta_for_a_deadline(case):
    found = jaxpgg.search(start=START, deadline=case["arrival_time"], scheme=case["game"]["scheme"])
    assert float(found.delta) == pytest.approx(1.2, abs=2e-6)


@pytest.mark.slow
def test_the_delta_of_least_spending():
    def spending(delta):
        return independent.totals_along({"scheme": "reward", "delta": delta}, START, 1e3, 0.99)[2]

    best = minimize_scalar(spending, bounds=(1.05, 30), options={"xatol": 1e-3})
    found = jaxpgg.search(start=START, least_spending=True, scheme="reward", max_delta=30)
    assert float(found.value) <= best.fun * (1 + 1e-6)
    assert float(found.value) == pytest.approx(spending(float(found.delta)), rel=1e-6)
    assert found.bracket[0] - 2e-3 <= best.x <= found.bracket[1] + 2e-3


@pytest.mark.slow
def test_on_the_command_line(cli):
    words = "search --start 0.1,0.6,0.3 --least-spending"
    assert "largest that was tried" in cli(f"{words} --scheme reward --plot a.png").out
    assert cli(f"{words} --max-delta 0.3 --json").json["status"] == "infeasible"
    assert cli(f"{words} --sigma 0.2,0.5 --r 3,4 --out a.csv --plot b.png").status == 0
    assert cli("plot a.csv --out c.png").status == 0
    assert "--deadline needs --start" in cli("search --share 0.5 --deadline 3").err
    assert "--free cannot be given" in cli(f"{words} --free r=2:3").err
