"""Finite populations."""

import warnings

import example_rules
import independent
import numpy as np
import pytest
from scipy.special import expit

import jaxpgg
from jaxpgg import Game, InputError, ResultWarning


@pytest.mark.parametrize("case", independent.reference("finite_population"))
def test_reference_populations(case):
    game, rare, full = Game(**case["game"]), case["rare_mutation"], case["with_mutation"]
    found = jaxpgg.finite(game, rare["population"], case["beta"], 0)
    np.testing.assert_allclose(found.fixation, rare["fixation"], rtol=1e-7)
    np.testing.assert_allclose(found.frequency, rare["frequencies"], rtol=0, atol=1e-7)
    found = jaxpgg.finite(game, full["population"], case["beta"], full["mutation"])
    np.testing.assert_allclose(found.frequency, full["frequencies"], rtol=0, atol=1e-7)


def test_neutral_selection():
    found = jaxpgg.finite(Game(delta=0.4), 37, 0)
    np.testing.assert_allclose(found.fixation, (1 - np.eye(3)) / 37, rtol=1e-13)
    np.testing.assert_allclose(found.frequency, 1 / 3)


@pytest.mark.parametrize("compulsory", [False, True])
@pytest.mark.parametrize(
    ("game", "beta"),
    [
        ({"scheme": "punishment"}, 60),
        ({"scheme": "reward", "benefit": "self-returning"}, 2),
        ({"scheme": "hybrid", "reward_weight": 0.3, "n": 3}, 1),
        ({"scheme": "adaptive", "switch": 0.43}, 1),
    ],
)
def test_every_state_of_the_chain_keeps_its_digits(game, beta, compulsory):
    game = game | {"delta": 0.4}
    states, moves = independent.chain(game, 20, beta, 1e-6, 3 - compulsory)
    found = jaxpgg.finite(Game(**game, compulsory=compulsory), 20, beta, 1e-6).distribution.values
    np.testing.assert_allclose(
        np.log(found[states[:, 2], states[:, 0]]), independent.log_stationary(moves), atol=1e-8
    )


def test_a_users_rule():
    own = jaxpgg.finite(Game(example_rules.reward, 0.3), 30, 1, 0.01)
    states, moves = independent.chain({"scheme": "reward", "delta": 0.3}, 30, 1, 0.01)
    np.testing.assert_allclose(
        own.frequency, np.exp(independent.log_stationary(moves)) @ states / 30, atol=1e-10
    )


def test_a_simulation_of_individuals_agrees():
    game, size, beta, mutation = {"scheme": "punishment", "delta": 0.3}, 10, 1.0, 0.05
    payoffs = np.zeros((size + 1, size + 1, 3))
    for x, y in np.argwhere(np.add.outer(range(size + 1), range(size + 1)) <= size):
        counts = (x, y, size - x - y)
        payoffs[x, y] = [
            counts[k] and independent.mean_payoff_among(game, k, counts) for k in range(3)
        ]
    random, towns, seen = np.random.default_rng(0), np.arange(2000), np.zeros(3)
    players = random.integers(3, size=(len(towns), size))
    for step in range(3000):
        earned = payoffs[(players == 0).sum(axis=1), (players == 1).sum(axis=1)]
        learner = random.integers(size, size=len(towns))
        model = (learner + random.integers(1, size, len(towns))) % size
        own, other = players[towns, learner], players[towns, model]
        copies = random.random(len(towns)) < expit(
            beta * (earned[towns, other] - earned[towns, own])
        )
        mutates = random.random(len(towns)) < mutation
        mutant = (own + random.integers(1, 3, len(towns))) % 3
        players[towns, learner] = np.where(mutates, mutant, np.where(copies, other, own))
        seen += np.bincount(players.ravel(), minlength=3) * (step >= 1000)
    np.testing.assert_allclose(
        jaxpgg.finite(Game(**game), size, beta, mutation).frequency, seen / seen.sum(), atol=0.01
    )


def cooperation_in_a_dense_chain(delta, mutation):
    states, moves = independent.chain({"scheme": "reward", "delta": delta}, 50, 1, mutation)
    balance = (moves - np.diag(moves.sum(axis=1))).T
    balance[0] = 1
    return np.linalg.solve(balance, np.eye(len(states))[0]) @ states[:, 0] / 50


