"""Regimes and rest points, off thresholds and on them."""

import independent
import numpy as np
import pytest
from scipy.stats import qmc

import jaxpgg
from jaxpgg import Game

CASES = independent.reference("paper_panels") + independent.reference("regimes")


@pytest.mark.slow_cases("P3-", "P5+", "R2+", "R2-", "R5+", "R6+", "R7+", "R7-")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.get("figure", case["regime"]))
def test_reference_games(case):
    game = Game(**case["game"])
    sampled, traced = jaxpgg.analyze(game, method="orbits"), jaxpgg.scan(game)
    assert sampled.regime == jaxpgg.regime_code(traced.regime) == case["regime"]
    independent.assert_rest_points(sampled, case)
    for found in (sampled, traced):
        assert abs(found.cooperative_share - case["cooperative_share"]) <= found.share_error + 1e-7
    assert traced.share_error < 1e-6 or traced.on_threshold
    assert sum(sampled.shares.values()) == pytest.approx(1, abs=1e-14)


@pytest.mark.slow
def test_the_references_cover_all_22_regimes():
    games = [case["game"] for case in independent.reference("regimes")]
    regimes = jaxpgg.scan(points=independent.columns(games), method="none").regime.values
    assert [jaxpgg.regime_code(number) for number in regimes] == [
        case["regime"] for case in independent.reference("regimes")
    ]
    assert len(set(regimes)) == 22


@pytest.mark.parametrize("game", independent.bistable_games(4, seed=1))
def test_thresholds(game):
    found = jaxpgg.analyze(Game(**game)).thresholds
    assert [found[name] for name in ("c/n", "delta_in", "delta_out")] == pytest.approx(
        independent.thresholds(game), rel=1e-12
    )


@pytest.mark.parametrize(
    ("options", "regime", "shares"),
    [
        ({"delta": 0}, "P1+", {"N": 1}),
        ({"delta": 0.2}, "P1+", {"N": 1}),
        ({"delta": 1}, "P6+", {"C": 1}),
        ({"delta": 0, "sigma": 0}, "P1+", {"other": 1}),
        ({"delta": 2 / 3, "n": 2}, "P3+", {"C": 0.5, "N": 0.5}),
        ({"scheme": "reward", "delta": 0.2}, "R1+", {"N": 1}),
        ({"scheme": "reward", "delta": 1}, "R6+", {"C": 1}),
        ({"scheme": "reward", "delta": 2 / 3, "n": 2, "r": 1}, "R3+", {"other": 1}),
        ({"delta": 0.2, "compulsory": True}, "PC1", {"D": 1}),
    ],
)
def test_a_game_on_a_threshold_is_flagged_and_has_its_true_shares(options, regime, shares):
    cell = jaxpgg.scan(**options)
    assert cell.on_threshold
    assert jaxpgg.regime_code(cell.regime) == regime
    found = {fate: share for fate, share in cell.share.to_series().items() if share}
    assert found == pytest.approx(shares, abs=1e-6)


@pytest.mark.parametrize(
    "options", [{"delta": 0.5}, {"delta": 0.3, "sigma": 0}, {"scheme": "reward", "delta": 0.5}]
)
def test_shares_on_a_threshold_that_keeps_the_saddle(options):
    cell = jaxpgg.scan(**options)
    assert cell.on_threshold
    assert cell.cooperative_share == pytest.approx(
        independent.traced_share(independent.DEFAULTS | options), abs=1e-6
    )


@pytest.mark.slow
def test_part_of_a_line_of_rest_points_attracts():
    game = {"scheme": "punishment", "delta": 0.6, "sigma": 2}
    f, area = qmc.Sobol(2, rng=0).random(256).T
    starts = np.stack([f, 1 - f], axis=1) * np.sqrt(area)[:, None]
    f, z = np.transpose([independent.whole_orbit(game, (x, y, 1 - x - y), 400) for x, y in starts])
    found = jaxpgg.analyze(Game(**game))
    assert found.on_threshold
    assert [line.name for line in found.lines] == ["NC"]
    assert found.cooperative_share == 0
    assert found.shares["other"] == pytest.approx(np.mean(f > 0.99), abs=0.02)
    assert found.cooperation == pytest.approx(np.mean(f * (1 - z)), abs=0.01)
    end = jaxpgg.orbit(Game(**game), (0.63, 0.07, 0.3), 400)
    assert (end.attrs["fate"], end.z[-1]) == ("other", pytest.approx(0.3926, abs=1e-4))


def test_an_everyday_grid_crosses_every_threshold_without_a_gap():
    result = jaxpgg.scan(scheme="punishment,reward", delta="0:1.2:13", sigma="0:2.5:6", n="2,5")
    np.testing.assert_allclose(result.share.sum("fate", skipna=False), 1, atol=1e-14)
    assert not result.share.sel(fate="undecided").any()
    assert result.on_threshold.sel(delta=[0, 0.5, 1]).all()
    assert result.on_threshold.sel(sigma=0).all()
    assert not result.on_threshold.sel(delta=0.3, sigma=0.5).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "kinds"),
    [("punishment", ["sink", "sink", "source"]), ("reward", ["source", "source", "sink"])],
)
def test_a_compulsory_game_is_judged_along_its_edge_alone(scheme, kinds):
    # With this fee, opting out would invade everywhere.
    game = {"scheme": scheme, "delta": 0.4, "sigma": 5}
    found = jaxpgg.analyze(Game(**game, compulsory=True))
    assert [(point.name, point.type) for point in found.equilibria] == list(
        zip("CDR", kinds, strict=True)
    )
    x = found.equilibria[2].x
    cooperator, defector, _ = independent.summed_payoffs(game, (x, 1 - x, 0))
    assert cooperator == pytest.approx(defector, abs=1e-12)
    assert found.cooperative_share == pytest.approx(1 - x if scheme == "punishment" else 1)


@pytest.mark.slow
def test_long_run_means():
    for case in CASES:
        game = case["game"]
        sinks = [
            point
            for point in case["equilibria"].values()
            if point["type"] == "sink" and point["z"] == 0
        ]
        x = sinks[0]["f"] if sinks else 0
        payoff = np.dot(independent.summed_payoffs(game, (x, 1 - x, 0)), (x, 1 - x, 0))
        found = jaxpgg.scan(**game)
        assert found.cooperation == pytest.approx(x * case["cooperative_share"], abs=1e-6)
        assert found.welfare == pytest.approx(payoff * case["cooperative_share"], abs=1e-5)
