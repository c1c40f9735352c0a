"""Limit cycles as periodic orbits, and tori, chaos and heteroclinic networks."""

import independent_games
import numpy as np
import pytest
from example_games import spiral_chaos
from scipy.integrate import solve_ivp
from scipy.linalg import circulant

import jaxpgg
from jaxpgg import Game
from jaxpgg._model.attractor_codes import Kind
from jaxpgg._model.game import batch_of
from jaxpgg._solvers.sampled.rest_points import rest_points_of
from jaxpgg._solvers.sampled.wandering import _drifts, watched

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxpgg.ResultWarning")]
COSTLY_LOSS = np.array([[0, -2, 1], [1, 0, -2], [-2, 1, 0]])


def replicator(matrix, mutation=0.0):
    """x', and its Jacobian by complex steps."""
    size = len(matrix)

    def rates(x):
        return x * (matrix @ x - x @ matrix @ x) + mutation * ((1 - x) / (size - 1) - x)

    def jacobian(x):
        return np.array([rates(x + 1e-30j * move).imag for move in np.eye(size)]).T / 1e-30

    return rates, jacobian


def whole_cycle(matrix, mutation, start, settling, turns=1):
    """Its period, its multipliers and its mean payoff, from the variational equation."""
    rates, jacobian = replicator(matrix, mutation)
    size = len(matrix)
    state = independent_games.follow(rates, start, settling)[-1]
    axes = np.eye(size)[:, :-1] - np.eye(size)[:, -1:]

    def field(_, y):
        x = y[:size] / y[:size].sum()
        turned = jacobian(x) @ y[size + 1 :].reshape(size, -1)
        return np.r_[rates(x), x @ matrix @ x, (turned - turned.mean(axis=0)).ravel()]

    def peak(_, y):
        return rates(y[:size])[0]

    peak.direction = -1
    settings = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-14}
    peak.terminal = turns + 1
    first = np.r_[state, 0, axes.ravel()]
    times = solve_ivp(field, (0, settling), first, events=peak, **settings).t_events[0]
    period = times[-1] - times[0]
    last = solve_ivp(field, (0, period), first, **settings).y[:, -1]
    values = np.linalg.eigvals(last[size + 1 :].reshape(size, -1)[:-1])
    others = np.delete(values, np.abs(values - 1).argmin())
    return period, sorted(others, key=lambda one: -abs(one)), last[size] / period


def only(found, kind):
    (attractor,) = (one for one in found.attractors if one.kind == kind)
    return attractor


@pytest.mark.parametrize("rate", [0.02, 0.1])
def test_a_limit_cycle_under_mutation_against_the_variational_equation(cli, rate):
    np.savetxt("costly.csv", COSTLY_LOSS, "%d", ",")
    found = cli(f"analyze --matrix costly.csv --mutation-rate {rate} --starts 64 --json").json
    (cycle,) = found["attractors"]
    period, (multiplier,), welfare = whole_cycle(COSTLY_LOSS, rate, [0.5, 0.3, 0.2], 800)
    assert found["regime"] == "1 cycle"
    assert cycle["period"] == pytest.approx(period, rel=1e-7)
    assert cycle["multipliers"] == [[pytest.approx(multiplier, rel=1e-5), 0]]
    assert cycle["welfare"] == found["welfare"] == pytest.approx(welfare, abs=1e-6)


@pytest.mark.parametrize(("mu", "turns"), [(1.0, 1), (1.35, 2)])
def test_a_limit_cycle_of_four_strategies_before_and_after_its_period_doubles(mu, turns):
    cycle = only(jaxpgg.analyze(Game(matrix=spiral_chaos(mu)), starts=64), "cycle")
    start = [0.27, 0.25, 0.25, 0.23]
    period, multipliers, welfare = whole_cycle(spiral_chaos(mu), 0, start, 6000, turns)
    assert cycle.period == pytest.approx(period, rel=1e-6)
    np.testing.assert_allclose(cycle.multipliers, multipliers, atol=1e-5)
    assert cycle.welfare == pytest.approx(welfare, abs=1e-6)
    # The time average of a matrix game is its inner rest point.
    assert cycle.frequencies == pytest.approx([0.25] * 4, abs=1e-6)


def test_a_strategy_that_is_absent_from_a_cycle_has_a_multiplier_of_its_own():
    """The fifth always earns 0.01 less than the fourth, whose mean growth rate is 0."""
    matrix = np.pad(spiral_chaos(1.0), (0, 1))
    matrix[4] = -0.01
    cycle = only(jaxpgg.analyze(Game(matrix=matrix), starts=64), "cycle")
    assert cycle.name == "cycle(A+B+C+D)"
    assert cycle.multipliers[1] == pytest.approx(np.exp(-0.01 * cycle.period), rel=1e-6)


