"""Four strategies and more, other dynamics, and rules that read the frequencies."""

from functools import partial

import example_games
import independent
import independent_games
import jax
import numpy as np
import pytest
import xarray as xr
from scipy.integrate import trapezoid
from test_three_strategies import assert_rest_points

import jaxpgg
from jaxpgg import Game
from jaxpgg._model.game import batch_of
from jaxpgg._model.systems import simplex_system_of
from jaxpgg._numerics.rows import taken
from jaxpgg._numerics.scalars import written_out
from jaxpgg._solvers.flow.local import field_at, linearised
from jaxpgg._solvers.sampled import orbits, sampling, solver
from jaxpgg._solvers.traps import Traps

REFERENCE = independent.reference("any_game")
PEERS = Game(example_games.peers, sigma=1, set={"fine": 1})
pytestmark = pytest.mark.filterwarnings("ignore::jaxpgg.ResultWarning")


@pytest.mark.slow
@pytest.mark.parametrize("starts", [64, 256])
def test_the_means_on_a_few_sampled_cycles_are_those_of_every_orbit(starts, monkeypatch):
    interpolated = jaxpgg.analyze(PEERS, starts=starts).cooperation
    monkeypatch.setattr(sampling, "_CHECKED", 1)
    assert interpolated == pytest.approx(jaxpgg.analyze(PEERS, starts=starts).cooperation, abs=1e-3)


@pytest.mark.slow
def test_the_reference_matrix_of_four():
    case = REFERENCE["matrices"][1]
    found = jaxpgg.analyze(Game(matrix=case["matrix"]), starts=2**15)
    assert_rest_points(found.to_dict()["equilibria"], case["equilibria"])
    assert found.sampled and found.complete and found.share_error < 3e-3
    expected = [one["share"] for one in case["attractors"]]
    np.testing.assert_allclose(
        [one.share for one in found.attractors], expected, atol=found.share_error
    )


@pytest.mark.slow
def test_random_matrices_of_four_against_linear_algebra_and_whole_orbits():
    random = np.random.default_rng(7)
    for matrix in random.normal(size=(4, 4, 4)):
        game, rates = (
            Game(matrix=matrix),
            independent_games.field(independent_games.of_matrix(matrix), 2, 4),
        )
        found = sorted(
            point.frequencies for point in jaxpgg.analyze(game, method="none").equilibria
        )
        np.testing.assert_allclose(
            found, sorted(map(tuple, independent_games.matrix_rest_points(matrix))), atol=1e-9
        )
        start = random.dirichlet([1] * 4)
        end = independent_games.follow(rates, start, 1500)[-1]
        np.testing.assert_allclose(jaxpgg.orbit(game, start, 1).attrs["mean"], end, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("win", "name"),
    [
        (2, "A+B+C"),
        (1.0006, "A+B+C"),
        (1, "cycle(A+B+C)"),
        (0.9994, "loop(A+B+C)"),
        (0.5, "loop(A+B+C)"),
    ],
)
def test_rock_paper_scissors_beside_a_strategy_that_dies_out(win, name):
    """Beside a win of 1, a turn changes its width by a part in a thousand."""
    matrix = [[0, -1, win, 0], [win, 0, -1, 0], [-1, win, 0, 0], [-2, -2, -2, -1]]
    (attractor,) = jaxpgg.analyze(Game(matrix=matrix), starts=128).attractors
    assert (attractor.name, attractor.share) == (name, 1)
    assert attractor.frequencies == (
        None if win < 1 else pytest.approx([1 / 3] * 3 + [0], abs=1e-4)
    )


@pytest.mark.slow
def test_a_start_on_a_face_stays_there():
    found = jaxpgg.orbit(PEERS, (0.5, 0.5, 0, 0), 100)
    assert (found.attrs["fate"], found.attrs["mean"].tolist()) == ("D", [0, 1, 0, 0])
    assert "L or P" in found.attrs["note"]


def test_peer_punishers_rest_on_a_line_or_die_out_on_closed_orbits():
    found = jaxpgg.analyze(PEERS, starts=128)
    assert found.complete and "searched for" not in found.description
    # Among C and P a defector saves 1 - r/n = 0.4, and is fined 4 times the part who punish.
    (line,) = found.lines
    assert (line.name, line.attracts) == ("line(C+P)", pytest.approx((0.1, 1), abs=1e-7))
    assert [(one.name, one.kind) for one in found.attractors] == [
        ("line(C+P)", "line"),
        ("cycle(C+D+L)", "cycle"),
    ]
    rates = independent_games.field(independent_games.peers, 5, 4)
    for point in found.equilibria:
        np.testing.assert_allclose(rates(point.frequencies), 0, atol=1e-12)
    assert [point.name for point in found.equilibria] == ["C", "D", "L", "P", "D+P", "C+D+L"]


