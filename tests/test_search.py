"""The least delta."""

import example_rules
import independent
import numpy as np
import pytest

import jaxpgg
from jaxpgg import InputError


def without(game, *names):
    return {name: value for name, value in game.items() if name not in names}


def assert_narrow(found):
    fails, succeeds = found.bracket.values
    assert 0 < succeeds - fails <= 1e-6 * float(found.c)
    assert found.delta == succeeds


@pytest.mark.parametrize("case", independent.reference("least_delta_for_share"))
def test_least_delta_for_a_share(case):
    found = jaxpgg.search(share=case["share"], **without(case["game"], "delta"))
    assert found.delta == pytest.approx(case["game"]["delta"], abs=2e-6)
    assert_narrow(found)
    fails, succeeds = (
        independent.traced_share(case["game"] | {"delta": end}) for end in found.bracket.values
    )
    assert fails < case["share"] <= succeeds
    assert found.path.count() <= 14  # halving would need over 20


@pytest.mark.parametrize("case", independent.reference("least_delta_from_start"))
def test_least_delta_for_a_start(case):
    found = jaxpgg.search(start=case["start"], **without(case["game"], "delta"))
    assert found.delta == pytest.approx(case["game"]["delta"], abs=2e-6)
    assert_narrow(found)
    ends = (
        independent.whole_orbit(case["game"] | {"delta": end}, case["start"])
        for end in found.bracket.values
    )
    assert [z > 0.5 for _, z in ends] == [True, False]


@pytest.mark.parametrize("case", independent.reference("least_delta_self_financing"))
@pytest.mark.slow
def test_self_financing(case):
    found = jaxpgg.search(
        share=case["share"], self_financing=True, **without(case["game"], "delta", "sigma")
    )
    assert (found.delta, found.sigma) == pytest.approx((case["game"]["delta"],) * 2, abs=2e-6)
    assert found.sigma >= found.delta
    assert_narrow(found)


def test_a_fixed_fee_caps_a_self_financing_incentive():
    found = jaxpgg.search(share=0.9, self_financing=True, sigma=0.5)
    assert not found.feasible
    assert "δ ≤ σ up to 0.5" in found.attrs["reason"]


def test_mean_cooperation_past_the_bistable_range():
    game = {
        "scheme": "reward",
        "delta": float(jaxpgg.search(scheme="reward", cooperation=0.8).delta),
    }
    cooperator, defector, _ = independent.summed_payoffs(game, (0.8, 0.2, 0))
    assert cooperator == pytest.approx(defector, abs=2e-6)


@pytest.mark.parametrize(
    ("options", "limit"),
    [
        ({"stable": True}, 0.2),
        ({"stable": True, "scheme": "reward"}, 1),
        ({"stable": True, "scheme": "reward", "sigma": 3.5}, 1.5),
        ({"share": 0.5, "scheme": "reward", "n": 2}, 1 / (2 - 0.5 / 3)),
    ],
)
def test_a_threshold_that_is_approached_but_not_attained(options, limit):
    found = jaxpgg.search(**options)
    assert not found.attained
    assert found.threshold == pytest.approx(limit, abs=1e-12)
    assert found.bracket[0] <= limit + 1e-12 < found.bracket[1]
    assert "approached but not attained" in found.attrs["note"]


def test_a_full_share_is_attained_at_c():
    found = jaxpgg.search(share=1, c=2)
    assert found.attained
    assert found.delta == pytest.approx(2, abs=1e-11)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"share": 0.5, "sigma": 2.2}, "not below (r − 1)c = 2"),
        ({"start": (0, 0.5, 0.5)}, "no cooperators"),
    ],
)
def test_a_goal_that_no_delta_meets(options, words):
    found = jaxpgg.search(**options)
    assert not found.feasible
    assert np.isnan(found.delta)
    assert words in found.attrs["reason"]


def least_on_a_grid(share, deltas, worst=(), **axes):
    shares = jaxpgg.scan(delta=deltas, **axes).cooperative_share.min(worst)
    return shares.delta.where(shares >= share).min("delta")


def test_a_free_fee_against_a_dense_grid():
    found = jaxpgg.search(share=0.5, free={"sigma": (0.05, 1.5)})
    least = least_on_a_grid(0.5, "0.5:0.65:1501", sigma="0.05:1.5:30")
    assert least.min() - 1e-4 <= found.delta <= least.min() + 1e-6
    assert found.sigma == pytest.approx(float(least.idxmin()), abs=0.05)


