"""Values on a lattice of states, drawn on the triangle: the fate or the cost of each start."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.image import AxesImage
from matplotlib.patches import Polygon

from jaxpgg._arrays import Floats
from jaxpgg._errors import InputError
from jaxpgg._model.form import form_of, state_space_of
from jaxpgg._results.variables import specification_of
from jaxpgg._solvers.arrivals import Arrivals
from jaxpgg.plot._axes import colour_bar, colour_scale, indexed_colours
from jaxpgg.plot._canvas import Canvas, Drawing, Panels, Size, canvas
from jaxpgg.plot._geometry import HEIGHT, TRIANGLE
from jaxpgg.plot._palette import RED, fate_colours
from jaxpgg.plot._products import draw_square
from jaxpgg.plot._remarks import options_caption, result_caption
from jaxpgg.plot._scene_drawing import draw_simplex, swatch
from jaxpgg.plot._slices import fixed_options, played_strategies, require_kind
from jaxpgg.plot._words import plain, quantity_label

_PIXELS = 1200
_NEVER = "#dddddd"


def draw_lattice(ax: Axes, values: Floats, **colours: Any) -> AxesImage:
    """Draw `values[steps of z, steps of x]`. Each pixel shows its nearest state."""
    steps = len(values) - 1
    centres = (np.arange(_PIXELS) + 0.5) / _PIXELS
    z, across = np.meshgrid(centres, centres, indexing="ij")
    exact = steps * np.stack([z, across - z / 2, 1 - across - z / 2])
    counts = np.round(exact).astype(int)
    # The three counts must add up. The one that was rounded furthest takes up the difference.
    furthest = np.abs(counts - exact).argmax(axis=0) == np.arange(3)[:, None, None]
    rows, columns, _ = np.clip(counts + furthest * (steps - counts.sum(axis=0)), 0, steps)
    image = values[rows, np.minimum(columns, steps - rows)]
    field = ax.imshow(
        image, origin="lower", extent=(0, 1, 0, HEIGHT), interpolation="nearest", **colours
    )
    field.set_clip_path(Polygon(TRIANGLE, transform=ax.transData))
    return field


def _draw_on_square(board: Canvas, result: xr.Dataset, values: Floats, **colours: Any) -> QuadMesh:
    strategies = form_of(result).strategies
    if strategies.space.dimension > 2:
        raise InputError(
            "A grid of starts can be drawn only in two dimensions. A portrait shows a slice."
        )
    level = result.environment if strategies.has_environment else result.frequency[:, 2]
    steps = specification_of(result)["resolution"]
    lattice = np.full((steps + 1, steps + 1), np.nan)
    places = np.round(steps * np.array([level, result.frequency[:, 0]])).astype(int)
    lattice[*places] = values
    draw_square(board, board.axes[0], strategies)
    edges = (np.arange(steps + 2) - 0.5) / steps
    return board.axes[0].pcolormesh(edges, edges, lattice, rasterized=True, **colours)


def _is_band(result: xr.Dataset) -> bool:
    return state_space_of(result).dimension == 1


def _draw_starts(
    board: Canvas, result: xr.Dataset, values: Floats, **colours: Any
) -> AxesImage | QuadMesh:
    """Draw a value for each start of `jaxpgg.basins`. With two strategies they make a band."""
    if not form_of(result).strategies.is_one_simplex:
        return _draw_on_square(board, result, values, **colours)
    steps = round(1 / result.x.values[result.x.values > 0].min())
    lattice = np.full((steps + 1, steps + 1), np.nan)
    lattice[tuple(np.round(steps * result[name].values).astype(int) for name in "zx")] = values
    (ax,) = board.axes
    draw_simplex(board, ax, names := played_strategies(result))
    if len(names) == 3:
        return draw_lattice(ax, lattice, **colours)
    edges = (np.arange(steps + 2) - 0.5) / steps
    return ax.pcolormesh(edges, [-0.04, 0.04], lattice[:1], rasterized=True, **colours)


def arrivals(
    result: xr.Dataset,
    variable: str = "arrival_time",
    *,
    ax: Panels | None = None,
    size: Size | None = None,
) -> Drawing:
    """The result of `jaxpgg.basins` with `arrival`: each start, coloured by its time or its cost.

    Args:
        variable: "arrival_time", "total_spending" or "total_revenue".
        ax: the Axes to draw on. Default: a new figure.
        size: the width of a new figure, "one-column" (3.4 in) or "two-column" (7 in).

    Returns:
        A `Drawing` with the coloured starts and their colour bar in "field".

    Raises:
        InputError: if the result is not one of `jaxpgg.basins`, or lacks the variable.

    Example:
        >>> result = jaxpgg.basins(jaxpgg.Game(delta=0.55), 6, arrival=0.9)
        >>> jaxpgg.plot.arrivals(result).artists["legend"][0].get_texts()[0].get_text()
        'never arrives'
    """
    require_kind(result, "basins")
    if variable not in result.data_vars or variable not in Arrivals._fields:
        raise InputError(
            f"must be one of {', '.join(Arrivals._fields)}, in a result with `arrival=`", "variable"
        )
    values = result[variable].values
    caption = options_caption(fixed_options(result))
    with canvas(ax, size, caption=caption, aspect=0.3 if _is_band(result) else 0.8) as board:
        # A start that never arrives is put above the scale. One that has arrived already takes the
        # lowest colour, even on a logarithmic scale.
        cmap, norm = colour_scale(variable, [values])
        norm.clip = False
        shown = np.clip(values, norm.vmin, 2 * (norm.vmax or 0) + 1)
        colours = colormaps[cmap].with_extremes(over=_NEVER, bad=RED)
        field = _draw_starts(board, result, shown, cmap=colours, norm=norm)
        label = f"{quantity_label(variable)}, at $x$ = {plain(specification_of(result)['arrival'])}"
        board.keep(
            "field", field, colour_bar(board, field, ax=board.axes[0], label=label, shrink=0.8)
        )
        remarks = (_NEVER, "never arrives", np.isinf), (RED, "unknown", np.isnan)
        board.legend(
            [(swatch(colour), words) for colour, words, holds in remarks if holds(values).any()]
        )
    return board.drawing


def basins(result: xr.Dataset, *, ax: Panels | None = None, size: Size | None = None) -> Drawing:
    """The result of `jaxpgg.basins`: each start, coloured by its fate.

    Args:
        ax: the Axes to draw on. Default: a new figure.
        size: the width of a new figure, "one-column" (3.4 in) or "two-column" (7 in).

    Returns:
        A `Drawing` with the coloured starts in "basins". Its legend counts the starts of each fate.

    Raises:
        InputError: if the result is not one of `jaxpgg.basins`.

    Example:
        >>> drawing = jaxpgg.plot.basins(jaxpgg.basins(jaxpgg.Game(delta=0.55), 6))
        >>> [text.get_text() for text in drawing.artists["legend"][0].get_texts()]
        ['C: ... starts', ...'N: ... starts'...]
    """
    require_kind(result, "basins")
    colours = fate_colours(form_of(result).strategies)
    counts = np.bincount(result.fate.values.astype(int), minlength=len(colours))
    aspect = 0.25 if _is_band(result) else 0.9
    with canvas(ax, size, caption=result_caption(result), aspect=aspect) as board:
        by_fate = indexed_colours(list(colours.values()))
        board.keep("basins", _draw_starts(board, result, result.fate.values, **by_fate))
        board.legend(
            [
                (swatch(colour), f"{plain(fate)}: {count:,} {'start' if count == 1 else 'starts'}")
                for (fate, colour), count in zip(colours.items(), counts, strict=True)
                if count
            ]
        )
    return board.drawing