@pytest.mark.slow
def test_the_fates_of_peer_punishers_against_whole_orbits():
    rates, fates = independent_games.field(independent_games.peers, 5, 4), set()
    for start in np.random.default_rng(1).dirichlet([3] * 4, 6):
        times = np.linspace(0, 1500, 30_001)
        states, found = (
            independent_games.follow(rates, start, 1500, t_eval=times),
            jaxpgg.orbit(PEERS, start, 10),
        )
        np.testing.assert_allclose(found.frequency[-1], states[200], atol=1e-8)
        if found.attrs["fate"] == "line":
            np.testing.assert_allclose(found.attrs["mean"], states[-1], atol=1e-5)
        else:
            assert states[-1, 3] < 1e-9
            rises = np.flatnonzero(np.diff(1 * (states[:, 0] > states[:, 1])) > 0)
            if len(rises) < 3:  # it lingers beside L
                continue
            turns = states[rises[len(rises) // 2] : rises[-1]]
            np.testing.assert_allclose(
                found.attrs["mean"], trapezoid(turns, axis=0) / len(turns), atol=2e-3
            )
        fates.add(found.attrs["fate"])
    assert fates == {"line", "cycle"}


def test_blocks_change_no_number():
    options = {"set": {"fine": [0.05, 0.5, 1.5]}, "starts": 64}
    xr.testing.assert_identical(
        jaxpgg.scan(PEERS, **options), jaxpgg.scan(PEERS, **options, block_size=1)
    )


@pytest.mark.slow
def test_searches_with_four_strategies():
    """A lone defector among punishers saves 0.4, and a start just inside the line needs as much."""
    found = jaxpgg.search(
        PEERS, start=(0.75 - 1e-9, 1e-9, 0, 0.25), vary="fine=0.2:1", sensitivity=False
    )
    assert found.fine.item() == pytest.approx(0.4, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("case", REFERENCE["dynamics"], ids=lambda case: case["game"]["dynamics"])
def test_reference_dynamics(cli, case):
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in case["game"].items())
    found = cli(f"analyze {flags} --starts 128 --json").json
    assert_rest_points(found["equilibria"], case["equilibria"])
    sinks = sorted(point["frequencies"] for point in case["equilibria"] if point["type"] == "sink")
    np.testing.assert_allclose(
        sorted(one["frequencies"] for one in found["attractors"]), sinks, atol=1e-7
    )
    start = ",".join(map(str, case["start"]))
    states = cli(f"orbit {flags} --start {start} --time {case['time']} --json").json["frequencies"]
    np.testing.assert_allclose(states[-1], case["end"], atol=1e-8)


@pytest.mark.slow
def test_shares_under_logit_choice_against_whole_orbits():
    game = REFERENCE["dynamics"][1]["game"]
    rates = independent_games.field(independent_games.fined(0.55), 5, 3, "logit", 8)
    grid = jaxpgg.basins(Game(**game), 7)
    states = np.maximum(np.stack([grid.x, grid.y, grid.z], axis=1), 1e-6)
    ends = np.array([independent_games.follow(rates, state, 40)[-1] for state in states])
    np.testing.assert_array_equal(grid.fate, np.where(ends[:, 0] > 0.5, 0, 2))


@pytest.mark.slow
def test_little_mutation_leaves_the_papers_share_and_more_ends_the_attractor_near_n():
    found = jaxpgg.scan(delta=0.6, mutation_rate=[1e-6, 0.1], starts=128)
    assert jaxpgg.regime_code(found.regime).values.tolist() == ["2 sinks", "1 sink"]
    exact = independent.traced_share({"scheme": "punishment", "delta": 0.6})
    assert found.cooperative_share[0].item() == pytest.approx(exact, abs=0.03)


@pytest.mark.slow
def test_a_users_adaptive_incentive_is_the_built_in_one_until_it_is_edited(monkeypatch):
    own = jaxpgg.analyze(Game(example_games.adaptive, delta=0.3, set={"turn": 0.5}))
    assert own.complete and not own.sampled
    built_in = jaxpgg.analyze(Game("adaptive", 0.3), method="none")
    expected = sorted({point.frequencies for point in built_in.equilibria})
    np.testing.assert_allclose(sorted(p.frequencies for p in own.equilibria), expected, atol=1e-9)
    assert own.regime == "C or R or N"
    monkeypatch.setattr(
        example_games, "_sasaki", lambda c, d, game, reward: (game.delta * reward, 0)
    )
    edited = jaxpgg.orbit(
        Game(example_games.adaptive, delta=0.3, set={"turn": 2}), (0.3, 0.3, 0.4), 80
    )
    assert edited.x[-1] > 0.999


def test_the_field_and_its_gradient_under_jax():
    state, rates = np.array([0.1, 0.2, 0.3, 0.4]), {}
    game = Game(
        example_games.peers, sigma=1, set={"fine": 1}, dynamics="fermi", beta=2, mutation_rate=0.01
    )
    for fine in (1 - 1e-5, 1, 1 + 1e-5):
        group = lambda counts, fine=fine: independent_games.peers(counts, fine=fine)  # noqa: E731
        rates[fine] = independent_games.field(group, 5, 4, "fermi", 2, 0.01)(state)
    below, here, above = rates.values()
    with jax.enable_x64():
        field = jax.jit(lambda fine: jaxpgg.vector_field(game, state, fine=fine))
        np.testing.assert_allclose(field(1.0), here, atol=1e-14)
        np.testing.assert_allclose(
            jax.jit(jax.jacrev(field))(1.0), (above - below) / 2e-5, atol=1e-9
        )
        expected = independent_games.mean_payoffs(independent_games.peers, 5, 4)(state)
        np.testing.assert_allclose(
            jax.jit(lambda: jaxpgg.payoffs(game, state))(), expected, atol=1e-14
        )


@pytest.mark.slow
def test_a_sharp_choice_keeps_the_sink_beside_a_saddle():
    # A fine above c/n makes cooperating the strict best reply to itself.
    found = jaxpgg.scan(delta=[0.21, 0.2375], dynamics="logit", beta=[400, 1e4], starts=64)
    assert set(np.ravel(jaxpgg.regime_code(found.regime))) == {"2 sinks"}
    assert not found.share.sel(fate="undecided").any()


@pytest.mark.slow
def test_under_rare_mutation_the_attractor_near_n_ends_in_the_fold_of_pairs():
    # There players meet in pairs, and t = x/y rests if 1.5 t^2 - (4 - 2 delta) t + 0.5 + delta = 0.
    fold = (22 - np.sqrt(276)) / 8
    found = jaxpgg.scan(delta=[fold - 0.001, fold + 0.001], mutation_rate=1e-9, starts=64)
    assert list(jaxpgg.regime_code(found.regime)) == ["2 sinks", "1 sink"]


@pytest.mark.slow
@pytest.mark.parametrize("n", [5, 12, 100])
def test_the_field_and_its_jacobian_in_groups_of_any_size(n):
    """A binomial count k of n - 1 has E (k + 1)² = 1 + 3 (n - 1) x + (n - 1) (n - 2) x²."""
    worth = np.array([1, 0.9, 0.8, 0.7])
    rule = jaxpgg.strategies(*"ABCD")(lambda counts, game: worth * (counts / game.n) ** 2)

    def payoffs(x):
        return worth * (1 + 3 * (n - 1) * x + (n - 1) * (n - 2) * x**2) / n**2

    def velocity(x):
        return x * (payoffs(x) - x @ payoffs(x))

    system, params = simplex_system_of(batch_of(Game(rule, n=n)))
    states = np.array([[0.1, 0.2, 0.3, 0.4], [1e-9, 0, 0.5, 0.5 - 1e-9]])
    found = field_at(system, params, np.zeros(2, int), states)
    np.testing.assert_allclose(found.payoffs, payoffs(states), atol=1e-13)
    jacobian = linearised(system, params, np.zeros(1, int), states[:1]).jacobian[0]
    for move in np.eye(4)[:3] - np.eye(4)[3]:
        slope = velocity(states[0] + 1e-30j * move).imag / 1e-30
        np.testing.assert_allclose(jacobian @ move, slope, atol=1e-12)


@pytest.mark.slow
def test_starts_are_saved_only_where_all_reach_the_one_sink(monkeypatch):
    # D resists every invader. In the second game, so does the loop of the other three.
    losing = np.array([[0, -1, 0.5, 0], [0.5, 0, -1, 0], [-1, 0.5, 0, 0], [1, 1, 1, 1]])
    holding = np.vstack([losing[:3], [-2, -2, -2, 1]])
    sure, doubtful = (jaxpgg.analyze(Game(matrix=one)) for one in (losing, holding))
    assert [(one.name, one.share) for one in sure.attractors] == [("D", 1)]
    assert sure.share_error == pytest.approx(4 / 512)
    monkeypatch.setattr(solver, "_SAVING", 1)
    whole = jaxpgg.analyze(Game(matrix=holding))
    assert {one.name for one in whole.attractors} == {"D", "loop(A+B+C)"}
    assert (doubtful.attractors, doubtful.share_error) == (whole.attractors, whole.share_error)


@pytest.mark.slow
def test_the_step_that_is_written_out_for_a_gpu_is_the_same_step():
    system, params = simplex_system_of(batch_of(PEERS))
    game = taken(params, 0), Traps(np.full((1, 3), 0.25), np.eye(3)[None], np.array([0.03]))
    logs = np.log(np.random.default_rng(0).dirichlet([1] * 4, 32).T)
    stopping = orbits.Stopping(1e-6, sampling._AT_FIRST)
    with jax.enable_x64():
        start = np.vstack([np.full(32, 9), np.zeros(32), logs])
        orbit = orbits._begun(system, stopping, False, game, jax.numpy.asarray(start))
        plain = jax.jit(partial(orbits._advance, system, stopping, False, False))
        for _ in range(4):
            before, orbit = orbit, plain(game, orbit)
        found = written_out(partial(orbits._advance, system, stopping, False, True), game, before)
    assert set(orbit.ending.tolist()) == {-1, 0}
    for one, other in zip(jax.tree.leaves(found), jax.tree.leaves(orbit), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-7, atol=1e-12)
