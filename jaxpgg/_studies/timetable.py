"""A schedule that a user gives: columns, a result of `schedule`, or a file of either."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxpgg._errors import InputError, warn
from jaxpgg._model.declaration import Domain
from jaxpgg._model.game import Game
from jaxpgg._model.parameters import NUMBERS, check_applies, check_scale
from jaxpgg._model.steering import Schedule
from jaxpgg._results.files import load
from jaxpgg._results.text import option_name
from jaxpgg._text.files import faults_of
from jaxpgg._text.spreadsheet import read_sheet

Timetable = Mapping[str, Any] | xr.Dataset | str | PathLike[str]
_COLUMNS = ("t", "delta", "reward_weight")
_ALIASES = {"time": "t", "w": "reward_weight"}


def _name(written: str) -> str:
    return _ALIASES.get(name := option_name(written), name)


def _read_columns(path: Path) -> dict[str, Any]:
    sheet = read_sheet(
        path, "schedule", lambda cells: {"t", "delta"} <= set(map(_name, cells)), "t and delta"
    )
    names = list(map(_name, sheet.header.cells))
    places = {name: place for place, name in enumerate(names) if name in _COLUMNS}
    for name in filter(None, names):
        if name not in places:
            warn(f"The column {name!r} of {path.name} is no part of a schedule, and was left out.")
        elif names.count(name) > 1:
            raise ValueError(f"it has two columns for {name}")
    sheet.check_quotes()
    sheet.check_widths()
    style = sheet.number_style(places.values())
    return {name: sheet.numbers(place, name, style) for name, place in places.items()}


def _read(path: Path) -> Mapping[Any, Any]:
    if path.suffix.lower() in (".nc", ".zarr"):
        return load(path)
    with faults_of(path, "schedule"):
        return _read_columns(path)


def checked_schedule(given: Timetable, game: Game) -> Schedule:
    columns: Any = _read(Path(given).expanduser()) if isinstance(given, str | PathLike) else given
    if not (hasattr(columns, "keys") and "t" in columns and "delta" in columns):
        raise InputError("must have the columns t and delta", "schedule")
    # A saved result has other variables too.
    if not isinstance(columns, xr.Dataset) and (others := set(columns.keys()) - set(_COLUMNS)):
        raise InputError(
            f"has a column {others.pop()!r}. Allowed: {', '.join(_COLUMNS)}.", "schedule"
        )
    try:
        times = Domain().check("t", columns["t"])
        values = {k: NUMBERS[k].domain.check(k, columns[k]) for k in _COLUMNS[1:] if k in columns}
        check_applies([str(game.scheme)], values)
    except InputError as error:
        raise InputError(f"is not valid: {error}", "schedule") from None
    if times.ndim != 1 or not len(times) or any(v.shape != times.shape for v in values.values()):
        raise InputError("must have flat columns of one length, above 0", "schedule")
    if len(falls := np.flatnonzero(np.diff(times) <= 0)):
        raise InputError(
            f"must have times that rise; got {times[falls[0] + 1]:g} after {times[falls[0]]:g}",
            "schedule",
        )
    if times[0] != 0:
        raise InputError(f"must begin at t = 0; got {times[0]:g}", "schedule")
    check_scale({"delta": values["delta"], "c": game.c})
    return Schedule(times, values)
