"""Small games with ties, lines of rest points, weak mutation or slow spirals."""

import example_games
import independent_games
import numpy as np
import pytest
import random_matrices
import textbook_rules
from scipy.special import factorial, log_softmax, logsumexp

import jaxpgg
from jaxpgg import Game
from jaxpgg._model.game import batch_of
from jaxpgg._solvers.choice import solver_of
from jaxpgg._solvers.outcomes import FOR_PICTURES
from jaxpgg._solvers.sampled.rest_points import rest_points_of
from jaxpgg._solvers.sampled.return_map import End, ends_of_turns

pytestmark = pytest.mark.filterwarnings("ignore::jaxpgg.ResultWarning")

# AllC, AllD and tit for tat, in ten rounds of the prisoner's dilemma.
REPEATED = [[30, 0, 30], [50, 10, 14], [30, 9, 30]]
ZERO_SUM = [[0, -1, 1], [1, 0, -1], [-1, 1, 0]]
COSTLY_LOSS = [[0, -2, 1], [1, 0, -2], [-2, 1, 0]]
HYPERCYCLE = np.roll(np.eye(4), 1, axis=0)


def only_attractor(game, starts=256):
    (attractor,) = jaxpgg.analyze(game, starts=starts).attractors
    assert attractor.share == 1
    return attractor


@pytest.mark.parametrize("options", [{"method": "none"}, {"starts": 1}, {"starts": 256, "seed": 3}])
@pytest.mark.slow
def test_a_line_is_in_the_regime_as_soon_as_its_end_resists_defectors(options):
    # Among excluders a defector slips in with the chance (1 - p)^4, and then gets 4/5 of r.
    border = 1 - (0.3 / (0.8 * 1.3)) ** 0.25
    p = [0.1, border - 1e-3, border + 1e-3, 0.3, 0.5]
    options = options | {"borders": False}
    found = jaxpgg.scan(
        scheme=textbook_rules.exclusion, r=1.3, c=0.3, set={"p": p, "cE": [0.2, 0.55]}, **options
    )
    codes = jaxpgg.regime_code(found.regime).transpose("cE", "p").values.tolist()
    assert codes == [["D"] * 2 + ["D or line(C+E)"] * 3] * 2
    assert not found.on_threshold.any()


@pytest.mark.slow
def test_a_line_is_on_a_threshold_only_where_its_stretch_that_attracts_is_born():
    # At r = 2 a defector among excluders gets 1.6 (1 - p)^4, and they get 1.
    p = [1 - 1.6**-0.25, 0.8, 1]
    found = jaxpgg.scan(
        scheme=textbook_rules.exclusion, r=2, set={"p": p, "cE": 0.4}, method="none"
    )
    assert found.on_threshold.values.tolist() == [True, False, False]


def test_the_line_of_four_strategies_attracts_before_any_start_reaches_it():
    # A lone defector saves 0.4 among punishers, and pays four fines.
    fines = [0.099, 0.1, 0.101, 1]
    found = jaxpgg.scan(scheme=example_games.peers, sigma=1, set={"fine": fines}, starts=2)
    has_line = ["line(C+P)" in code for code in jaxpgg.regime_code(found.regime).values]
    assert [has_line[0], *has_line[2:]] == [False, True, True]
    assert found.on_threshold.values.tolist() == [False, True, False, False]
    assert all("cycle(C+D+L)" in code for code in jaxpgg.regime_code(found.regime).values)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [1e-13, 1e-8, 1e-3])
