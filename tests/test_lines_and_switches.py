"""Exact shares where an edge is a line of rest points, and where the field jumps at a switch."""

import example_games
import independent
import independent_games
import jax.numpy as jnp
import numpy as np
import pytest
import random_rules
import random_switches
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve
from scipy.special import expit, logit, softmax

import jaxpgg
from jaxpgg import Game

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxpgg.ResultWarning")]


def excluding(counts, r, p, cost):
    """Each excluder pays for each defector, and shuts them out with the chance p."""
    c, d, e = counts
    stay = (1 - p) ** e
    pot = r * (c + e)
    share = pot / (c + e + d * stay)
    return share - 1, stay * pot / (c + e + 1 + (d - 1) * stay), share - 1 - cost * d


@jaxpgg.strategies("C", "D", "E", cooperative=("C", "E"))
def exclusion(counts, game):
    return excluding(counts, game.r, game.p, game.cE)


def traced_share_of_the_line(r=3, p=0.6, cost=0.4):
    """The boundary is the orbit that touches the line, and it comes from a source of D and E."""

    def group(counts):
        with np.errstate(all="ignore"):
            return excluding(counts, r, p, cost)

    means = independent_games.mean_payoffs(group, 5, 3)
    touch = brentq(lambda e: np.diff(means([1 - e, 0, e])[:2])[0], 0, 1, xtol=1e-14)

    def backwards(_, unknowns):
        x = softmax(unknowns[:3])
        rates = x @ means(x) - means(x)
        # The last unknown is Green's integral of y dz.
        return [*rates, x[1] * x[2] * rates[2]]

    start = [*np.log([1 - touch - 1e-5, 1e-10, touch + 1e-5]), 0]
    run = solve_ivp(backwards, (0, 1e7), start, "LSODA", rtol=1e-12, atol=1e-13)
    _, y, z = softmax(run.y[:3, -1])
    return 2 * (run.y[3, -1] + y * (1 - z) / 2)


def test_a_line_of_excluders_has_an_exact_share_and_a_gradient():
    found = jaxpgg.analyze(Game(exclusion, set={"p": 0.6, "cE": 0.4}))
    assert abs(found.cooperative_share - traced_share_of_the_line()) <= found.share_error < 1e-6
    low, high = (traced_share_of_the_line(p=p) for p in (0.599, 0.601))
    assert found.gradient["p"] == pytest.approx((high - low) / 0.002, abs=1e-4)
    # All on the line earn r - 1, and defectors among themselves nothing.
    assert found.welfare == pytest.approx(2 * found.cooperative_share) and not found.sampled


@jaxpgg.strategies("C", "D", "E", cooperative=("C", "E"))
def dear_exclusion(counts, game):
    to_c, to_d, to_e = excluding(counts, game.r, game.p, game.cE)
    return to_c, to_d, to_e - game.fee


def test_a_number_that_would_break_the_line_has_no_slope():
    found = jaxpgg.analyze(Game(dear_exclusion, set={"p": 0.6, "cE": 0.4, "fee": 0}))
    assert np.isnan(found.gradient["fee"]) and np.isfinite(found.gradient["p"])


def adaptive_rates(game, f, z, width=0):
    """Of both logits. A width above 0 smooths the switch, which orbits then slide along."""
    state = f * (1 - z), (1 - f) * (1 - z), z
    reward, fine = (
        np.array(independent.summed_payoffs(game | {"scheme": scheme}, state)[:2])
        for scheme in ("reward", "punishment")
    )
    weight = expit((game["switch"] - f) / width) if width else f < game["switch"]
    to_c, to_d = (weight * reward + (1 - weight) * fine) / (1 - z)
    return np.array([to_c - to_d, -f * to_c - (1 - f) * to_d])


