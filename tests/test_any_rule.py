"""Exact shares, attractors and gradients under any rule."""

import warnings

import example_rules as rules
import independent
import jax
import numpy as np
import pytest
import random_rules
import xarray as xr
from scipy.integrate import solve_ivp

import jaxpgg
from jaxpgg import Game, ResultWarning
from jaxpgg._engine.kernels import Kernel

pytestmark = pytest.mark.filterwarnings("ignore:.*(counts only C and R|cooperators live on)")
REFERENCE = independent.reference("any_rule")
CENTRE = {"delta": 0, "sigma": 1, "benefit": "self-returning"}


@pytest.mark.slow_cases(
    "hybrid3",
    "hybrid4",
    "hybrid5",
    "hybrid6",
    "hybrid7",
    "flat_fine0",
    "flat_fine1",
    "flat_fine2",
    "erring_court0",
    "erring_court1",
    "erring_court3",
    "quorum2",
    "quorum3",
    "synergy0",
    "synergy2",
)
@pytest.mark.parametrize("case", REFERENCE["shares"], ids=lambda case: case["game"]["scheme"])
def test_reference_shares(case):
    game = rules.game_of(case["game"])
    found = jaxpgg.scan(game)
    gaps = [abs(found.share.sel(fate=fate) - share) for fate, share in case["shares"].items()]
    assert max(gaps) <= found.share_error + 1e-8 < 1e-6
    assert found.complete and not found.share_sampled
    points = sorted((p.f, p.z, p.type) for p in jaxpgg.analyze(game, method="none").equilibria)
    expected = sorted(tuple(point.values()) for point in case["equilibria"])
    assert points == [pytest.approx(point, abs=1e-7) for point in expected]


@pytest.mark.slow
@pytest.mark.parametrize("case", REFERENCE["gradients"], ids=lambda case: case["game"]["scheme"])
def test_reference_gradients(case):
    game = rules.game_of(case["game"])
    found = jaxpgg.analyze(game).gradient
    assert {name: found[name] for name in case["gradient"]} == pytest.approx(
        case["gradient"], abs=1e-5
    )
    # Scaling delta, sigma and c together changes nothing.
    assert game.delta * found["delta"] + game.sigma * found["sigma"] + found["c"] == pytest.approx(
        0, abs=1e-5
    )


@pytest.mark.slow
def test_the_share_under_jit_vmap_and_grad():
    case = REFERENCE["gradients"][3]
    game = rules.game_of(case["game"])

    def share(delta, e):
        return jaxpgg.cooperative_share(game, delta=delta, e=e)

    with jax.enable_x64():
        many = jax.jit(jax.vmap(jax.value_and_grad(share, (0, 1)), (0, None)))
        values, slopes = many(np.array([game.delta, 0.05, -1]), game.set["e"])
    assert values[:2] == pytest.approx([REFERENCE["shares"][14]["shares"]["C"], 0], abs=1e-6)
    assert [slope[0] for slope in slopes] == pytest.approx(
        [case["gradient"][k] for k in ("delta", "e")], abs=1e-5
    )
    assert np.isnan(values[2])


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["punishment", rules.punishment], ids=["built in", "own"])
def test_the_share_has_a_second_derivative_and_no_callback(scheme):
    def share(delta):
        return jaxpgg.cooperative_share(Game(scheme, 0.55), delta=delta)

    with jax.enable_x64():
        lowered = jax.jit(jax.jacfwd(jax.grad(share))).lower(0.55)
        assert "callback" not in lowered.as_text()
        curvature = lowered.compile()(0.55)
    game = {"scheme": "punishment", "sigma": 0.5, "r": 3, "n": 5, "c": 1}
    low, middle, high = (
        independent.traced_share(game | {"delta": d}) for d in (0.547, 0.55, 0.553)
    )
    assert curvature == pytest.approx((low - 2 * middle + high) / 0.003**2, rel=0.02)


