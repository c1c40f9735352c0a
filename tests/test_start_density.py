"""Shares when the starts follow a Dirichlet law."""

import json

import independent
import numpy as np
import pytest
from scipy import stats

import jaxpgg
from jaxpgg import Game

CASES = independent.reference("any_rule")["weighted"]


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_reference_shares_exactly_and_by_orbits(case):
    options = case["game"] | {"start_density": case["start_density"]}
    exact, sampled = jaxpgg.scan(**options), jaxpgg.scan(**options, method="orbits")
    for found, bar in ((exact, 1e-6), (sampled, 0.02)):
        assert abs(found.cooperative_share - case["cooperative_share"]) < found.share_error + 1e-7
        assert found.share_error < bar
    assert exact.regime == jaxpgg.scan(**case["game"]).regime


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_gradient_is_that_of_the_shares(case):
    game, density = case["game"], case["start_density"]
    slopes = jaxpgg.analyze(Game(**game), start_density=density).gradient
    for name in ("delta", "sigma"):
        values = game[name] + np.array([-2e-3, -1e-3, 1e-3, 2e-3])
        shares = jaxpgg.scan(
            **game | {name: values}, start_density=density
        ).cooperative_share.values
        assert slopes[name] == pytest.approx(shares @ [1, -8, 8, -1] / 12e-3, abs=5e-4)


@pytest.mark.slow_cases("density0-False", "density1-False")
@pytest.mark.parametrize("compulsory", [False, True])
@pytest.mark.parametrize("density", [(0.3, 2, 0.2), (40, 90, 3)])
def test_pairs_have_a_closed_form(density, compulsory):
    """Their boundary is the line f = c/delta - 1."""
    game, law = Game(delta=0.75, n=2, compulsory=compulsory), stats.beta(*density[:2])
    found = jaxpgg.analyze(game, start_density=density)
    assert found.cooperative_share == pytest.approx(law.sf(1 / 3), abs=1e-6)
    assert found.gradient["delta"] == pytest.approx(law.pdf(1 / 3) / 0.75**2, rel=1e-4)


@pytest.mark.slow
def test_a_search_and_its_file(cli):
    case = CASES[0]
    found = cli(
        f"search --share {case['cooperative_share']} --start-density 1,4,2 --json --out a.csv"
    ).json
    assert found["delta"] == pytest.approx(case["game"]["delta"], abs=2e-6)
    assert (
        json.loads(jaxpgg.load("a.csv").attrs["specification"])["start_density"]
        == "[1.0, 4.0, 2.0]"
    )


@pytest.mark.parametrize("given", ["1,2", "1,0,1", "1,-1,1", "a,b,c", "1,nan,1", "1,1,inf"])
def test_a_bad_density_is_refused(cli, given):
    outcome = cli(f"analyze --delta 0.5 --start-density {given}")
    assert outcome.status == 2 and "--start-density must be three positive numbers" in outcome.err
