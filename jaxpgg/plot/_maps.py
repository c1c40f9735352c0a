"""Regime diagrams, and maps of any quantity, over two options."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from string import ascii_lowercase

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from jaxpgg._errors import InputError
from jaxpgg._model.form import form_of
from jaxpgg._results.variables import columns_of
from jaxpgg.plot._axes import colour_bar, colour_scale
from jaxpgg.plot._canvas import Canvas, Drawing, Panels, Size, canvas, checks_flags
from jaxpgg.plot._map_panel import MapPanel
from jaxpgg.plot._regions import RegionStyle
from jaxpgg.plot._remarks import result_caption
from jaxpgg.plot._slices import MOST_IN_A_ROW, Selection, Slices, check_quantity, slices_of
from jaxpgg.plot._words import in_terms_of, quantity_label, setting


def shown_label(slices: Slices, variable: str) -> str:
    """The label of a quantity, or of its difference between the two values of an option."""
    label = in_terms_of(form_of(slices.data).strategies, quantity_label(variable))
    if (option := slices.difference) is None:
        return label
    values = slices.data[option].values.tolist()
    if len(values) != 2 or variable == "regime":
        raise InputError(
            f"needs a quantity, and an option with two values; got {variable}, and {option} with "
            f"{len(values)}",
            "difference",
        )
    return f"{label}:\n{setting(option, values[1])} \N{MINUS SIGN} {setting(option, values[0])}"


def shown_values(part: xr.Dataset, variable: str, difference: str | None) -> xr.DataArray:
    """Read a quantity into memory, or its difference between the two values of an option."""
    values = columns_of(part)[variable]
    if difference is not None:
        first, second = (values.isel({difference: k}, drop=True).astype(float) for k in (0, 1))
        values = second - first
    return values.load()


def contour_levels(given: Iterable[float] | str) -> list[float]:
    try:
        levels = set(map(float, given.split(",") if isinstance(given, str) else given))
    except (TypeError, ValueError):
        levels = {np.nan}
    if not np.isfinite(list(levels)).all():
        raise InputError(f"must be a list of numbers, such as 0.5,0.9; got {given!r}", "contours")
    return sorted(levels)


def _columns(slices: Slices, variables: int, panels: int) -> int:
    """A row holds the variables of one slice, or else the values of the last option, if it can."""
    if variables > 1:
        return variables
    if len(slices.shape) > 1 and slices.shape[-1] <= MOST_IN_A_ROW:
        return slices.shape[-1]
    return 2 if panels == 4 else min(panels, 3)


def _draw_quantity(
    board: Canvas, panels: Sequence[MapPanel], slices: Slices, variable: str, contours: list[float]
) -> None:
    """Draw all the panels of a quantity on one scale, with one colour bar."""
    shown = {panel: shown_values(panel.part, variable, slices.difference) for panel in panels}
    scale = colour_scale(variable, [one.values for one in shown.values()], bool(slices.difference))
    fields = [panel.draw_quantity(variable, one, scale, contours) for panel, one in shown.items()]
    axes = [panel.ax for panel in shown]
    rows = len({ax.get_position().y0 for ax in axes})
    label = shown_label(slices, variable)
    board.keep(
        "colorbar", colour_bar(board, fields[-1], ax=axes, label=label, pad=0.025, aspect=24 * rows)
    )


def _draw_regimes(
    panels: Sequence[MapPanel], style: RegionStyle, finer: bool, formulas: object
) -> None:
    marks: dict[str, str] = {}
    for panel in panels:
        panel.draw_regimes(style, finer)
        if formulas:
            panel.label_borders(formulas, marks)


def _explain(
    board: Canvas, regions: Sequence[MapPanel], others: Sequence[MapPanel], style: RegionStyle
) -> None:
    """Name the regions of the regime diagrams, and give all the panels one legend."""
    names, entries = style.legend(key for panel in regions for key in panel.regions)
    for panel in regions:
        board.after_layout(partial(panel.label_regions, names, style))
    remarks = {words: mark for panel in (*regions, *others) for words, mark in panel.key.items()}
    entries += [(mark, words) for words, mark in remarks.items()]
    board.legend(entries, handle_length=3 if names else 1.8)


def draw_maps(
    slices: Slices,
    variables: Sequence[str],
    ax: Panels | None,
    size: Size | None,
    *,
    style: RegionStyle,
    finer: bool = True,
    formulas: object = None,
    contours: Iterable[float] | str = (),
    thresholds: bool = False,
    legend: bool = True,
) -> Drawing:
    """Draw a panel for each slice and variable. Those are "regime", a quantity, or both in turn."""
    levels = contour_levels(contours)
    shown_label(slices, variables[-1])  # refuses a difference that cannot be taken
    contents = [(title, part, name) for title, part in slices.parts() for name in variables]
    lettered = ax is None and 1 < len(contents) <= len(ascii_lowercase)
    columns = _columns(slices, len(variables), len(contents))
    with canvas(
        ax,
        size,
        caption=result_caption(slices.data),
        panels=len(contents),
        columns=columns,
        narrow_columns=2 if len(slices.shape) > 1 and columns == 2 else 1,
        aspect=0.8 if columns < 3 else 0.95,
        legend=legend,
        note=slices.note,
    ) as board:
        regions: list[MapPanel] = []
        quantities: list[MapPanel] = []
        for index, (title, part, variable) in enumerate(contents):
            heading = f"({ascii_lowercase[index]}) {title}" if lettered else title
            panel = MapPanel(board, board.axes[index], part, slices.axes, heading)
            (regions if variable == "regime" else quantities).append(panel)
        _draw_regimes(regions, style, finer, formulas)
        if quantities:
            _draw_quantity(board, quantities, slices, variables[-1], levels)
        if thresholds:
            for panel in quantities:
                panel.overlay_borders()
        _explain(board, regions, quantities, style)
    return board.drawing


@checks_flags
def regimes(
    result: xr.Dataset,
    *,
    x: str | None = None,
    y: str | None = None,
    panels: str | None = None,
    at: Selection | None = None,
    legend: bool = True,
    finer: bool = True,
    formulas: object = None,
    names: Mapping[str, str] | None = None,
    colours: Mapping[str, ColorType] | None = None,
    ax: Panels | None = None,
    size: Size | None = None,
) -> Drawing:
    """The regimes of a scan over two options, with schemes side by side.

    The borders are true curves, whatever the scan's spacing. Under the paper's schemes a region is
    one regime, and under other rules one set of attractors.

    Args:
        x, y: the options along the axes. Default: the first two that vary.
        panels: an option with a panel for each of its values.
        at: values of other options, as {"n": 5}, of which the nearest in the result are taken, or a
            part of an axis, as {"delta": (0.2, 0.6)}.
        finer: draw thin lines where rest points change and the attractors do not.
        formulas: label each border that has a closed form. Give True for a built-in scheme, and
            otherwise your rule, or its `Conditions`.
        names, colours: your own for some labels, as {"C or N": "bistable"} or {"P5+": "navy"}.
        ax: one Axes for each panel. With a single Axes, one scheme is drawn. Default: a new figure.
        size: the width of a new figure, "one-column" (3.4 in) or "two-column" (7 in).

    Returns:
        A `Drawing` with "regimes", "borders" and "labels". Its note names the slice taken.

    Raises:
        InputError: if the result has no regimes over two numbers, or lacks an option or a value
            that is named.

    Example:
        >>> result = jaxpgg.scan(delta="0:1.2:7", sigma="0.1:1:6", method="none")
        >>> drawing = jaxpgg.plot.regimes(result, at={"delta": (0.1, 0.9)})
        >>> np.round(drawing.axes[0].get_xlim(), 6).tolist()
        [0.2, 0.8]
    """
    style = RegionStyle(result, names, colours)
    slices = slices_of(result, {"x": x, "y": y}, at, panels, None, not isinstance(ax, Axes))
    variables = [check_quantity(result, "regime")]
    return draw_maps(
        slices, variables, ax, size, style=style, finer=finer, formulas=formulas, legend=legend
    )


@checks_flags
def heatmap(
    result: xr.Dataset,
    variable: str | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    panels: str | None = None,
    at: Selection | None = None,
    difference: str | None = None,
    contours: Iterable[float] | str = (),
    thresholds: bool = False,
    legend: bool = True,
    ax: Panels | None = None,
    size: Size | None = None,
) -> Drawing:
    """Any quantity of a scan or a search over two options.

    Args:
        variable: the quantity to draw. Default: the result's main one.
        x, y: the options along the axes. Default: the first two that vary.
        panels: an option with a panel for each of its values.
        at: values of other options, as {"n": 5}, of which the nearest in the result are taken, or a
            part of an axis, as {"delta": (0.2, 0.6)}.
        difference: an option with two values, such as "scheme": draw the second minus the first.
        contours: levels to overlay.
        thresholds: overlay the borders of the regimes.
        ax: one Axes for each panel. With a single Axes, one scheme is drawn. Default: a new figure.
        size: the width of a new figure, "one-column" (3.4 in) or "two-column" (7 in).

    Returns:
        A `Drawing` with a mesh for each panel in "field". Its note names the slice taken.

    Raises:
        InputError: if the result varies fewer than two numbers, or lacks the variable, an option or
            a value that is named.

    Example:
        >>> result = jaxpgg.scan(delta="0:1.2:6", sigma="0.1:1:5")
        >>> (mesh,) = jaxpgg.plot.heatmap(result, "cooperative_share").artists["field"]
        >>> mesh.get_array().shape  # sigma up, delta across
        (5, 6)
    """
    slices = slices_of(result, {"x": x, "y": y}, at, panels, difference, not isinstance(ax, Axes))
    return draw_maps(
        slices,
        [check_quantity(slices.data, variable)],
        ax,
        size,
        style=RegionStyle(result),
        contours=contours,
        thresholds=thresholds,
        legend=legend,
    )
