"""Saved results. The files in stored/ were written by releases, and must open for good."""

import shutil
from pathlib import Path

import example_rules
import independent
import numpy as np
import pytest
import xarray as xr

import jaxpgg
from jaxpgg import InputError

STORED = Path(__file__).parent / "stored"
PANELS = {
    (case["game"]["scheme"], case["game"]["delta"]): case
    for case in independent.reference("paper_panels")
}


def assert_reference_cells(found, lacking=None):
    for scheme in ("punishment", "reward"):
        for delta in (0.25, 0.7):
            if (scheme, delta) == lacking:
                assert np.isnan(found.regime.sel(scheme=scheme, delta=delta))
                continue
            cell, case = found.sel(scheme=scheme, delta=delta), PANELS[scheme, delta]
            assert jaxpgg.regime_code(cell.regime) == case["regime"]
            assert cell.cooperative_share == pytest.approx(case["cooperative_share"], abs=1e-6)


@pytest.mark.parametrize("suffix", [".nc", ".csv", ".zarr.zip"])
def test_format_1_opens(tmp_path, suffix):
    path = STORED / f"scan-1{suffix}"
    if suffix.endswith(".zip"):
        shutil.unpack_archive(path, path := tmp_path / "scan.zarr")
    # The last block of the store was never written.
    lacking = ("reward", 0.7) if path.suffix == ".zarr" else None
    assert_reference_cells(jaxpgg.load(path), lacking)


def test_a_csv_that_a_spreadsheet_saved_again(tmp_path):
    rows = (STORED / "scan-1.csv").read_text().replace(",", ";").replace(".", ",").splitlines()
    (path := tmp_path / "again.csv").write_text(";\n".join([*rows, ";;", ""]))
    assert_reference_cells(jaxpgg.load(path))
    for changed, words in (
        ([*rows, "Total;;;;;;;;2"], "such as a total"),
        ([row.replace(";5;", ";2.000;") for row in rows], "no mark for thousands"),
        ([";".join(row.split(";")[::-1]) for row in rows], "out of order"),
    ):
        path.write_text("\n".join(changed))
        with pytest.raises(InputError, match=words):
            jaxpgg.load(path)


def test_a_name_never_becomes_a_formula(tmp_path):
    rule = shutil.copy(example_rules.__file__, tmp_path / "=SUM(A1).py")
    jaxpgg.scan(scheme=f"{rule}:reward", delta=0.3, method="none", out=tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().splitlines()[1].startswith("'=SUM(A1).py:reward,")
    assert jaxpgg.load(tmp_path / "a.csv").scheme == "=SUM(A1).py:reward"


def test_files_that_are_not_ours(tmp_path):
    xr.Dataset({"a": ("x", [1])}).to_netcdf(tmp_path / "foreign.nc")
    jaxpgg.load(STORED / "scan-1.nc").assign_attrs(format_version=2).to_netcdf(
        tmp_path / "future.nc"
    )
    (tmp_path / "cut.nc").write_bytes((STORED / "scan-1.nc").read_bytes()[:500])
    (tmp_path / "table.csv").write_text("a,b\n1,2\n")
    (tmp_path / "empty.zarr").mkdir()
    for path in list(tmp_path.iterdir()):
        with pytest.raises(
            InputError, match="Upgrade" if path.stem == "future" else "not a result of jaxpgg"
        ):
            jaxpgg.load(path)