@pytest.mark.slow
def test_an_attractor_with_many_cooperators_has_a_name(cli):
    game = rules.game_of(REFERENCE["shares"][6]["game"])
    q, shares = REFERENCE["shares"][6]["equilibria"][-1], REFERENCE["shares"][6]["shares"]
    with pytest.warns(ResultWarning, match="68.7% of the starts end at Q, with 35.8% cooperators"):
        found = jaxpgg.analyze(game).to_dict()
    x = q["f"] * (1 - q["z"])
    assert {k: v for k, v in found["attractors"][1].items() if v is not None} == {
        "welfare": 0,
        "name": "Q",
        "kind": "point",
        "frequencies": pytest.approx((x, 1 - x - q["z"], q["z"])),
        "share": pytest.approx(shares["other"], abs=1e-6),
    }
    assert found["cooperation"] == pytest.approx(shares["C"] + x * shares["other"], abs=1e-6)
    with pytest.warns(ResultWarning, match="cooperators live on"):
        assert jaxpgg.scan(game).share_Q == pytest.approx(shares["other"], abs=1e-6)


@pytest.mark.slow
def test_the_papers_schemes_name_their_attractors_too():
    mixed, out = jaxpgg.analyze(Game("reward", 0.35)).attractors
    assert (mixed.name, out.name, out.frequencies) == ("R", "N", (0, 0, 1))
    found = jaxpgg.analyze(Game(delta=0.6, sigma=2))
    line = found.attractors[-1]
    assert (line.name, line.kind, line.frequencies[1]) == ("NC", "line", 0)
    assert line.share * line.frequencies[0] == pytest.approx(found.cooperation, abs=2e-3)


def mean_over_a_turn(game, start, settle=0):
    """In the model's own time, between two rises of z through its level at the start."""

    def field(_, state):
        return [*independent.summed_field(game, state[:3] / state[:3].sum()), state[0]]

    def rising(time, state):
        return state[2] - start[2] if time > settle else 1

    rising.direction, rising.terminal = 1, 2
    run = solve_ivp(field, (0, 1e4), [*start, 0], "DOP853", rtol=1e-10, atol=1e-12, events=rising)
    return np.diff(run.y_events[0][:, 3])[0] / np.diff(run.t_events[0])[0]


@pytest.mark.slow
def test_closed_orbits_have_time_averages():
    found = jaxpgg.orbit(Game(**CENTRE), (0.1, 0.6, 0.3), 1).attrs
    assert found["mean"][0] == pytest.approx(mean_over_a_turn(CENTRE, (0.1, 0.6, 0.3)), abs=1e-7)
    assert found["mean"][0] == pytest.approx(0.188729, abs=1e-6)
    whole = jaxpgg.analyze(Game(**CENTRE))
    ((closed,), centre) = whole.attractors, whole.equilibria[-1]
    assert (closed.kind, closed.share, whole.welfare) == ("cycle", 1, 0)
    # Mean payoffs vanish on every orbit, which fixes the ratio of mean x to mean y.
    assert closed.frequencies[0] == pytest.approx(closed.frequencies[1], abs=1e-4)
    assert 0.1 < whole.cooperation < centre.x


@pytest.mark.slow
def test_a_loop_of_edges_has_no_average(cli):
    found = cli("analyze --benefit self-returning --delta 0.05 --json").json
    (loop,) = found["attractors"]
    known = {key: value for key, value in loop.items() if value is not None}
    assert known == {"name": "loop of edges", "kind": "cycle", "share": 1}
    assert found["cooperation"] is None and "no long-run average exists" in found["description"]


@pytest.mark.slow
def test_a_search_passes_over_cycles_and_loops():
    found = jaxpgg.search(benefit="self-returning", cooperation=0.9)
    assert float(found.delta) == pytest.approx((1 - 3 / 5) / 5, abs=1e-6)


TABLES = random_rules.tables(300, 4, seed=0)
RANDOM_RULE = random_rules.rule_for(TABLES)
end_of = random_rules.orbit_follower(random_rules.rates)


@pytest.fixture(scope="module")
def random_games():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)
        return jaxpgg.scan(scheme=RANDOM_RULE, delta=0, n=4, set={"k": range(len(TABLES))})