def share_that_opts_out(delta):
    """Its basin lies above the stable manifold of Q, one branch of which crosses the switch."""
    game = {"delta": delta, "sigma": 0.5, "r": 3, "n": 5, "c": 1, "switch": 0.5}

    def rates(logits):
        return adaptive_rates(game, *expit(np.clip(logits, -30, 18)))

    saddle = fsolve(rates, [-1.6, -1.9], xtol=1e-13)
    jacobian = np.transpose([rates(saddle + h) - rates(saddle - h) for h in 1e-6 * np.eye(2)])
    values, vectors = np.linalg.eig(jacobian)

    def backwards(_, unknowns):
        (f, z), (gain, exit_rate) = expit(unknowns[:2]), -rates(unknowns[:2])
        return gain, exit_rate, (1 - z) ** 2 * f * (1 - f) * gain

    starts = (saddle + side * vectors[:, values.argmin()] for side in (1e-8, -1e-8))
    runs = (solve_ivp(backwards, (0, 150), [*one, 0], rtol=1e-11, atol=1e-12) for one in starts)
    return sum(abs(run.y[2, -1]) for run in runs)


def test_the_adaptive_rule_has_exact_shares():
    found = jaxpgg.analyze(Game("adaptive", 0.3))
    assert abs(found.shares["N"] - share_that_opts_out(0.3)) <= found.share_error + 1e-8 < 1e-6
    slope = (share_that_opts_out(0.3002) - share_that_opts_out(0.2998)) / 0.0004
    assert found.gradient["delta"] == pytest.approx(-slope, rel=1e-3) and not found.sampled


def test_a_users_switch_has_the_same_exact_share():
    found = jaxpgg.scan(scheme=example_games.adaptive, delta=0.3, set={"turn": 0.5})
    assert abs(found.share.sel(fate="N") - share_that_opts_out(0.3)) <= found.share_error < 1e-6
    assert found.complete and not found.share_sampled


@jaxpgg.strategies("A", "B", cooperative=["A"])
def thermostat(counts, game, frequencies):
    """A gains 3 while it is rare, and loses 1 from the frequency 0.3 on. B always earns 2."""
    return 2 + jnp.where(frequencies[0] < 0.3, 3, -1), 2 + 0 * counts[0]


def test_orbits_come_to_rest_on_a_users_switch():
    found = jaxpgg.analyze(Game(thermostat, n=2))
    (rest,) = found.attractors
    assert (rest.share, rest.frequencies) == (1, pytest.approx((0.3, 0.7)))
    assert found.welfare == pytest.approx(2) and not found.sampled


@jaxpgg.strategies("out", "A", "B", cooperative=["A"])
def parting_ways(counts, game, frequencies):
    """A gains on B where it has over 0.4 of the two, and loses elsewhere. Both beat "out"."""
    ahead = jnp.where(frequencies[1] < 0.4 * (frequencies[1] + frequencies[2]), -1, 1)
    return 0 * counts[0], 2 + ahead, 2 - ahead


def test_a_switch_that_repels_is_the_boundary():
    found = jaxpgg.scan(Game(parting_ways, n=2))
    assert float(found.cooperative_share) == pytest.approx(0.6, abs=1e-6)
    assert found.complete and not found.share_sampled


@jaxpgg.strategies("A", "B", "out", cooperative=["A"])
def balanced(counts, game, frequencies):
    """Orbits slide along x = y, on which z grows above 0.4 and shrinks below it."""
    ahead = jnp.where(frequencies[0] < frequencies[1], 0.1, -0.1)
    return ahead, -ahead, frequencies[2] - 0.4 + 0 * counts[0]


def test_a_saddle_on_a_switch_divides_the_basins():
    """Off the switch, z' = z (1 - z) (z - 0.4 + 0.1 |2f - 1|) and logit f moves at the rate 0.2."""

    def backwards(_, unknowns):
        f, z = expit(unknowns[:2])
        return 0.2, 0.4 - 0.1 * (2 * f - 1) - z, (1 - z) ** 2 * f * (1 - f) * 0.2

    run = solve_ivp(backwards, (0, 150), [0, logit(0.4), 0], rtol=1e-11, atol=1e-12)
    found = jaxpgg.scan(Game(balanced, n=2))
    assert abs(found.share.sel(fate="out") - 2 * run.y[2, -1]) <= found.share_error < 1e-6


@jaxpgg.strategies("A", "B", "C", cooperative=["A"])
def quota(counts, game, frequencies):
    """A earns 2 while it has less than the quota, and -1 beyond. B earns 0.5, and C earns 0."""
    return jnp.where(frequencies[0] < game.quota, 2, -1), 0.5 + 0 * counts[0], 0 * counts[0]


