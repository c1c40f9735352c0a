"""Scales, ticks and colour bars, which maps and curves share."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from jaxpgg._arrays import Floats
from jaxpgg._model.form import form_of
from jaxpgg._model.parameters import domain_of
from jaxpgg._results.variables import BY_COLUMN, declaration_of
from jaxpgg._studies.atlas import Span, span_over
from jaxpgg.plot._canvas import SMALL, Canvas
from jaxpgg.plot._palette import THRESHOLD_LINE, Style
from jaxpgg.plot._words import axis_label, typeset


def _set_plain_log_ticks(axis: Axis, decades: float) -> None:
    """Write 0.001 and 1e-5, because raised exponents would be smaller than journals allow."""
    few_decades = decades < 2.6
    axis.set_major_locator(
        LogLocator(subs=(1, 2, 5), numticks=9) if few_decades else LogLocator(numticks=6)
    )
    axis.set_major_formatter(
        FuncFormatter(
            lambda value, _: typeset(f"{value:g}".replace("e-0", "e-").replace("0.0001", "1e-4"))
        )
    )
    axis.set_minor_formatter(NullFormatter())


def set_plain_log_ticks_up(ax: Axes) -> None:
    _set_plain_log_ticks(ax.yaxis, float(np.ptp(np.log10(ax.get_ylim()))))


def set_option_axis(ax: Axes, which: str, name: str, part: xr.Dataset) -> Span:
    """Give the "x" or the "y" axis to an option whose values rise, and return its span."""
    values = part[name].values
    span = span_over(name, values)
    axis = getattr(ax, f"{which}axis")
    if span.logarithmic:
        ax.set(**{f"{which}scale": "log"})
        _set_plain_log_ticks(axis, np.log10(values[-1] / values[0]))
    else:
        whole = domain_of(name).whole
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=whole))
    label = axis_label(name, form_of(part))
    ax.set(**{f"{which}lim": (span.low, span.high), f"{which}label": label})
    return span


def mark_thresholds(board: Canvas, ax: Axes, thresholds: Mapping[str, float]) -> None:
    """Draw thin vertical lines, named above the Axes. A name that would be crowded goes inside."""
    low, high = ax.get_xlim()
    named_above: list[float] = []
    for name, value in thresholds.items():
        if not low < value < high:
            continue
        board.keep("thresholds", ax.axvline(value, **THRESHOLD_LINE))
        crowded = any(abs(value - other) < 0.08 * (high - low) for other in named_above)
        if not crowded:
            named_above.append(value)
        text = ax.annotate(
            name,
            (value, 1),
            xycoords=("data", "axes fraction"),
            xytext=(1.5, -9.5) if crowded else (0, 3.5),
            textcoords="offset points",
            ha="left" if crowded else "center",
            va="baseline",
            fontsize=10,  # so that a subscript has 7 pt
        )
        board.keep("labels", text)


class ColourScale(NamedTuple):
    cmap: str
    norm: Normalize


def colour_scale(variable: str, fields: Sequence[Floats], difference: bool = False) -> ColourScale:
    """One scale for all these arrays of a variable.

    A difference is centred on 0, and a fraction runs from 0 to 1. A variable that can be infinite,
    such as a time, gets a logarithmic scale once it spans a factor of 30.
    """
    finite = np.concatenate([values[np.isfinite(values)] for values in fields])
    low, high = (finite.min(), finite.max()) if len(finite) else (0, 1)
    if difference:
        reach = max(-low, high) or 1
        return ColourScale("PuOr", Normalize(-reach, reach))
    least = finite[finite > 0].min(initial=np.inf)
    if variable in BY_COLUMN and BY_COLUMN[variable].infinity and high > 30 * least:
        return ColourScale("viridis", LogNorm(least, high, clip=True))
    if (declared := declaration_of(variable)) and declared.fraction:
        return ColourScale("viridis", Normalize(0, 1))
    return ColourScale("viridis", Normalize(low, high if high > low else low + 1))


def indexed_colours(colours: Sequence[str]) -> Style:
    """Keywords with which an image of the numbers 0, 1, 2, ... takes these colours."""
    return {"cmap": ListedColormap(list(colours)), "vmin": -0.5, "vmax": len(colours) - 0.5}


def colour_bar(board: Canvas, field: ScalarMappable, **placement: Any) -> Colorbar:
    bar = board.figure.colorbar(field, **placement)
    bar.ax.tick_params(labelsize=SMALL)
    if isinstance(bar.norm, LogNorm):
        set_plain_log_ticks_up(bar.ax)
    return bar
