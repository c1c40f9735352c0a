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
