"""From the flat columns of a CSV back to a Dataset with its axes.

Rows that a user has sorted still find their cells of the grid. Once rows have been added or
removed, they no longer fill a grid, and the result is a list of games.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jaxpgg._arrays import Column, Integers
from jaxpgg._model.strategies import Strategies
from jaxpgg._quantities.declaration import Variable
from jaxpgg._results.labelling import code_attributes
from jaxpgg._results.table.layout import Layout, declared
from jaxpgg._results.variables import POINT


class _Grid(NamedTuple):
    """The values along each axis, and for each cell the number of its row."""

    axes: dict[str, Column]
    rows: Integers


def _grid_of(columns: Mapping[str, Column], count: int) -> _Grid | None:
    """The grid of these columns, if their `count` rows hold every combination exactly once."""
    found = {name: pd.factorize(column) for name, column in columns.items()}
    shape = [len(values) for _, values in found.values()]
    if math.prod(shape) != count:
        return None
    cells = np.ravel_multi_index([codes for codes, _ in found.values()], shape) if found else [0]
    if len(np.unique(cells)) < count:
        return None
    axes = {name: values.astype(columns[name].dtype) for name, (_, values) in found.items()}
    return _Grid(axes, np.argsort(cells).reshape(shape))


def _grid_for(layout: Layout, options: Mapping[str, Column], count: int) -> _Grid | None:
    """Where the rows lie in this layout, or None if they do not fit it."""
    if any((options[name] != options[name][:1]).any() for name in layout.fixed):
        return None
    if set(layout.dims) <= options.keys():
        return _grid_of({dim: options[dim] for dim in layout.dims}, count)
    return _Grid({}, np.arange(0 if layout.empty else count))


def _inferred_layout(options: Mapping[str, Column], kind: str, count: int) -> Layout:
    """A grid if the rows run through one in order, and otherwise a list."""
    changes = {name: np.flatnonzero(column != column[:1]) for name, column in options.items()}
    # The option that changes last is the outermost axis.
    varying = sorted((name for name in options if len(changes[name])), key=lambda n: -changes[n][0])
    if kind == "basins":
        return Layout(("start",), tuple(options), tuple(varying))
    grid = _grid_of({name: options[name] for name in varying}, count)
    if grid is not None and (grid.rows.ravel() == np.arange(count)).all():
        return Layout(tuple(varying), tuple(options))
    return Layout((POINT,), tuple(options), tuple(varying))


def _stacked(
    variable: Variable, columns: Mapping[str, Column], rows: Integers
) -> tuple[dict[str, list[str | int]], Column]:
    """The columns share_C, share_R and so on are one variable, whose labels come first here."""
    labels_of = {variable.column_at(one): one for one in product(*variable.axes.values())}
    present = [labels_of[name] for name in columns if name in labels_of]
    axes = [list(dict.fromkeys(labels)) for labels in zip(*present, strict=True)]
    names = map(variable.column_at, product(*axes))
    parts = [columns[name][rows] if name in columns else np.nan * rows for name in names]
    stacked = np.stack(parts, axis=-1).reshape(*rows.shape, *map(len, axes))
    return dict(zip(variable.dims, axes, strict=True)), stacked


def arranged(
    columns: Mapping[str, Column],
    option_names: Sequence[str],
    layout: Layout | None,
    kind: str,
    strategies: Strategies,
) -> xr.Dataset:
    """The Dataset of these columns, in the `layout` that was written if the rows still fit it."""
    options = {name: columns[name] for name in option_names}
    count = max(map(len, columns.values()), default=0)
    grid = _grid_for(layout, options, count) if layout else None
    if layout is None or grid is None:
        layout = _inferred_layout(options, kind, count)
        grid = _grid_for(layout, options, count)
        assert grid is not None

    result = xr.Dataset()
    for name, column in options.items():
        if name in grid.axes:
            result.coords[name] = grid.axes[name]
        elif name not in layout.fixed:
            result.coords[name] = layout.dims, column[grid.rows]
        elif count:
            result.coords[name] = column[0]
    for name in [name for name in columns if name not in options]:
        variable = declared(name, False, strategies)
        attributes = code_attributes(variable.codes) if variable.codes else {}
        if not variable.along:
            result[name] = layout.dims, columns[name][grid.rows], attributes
        elif variable.name not in result:
            axes, stacked = _stacked(variable, columns, grid.rows)
            result.coords.update(axes)
            result[variable.name] = (*layout.dims, *axes), stacked, attributes
    return result
