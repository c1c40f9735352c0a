"""Two and three strategies of a user's own, which get exact answers."""

import example_games
import independent
import independent_games
import jax
import numpy as np
import pytest

import jaxpgg
from jaxpgg import Game

MATRICES = independent.reference("any_game")["matrices"]
PANELS = independent.reference("paper_panels")
pytestmark = pytest.mark.filterwarnings("ignore::jaxpgg.ResultWarning")


def rock_paper_scissors(win):
    return Game(matrix=[[0, -1, win], [win, 0, -1], [-1, win, 0]])


def assert_rest_points(found, expected):
    assert len(found) == len(expected)
    for point in expected:
        (ours,) = [
            p for p in found if np.allclose(p["frequencies"], point["frequencies"], atol=1e-7)
        ]
        assert ours["type"] == point["type"]
        np.testing.assert_allclose(
            np.array(ours["eigenvalues"])[:, 0], point["real_parts"], atol=1e-7
        )


@pytest.mark.parametrize("case", MATRICES[::2])
def test_reference_matrices(cli, case):
    np.savetxt("pairs.csv", case["matrix"], delimiter=",")
    found = cli("analyze --matrix pairs.csv --json").json
    assert found["strategies"] == ["A", "B", "C"] and found["complete"] and not found["sampled"]
    assert_rest_points(found["equilibria"], case["equilibria"])
    assert len(found["attractors"]) == len(case["attractors"])
    for ours, expected in zip(found["attractors"], case["attractors"], strict=True):
        np.testing.assert_allclose(ours["frequencies"], expected["frequencies"], atol=1e-9)
        assert abs(ours["share"] - expected["share"]) <= min(1e-6, found["share_error"] + 1e-7)


@pytest.mark.parametrize(
    ("scheme", "rule"),
    [("punishment", example_games.punishment), ("reward", example_games.reward_reordered)],
)
def test_the_papers_game_in_the_new_form_has_its_shares(scheme, rule):
    cases = [case for case in PANELS if case["game"]["scheme"] == scheme]
    points = [{k: v for k, v in case["game"].items() if k != "scheme"} for case in cases]
    found = jaxpgg.scan(scheme=rule, points=points)
    np.testing.assert_allclose(
        found.cooperative_share, [case["cooperative_share"] for case in cases], atol=1e-6
    )
    assert not found.share_sampled.any() and found.complete.all()


@pytest.mark.slow_cases("1-centre-cycle(A+B+C)-0.3333333333333333")
@pytest.mark.parametrize(
    ("win", "kind", "name", "mean"),
    [
        (2, "sink", "A+B+C", 1 / 3),
        (1, "centre", "cycle(A+B+C)", 1 / 3),
        (0.5, "source", "loop(A+B+C)", None),
    ],
)
def test_rock_paper_scissors(win, kind, name, mean):
    found = jaxpgg.analyze(rock_paper_scissors(win), starts=128)
    (attractor,) = found.attractors
    assert (found.equilibria[-1].type, attractor.name, attractor.share) == (kind, name, 1)
    assert attractor.frequencies == (mean and pytest.approx([mean] * 3, abs=1e-6))


@pytest.mark.slow
def test_a_closed_orbit_is_averaged_in_the_models_own_time():
    """In a zero-sum game every orbit's mean is the inner rest point."""
    game = Game(matrix=[[0, -1, 2], [1, 0, -3], [-2, 3, 0]])
    found = jaxpgg.orbit(game, (0.1, 0.2, 0.7), 1)
    np.testing.assert_allclose(found.attrs["mean"], [1 / 2, 1 / 3, 1 / 6], atol=1e-7)


def share_of_first(a):
    """Under diag(a, 2, 3), where the largest a_i x_i wins, by inclusion and exclusion."""
    return 1 - 2 / (2 + a) - 3 / (3 + a) + 6 / (6 + 5 * a)


@pytest.mark.slow
def test_gradients_and_a_search_where_every_vertex_is_a_star():
    game, slope = (
        Game(example_games.coordination, n=2, set={"a": 1.5}),
        float(jax.grad(share_of_first)(1.5)),
    )
    found = jaxpgg.analyze(game)
    assert found.cooperative_share == pytest.approx(share_of_first(1.5), abs=1e-6)
    assert found.gradient == pytest.approx({"a": slope}, abs=2e-5)
    least = jaxpgg.search(game, share=0.5, vary="a=1:9")
    assert share_of_first(least.a.item()) == pytest.approx(0.5, abs=2e-6)
    with jax.enable_x64():
        traced = jax.grad(lambda a: jaxpgg.cooperative_share(game, a=a))(1.5)
    assert traced == pytest.approx(slope, abs=2e-5)


