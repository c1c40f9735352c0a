"""Several populations, and an environment."""

import itertools

import coupled_games
import independent
import independent_games
import jax
import numpy as np
import pytest
from coupled_games import MARKET, commons, court, hasty_buyers, reputation, standards
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve
from scipy.special import expit

import jaxpgg
from jaxpgg import Game, InputError
from jaxpgg._explorer import address
from jaxpgg._explorer.game_layers import game_layers
from jaxpgg._explorer.live import LiveSource, own_rules
from jaxpgg._explorer.saved import SavedSource

pytestmark = pytest.mark.filterwarnings("ignore::jaxpgg.ResultWarning")
REFERENCE = independent.reference("coupled")
STANDARDS = Game(standards, set={"a": 2, "b": 3})
WEITZ = {"theta": 2, "rich_c": 1, "rich_d": 1, "poor_c": 0.5, "poor_d": 2, "speed": 0.5}
slow = pytest.mark.slow


def place_of(one):
    """The first strategy of each population, and then the level."""
    return [*one.frequencies[::2], *([] if one.environment is None else [one.environment])]


@pytest.mark.slow_cases("court", "sink", "bistable", "three")
@pytest.mark.parametrize(
    "case", REFERENCE["shares"], ids=["pairs", "court", "sink", "bistable", "three"]
)
def test_the_reference_games(case):
    found = jaxpgg.analyze(Game(getattr(coupled_games, case["rule"]), set=case["set"]))
    attractors = sorted((place_of(one), one.share) for one in found.attractors)
    for (place, share), expected in zip(attractors, case["attractors"], strict=True):
        assert place == pytest.approx(expected["state"], abs=1e-9)
        assert abs(share - expected["share"]) <= found.share_error + case["good_to"]
    if "equilibria" in case:
        assert found.complete and not found.sampled and found.share_error < 1e-6
        points = {(tuple(np.round(place_of(one), 7)), one.type) for one in found.equilibria}
        assert points == {
            (tuple(np.round(one["state"], 7)), one["type"]) for one in case["equilibria"]
        }


@slow
def test_the_reference_orbit_from_the_command_line(cli):
    (case,) = REFERENCE["orbits"]
    numbers = " ".join(f"--set {name}={value}" for name, value in case["set"].items())
    rule = f"--scheme {coupled_games.__file__}:commons {numbers}"
    found = cli(f"orbit {rule} --start 0.9,0.1,0.1 --time 10 --json").json
    assert [found["frequencies"][-1][0], found["environment"][-1]] == pytest.approx(case["end"])
    assert (found["mean"], found["mean_environment"]) == (
        pytest.approx([1 / 3, 2 / 3]),
        pytest.approx(0.6),
    )


@slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"mutation_rate": 0.01},
        {"dynamics": "fermi", "beta": 3},
        {"dynamics": "logit", "beta": 9},
    ],
    ids=str,
)
def test_exact_shares_and_gradients_under_every_dynamics(options):
    def share(haste):
        velocity = coupled_games.two_by_two(haste=haste, **options)
        saddle = fsolve(lambda place: velocity(*place), [0.75, 0.33], xtol=1e-13)
        return coupled_games.share_above_separatrix(velocity, saddle)

    found = jaxpgg.analyze(Game(hasty_buyers, set={"haste": 4}, **options))
    assert abs(found.cooperative_share - share(4)) <= found.share_error + 1e-8 < 1e-6
    assert found.gradient["haste"] == pytest.approx((share(4.01) - share(3.99)) / 0.02, abs=2e-5)
    assert found.complete and not found.sampled
    assert [one.type for one in found.equilibria].count("sink") == 2
    assert found.cooperation == pytest.approx(found.cooperative_share, abs=0.03)


