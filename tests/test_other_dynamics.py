"""Proved rest points, exact shares and gradients under mutation, logit choice and imitation."""

import independent
import independent_games
import jax.numpy as jnp
import numpy as np
import pytest
import random_dynamics
import random_rules
from scipy.special import softmax

import jaxpgg
from jaxpgg import Game

pytestmark = pytest.mark.filterwarnings("ignore::jaxpgg.ResultWarning")
REFERENCE = independent.reference("other_dynamics")["shares"]
IDS = ["mutation", "logit", "fermi", "matrix"]
COSTLY_LOSS = [[0, -2, 1], [1, 0, -2], [-2, 1, 0]]


def by_state(items):
    return sorted(items, key=lambda one: one["frequencies"])


@pytest.mark.slow
@pytest.mark.parametrize("case", REFERENCE, ids=IDS)
def test_reference_values(case):
    found = jaxpgg.analyze(Game(**case["game"])).to_dict()
    assert found["complete"] and not found["sampled"] and found["share_error"] < 1e-6
    points = zip(by_state(found["equilibria"]), by_state(case["equilibria"]), strict=True)
    for point, expected in points:
        assert point["frequencies"] == pytest.approx(expected["frequencies"], rel=1e-7)
        assert point["type"] == expected["type"]
    for one, expected in zip(
        by_state(found["attractors"]), by_state(case["attractors"]), strict=True
    ):
        assert abs(one["share"] - expected["share"]) <= found["share_error"] + 1e-7
    slopes = case.get("slopes_of_the_most_cooperative_sink", {})
    assert {name: found["gradient"][name] for name in slopes} == pytest.approx(slopes, abs=1e-4)


def test_shares_tend_to_the_replicators():
    found = jaxpgg.scan(delta=0.55, mutation_rate=[1e-3, 1e-5, 1e-7, 1e-9])
    game = {"scheme": "punishment", "delta": 0.55, "sigma": 0.5, "r": 3, "n": 5, "c": 1}
    gaps = abs(found.cooperative_share.values - independent.traced_share(game))
    assert (np.diff(gaps[:3]) < 0).all() and gaps[-1] < 1e-6
    assert found.complete.all() and not found.share_sampled.any()


def test_the_least_mutation_leads_away_from_n_beyond_two_thirds():
    """It holds a population near N at f = 1/2, which is past S = (c - δ) / δ from δ = 2c/3 on."""
    found = jaxpgg.scan(delta=[0.6, 0.72], mutation_rate=1e-5).cooperative_share.values
    assert found[0] < 0.9 and found[1] == 1
    for delta, ends_near in ((0.6, 2), (0.72, 0)):
        rates = independent_games.field(independent_games.fined(delta), 5, 3, mutation_rate=1e-5)
        end = independent_games.follow(rates, [0.001, 0.009, 0.99], 2e4)[-1]
        assert end.argmax() == ends_near


@pytest.mark.slow
def test_a_sharp_logit_choice_is_still_proved_complete():
    found = jaxpgg.analyze(Game(delta=0.55, dynamics="logit", beta=1000))
    assert found.complete and not found.sampled and len(found.equilibria) > 2
    means = independent_games.mean_payoffs(independent_games.fined(0.55), 5, 3)
    for point in found.equilibria:
        assert point.frequencies == pytest.approx(
            softmax(1000 * means(point.frequencies)), abs=1e-9
        )


@pytest.mark.slow
def test_the_search_and_the_boundary_use_exact_shares():
    share = REFERENCE[0]["attractors"][1]["share"]
    assert float(jaxpgg.search(share=share, mutation_rate=0.001).delta) == pytest.approx(
        0.55, abs=3e-6
    )
    curve = jaxpgg.boundary(Game(**REFERENCE[0]["game"]))
    rates = independent_games.field(independent_games.fined(0.55), 5, 3, mutation_rate=0.001)
    states = np.stack([curve.x, curve.y, curve.z], axis=1)
    state = states[np.abs(states[:, 2] - 0.7).argmin()]
    moves = np.outer([1, -1], [1e-5, -1e-5, 0])
    ends = [independent_games.follow(rates, state + move, 300)[-1] for move in moves]
    assert ends[0][0] > 0.99 and ends[1][2] > 0.9


@pytest.mark.slow
def test_two_strategies_part_at_the_root_between_their_sinks():
    """With these payoffs, x' = x (1 - x) (3x - 2) + M (1 - 2x)."""
    rate = 0.01
    low, middle, high = np.sort(np.roots([-3, 5, -2 - 2 * rate, rate]))
    found = jaxpgg.analyze(Game(matrix=[[1, 0], [0, 2]], mutation_rate=rate))
    shares = {one.frequencies[0]: one.share for one in found.attractors}
    assert sorted(shares.items()) == [
        pytest.approx(one) for one in ((low, middle), (high, 1 - middle))
    ]
    assert found.complete and not found.sampled