def test_a_worst_case_and_a_free_fee_against_a_dense_grid():
    found = jaxpgg.search(
        scheme="reward", share=0.9, free={"sigma": (0.3, 1.5)}, worst_case={"r": (2, 4)}
    )
    least = least_on_a_grid(
        0.9, "0.35:0.5:301", "r", scheme="reward", sigma="0.3:1.5:13", r="2:4:11"
    )
    assert least.min() - 5e-4 <= found.delta <= least.min() + 1e-6
    assert_narrow(found)
    whole_range = jaxpgg.scan(
        scheme="reward", delta=float(found.delta), sigma=float(found.sigma), r="2:4:201"
    )
    assert whole_range.cooperative_share.min() >= 0.9


@pytest.mark.slow
def test_an_optimum_inside_the_range():
    # A smaller fee helps, until it must rise with delta. More r helps too.
    found = jaxpgg.search(share=0.5, self_financing=True, free={"sigma": (0.05, 1.5), "r": (2, 3)})
    expected = independent.reference("least_delta_self_financing")[0]["game"]
    assert (found.delta, found.sigma, found.r) == pytest.approx(
        (expected["delta"], expected["sigma"], 3), abs=1e-4
    )


def test_a_map_holds_a_verified_answer_in_each_cell():
    found = jaxpgg.search(share=0.7, scheme="punishment,reward", sigma="0.2:2.6:4", n="3,6")
    np.testing.assert_array_equal(found.feasible.sel(scheme="punishment", n=3), found.sigma < 2)
    for (scheme, sigma, n), delta in found.delta.sel(sigma=[0.2, 1.8]).to_series().items():
        game = {"scheme": scheme, "sigma": sigma, "n": n}
        shares = [
            independent.traced_share(game | {"delta": delta + shift}) for shift in (-2e-6, 1e-6)
        ]
        assert shares[0] < 0.7 < shares[1]


@pytest.mark.slow
def test_more_delta_is_not_taken_to_be_better_under_another_rule():
    found = jaxpgg.search(scheme=example_rules.backfiring, share=0.5, starts=1024, method="orbits")
    assert_narrow(found)
    assert (
        abs(found.delta - independent.reference("least_delta_for_share")[1]["game"]["delta"])
        <= found.delta_error
        < 0.05
    )
    assert "sampling error" in found.attrs["note"]


def test_a_sampled_search_gives_an_interval_that_allows_for_its_error(cli):
    """Under rewards the share is steep and far from linear, so the interval is lopsided."""
    words = "search --scheme reward --share 0.9 --method orbits --starts 256"
    found = cli(f"{words} --json").json
    low, high = found["delta_low"], found["delta_high"]
    game = {"scheme": "reward", "sigma": 0.5, "r": 3, "n": 5, "c": 1}
    below, above = (independent.traced_share(game | {"delta": end}) for end in (low, high))
    assert 0.75 < below < 0.9 < above < 1
    assert low < found["bracket"][0] < found["delta"] < high
    assert found["delta_error"] == max(found["delta"] - low, high - found["delta"])
    assert f"interval      {low:.4g} to {high:.4g}" in cli(words).out


@pytest.mark.slow
def test_a_rules_own_parameter_can_be_searched_over():
    found = jaxpgg.search(scheme=example_rules.mixed, stable=True, free={"part": (0.25, 1)})
    # At C a lone defector is fined (1 - part) n delta, and misses a reward of part delta.
    assert (found.part, found.delta) == pytest.approx((0.25, 1 / (0.75 * 5 + 0.25)), abs=1e-5)


@pytest.mark.slow
def test_a_search_that_cannot_decide_says_so(cli):
    outcome = cli("search --scheme adaptive --cooperation 0.5 --method orbits --max-steps 1 --json")
    assert outcome.status == 1
    assert '"status": "not_converged"' in outcome.out
    assert '"delta": null' in outcome.out


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"share": 1.2}, "share must be"),
        ({"share": 0}, "share must be"),
        ({}, "exactly one goal"),
        ({"share": 0.5, "stable": True}, "exactly one goal"),
        ({"share": 0.5, "delta": 0.3}, "the search chooses it"),
        ({"share": 0.5, "free": {"sigam": (0, 1)}}, "Did you mean 'sigma'"),
        ({"share": 0.5, "worst_case": {"r": (4, 2)}}, "low below high"),
    ],
)
def test_a_bad_search_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        jaxpgg.search(**options)


def test_self_financing_takes_a_higher_fee_where_that_helps():
    population = {"r": 6, "population": 30, "beta": 0.5}
    found = jaxpgg.search(cooperation=0.9, self_financing=True, **population)
    grid = jaxpgg.scan(delta="0.38:0.41:301", sigma="0.42:4:100", method="none", **population)
    least = grid.delta.where(grid.stationary_cooperation >= 0.9).min("delta")
    assert least.min() - 2e-4 <= found.delta <= least.min() + 1e-6 < least[0] - 5e-3