def test_the_rare_mutation_limit_is_the_default_only_where_no_mix_lasts():
    with pytest.warns(ResultWarning, match="not computed.*`mutation=0`"):
        withheld = jaxpgg.finite(Game("reward", 0.55), 50, 1)
    assert withheld.frequency.isnull().all() and withheld.spending.isnull()
    with warnings.catch_warnings(action="error"):
        named = jaxpgg.finite(Game("reward", 0.55), 50, 1, 0)
        fined = [jaxpgg.finite(Game("punishment", 0.55), 50, 1, mu) for mu in (None, 0)]
        jaxpgg.finite(Game("reward", 0.55), 5000, 0.01, 0)  # too many for the full chain
    assert named.frequency[0] > 0.999 and "distribution" not in named
    np.testing.assert_array_equal(withheld.fixation, named.fixation)
    np.testing.assert_array_equal(fined[0].frequency, fined[1].frequency)


def test_a_command_says_which_option_gives_the_frequencies(cli):
    words = "finite --scheme reward --delta 0.55 --population 50 --beta 1"
    outcome = cli(words)
    assert "Add --mutation" in outcome.out and "C among D" in outcome.out
    assert "nan" not in outcome.out and "--mutation 0" in outcome.err
    assert cli(f"{words} --json").json["frequencies"] == [None] * 3


def test_a_scan_leaves_out_the_games_in_which_the_limit_misleads():
    options = {"scheme": "reward", "delta": [0.1, 0.55], "population": 50, "beta": 1}
    with pytest.warns(ResultWarning) as said:
        withheld = jaxpgg.scan(**options, method="none").stationary_cooperation
    assert len(said) == 1 and "long-lived in 1 of 2 games" in str(said[0].message)
    with warnings.catch_warnings(action="error"):
        named = jaxpgg.scan(**options, mutation=[0, 0.001], method="none").stationary_cooperation
    np.testing.assert_array_equal(withheld, [named[0, 0], np.nan])
    assert named[1, 0] > 0.999
    assert named[1, 1] == pytest.approx(0.53, abs=0.01)


def test_a_search_gives_no_delta_where_the_limit_misleads(cli):
    words = "search --scheme reward --cooperation 0.9 --population 50 --beta 1"
    outcome = cli(words)
    assert outcome.status == 1
    assert outcome.out.startswith("no answer") and "--mutation 0" in outcome.out
    assert '"status": "not_computed", "vary": "delta", "delta": null' in cli(f"{words} --json").out
    limit = cli(f"{words} --mutation 0 --json").json
    assert limit["delta"] == pytest.approx(0.483, abs=5e-4)
    assert "rare-mutation limit" in limit["note"]


@pytest.mark.slow
def test_the_least_reward_at_a_given_mutation():
    found = jaxpgg.search(scheme="reward", cooperation=0.9, population=50, beta=1, mutation=0.001)
    assert found.delta == pytest.approx(0.767, abs=5e-4)
    assert cooperation_in_a_dense_chain(float(found.delta), 0.001) == pytest.approx(0.9, abs=1e-6)


def test_populations_can_be_scanned_and_searched():
    cases = independent.reference("finite_population")[:3]
    deltas = [case["game"]["delta"] for case in cases]
    found = jaxpgg.scan(delta=deltas, population=100, beta=[0.5, 1], method="none").sel(beta=1)
    expected = [case["rare_mutation"]["frequencies"] for case in cases]
    np.testing.assert_allclose(found.frequency, expected, atol=1e-7)
    least = jaxpgg.search(cooperation=expected[1][0], population=100, beta=1)
    assert least.delta == pytest.approx(deltas[1], abs=1e-6)


@pytest.mark.parametrize(
    ("numbers", "words"),
    [
        ((4, 1), "population must be at least n = 5"),
        ((50, -1), "beta must be"),
        ((50, 1, -0.1), "mutation must be .* from 0 to 1"),
        ((50, 1, 1.5), "mutation must be"),
        ((601, 1, 0.1), "at most 600 with mutation"),
        ((10**6, 1), "from 2 to 100,000"),
    ],
)
def test_a_bad_population_is_refused(numbers, words):
    with pytest.raises(InputError, match=words):
        jaxpgg.finite(Game(delta=0.3), *numbers)


def test_a_population_changes_none_of_a_scans_other_variables():
    alone = jaxpgg.scan(delta=0.7)
    beside = jaxpgg.scan(delta=0.7, population=20, beta=1, distance=0.1)
    assert alone.cooperation == pytest.approx(
        independent.traced_share({"scheme": "punishment", "delta": 0.7}), abs=1e-6
    )
    for name in alone:
        np.testing.assert_array_equal(beside[name], alone[name], name)
