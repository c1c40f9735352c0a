"""Spending, revenue and net welfare."""

import example_rules
import independent
import numpy as np
import pytest

import jaxpgg
from jaxpgg import Game

pytestmark = pytest.mark.filterwarnings("ignore::jaxpgg.ResultWarning")
MEASURES = "spending,revenue,net_welfare"


@pytest.mark.slow_cases("game1", "game4")
@pytest.mark.parametrize(
    "game",
    [
        {"delta": 0.55},
        {"delta": 0.3, "compulsory": True},
        {"scheme": "reward", "delta": 0.35},
        {"scheme": "reward", "delta": 0.7, "reward_leverage": 2.0},
        {"scheme": "hybrid", "delta": 0.49, "reward_weight": 0.5},
    ],
)
def test_long_run_rates_are_those_of_the_attractors(game):
    found, rates = jaxpgg.analyze(Game(**game)), np.zeros(3)
    for one in found.attractors:
        state = one.frequencies
        spending, fees = independent.summed_spending(game, state), 0.5 * (1 - state[2])
        payoff = np.dot(state, independent.summed_payoffs(game, state))
        rates += one.share * np.array([spending, fees, payoff + fees - spending])
    assert (found.spending, found.revenue, found.net_welfare) == pytest.approx(rates, abs=1e-9)
    scanned = jaxpgg.scan(**game, measure=MEASURES)
    assert [float(scanned[name]) for name in MEASURES.split(",")] == pytest.approx(rates, abs=1e-6)


@pytest.mark.slow
def test_the_rates_on_closed_orbits_are_their_means_over_time():
    game = {"scheme": "hybrid", "benefit": "self-returning", "delta": 0.04, "sigma": 1.0}
    game |= {"reward_weight": 0.5}
    found = jaxpgg.analyze(Game(**game), start_density=(100, 600, 300))  # near one start
    expected = np.divide(independent.totals_along(game, (0.1, 0.6, 0.3), 1500)[2:], 1500)
    assert [one.name for one in found.attractors] == ["closed orbits"]
    assert (found.spending, found.revenue) == pytest.approx(expected, rel=0.02)


def test_a_rule_of_ones_own_spends_what_it_changes():
    found = jaxpgg.analyze(Game(example_rules.reward, 0.35))
    mix = next(one for one in found.attractors if one.name == "R")
    game = {"scheme": "reward", "delta": 0.35}
    assert found.spending == pytest.approx(
        mix.share * independent.summed_spending(game, mix.frequencies)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "start"),
    [
        ("punishment", (0.5, 0.2, 0.3)),
        ("adaptive", (0.1, 0.6, 0.3)),
        (example_rules.reward, (0.3, 0.7, 0)),
    ],
)
def test_running_totals(scheme, start):
    game = {"scheme": getattr(scheme, "__name__", scheme), "delta": 0.9}
    found = jaxpgg.orbit(Game(scheme, 0.9), start, 8, samples=3)
    expected = [(0, 0), *(independent.totals_along(game, start, t)[2:] for t in (4, 8))]
    np.testing.assert_allclose(
        np.stack([found.total_spending, found.total_revenue], 1), expected, rtol=1e-6
    )


@pytest.mark.slow
def test_a_parameter_keeps_a_name_that_a_total_has():
    def rule(cooperators, defectors, game):
        return game.total_spending, game.delta

    with pytest.warns(jaxpgg.ResultWarning, match="lacks its total_spending"):
        found = jaxpgg.orbit(Game(rule, 0.1, set={"total_spending": 0.3}), (0.5, 0.5, 0), 1)
    assert found.total_spending == 0.3


def test_the_ledger_needs_shares():
    with pytest.raises(jaxpgg.InputError, match="needs the shares"):
        jaxpgg.scan(delta=0.3, method="none", measure="spending")
    assert jaxpgg.analyze(Game(delta=0.3), method="none").spending is None


def spending_among(game, counts):
    def mean(one):
        return [counts[k] and independent.mean_payoff_among(one, k, counts) for k in (0, 1)]

    return np.abs(np.subtract(mean(game), mean(game | {"delta": 0}))) @ counts[:2] / sum(counts)


@pytest.mark.parametrize("kinds", [2, 3])
@pytest.mark.parametrize("scheme", ["reward", "adaptive"])
def test_a_finite_populations_spending(scheme, kinds):
    game = {"scheme": scheme, "delta": 0.4}
    states, moves = independent.chain(game, 9, 0.7, 0.05, kinds)
    chances = np.exp(independent.log_stationary(moves))
    expected = chances @ [spending_among(game, tuple(state)) for state in states] / chances.sum()
    found = jaxpgg.finite(Game(**game, compulsory=kinds == 2), 9, 0.7, 0.05)
    assert float(found.spending) == pytest.approx(expected)


@pytest.mark.parametrize(("resident", "mutant"), [(1, 0), (0, 1), (2, 0), (1, 2)])
def test_the_time_and_spending_of_a_fixation(resident, mutant):
    game, size = {"scheme": "hybrid", "delta": 0.4, "reward_weight": 0.3}, 9
    states, moves = independent.chain(game, size, 0.7, 0)
    mixed = np.flatnonzero(
        (states[:, [resident, mutant]] > 0).all(1) & (states[:, 3 - resident - mutant] == 0)
    )
    visits = np.linalg.inv(np.diag(moves[mixed].sum(1)) - moves[np.ix_(mixed, mixed)])
    wins = visits @ moves[np.ix_(mixed, states[:, mutant] == size)].ravel()
    first = states[mixed, mutant].argmin()
    generations = visits[first] * wins / wins[first] / size
    rates = [spending_among(game, tuple(state)) for state in states[mixed]]
    found = jaxpgg.finite(Game(**game), size, 0.7).isel(resident=resident, mutant=mutant)
    assert float(found.fixation_time) == pytest.approx(generations.sum())
    assert float(found.fixation_spending) == pytest.approx(generations @ rates)
