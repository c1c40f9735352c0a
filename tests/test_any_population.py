"""Finite populations of any strategies, under the Fermi and the Moran process."""

import example_games
import independent
import independent_games
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import jaxpgg
from jaxpgg import Game
from jaxpgg.plot._geometry import CORNERS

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
@pytest.mark.slow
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


def visits(moves):
    """The mean steps at each mix of two strategies, from each, until one has taken over."""
    inner = (moves + np.diag(1 - moves.sum(axis=1)))[1:-1, 1:-1]
    return np.linalg.inv(np.eye(len(inner)) - inner)


@jaxpgg.strategies("C", "D", cooperative=["C"])
def donation(counts, game):
    """A gift of 1.8 that costs 1, and a reward of δ for each cooperator."""
    return 1.8 * (counts[0] - 1) - 1 + game.delta, 1.8 * counts[0]


@pytest.mark.parametrize("process", ["fermi", "moran"])
def test_the_time_and_the_spending_of_all_invasions(process):
    def group(counts):
        return 1.8 * (counts[0] - 1) + 0.4, 1.8 * counts[0]

    found = jaxpgg.finite(Game(donation, 1.4, n=2), 7, 0.6, process=process)
    states, moves = independent_games.chain(group, 2, 2, 7, 0.6, 0, process)
    generations = visits(moves) / 7
    spent = 1.4 * states[1:-1, 0] / 7
    succeeds = visits(moves) @ moves[1:-1, -1]
    for row, pair in (
        (0, {"resident": "D", "mutant": "C"}),
        (-1, {"resident": "C", "mutant": "D"}),
    ):
        assert found.invasion_time.sel(pair) == pytest.approx(generations[row].sum())
        assert found.invasion_spending.sel(pair) == pytest.approx(generations[row] @ spent)
        expected = generations[0] * succeeds / succeeds[0] @ spent
        assert found.fixation_spending.sel(pair) == pytest.approx(expected)
    assert found.spending == pytest.approx(1.4 * float(found.frequency[0]))


def test_the_threshold_of_duong_and_han():
    """Among three players, their cost of a reward θ rises with θ only while 1.9 β < F*.

    The cost is θ g(u), where u = β(θ - 1.9) is a cooperator's advantage. Its slope by θ vanishes
    where 1.9 β = -g/g' - u, and F* is the least value of that.
    """

    def threshold(cost_for_each_unit):
        def beta_at_a_turn(u):
            below, here, above = (cost_for_each_unit(u + h) for h in (-1e-4, 0, 1e-4))
            return -2e-4 * here / (above - below) - u

        return minimize_scalar(beta_at_a_turn, bounds=(0.9, 3), options={"xatol": 1e-4}).fun

    def ours(u):
        found = jaxpgg.finite(Game(donation, 1.9 + u, n=2), 3, 1, 0)
        return float(found.invasion_spending.mean()) / (1.9 + u)

    def by_a_dense_chain(u):
        _, moves = independent_games.chain(lambda _: (u, 0), 2, 2, 3, 1, 0, "fermi")
        return visits(moves).mean(axis=0) @ [1, 2]

    assert threshold(by_a_dense_chain) == pytest.approx(10.9291, abs=5e-5)
    assert threshold(ours) == pytest.approx(10.9291, abs=5e-5)


@pytest.mark.parametrize("process", ["fermi", "moran"])
def test_the_gradient_of_selection_and_its_arrows(process):
    found = jaxpgg.finite(Game(delta=0.3), 6, 0.2, 0.05, process=process)
    states, moves = independent_games.chain(
        independent_games.fined(0.3), 5, 3, 6, 0.2, 0.05, process
    )
    expected = moves @ states - moves.sum(axis=1)[:, None] * states
    if "players" in found:
        rows = [found.players.values.tolist().index(state) for state in states.tolist()]
        gradient = found.selection_gradient.values[rows]
    else:
        gradient = found.selection_gradient.values[states[:, 2], states[:, 0]]
    np.testing.assert_allclose(gradient, expected, atol=1e-14)
    (arrows,) = jaxpgg.plot.distribution(found).artists["gradient"]
    drawn = dict(
        zip(map(tuple, arrows.get_offsets().round(9)), arrows.U + 1j * arrows.V, strict=True)
    )
    for place, move in zip(states @ CORNERS / 6, expected @ CORNERS @ [1, 1j], strict=True):
        assert np.angle(drawn[tuple(place.round(9))] / move) == pytest.approx(0, abs=1e-9)


def test_a_map_with_no_regimes_traces_no_borders(monkeypatch):
    monkeypatch.setattr("jaxpgg._studies.scan.saved_atlases", lambda *_: pytest.fail("traced"))
    grid = {"sigma": "0.1:1.9:10", "r": "2.1:4.9:10", "set": {"fine": 1}}
    found = jaxpgg.scan(scheme=example_games.peers, **grid, population=20, beta=0.1, mutation=0)
    assert "regime" not in found and found.stationary_cooperation.notnull().all()
