"""A quantity along one option, as curves, and regimes along one option, as strips."""

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.lines import Line2D

from jaxpgg._arrays import Floats, Integers
from jaxpgg._model.attractor_codes import FIRST_SET
from jaxpgg._model.form import form_of
from jaxpgg._model.labels import FIRST_SPELLED, NOT_COMPUTED
from jaxpgg._model.parameters import domain_of
from jaxpgg._studies.atlas import Span
from jaxpgg.plot._axes import colour_scale, mark_thresholds, set_option_axis, set_plain_log_ticks_up
from jaxpgg.plot._canvas import Canvas, Drawing, Panels, Size, canvas, checks_flags
from jaxpgg.plot._labels import Labeller
from jaxpgg.plot._maps import shown_label, shown_values
from jaxpgg.plot._palette import CROSS, DASHES, LINE_COLOURS, NO_SYMBOL, Style
from jaxpgg.plot._regions import RegionStyle, region_keys
from jaxpgg.plot._remarks import doubtful_cells, result_caption, why_blank
from jaxpgg.plot._slices import Selection, Slices, check_quantity, fixed_options, slices_of

# A curve with no more values than this shows each as a dot.
_MOST_DOTS = 25
# The side of the image on which strips are labelled.
_PIXELS = 240


def _keys_along(part: xr.Dataset) -> Integers:
    """The regions' keys. A lone cell just on a threshold is no region, and joins its neighbour."""
    keys = region_keys(part).values
    if "on_threshold" not in part:
        return keys
    on_threshold = (part.on_threshold.values == 1) & (keys >= FIRST_SPELLED) & (keys < FIRST_SET)
    neighbour = np.abs(np.arange(len(keys)) - 1)
    return np.where(on_threshold & ~on_threshold[neighbour], keys[neighbour], keys)


def _draw_regime_strips(board: Canvas, slices: Slices, span: Span) -> None:
    (ax,) = board.axes
    titles, parts = zip(*reversed(slices.parts()), strict=True)
    keys = np.array(list(map(_keys_along, parts)))
    edges = span.cell_edges(slices.data[slices.axes[0]].values)
    style = RegionStyle(slices.data)
    board.keep("regimes", style.mesh(ax, edges, np.arange(len(parts) + 1.0), keys))
    ax.set_yticks(np.arange(len(parts)) + 0.5, titles)
    ax.hlines(range(1, len(parts)), span.low, span.high, color="white", linewidth=2)
    names, entries = style.legend(keys.ravel())
    board.legend(entries, handle_length=3)
    strips = Span(0, len(parts), False).pixel_centres(_PIXELS).astype(int)
    image = keys[np.ix_(strips, np.searchsorted(edges[1:-1], span.pixel_centres(_PIXELS)))]

    @board.after_layout
    def label_strips() -> None:
        labeller = Labeller(ax)
        for strip in range(len(parts)):
            alone = np.where(strips[:, None] == strip, image, NOT_COMPUTED)
            board.keep("labels", *labeller.regions(alone, names, style.colour))


def _line_style(index: int, shape: tuple[int, ...]) -> Style:
    """Where two options have a curve for each value, one sets the colour and one the dashes."""
    colour = dashes = index
    if len(shape) > 1 and shape[-1] <= len(DASHES):
        colour, dashes = divmod(index, shape[-1])
    return {
        "color": LINE_COLOURS[colour % len(LINE_COLOURS)],
        "linestyle": DASHES[dashes % len(DASHES)],
        "linewidth": (1.7, 1.0)[colour % 2] if len(shape) > 1 else None,
    }


def _dots(values: Floats) -> Style:
    """Few values each get a dot. So does one between two gaps, which no line would show."""
    known = np.isfinite(values)
    dotted = (known & ~np.roll(known, 1) & ~np.roll(known, -1)) | (len(values) <= _MOST_DOTS)
    return {"marker": "o", "markersize": 2.5, "markevery": list(dotted)} if dotted.any() else {}


