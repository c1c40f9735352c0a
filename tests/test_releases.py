"""What each release offered, answered and wrote. releases/record.py records it."""

import json
import shutil
from functools import reduce
from pathlib import Path

import independent
import pytest
import xarray as xr
from releases import record

import jaxpgg

FOLDER = Path(record.__file__).parent / "0.1.0"
RELEASED = json.loads((FOLDER / "interface.json").read_text())
KINDS = "scan scan-list scan-noise scan-own-rule search search-free orbit basins boundary"
SAVED = [
    *(f"{name}{suffix}" for name in KINDS.split() for suffix in (".nc", ".zarr", ".csv")),
    *(f"{name}{suffix}" for name in ("entry", "noise", "finite") for suffix in (".nc", ".zarr")),
]
# Words, the steps that a search took, and error bars may improve.
MAY_CHANGE = {"description", "note", "reason", "path", "path_value"}
MAY_CHANGE |= {"share_error", "entry_error", "value_error", "delta_error"}


def public(name):
    return reduce(getattr, name.split("."), jaxpgg)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    shutil.unpack_archive(FOLDER / "files.tar.xz", folder, filter="data")
    return folder


def test_names_remain():
    exported = {*jaxpgg.__all__, *(f"plot.{name}" for name in jaxpgg.plot.__all__)}
    assert set(RELEASED["names"]) <= exported


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_every_call_still_binds_with_the_same_defaults(name):
    before, now = RELEASED["signatures"][name], record.parameters_of(public(name))
    positional = [parameter for parameter in before if parameter[1].startswith("POSITIONAL")]
    assert now[: len(positional)] == positional
    assert [parameter for parameter in before if parameter not in now] == []
    assert all(parameter in before or parameter[2] is not None for parameter in now)


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_flags_remain(cli, command):
    assert set(RELEASED["flags"][command]) <= set(record.flags_of(cli(f"{command} --help").out))


@pytest.mark.parametrize("command", ["scan", "search"])
def test_each_flag_remains_a_keyword(command):
    only_flags = {"--help", "--json", "--plot", "--dry-run", "--no-progress"}
    with pytest.raises(jaxpgg.InputError, match="not an option") as refusal:
        public(command)(no_such_keyword=1)
    allowed = str(refusal.value).partition("Allowed: ")[2].rstrip(".").split(", ")
    keywords = {flag[2:].replace("-", "_") for flag in set(RELEASED["flags"][command]) - only_flags}
    assert keywords | {"client"} <= set(allowed)


def test_fields_remain():
    assert set(RELEASED["analysis"]) <= set(vars(jaxpgg.analyze(jaxpgg.Game(delta=0.55))))
    assert list(jaxpgg.estimate(delta=0.3)._fields) == RELEASED["estimate"]


def assert_holds(now, before, place=()):
    """`now` has all that `before` had. It may have more keys, and a value where none was known."""
    if isinstance(before, dict):
        for key, value in before.items():
            assert key in now, (*place, key)
            if key not in MAY_CHANGE:
                assert_holds(now[key], value, (*place, key))
    elif isinstance(before, list):
        assert len(now) == len(before), place
        for index, (new, old) in enumerate(zip(now, before, strict=True)):
            assert_holds(new, old, (*place, index))
    elif isinstance(before, float):
        assert now == pytest.approx(before, rel=1e-6, abs=1e-6), place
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


def test_answers_remain(cli):
    shutil.copy(record.RULES, ".")
    for words, before in RELEASED["answers"].items():
        now = cli(f"{words} --json").json
        if words == "analyze --delta 0.55":
            before = before | {"gradient": with_corrections(before["gradient"], now["gradient"])}
        assert_holds(now, before, (words,))


@pytest.mark.parametrize("file", SAVED)
def test_a_saved_result_opens_whole_and_can_be_saved_again(files, file, tmp_path):
    expected = xr.load_dataset((files / file).with_suffix(".nc"))
    if file.endswith(".csv"):
        expected = expected.drop_dims("iteration", errors="ignore")
    found = jaxpgg.load(files / file)
    xr.testing.assert_equal(found, expected)
    assert found.attrs["kind"] == expected.attrs["kind"]
    jaxpgg.save(found, tmp_path / "again.nc")
    xr.testing.assert_equal(jaxpgg.load(tmp_path / "again.nc"), expected)


@pytest.mark.filterwarnings("ignore:The store was begun with other versions")
@pytest.mark.parametrize("name", RELEASED["stores"])
def test_a_half_finished_store_resumes_to_the_releases_result(files, cli, name):
    shutil.copy(record.RULES, ".")
    shutil.copytree(files / f"half-{name}.zarr", "a.zarr")
    expected = xr.load_dataset(files / f"whole-{name}.nc")
    marker = "status" if name == "search" else "regime"
    assert jaxpgg.load("a.zarr")[marker].isnull().values.tolist() == [False, False, True, True]
    outcome = cli(f"{RELEASED['stores'][name]} --out a.zarr --resume")
    assert outcome.status == 0, outcome.err
    found = jaxpgg.load("a.zarr")
    assert set(found) == set(expected)
    steady = [variable for variable in expected if variable not in MAY_CHANGE]
    xr.testing.assert_allclose(found[steady], expected[steady], atol=1e-6)
    assert found.attrs["specification"] == expected.attrs["specification"]