@pytest.mark.slow
def test_random_matrices_against_whole_orbits():
    random, starts = np.random.default_rng(3), np.random.default_rng(4).dirichlet([1] * 3, 4)
    for matrix in random.normal(size=(5, 3, 3)) + 1.5 * np.eye(3):
        game, rates = (
            Game(matrix=matrix),
            independent_games.field(independent_games.of_matrix(matrix), 2, 3),
        )
        found = sorted(point.frequencies for point in jaxpgg.analyze(game).equilibria)
        np.testing.assert_allclose(
            found, sorted(map(tuple, independent_games.matrix_rest_points(matrix))), atol=1e-9
        )
        for start in starts:
            end = independent_games.follow(rates, start, 400)[-1]
            np.testing.assert_allclose(jaxpgg.orbit(game, start, 1).attrs["mean"], end, atol=1e-4)


@pytest.mark.slow
def test_bifurcations_have_the_users_names():
    found = jaxpgg.bifurcations(Game(example_games.reward_reordered, delta=0), delta=(0.1, 0.4))
    first, second = found.bifurcations
    # c/n, and where Q enters: f = sigma/r, at which a cooperator's reward repays c.
    enters = (1 / 6) / (1 - (5 / 6) ** 5)
    assert [first.value, second.value] == pytest.approx([0.2, enters], abs=1e-8)
    assert set(second.points) == {"takers+givers", "out+takers+givers"}


def test_two_strategies():
    stag_hunt = jaxpgg.analyze(Game(matrix=[[4, 0], [3, 2]]), start_density=(2, 1))
    # The rest point is at x = 2/3, and under Beta(2, 1) the part below x is x².
    assert stag_hunt.shares["B"] == pytest.approx(4 / 9, abs=1e-12)
    assert stag_hunt.cooperative_share is None
    hawks = jaxpgg.basins(Game(matrix=[[-1, 2], [0, 1]]), 4)
    assert hawks.fate.values.tolist() == [1, 2, 2, 2, 0]  # B, mixed, A


@pytest.mark.slow
def test_a_density_follows_the_order_of_the_strategies():
    usual = jaxpgg.scan(scheme="reward", delta=0.35, start_density=(2, 3, 5))
    own = jaxpgg.scan(scheme=example_games.reward_reordered, delta=0.35, start_density=(5, 3, 2))
    assert own.cooperative_share.item() == pytest.approx(usual.cooperative_share.item(), abs=1e-6)


@pytest.mark.slow
def test_a_number_that_would_unsettle_the_apex_has_no_slope():
    @jaxpgg.strategies("C", "D", "N", cooperative=["C"])
    def bribed(counts, game):
        to_c, to_d, _ = example_games.punishment(counts, game)
        return to_c + game.bribe, to_d, 0

    gradient = jaxpgg.analyze(Game(bribed, delta=0.55, set={"bribe": 0})).gradient
    assert np.isnan(gradient["bribe"]) and np.isfinite(gradient["delta"])


@pytest.mark.slow
def test_the_regions_of_a_regime_diagram_are_true_curves():
    found = jaxpgg.scan(
        scheme=example_games.punishment, delta=[0.1, 0.3], sigma=[0.4, 0.6], method="none"
    )
    assert jaxpgg.regime_code(found.regime).values.tolist() == [["N"] * 2, ["C or N"] * 2]
    np.testing.assert_allclose(jaxpgg.plot.borders(found).delta, 0.2, atol=5e-4)


@pytest.mark.slow
def test_orbits_end_at_a_vertex_that_resists_both_invaders_alike():
    gaps, starts = [0, 1e-7, 5e-5, 2e-4, 2e-3], np.array([(0.5, 0.2, 0.3), (0.1, 0.5, 0.4)])
    for gap in gaps:
        game = Game(matrix=[[1, 0, 3 * gap], [0, 2, 0], [0, 0, 3]])
        assert [jaxpgg.orbit(game, start, 1).fate for start in starts] == ["C", "C"]
    found = jaxpgg.analyze(Game(matrix=np.diag([1, 2, 3])), method="orbits")
    assert found.shares["undecided"] == 0
    expected = MATRICES[0]["attractors"][2]["share"]
    assert found.shares["C"] == pytest.approx(expected, abs=found.share_error)


@pytest.mark.slow
def test_welfare_on_a_line_of_rest_points_is_the_mean_over_where_orbits_end():
    # A and B earn the same, so their ratio never changes, and C dies out. The orbits therefore end
    # evenly along the edge of A and B, where the payoff runs from 1 to 4.
    found = jaxpgg.analyze(Game(matrix=[[1, 4, 1], [1, 4, 1], [0, 0, 0]]))
    assert [attractor.kind for attractor in found.attractors] == ["line"]
    assert found.welfare == pytest.approx((1 + 4) / 2, abs=5e-3)