@pytest.mark.slow
def test_random_tables_against_sampled_starts(random_games):
    sampled = jaxpgg.scan(
        scheme=RANDOM_RULE, delta=0, n=4, set={"k": range(100)}, method="orbits", starts=1024
    )
    exact = random_games.isel(k=slice(100))
    assert (abs(sampled.share - exact.share) <= sampled.share_error + exact.share_error).all()
    assert sampled.share_error.median() < 0.02 and exact.share_sampled.mean() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["several sinks", "an inner sink", "an attracting cycle"])
def test_whole_orbits_part_at_the_traced_boundary(random_games, kind):
    found, fates = random_games, (random_games.share > 1e-3).sum("fate")
    chosen = {
        "several sinks": fates > 2,
        "an inner sink": (found.share_Q > 0) & (fates > 1),
        "an attracting cycle": (found.share_cycle > 0) & (fates > 1),
    }[kind] & ~found.share_sampled
    assert chosen.any()
    for k in found.k.values[chosen][:2]:
        boundary = jaxpgg.boundary(Game(RANDOM_RULE, 0, n=4, set={"k": k}))
        weights, pairs = (
            random_rules.weighted(TABLES[int(k)]).tolist(),
            list(random_rules.beside(boundary, 1e-4)),
        )
        assert pairs
        for pair in pairs:
            assert random_rules.are_apart(
                *(end_of(np.array(weights), *start, 1e-8, 12_000) for start in pair)
            )


@pytest.mark.slow
def test_the_period_and_the_multiplier_of_a_cycle_on_the_square():
    """By Liouville's formula, the multiplier is the exponential of the integral of the trace."""
    # In these games an orbit has settled on the cycle after 60 turns.
    for k in (35, 85, 107):
        found = jaxpgg.analyze(Game(RANDOM_RULE, 0, n=4, set={"k": k}))
        (cycle,) = (one for one in found.attractors if one.kind == "cycle")
        weights = random_rules.weighted(TABLES[k])
        centre = next(p for p in found.equilibria if p.name[0] == "Q" and p.type == "source")
        u, v = np.log([centre.x / centre.y, centre.z / (1 - centre.z)])

        def field(_, state, weights=weights):
            def rates(du, dv):
                return random_rules.rates(weights, state[0] + du, state[1] + dv)

            trace = (rates(1e-5, 0) - rates(-1e-5, 0)).real + (
                rates(0, 1e-5) - rates(0, -1e-5)
            ).imag
            return rates(0, 0).real, rates(0, 0).imag, 1 + np.exp(state[1]), trace / 2e-5

        def crossing(_, state, u=u):
            return state[0] - u

        crossing.direction, crossing.terminal = 1, 60
        settings = {"method": "DOP853", "rtol": 1e-10, "atol": 1e-10, "events": crossing}
        turns = solve_ivp(field, (0, 1e6), [u + 0.3, v, 0, 0], **settings).y_events[0]
        period, trace = turns[-1, 2:] - turns[-2, 2:]
        assert cycle.period == pytest.approx(period, rel=1e-5)
        assert cycle.multipliers == (pytest.approx(np.exp(trace), rel=1e-4),)


@pytest.mark.slow
def test_the_area_inside_a_repelling_cycle(random_games):
    k = int(((random_games.share_loop > 0) * random_games.share_Q).argmax("k"))
    cycle = jaxpgg.boundary(Game(RANDOM_RULE, 0, n=4, set={"k": k}))
    x, y = cycle.x.values, cycle.y.values
    shoelace = abs((x * np.roll(y, 1) - y * np.roll(x, 1)).sum())  # the simplex has area 1/2
    assert random_games.share_Q[k] == pytest.approx(shoelace, rel=1e-3)
    weights, (pair,) = random_rules.weighted(TABLES[k]), random_rules.beside(cycle, 1e-3)

    def farthest(start):
        def field(_, logits):
            rates = random_rules.rates(weights, *logits)
            return rates.real, rates.imag

        run = solve_ivp(field, (0, 400), start, rtol=1e-9, t_eval=np.linspace(300, 400, 2000))
        return 1 / (1 + np.exp(-run.y[1].max()))

    inside, outside = sorted(map(farthest, pair))
    assert inside < cycle.z.max() < outside


