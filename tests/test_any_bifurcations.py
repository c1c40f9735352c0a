"""Bifurcations and cycles with any strategies, and under any dynamics."""

from pathlib import Path

import independent
import independent_games as plain
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import jaxpgg
from jaxpgg import Game, ResultWarning

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Only the bifurcations")]
COSTLY_LOSS = [[0, -1.5, 1], [1, 0, -1.5], [-1.5, 1, 0]]


@pytest.mark.parametrize("case", independent.reference("other_dynamics")["bifurcations"])
def test_the_reference_values(case):
    game = Game(**case["game"] | ({"delta": 0} if case["vary"] == "delta" else {}))
    (found,) = jaxpgg.bifurcations(game, **{case["vary"]: tuple(case["range"])}).bifurcations
    assert found.kind == case["kind"]
    assert abs(found.value - case["value"]) <= found.error < 1e-8


def test_the_command_gives_the_direction_and_says_what_it_did_not_look_for(cli):
    Path("a.csv").write_text("0,-1.5,1\n1,0,-1.5\n-1.5,1,0\n")
    outcome = cli("bifurcations --matrix a.csv --mutation-rate 0:0.2 --json")
    (found,) = outcome.json["bifurcations"]
    assert found["direction"] == "supercritical" and outcome.json["undecided"] == [[0, 0.2]]
    with pytest.warns(ResultWarning, match="A connection between saddles may be missing"):
        jaxpgg.bifurcations(Game(matrix=COSTLY_LOSS), mutation_rate=(0.1, 0.2))


def test_the_range_of_a_cycle_is_that_of_a_whole_orbit():
    drawing = jaxpgg.plot.bifurcation(Game(matrix=COSTLY_LOSS), along={"mutation_rate": (0.005, 1)})
    least, greatest = (line.get_xydata() for line in drawing.artists["cycles"])
    assert {line.get_gid() for line in drawing.artists["cycles"]} == {"stable"}
    assert sorted(least[[0, -1], 0]) == pytest.approx([0.005, 1 / 18], abs=2e-6)
    row = np.abs(least[:, 0] - 0.02).argmin()
    rates = plain.field(plain.of_matrix(COSTLY_LOSS), 2, 3, mutation_rate=least[row, 0])
    x = plain.follow(rates, (0.7, 0.2, 0.1), 400, t_eval=np.linspace(370, 400, 6000))[:, 0]
    assert [least[row, 1], greatest[row, 1]] == pytest.approx([x.min(), x.max()], abs=2e-4)


def test_a_pitchfork_along_beta():
    """At the centre of x' = 1 / (1 + exp(-β(2x - 1))) - x, the slope is β/2 - 1."""
    game = Game(matrix=np.eye(2), dynamics="logit", beta=1)
    found = jaxpgg.bifurcations(game, beta=(0.5, 4))
    (one,) = found.bifurcations
    assert one.kind == "pitchfork" and not found.undecided
    assert abs(one.value - 2) <= one.error < 1e-6


def test_two_inner_points_that_pass_through_each_other():
    @jaxpgg.strategies("A", "B")
    def rule(counts, game):
        """The mean payoff of A is (x - 0.4)(x - a)."""
        others = counts[0] - 1
        return others * (others - 1) / 2 - (0.4 + game.a) * others / 2 + 0.4 * game.a, 0

    game = Game(rule, n=3, set={"a": 0}, dynamics="fermi", beta=1)
    found = jaxpgg.bifurcations(game, set={"a": (-0.2, 0.7)}).bifurcations
    assert [one.kind for one in found] == ["transcritical"] * 2
    assert all(
        abs(one.value - a) <= one.error < 1e-5 for one, a in zip(found, (0, 0.4), strict=True)
    )


