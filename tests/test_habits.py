"""What people try in Python, and rule files as they really write them."""

import copy
import dataclasses
import functools
import inspect
import pickle

import example_rules
import jax
import numpy as np
import pytest

import jaxpgg
from jaxpgg import Game, InputError


def lone_defectors_gain(scheme, **own):
    with jax.enable_x64():
        to_c, to_d, _ = jaxpgg.payoffs(Game(scheme, delta=0.3, set=own), (1, 0, 0))
    return float(to_d - to_c)


def test_a_list_of_dicts_or_of_games():
    rows = [{"scheme": "punishment", "δ": 0.25}, {"scheme": "reward", "δ": 1.1}]
    assert jaxpgg.scan(points=rows).cooperative_share.values == pytest.approx(
        [0.092555, 1], abs=1e-6
    )
    games = [Game(delta=0.125, fine_leverage=2), Game("reward", delta=1.1, n=4)]
    assert jaxpgg.scan(points=games).cooperative_share.values == pytest.approx(
        [0.092555, 1], abs=1e-6
    )
    own = [Game(example_rules.mixed, delta=0.3, set={"part": part}) for part in (0, 1)]
    found = jaxpgg.scan(points=own, method="none")
    assert ["sink:C" in code for code in jaxpgg.regime_code(found.regime.values)] == [True, False]


@pytest.mark.parametrize(
    ("points", "words"),
    [
        ([{"delta": 0.1, "n": 3}, {"delta": 0.2}], "lacks n in game 1"),
        ([0.1, 0.2], "a list of dicts or of Games; got 0.1"),
        ([], "flat columns"),
        ({"delta": [0.1], "scheme": "reward"}, "flat columns"),
    ],
)
def test_a_bad_list(points, words):
    with pytest.raises(InputError, match=words):
        jaxpgg.scan(points=points)


def fined(factor, cooperators, defectors, game):
    return -1.0, -factor * game.delta


@pytest.mark.parametrize(
    "make",
    [lambda k: lambda c, d, game: fined(k, c, d, game), lambda k: functools.partial(fined, k)],
)
def test_two_rules_of_one_name(make):
    found = jaxpgg.scan(scheme=[make(1), make(3)], delta=0.5, compulsory=True)
    assert found.cooperative_share.values.tolist() == [0, 1]
    assert found.scheme.values[1] == f"{found.scheme.values[0]} (2)"


def test_a_jitted_rule():
    jitted = jax.jit(example_rules.flat_fine)
    for rule in (jitted, lambda c, d, game: jitted(c, d, game)):
        assert lone_defectors_gain(rule) == pytest.approx(1 - 4 * 0.3)


def test_a_rule_file_sees_todays_data_and_neighbours(tmp_path):
    (tmp_path / "rule.py").write_text(
        "import pathlib, neighbour\nimport jax.numpy as jnp\n"
        "DATA = jnp.array(float(pathlib.Path(__file__).with_name('data').read_text()))\n"
        "def rule(c, d, game):\n    return 0, DATA + neighbour.MORE\n"
    )
    for data, more in ((0.1, 2), (0.3, 2), (0.3, 4)):
        (tmp_path / "data").write_text(str(data))
        (tmp_path / "neighbour.py").write_text(f"MORE = {more}")
        assert lone_defectors_gain(f"{tmp_path}/rule.py:rule") == pytest.approx(
            data + more, abs=1e-12
        )


def test_a_game_cannot_be_changed_but_can_be_copied():
    game = Game(example_rules.mixed, delta=0.3, set={"part": 0.5})
    for change in (
        lambda d: d.update(part=9),
        lambda d: d.__setitem__("x", 1),
        lambda d: d.clear(),
    ):
        with pytest.raises(TypeError, match="cannot change"):
            change(game.set)
    assert pickle.loads(pickle.dumps(game)) == copy.deepcopy(game) == dataclasses.replace(game)
    assert game.set == {"part": 0.5}


@pytest.mark.parametrize("no", ["false", "No", 0, np.False_])
def test_every_way_to_say_no(tmp_path, no):
    (tmp_path / "a.nc").write_text("mine")
    (tmp_path / "a.png").write_text("mine")
    result = jaxpgg.scan(delta=[0.1, 0.3])
    for call in (
        lambda: jaxpgg.scan(delta=0.3, out=tmp_path / "a.nc", overwrite=no, resume=no),
        lambda: jaxpgg.save(result, tmp_path / "a.nc", overwrite=no),
        lambda: jaxpgg.plot.save(jaxpgg.plot.auto(result), tmp_path / "a.png", overwrite=no),
    ):
        with pytest.raises(InputError, match="exists"):
            call()
    with pytest.raises(InputError, match="got none"):
        jaxpgg.search(stable=no)
    assert "sigma" in jaxpgg.search(stable=np.True_, self_financing=no).coords


def test_every_flag_is_checked():
    checked = 0
    for home in (jaxpgg, jaxpgg.plot):
        for function in filter(inspect.isfunction, (getattr(home, name) for name in home.__all__)):
            parameters = inspect.signature(function).parameters.values()
            needed = [None for p in parameters if p.default is p.empty and p.kind < p.KEYWORD_ONLY]
            for flag in (p.name for p in parameters if isinstance(p.default, bool)):
                with pytest.raises(InputError, match=f"{flag} must be true or false"):
                    function(*needed, **{flag: "maybe"})
                checked += 1
    assert checked > 10
    for flag in ("overwrite", "resume", "progress", "stable", "self_financing", "compulsory"):
        with pytest.raises(InputError, match=f"{flag} must be true or false"):
            jaxpgg.search(**{"stable": True, flag: "maybe"})


def test_analyze_without_shares():
    found = jaxpgg.analyze(Game(delta=0.55), method="none")
    assert (found.regime, found.shares, found.cooperative_share) == ("P5+", None, None)
    assert "share" not in repr(found)


def test_the_codes_of_many_regimes():
    regimes = jaxpgg.scan(delta=[0.1, 0.55], method="none").regime
    assert jaxpgg.regime_code(regimes).sel(delta=0.55) == "P5+"
    assert jaxpgg.regime_code([*regimes.values, np.nan]).tolist() == ["P1+", "P5+", "not_computed"]


@pytest.mark.parametrize("start", ["1/3,1/3,1/3", "0.333333,0.333333,0.333333"])
def test_thirds(cli, start):
    assert cli(f"orbit --delta 0.3 --start {start} --time 1 --json").json["z"][0] == pytest.approx(
        1 / 3
    )


def test_payoffs_of_too_large_a_group():
    with jax.enable_x64(), pytest.raises(InputError, match="n must be at most 256"):
        jaxpgg.payoffs(Game(example_rules.reward, delta=0.3), (1, 0, 0), n=300)
