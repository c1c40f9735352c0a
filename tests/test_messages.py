"""Python's callers hear of keywords, at their own line. The command line hears of flags."""

import dataclasses
import warnings

import example_rules
import pytest

import jaxpgg
from jaxpgg import Game, InputError, ResultWarning


@pytest.mark.parametrize(
    ("call", "keyword", "words", "flag"),
    [
        (lambda: jaxpgg.search(), "`stable=True`", "search", "and --stable;"),
        (
            lambda: jaxpgg.scan(delta=0.3, out="a.nc"),
            "Add `overwrite=True` to",
            "scan --delta 0.3 --out a.nc",
            "Add --overwrite to",
        ),
        (
            lambda: jaxpgg.scan(delta=0.3, dtype="float32"),
            "`method='orbits'`",
            "scan --delta 0.3 --dtype float32 --out b.nc",
            "--dtype float32 is only for --method orbits:",
        ),
        (
            lambda: jaxpgg.analyze(Game("rule.py:rule", delta=0.3)),
            "`set={'cap': VALUE}`",
            "analyze --scheme rule.py:rule --delta 0.3",
            "with --set cap=VALUE.",
        ),
    ],
)
def test_each_interface_has_its_own_spelling(cli, tmp_path, call, keyword, words, flag):
    (tmp_path / "a.nc").touch()
    (tmp_path / "rule.py").write_text("def rule(c, d, game):\n    return game.cap, 0\n")
    with pytest.raises(InputError) as refusal:
        call()
    assert keyword in str(refusal.value) and "--" not in str(refusal.value)
    assert flag in cli(words).err


def test_saving_names_its_own_argument(tmp_path):
    with pytest.raises(InputError, match="^path must end in"):
        jaxpgg.save(jaxpgg.scan(delta=0.3, method="none"), tmp_path / "a.txt")


@pytest.mark.parametrize(
    "call",
    [
        lambda: Game(delta=0.3, reward_leverage=2),
        lambda: dataclasses.replace(Game(delta=0.3), reward_leverage=2),
        lambda: jaxpgg.scan(delta=0.3, starts=5),
        # This one is raised in a worker thread, under vmap.
        lambda: jaxpgg.scan(
            scheme=example_rules.flat_fine,
            delta=[0.1, 0.2, 0.3],
            set={"unread": 1},
            method="none",
            block_size=1,
        ),
    ],
)
def test_a_warning_points_at_the_callers_line(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResultWarning)
        call()
    places = {(one.filename, one.lineno) for one in caught if one.category is ResultWarning}
    assert places == {(__file__, call.__code__.co_firstlineno)}
