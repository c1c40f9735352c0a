from pathlib import Path

import example_rules as rules
import independent
import numpy as np
import pytest
import random_rules
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve, minimize_scalar
from scipy.special import expit, logit

import jaxpgg
from jaxpgg import Game, InputError

TABLES = random_rules.tables(24, 4, seed=1)
TILTED = random_rules.tilted_rule(TABLES)


def values_of(game, **ranges):
    return [one.value for one in jaxpgg.bifurcations(game, **ranges).bifurcations]


@pytest.mark.slow
@pytest.mark.parametrize("case", independent.reference("any_rule")["bifurcations"])
def test_the_reference_values(case):
    game = rules.game_of(case["game"] | {"delta": 0})
    found = values_of(game, delta=(case["from"], case["to"]))
    assert found == pytest.approx(case["delta"], abs=1e-6)


@pytest.mark.slow_cases("twin1")
@pytest.mark.parametrize("twin", [{}, {"scheme": "hybrid", "reward_weight": 0}])
def test_the_papers_thresholds(twin):
    found = jaxpgg.bifurcations(Game(**{"delta": 0} | twin)).bifurcations
    expected = [1 / 5, 1 / 2, 16 / 31, 2 / 3, 1]
    assert [one.value for one in found] == pytest.approx(expected, abs=1e-9)
    assert all(
        abs(one.value - value) <= one.error for one, value in zip(found, expected, strict=True)
    )
    assert {one.kind for one in found} == {"transcritical"}
    assert [set(one.points) for one in found[:4]] == [
        {"C", "R"},
        {"N1", "S"},
        {"R", "Q"},
        {"S", "Q"},
    ]


def test_two_that_lie_close_together_are_both_found():
    game = {"scheme": "punishment", "delta": 0, "sigma": 2 - 2e-6}
    expected = independent.thresholds(game)[:2]
    assert np.ptp(expected) < 3e-7
    assert values_of(Game(**game), delta=(0.1, 0.3)) == pytest.approx(expected, abs=1e-9)


def test_along_another_number(cli):
    found = cli("bifurcations --delta 0.55 --sigma 0:2.5 --json").json["bifurcations"]
    # Q leaves through S where delta (1 + f) = c, with f = (1 + sigma) / 3.
    assert [one["value"] for one in found[1:]] == pytest.approx([3 / 0.55 - 4, 2], abs=1e-9)
    assert list(found[0]) == ["value", "kind", "points", "error", "direction"]


def test_the_command_and_python_agree_on_the_range(cli):
    assert cli("bifurcations --json").json["span"] == list(jaxpgg.bifurcations(Game(delta=0)).span)


@pytest.mark.parametrize(
    ("ranges", "cause"),
    [
        ({"n": (2, 9)}, "no continuous number"),
        ({"delta": (0, 1), "sigma": (0, 1)}, "Only one number"),
        ({"reward_weight": (0, 1)}, "no continuous number"),
    ],
)
def test_bad_ranges(ranges, cause):
    with pytest.raises(InputError, match=cause):
        jaxpgg.bifurcations(Game(delta=0.3), **ranges)


@pytest.mark.slow
def test_a_switch_has_its_global_ones_looked_for():
    """R enters through C where delta is c/n."""
    found = jaxpgg.bifurcations(Game("adaptive", 0), delta=(0.19, 0.21))
    assert [one.value for one in found.bifurcations] == pytest.approx([0.2], abs=1e-8)
    assert not found.undecided


def tilted_game(k, delta=0):
    return Game(TILTED, delta, n=4, set={"k": k})


def only(kind, k, span):
    found = jaxpgg.bifurcations(tilted_game(k), delta=span).bifurcations
    (one,) = [one for one in found if one.kind == kind]
    return one


def flow(k, delta):
    weights = random_rules.weighted(random_rules.tilted(TABLES[k], delta))

    def field(logits):
        rates = random_rules.rates(weights, *logits)
        return np.array([rates.real, rates.imag])

    return field


def rest_point(k, delta, name):
    """Its logits and Jacobian. jaxpgg gives the first guess alone."""
    points = jaxpgg.analyze(tilted_game(k, delta), method="none").equilibria
    (guess,), field = [one for one in points if one.name == name], flow(k, delta)
    place = fsolve(field, logit([guess.f, guess.z]), xtol=1e-12)
    steps = 1e-5 * np.eye(2)
    return place, np.stack([field(place + h) - field(place - h) for h in steps], axis=1) / 2e-5


def solved(field, start, time, **options):
    return solve_ivp(
        lambda _, y: field(y), (0, time), start, "DOP853", rtol=1e-13, atol=1e-13, **options
    )


@pytest.mark.slow
def test_a_connection_between_saddles():
    found = only("connection", 12, (0.3, 0.34))
    assert found.error < 1e-8

    def ends(delta):
        place, jacobian = rest_point(12, delta, found.points[0])
        rates, ways = np.linalg.eig(jacobian)
        way = ways[:, rates.argmax()] * np.sign(ways[0, rates.argmax()])
        starts = place + 1e-7 * way, place - 1e-7 * way
        return np.array([expit(solved(flow(12, delta), start, 3000).y[:, -1]) for start in starts])

    assert np.abs(ends(found.value - found.error) - ends(found.value + found.error)).max() > 0.1


