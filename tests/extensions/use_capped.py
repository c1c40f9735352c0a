"""Run by test_extending.py in a copy of the package that has capped.py."""

import dataclasses
from pathlib import Path

import pytest

import jaxpgg
from jaxpgg._cli.main import run
from jaxpgg._explorer.live import LiveSource


def test_help_lists_it(capsys):
    run(["scan", "--help"])
    shown = " ".join(capsys.readouterr().out.split())
    assert "--cap AXIS The most that one defector is fined. [default: 1.5]" in shown
    assert "adaptive, capped" in shown


def test_a_game_checks_and_keeps_it():
    game = dataclasses.replace(jaxpgg.Game("capped", 0.3, cap=2), delta=0.4)
    assert game.options()["cap"] == 2
    with pytest.raises(jaxpgg.InputError, match="cap must be a finite number from 0 to 100"):
        jaxpgg.Game("capped", 0.3, cap=-1)
    with pytest.raises(jaxpgg.InputError, match="cap applies only to scheme capped"):
        jaxpgg.Game("reward", 0.3, cap=1)


def test_studies_lists_files_and_figures_follow():
    # A lone defector is fined min(5 delta, cap), which must outweigh c = 1.
    Path("study.toml").write_text('scheme = "capped"\ncap = [0.9, 1.1]\nstable = true\n')
    assert run(["search", "study.toml", "--out", "least.csv"]) == 0
    least = jaxpgg.load("least.csv")
    assert least.delta.values.tolist() == pytest.approx([float("nan"), 0.2], abs=1e-6, nan_ok=True)
    assert jaxpgg.plot.auto(least).axes[0].get_xlabel() == r"largest fine $\kappa$"
    Path("games.csv").write_text("κ\n0.9\n1.1\n", encoding="utf-8")
    listed = jaxpgg.search(scheme="capped", points="games.csv", stable=True)
    assert listed.feasible.values.tolist() == [False, True]
    assert LiveSource({}, {}).dials["cap"][:3] == (0, 3, 1.5)


def test_a_users_parameter_keeps_that_name():
    def own(cooperators, defectors, game):
        return game.delta + game.cap, 0.0

    found = jaxpgg.search(scheme=own, set={"cap": [-0.25, -0.5]}, stable=True)
    assert found.delta.values.tolist() == pytest.approx([0.25, 0.5], abs=1e-6)
    assert jaxpgg.Game(own, 0.3, set={"cap": -1}).options()["set"] == {"cap": -1}
