"""What each release offered, answered and wrote. releases/record.py records it."""

import json
import shutil
import tarfile
from functools import reduce
from pathlib import Path

import independent
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from releases import record

import jaxpgg

FOLDER = Path(record.__file__).parent
RELEASES = {
    file.parent.name: json.loads(file.read_text())
    for file in sorted(FOLDER.glob("*/interface.json"))
}
# Words, the steps that a search took, and error bars may improve.
MAY_CHANGE = {"description", "note", "reason", "path", "path_value"}
MAY_CHANGE |= {"share_error", "entry_error", "value_error", "delta_error"}

# 0.2.0 interpolated the means on a few sampled cycles between too few orbits, and missed by up to
# this much. test_simplex.py holds the right values.
MEANS = {"cooperation", "frequencies", "mean_frequency"}
MISSED_ON_CYCLES = 0.04


def public(name):
    return reduce(getattr, name.split("."), jaxpgg)


def recorded(section):
    """(release, key) for each entry of a section of the records."""
    return [(release, key) for release, kept in RELEASES.items() for key in kept[section]]


def saved_results(release):
    """The files of a release that hold a whole result, other than the references of its stores."""
    with tarfile.open(FOLDER / release / "files.tar.xz") as archive:
        paths = [Path(name) for name in archive.getnames()]
    names = sorted(path.name for path in paths if len(path.parts) == 1)
    return [name for name in names if not name.startswith(("half-", "whole-"))]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    for release in RELEASES:
        shutil.unpack_archive(FOLDER / release / "files.tar.xz", folder / release, filter="data")
    return folder


@pytest.mark.parametrize("release", RELEASES)
def test_names_remain(release):
    exported = {*jaxpgg.__all__, *(f"plot.{name}" for name in jaxpgg.plot.__all__)}
    assert set(RELEASES[release]["names"]) <= exported


@pytest.mark.parametrize(("release", "name"), recorded("signatures"))
def test_every_call_still_binds_with_the_same_defaults(release, name):
    before, now = RELEASES[release]["signatures"][name], record.parameters_of(public(name))
    positional = [parameter for parameter in before if parameter[1].startswith("POSITIONAL")]
    assert now[: len(positional)] == positional
    assert [parameter for parameter in before if parameter not in now] == []
    assert all(parameter in before or parameter[2] is not None for parameter in now)


@pytest.mark.parametrize(("release", "command"), recorded("flags"))
def test_flags_remain(cli, release, command):
    now = record.flags_of(cli(f"{command} --help").out)
    assert set(RELEASES[release]["flags"][command]) <= set(now)


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("command", ["scan", "search"])
def test_each_flag_remains_a_keyword(release, command):
    only_flags = {"--help", "--json", "--plot", "--dry-run"}
    with pytest.raises(jaxpgg.InputError, match="not an option") as refusal:
        public(command)(no_such_keyword=1)
    allowed = str(refusal.value).partition("Allowed: ")[2].rstrip(".").split(", ")
    flags = set(RELEASES[release]["flags"][command]) - only_flags
    keywords = {flag[2:].removeprefix("no-").replace("-", "_") for flag in flags}
    assert keywords | {"client"} <= set(allowed)


@pytest.mark.parametrize("release", RELEASES)
def test_fields_remain(release):
    analysis = jaxpgg.analyze(jaxpgg.Game(delta=0.55))
    assert set(RELEASES[release]["analysis"]) <= set(vars(analysis))
    assert list(jaxpgg.estimate(delta=0.3)._fields) == RELEASES[release]["estimate"]


def assert_holds(now, before, place=(), means=1e-6):
    """`now` has all that `before` had. It may have more keys, and a value where none was known."""
    if isinstance(before, dict):
        for key, value in before.items():
            assert key in now, (*place, key)
            if key not in MAY_CHANGE:
                assert_holds(now[key], value, (*place, key), means)
    elif isinstance(before, list):
        assert len(now) == len(before), place
        for index, (new, old) in enumerate(zip(now, before, strict=True)):
            assert_holds(new, old, (*place, index), means)
    elif isinstance(before, float):
        is_mean = MEANS & set(place) and "equilibria" not in place
        assert now == pytest.approx(before, rel=1e-6, abs=means if is_mean else 1e-6), place
    else:
        assert now == before, place


def with_corrections(before, now):
    """The released slopes, but for those that are now nearer to the independent reference."""
    (case,) = (one for one in independent.reference("gradients") if one["game"]["delta"] == 0.55)
    return before | {
        name: now[name]
        for name, right in case["gradient"].items()
        if abs(now[name] - right) < abs(before[name] - right)
    }


@pytest.mark.slow
@pytest.mark.parametrize("words", dict.fromkeys(words for _, words in recorded("answers")))
def test_answers_remain(cli, words):
    record.copy_inputs()
    if words.startswith("plot"):
        cli("scan --delta 0:1:3 --out a.nc")
    now = cli(f"{words} --json").json
    for release, kept in RELEASES.items():
        before = kept["answers"].get(words, {})
        if words == "analyze --delta 0.55":
            before = before | {"gradient": with_corrections(before["gradient"], now["gradient"])}
        if words.startswith("schedule") and before:
            assert_as_good_a_schedule(now, before)
        elif words.startswith(f"analyze {record.PEERS}") and before:
            # Its centre is there for all its numbers, which the release took for a threshold.
            # It had no welfare. On the line all earn r - 1 = 2, and on a cycle what loners do.
            mended = before | {"on_threshold": False, "welfare": 1 + before["shares"]["line"]}
            mended["complete"] = True
            assert_holds(now, mended, (release,), means=MISSED_ON_CYCLES)
        elif "--dynamics logit" in words and before:
            # Where no strategy dies out, a regime counts the attractors that it used to list.
            assert before["regime"] == "C or N"
            assert_exact_where_it_was_sampled(now, before | {"regime": "2 sinks"})
        elif words == "analyze --delta 0.6 --sigma 2" and "revenue" in before:
            # The ledger on its line is a mean over starts, which the manual gives to about 1e-3.
            ledger = {name: before[name] for name in ("revenue", "net_welfare")}
            assert {name: now[name] for name in ledger} == pytest.approx(ledger, abs=1e-3)
            assert_holds(now, {k: v for k, v in before.items() if k not in ledger}, (release,))
        else:
            assert_holds(now, before, (release,))