def test_an_orbit_slides_along_a_switch_that_misses_every_vertex():
    """B gains on C at the rate 0.5 throughout, while A stays at its quota."""
    game = Game(quota, n=2, set={"quota": 0.3})
    last = jaxpgg.orbit(game, start=(0.1, 0.1, 0.8), time=6).frequency[-1]
    b = expit(logit(1 / 9) + 0.5 * 6)
    assert last.values == pytest.approx([0.3, 0.7 * b, 0.7 * (1 - b)], abs=1e-9)
    found = jaxpgg.analyze(game)
    (sink,) = (point for point in found.equilibria if point.type == "sink")
    assert sink.frequencies == pytest.approx((0.3, 0.7, 0))
    assert [rate.real for rate in sink.eigenvalues] == pytest.approx([-np.inf, -0.5])
    # At rest, all who are present earn the same on average.
    assert found.welfare == pytest.approx(0.5) and found.complete and not found.sampled


@jaxpgg.strategies("A", "B", "C", "D", cooperative=["A"])
def quota_among_four(counts, game, frequencies):
    """The others earn less the more frequent they are, and so settle in the ratios 6 : 3 : 2."""
    a, b, c, d = frequencies
    return jnp.where(a < 0.45, 2, -3) + 0 * counts[0], -b, -2 * c, -3 * d


def test_four_strategies_come_to_rest_on_a_switch():
    found = jaxpgg.analyze(Game(quota_among_four, n=2), starts=64)
    (rest,) = found.attractors
    assert (rest.share, rest.frequencies) == (1, pytest.approx((0.45, 0.3, 0.15, 0.1)))
    assert found.welfare == pytest.approx(-0.3)


@jaxpgg.strategies("A", "B", cooperative=["A"])
def bonus(counts, game, frequencies):
    """A loses 1, and gains 10 times its excess over the frequency `knee`."""
    return 10 * jnp.maximum(frequencies[0] - game.knee, 0) - 1, 0 * counts[0]


def test_a_kink_has_an_exact_share_and_a_gradient():
    found = jaxpgg.analyze(Game(bonus, n=2, set={"knee": 0.25}))
    assert found.cooperative_share == pytest.approx(0.65, abs=1e-9) and not found.sampled
    assert found.gradient["knee"] == pytest.approx(-1, abs=1e-4)


@jaxpgg.strategies("A", "B", cooperative=["A"])
def island(counts, game, frequencies):
    """A loses only between the frequencies 0.4 and 0.6, which no one plane can say."""
    return jnp.where(frequencies[0] * frequencies[1] > 0.24, -1, 1), 0 * counts[0]


def test_a_curved_switch_is_not_taken_for_a_straight_one():
    found = jaxpgg.analyze(Game(island, n=2), starts=64, max_steps=400)
    assert found.sampled and not found.complete
    assert found.shares["A"] == pytest.approx(0.4, abs=0.02)


def test_the_adaptive_rule_under_mutation_has_the_ends_of_whole_orbits():
    game = {"delta": 0.3, "sigma": 0.5, "r": 3, "n": 5, "c": 1, "switch": 0.2}
    found = jaxpgg.analyze(Game("adaptive", 0.3, switch=0.2, mutation_rate=0.01))
    assert found.complete and not found.sampled

    def rates(_, logits):
        f, z = expit(logits)
        inflows = 0.005 / np.array([f * (1 - z), (1 - f) * (1 - z), z])
        mutation = inflows[0] - inflows[1], inflows[2] - f * inflows[0] - (1 - f) * inflows[1]
        return (1 - z) * adaptive_rates(game, f, z, width=1e-7) + mutation

    starts = [(-2, -3), (3, -3), (0, 3)]
    for start in starts:
        f, z = expit(solve_ivp(rates, (0, 3000), start, "LSODA", rtol=1e-9, atol=1e-9).y[:, -1])
        end = f * (1 - z), (1 - f) * (1 - z), z
        assert any(one.frequencies == pytest.approx(end, abs=1e-5) for one in found.attractors)


@pytest.mark.parametrize("name", ["replicator", "mutation"])
def test_random_switches_against_whole_orbits(name):
    counts = random_switches.checked(name, 4, random_rules.even_starts(4))
    assert counts["disagree"] == 0 and counts["curves checked from both sides"] > 0
    assert counts["rest points on the switch"] > 0