@slow
@pytest.mark.parametrize("mutation_rate", [0, 0.01])
def test_a_level_that_enters_through_its_ends(mutation_rate):
    def velocity(x, e):
        return np.array([x * (1 - x) * (e - 0.4) + mutation_rate * (1 - 2 * x), 0.7 * (x - e)])

    game = Game(reputation, set={"cost": 0.4, "speed": 0.7}, mutation_rate=mutation_rate)
    rests = [fsolve(lambda place: velocity(*place), [x, x], xtol=1e-13) for x in (0, 0.4, 1)]
    share = coupled_games.share_above_separatrix(velocity, rests[1])
    for method in ("boundary", "orbits"):
        found = jaxpgg.analyze(game, method=method)
        assert (
            abs(found.cooperative_share - share)
            <= found.share_error
            < (0.01 if found.sampled else 1e-6)
        )
        assert found.sampled == (method == "orbits")
        np.testing.assert_allclose(sorted(map(place_of, found.equilibria)), rests, atol=1e-9)
    end = solve_ivp(lambda _, place: velocity(*place), (0, 3), [0.9, 0], rtol=1e-11, atol=1e-12).y[
        :, -1
    ]
    path = jaxpgg.orbit(game, (0.9, 0.1, 0), 3)
    assert [path.frequency[-1, 0], path.environment[-1]] == pytest.approx(end, abs=1e-8)


@slow
def test_closed_orbits_are_told_from_slow_spirals():
    """Weitz et al. (2016): the orbits close where poor_d rich_c = poor_c rich_d."""
    poor_d = 0.5 + np.array([-1e-3, 0, 1e-3])
    found = jaxpgg.scan(scheme=commons, set=WEITZ | {"poor_d": poor_d}, starts=256)
    assert found.share.idxmax("fate").values.tolist() == ["loop", "cycle", "mixed"]
    assert found.share.max("fate").values == pytest.approx(1) and found.complete.all()
    # The log of the level's odds comes back after each turn, so x has the mean 1 / (1 + θ).
    assert found.mean_frequency.sel(strategy="C").values[1:] == pytest.approx(1 / 3, abs=1e-3)
    assert float(found.mean_environment[2]) == pytest.approx(1 / 3, abs=1e-3)


@slow
def test_a_hopf_point_under_mutation():
    found = jaxpgg.bifurcations(
        Game(commons, set=WEITZ | {"poor_d": 0.1}), mutation_rate="0.002:0.1"
    )

    def trace(rate):
        """At x = 1/3, where the level balances selection against mutation."""
        gap = -rate * (1 / 3) / (2 / 9)
        poor = 0.5 / 3 + 0.1 * 2 / 3
        level = (poor - gap) / (poor + 1)
        return gap / 3 + 2 / 9 * (1 - level) * 0.4 - 2 * rate

    (hopf,) = (one for one in found.bifurcations if one.kind == "Hopf")
    assert hopf.value == pytest.approx(brentq(trace, 0.002, 0.1), abs=1e-7)


@slow
def test_a_cycle_under_mutation_at_an_end_of_the_levels_range():
    def velocity(_, x):
        payoffs = coupled_games.ROCK @ x
        return x * (payoffs - x @ payoffs / x.sum()) + 0.02 * (1 - 3 * x) / 2

    def section(_, x):
        return x[0] - x[1]

    section.direction = 1
    path = solve_ivp(velocity, (0, 900), [0.5, 0.3, 0.2], "DOP853", events=section, rtol=1e-11)
    game = Game(coupled_games.rock_in_plenty, n=2, mutation_rate=0.02)
    (cycle,) = jaxpgg.analyze(game, starts=64).attractors
    assert (cycle.name, cycle.share) == ("cycle(R+P+S/e=1)", 1)
    assert cycle.period == pytest.approx(np.diff(path.t_events[0])[-1], rel=1e-4)


@jaxpgg.populations(
    {"guests": ("in", "out"), "hosts": ("kind", "cold"), "cooks": ("good", "bad")},
    seats={"guests": 2},
)
def party(counts, game):
    """Nobody earns anything unless both guests come."""
    happens = 1.0 * (counts[0] == 2)
    return -happens, 0, happens, 0, 0, happens