def assert_exact_where_it_was_sampled(now, before):
    """Its shares lie within the released error bar, and its rest points are the same."""
    assert now.keys() >= before.keys() and now["complete"] and not now["sampled"]
    assert now["shares"] == pytest.approx(before["shares"], abs=before["share_error"])
    assert_holds(now, {key: before[key] for key in ("game", "regime", "equilibria", "lines")})
    for new, old in zip(now["attractors"], before["attractors"], strict=True):
        assert_holds(new, old | {"share": now["shares"][old["name"]]})


def assert_as_good_a_schedule(now, before):
    """The optimum is local and flat, so its cost is held, and not each value along the way."""
    assert now.keys() >= before.keys()
    assert now["status"] == before["status"]
    assert now["effort"] == pytest.approx(before["effort"], rel=2e-4)
    assert_holds(now, {key: value for key, value in before.items() if key.startswith("constant")})


@pytest.mark.parametrize(
    ("release", "file"),
    [(release, file) for release in RELEASES for file in saved_results(release)],
)
def test_a_saved_result_opens_whole_and_can_be_saved_again(files, release, file, tmp_path):
    expected = xr.load_dataset((files / release / file).with_suffix(".nc"))
    if file.endswith(".csv"):
        expected = expected.drop_dims("iteration", errors="ignore")
    found = jaxpgg.load(files / release / file)
    xr.testing.assert_equal(found, expected)
    for name in ("kind", "game_form"):
        assert found.attrs.get(name) == expected.attrs.get(name)
    jaxpgg.save(found, tmp_path / "again.nc")
    xr.testing.assert_equal(jaxpgg.load(tmp_path / "again.nc"), expected)


@pytest.mark.parametrize(
    ("release", "file"),
    [
        (release, file)
        for release in RELEASES
        for file in saved_results(release)
        if "scan" in file and file.endswith(".csv")
    ],
)
def test_a_saved_regime_keeps_its_name(files, release, file):
    """The release wrote a regime's name in the CSV, and its number in the NetCDF file."""
    table = pd.read_csv(files / release / file)
    saved = jaxpgg.load((files / release / file).with_suffix(".nc"))
    assert ("regime" in saved) == ("regime" in table)
    if "regime" in table:
        assert np.ravel(jaxpgg.regime_code(saved.regime)).tolist() == table.regime.tolist()


@pytest.mark.parametrize(("release", "name"), recorded("stores"))
def test_a_half_finished_store_is_not_resumed_and_still_opens(files, cli, release, name):
    record.copy_inputs()
    shutil.copytree(files / release / f"half-{name}.zarr", "a.zarr")
    outcome = cli(f"{RELEASES[release]['stores'][name]} --out a.zarr --resume")
    assert outcome.status == 2
    assert f"jaxpgg {release} began it" in outcome.err
    assert "--overwrite in place of --resume" in outcome.err
    expected = xr.load_dataset(files / release / f"whole-{name}.nc")
    found = jaxpgg.load("a.zarr")
    marker = "status" if name == "search" else "regime"
    assert found[marker].isnull().values.tolist() == [False, False, True, True]
    done = {found[marker].dims[0]: slice(2)}
    xr.testing.assert_equal(found.isel(done), expected.isel(done))


@pytest.mark.slow
@pytest.mark.parametrize("name", RELEASES["0.2.0"]["stores"])
def test_a_store_is_computed_as_the_last_release_did(files, cli, name):
    record.copy_inputs()
    outcome = cli(f"{RELEASES['0.2.0']['stores'][name]} --out a.zarr")
    assert outcome.status == 0, outcome.err
    found = jaxpgg.load("a.zarr")
    expected = xr.load_dataset(files / "0.2.0" / f"whole-{name}.nc")
    assert set(found) >= set(expected)
    if name == "own-strategies":
        # The one threshold among these games is where cooperators earn r - 1, as loners do.
        # There the release gave the loners too large a share, as test_textbook_games.py shows.
        assert found.on_threshold.values.tolist() == [True, False, False, False]
        # The release had no fates for networks, tori and chaos.
        found = found.sel(r=found.r > 2, fate=expected.fate)
        expected = expected.sel(r=found.r).drop_vars("on_threshold")
        # Its rest points were only searched for.
        expected["complete"] = ~expected.complete
        on_line = expected.share.sel(fate="line", drop=True)
        expected["welfare"] = on_line * (expected.r - 1) + (1 - on_line)
    steady = [variable for variable in expected if variable not in MAY_CHANGE]
    for variable in steady:
        missed = name == "own-strategies" and variable in MEANS
        tolerance = MISSED_ON_CYCLES if missed else 1e-6
        xr.testing.assert_allclose(found[variable], expected[variable], atol=tolerance)
    assert found.attrs["specification"] == expected.attrs["specification"]