def test_the_lyapunov_exponent_of_chaos_against_two_neighbouring_orbits():
    matrix = spiral_chaos(1.52)
    found = jaxpgg.analyze(Game(matrix=matrix), starts=256)
    chaos = only(found, "chaos")
    assert found.regime == "B or C+D or chaos(A+B+C+D)"
    assert found.shares["chaos"] == chaos.share > 0.3 and found.shares["undecided"] < 0.02
    assert chaos.frequencies == pytest.approx([0.25] * 4, abs=1e-3)

    # Benettin's method on 64 pairs, in the Lotka-Volterra coordinates, with fixed steps.
    def rates(logs):
        x = np.exp(logs - logs.max(axis=-1, keepdims=True))
        return (x / x.sum(axis=-1, keepdims=True)) @ matrix.T

    logs = np.random.default_rng(0).normal(0, 0.05, (64, 4)) * [1, 1, 1, 0]
    pair, growth, step = np.array([logs, logs + 1e-7 * np.eye(4)[0]]), [], 0.5
    for _ in range(160):
        for _ in range(100):
            first = rates(pair)
            second = rates(pair + step / 2 * first)
            third = rates(pair + step / 2 * second)
            pair += step / 6 * (first + 2 * second + 2 * third + rates(pair + step * third))
        gap = np.linalg.norm(pair[1] - pair[0], axis=1, keepdims=True)
        pair[1] = pair[0] + 1e-7 * (pair[1] - pair[0]) / gap
        growth.append(np.log(gap[:, 0] / 1e-7) / (100 * step))
    exponents = np.mean(growth[30:], axis=0)
    error = chaos.lyapunov_error + 3 * exponents.std() / 8
    assert chaos.lyapunov_exponent == pytest.approx(exponents.mean(), abs=error)
    assert error < 0.12 * exponents.mean()


def test_rock_paper_scissors_with_five_strategies_is_quasi_periodic():
    """The game is zero-sum, so the product of the frequencies is conserved."""
    found = jaxpgg.analyze(Game(matrix=circulant([0, 1, -1, 1, -1])), starts=128)
    (torus,) = found.attractors
    assert (found.regime, torus.kind, torus.share) == ("torus(A+B+C+D+E)", "torus", 1)
    assert torus.frequencies == pytest.approx([0.2] * 5, abs=1e-4)
    assert (torus.lyapunov_exponent, torus.welfare) == (0, pytest.approx(0, abs=1e-12))
    # Half of the starts were watched, and stand for the other half.
    assert found.share_error == pytest.approx(4 / 128 + 4 / 64 / 2)


def test_a_slowly_damped_motion_is_no_torus():
    """If a win pays more than a loss costs, the product rises along every orbit."""
    points = rest_points_of(batch_of(Game(matrix=circulant([0, 1 + 1e-7, -1, 1 + 1e-7, -1]))))
    logs = np.log(np.random.default_rng(0).dirichlet([1] * 5, 32))
    assert set(watched(points, 0, logs, 4000).kind) == {Kind.UNDECIDED}


def test_a_slow_drift_shows_under_a_wide_scatter():
    """The scatter leaves the sum of the logs alone, and the drift does not."""
    scatter = np.random.default_rng(0).normal(size=(64, 5))
    scatter -= scatter.mean(axis=1, keepdims=True)
    assert _drifts(scatter + 1e-5) and not _drifts(scatter)


def test_a_network_is_told_from_a_loop():
    """In the first game two strategies invade each vertex, and in the second only one does."""
    network = jaxpgg.analyze(Game(matrix=circulant([0, 1, -1.5, 1, -1.5])), starts=256)
    assert (network.regime, network.shares["network"]) == ("network(A+B+C+D+E)", 1)
    assert network.attractors[0].frequencies is None and network.welfare is None
    loop = jaxpgg.analyze(Game(matrix=circulant([0, 1, -1, -1, -2])), starts=256)
    assert loop.regime == "loop(A+B+C+D+E)"


def test_a_scan_names_chaos_and_warns_that_the_cooperative_share_leaves_it_out(tmp_path):
    matrix = spiral_chaos(1.52)
    marked = jaxpgg.strategies(*"ABCD", cooperative=["A"])
    rule = marked(lambda counts, game: (matrix * (counts - np.eye(4))).sum(axis=1))
    with pytest.warns(jaxpgg.ResultWarning, match="in chaos, which `cooperative_share` leaves"):
        found = jaxpgg.scan(scheme=rule, n=2, starts=64, out=tmp_path / "chaos.csv")
    chaos = found.share.sel(fate="chaos").item()
    # A lives on only in the chaos, whose time average is the inner rest point.
    assert chaos > 0.3 and found.cooperation.item() == pytest.approx(chaos / 4, abs=1e-3)
    saved = jaxpgg.load(tmp_path / "chaos.csv")
    assert jaxpgg.regime_code(saved.regime) == "B or C+D or chaos(A+B+C+D)"
