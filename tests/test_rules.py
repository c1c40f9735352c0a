"""Other rules, built in and written by users."""

import json
from pathlib import Path

import example_rules
import independent
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxpgg
from jaxpgg import Game
from jaxpgg._model.labels import FATES


@pytest.mark.slow
@pytest.mark.parametrize("written_as", ["function", "hybrid"])
@pytest.mark.parametrize("case", independent.reference("regimes"), ids=lambda case: case["regime"])
def test_the_papers_schemes_on_the_general_path(case, written_as):
    scheme = case["game"]["scheme"]
    rule = {"scheme": "hybrid", "reward_weight": float(scheme == "reward")}
    if written_as == "function":
        rule = {"scheme": getattr(example_rules, scheme)}
    game = Game(**case["game"] | rule)
    independent.assert_rest_points(jaxpgg.analyze(game, method="none"), case)
    for method, most in (("boundary", 1e-6), ("orbits", 0.012)):
        found = jaxpgg.scan(game, method=method)
        assert found.complete and found.share.sel(fate="undecided") == 0
        assert (
            abs(found.cooperative_share - case["cooperative_share"])
            <= found.share_error + 1e-8
            < most
        )


@pytest.mark.parametrize("case", independent.reference("other_rules"))
def test_reference_shares(case):
    own = {"scheme": example_rules.flat_fine} if case["game"]["scheme"] == "flat-fine" else {}
    found = jaxpgg.scan(Game(**case["game"] | own), starts=16_384).share
    assert {fate: float(found.sel(fate=fate)) for fate in case["shares"]} == pytest.approx(
        case["shares"], abs=3e-3
    )


@pytest.mark.slow
def test_a_centre_is_no_sink_and_its_cycles_are_other():
    found = jaxpgg.analyze(Game(delta=0, sigma=1, benefit="self-returning"))
    centre = found.equilibria[-1]
    assert (centre.name, centre.type) == ("Q", "centre")
    assert (centre.f, centre.z) == pytest.approx((0.5, 0.461340), abs=1e-6)
    assert centre.eigenvalues == pytest.approx((-0.358381j, 0.358381j), abs=1e-6)
    assert found.shares["other"] == 1


def test_compulsory_thresholds_with_a_self_returning_benefit():
    low, high = (1 - 3 / 5) / 5, 1 - 3 / 5
    deltas = [low - 1e-6, low + 1e-6, high - 1e-6, high + 1e-6]
    shares = jaxpgg.scan(
        delta=deltas, benefit="self-returning", compulsory=True
    ).cooperative_share.values
    assert shares[0] == 0 < shares[1] < 1e-4
    assert 1 - 1e-4 < shares[2] < 1 == shares[3]


@pytest.mark.parametrize("scheme", ["punishment", "reward"])
def test_leverage_scales_delta(scheme):
    leverage = {"fine_leverage" if scheme == "punishment" else "reward_leverage": 2.5}
    found = jaxpgg.scan(scheme=scheme, delta=0.16, **leverage).cooperative_share
    assert found == pytest.approx(
        independent.traced_share({"scheme": scheme, "delta": 0.4}), abs=1e-6
    )


def test_carrot_then_stick_wins_everywhere_exactly_above_its_threshold():
    limit = 1 / (2 * (1 - 2**-5))
    found = jaxpgg.scan(scheme="adaptive", compulsory=True, delta=[limit - 1e-7, limit + 1e-7])
    assert found.share.sel(fate="C").values.tolist() == [pytest.approx(0.5, abs=1e-5), 1]


@pytest.mark.slow
def test_an_orbit_slides_along_the_switch_without_stalling():
    game = {"scheme": "adaptive", "delta": 0.55, "sigma": 1.6, "switch": 0.3}
    start, step, state = (0.25, 0.7, 0.05), 5e-4, np.array([0.25, 0.7, 0.05])
    for _ in range(8000):  # small steps chatter about the switch, and so follow the sliding motion
        state = state + step * independent.summed_field(game, state)
    found = jaxpgg.orbit(Game(**game), start, 4)
    assert (np.abs(found.x / (1 - found.z) - 0.3) < 1e-9).sum() > 50
    np.testing.assert_allclose([found[name][-1] for name in "xyz"], state, atol=2e-3)
    assert jaxpgg.analyze(Game(**game)).shares["undecided"] == 0


@pytest.mark.slow
def test_orbits_that_pass_near_n_and_come_back():
    game = {"scheme": "punishment", "delta": 0.3, "r": 1.8, "benefit": "self-returning"}
    found = jaxpgg.orbit(Game(**game), (0.01, 0.9, 0.09), 1e5, samples=1000)
    assert found.z.max() > 0.999
    assert found.attrs["fate"] == "C"