def test_weak_mutation_leaves_one_sink_of_a_line(rate):
    found = jaxpgg.analyze(Game(matrix=REPEATED, mutation_rate=rate), starts=256)
    assert sorted(point.type for point in found.equilibria) == ["saddle", "sink", "sink"]
    assert found.shares["undecided"] == 0
    # At the part p of AllC, mutation keeps M / (32 - 72 p) of AllD, each of which costs AllC 9 more
    # than it does tit for tat. That balances the mutants' pull to 1/2 if 81 p² - 77 p + 16 = 0.
    mixed = max(found.attractors, key=lambda one: one.frequencies[0])
    assert mixed.frequencies[0] == pytest.approx((77 - 745**0.5) / 162, abs=1e-12 + rate)
    # Without mutation the same starts reach the line, and then drift along it to this sink.
    plain = jaxpgg.analyze(Game(matrix=REPEATED))
    assert mixed.share == pytest.approx(plain.shares["line"], abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("matrix", "state"),
    [
        ([[1, 1, 2], [1, 1, 2], [0, 0, 0]], [0.5, 0.5, 0]),
        ([[0, 0, 1], [0, 0, 1], [1, 1, 0]], [0.25, 0.25, 0.5]),
    ],
)
def test_weak_mutation_makes_twins_equally_frequent(matrix, state):
    attractor = only_attractor(game := Game(matrix=matrix, mutation_rate=1e-8))
    assert attractor.frequencies == pytest.approx(state, abs=1e-7)
    assert [point.type for point in jaxpgg.analyze(game, method="none").equilibria] == ["sink"]


@pytest.mark.slow
@pytest.mark.parametrize("largest", [1e7, 1e20])
def test_payoffs_that_lie_far_apart_lose_no_rest_point_and_no_start(largest):
    gains = np.array([1, 2, 3, largest])
    game = Game(matrix=np.diag(gains))
    found = jaxpgg.analyze(game, starts=64)
    assert found.complete and len(found.equilibria) == 15
    for point in found.equilibria:
        present = np.array(point.frequencies) > 0
        np.testing.assert_allclose(point.frequencies, present / gains / (present / gains).sum())
        assert point.type == {1: "sink", 4: "source"}.get(present.sum(), "saddle")
    # The largest a_i x_i wins.
    starts = np.array([[0.7, 0.2, 0.1, 0], [0.2, 0.5, 0.3, 0], [0.1, 0.3, 0.6, 0]])
    starts[:, 3] = 0.1 / largest
    assert [jaxpgg.orbit(game, start, 1).fate for start in starts] == ["A", "B", "C"]


@pytest.mark.slow
def test_every_edge_of_rest_points_is_listed():
    matrix = [[-2, 0, 0, -2], [0, 0, 0, -2], [-2, 0, 0, 0], [0, 0, 0, -1]]
    found = jaxpgg.analyze(Game(matrix=matrix), method="none")
    assert {"line(A+C)", "line(B+C)"} <= {line.name for line in found.lines} and found.complete


@pytest.mark.slow
def test_orbits_creep_to_a_point_with_eigenvalues_of_zero():
    matrix = [[0, 2, -1, -2], [2, 0, 1, -2], [2, 0, 0, 1], [1, 1, -1, 0]]
    attractor = only_attractor(Game(matrix=matrix))
    assert attractor.frequencies == pytest.approx([0.5, 0.5, 0, 0], abs=1e-12)


@pytest.mark.slow
def test_an_invader_that_ties_twice_still_comes_back():
    # B and C tie with A against A, and with each other against C. So both fall while C leads. But
    # B does better than C against B, and so overtakes it, and then does better than A as well.
    matrix = [[2, 0, 2, 2], [2, 1, -1, 2], [2, 0, -1, 2], [-9, -9, -9, -9]]
    start = np.array([0.9, 1e-9, 0.09, 0.01])
    assert random_matrices.will_leave(np.array(matrix), np.log([1, 1e-8, 1e-6, 1e-99]))
    assert jaxpgg.orbit(Game(matrix=matrix), start / start.sum(), 1).fate == "B"


@pytest.mark.slow
def test_orbits_that_stop_on_a_surface_beside_the_loners_are_not_the_loners():
    """At r = 2, all but the defectors earn 1. Orbits reach L only if P dies faster than D."""
    others = np.array([one for one in independent_games.ways(4, 4) if one[2] < 4])
    ways = 24 / factorial(others).prod(axis=1)
    gains = [
        [independent_games.peers(c + np.eye(4)[k], r=2)[k] - 1 for c in others] for k in range(4)
    ]

    def rates(logs):
        """With the time divided by the part who play."""
        logs = log_softmax(logs, axis=1)
        playing = logsumexp(logs[:, [0, 1, 3]], axis=1, keepdims=True)
        payoffs = np.exp(logs @ others.T - playing) @ (np.round(gains, 12) * ways).T
        return payoffs - (np.exp(logs) * payoffs).sum(axis=1, keepdims=True)

    starts = np.random.default_rng(0).dirichlet([1] * 4, 128)
    logs = np.log(starts)
    for _ in range(8000):
        logs += 0.025 * rates(logs + 0.0125 * rates(logs))
    game = batch_of(Game(example_games.peers, r=2, sigma=1, set={"fine": 1}))
    fates = solver_of(game).fates(game, starts, FOR_PICTURES)[0]
    expected = np.where(logs[:, 3] > logs[:, 1], "line", "L")
    assert [game.strategies.fates[fate] for fate in fates] == expected.tolist()


