"""Costs, arrivals, resilience, noise and schedules with any strategies, under any dynamics."""

from pathlib import Path

import example_games
import independent
import independent_games as plain
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import jaxpgg
from jaxpgg import Game, InputError

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*may lack a rest point")]
TOTALS = ("arrival_time", "total_spending", "total_revenue")
START = (0.5, 0.2, 0.3)


def fines(delta, state):
    """The spending and the revenue of the paper's punishment, with n = 5 and σ = 0.5."""
    x, y, z = state
    return delta * (y * (1 - z**4) + x * (1 - (1 - y) ** 4)), 0.5 * (1 - z) * (1 - z**4)


def with_totals(rates, ledger, start, time, level=2.0):
    """The time, the state and the totals at the end, or when the first frequency is the level."""

    def field(t, unknowns):
        x = unknowns[:-2] / unknowns[:-2].sum()
        return [*rates(t, x), *ledger(t, x)]

    def arrives(_, unknowns):
        return unknowns[0] - level

    arrives.terminal = True
    options = {"rtol": 1e-11, "atol": 1e-13, "events": arrives}
    found = solve_ivp(field, (0, time), [*start, 0, 0], "DOP853", **options)
    return found.t[-1], found.y[:-2, -1], *found.y[-2:, -1]


def fined_orbit(delta, start, time, level=2.0, **dynamics):
    rates = plain.field(plain.fined(delta), 5, 3, **dynamics)
    return with_totals(lambda _, x: rates(x), lambda _, x: fines(delta, x), start, time, level)


@pytest.mark.parametrize("dynamics", [{"mutation_rate": 0.001}, {"dynamics": "logit", "beta": 8}])
def test_arrivals_under_other_dynamics(dynamics):
    options = {"start": START, "arrival": 0.95, "method": "none"}
    found = jaxpgg.scan(delta=[0.25, 0.55], fine_leverage=1, **dynamics, **options)
    time, _, *totals = fined_orbit(0.55, START, 1e3, 0.95, **dynamics)
    assert fined_orbit(0.25, START, 1e3, 0.95, **dynamics)[0] == 1e3
    assert [found[name][0] for name in TOTALS] == [np.inf] * 3
    assert [found[name][1] for name in TOTALS] == pytest.approx([time, *totals], rel=1e-6)


def test_the_long_run_ledger_under_mutation_counts_a_fine_at_its_cost():
    found = jaxpgg.analyze(Game(delta=0.6, fine_leverage=2, mutation_rate=0.001))
    _, end, *_ = fined_orbit(1.2, START, 300, mutation_rate=0.001)
    payoff = end @ plain.mean_payoffs(plain.fined(1.2), 5, 3)(end)
    spending, revenue = fines(0.6, end)
    assert (found.spending, found.revenue) == pytest.approx((spending, revenue), rel=1e-6)
    assert found.net_welfare == pytest.approx(payoff + revenue - spending, rel=1e-6)


def wages(counts, game):
    """Each player of A costs the wage if it meets another."""
    return game.wage * (counts[0] == 2), 0, 0, 0


def dues(counts, game):
    return 0, 1, 2, 3


SPIRAL = np.array([[0, -1.5, 1, 1], [1, 0, -1.5, 1], [-1.5, 1, 0, 1], [-2, -2, -2, 0]])


@jaxpgg.ledger(spending=wages, revenue=dues)
@jaxpgg.strategies("A", "B", "C", "D", cooperative=["A"])
def spiral(counts, game):
    return (SPIRAL * (counts - jnp.eye(4))).sum(axis=1)


