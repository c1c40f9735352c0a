"""Choosing the part of a result that a figure shows. Only that part is read from a store.

A result may vary many options, and a figure has at most two axes. Each other option is either
spread over panels or curves, or fixed: at the value that the user named, or else near its default.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from jaxpgg._arrays import Document
from jaxpgg._errors import InputError, suggestion
from jaxpgg._model.form import form_of, state_space_of
from jaxpgg._model.parameters import CHOICES, NUMBERS, OPTIONS, check_choice
from jaxpgg._results.table.layout import TABLE_KINDS
from jaxpgg._results.variables import LABEL_DIMS, POINT, columns_of, headline_of, require_values
from jaxpgg._runs.spec.axes import number_range
from jaxpgg.plot._words import OptionValue, setting, value_text

# For each option, the value to show or the (low, high) of the part to show.
Selection = Mapping[str, OptionValue | tuple[float, float]]

MOST_IN_A_ROW = 6
_MOST_PANELS = 12
# A longer axis has more values than a figure has pixels.
_MOST_VALUES = 2500
# What the figure of each kind of result reads, and how many dimensions each must still have.
_NEEDED = {
    "orbit": dict.fromkeys(("t", "x", "y", "z"), 1),
    "orbit by strategy": {"t": 1, "frequency": 1},
    "schedule": dict.fromkeys(("t", "delta", "x", "y", "z"), 1),
    "schedule by strategy": {"t": 1, "delta": 1, "frequency": 1},
    "basins": dict.fromkeys(("x", "y", "z", "fate"), 1),
    "basins of populations": {"frequency": 2, "fate": 1},
    "noise": dict.fromkeys(("t", "peak", "arrival_time"), 1),
    "finite": {"frequency": 1, "fixation": 2, "log10_fixation": 2},
}


def require_kind(result: object, *kinds: str) -> None:
    """Refuse anything but a result of one of these studies that still has its values."""
    kind = getattr(result, "attrs", {}).get("kind")
    if not isinstance(result, xr.Dataset) or kind not in kinds:
        raise InputError(
            f"This figure needs a result of {' or '.join(kinds)}; got "
            f"{kind or type(result).__name__}."
        )
    if kind in TABLE_KINDS:
        require_values(result)
    if kind in ("orbit", "schedule") and not form_of(result).strategies.letters:
        kind = f"{kind} by strategy"
    if kind == "basins" and not form_of(result).strategies.is_one_simplex:
        kind = "basins of populations"
    for name, dimensions in _NEEDED.get(kind, {}).items():
        if name not in result or result[name].ndim < dimensions:
            raise InputError(
                f"is a selection that lacks the values of {name}, which this figure needs", "result"
            )


def played_strategies(result: xr.Dataset) -> tuple[str, ...]:
    """The names of those that can be played in a result about one game."""
    return form_of(result).strategies.players[: state_space_of(result).size]


def fixed_options(result: xr.Dataset) -> Document:
    """The options that have one value in this result, in the order in which captions list them."""
    fixed = {
        str(name): value.item()
        for name, value in result.coords.items()
        if not value.dims and name not in LABEL_DIMS
    }
    if dynamics := form_of(result).dynamics:
        fixed["dynamics"] = dynamics
    return {name: fixed[name] for name in (*CHOICES, "dynamics", *OPTIONS, *fixed) if name in fixed}


def option_dims(result: xr.Dataset) -> list[str]:
    dims = dict.fromkeys(dim for variable in result.data_vars.values() for dim in variable.dims)
    return [str(dim) for dim in dims if dim not in LABEL_DIMS]


def numeric_dims(result: xr.Dataset) -> list[str]:
    """The numbers that vary in this result."""
    return [dim for dim in option_dims(result) if dim not in CHOICES and result.sizes[dim] > 1]


def check_quantity(result: xr.Dataset, name: str | None) -> str:
    """The variable to draw: the one that is named, or else the result's main one."""
    known = columns_of(result)
    if name is not None and name not in known:
        raise InputError(f"cannot be {name!r}. {suggestion(name, known)}", "variable")
    return name or headline_of(result)


def nearest_index(result: xr.Dataset, name: str, wanted: Any) -> int:
    """The index of a choice, or of the nearest value of a number that lies within the axis."""
    values = np.atleast_1d(result[name].values)
    if name in CHOICES:
        wanted = check_choice(name, wanted) if values.dtype == bool else str(wanted)
        if wanted not in values.tolist():
            raise InputError(
                f"asks for {name} = {wanted}. {suggestion(str(wanted), map(str, values))}", "at"
            )
        return values.tolist().index(wanted)
    try:
        number = float(wanted)
    except (TypeError, ValueError):
        number = np.nan
    rounding = 1e-9 * np.abs(values).max()
    if not values.min() - rounding <= number <= values.max() + rounding:
        raise InputError(
            f"needs {name} from {values.min():g} to {values.max():g}, as in the result; got "
            f"{wanted!r}",
            "at",
        )
    return int(np.abs(values - number).argmin())


def default_index(result: xr.Dataset, name: str) -> int:
    """Where an option is fixed unless the user says: near its default, or else in the middle."""
    if name in CHOICES:
        return 0
    values = result[name].values
    default = NUMBERS[name].default if name in NUMBERS else None
    if default is not None and values.min() <= default <= values.max():
        return nearest_index(result, name, default)
    return len(values) // 2


def is_range(wanted: OptionValue | tuple[float, float] | None) -> bool:
    """Whether an entry of `at` crops an axis, as "0.2:0.6" and (0.2, 0.6) do."""
    return ":" in wanted if isinstance(wanted, str) else np.ndim(wanted) > 0  # type: ignore[arg-type]