@slow
def test_a_face_on_which_nobody_earns_anything_is_at_rest():
    found = jaxpgg.analyze(Game(party), starts=64)
    assert [(one.name, one.share) for one in found.attractors] == [
        ("line(out/kind+cold/good+bad)", 1)
    ]


def test_two_matrices_are_a_game_of_two_populations(cli, tmp_path):
    (tmp_path / "A.csv").write_text(",adopt,stay\nnew,2,0\nold,0,1\n")
    (tmp_path / "B.csv").write_text("Buyers\n\n;Stay;Adopt\nold;3;0\nnew;0;1\n")
    found = cli("analyze --matrix A.csv --column-matrix B.csv --json").json
    assert found["column_matrix"] == [[1, 0], [0, 3]]
    assert found["strategies"] == ["new", "old", "adopt", "stay"]
    share = REFERENCE["shares"][0]["attractors"][1]["share"]
    assert found["shares"]["new/adopt"] == pytest.approx(share, abs=1e-6)


@slow
def test_oblong_matrices_have_the_rest_points_of_their_equal_supports():
    a, b = np.array([[3, 0], [0, 2], [1, 1.1]]), np.array([[2, 0], [0, 1], [1, 3]])
    found = jaxpgg.analyze(Game(matrix=a, column_matrix=b), starts=64)
    assert [one.name for one in found.attractors] == ["row 1/column 1", "row 2/column 2"]
    mixed = [one.frequencies for one in found.equilibria if np.count_nonzero(one.frequencies) == 4]
    expected = [(1 / 3, 2 / 3, 0, 0.4, 0.6), (0.5, 0, 0.5, 1.1 / 3.1, 2 / 3.1)]
    np.testing.assert_allclose(mixed, expected, atol=1e-9)


@pytest.mark.slow
def test_the_field_and_the_payoffs_for_jax():
    x, e = 0.3, 0.8
    gap = (1 - e) * (0.5 * x + 2 * (1 - x)) - e
    game = Game(commons, set=WEITZ)
    with jax.enable_x64(True):
        field = jaxpgg.vector_field(game, (x, 1 - x, e))
        payoffs = jaxpgg.payoffs(
            Game(court, set={"fine": 1, "fee": 0.1, "bribe": 0.2}), (x, 1 - x, e, 1 - e)
        )
    change = x * (1 - x) * gap
    np.testing.assert_allclose(field, [change, -change, 0.5 * e * (1 - e) * (3 * x - 1)])
    expected = 0.6 * (4 * x + 1) - 1, 2.4 * x - e - 0.2 * (1 - e), 0.5 * x, 1 - x
    np.testing.assert_allclose(payoffs, expected)


@slow
def test_a_search_finds_the_least_fine():
    """All cooperate with honest referees for good once the fine exceeds 1 - r / n."""
    own = {"fee": 0.1, "bribe": 0.2}
    found = jaxpgg.search(scheme=court, set=own, vary="fine=0:2", stable=True)
    assert float(found.fine) == pytest.approx(0.4, abs=1e-5)
    share = REFERENCE["shares"][1]["attractors"][1]["share"]
    found = jaxpgg.search(scheme=court, set=own, vary="fine=0:2", share=share)
    assert float(found.fine) == pytest.approx(1, abs=1e-4)


@slow
@pytest.mark.parametrize("suffix", ["nc", "zarr", "csv"])
def test_a_scan_is_stored_whole(tmp_path, suffix):
    jaxpgg.scan(
        scheme=commons,
        set=WEITZ | {"poor_d": [-1, 2]},
        measure="attractors",
        out=(file := tmp_path / f"map.{suffix}"),
    )
    loaded = jaxpgg.load(file)
    assert loaded.strategy.values.tolist() == ["C", "D"]
    assert loaded.mean_environment.values == pytest.approx([0, 0.6])
    assert loaded.attractor_environment.values[:, 0] == pytest.approx([0, 0.6])
    assert [row["regime"] for row in jaxpgg.table(loaded).to_dict("records")] == [
        "D/e=0",
        "C+D/0<e<1",
    ]


