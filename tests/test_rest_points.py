"""Rest points of any rule: however close, steep, flat or many they are."""

import example_rules as rules
import independent
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import binom

import jaxpgg
from jaxpgg import Game, ResultWarning
from jaxpgg._numerics.bernstein import roots_within

pytestmark = pytest.mark.filterwarnings("ignore:.*cooperative share counts only")


def points_of(game):
    return {point.name: point for point in jaxpgg.analyze(game, method="none").equilibria}


def in_bernstein_form(roots):
    """Through its values at even steps."""
    t = np.linspace(0, 1, len(roots) + 1)
    chances = binom.pmf(np.arange(len(t)), len(roots), t[:, None])
    return np.linalg.solve(chances, np.prod(t[:, None] - np.array(roots), axis=1))


def with_gains(gains):
    """In full groups, G has these Bernstein coefficients."""
    return lambda cooperators, _, __: (jnp.asarray(gains)[(cooperators - 1).astype(int)], 0.0)


@pytest.mark.parametrize(
    "roots", [[0.5], [0.3, 0.30001], [1e-9, 0.5, 0.75], [0.1, 0.2, 0.3, 0.4, 1.5]]
)
def test_simple_roots_are_isolated(roots):
    values = in_bernstein_form(roots)[None]
    found = roots_within(values, 1e-14 * np.abs(values))
    assert np.sort(found.t) == pytest.approx([root for root in roots if root < 1], rel=1e-7)
    assert not found.multiple.any()


def stags_gain(x):
    """A cooperator's advantage is delta times this, minus c, for M = 10 and n = 20."""
    return 10 * binom.pmf(9, 19, x) + binom.sf(9, 19, x)


def stag(delta):
    return Game(rules.stag, delta, n=20, compulsory=True, set={"M": 10})


def test_two_roots_that_lie_close_together():
    lower = brentq(lambda x: 0.44213 * stags_gain(x) - 1, 0.1, 0.5)
    found = jaxpgg.analyze(stag(0.44213))
    assert (
        found.cooperative_share
        == pytest.approx(1 - lower, abs=1e-9)
        == pytest.approx(0.501739, abs=1e-6)
    )
    assert [one.name for one in found.attractors] == ["R2", "D"]


@pytest.mark.slow
def test_a_search_finds_the_fold():
    fold = -1 / minimize_scalar(lambda x: -stags_gain(x), (0.4, 0.6)).fun
    low, high = jaxpgg.search(stag(0), share=0.1).bracket.values
    assert low <= fold <= high < low + 1e-6


def test_rounding_is_judged_where_the_root_is():
    found = jaxpgg.analyze(Game(rules.steep, 3, n=50, compulsory=True, set={"w": 2}))
    root = (50 / 3) ** (1 / 49) - 1  # G = (delta/n)(1 + x)^(n-1) - c
    assert (found.equilibria[-1].x, found.cooperative_share) == pytest.approx(
        (root, 1 - root), abs=1e-12
    )


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-25, 1e20])
def test_a_rules_scale_does_not_matter(scale):
    def scaled(*group):
        return tuple(scale * payoff for payoff in rules.punishment(*group))

    found = jaxpgg.analyze(Game(scaled, 0.55))
    assert found.regime == "sink:C+N0/source:R+S/saddle:D+N1+Q"
    share = independent.traced_share({"scheme": "punishment", "delta": 0.55})
    assert found.cooperative_share == pytest.approx(share, abs=1e-6)
    assert float(jaxpgg.search(scheme=scaled, stable=True).delta) == pytest.approx(0.2, abs=1e-6)


def test_a_payoff_that_is_zero_but_for_rounding():
    found = jaxpgg.analyze(Game(rules.punishment, 0.55, r=1.3, sigma=0.3), method="none")
    assert 1.3 - 1 - 0.3 != 0
    assert (found.on_threshold, [line.name for line in found.lines]) == (True, ["NC"])


def test_a_point_that_attracts_by_its_leading_terms():
    found = jaxpgg.analyze(stag(1))
    assert (found.equilibria[0].type, found.equilibria[0].attracts) == ("non-hyperbolic", True)
    assert "full cooperation (C) and full defection (D)" in found.description
    assert found.shares["C"] == pytest.approx(1 - brentq(lambda x: stags_gain(x) - 1, 0.1, 0.5))


def test_a_double_root_attracts_from_one_side():
    game = Game(with_gains(in_bernstein_form([0.3, 0.3])), 0, n=3, compulsory=True)
    found = jaxpgg.analyze(game)
    assert (found.equilibria[-1].type, found.equilibria[-1].attracts) == ("non-hyperbolic", True)
    assert abs(found.shares["R"] - 0.3) <= found.share_error < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("delta", [1 / 2, 16 / 31, 2 / 3])
