"""Run by test_extending.py in a copy of the package that has margin.py."""

import pytest
import xarray as xr

import jaxpgg
from jaxpgg._cli.main import run

GRID = {"delta": "0.25,0.75", "method": "none"}


@pytest.mark.parametrize("out", ["a.nc", "a.zarr", "a.csv"])
def test_it_is_stored_warned_of_and_drawn(out, capsys):
    assert run(f"scan --delta 0.25,0.75 --method none --measure margin --out {out}".split()) == 0
    assert "deficit in 1 of 2 games" in capsys.readouterr().err
    found = jaxpgg.load(out)
    assert found.margin.values.tolist() == [0.25, -0.25]
    assert (found.solvent.dtype, found.solvent.values.tolist()) == (bool, [True, False])
    drawing = jaxpgg.plot.auto(found)
    assert drawing.axes[0].get_ylabel() == r"$\sigma - \delta$"
    assert drawing.artists["undecided"][0].get_xydata().tolist() == [[0.75, -0.25]]


def test_it_is_left_out_unless_asked_for():
    assert "margin" not in jaxpgg.scan(**GRID)
    with pytest.raises(jaxpgg.InputError, match="Did you mean 'margin'"):
        jaxpgg.scan(**GRID, measure="margni")


def test_a_store_without_it_is_not_continued_with_it():
    jaxpgg.scan(**GRID, out="old.zarr")
    assert jaxpgg.scan(**GRID, out="old.zarr", resume=True).regime.notnull().all()
    with pytest.raises(jaxpgg.InputError, match="measure was not given"):
        jaxpgg.scan(**GRID, out="old.zarr", resume=True, measure="margin")


def test_a_users_parameter_keeps_its_names():
    def own(cooperators, defectors, game):
        return game.solvent, game.delta

    options = GRID | {"scheme": own, "set": {"solvent": [0.5, 2]}, "compulsory": True}
    result = jaxpgg.scan(**options, out="own.csv")
    xr.testing.assert_equal(jaxpgg.load("own.csv"), result)
    with pytest.raises(jaxpgg.InputError, match="cannot use the name 'solvent' in this scan"):
        jaxpgg.scan(**options, measure="margin")