@pytest.mark.filterwarnings("ignore:.*cooperative share counts only")
def test_a_declared_ledger_is_averaged_over_a_cycle_and_summed_along_an_orbit():
    game = Game(spiral, n=2, set={"wage": 3}, mutation_rate=0.02)
    rates = plain.field(plain.of_matrix(SPIRAL), 2, 4, mutation_rate=0.02)

    def along(start, time, level=2.0):
        def ledger(_, x):
            return 3 * x[0] ** 2, x @ np.arange(4)

        return with_totals(lambda _, x: rates(x), ledger, start, time, level)

    start = (0.4, 0.3, 0.2, 0.1)
    _, late, *totals = along(start, 600)
    orbit = jaxpgg.orbit(game, start, 600)
    assert [orbit.total_spending[-1], orbit.total_revenue[-1]] == pytest.approx(totals, rel=1e-7)
    # A period is two crossings of one level, each found from a little past the last.
    state, turn = along(late, 100, 0.4)[1], np.zeros(3)
    for _ in range(2):
        for piece in ((0.1,), (100, 0.4)):
            time, state, *totals = along(state, *piece)
            turn += time, *totals
    found = jaxpgg.analyze(game, starts=64)
    assert (found.spending, found.revenue) == pytest.approx(turn[1:] / turn[0], rel=1e-5)
    never = jaxpgg.scan(game, start=start, arrival=0.95, method="none")
    assert never.arrival_time == np.inf


def test_own_strategies_in_another_order_arrive_as_the_papers_do():
    case = independent.reference("policy")["arrivals"][2]
    options = {"delta": 1.2, "start": case["start"][::-1], "method": "none"}
    found = jaxpgg.scan(scheme=example_games.reward_reordered, **options)
    expected = [case["arrival_time"], case["total_spending"], 0]
    assert [found[name] for name in TOTALS] == pytest.approx(expected, rel=1e-6)


def test_a_matrix_has_times_but_no_institution():
    """x' = x (1 - x)(3x - 2), where x is the first strategy."""
    game = Game(matrix=np.diag([1, 2]))
    found = jaxpgg.basins(game, 10, arrival=0.95)
    times = [quad(lambda x: 1 / (x * (1 - x) * (3 * x - 2)), a, 0.95)[0] for a in (0.7, 0.8, 0.9)]
    assert found.arrival_time.values == pytest.approx([*[np.inf] * 7, *times, 0], rel=1e-6)
    assert "total_spending" not in found and jaxpgg.analyze(game).spending is None
    with pytest.raises(InputError, match="needs an institution"):
        jaxpgg.scan(game, measure="net_welfare")
    with pytest.raises(InputError, match=r"never read game\.delta"):
        jaxpgg.schedule(game, (0.5, 0.5))


@pytest.mark.parametrize("payoffs", [(2, 1, 3), (3, 1, 2, 4)])
def test_resilience_in_a_game_of_coordination(payoffs):
    """The largest a_i x_i wins, so the first strategy falls once a_1 (1 - s) = s max a_i."""
    found = jaxpgg.analyze(Game(matrix=np.diag(payoffs)), method="none", resilience=True)
    assert found.resilience == pytest.approx(payoffs[0] / (payoffs[0] + payoffs[-1]), abs=2e-5)
    assert found.tipping_mix == pytest.approx(np.eye(len(payoffs))[-1], abs=1e-3)


def test_resilience_under_mutation_against_whole_orbits():
    found = jaxpgg.analyze(Game(delta=0.55, mutation_rate=0.001), method="none", resilience=True)
    rates = plain.field(plain.fined(0.55), 5, 3, mutation_rate=0.001)
    sink = plain.follow(rates, (0.9, 0.05, 0.05), 100)[-1]

    def stays(part, mix):
        return plain.follow(rates, (1 - part) * sink + part * np.array(mix), 200)[-1, 0] > 0.9

    assert not stays(found.resilience + 1e-4, found.tipping_mix)
    mixes = [found.tipping_mix, *((0, y, 1 - y) for y in np.linspace(0, 1, 11))]
    assert all(stays(found.resilience - 1e-4, mix) for mix in mixes)


def test_a_line_of_cooperators_has_no_resilience():
    game = Game(example_games.peers, sigma=1, set={"fine": 1})
    with pytest.warns(jaxpgg.ResultWarning, match="rests on a line"):
        assert jaxpgg.analyze(game, method="none", resilience=True).resilience is None


