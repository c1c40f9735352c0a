"""A quantity along one option, over a list of games, or for a single game."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D

from jaxpgg._errors import InputError, suggestion
from jaxpgg._game.labels import NOT_COMPUTED
from jaxpgg._game.parameters import CHOICES, number_named
from jaxpgg.plot._canvas import SMALL, Canvas, Drawing, canvas
from jaxpgg.plot._labels import Labeller, pixel_centres
from jaxpgg.plot._maps import difference_of, quantity_in
from jaxpgg.plot._palette import DASHES, FATE_COLOURS, INK, LINE_COLOURS, RED, ink_on, regime_colour
from jaxpgg.plot._panel import cell_edges
from jaxpgg.plot._regime_key import regime_key
from jaxpgg.plot._slices import (
    Slices,
    check_quantity,
    fixed_options,
    quantities,
    set_axis,
    slices_of,
)
from jaxpgg.plot._words import axis_label, plain, quantity_label, settings

_CROSS: dict[str, Any] = {
    "marker": "x",
    "markersize": 3.5,
    "color": RED,
    "linestyle": "none",
    "markeredgewidth": 0.8,
}


def mark_thresholds(board: Canvas, ax: Axes, marks: Mapping[str, float]) -> None:
    """Thin vertical lines, named above the Axes. A name that would crowd another goes inside."""
    low, high = ax.get_xlim()
    named: list[float] = []
    for words, delta in marks.items():
        if low < delta < high:
            board.keep("thresholds", ax.axvline(delta, color="#9a9a9a", linewidth=0.5, zorder=1))
            crowded = any(abs(delta - other) < 0.08 * (high - low) for other in named)
            where: dict[str, Any] = (
                {"xytext": (1.5, -9.5), "ha": "left"}
                if crowded
                else {"xytext": (0, 3.5), "ha": "center"}
            )
            # Large enough for a subscript of 7 pt.
            text = ax.annotate(
                words,
                (delta, 1),
                xycoords=("data", "axes fraction"),
                textcoords="offset points",
                va="baseline",
                fontsize=10,
                **where,
            )
            board.keep("labels", text)
            named += [delta] * (not crowded)


def _style(place: int, slices: Slices, difference: str | None) -> dict[str, Any]:
    """With two options across, one sets the colour and the other the dashes."""
    sizes = [slices.data.sizes[dim] for dim in slices.across if dim != difference]
    colour, dash = (
        divmod(place, sizes[-1]) if len(sizes) > 1 and sizes[-1] <= len(DASHES) else (place, place)
    )
    style = {
        "color": LINE_COLOURS[colour % len(LINE_COLOURS)],
        "linestyle": DASHES[dash % len(DASHES)],
    }
    return style | ({"linewidth": (1.7, 1.0)[colour % 2]} if len(sizes) > 1 else {})


def _regime_strips(board: Canvas, slices: Slices) -> None:
    (ax,), (x,), parts = board.axes, slices.axes, slices.parts()[::-1]
    table = np.nan_to_num([part.regime.values for _, part in parts], nan=NOT_COMPUTED).astype(
        np.int64
    )
    present, indices = np.unique(table, return_inverse=True)
    edges = cell_edges(slices.data[x].values, ax.get_xlim(), ax.get_xscale() == "log")
    colours = ListedColormap(
        [regime_colour(n) if n != NOT_COMPUTED else "none" for n in present.tolist()]
    )
    board.keep(
        "regimes",
        ax.pcolormesh(
            edges,
            np.arange(len(parts) + 1),
            indices.reshape(table.shape),
            cmap=colours,
            vmin=-0.5,
            vmax=len(present) - 0.5,
            rasterized=True,
        ),
    )
    ax.set_yticks(np.arange(len(parts)) + 0.5, [title for title, _ in parts])
    ax.hlines(range(1, len(parts)), *ax.get_xlim(), color="white", linewidth=2)
    names, entries = regime_key([n for n in present.tolist() if n != NOT_COMPUTED])
    board.legend(entries, handle_length=3)
    board.settle()
    columns, rows = pixel_centres(ax, 240)
    image = table[np.ix_(rows.astype(int), np.searchsorted(edges[1:-1], columns))]
    labeller = Labeller(ax)
    for row in range(len(parts)):
        here = np.where(rows.astype(int)[:, None] == row, image, NOT_COMPUTED)
        board.keep(
            "labels",
            *labeller.regions(
                {
                    words: (here == n, {"color": ink_on(regime_colour(n))})
                    for n, words in names.items()
                    if (here == n).any()
                }
            ),
        )


def curves(
    result: xr.Dataset,
    variable: str | None = None,
    *,
    x: str | None = None,
    lines: str | None = None,
    at: Mapping[str, Any] | None = None,
    difference: str | None = None,
    thresholds: bool = True,
    legend: bool = True,
    ax: Any = None,
    size: str | None = None,
) -> Drawing:
    """Any quantity along one option, with a curve for each scheme and each value of `lines`.

    `thresholds` marks c/n and c along delta. For the rest, see `heatmap`.
    """
    slices = slices_of(result, [("x", x)], lines, at, keep=difference)
    variable = check_quantity(result, variable)
    (x,) = slices.axes
    fixed = fixed_options(slices.data)
    label = difference_of(slices, variable, difference)
    nodes = slices.data[x].values
    whole = number_named(x).whole
    with canvas(ax, size=size, aspect=0.45 if size == "two-column" else 0.72) as board:
        (axes,), board.drawing.note = board.axes, slices.note
        set_axis(axes, "x", x, nodes, cells=True)
        board.caption(settings(fixed))
        if variable == "regime":
            _regime_strips(board, slices)
            return board.drawing
        entries: dict[str, Any] = {}
        for place, (title, part) in enumerate(slices.parts(difference)):
            values = quantity_in(part, variable, difference).values.astype(float)
            # A value between two gaps would otherwise not show.
            alone = (
                np.isfinite(values)
                & ~np.isfinite(np.roll(values, 1))
                & ~np.isfinite(np.roll(values, -1))
            )
            dots: Any = (
                {"marker": "o", "markersize": 2.5, "markevery": list(alone | (len(nodes) <= 25))}
                if alone.any() or len(nodes) <= 25
                else {}
            )
            (line,) = axes.plot(
                nodes,
                values,
                drawstyle="steps-mid" if whole else "default",
                clip_on=False,
                **dots,
                **_style(place, slices, difference),
            )
            board.keep("curves", line)
            entries |= {title: line} if title else {}
            open_share = quantities(part).get("share_undecided")
            doubtful = (
                (open_share.sum(set(open_share.dims) - {x}).values > 0)
                if open_share is not None
                else np.zeros(len(nodes), bool)
            )
            if doubtful.any():
                board.keep(
                    "undecided",
                    *axes.plot(
                        nodes[doubtful], np.nan_to_num(values[doubtful]), clip_on=False, **_CROSS
                    ),
                )
                entries["some starts undecided"] = Line2D([], [], **_CROSS)
        axes.set_ylabel(label)
        axes.spines[["top", "right"]].set_visible(False)
        if thresholds and x == "delta" and {"c", "n"} <= fixed.keys():
            mark_thresholds(board, axes, {"$c/n$": fixed["c"] / fixed["n"], "$c$": fixed["c"]})
        board.legend([(line, title) for title, line in entries.items()] * legend, handle_length=2.6)
    return board.drawing


def points(
    result: xr.Dataset,
    variable: str | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    ax: Any = None,
    size: str | None = None,
) -> Drawing:
    """A list of games: a dot for each, over the first two options that vary."""
    variable = check_quantity(result, variable)
    values = quantities(result)[variable].values.astype(float)
    varying = [
        str(name)
        for name, column in result.coords.items()
        if column.dims == ("point",) and name not in CHOICES and np.ptp(column.values)
    ]
    for option, name in (("x", x), ("y", y)):
        if name not in (None, *varying) and name != "none":
            raise InputError(f"cannot be {name!r}. {suggestion(str(name), varying)}", option)
    rest = iter(name for name in varying if name not in (x, y))
    x, y = x or next(rest, "point"), None if y == "none" else y or next(rest, None)
    with canvas(ax, size=size) as board:
        (axes,) = board.axes
        across, known = result[x].values, np.isfinite(values)
        up = result[y].values if y else np.zeros_like(values) if variable == "regime" else values
        dots: Any = {
            "s": 16,
            "edgecolors": INK,
            "linewidths": 0.3 * (len(values) < 2000),
            "rasterized": len(values) > 5000,
        }
        entries: list[Any] = []
        if variable == "regime":
            board.keep(
                "points",
                axes.scatter(
                    across[known],
                    up[known],
                    c=[regime_colour(int(n)) for n in values[known]],
                    **dots,
                ),
            )
            entries = regime_key(np.unique(values[known]).astype(np.int64).tolist())[1]
        else:
            board.keep(
                "points",
                field := axes.scatter(
                    across[known], up[known], c=values[known], cmap="viridis", **dots
                ),
            )
            if y:
                board.keep(
                    "colorbar",
                    board.figure.colorbar(field, ax=axes, label=quantity_label(variable)),
                )
        doubtful = ~known | (
            result.share.sel(fate="undecided").values > 0 if "share" in result else False
        )
        if doubtful.any():
            entries.append(
                (
                    axes.plot(across[doubtful], np.nan_to_num(up[doubtful]), **_CROSS)[0],
                    "undecided or no value",
                )
            )
        axes.set(xlabel=axis_label(x), ylabel=axis_label(y) if y else quantity_label(variable))
        board.caption(settings(fixed_options(result)))
        board.legend(entries, handle_length=3)
    hidden = [
        str(name)
        for name, column in result.coords.items()
        if column.dims == ("point",) and name not in (x, y) and len(set(column.values.tolist())) > 1
    ]
    board.drawing.note = f"The games also differ in {', '.join(hidden)}." * bool(hidden)
    return board.drawing


def bars(
    result: xr.Dataset,
    variable: str | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    ax: Any = None,
    size: str | None = None,
) -> Drawing:
    """With no numeric axis: a bar for each scheme, divided by fate unless a variable is chosen."""
    slices = slices_of(result, [], None, at)
    parts, by_fate = slices.parts(), variable is None and "share" in result
    variable, titles = check_quantity(result, variable), [title for title, _ in parts]
    if variable == "regime":
        raise InputError(
            "There is nothing to draw: no number varies, and the result holds only regimes."
        )
    with canvas(ax, size=size, aspect=0.22 + 0.08 * len(parts)) as board:
        (axes,), left, entries = board.axes, np.zeros(len(parts)), list[Any]()
        for name in [f"share_{fate}" for fate in FATE_COLOURS] if by_fate else [variable]:
            widths = np.array([float(quantities(part)[name]) for _, part in parts])
            fate = name.removeprefix("share_")
            if widths.any() or not by_fate:
                drawn = axes.barh(
                    range(len(parts)),
                    widths,
                    0.6,
                    left,
                    color=FATE_COLOURS.get(fate, FATE_COLOURS["C"]),
                    edgecolor=INK,
                    linewidth=0.5,
                )
                board.keep("bars", drawn)
                left, entries = left + widths, entries + [(drawn, plain(fate))] * by_fate
        axes.set_yticks(range(len(parts)), titles, fontsize=SMALL)
        axes.set(
            xlabel="share of starts" if by_fate else quantity_label(variable),
            ylim=(len(parts) - 0.5, -0.5),
        )
        board.caption(settings(fixed_options(slices.data)))
        board.legend(entries)
    board.drawing.note = slices.note
    return board.drawing