def test_shares_stay_exact_on_a_transcritical_threshold(delta):
    found = jaxpgg.analyze(Game("hybrid", delta, reward_weight=0))
    # The reference crawls right beside a threshold, so it is extrapolated.
    near, far = (
        independent.traced_share({"scheme": "punishment", "delta": delta - h}) for h in (2e-5, 4e-5)
    )
    assert (found.on_threshold, found.sampled) == (True, False)
    assert found.cooperative_share == pytest.approx(2 * near - far, abs=1e-6)


def pairs(**matrix):
    return Game(rules.pairs, 0, n=2, set={"cc": 0, "cd": 0, "dc": 0, "dd": 0} | matrix)


@pytest.mark.slow
def test_an_inner_line_that_repels():
    found = jaxpgg.analyze(pairs(cc=1, dd=1, cd=-1, dc=-1))
    ((line,), f) = found.lines, 0.5
    assert np.array(line.ends) == pytest.approx(np.array([[f, 0], [f, 1]]))
    assert found.sampled and abs(found.shares["C"] - 0.5) <= found.share_error


@pytest.mark.slow
def test_orbits_that_creep_past_a_line_to_a_corner():
    found = jaxpgg.analyze(pairs(cd=1))
    assert (found.shares["C"], found.equilibria[0].attracts) == (1, True)


@pytest.mark.slow
def test_an_orbit_stops_on_a_curved_line():
    game = Game(rules.inner_line, 0, n=3)
    (line,) = jaxpgg.analyze(game, method="none").lines
    f, z = np.array(line.points).T
    assert (1 - f) * (1 - z) == pytest.approx(z, abs=1e-4)
    found = jaxpgg.orbit(game, (0.6, 0.3, 0.1), 1)
    y = 1 / (2 + np.sqrt(0.6**2 / 0.03))
    assert found.attrs["fate"] == "other"
    assert found.attrs["mean"] == pytest.approx([1 - 2 * y, y, y], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("rule", [{"scheme": "reward"}, {"scheme": "hybrid", "reward_weight": 1}])
def test_an_orbit_stops_on_a_straight_line(rule):
    found = jaxpgg.orbit(Game(**rule, n=2, sigma=1, delta=0.6), (0.02, 0.08, 0.9), 1)
    x, y, _ = found.attrs["mean"]
    assert (found.attrs["fate"], x / (x + y)) == ("other", pytest.approx(1 / 3, abs=1e-4))


@pytest.mark.slow
def test_a_focus_on_the_switch():
    game = {"scheme": "adaptive", "delta": 0.63, "sigma": 1.15}
    found = jaxpgg.analyze(Game(**game))
    assert (found.on_threshold, found.equilibria[-1].type) == (False, "sink")
    assert found.equilibria[-1].z == pytest.approx(0.79, abs=0.005)
    assert [one.name for one in found.attractors] == ["C", "Q"]
    assert found.shares["undecided"] == 0 < found.shares["other"]
    state, heights = np.array([0.15, 0.15, 0.7]), []
    for _ in range(12_000):  # Euler's steps spiral outwards, if anything
        state = state + 0.01 * independent.summed_field(game, state)
        heights.append(state[2])
    assert np.ptp(heights[-3000:]) < 0.7 * np.ptp(heights[:3000])
    region = jaxpgg.scan(scheme="adaptive", delta="0.62:0.64:3", sigma="1.1:1.15:3", method="none")
    assert (region.regime == region.regime[0, 0]).all() and not region.on_threshold.any()


@pytest.mark.parametrize("n", [100, 3000])
def test_large_groups(n):
    game = {"delta": 0.55, "n": n}
    found, expected = (
        points_of(Game("hybrid", **game, reward_weight=0))["Q"],
        independent._saddle(game),
    )
    assert (found.f, found.z) == pytest.approx(expected, abs=1e-8)


def test_more_points_than_a_regime_can_record():
    game = Game(with_gains(in_bernstein_form(np.linspace(0.1, 0.9, 5))), 0, n=6, compulsory=True)
    with pytest.warns(ResultWarning, match="too many for a regime"):
        found = jaxpgg.analyze(game)
    assert not found.complete
    assert [point.x for point in found.equilibria[2:]] == pytest.approx(np.linspace(0.1, 0.9, 5))
    assert found.shares["R"] == pytest.approx(0.8)


def test_the_flow_on_an_edge_whose_coefficients_change_sign_without_a_root():
    game = Game(with_gains([1, -0.1, -0.1, -0.1, 1]), 0, compulsory=True)
    assert jaxpgg.analyze(game).shares["C"] == pytest.approx(1)


@pytest.mark.slow
def test_a_source_on_the_switch_has_no_cycle_made_of_rounding():
    game = {"scheme": "adaptive", "delta": 0.55, "sigma": 0.9}
    state = np.array([0.36, 0.36, 0.28])
    for _ in range(14_000):
        state = state + 0.01 * independent.summed_field(game, state)
    assert state[0] > 0.999
    found = jaxpgg.scan(scheme="adaptive", delta="0.517:0.56:2", sigma="0.51:0.95:2", method="none")
    labels = jaxpgg.plot.regimes(found).artists["labels"]
    assert {label.get_text() for label in labels} == {"C or N", "C"}
