"""Whatever is written is read, for any part of any result."""

import tempfile
from functools import cache
from pathlib import Path

import example_rules
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxpgg
from jaxpgg import Game, InputError, ResultWarning

RESULTS = {
    "scan": lambda: jaxpgg.scan(scheme="punishment,reward", delta="0:1:3", n="3,5"),
    "one game": lambda: jaxpgg.scan(delta=0.3),
    "short axes": lambda: jaxpgg.scan(scheme=["reward"], delta=[0.3, 0.1], sigma=[1.0]),
    "list": lambda: jaxpgg.scan(points={"delta": [0.3, 0.1, 0.3], "n": [5, 3, 4]}),
    "list of one column": lambda: jaxpgg.scan(points={"delta": [0.1, 0.3], "r": [2, 2]}),
    "own rule": lambda: jaxpgg.scan(
        scheme=example_rules.mixed, delta="0.1,0.7", set={"part": "0,1"}
    ),
    "noisy": lambda: jaxpgg.scan(delta="0.1,0.3", population=20, beta=1, distance=0.1),
    "search": lambda: jaxpgg.search(stable=True, sigma="0.5,2.5"),
    "orbit": lambda: jaxpgg.orbit(Game(delta=0.3), (0.2, 0.3, 0.5), 5, samples=4),
    "basins": lambda: jaxpgg.basins(Game(delta=0.55), 4),
    "boundary": lambda: jaxpgg.boundary(Game(delta=0.55)),
    "empty boundary": lambda: jaxpgg.boundary(Game(delta=0.1)),
    "finite": lambda: jaxpgg.finite(Game(delta=0.3), 8, 1, 0.1),
    "entry": lambda: jaxpgg.entry(Game(delta=0.3), 0.1),
}


@cache
def result_of(name):
    return RESULTS[name]()


def suffixes_of(name):
    return [".nc", ".zarr"] + [".csv"] * (name not in ("finite", "entry"))


def assert_comes_back(result, suffixes):
    """Through each format in turn. A CSV has no place for a search's steps."""
    with tempfile.TemporaryDirectory() as folder:
        found = result
        for step, suffix in enumerate(suffixes):
            jaxpgg.save(found, path := Path(folder, f"{step}{suffix}"))
            found = jaxpgg.load(path)
            if suffix == ".csv":
                result = result.drop_dims("iteration", errors="ignore")
            xr.testing.assert_equal(found, result)
            assert found.attrs["kind"] == result.attrs["kind"]


@pytest.mark.slow_cases("own rule")
@pytest.mark.parametrize("name", RESULTS)
def test_a_whole_result(name):
    assert_comes_back(result_of(name), suffixes_of(name) * 2)


@st.composite
def selections(draw, result):
    """Along each dimension: all of it, one place, or some places in any order."""
    for dim, size in result.sizes.items():
        places = st.integers(0, size - 1) if size else st.nothing()
        some = st.lists(places, min_size=1, unique=True) if size else st.nothing()
        result = result.isel({dim: draw(st.just(slice(None)) | places | some)})
    return result


@st.composite
def parts(draw):
    name = draw(st.sampled_from(list(RESULTS)))
    result = result_of(name)
    per_game = [key for key, value in result.items() if "iteration" not in value.dims]
    result = result[draw(st.lists(st.sampled_from(per_game), min_size=1, unique=True))]
    suffixes = draw(st.lists(st.sampled_from(suffixes_of(name)), min_size=1, max_size=2))
    return draw(selections(result)), suffixes


@settings(max_examples=200)
@given(parts())
@pytest.mark.slow
def test_any_part(part):
    assert_comes_back(*part)


def numbers_in(drawing):
    """Every number that a figure shows as a point, as a bar, or as the colour of a cell."""
    found = []
    for ax in drawing.axes:
        found += [line.get_xydata() for line in ax.lines]
        found += [(bar.get_width(), bar.get_height()) for bars in ax.containers for bar in bars]
        found += [one.get_offsets() for one in ax.collections]
        found += [one.get_array() for one in (*ax.collections, *ax.images)]
    return np.concatenate(
        [np.ma.filled(np.ma.array(one, float), np.nan).ravel() for one in found if one is not None]
    )


@settings(max_examples=25)
@given(st.data())
@pytest.mark.slow
def test_any_part_of_a_scan_is_drawn_with_its_own_numbers(data):
    name = data.draw(st.sampled_from(["scan", "one game", "short axes", "list", "noisy"]))
    variable = data.draw(st.sampled_from(["cooperative_share", "cooperation", "welfare"]))
    part = data.draw(selections(result_of(name)[[variable]]))
    drawing = jaxpgg.plot.auto(part)
    assert not drawing.note  # So no slice was taken, and every value must be there.
    shown = numbers_in(drawing)
    assert [value for value in part[variable].values.ravel() if value not in shown] == []