@pytest.mark.slow
def test_basins_and_their_boundary_on_the_square():
    curve = jaxpgg.boundary(STANDARDS).frequency.values
    # x³ (1 - x) / (y (1 - y)²) is the same all along an orbit.
    x, y = curve[(curve > 1e-3).all(axis=1), ::2].T
    assert x**3 * (1 - x) / (y * (1 - y) ** 2) == pytest.approx(0.75**3 / 4 / (4 / 27), rel=1e-4)


@slow
def test_each_start_of_a_grid_has_the_fate_of_its_side():
    found = jaxpgg.basins(STANDARDS, 7)
    is_inner = (found.frequency > 0).all("strategy")
    velocity = coupled_games.two_by_two()
    for state, fate in zip(
        found.frequency[is_inner].values, found.fate[is_inner].values, strict=True
    ):
        end = solve_ivp(lambda _, place: velocity(*place), (0, 60), state[::2], rtol=1e-9).y[0, -1]
        assert found.fate.flag_meanings.split()[fate] == ("new/adopt" if end > 0.5 else "old/stay")


def chain_of_the_court(sizes, beta, mutation):
    """The rates between the counts of cooperators and of honest referees, for n = 3."""
    states = list(itertools.product(*(range(size + 1) for size in sizes)))
    rates = np.zeros((len(states),) * 2)
    for place, (c, h) in enumerate(states):
        among_all = 3 * c / sizes[0]
        to_c = 1 + 2 * (c - 1) / (sizes[0] - 1) - 1
        to_d = 2 * c / (sizes[0] - 1) - h / sizes[1] - 0.2 * (1 - h / sizes[1])
        gaps = to_c - to_d, 0.1 * among_all - 0.2 * (3 - among_all)
        for axis, step in itertools.product((0, 1), (1, -1)):
            gainers = (c, h)[axis] if step > 0 else sizes[axis] - (c, h)[axis]
            if losers := sizes[axis] - gainers:
                copied = gainers / (sizes[axis] - 1) * expit(step * beta * gaps[axis])
                target = states.index((c + step * (axis == 0), h + step * (axis == 1)))
                rates[place, target] = losers * ((1 - mutation) * copied + mutation)
    return np.array(states), rates


def test_finite_populations_of_different_sizes(cli):
    game = Game(court, n=3, set={"fine": 1, "fee": 0.1, "bribe": 0.2})
    for mutation, asked, tolerance in ((0.02, 0.02, 1e-10), (1e-9, 0, 1e-6)):
        states, rates = chain_of_the_court((9, 5), 0.7, mutation)
        law = independent_games.stationary(rates)
        found = jaxpgg.finite(game, {"referees": 5, "players": 9}, 0.7, asked)
        assert found.frequency.values[::2] == pytest.approx(law @ states / (9, 5), abs=tolerance)
    # One honest referee among defectors loses the bribes of three, whatever the others do.
    chance = (1 - np.exp(0.42)) / (1 - np.exp(5 * 0.42))
    assert found.fixation.sel(resident="D/corrupt", mutant="honest") == pytest.approx(chance)
    numbers = "--n 3 --set fine=1 --set fee=0.1 --set bribe=0.2 --population 9,5 --beta 0.7"
    printed = cli(f"finite --scheme {coupled_games.__file__}:court {numbers} --out chain.nc").out
    assert f"honest among D/corrupt: {chance:.7g}" in printed
    assert jaxpgg.load("chain.nc").population.values.tolist() == [9, 5]