def food_web(mu, library=np):
    """A Lotka-Volterra system of three species as a matrix game. All rest at the same density."""
    rows = [[-0.5, -0.5, -0.1, 1.1], [0.5, 0.1, -0.1, -0.5], [-mu, -0.1, -0.1, mu + 0.2], [0] * 4]
    return library.array(rows)


@jaxpgg.strategies("A", "B", "C", "D")
def web(counts, game):
    return (food_web(game.mu, jnp) * (counts - jnp.eye(4))).sum(axis=1)


def multipliers(mu, start):
    """Of the cycle that is found by shooting, in the logs of the densities."""
    matrix = food_web(mu)[:3]

    def turn(place):
        def section(_, logs):
            return logs[0]

        section.direction, section.terminal = 1, 1
        options = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-12}

        def field(_, logs):
            return matrix @ np.append(np.exp(logs), 1)

        ahead = solve_ivp(field, (0, 1), [0, *place], **options).y[:, -1]
        return solve_ivp(field, (0, 1e3), ahead, events=section, **options).y[1:, -1]

    for _ in range(40):
        start = turn(start)
    place = fsolve(lambda one: turn(one) - one, start, xtol=1e-11)
    slopes = [(turn(place + h) - turn(place - h)) / 2e-5 for h in 1e-5 * np.eye(2)]
    return np.linalg.eigvals(slopes)


def test_a_hopf_point_and_a_period_doubling_among_four_strategies():
    found = jaxpgg.bifurcations(Game(web, n=2, set={"mu": 1}), set={"mu": (0.8, 1.35)})
    (hopf,) = [one for one in found.bifurcations if one.kind == "Hopf"]
    (doubling,) = [one for one in found.bifurcations if one.kind == "period doubling"]
    leading = [
        np.linalg.eigvals(food_web(hopf.value + h)[:3, :3]).real.max() for h in (-1e-9, 1e-9)
    ]
    assert leading[0] < 0 < leading[1] and hopf.direction == "supercritical"
    assert doubling.error < 1e-8 and doubling.points == ("cycle(A+B+C+D)",)
    assert multipliers(doubling.value, [-0.5, 0]).real.min() == pytest.approx(-1, abs=1e-6)


def test_a_cycle_that_is_born_outside_the_range_ends_in_a_connection():
    options = {"sigma": 1, "benefit": "self-returning", "mutation_rate": 0.001}
    (found,) = jaxpgg.bifurcations(Game(delta=0, **options), delta=(0.089, 0.1)).bifurcations
    assert found.kind == "connection" and found.error < 1e-7

    def ends_at_c(delta):
        """Whether the branch of the saddle that leads away from C comes round to C after all."""

        def group(counts):
            c, d, _ = counts
            share = 3 * c / max(c + d, 1) - 1
            return np.array([share - 1, share - (c + d) * delta / max(d, 1), 0]) * (c + d > 1)

        rates = plain.field(group, 5, 3, mutation_rate=0.001)

        def in_the_plane(place):
            return rates([*place, 1 - sum(place)])[:2]

        x, y = fsolve(in_the_plane, (0.9, 0.1), xtol=1e-13)
        start = (x - 1e-6, y + 1e-6, 1 - x - y)
        return plain.follow(rates, start, 3000, t_eval=np.arange(2000, 3000))[:, 0].min() > x

    assert [ends_at_c(found.value + side * found.error) for side in (-1, 1)] == [False, True]


def test_a_rule_that_reads_the_frequencies():
    """A cooperator gains δ(2 - x) - 1, which vanishes at a vertex when δ is 1/2 or 1."""

    @jaxpgg.strategies("C", "D")
    def taper(counts, game, frequencies):
        return game.delta * (2 - frequencies[0]) - 1, 0

    found = jaxpgg.bifurcations(Game(taper, 0, n=2)).bifurcations
    assert [one.kind for one in found] == ["transcritical"] * 2
    assert all(
        abs(one.value - at) <= one.error < 1e-4 for one, at in zip(found, (0.5, 1), strict=True)
    )