@pytest.mark.slow
def test_fates_of_a_hybrid_equal_those_of_whole_orbits():
    game = {"scheme": "hybrid", "delta": 0.45, "reward_weight": 0.2}
    found = jaxpgg.basins(Game(**game), 7)
    for *start, fate in zip(*(found[name].values for name in ("x", "y", "z", "fate")), strict=True):
        field = lambda _, s: independent.summed_field(game, s / s.sum())  # noqa: E731
        end = solve_ivp(field, (0, 150), start, "LSODA", rtol=1e-8, atol=1e-12).y[:, -1]
        assert FATES[fate] == "CDN"[end.argmax()]


@pytest.mark.slow
def test_a_rules_parameter_is_an_axis_and_like_cells_share_a_regime():
    own = jaxpgg.scan(scheme=example_rules.mixed, delta="0.13:1.13:6", set={"part": "0:1:3"})
    built_in = jaxpgg.scan(scheme="hybrid", delta="0.13:1.13:6", reward_weight="0:1:3")
    np.testing.assert_array_equal(own.regime, built_in.regime)
    np.testing.assert_allclose(own.share, built_in.share, atol=1e-7)
    assert (
        jaxpgg.regime_code(own.regime.sel(delta=0.33, part=0)) == "sink:C+N0/source:N1/saddle:D+R"
    )


HEADER = "import math\nimport jax.numpy as jnp\n\ndef rule(cooperators, defectors, game):\n"


@pytest.mark.parametrize(
    ("body", "line", "words"),
    [
        ("    a = 1\n    if cooperators > 2:\n        a = 2\n    return a, 0", 6, "jnp.where"),
        ("    return math.sqrt(cooperators), 0", 5, "jax.numpy"),
        ("    raise ValueError('no good')", 5, "ValueError: no good"),
        ("    return game.cap, 0", 5, "--set cap=VALUE"),
        ("    return cooperators", 4, "must return two numbers"),
        ("    return jnp.ones(3), 0", 4, "must return two numbers"),
        ("    return jnp.log(cooperators - 2), 0", 4, "cooperators=1"),
        ("    return 1 +", 5, "SyntaxError"),
    ],
)
def test_a_faulty_rule_is_traced_to_its_line(cli, body, line, words):
    Path("mine.py").write_text(HEADER + body + "\n")
    for command in ("analyze --delta 0.3", "scan --delta 0:1:3 --out result.zarr"):
        outcome = cli(f"{command} --scheme mine.py:rule")
        assert outcome.status == 2
        assert f"mine.py, line {line})" in outcome.err
        assert words in outcome.err
    assert not Path("result.zarr").exists()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("absent.py:rule", "cannot be read"),
        ("mine.py:rul", "Did you mean 'rule'"),
        ("mine.py", "FILE.py:FUNCTION"),
    ],
)
def test_a_missing_rule(cli, name, words):
    Path("mine.py").write_text(HEADER + "    return 0, 0\n")
    outcome = cli(f"analyze --delta 0.3 --scheme {name}")
    assert (outcome.status, words in outcome.err) == (2, True)


@pytest.mark.slow
def test_only_naming_a_rule_runs_it(cli):
    source = "open('ran', 'w').close()\n" + Path(example_rules.__file__).read_text()
    Path("mine.py").write_text(source)
    Path("study.toml").write_text('scheme = "mine.py:flat_fine"\ndelta = 0.3\n')
    Path("games.csv").write_text("scheme,delta\nmine.py:flat_fine,0.3\n")
    for command in ("scan study.toml", "scan --points games.csv"):
        assert "is code" in cli(f"{command} --out a.nc").err
    assert not Path("ran").exists()
    assert (
        cli(
            "scan --scheme mine.py:flat_fine --delta 0.1:1:3 --sigma 0.5,1 --starts 64 --out a.nc"
        ).status
        == 0
    )
    Path("ran").unlink()
    assert cli("plot a.nc --out a.png").status == 0
    assert not Path("ran").exists()
    assert json.loads(jaxpgg.load("a.nc").attrs["rules"])["mine.py:flat_fine"]["source"] == source


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (f"--scheme {example_rules.__file__}:mixed --set part=0 --set Part=1", "reads game.Part"),
        ("--reward-leverage 2", "reward leverage has no effect under punishment"),
    ],
)
def test_what_has_no_effect_gets_one_warning(cli, options, words):
    outcome = cli(f"scan {options} --delta 0.3,0.4 --method none --out a.zarr")
    assert (outcome.status, outcome.err.count("Warning"), words in outcome.err) == (0, 1, True)


def test_a_result_names_the_method_and_the_defaults_that_define_a_rule():
    found = jaxpgg.entry(Game("hybrid", 0.7), 0.1)
    assert json.loads(found.attrs["specification"])["method"] == "boundary"
    assert found.reward_weight == 0.5