@pytest.mark.slow
def test_a_hopf_point():
    found = only("Hopf", 3, (0.035, 0.045))
    traces = [np.trace(rest_point(3, found.value + h, "Q")[1]) for h in (-1e-8, 1e-8)]
    assert traces[0] * traces[1] < 0
    # At the Hopf point itself, a small orbit spirals in if the bifurcation is supercritical.
    (centre, _), field = rest_point(3, found.value, "Q"), flow(3, found.value)

    def crossing(_, logits):
        return logits[0] - centre[0]

    start = centre + np.array([0, 0.1])
    crossing.direction, crossing.terminal = np.sign(field(start)[0]), 2
    assert solved(field, start, 1e3, events=crossing).y[1, -1] < start[1] - 1e-8
    assert found.direction == "supercritical"


@pytest.mark.slow
def test_a_repelling_cycle_is_drawn_though_its_hopf_point_lies_outside_the_range():
    def reversed_in_time(cooperators, defectors, game):
        return tuple(-payoff for payoff in TILTED(cooperators, defectors, game))

    game = Game(reversed_in_time, 0, n=4, set={"k": 5})
    (hopf,) = jaxpgg.bifurcations(game, delta=(0.005, 0.012)).bifurcations
    assert hopf.direction == "subcritical"
    lines = jaxpgg.plot.bifurcation(game, delta=(0.012, 0.016)).artists["cycles"]
    assert {line.get_gid() for line in lines} == {"unstable"}
    (delta, least), (_, greatest) = (line.get_xydata()[-1] for line in lines[:2])
    # In its own time the cycle attracts.
    late = np.linspace(9800, 10_000, 20_000)
    field, start = flow(5, delta), rest_point(5, delta, "Q")[0] + 1
    options = {"t_eval": late, "rtol": 1e-8, "atol": 1e-8}
    orbit = solve_ivp(lambda _, y: field(y), (0, 1e4), start, "DOP853", **options)
    x = expit(orbit.y[0]) * expit(-orbit.y[1])
    assert [least, greatest] == pytest.approx([x.min(), x.max()], abs=5e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxpgg.ResultWarning")
def test_the_error_bar_covers_a_repelling_cycle_that_is_too_small_to_see():
    def reversed_in_time(cooperators, defectors, game):
        return tuple(-payoff for payoff in TILTED(cooperators, defectors, game))

    hopf = brentq(lambda delta: np.trace(rest_point(3, delta, "Q")[1]), 0.0399, 0.0401, xtol=1e-10)
    distances = np.array([1e-5, 1e-7, 5e-8, 2e-8])
    found = jaxpgg.scan(scheme=reversed_in_time, delta=hopf + distances, n=4, set={"k": 3})
    # By the normal form, the area inside the cycle is proportional to the distance from its birth.
    areas = float(found.share_Q[0]) * distances / distances[0]
    assert (abs(found.share_Q - areas) <= found.share_error + 0.05 * areas).all()
    assert areas[-1] > 1e-5


@pytest.mark.slow
def test_a_fold_of_cycles():
    found = only("fold of cycles", 3, (0.035, 0.045))
    assert found.error < 1e-8

    def extremes(delta):
        (centre, _), field = rest_point(3, delta, "Q"), flow(3, delta)

        def crossing(_, logits):
            return logits[0] - centre[0]

        def gain(radius):
            start = centre + np.array([0, radius])
            crossing.direction, crossing.terminal = np.sign(field(start)[0]), 2
            return solved(field, start, 1e3, events=crossing).y[1, -1] - start[1]

        options = {"bounds": (0.15, 1.5), "options": {"xatol": 1e-5}}
        return [
            sign * minimize_scalar(lambda radius, sign=sign: sign * gain(radius), **options).fun
            for sign in (1, -1)
        ]

    sides = [np.prod(extremes(found.value + h)) < 0 for h in (-found.error, found.error)]
    assert sides[0] != sides[1]


@pytest.mark.slow
def test_a_cycle_that_comes_into_sight_is_no_connection():
    rule = random_rules.tilted_rule(random_rules.tables(300, 4, seed=1))
    found = jaxpgg.bifurcations(Game(rule, 0, n=4, set={"k": 278}), delta=(0.005, 0.015))
    # Its only saddles are the corners, whose branches never leave the edges.
    assert [one.kind for one in found.bifurcations] == ["loop of edges"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--delta 0.3 --beta 1:4", "--beta applies only with"),
        ("--delta 0.3 --mutation-rate=-1:4", "--mutation-rate must be"),
        ("--matrix pairs.csv", "no continuous number that could vary"),
    ],
)
def test_a_refusal_gives_the_true_reason(cli, options, words):
    Path("pairs.csv").write_text("1,0\n0,2\n")
    outcome = cli(f"bifurcations {options}")
    assert outcome.status == 2 and words in outcome.err


def test_the_command_says_which_figure_it_wrote(cli):
    assert "Wrote a.png" in cli("bifurcations --compulsory --delta 0:1.2 --plot a.png").err
    assert Path("a.png").exists()
