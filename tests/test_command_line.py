"""The commands' contract: keys, exit statuses, and what is written."""

import csv
import json
import os
from pathlib import Path

import independent
import numpy as np
import pytest
import xarray as xr

import jaxpgg


def test_analyze(cli):
    case = independent.reference("paper_panels")[3]
    found = cli(f"analyze --delta {case['game']['delta']} --json").json
    assert (found["regime"], found["on_threshold"]) == (case["regime"], False)
    assert found["cooperative_share"] == pytest.approx(case["cooperative_share"], abs=1e-6)
    assert list(found["gradient"]) == ["delta", "sigma", "r", "c"]
    assert found["thresholds"]["c/n"] == 0.2
    saddle, expected = found["equilibria"][-1], case["equilibria"]["Q"]
    assert list(saddle) == [
        "name",
        "x",
        "y",
        "z",
        "f",
        "type",
        "eigenvalues",
        "attracts",
        "frequencies",
        "environment",
    ]
    np.testing.assert_allclose(
        saddle["eigenvalues"], [[rate, 0] for rate in expected["eigenvalues"]], atol=1e-7
    )
    assert found["description"] in cli(f"analyze --delta {case['game']['delta']}").out


def test_orbit(cli):
    case = independent.reference("orbits")[0]
    found = cli("orbit --delta 0.55 --start 0.3,0.3,0.4 --time 10 --json").json
    assert (found["t"][-1], found["fate"]) == (10, case["fate"])
    assert [found[name][-1] for name in "xyz"] == pytest.approx(case["end"], abs=1e-8)


def test_search(cli):
    found = cli("search --share 0.9 --json").json
    assert found["feasible"] is True
    assert found["delta"] == pytest.approx(
        independent.reference("least_delta_for_share")[2]["game"]["delta"], abs=1e-5
    )
    assert found["bracket"][0] < found["bracket"][1] == found["parameters"]["delta"]
    never = cli("search --share 0.9 --sigma 2.5 --json").json
    assert (never["feasible"], never["delta"]) == (False, None)
    assert "opting out" in never["reason"]


def test_entry_and_finite(cli):
    chance = cli("entry --delta 0.25 --distance 0.001 --json").json["entry_chance"]
    assert chance == pytest.approx(
        independent.reference("entry_chance")[0]["entry_chance"], abs=1e-7
    )
    expected = independent.reference("finite_population")[0]["rare_mutation"]
    found = cli("finite --delta 0.1 --population 100 --beta 1 --json").json
    np.testing.assert_allclose(found["fixation"], expected["fixation"], rtol=1e-7)
    np.testing.assert_allclose(found["frequencies"], expected["frequencies"], atol=1e-7)


def test_a_scan_opens_with_plain_xarray_and_records_how_it_was_made(cli):
    for name in ("a.nc", "a.zarr"):
        assert (
            cli(f"scan --scheme punishment,reward --delta 0:1:5 --n 3:5 --out {name}").status == 0
        )
    whole, store = xr.load_dataset("a.nc"), xr.load_dataset("a.zarr", consolidated=False)
    xr.testing.assert_equal(whole, store)
    assert whole.share.dims == ("scheme", "delta", "n", "fate")
    assert set(whole) == {
        "regime",
        "on_threshold",
        "share",
        "cooperative_share",
        "share_error",
        "cooperation",
        "welfare",
    }
    cell = whole.sel(scheme="punishment", delta=0.25, n=5)
    assert cell.cooperative_share == pytest.approx(
        independent.reference("paper_panels")[1]["cooperative_share"], abs=1e-6
    )
    assert whole.regime.attrs["flag_meanings"].split()[int(cell.regime)] == "P2+"
    assert whole.attrs["format_version"] == 1
    assert json.loads(whole.attrs["specification"])["n"] == [3, 4, 5]
    assert json.loads(whole.attrs["versions"])["jaxpgg"] == jaxpgg.__version__


def test_a_csv_has_a_row_for_each_game_in_order_at_full_precision(cli):
    Path("games.csv").write_text("delta,scheme\n0.7,punishment\n0.35,reward\n0.25,punishment\n")
    assert cli("scan --points games.csv --out out.csv").status == 0
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert [(row["delta"], row["regime"]) for row in rows] == [
        ("0.7", "P6+"),
        ("0.35", "R4+"),
        ("0.25", "P2+"),
    ]
    assert float(rows[1]["share_R"]) == jaxpgg.scan(scheme="reward", delta=0.35).cooperative_share


