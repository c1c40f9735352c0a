"""Stores and files that were damaged, replaced or linked, and rules that changed under them."""

import shutil
from pathlib import Path

import example_rules
import numpy as np
import pytest
import xarray as xr

import jaxpgg
from jaxpgg import InputError, ResultWarning

SCAN = "scan --delta 0.1:1.1:6 --sigma 0.3,0.6 --block-size 4 --out a.zarr"
HARMS = {
    "emptied": lambda file: file.write_bytes(b""),
    "cut short": lambda file: file.write_bytes(file.read_bytes()[:-3]),
    "deleted": lambda file: file.unlink(),
    "changed": lambda file: file.write_bytes(flipped(file.read_bytes(), -6)),
}


def flipped(content, place, count=1):
    changed = np.frombuffer(content, np.uint8).copy()
    changed[place:][:count] ^= 0x55
    return changed.tobytes()


@pytest.fixture(scope="module")
def expected():
    return jaxpgg.scan(delta="0.1:1.1:6", sigma="0.3,0.6")


@pytest.mark.slow
@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize(
    "file", ["on_threshold/c/1/0", "share/c/0/1/0", "delta/c/0", "compulsory/c", "regime/zarr.json"]
)
def test_damage_is_named_and_then_repaired(cli, expected, harm, file):
    cli(SCAN)
    HARMS[harm](Path("a.zarr", file))
    with pytest.raises(InputError, match="damaged"):
        jaxpgg.load("a.zarr").load()
    intact = Path("a.zarr/welfare/c/0/0")
    before = intact.stat().st_mtime_ns
    assert cli(f"{SCAN} --resume").status == 0
    xr.testing.assert_equal(jaxpgg.load("a.zarr"), expected)
    assert intact.stat().st_mtime_ns == before


def test_a_lost_variable_is_computed_again(cli, expected):
    cli(SCAN)
    shutil.rmtree("a.zarr/cooperative_share")
    assert "cooperative_share is missing" in cli("plot a.zarr --out a.png").err
    assert "4 of the store's blocks are damaged" in cli(f"{SCAN} --resume").err
    xr.testing.assert_equal(jaxpgg.load("a.zarr"), expected)


@pytest.mark.parametrize("harm", ["emptied", "deleted"])
@pytest.mark.parametrize("file", ["progress/done/c/1/0", "progress/zarr.json"])
def test_a_damaged_marker_does_no_harm(cli, expected, harm, file):
    cli(SCAN)
    HARMS[harm](Path("a.zarr", file))
    assert cli(f"{SCAN} --resume").status == 0
    xr.testing.assert_equal(jaxpgg.load("a.zarr"), expected)


@pytest.mark.parametrize("file", ["zarr.json", "progress/done/zarr.json"])
def test_a_store_that_lost_its_description_is_left_alone(cli, file):
    cli(SCAN)
    Path("a.zarr", file).write_bytes(b"")
    outcome = cli(f"{SCAN} --resume")
    assert (outcome.status, f"{file} is damaged" in outcome.err) == (2, True)
    assert Path("a.zarr/share/c/0/0/0").exists()


def test_a_figure_names_the_damage(cli, expected):
    jaxpgg.save(expected, "a.zarr")
    Path("a.zarr/regime/c/0/0").unlink()
    outcome = cli("plot a.zarr --variable regime --out a.png")
    assert (outcome.status, "regime/c/0/0 is missing" in outcome.err) == (2, True)


def test_no_damage_to_the_values_of_a_netcdf_file_goes_unnoticed(cli, expected):
    jaxpgg.save(expected, "a.nc")
    content = Path("a.nc").read_bytes()
    for name in ("cooperative_share", "welfare", "delta"):
        values = expected[name].values.tobytes()
        Path("b.nc").write_bytes(content.replace(values, flipped(values, 21)))
        with pytest.raises(InputError, match="damaged"):
            jaxpgg.load("b.nc")
    outcome = cli("plot b.nc --out a.png")
    assert (outcome.status, "damaged" in outcome.err) == (2, True)