def _cropped(result: xr.Dataset, name: str, wanted: object) -> xr.Dataset:
    low, high = number_range(name, wanted, "at")
    values = result[name].values
    inside = np.flatnonzero((values >= low) & (values <= high))
    if len(inside) < 2:
        raise InputError(
            f"needs a range with two or more of the result's values of {name}, which run from "
            f"{values.min():g} to {values.max():g}; got {low:g}:{high:g}",
            "at",
        )
    return result.isel({name: inside})


@dataclass(frozen=True)
class Slices:
    """What a figure shows of a result.

    `data` has only the dimensions `axes`, whose values rise, and `across`, whose values each get a
    panel or a curve. `difference`, if any, is one more, whose first value is taken from its second.
    `note` tells the user what was left out.
    """

    data: xr.Dataset
    axes: tuple[str, ...]
    across: tuple[str, ...]
    difference: str | None
    note: str

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.data.sizes[dim] for dim in self.across)

    def parts(self) -> list[tuple[str, xr.Dataset]]:
        """The title and the data of each panel or curve."""
        parts = (
            self.data.isel(dict(zip(self.across, index, strict=True)))
            for index in np.ndindex(self.shape)
        )
        return [
            (", ".join(setting(dim, part[dim].item()) for dim in self.across), part)
            for part in parts
        ]


def _unclaimed(free: list[str], claims: Mapping[str, str | None]) -> list[str]:
    """Check the dimensions that arguments such as `x` and `panels` name, and return the others."""
    for argument, name in claims.items():
        allowed = [dim for dim in free if argument not in ("x", "y") or dim not in CHOICES]
        if name is not None and name not in allowed:
            hint = suggestion(name, allowed) if allowed else "No other option varies here."
            raise InputError(f"cannot be {name!r}. {hint}", argument)
        free = [dim for dim in free if dim != name]
    return free


def _thinned(
    data: xr.Dataset, axes: tuple[str, ...], panels: str | None, most_panels: int
) -> tuple[xr.Dataset, list[str]]:
    """Sort the axes, and drop the values that a figure has no room for. Says what it dropped."""
    notes = []
    for dim in axes:
        order = np.argsort(data[dim].values)
        stride = math.ceil(len(order) / _MOST_VALUES)
        if stride > 1 or (np.diff(order) < 0).any():
            data = data.isel({dim: order[::stride]})
        if stride > 1:
            notes.append(f"one value of {dim} in {stride}")
    if panels is not None and (count := data.sizes[panels]) > most_panels:
        data = data.isel({panels: np.linspace(0, count - 1, MOST_IN_A_ROW).round().astype(int)})
        notes.append(f"{MOST_IN_A_ROW} of the {count} values of {panels}")
    return data, notes


def _applied(result: xr.Dataset, at: Selection) -> tuple[xr.Dataset, dict[str, int]]:
    """The result with the ranges of `at` cropped, and the index of each value that `at` fixes."""
    dims = option_dims(result)
    indices = {}
    for name, wanted in at.items():
        if name not in (*dims, *fixed_options(result)):
            raise InputError(f"cannot fix {name!r}. {suggestion(name, dims)}", "at")
        if name in numeric_dims(result) and is_range(wanted):
            result = _cropped(result, name, wanted)
        else:
            indices[name] = nearest_index(result, name, wanted)
    return result, indices


def _with_defaults(
    axes: Mapping[str, str | None], free: list[str], dims: list[str]
) -> tuple[str, ...]:
    """The option along each axis. One that is not named is the next of the free numbers."""
    numbers = [dim for dim in free if dim not in CHOICES and dim != POINT]
    if len(numbers) < sum(name is None for name in axes.values()):
        raise InputError(
            f"This figure needs {len(axes)} numeric axes, and the result varies "
            f"{', '.join(dims) or 'nothing'}."
        )
    return tuple(name or numbers.pop(0) for name in axes.values())


def slices_of(
    result: xr.Dataset,
    axes: Mapping[str, str | None],
    at: Selection | None,
    panels: str | None = None,
    difference: str | None = None,
    choices_side_by_side: bool = True,
) -> Slices:
    """Select from a scan or a search.

    `axes` maps "x" and perhaps "y" to an option, or to None for the first number that is left.
    The other arguments are those of `heatmap`.
    """
    require_kind(result, "scan", "search")
    result, indices = _applied(result, at or {})
    dims = option_dims(result)
    varying = [dim for dim in dims if result.sizes[dim] > 1]

    # Each dimension becomes an axis, is spread over panels, is the difference, or else is fixed.
    claims = {**axes, "panels": panels, "difference": difference}
    free = _unclaimed([dim for dim in varying if dim not in indices], claims)
    chosen = _with_defaults(axes, free, dims)
    choices = [dim for dim in free if dim in CHOICES and choices_side_by_side]
    across = tuple(dim for dim in dims if dim in (panels, *choices))
    fixed = [dim for dim in dims if dim not in (*chosen, *across, difference)]

    data = result.isel({dim: indices.get(dim, default_index(result, dim)) for dim in fixed})
    most_panels = MOST_IN_A_ROW if choices or difference else _MOST_PANELS
    data, dropped = _thinned(data, chosen, panels, most_panels)
    notes = [f"{dim} = {value_text(data[dim].item())}" for dim in fixed if dim in varying] + dropped
    note = f"The slice shown has {', '.join(notes)}." if notes else ""
    return Slices(data, chosen, across, difference, note)