@pytest.mark.parametrize(
    ("axis", "values"),
    [
        ("--delta 0.1,0.3", [0.1, 0.3]),
        ("--delta 0:0.3:4", [0, 0.1, 0.2, 0.3]),
        ("--delta log:0.01:1:3", [0.01, 0.1, 1]),
    ],
)
def test_axes(cli, axis, values):
    cli(f"scan {axis} --method none --out a.nc")
    assert jaxpgg.load("a.nc").delta.values.tolist() == values


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("analyze --delta 0.3 --n 2.5", "--n must be a whole number from 2 to 10,000; got 2.5"),
        ("analyze --delta 0.3 --r 0.5", "--r must be a finite number from 1"),
        ("analyze --delta -0.1", "--delta must be a finite number of at least 0; got -0.1"),
        ("analyze --delta nan", "got nan"),
        ("analyze", "--delta is required"),
        ("analyze --delta 0.3 --sgima 1", "--sigma"),
        ("scan --delta 0:1:0 --out a.nc", "--delta is an empty axis"),
        ("scan --delta 0:1:0.1 --out a.nc", "not a step"),
        ("scan --delta '' --out a.nc", "--delta must be a number"),
        ("scan --delta 0:1:5 --n 2:5:3 --out a.nc", "got 3.5"),
        ("scan --delta 0:1:5", "--out is required"),
        ("scan --delta 0:1:5 --out a.txt", "--out must end in .nc, .zarr, .csv"),
        ("scan --delta 0:1:5 --out absent/a.nc", "--out must be in a folder that can be written"),
        ("scan --delta 0:1:5 --out a.nc --plot a.gif", "--plot must end in"),
        ("scan --delta 0:1:9000 --sigma 0:1:9000 --out a.csv", "Write to a .zarr"),
        ("scan --delta 0:1:1e6 --sigma 0:1:1e6 --r 1:2:1000 --out a.zarr", "the limit for a .zarr"),
        ("scan --delta 0:1:5 --out a.nc --resume", "--resume needs an output that ends in .zarr"),
        ("scan --delta 0:1:5 --out a.nc --device gpu:99", "--device cannot be 'gpu:99'"),
        ("scan --delta 0:1:5 --out a.nc --dtype float32", "only for --method orbits"),
        ("orbit --delta 0.3 --start 0.5,0.5,0.5 --time 1", "with sum 1.5"),
        ("orbit --delta 0.3 --start 1.5,-0.5,0 --time 1", "none negative"),
        ("orbit --delta 0.3 --start 0.2,0.3,0.5 --time 1 --compulsory", "z = 0"),
        ("search --share 1.5", "--share must be"),
        ("finite --delta 0.3 --population 3 --beta 1", "--population must be at least n = 5"),
        ("plot absent.nc --out a.pdf", "does not exist"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(cli, words, message, compilations):
    outcome = cli(words)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
    assert outcome.err.count("\n") == 1
    assert os.listdir() == compilations == []


def test_a_result_is_replaced_only_on_request(cli):
    Path("a.nc").write_text("precious")
    assert "--overwrite" in cli("scan --delta 0.3 --method none --out a.nc").err
    assert Path("a.nc").read_text() == "precious"
    assert cli("scan --delta 0.3 --method none --out a.nc --overwrite").status == 0
    assert jaxpgg.load("a.nc").delta == 0.3


def test_a_failed_write_leaves_the_old_file_and_the_rescued_result(cli, monkeypatch):
    def half_written(result, path, **options):
        Path(path).write_text("half")
        if result.data_vars:  # The trial before the work writes none, and still fits.
            raise OSError("No space left on device")

    Path("a.nc").write_text("precious")
    monkeypatch.setattr(xr.Dataset, "to_netcdf", half_written)
    outcome = cli("scan --delta 0.3 --method none --out a.nc --overwrite")
    (rescued,) = set(os.listdir()) - {"a.nc"}
    assert outcome.err == f"Error: No space left on device. The result is safe in {rescued}.\n"
    assert (outcome.status, Path("a.nc").read_text()) == (1, "precious")


def test_a_dry_run_writes_nothing(cli):
    found = cli(
        "scan --delta 0:1:1000 --sigma 0:2:1000 --r 2:5:100 --out a.zarr --dry-run --json"
    ).json
    assert found["cells"] == 10**8
    assert found["bytes"] == 10**8 * (10 * 8 + 2)
    assert found["seconds"] > 0
    assert os.listdir() == []


@pytest.mark.parametrize(
    "command",
    ["analyze", "orbit", "basins", "scan", "plot", "search", "paper", "entry", "finite", "explore"],
)
def test_help_has_an_example(cli, command):
    assert f"  jaxpgg {command} " in cli(f"{command} --help").out.partition("Example")[2]