def test_noise_adds_its_mutation_and_times_all_the_cooperators():
    start = (0.1, 0.2, 0.3, 0.4)
    game = Game(example_games.peers, sigma=1, set={"fine": 1}, mutation_rate=0.001)
    options = {"shock_rate": 0, "mutation": 0.002, "arrival": 0.9, "runs": 1}
    found = jaxpgg.noise(game, 30, start=start, **options)
    rates = plain.field(plain.peers, 5, 4, mutation_rate=0.003)
    assert found.frequency[0, -1].values == pytest.approx(plain.follow(rates, start, 30)[-1], 1e-5)
    time = brentq(lambda t: plain.follow(rates, start, t)[-1, [0, 3]].sum() - 0.9, 0.1, 30)
    assert found.arrival_time.item() == pytest.approx(time, rel=1e-3)


def test_shocks_are_uniform_mixes_that_come_at_their_rate(cli):
    """With no selection the mean state fades towards the centre, at the rate times the size."""
    Path("a.csv").write_text("0,0,0,0\n" * 4)
    words = "--time 2 --shock-rate 1 --shock-size 0.5 --runs 2048 --samples 3 --arrival 0.3"
    assert "reached A" in cli(f"noise --matrix a.csv {words} --out a.nc --plot a.png").out
    means = jaxpgg.load("a.nc").frequency.sel(t=2).mean("run")
    assert means.values == pytest.approx(0.25 + np.exp(-1) * (np.eye(4)[3] - 0.25), abs=0.02)


@jaxpgg.strategies("takers", "givers", cooperative=["givers"])
def bonus(counts, game):
    return 0, game.delta - 1


def test_the_least_effort_has_a_closed_form():
    """logit x rises at the rate δ - 1, for which δ² / (δ - 1) is least at δ = 2."""
    best = jaxpgg.schedule(Game(bonus, 0, n=2), (0.9, 0.1), arrival=0.9)
    assert best.attrs["status"] == "found" and best.delta.values == pytest.approx(2, abs=0.01)
    assert float(best.effort) == pytest.approx(8 * np.log(9), rel=1e-5)
    assert float(best.total_spending) == pytest.approx(2 * np.log(9), rel=1e-3)
    assert len(jaxpgg.plot.schedule(best).artists["path"]) == 2


def test_a_schedule_under_mutation_starts_with_no_cooperators_and_is_replayed():
    game, start = Game(delta=0, mutation_rate=0.001), (0, 0.7, 0.3)
    best = jaxpgg.schedule(game, start, arrival=0.9)
    assert best.attrs["status"] == "found" and best.effort < best.constant_effort
    without, with_one = (plain.field(plain.fined(d), 5, 3, mutation_rate=0.001) for d in (0, 1))

    def delta(t):
        return np.interp(t, best.t.values, best.delta.values)

    time, _, *totals = with_totals(
        lambda t, x: without(x) + delta(t) * (with_one(x) - without(x)),
        lambda t, x: fines(delta(t), x),
        start,
        1e3,
        0.9,
    )
    assert [best[name] for name in TOTALS] == pytest.approx([time, *totals], rel=1e-5)


@pytest.mark.parametrize(
    ("account", "words"),
    [
        ("spending=lambda counts, game: (1, 2, 3)", "one for each of A, B"),
        ("spending=lambda counts: (1, 2)", "must take two arguments"),
        ("spending=lambda counts, game, frequencies: (1, 2)", "must take them too"),
        ("revenue=lambda counts, game: (1 / (counts[0] - 1), 2)", "The revenue of a kind"),
        ("spending=3", "needs a function"),
    ],
)
def test_a_bad_ledger_is_refused(cli, account, words):
    rule = "@jaxpgg.strategies('A', 'B')\ndef rule(counts, game):\n    return 1, 2\n"
    Path("own.py").write_text(f"import jaxpgg\n@jaxpgg.ledger({account})\n{rule}")
    outcome = cli("orbit --scheme own.py:rule --start 0.5,0.5 --time 1")
    assert outcome.status == 2 and words in outcome.err