def _draw_curves(board: Canvas, slices: Slices, variable: str) -> None:
    (ax,) = board.axes
    x = slices.data[slices.axes[0]].values
    steps = "steps-mid" if domain_of(slices.axes[0]).whole else "default"
    lines: dict[str, Line2D] = {}
    remarks: dict[str, Line2D] = {}
    for index, (title, part) in enumerate(slices.parts()):
        shown = shown_values(part, variable, slices.difference)
        y = shown.values.astype(float)
        style = _line_style(index, slices.shape) | _dots(y)
        (lines[title],) = ax.plot(x, y, drawstyle=steps, clip_on=False, **style)
        board.keep("curves", lines[title])
        for words, cells in doubtful_cells(part, variable, shown).items():
            # A cross with no value lies on the axis, where it cannot be taken for a value of 0.
            known = cells.values & ~np.isnan(y)
            blank = cells.values & np.isnan(y)
            # The layout would make room for an empty line at the corner of the figure.
            cross: Style = {"clip_on": False, "in_layout": False, **CROSS}
            on_axis = ax.get_xaxis_transform()
            crosses = ax.plot(x[known], y[known], **cross)
            crosses += ax.plot(x[blank], np.zeros(blank.sum()), transform=on_axis, **cross)
            board.keep("undecided", *crosses)
            remarks[words] = Line2D([], [], **CROSS)
        if words := why_blank(part, shown):
            remarks[f"gap: {words}"] = Line2D([], [], **NO_SYMBOL)
    drawn = [np.asarray(line.get_ydata()) for line in board.drawing.artists["curves"]]
    if isinstance(colour_scale(variable, drawn, bool(slices.difference)).norm, LogNorm):
        ax.set_yscale("log", nonpositive="mask")
        set_plain_log_ticks_up(ax)
    ax.spines[["top", "right"]].set_visible(False)
    entries = [(line, words) for words, line in (lines | remarks).items() if words]
    board.legend(entries, handle_length=2.6)


@checks_flags
def curves(
    result: xr.Dataset,
    variable: str | None = None,
    *,
    x: str | None = None,
    lines: str | None = None,
    at: Selection | None = None,
    difference: str | None = None,
    thresholds: bool = True,
    legend: bool = True,
    ax: Panels | None = None,
    size: Size | None = None,
) -> Drawing:
    """Any quantity along one option, with a curve for each scheme and each value of `lines`.

    Args:
        result: a scan or a search.
        variable: the quantity to draw. Default: the result's main one.
        x: the option along the axis. Default: the first that varies.
        lines: an option with a curve for each of its values.
        at, difference: see `heatmap`.
        thresholds: mark c/n and c along delta.
        ax: the Axes to draw on. Default: a new figure.
        size: the width of a new figure, "one-column" (3.4 in) or "two-column" (7 in).

    Returns:
        A `Drawing` with the lines in "curves". The variable "regime" makes strips, in "regimes".

    Raises:
        InputError: if the result lacks the variable, an option that is named, or a numeric axis.

    Example:
        >>> result = jaxpgg.scan(delta="0:1.2:7")
        >>> (line,) = jaxpgg.plot.curves(result, "cooperative_share").artists["curves"]
        >>> line.get_ydata()[[0, -1]].tolist()
        [0.0, 1.0]
    """
    slices = slices_of(result, {"x": x}, at, lines, difference)
    variable = check_quantity(slices.data, variable)
    label = shown_label(slices, variable)
    (x,) = slices.axes
    with canvas(
        ax,
        size,
        caption=result_caption(slices.data),
        aspect=0.45 if size == "two-column" else 0.72,
        legend=legend,
        note=slices.note,
    ) as board:
        span = set_option_axis(board.axes[0], "x", x, slices.data)
        if variable == "regime":
            _draw_regime_strips(board, slices, span)
            return board.drawing
        board.axes[0].set_ylabel(label)
        _draw_curves(board, slices, variable)
        fixed = fixed_options(slices.data)
        has_thresholds = form_of(result).strategies.letters and {"c", "n"} <= fixed.keys()
        if thresholds and has_thresholds and x == "delta":
            marks = {"$c/n$": fixed["c"] / fixed["n"], "$c$": fixed["c"]}
            mark_thresholds(board, board.axes[0], marks)
    return board.drawing
