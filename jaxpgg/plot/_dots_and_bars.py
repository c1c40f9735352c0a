"""Results with no numeric axis: a list of games as dots, and single games as bars."""

import re

import numpy as np
import xarray as xr

from jaxpgg._errors import InputError, suggestion
from jaxpgg._model.form import form_of
from jaxpgg._model.parameters import CHOICES
from jaxpgg._results.variables import POINT, columns_of
from jaxpgg.plot._canvas import SMALL, Drawing, LegendEntry, Panels, Size, canvas
from jaxpgg.plot._palette import CROSS, FATE_COLOURS, INK, Style, fate_colours
from jaxpgg.plot._regions import RegionStyle, region_keys
from jaxpgg.plot._remarks import doubtful_cells, result_caption, why_blank
from jaxpgg.plot._slices import Selection, check_quantity, slices_of
from jaxpgg.plot._words import axis_label, plain, quantity_label


def _axes_of_list(result: xr.Dataset, x: str | None, y: str | None) -> tuple[str, str | None, str]:
    """The options across and up, and a note on those that vary too. Up may be the quantity."""
    varying = [
        str(name)
        for name, column in result.coords.items()
        if column.dims == (POINT,) and len(np.unique(column)) > 1
    ]
    numbers = [name for name in varying if name not in CHOICES]
    for option, name in (("x", x), ("y", y)):
        if name not in (None, "none", *numbers):
            raise InputError(f"cannot be {name!r}. {suggestion(str(name), numbers)}", option)
    unused = (name for name in numbers if name not in (x, y))
    across = x or next(unused, POINT)
    up = None if y == "none" else y or next(unused, None)
    hidden = ", ".join(name for name in varying if name not in (across, up))
    return across, up, f"The games also differ in {hidden}." if hidden else ""


def dots(
    result: xr.Dataset,
    variable: str | None,
    x: str | None,
    y: str | None,
    ax: Panels | None,
    size: Size | None,
) -> Drawing:
    """Draw a list of games, with a dot for each in the colour of its value."""
    variable = check_quantity(result, variable)
    shown = columns_of(result)[variable]
    values = shown.values.astype(float)
    known = np.isfinite(values)
    x, y, note = _axes_of_list(result, x, y)
    across = result[x].values
    up = result[y].values if y else np.zeros_like(values) if variable == "regime" else values
    style: Style = {
        "s": 16,
        "edgecolors": INK,
        "linewidths": 0.3 if len(values) < 2000 else 0,
        "rasterized": len(values) > 5000,
    }
    entries: list[LegendEntry] = []
    if variable == "regime":
        regions = RegionStyle(result)
        keys = region_keys(result).values[known].tolist()
        style["c"] = list(map(regions.colour, keys))
        _, entries = regions.legend(keys)
    else:
        style |= {"c": values[known], "cmap": "viridis"}
    with canvas(ax, size, caption=result_caption(result), note=note) as board:
        (axes,) = board.axes
        field = axes.scatter(across[known], up[known], **style)
        board.keep("points", field)
        if y and variable != "regime":
            bar = board.figure.colorbar(field, ax=axes, label=quantity_label(variable))
            board.keep("colorbar", bar)
        caveats = {why_blank(result, shown): ~known} | doubtful_cells(result, variable, shown)
        if words := " or ".join(filter(None, caveats)):
            crossed = np.any(list(caveats.values()), axis=0)
            (crosses,) = axes.plot(across[crossed], np.nan_to_num(up[crossed]), **CROSS)
            entries.append((crosses, words))
        axes.set_xlabel(axis_label(x, form_of(result)))
        axes.set_ylabel(axis_label(y, form_of(result)) if y else quantity_label(variable))
        board.legend(entries, handle_length=3)
    return board.drawing


def bars(
    result: xr.Dataset,
    variable: str | None,
    at: Selection | None,
    ax: Panels | None,
    size: Size | None,
) -> Drawing:
    """Draw a bar for each scheme. Unless a variable is chosen, it is divided by fate."""
    slices = slices_of(result, {}, at)
    titles, parts = zip(*slices.parts(), strict=True)
    colours = fate_colours(form_of(result).strategies)
    # Each segment of a bar has a column of the result, a colour, and words in the legend.
    segments = [(f"share_{fate}", colour, fate) for fate, colour in colours.items()]
    label = "share of starts"
    if variable or not all(column in columns_of(result) for column, _, _ in segments):
        variable = check_quantity(result, variable)
        whose = re.sub("^(share|frequency|mean_frequency)_", "", variable)
        segments = [(variable, colours.get(whose, FATE_COLOURS["C"]), "")]
        label = quantity_label(variable)
    if variable == "regime":
        raise InputError(
            "There is nothing to draw: no number varies, and the result holds only regimes."
        )
    caption = result_caption(slices.data)
    aspect = 0.22 + 0.08 * len(parts)
    with canvas(ax, size, caption=caption, aspect=aspect, note=slices.note) as board:
        (axes,) = board.axes
        rows = np.arange(len(parts))
        left = np.zeros(len(parts))
        entries: list[LegendEntry] = []
        for column, colour, fate in segments:
            widths = np.array([float(columns_of(part)[column]) for part in parts])
            if variable or widths.any():
                drawn = axes.barh(rows, widths, 0.6, left, color=colour, edgecolor=INK, lw=0.5)
                board.keep("bars", drawn)
                entries.append((drawn, plain(fate)))
                left = left + widths
        axes.set_yticks(rows, titles, fontsize=SMALL)
        axes.set(xlabel=label, ylim=(len(parts) - 0.5, -0.5))
        board.legend([] if variable else entries)
    return board.drawing
