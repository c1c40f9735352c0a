"""A result as CSV: a row for each game or state, with words in place of their numbers."""

import csv
import io
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxpgg._game.labels import FATES, regime_code, regime_number
from jaxpgg._game.parameters import domain_of
from jaxpgg._game.reserved import is_result_name
from jaxpgg._studies import labelling
from jaxpgg._studies.search.status import STATUSES
from jaxpgg._studies.spec.points import GROUPED
from jaxpgg._studies.spec.space import POINT
from jaxpgg._studies.spec.text import read_text

KINDS = ("scan", "search", "basins", "orbit", "boundary")
# A variable with one of these dimensions becomes a column for each label.
_SPREAD = {"share": "fate", "frequency": "strategy", "bracket": "end"}
_CODED = {"fate": FATES, "status": STATUSES}
_SETTINGS = ("method", "starts", "seed", "goal", "target")
_FLAGS = ("compulsory", "on_threshold", "complete", "feasible", "attained")
_ROWS_AT_ONCE = 50_000
_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r", "'")


def _as_text(word: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{word}" if word.startswith(_FORMULA_MARKS) else word


def _cells(name: str, values: Any) -> list[str]:
    """Each distinct value is turned into text once."""
    distinct, places = np.unique(values, return_inverse=True)

    def text(value: Any) -> str:
        if isinstance(value, str):
            return _as_text(value)
        if math.isnan(value):
            return ""
        if name in _FLAGS:
            return "true" if value else "false"
        if name == "regime":
            return regime_code(value)
        return _CODED[name][int(value)] if name in _CODED else repr(value)

    return np.array([text(value) for value in distinct.tolist()], object)[places].tolist()


def write(result: xr.Dataset, path: Path) -> None:
    result = result.drop_dims("iteration", errors="ignore")
    columns = {
        str(name): value
        for name, value in result.coords.items()
        if name not in (*_SPREAD.values(), POINT)
    }
    for name, variable in result.data_vars.items():
        along = _SPREAD.get(str(name))
        if along in variable.dims:
            columns |= {
                f"{name}_{label}": variable.sel({along: label}, drop=True)
                for label in result[along].values
            }
        else:
            columns[str(name)] = variable
    dims = max((column.dims for column in columns.values()), key=len)
    shape = tuple(result.sizes[dim] for dim in dims)
    spread = {
        name: np.broadcast_to(column.variable.set_dims(dims).values, shape)
        for name, column in columns.items()
    }
    specification = json.loads(result.attrs["specification"])
    stamp = {name: specification[name] for name in _SETTINGS if name in specification} | {
        "kind": result.attrs["kind"],
        "jaxpgg_version": json.loads(result.attrs["versions"])["jaxpgg"],
        "format_version": result.attrs["format_version"],
    }
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([_as_text(name) for name in (*columns, *stamp)])
        for first in range(0, math.prod(shape), _ROWS_AT_ONCE):
            cells = [
                _cells(name, column.flat[first : first + _ROWS_AT_ONCE])
                for name, column in spread.items()
            ]
            cells += [[_as_text(str(value))] * len(cells[0]) for value in stamp.values()]
            writer.writerows(zip(*cells, strict=True))


def _number(word: str) -> float:
    return float(word.replace(",", "."))


def _values(name: str, cells: Any) -> Any:
    """From a column's text. An empty cell is NaN."""
    if name in ("scheme", "benefit"):
        return np.array([word.removeprefix("'") for word in cells])
    read: Any = _number
    if name in _FLAGS:
        read = ("false", "true").index
    elif name in ("regime", *_CODED):
        read = regime_number if name == "regime" else _CODED[name].index
    places, words = pd.factorize(cells)
    if domain_of(name).whole and (grouped := next(filter(GROUPED.fullmatch, words), None)):
        raise ValueError(f"{name} = {grouped!r} must be written with no mark for thousands")
    values = np.array(
        [read(word.lower() if name in _FLAGS else word) if word else np.nan for word in words]
    )[places]
    if "" in words:
        return values
    whole = domain_of(name).whole and (values % 1 == 0).all()
    return values.astype(bool if name in _FLAGS else int if whole else values.dtype)


def _as_grid(options: dict[str, Any], rows: int) -> dict[str, Any] | None:
    """The axes, if the rows run through every combination in order."""
    axes = {name: pd.unique(values) for name, values in options.items()}
    if math.prod(map(len, axes.values())) != rows:
        return None
    grid = np.meshgrid(*axes.values(), indexing="ij")
    same = all(
        np.array_equal(full.ravel(), given)
        for full, given in zip(grid, options.values(), strict=True)
    )
    return axes if same else None


def _frame(path: Path) -> pd.DataFrame:
    """The cells as text. A spreadsheet may have saved the file again, in its own way."""
    text = read_text(path, None)
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    frame = pd.read_csv(
        io.StringIO(text), sep=delimiter, dtype=object, keep_default_na=False, skipinitialspace=True
    )
    filled = frame != ""
    frame = frame.loc[filled.any(axis=1), filled.any() | ~frame.columns.str.startswith("Unnamed")]
    if not {"kind", "format_version"} <= set(frame) or frame.empty:
        raise ValueError("its first row does not name the columns kind and format_version")
    if frame["kind"].nunique() > 1:
        raise ValueError("it has a row of another kind, such as a total")
    return frame


def read(path: Path) -> xr.Dataset:
    frame = _frame(path)
    stamped = (*_SETTINGS, "kind", "jaxpgg_version", "format_version")
    words = {name: frame.pop(name).iloc[0] for name in stamped if name in frame}
    stamp = {name: int(word) if word.isdecimal() else word for name, word in words.items()}
    names, kind = list(frame), words["kind"]
    # The options come first, and then the results.
    results_from = names.index({"scan": "regime", "search": "delta"}.get(kind, "x"))
    if misplaced := [name for name in names[:results_from] if is_result_name(name) and name != "t"]:
        raise ValueError(f"its columns are out of order: {misplaced[0]} is among the options")
    columns = {name: _values(name, frame[name].to_numpy()) for name in names}
    options = {name: columns.pop(name) for name in names[:results_from]}
    varying = {name: values for name, values in options.items() if (values != values[0]).any()}
    axes = _as_grid(varying, len(frame)) if kind != "basins" else None
    dims = tuple(axes) if axes is not None else ("start" if kind == "basins" else POINT,)
    shape = tuple(map(len, axes.values())) if axes is not None else (len(frame),)
    coords = {name: values[0] for name, values in options.items()}
    coords |= (
        axes if axes is not None else {name: (dims, values) for name, values in varying.items()}
    )
    result = xr.Dataset(coords=coords)
    for name, along in _SPREAD.items():
        parts = [key for key in columns if key.startswith(f"{name}_") and key != "share_error"]
        if parts:
            result.coords[along] = [part.removeprefix(f"{name}_") for part in parts]
            result[name] = (
                (*dims, along),
                np.stack([columns.pop(part).reshape(shape) for part in parts], -1),
            )
    for name, values in columns.items():
        result[name] = (
            dims,
            values.reshape(shape),
            labelling.code_attributes(_CODED[name]) if name in _CODED else {},
        )
    if "regime" in result:
        result.regime.attrs = labelling.regime_attributes(
            result.regime.to_series().dropna().unique() if dims else [result.regime.item()], "int64"
        )
    result.attrs = {
        "kind": stamp.pop("kind"),
        "format_version": stamp.pop("format_version"),
        "versions": json.dumps({"jaxpgg": stamp.pop("jaxpgg_version", None)}),
        "specification": json.dumps(stamp),
    }
    return result