def with_rate(rate):
    return jaxpgg.strategies("C", "D", environment=rate)(
        lambda counts, game, environment: (environment, 0.5)
    )


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: jaxpgg.populations({"a": "xy", "b": ("u", "v")}), "a needs two strategies"),
        (
            lambda: jaxpgg.populations({"a": ("x", "y"), "b": ("y", "z")}),
            "'y' is in two populations, a and b",
        ),
        (lambda: jaxpgg.populations({"a": ("x", "y")}), "two to 4"),
        (
            lambda: jaxpgg.populations({"a": tuple("abcde"), "b": tuple("wxyz")}),
            "at most 6 dimensions; got 7",
        ),
        (
            lambda: jaxpgg.populations(MARKET, seats={"seller": 2}),
            "'seller', which is no population.*sellers",
        ),
        (lambda: jaxpgg.populations(MARKET, seats={"sellers": 0}), "seats of sellers"),
        (lambda: jaxpgg.populations(MARKET, speeds={"sellers": -1}), "speed of sellers"),
        (
            lambda: Game(jaxpgg.populations(MARKET)(lambda counts, game: (1, 2, 3))),
            "must return 4 payoffs",
        ),
        (lambda: Game(hasty_buyers), "has the speed 'haste'"),
        (
            lambda: jaxpgg.analyze(Game(hasty_buyers, set={"haste": 0})),
            "positive, since it is a speed",
        ),
        (lambda: jaxpgg.orbit(STANDARDS, (0.5, 0.5, 0.6, 0.6), 1), "sum 1.2 for adopt and stay"),
        (
            lambda: jaxpgg.orbit(Game(commons, set=WEITZ), (0.5, 0.5, 1.1), 1),
            "the level, which is at most 1",
        ),
        (
            lambda: Game(matrix=np.eye(2), column_matrix=np.ones((3, 2))),
            "2 by 2 and this one is 3 by 2",
        ),
        (lambda: Game(column_matrix=np.eye(2)), "needs `matrix=`"),
        (
            lambda: jaxpgg.analyze(Game(with_rate(lambda x, level, game: x[0] - 0.2 - level))),
            "is -0.2 at the level 0, where C = 0, D = 1",
        ),
        (lambda: Game(with_rate(lambda level: level)), r"\(frequencies, level, game\)"),
        (lambda: Game(with_rate(lambda x, level, game: x)), "must return one number"),
        (
            lambda: Game(jaxpgg.strategies("C", "D")(lambda counts, game, environment: (0, 0))),
            "needs `environment=`",
        ),
        (lambda: jaxpgg.finite(STANDARDS, "5,6,7", 1), "one for each of sellers, buyers"),
        (lambda: jaxpgg.finite(STANDARDS, 2000, 1, 0.1), "too large for the memory"),
        (lambda: jaxpgg.finite(Game(commons, set=WEITZ), 20, 1), "with an environment"),
        (lambda: jaxpgg.noise(STANDARDS, 10), "needs one population"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()


@slow
@pytest.mark.parametrize("saved", [False, True])
def test_the_explorer_shows_the_square(tmp_path, saved):
    own = {"fine": 1, "fee": 0.1, "bribe": 0.2}
    source = LiveSource(own_rules([court]), {"fine": "0:2", "fee": "0:0.2", "bribe": "0:1"})
    if saved:
        grid = own | {"fine": [1, 2], "bribe": [0.2, 0.3]}
        jaxpgg.scan(scheme=court, set=grid, out=tmp_path / "map.nc")
        source = SavedSource(tmp_path / "map.nc", own_rules([court]))
    view, problems = address.view_of(source, {"fine": "1", "bribe": "0.2"})
    assert problems == []
    shapes = game_layers(source, view).shapes
    assert sorted(shapes["axes"]["name"]) == ["C", "D", "corrupt", "honest"]
    assert len(shapes["points"]["x"]) == len(REFERENCE["shares"][1]["equilibria"])
