"""Resilience, and leaving cooperation under noise."""

import independent
import numpy as np
import pytest

import jaxpgg
from jaxpgg import Game

CASES = independent.reference("policy")["resilience"]


@pytest.mark.parametrize("case", CASES)
def test_the_reference_values_and_their_mixes(case):
    found = jaxpgg.analyze(Game(**case["game"]), resilience=True)
    assert found.resilience == pytest.approx(case["resilience"], abs=2e-5)
    attractor, mix = np.array(found.attractors[0].frequencies), np.array(found.tipping_mix)
    for more, fate in ((-1e-3, found.attractors[0].name), (1e-3, "N")):
        start = attractor + (found.resilience + more) * (mix - attractor)
        end = independent.whole_orbit(case["game"], np.maximum(start, 1e-9))
        assert independent.fate_of(*end) == fate


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "rule"),
    [
        (CASES[1], {"scheme": "hybrid", "reward_weight": 0}),
        (CASES[2], {"scheme": "hybrid", "reward_weight": 1}),
        (CASES[1], {"scheme": "adaptive", "switch": 1e-6}),
    ],
)
def test_other_rules_that_are_the_papers_schemes(case, rule):
    found = jaxpgg.scan(**case["game"] | rule, measure="resilience", method="none")
    assert float(found.resilience) == pytest.approx(case["resilience"], abs=2e-5)


def test_no_cooperation_all_cooperation_and_pairs(cli):
    words = "scan --delta 0.1,0.8,1.2 --n 2 --compulsory false,true --measure resilience"
    assert cli(f"{words} --out a.csv").status == 0
    found = jaxpgg.load("a.csv")
    np.testing.assert_allclose(found.resilience, [[0, 2 - 1 / 0.8, 1]] * 2, atol=1e-6)
    np.testing.assert_allclose(found.tipping_mix[:, 1], [[0, 1, 0]] * 2, atol=1e-3)
    assert found.tipping_mix[:, ::2].isnull().all()


@pytest.mark.slow
def test_a_run_that_starts_at_c_leaves_when_x_falls():
    """With no incentive and no opting out, logit x falls at the rate c."""
    game = Game(delta=0, compulsory=True)
    found = jaxpgg.noise(game, 20, start=(0.995, 0.005, 0), shock_rate=0, leaving=0.2, runs=1)
    assert (found.arrival_time.item(), found.leaving_time.item()) == pytest.approx(
        (0, np.log(199 * 4))
    )


def test_only_shocks_beyond_the_resilience_end_cooperation():
    def left(size):
        found = jaxpgg.noise(
            Game(delta=0.25), 1e4, start=(1, 0, 0), shock_rate=1e-3, shock_size=size, runs=16
        )
        return int(found.leaving_time.count())

    assert left(0.02) == 0 and left(0.4) > 12
    with pytest.raises(jaxpgg.InputError, match="leaving must be"):
        jaxpgg.noise(Game(delta=0.25), 1, leaving=0.995)
