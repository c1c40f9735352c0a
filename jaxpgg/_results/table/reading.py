"""Reading a result from CSV, which a spreadsheet may have saved again in its own way.

The columns are the options, then the variables, and last the stamp: columns such as `kind` and
`method` that say the same in every row. This module turns the cells into arrays, and
arranging.py finds the grid on which the rows lie.
"""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from jaxpgg._arrays import Column, Document
from jaxpgg._errors import warn
from jaxpgg._model.declaration import check_flag
from jaxpgg._model.form import Form
from jaxpgg._model.labels import NOT_COMPUTED, regime_number
from jaxpgg._model.parameters import CHOICES, OPTIONS, domain_of
from jaxpgg._model.reserved import is_result_name
from jaxpgg._model.strategies import Strategies
from jaxpgg._quantities.declaration import Variable
from jaxpgg._results import labelling
from jaxpgg._results.table.arranging import arranged
from jaxpgg._results.table.layout import FORM, LAYOUT, SETTINGS, Layout, declared
from jaxpgg._results.variables import BY_COLUMN, LABEL_DIMS
from jaxpgg._text.files import LineError
from jaxpgg._text.spreadsheet import NumberStyle, Sheet, is_number, read_sheet

_STAMP = (*SETTINGS, "kind", "jaxpgg_version", "format_version", LAYOUT, FORM)
_IN_WORDS = {*CHOICES, "regime", *LABEL_DIMS} - {"iteration"}


def _result_sheet(path: Path) -> Sheet:
    """The sheet with our own spelling of its header, and without comments."""
    needed = {"kind", "format_version"}
    sheet = read_sheet(
        path, None, lambda cells: needed <= set(map(str.lower, cells)), "kind and format_version"
    )
    sheet.check_quotes()
    names = sheet.header.cells
    if "kind" not in names:  # The case of the whole header was changed.
        known = {name.lower(): name for name in (*OPTIONS, *BY_COLUMN, *_STAMP, *"txyzf")}
        names = tuple(known.get(name.lower(), name) for name in names)
    if len(set(names) - {""}) < sum(map(bool, names)):
        raise LineError(sheet.header.line, "two columns have the same name")
    kinds = sheet.column(names.index("kind"))
    rows = [row for row, kind in zip(sheet.rows, kinds, strict=True) if kind or not row.is_comment]
    sheet = replace(sheet, header=sheet.header._replace(cells=names), rows=rows)
    if len(set(sheet.column(names.index("kind")))) > 1:
        raise ValueError("it has a row of another kind, such as a total")
    return sheet


def _stamp_of(sheet: Sheet, places: Mapping[str, int]) -> dict[str, str]:
    """The word in each column of the stamp."""
    # A user's parameter may have the name of a setting, but then it comes before the variables.
    last = max((place for name, place in places.items() if name in BY_COLUMN), default=-1)
    stamp = {
        name: next(filter(None, sheet.column(place)), "")
        for name, place in places.items()
        if name in _STAMP and (place > last or is_result_name(name) or name in (LAYOUT, FORM))
    }
    if sheet.rows:
        return stamp | {"format_version": re.sub(r"[.,]0+$", "", stamp["format_version"])}
    if {"x", "f"} <= places.keys():  # Release 0.1.0 wrote no row for a boundary with no points.
        return stamp | {"kind": "boundary", "format_version": "1"}
    raise ValueError("no rows follow its header")


def _is_remark(name: str, cells: list[str]) -> bool:
    known = name in OPTIONS or name in BY_COLUMN or is_result_name(name)
    return not known and not all(map(is_number, set(cells) - {""}))


def _options_by_place(names: list[str], kind: str) -> list[str]:
    """Where the layout's cell is lost, the options are the columns before the first variable."""
    answer = "delta" if kind == "search" else None
    variables = [name for name in names if (is_result_name(name) and name != "t") or name == answer]
    options = names[: names.index(variables[0])] if variables else []
    if "scheme" not in options:
        raise ValueError("its columns are out of order: the options must come first")
    return options


def _is_numeric(variable: Variable) -> bool:
    return not (variable.dtype == "bool" or variable.codes or variable.name in _IN_WORDS)


def _number_of(word: str, variable: Variable, strategies: Strategies) -> float:
    """The number for which a word stands: a flag, a regime, or another code."""
    if variable.dtype == "bool":
        return check_flag(variable.name, word)
    try:
        return (
            regime_number(word, strategies)
            if variable.name == "regime"
            else variable.codes.index(word)
        )
    except ValueError:
        raise ValueError(f"{variable.name} cannot be {word!r}") from None


def _values(
    sheet: Sheet, place: int, variable: Variable, style: NumberStyle, strategies: Strategies
) -> Column:
    """One column as an array, in which an empty cell is NaN."""
    if _is_numeric(variable):
        whole = domain_of(variable.name).whole
        values = sheet.numbers(place, variable.name, style, whole)
        return values.astype(int) if whole and (values % 1 == 0).all() else values
    order, cells = pd.factorize(np.array(sheet.column(place), object))
    distinct: list[str | float] = []
    for cell in cells:
        word = cell.removeprefix("'")  # The apostrophe kept it from running as a formula.
        try:
            if variable.dtype == "float64":  # An option or a label, which stays text.
                distinct.append(word)
            else:
                distinct.append(_number_of(word, variable, strategies) if word else np.nan)
        except ValueError as error:
            raise sheet.fault_at(place, cell, str(error)) from None
    return np.array(distinct)[order]


def _attributes(stamp: Mapping[str, str]) -> Document:
    said = {name: int(word) if word.isdecimal() else word for name, word in stamp.items() if word}
    return {
        "kind": said.get("kind"),
        "format_version": said.get("format_version"),
        "versions": json.dumps({"jaxpgg": said.get("jaxpgg_version")}),
        "specification": json.dumps({name: said[name] for name in SETTINGS if name in said}),
    }


def read_table(path: Path) -> xr.Dataset:
    """The result in a CSV file. Raises ValueError for a file that is no result."""
    sheet = _result_sheet(path)
    places = {name: place for place, name in enumerate(sheet.header.cells) if name}
    stamp = _stamp_of(sheet, places)
    form = Form.read(stamp[FORM]) if stamp.get(FORM) else Form()
    layout = Layout.read(stamp.get(LAYOUT, ""))

    names = [name for name in places if name not in stamp]
    for name in [name for name in names if name not in layout.options]:
        if _is_remark(name, sheet.column(places[name])):
            warn(f"The column {name!r} of {path.name} is no result, and was left out.")
            names.remove(name)
    if stamp.get(LAYOUT):
        options = [name for name in layout.options if name in names]
    else:
        options = _options_by_place(names, stamp["kind"])
    if not layout.empty:
        for name in options:
            sheet.check_filled(places[name], name)

    variables = {name: declared(name, name in options, form.strategies) for name in names}
    style = sheet.number_style(places[name] for name in names if _is_numeric(variables[name]))
    columns = {
        name: _values(sheet, places[name], variable, style, form.strategies)
        for name, variable in variables.items()
    }
    intact = bool(stamp.get(LAYOUT)) and len(options) == len(layout.options)
    result = arranged(columns, options, layout if intact else None, stamp["kind"], form.strategies)
    if "regime" in result:
        present = np.unique(result.regime.fillna(NOT_COMPUTED))
        result.regime.attrs = labelling.regime_attributes(present, "int64") | form.attributes()
    return result.assign_attrs(_attributes(stamp) | form.attributes())