@pytest.mark.slow
def test_random_matrices_with_ties_against_linear_programs_and_whole_orbits():
    start = np.array([0.4, 0.3, 0.2, 0.1])
    for matrix in random_matrices.matrices(12, 4, seed=1):
        game = Game(matrix=matrix)
        found = jaxpgg.analyze(game, starts=64)
        points, lines = random_matrices.faces_at_rest(matrix)
        assert {tuple(np.flatnonzero(p.frequencies)) for p in found.equilibria} == points
        names = {f"line({'+'.join('ABCD'[k] for k in face)})" for face in lines}
        assert {line.name for line in found.lines} == names
        assert found.complete and found.shares["undecided"] == 0
        fate, end = solver_of(game).destination(batch_of(game), start)
        orbit = random_matrices.whole_orbit(matrix, start, 1500, 1e5)
        assert random_matrices.agrees(fate, end.frequencies, *orbit)


@pytest.mark.slow
@pytest.mark.parametrize(
    "game",
    [
        {"matrix": ZERO_SUM, "mutation_rate": 1e-5},
        {"matrix": ZERO_SUM, "mutation_rate": 1e-7},
        {"matrix": COSTLY_LOSS, "mutation_rate": 1 / 9 + 1e-5},
        {"matrix": HYPERCYCLE},
    ],
)
def test_a_slow_spiral_ends_at_its_centre(game):
    """In the first two and the last, the product of the frequencies rises along every orbit."""
    attractor = only_attractor(Game(**game))
    size = len(game["matrix"])
    assert (attractor.kind, attractor.frequencies) == ("point", pytest.approx([1 / size] * size))


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.02, 1 / 9 - 1e-4])
def test_below_its_hopf_point_rock_paper_scissors_has_a_limit_cycle(rate):
    attractor = only_attractor(Game(matrix=COSTLY_LOSS, mutation_rate=rate))
    assert (attractor.kind, attractor.frequencies) == ("cycle", pytest.approx([1 / 3] * 3))


@pytest.mark.slow
def test_the_return_map_lands_on_the_cycle_that_a_whole_orbit_reaches():
    start = np.array([0.34, 0.33, 0.33])
    rates = independent_games.field(
        independent_games.of_matrix(COSTLY_LOSS), 2, 3, mutation_rate=0.1
    )
    times = np.linspace(2900, 3000, 200_001)
    cycle = independent_games.follow(rates, start, 3000, t_eval=times)
    points = rest_points_of(batch_of(Game(matrix=COSTLY_LOSS, mutation_rate=0.1)))
    end, turns = ends_of_turns(points, np.zeros(1, int), np.log([start]), np.array([0b111]))
    state = np.exp(turns.logs[0]) / np.exp(turns.logs[0]).sum()
    assert end == End.CYCLE and np.abs(cycle - state).max(axis=1).min() < 2e-5


@pytest.mark.slow
def test_closed_orbits_that_linger_beside_the_loners_keep_their_strategies():
    game = Game(textbook_rules.dear_peers, r=4.68, sigma=0.1, set={"fine": 0.65})
    found = jaxpgg.analyze(game, starts=512)
    (attractor,) = found.attractors
    assert (attractor.name, found.shares["undecided"]) == ("cycle(C+D+L)", 0)
    # Over a closed orbit C and D earn the same, and so do the loners. So the part of those who play
    # that cooperates is sigma / (r - 1), as Hauert et al. (2002) show.
    c, d, loners, p = attractor.frequencies
    assert min(c, d, loners) > 0 and p == 0
    assert c / (c + d) == pytest.approx(0.1 / 3.68, abs=1e-4)
