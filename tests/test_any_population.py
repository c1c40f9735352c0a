"""Finite populations of any strategies, under the Fermi and the Moran process."""

import example_games
import independent
import independent_games
import numpy as np
import pytest

import jaxpgg
from jaxpgg import Game

PEERS = Game(example_games.peers, sigma=1, set={"fine": 1})
pytestmark = pytest.mark.filterwarnings("ignore::jaxpgg.ResultWarning")


@pytest.mark.parametrize(
    "case", independent.reference("any_game")["peers"], ids=lambda c: c["process"]
)
def test_reference_frequencies(cli, case):
    options = {name: case[name] for name in ("population", "beta", "process")}
    flags = " ".join(f"--{name} {value}" for name, value in options.items())
    found = cli(
        f"finite --scheme {example_games.__file__}:peers --sigma 1 --set fine=1 {flags} --json"
    ).json
    np.testing.assert_allclose(found["frequencies"], case["frequencies"], atol=1e-9)
    scanned = jaxpgg.scan(PEERS, r=[2.5, 3], **options).sel(r=3)
    np.testing.assert_allclose(scanned.frequency, case["frequencies"], atol=1e-9)
    assert scanned.stationary_cooperation == pytest.approx(sum(case["frequencies"][::3]))


def test_the_published_percentages():
    found = jaxpgg.finite(PEERS, 100, 0.249, process="moran").frequency
    assert (100 * found).round().values.tolist() == [14, 5, 9, 72]


MATRIX = np.random.default_rng(2).uniform(size=(6, 6))
CHAINS = {
    "peers": (PEERS, independent_games.peers, 4, 7),
    "six": (Game(matrix=MATRIX), independent_games.of_matrix(MATRIX), 6, 3),
    "two": (Game(matrix=MATRIX[:2, :2]), independent_games.of_matrix(MATRIX[:2, :2]), 2, 30),
    "paper": (Game(example_games.punishment, 0.3), independent_games.fined(0.3), 3, 12),
}


@pytest.mark.parametrize("process", ["fermi", "moran"])
@pytest.mark.parametrize("name", CHAINS)
def test_the_full_chain_and_fixation_against_dense_ones(name, process):
    game, group, kinds, population = CHAINS[name]
    found = jaxpgg.finite(game, population, 0.2, 0.03, process=process)
    states, moves = independent_games.chain(group, game.n, kinds, population, 0.2, 0.03, process)
    order = np.lexsort(found.players.values.T[::-1])
    np.testing.assert_array_equal(found.players[order], states)
    np.testing.assert_allclose(
        found.distribution[order], independent_games.stationary(moves), rtol=1e-9
    )
    moves = independent_games.chain(group, game.n, kinds, population, 0.2, 0, process)[1]
    mixed, last = states.max(axis=1) < population, states[:, -1] == population
    leaving = np.diag(moves.sum(axis=1)) - moves
    fixes = np.linalg.solve(leaving[np.ix_(mixed, mixed)], moves[np.ix_(mixed, last)])[:, 0]
    (lone,) = np.flatnonzero((states[mixed, 0] == population - 1) & (states[mixed, -1] == 1))
    assert found.fixation[0, -1].item() == pytest.approx(fixes[lone], rel=1e-9)


def test_the_moran_process_under_a_built_in_scheme():
    found = jaxpgg.finite(Game(delta=0.3), 12, 0.2, 0.03, process="moran")
    states, moves = independent_games.chain(
        independent_games.fined(0.3), 5, 3, 12, 0.2, 0.03, "moran"
    )
    np.testing.assert_allclose(found.frequency, independent_games.stationary(moves) @ states / 12)


@pytest.mark.parametrize("mutation", [None, 0.01])
def test_a_rule_reads_the_state_of_a_finite_population_as_the_adaptive_scheme_does(mutation):
    own = jaxpgg.finite(Game(example_games.adaptive, 0.3, set={"turn": 0.37}), 15, 1, mutation)
    built_in = jaxpgg.finite(Game("adaptive", 0.3, switch=0.37), 15, 1, mutation)
    np.testing.assert_allclose(own.frequency, built_in.frequency, rtol=1e-9)


def test_any_strategies_keep_the_digits_of_tiny_probabilities():
    states, moves = independent.chain({"scheme": "punishment", "delta": 0.4}, 20, 60, 1e-6)
    found = jaxpgg.finite(Game(example_games.punishment, 0.4), 20, 60, 1e-6)
    place = {tuple(counts): k for k, counts in enumerate(found.players.values.tolist())}
    logs = np.log(found.distribution.values[[place[tuple(counts)] for counts in states.tolist()]])
    assert logs.min() < np.log(1e-30)
    np.testing.assert_allclose(logs, independent.log_stationary(moves), atol=1e-8)


@pytest.mark.parametrize(("kinds", "population"), [(2, 5000), (3, 150), (4, 36), (5, 12)])
def test_a_large_neutral_chain_has_a_closed_form_within_the_error_bound(kinds, population):
    """A player turns from i to j at a rate like k_i (k_j + a): the Dirichlet-multinomial law."""
    mutation = 1e-4
    found = jaxpgg.finite(Game(matrix=MATRIX[:kinds, :kinds]), population, 0, mutation)
    a = 2 * (population - 1) * mutation / ((1 - mutation) * (kinds - 1))
    counts = np.arange(population)
    weights = np.append(1, np.cumprod((counts + a) / (counts + 1)))[found.players].prod(axis=1)
    error = np.abs(found.distribution * weights.sum() / weights - 1).max()
    assert error < 1e-11 and error < found.distribution_error < 1e-7


@pytest.mark.parametrize(
    "matrix",
    [
        pytest.param(1 - np.eye(3), id="one peak inside"),
        pytest.param(
            np.diag([1, 1.001, 1.002]),
            id="three peaks",
            marks=pytest.mark.skipif(np.finfo(np.longdouble).maxexp < 2000, reason="no wide float"),
        ),
    ],
)
def test_a_chain_whose_valleys_lie_below_the_range_of_a_float(matrix):
    found = jaxpgg.finite(Game(matrix=matrix), 30, 600, 1e-90)
    group = independent_games.of_matrix(matrix)
    expected = independent.log_stationary(
        independent_games.chain(group, 2, 3, 30, 600, 1e-90, "fermi")[1]
    )
    assert expected.min() < -750
    order = np.lexsort(found.players.values.T[::-1])
    np.testing.assert_allclose(found.distribution[order], np.exp(expected), rtol=1e-9, atol=1e-260)


def test_a_chain_beyond_the_range_of_any_float_is_an_error():
    with pytest.raises(jaxpgg.ComputationError, match="beyond the range"):
        jaxpgg.finite(Game(matrix=np.eye(3)), 90, 1e4, 1e-290)


def test_each_chain_of_a_scan_gets_the_range_that_it_needs():
    """The last valley is beyond any float, and the one before it beyond float64."""
    game, mutations = Game(matrix=np.diag([1, 1.001, 1.002])), [0.1, 1e-30, 1e-290]
    found = jaxpgg.scan(game, population=60, beta=1e4, mutation=mutations, method="none").frequency
    alone = [jaxpgg.finite(game, 60, 1e4, mutation).frequency for mutation in mutations[:2]]
    np.testing.assert_allclose(found[:2], alone, rtol=1e-12)
    assert found[2].isnull().all()
