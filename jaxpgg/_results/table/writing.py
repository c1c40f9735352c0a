"""Writing a result as CSV: a row for each cell, with its options, its variables and the stamp."""

import csv
import json
import math
from itertools import chain, repeat
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxpgg._arrays import Column, Document
from jaxpgg._errors import InputError
from jaxpgg._model.form import ATTRIBUTE, form_of
from jaxpgg._model.labels import code_of
from jaxpgg._model.strategies import Strategies
from jaxpgg._quantities.declaration import Variable
from jaxpgg._results.table.layout import FORM, LAYOUT, SETTINGS, Layout, declared
from jaxpgg._results.variables import LABEL_DIMS, columns_of, require_values

Columns = dict[str, xr.DataArray]
_ROWS_AT_ONCE = 50_000
_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r", "'")


def as_text(word: str) -> str:
    """The word behind an apostrophe, if a spreadsheet would otherwise run it as a formula."""
    return f"'{word}" if word.startswith(_FORMULA_MARKS) else word


def _cells(variable: Variable, values: Column, strategies: Strategies) -> list[str]:
    """A column as text. Each distinct value is written only once."""
    distinct, places = np.unique(values, return_inverse=True)

    def text(value: Any) -> str:
        if isinstance(value, str):
            return as_text(value)
        if math.isnan(value):
            return ""
        if variable.dtype == "bool" or isinstance(value, bool):
            return "true" if value else "false"
        if variable.name == "regime":
            return as_text(code_of(int(value), strategies))
        return as_text(variable.codes[int(value)]) if variable.codes else repr(value)

    return np.array([text(value) for value in distinct.tolist()], object)[places].tolist()


def _layout_of(options: Columns, variables: Columns) -> Layout:
    dims = tuple(dict.fromkeys(str(dim) for c in (variables | options).values() for dim in c.dims))
    if len(dims) > 1 and (unlabelled := [dim for dim in dims if dim not in options]):
        raise InputError(f"has no values for its axis {unlabelled[0]}. Save it as .nc.", "result")
    varying = tuple(name for name, value in options.items() if value.dims and name not in dims)
    return Layout(dims, tuple(options), varying, any(not c.size for c in variables.values()))


def _stamp_of(result: xr.Dataset, columns: Columns) -> Document:
    """The last columns, which say in every row what the result is and how it was computed."""
    asked = json.loads(result.attrs["specification"])
    if "arrival" not in asked:
        asked.pop("start", None)  # An orbit's start is its first row.
    return {
        **{name: asked[name] for name in SETTINGS if name in asked and name not in columns},
        "kind": result.attrs["kind"],
        "jaxpgg_version": json.loads(result.attrs["versions"])["jaxpgg"],
        "format_version": result.attrs["format_version"],
        **({FORM: result.attrs[ATTRIBUTE]} if ATTRIBUTE in result.attrs else {}),
    }


def write_table(result: xr.Dataset, path: Path) -> None:
    result = result.drop_dims("iteration", errors="ignore")
    require_values(result)
    options = {str(k): c for k, c in result.coords.items() if LABEL_DIMS.isdisjoint(c.dims)}
    variables = columns_of(result)
    layout = _layout_of(options, variables)
    stamp = _stamp_of(result, options | variables)
    strategies = form_of(result).strategies
    shape = [result.sizes[dim] for dim in layout.dims]
    # A result with no cells still gets one row, for its options.
    columns = {
        name: np.array([np.nan if column.dims else column.item()])
        if layout.empty
        else np.broadcast_to(column.variable.set_dims(layout.dims).values, shape)
        for name, column in (options | variables).items()
    }
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(as_text, (*columns, *stamp, LAYOUT)))
        layout_column = chain([str(layout)], repeat(""))
        for first in range(0, max(math.prod(shape), 1), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            cells = [
                _cells(declared(name, name in options, strategies), column.flat[rows], strategies)
                for name, column in columns.items()
            ]
            stamped = (repeat(as_text(str(value))) for value in stamp.values())
            writer.writerows(zip(*cells, *stamped, layout_column, strict=False))