@pytest.mark.slow
def test_a_scan_is_decided_on_both_sides_of_a_hopf_point():
    """A loss costs 2, so the centre turns stable at M = 1/9."""
    found = jaxpgg.scan(matrix=COSTLY_LOSS, mutation_rate=[0.02, 0.1, 0.111, 0.1112, 0.12])
    assert found.share.sel(fate="cycle").values.tolist() == [1, 1, 1, 0, 0]
    assert found.share.sel(fate="mixed").values.tolist() == [0, 0, 0, 1, 1]
    assert not found.share_sampled.any()
    matrix = np.array(COSTLY_LOSS)
    rates = independent_games.field(independent_games.of_matrix(matrix), 2, 3, mutation_rate=0.02)
    states = independent_games.follow(
        rates, [0.5, 0.3, 0.2], 3000, t_eval=np.arange(500, 3000, 0.05)
    )
    welfare = ((states @ matrix) * states).sum(axis=1).mean()
    assert float(found.welfare[0]) == pytest.approx(welfare, abs=2e-4)


@pytest.mark.slow
def test_imitation_with_an_odd_law_keeps_the_basins_of_a_diagonal_game():
    """The largest a_i x_i still wins where only two strategies are left, and at weak selection."""
    found = jaxpgg.analyze(Game(matrix=np.diag([1, 2, 3]), dynamics="fermi", beta=1e-4))
    assert list(found.shares.values())[:3] == pytest.approx(
        [17 / 132, 56 / 165, 117 / 220], abs=1e-6
    )
    assert found.complete and not found.sampled


@pytest.mark.slow
def test_strong_imitation_against_whole_orbits():
    found = jaxpgg.analyze(Game(delta=0.55, dynamics="fermi", beta=10))
    rates = independent_games.field(independent_games.fined(0.55), 5, 3, "fermi", 10)
    curve = jaxpgg.boundary(found.game)
    states = np.stack([curve.x, curve.y, curve.z], axis=1)
    for level in (0.1, 0.6):
        state = states[np.abs(states[:, 2] - level).argmin()]
        moves = np.outer([1, -1], [1e-5, -1e-5, 0])
        ends = [independent_games.follow(rates, state + move, 300)[-1] for move in moves]
        assert ends[0][0] > 0.99 and ends[1][2] > 0.9
    assert not found.sampled and found.share_error < 1e-6


@jaxpgg.strategies("A", "B", "C", cooperative=["A"])
def conformity(counts, game, frequencies):
    """Whoever has the largest a_i x_i earns the most, as under the matrix diag(a, 2, 3)."""
    return jnp.array([game.a, 2, 3]) * frequencies + 0 * counts


def dwindling_fine(cooperators, defectors, game, frequencies):
    """The paper's fine with the budget delta + w (x + y), which is a fixed one if w is 0."""
    playing = cooperators + defectors
    pot = game.r * game.c / (playing - 1)
    budget = game.delta + game.w * jnp.tanh(frequencies[0] + frequencies[1])
    cooperator = pot * (cooperators - 1) - game.c - game.sigma
    return cooperator, pot * cooperators - game.sigma - playing * budget / defectors


@pytest.mark.slow
def test_rules_that_read_the_frequencies_smoothly():
    found = jaxpgg.analyze(Game(conformity, n=2, set={"a": 1}))
    assert found.cooperative_share == pytest.approx(17 / 132, abs=1e-6)
    assert found.complete and not found.sampled
    case = independent.reference("gradients")[0]
    game = case["game"] | {"scheme": dwindling_fine, "set": {"w": 0}}
    found = jaxpgg.analyze(Game(**game))
    assert found.cooperative_share == pytest.approx(
        independent.traced_share(case["game"]), abs=1e-6
    )
    assert found.gradient["delta"] == pytest.approx(case["gradient"]["delta"], abs=1e-4)


@pytest.mark.slow
def test_such_a_rule_under_mutation():
    game = REFERENCE[0]["game"] | {"scheme": dwindling_fine, "set": {"w": 0}}
    found = jaxpgg.scan(Game(**game))
    share = REFERENCE[0]["attractors"][1]["share"]
    assert float(found.cooperative_share) == pytest.approx(share, abs=1e-6)
    assert found.complete and not found.share_sampled


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "count"), [("mutation", 5), ("logit choice", 30), ("Fermi imitation", 5)]
)
def test_random_tables_against_whole_orbits(name, count):
    end_of = random_rules.orbit_follower(random_dynamics.rates)
    starts = random_rules.even_starts(32)
    counts = random_dynamics.checked(name, count, 4, end_of, starts, scatter=0.13, curves_in=1)
    assert counts["disagree"] == 0 and counts["curves checked from both sides"] > 0