@pytest.mark.slow
@pytest.mark.parametrize("case", independent.reference("entry_chance"))
def test_entries_are_read_from_the_curves(case):
    game = case["game"] | {
        "scheme": "hybrid",
        "reward_weight": int(case["game"]["scheme"] == "reward"),
    }
    found = jaxpgg.entry(Game(**game), case["distance"])
    assert float(found.entry_chance) == pytest.approx(case["entry_chance"], rel=1e-4)


@pytest.mark.slow
def test_a_tiny_entry_chance_keeps_its_digits():
    game = {"scheme": "punishment", "delta": 0.21, "r": 1.6, "sigma": 0.5}
    found = jaxpgg.entry(Game(**game | {"scheme": rules.punishment}), 1e-3)
    assert float(found.entry_chance) == pytest.approx(
        independent.traced_entry_chance(game, 1e-3), rel=1e-4
    )


@pytest.mark.slow
def test_entries_far_from_every_curve():
    game = Game(rules.quorum, 0.548, sigma=2.527, r=5.95, set={"need": 3})
    found = jaxpgg.scan(game, distance=[0.01, 0.5, 0.99])
    counted = jaxpgg.scan(game, distance=[0.01, 0.5, 0.99], method="orbits")
    assert (abs(found.entry_chance - counted.entry_chance) <= counted.entry_error).all()
    assert found.entry_error.max() < 1e-6


@pytest.mark.slow
def test_a_search_is_exact_and_has_slopes():
    case = REFERENCE["gradients"][0]
    game, share = rules.game_of(case["game"]), REFERENCE["shares"][0]["shares"]["C"]
    found = jaxpgg.search(game, share=share)
    assert float(found.delta) == pytest.approx(game.delta, abs=1e-6)
    for name in ("sigma", "r", "reward_weight"):
        slope = -case["gradient"][name] / case["gradient"]["delta"]
        assert float(found[f"delta_by_{name}"]) == pytest.approx(slope, abs=1e-4)
    least_r = jaxpgg.search(game, share=share, vary="r=2.5:4")
    assert abs(least_r.r - game.r) <= least_r.r_error + 1e-5 < 1e-4
    assert float(least_r.r_by_delta) == pytest.approx(
        -case["gradient"]["delta"] / case["gradient"]["r"], rel=1e-3
    )


@pytest.mark.slow
def test_the_least_of_other_numbers(cli):
    # C is a sink once n delta > c and (r - 1)c > sigma.
    found = cli("search --stable --delta 0.3 --vary r --json").json
    assert (found["r"], found["sensitivity"]["sigma"]) == pytest.approx((1.5, 1), abs=1e-4)
    assert cli("search --stable --delta 0.15 --vary n --json").json["bracket"] == [6, 7]
    assert "No r from 1 to 1.2" in cli("search --stable --delta 0.3 --vary r=1:1.2").out
    assert cli("search --stable --json").json["sensitivity"] == pytest.approx(
        {"sigma": 0, "r": 0, "c": 0.2}, abs=1e-4
    )
    cli("search --stable --delta 0.3 --sigma 0.5,1 --vary r --out a.csv --plot a.png")
    assert jaxpgg.load("a.csv").r.values == pytest.approx([1.5, 2], abs=1e-5)
    assert "--delta is required" in cli("search --stable --vary r").err


@pytest.mark.slow
@pytest.mark.parametrize("method", ["boundary", "orbits"])
def test_no_kernel_is_called_for_each_game(monkeypatch, method):
    calls, call = [], Kernel.launch
    monkeypatch.setattr(Kernel, "launch", lambda *a, **k: calls.append(1) or call(*a, **k))
    jaxpgg.scan(scheme="hybrid", delta="0.35:0.6:256", method=method, starts=256)
    assert 0 < len(calls) <= 256 / 4


@pytest.mark.slow
def test_blocks_change_no_number():
    grid = {"scheme": rules.flat_fine, "delta": "0.1:1:7", "sigma": "0:2:3", "n": [3, 4]}
    xr.testing.assert_equal(jaxpgg.scan(**grid), jaxpgg.scan(**grid, block_size=2))