def test_an_earlier_result_never_shows_a_later_ones_numbers(tmp_path):
    first = jaxpgg.scan(delta=[0.1, 0.25], out=tmp_path / "x.zarr")
    kept = jaxpgg.load(tmp_path / "x.zarr").load()
    for _ in range(2):
        jaxpgg.scan(delta=[1.1, 1.2], out=tmp_path / "x.zarr", overwrite=True)
        with pytest.raises(InputError, match="replaced or removed"):
            first.cooperative_share.values  # noqa: B018
    assert kept.cooperative_share.values == pytest.approx([0, 0.092555], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bonus", "options"),
    [
        (lambda c, game: c >= 15, {"n": 16, "delta": [0.1, 0.2]}),
        (lambda c, game: game.delta == 0.2, {"delta": [0.1, 0.2, 0.3]}),
        (lambda c, game: 1e-6 * (c == 3) * (game.r == 3), {"delta": 0.1, "r": [2, 3, 4]}),
        (lambda c, game: game.delta > 0.1, {"stable": True, "r": [2, 3]}),
    ],
    ids=["a large group", "inside an axis", "a small change", "the deltas of a search"],
)
def test_any_change_of_payoffs_in_finished_blocks_is_noticed(tmp_path, bonus, options):
    setting = {"on": 0}

    def rule(cooperators, defectors, game):
        to_c, to_d = example_rules.flat_fine(cooperators, defectors, game)
        return to_c + setting["on"] * bonus(cooperators, game), to_d

    def resume():
        study, more = (
            (jaxpgg.search, {}) if "stable" in options else (jaxpgg.scan, {"method": "none"})
        )
        return study(scheme=rule, **options, **more, out=tmp_path / "a.zarr", resume=True)

    before = resume().load()
    setting["on"] = 1
    with pytest.raises(InputError, match="function:rule has changed"):
        resume()
    setting["on"] = 0
    xr.testing.assert_equal(resume(), before)


def test_blocks_that_lost_their_record_of_payoffs_are_computed_again(tmp_path):
    options = {"scheme": example_rules.flat_fine, "delta": [0.1, 0.2], "method": "none"}
    before = jaxpgg.scan(**options, out=tmp_path / "a.zarr", block_size=1).load()
    shutil.rmtree(tmp_path / "a.zarr/progress/payoffs")
    with pytest.warns(ResultWarning, match="2 of the store's blocks are damaged"):
        after = jaxpgg.scan(**options, out=tmp_path / "a.zarr", resume=True)
    xr.testing.assert_equal(after, before)
    assert len(list(tmp_path.glob("a.zarr/progress/payoffs/c/*/0"))) == 2


def test_resuming_destroys_no_other_file(cli):
    Path("a.zarr").write_text("notes")
    assert "a plain file" in cli(f"{SCAN} --resume").err
    assert Path("a.zarr").read_text() == "notes"
    Path("a.zarr").rename("a.png")
    assert "Add --overwrite" in cli(f"{SCAN} --resume --plot a.png").err
    assert Path("a.png").read_text() == "notes"
    assert cli(f"{SCAN} --resume --overwrite --plot a.png").status == 0
    assert cli(f"{SCAN} --resume --plot a.png").status == 0  # now it is the store's own
    Path("a.png").write_text("retouched")
    assert cli(f"{SCAN} --resume --plot a.png").status == 2


@pytest.mark.parametrize("first", ["--resume", "--overwrite"])
@pytest.mark.parametrize("exists", [True, False])
def test_a_link_stays_a_link(cli, expected, first, exists):
    Path("scratch/run" if exists else "scratch").mkdir(parents=True)
    Path("a.zarr").symlink_to("scratch/run")
    for flag in (first, "--overwrite", "--resume"):
        assert cli(f"{SCAN} {flag}").status == 0
        assert Path("a.zarr").is_symlink() and Path("scratch/run/zarr.json").exists()
    xr.testing.assert_equal(jaxpgg.load("a.zarr"), expected)
    Path("a.nc").symlink_to("scratch/b.nc")
    jaxpgg.save(expected, "a.nc", overwrite=True)
    assert Path("a.nc").is_symlink() and Path("scratch/b.nc").exists()
