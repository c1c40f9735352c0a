"""A result as CSV: a row for each game or state, with words in place of their numbers."""

import csv
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxpgg._arrays import Column
from jaxpgg._model.labels import regime_code, regime_number
from jaxpgg._model.parameters import CHOICES, domain_of
from jaxpgg._model.reserved import is_result_name
from jaxpgg._quantities.declaration import Variable
from jaxpgg._results import labelling
from jaxpgg._results.spreadsheet import Sheet, sheet_of
from jaxpgg._results.text import read_text
from jaxpgg._results.variables import BY_COLUMN, POINT, VARIABLES, columns_of

KINDS = ("scan", "search", "basins", "orbit", "boundary")
_SETTINGS = ("method", "starts", "seed", "goal", "target")
_ROWS_AT_ONCE = 50_000
_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r", "'")


def _as_text(word: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{word}" if word.startswith(_FORMULA_MARKS) else word


def _declared(name: str, is_option: bool) -> Variable:
    """An option is no variable, even if a user's has the name of one."""
    if is_option or name not in BY_COLUMN:
        return Variable(name, "", "bool" if name == "compulsory" else "float64")
    return BY_COLUMN[name]


def _cells(variable: Variable, values: Any) -> list[str]:
    """Each distinct value is turned into text once."""
    distinct, places = np.unique(values, return_inverse=True)

    def text(value: Any) -> str:
        if isinstance(value, str):
            return _as_text(value)
        if math.isnan(value):
            return ""
        if variable.dtype == "bool" or isinstance(value, bool):
            return "true" if value else "false"
        if variable.name == "regime":
            return regime_code(value)
        return variable.codes[int(value)] if variable.codes else repr(value)

    return np.array([text(value) for value in distinct.tolist()], object)[places].tolist()


def write(result: xr.Dataset, path: Path) -> None:
    result = result.drop_dims("iteration", errors="ignore")
    labels = {
        POINT,
        *(dim for name in result if name in VARIABLES for dim in VARIABLES[str(name)].dims),
    }
    options = {str(name): value for name, value in result.coords.items() if name not in labels}
    columns = options | columns_of(result)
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
                _cells(
                    _declared(name, name in result.coords),
                    column.flat[first : first + _ROWS_AT_ONCE],
                )
                for name, column in spread.items()
            ]
            cells += [[_as_text(str(value))] * len(cells[0]) for value in stamp.values()]
            writer.writerows(zip(*cells, strict=True))


def _is_numeric(variable: Variable) -> bool:
    in_words = variable.name in (*CHOICES, "regime") or variable.codes
    return variable.dtype != "bool" and not in_words


def _values(sheet: Sheet, place: int, variable: Variable, marks: set[str]) -> Column:
    """From a column's text. An empty cell is NaN."""
    name, is_flag = variable.name, variable.dtype == "bool"
    if _is_numeric(variable):
        whole = domain_of(name).whole
        values = sheet.numbers(place, name, marks, whole, "a number")
        return values.astype(int) if whole and (values % 1 == 0).all() else values
    if name in ("scheme", "benefit"):
        return np.array([word.removeprefix("'") for word in sheet.column(place)])
    read = regime_number if name == "regime" else (variable.codes or ("false", "true")).index
    places, words = pd.factorize(np.array(sheet.column(place), object))
    values = np.array(
        [read(word.lower() if is_flag else word) if word else np.nan for word in words]
    )
    return (values.astype(bool) if is_flag and "" not in words else values)[places]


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


def _sheet(path: Path) -> Sheet:
    """A spreadsheet may have saved the file again, in its own way."""
    sheet = sheet_of(read_text(path, None), lambda cells: {"kind", "format_version"} <= set(cells))
    if sheet is None or not sheet.rows:
        raise ValueError("no row names the columns kind and format_version")
    if len(set(sheet.column(sheet.header.cells.index("kind")))) > 1:
        raise ValueError("it has a row of another kind, such as a total")
    return sheet


def read(path: Path) -> xr.Dataset:
    sheet = _sheet(path)
    places = {name: place for place, name in enumerate(sheet.header.cells) if name}
    stamped = (*_SETTINGS, "kind", "jaxpgg_version", "format_version")
    words = {name: sheet.column(places.pop(name))[0] for name in stamped if name in places}
    stamp = {name: int(word) if word.isdecimal() else word for name, word in words.items()}
    names, kind = list(places), words["kind"]
    # The options come first, and then the results.
    results_from = names.index({"scan": "regime", "search": "delta"}.get(kind, "x"))
    if misplaced := [name for name in names[:results_from] if is_result_name(name) and name != "t"]:
        raise ValueError(f"its columns are out of order: {misplaced[0]} is among the options")
    declared = {name: _declared(name, place < results_from) for place, name in enumerate(names)}
    marks = sheet.decimal_marks(places[name] for name, v in declared.items() if _is_numeric(v))
    columns = {name: _values(sheet, places[name], v, marks) for name, v in declared.items()}
    options = {name: columns.pop(name) for name in names[:results_from]}
    varying = {name: values for name, values in options.items() if (values != values[0]).any()}
    axes = _as_grid(varying, len(sheet.rows)) if kind != "basins" else None
    dims = tuple(axes) if axes is not None else ("start" if kind == "basins" else POINT,)
    shape = tuple(map(len, axes.values())) if axes is not None else (len(sheet.rows),)
    coords = {name: values[0] for name, values in options.items()}
    coords |= (
        axes if axes is not None else {name: (dims, values) for name, values in varying.items()}
    )
    result = xr.Dataset(coords=coords)
    for name, variable in VARIABLES.items():
        parts = [key for key in columns if key in variable.columns]
        if parts and (along := variable.along):
            result.coords[along] = [part.removeprefix(f"{name}_") for part in parts]
            result[name] = (
                (*dims, along),
                np.stack([columns.pop(part).reshape(shape) for part in parts], -1),
            )
    for name, values in columns.items():
        result[name] = (
            dims,
            values.reshape(shape),
            labelling.code_attributes(codes) if (codes := _declared(name, False).codes) else {},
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