def reason_to_refuse(result):
    """The words with which this part must be refused a figure, or None if it must get one."""
    kind = result.attrs["kind"]
    if kind in ("boundary", "entry"):
        return f"needs a result of .*; got .*{kind}"
    # What each figure of one game shows, and the dimensions that it needs of that.
    path = {"x": 1, "y": 1, "z": 1}
    shown = {"orbit": path, "basins": path | {"fate": 1}, "finite": {"fixation": 2}}
    if any(k not in result or result[k].ndim < ndim for k, ndim in shown.get(kind, {}).items()):
        return "lacks the values of"
    varies = "point" in result.dims or any(
        result.sizes.get(k, 1) > 1 for k in ("delta", "n", "part")
    )
    has_numbers = any(variable.dtype == float for variable in result.values())
    return "nothing to draw" if "regime" in result and not (varies or has_numbers) else None


@settings(max_examples=40)
@given(parts())
@pytest.mark.slow
def test_a_part_is_refused_only_if_it_lacks_what_its_figure_shows(part):
    result, _ = part
    if reason := reason_to_refuse(result):
        with pytest.raises(InputError, match=reason):
            jaxpgg.plot.auto(result)
    else:
        assert any(jaxpgg.plot.auto(result).artists.values())


def test_a_number_is_drawn_rather_than_a_regime():
    result = result_of("one game")[["regime", "welfare"]]
    assert result.welfare.item() in numbers_in(jaxpgg.plot.auto(result))


def test_one_variable_is_drawn():
    result = jaxpgg.scan(delta="0:1:6", sigma="0.1:1:5")[["cooperative_share"]]
    (mesh,) = jaxpgg.plot.auto(result).artists["field"]
    assert mesh.get_array().shape == (5, 6)


@pytest.mark.parametrize("select", [lambda r: r.sel(delta=slice(5, 6)), lambda r: r[[]]])
def test_an_empty_selection_gets_a_message(tmp_path, select):
    empty = select(result_of("scan"))
    for use in (jaxpgg.plot.auto, lambda result: jaxpgg.save(result, tmp_path / "a.csv")):
        with pytest.raises(InputError, match="empty selection|holds no variable"):
            use(empty)


def test_a_csv_that_was_worked_on(tmp_path):
    jaxpgg.save(result := result_of("scan"), path := tmp_path / "a.csv")
    german = path.read_text().translate(str.maketrans(",.", ";,"))
    header, *rows = german.replace("true", "TRUE").replace("false", "FALSE").splitlines()
    rows = [f"{'siehe Abb. 2' * (k == 1)};{row}" for k, row in enumerate(rows)]
    path.write_text(
        "\n".join(["Ergebnisse;;", "", f"Notiz;{header.upper()}", *rows[1::2], *rows[::2]])
    )
    with pytest.warns(ResultWarning, match="'Notiz' .* left out"):
        xr.testing.assert_equal(jaxpgg.load(path).sortby("n"), result)
    path.write_text(german.replace("false", "FALSCH"))
    with pytest.raises(InputError, match="line 2: compulsory must be true or false, or 1 or 0"):
        jaxpgg.load(path)


def test_a_csv_that_lost_a_row_is_a_list(tmp_path):
    jaxpgg.save(result := result_of("scan"), path := tmp_path / "a.csv")
    path.write_text("\n".join(path.read_text().splitlines()[:-1]))
    assert jaxpgg.load(path).welfare.values.tolist() == result.welfare.values.ravel()[:-1].tolist()


def test_the_odd_csv_files_of_the_first_release(tmp_path):
    """From a .zarr it wrote columns by the alphabet, and for an empty boundary no row."""
    (path := tmp_path / "a.csv").write_text(
        "delta,n,scheme,cooperative_share,regime,kind,jaxpgg_version,format_version\n"
        "0.1,5,punishment,0.0,P1+,scan,0.1.0,1\n1.1,5,punishment,1.0,P7+,scan,0.1.0,1\n"
    )
    assert jaxpgg.load(path).cooperative_share.sel(delta=1.1) == 1
    path.write_text("scheme,compulsory,delta,x,y,z,f,kind,jaxpgg_version,format_version\n")
    assert jaxpgg.load(path).f.shape == (0,)
