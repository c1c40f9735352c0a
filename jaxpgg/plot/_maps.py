"""Regime diagrams and maps of any quantity, over two options."""

import string
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from jaxpgg._errors import InputError
from jaxpgg._game.labels import FIRST_SPELLED, NOT_COMPUTED, REGIME_CODES, sinks_of, spelled_points
from jaxpgg._studies.search.status import INFEASIBLE, NOT_CONVERGED
from jaxpgg.plot import _borders as borders
from jaxpgg.plot._canvas import SMALL, Canvas, Drawing, canvas
from jaxpgg.plot._labels import BACKING, Labeller, pixel_centres
from jaxpgg.plot._palette import FAMILIES, INK, RED, ink_on, regime_colour
from jaxpgg.plot._slices import (
    Slices,
    check_quantity,
    fixed_options,
    option_dims,
    quantities,
    set_axis,
    slices_of,
)
from jaxpgg.plot._words import quantity_label, setting, settings, typeset

_PIXELS, _LABEL_PIXELS = 640, 320
_FRACTIONS = ("cooperative_share", "cooperation", "stationary_cooperation", "share_", "frequency_")
_BLANK: dict[str, Any] = {
    "facecolor": "white",
    "edgecolor": "#8a8a8a",
    "hatch": "/////",
    "linewidth": 0,
}
_OVERLAID: dict[str, Any] = {"color": "#e8486e", "linewidth": 0.7, "linestyle": (0, (3, 1.5))}
_CROSS: dict[str, Any] = {
    "marker": "x",
    "markersize": 2.6,
    "markeredgewidth": 0.6,
    "color": RED,
    "linestyle": "none",
}


def cell_edges(values: Any, limits: tuple[float, float], logarithmic: bool) -> Any:
    middles = np.sqrt(values[1:] * values[:-1]) if logarithmic else (values[1:] + values[:-1]) / 2
    return np.concatenate([[limits[0]], middles, [limits[1]]])


class Panel:
    """One slice over two options, on one Axes."""

    def __init__(
        self, board: Canvas, ax: Axes, part: xr.Dataset, axes: Sequence[str], title: str
    ) -> None:
        self.board, self.ax, self.part, self.names = board, ax, part, tuple(axes)
        self.fixed, self.nodes = fixed_options(part), [part[name].values for name in axes]
        for which, name, values in zip("xy", axes, self.nodes, strict=True):
            set_axis(ax, which, name, values, cells=True)
        self.spans = [
            (*ax.get_xlim(), ax.get_xscale() == "log"),
            (*ax.get_ylim(), ax.get_yscale() == "log"),
        ]
        self.edges = [
            cell_edges(values, span[:2], span[2])
            for values, span in zip(self.nodes, self.spans, strict=True)
        ]
        self.exact = borders.has_closed_forms(self.fixed, axes)
        self.key: dict[str, Any] = {}
        ax.set_title(title, loc="left")

    def values(self, variable: xr.DataArray) -> Any:
        return variable.transpose(*self.names[::-1]).values.astype(float)

    def _sampled(self, values: Any, count: int) -> Any:
        columns, rows = (
            np.searchsorted(edges[1:-1], centres)
            for edges, centres in zip(self.edges, pixel_centres(self.ax, count), strict=True)
        )
        return values[np.ix_(rows, columns)]

    def _mark_blanks(self, blank: Any, words: str) -> None:
        if blank.any():
            self.board.keep(
                "blank",
                self.ax.add_patch(
                    Rectangle((0, 0), 1, 1, transform=self.ax.transAxes, zorder=0, **_BLANK)
                ),
            )
            self.key[words] = Patch(**_BLANK)

    def mark(self, cells: Any, words: str) -> None:
        """A cross for each such cell, or for each few of them where they are dense."""
        if cells.any():
            places = np.stack(
                [
                    nodes[index]
                    for nodes, index in zip(self.nodes, np.nonzero(cells)[::-1], strict=True)
                ],
                axis=1,
            )
            on_axes = (self.ax.transData + self.ax.transAxes.inverted()).transform(places)
            kept = np.unique(np.round(on_axes * 45), axis=0, return_index=True)[1]
            self.board.keep(
                "undecided", *self.ax.plot(*places[kept].T, clip_on=False, zorder=6, **_CROSS)
            )
            self.key[words] = Line2D([], [], **_CROSS)

    def draw_borders(self, part: xr.Dataset, **style: Any) -> None:
        """The exact thresholds where they are known, and else the edges between the scan's cells."""
        curves: dict[str, Any] = {}
        if borders.has_closed_forms(fixed := fixed_options(part), self.names):
            curves = borders.border_curves(fixed, dict(zip(self.names, self.spans, strict=True)))
        elif "regime" in part:
            curves = {
                "cells": borders.cell_borders(
                    *self.edges, np.nan_to_num(self.values(part.regime), nan=NOT_COMPUTED)
                )
            }
        for name, lines in curves.items():
            collection = LineCollection(
                lines, gid=name, capstyle="round", zorder=3, rasterized=len(lines) > 20_000, **style
            )
            self.board.keep("borders", self.ax.add_collection(collection, autolim=False))

    def draw_regimes(self) -> Any:
        """Returns the regimes, as an image of the Axes."""
        stored = np.nan_to_num(self.values(self.part.regime), nan=NOT_COMPUTED).astype(np.int64)
        image, edges = self._sampled(stored, _PIXELS), self.edges
        if self.exact:
            centres = pixel_centres(self.ax, _PIXELS)
            exact = borders.on_plane(self.fixed, dict(zip(self.names, centres, strict=True)))[0]
            stored = image = np.where(image == NOT_COMPUTED, NOT_COMPUTED, exact)
            edges = [
                cell_edges(values, span[:2], span[2])
                for values, span in zip(centres, self.spans, strict=True)
            ]
        self.draw_borders(self.part, color=INK, linewidth=0.6 if self.exact else 0.4)
        present, indices = np.unique(stored, return_inverse=True)
        colours = ListedColormap(
            [regime_colour(n) if n != NOT_COMPUTED else "none" for n in present.tolist()]
        )
        field = self.ax.pcolormesh(
            *edges,
            indices.reshape(stored.shape),
            cmap=colours,
            vmin=-0.5,
            vmax=len(present) - 0.5,
            rasterized=True,
        )
        self.board.keep("regimes", field)
        self._mark_blanks(stored == NOT_COMPUTED, "not computed")
        if "complete" in self.part:
            self.mark(self.values(self.part.complete) == 0, "index count failed")
        return image[:: _PIXELS // _LABEL_PIXELS, :: _PIXELS // _LABEL_PIXELS]

    def draw_quantity(self, values: Any, thresholds: bool, **colours: Any) -> Any:
        field = self.ax.pcolormesh(
            *self.edges, np.ma.masked_invalid(values), rasterized=True, **colours
        )
        self.board.keep("field", field)
        known = quantities(self.part)
        flags = {
            name: self.values(
                known[name].max(set(known[name].dims) - set(self.names), skipna=False)
            )
            for name in ("status", "share_undecided")
            if name in known
        }
        status, blank = flags.get("status", np.zeros(values.shape)), ~np.isfinite(values)
        never = blank & (status == INFEASIBLE)
        unknown = blank & ~never & (status != NOT_CONVERGED)
        self._mark_blanks(
            blank,
            " or ".join(
                ["no incentive meets the goal"] * never.any().item()
                + ["not computed"] * unknown.any().item()
            )
            or "no value",
        )
        self.mark(status == NOT_CONVERGED, "search did not converge")
        self.mark(flags.get("share_undecided", np.zeros(1)) > 0, "some starts undecided")
        if thresholds:
            # A difference shows the thresholds of both its games.
            others = [dim for dim in option_dims(self.part) if dim not in self.names]
            for side in [self.part.isel({others[0]: k}) for k in (0, 1)] if others else [self.part]:
                self.draw_borders(side, **_OVERLAID)
            self.key["threshold"] = Line2D([], [], **_OVERLAID)
        return field

    def draw_contours(self, values: Any, levels: Sequence[float], field: Any) -> None:
        if np.isfinite(values).any():
            levels = sorted(set(levels))
            inks = [ink_on(field.to_rgba(level)) for level in levels]
            lines = self.ax.contour(
                *self.nodes,
                np.ma.masked_invalid(values),
                levels=levels,
                colors=inks,
                linewidths=0.7,
                linestyles="solid",
                zorder=4,
            )
            self.board.keep("contours", lines)
            labeller = Labeller(self.ax)
            for level, pieces in zip(lines.levels, lines.allsegs, strict=True):
                if len(piece := max(pieces, key=len, default=[])) > 1:
                    self.board.keep(
                        "labels", labeller.along(typeset(f"{level:g}"), piece, bbox=BACKING)
                    )


def _listed(codes: list[str]) -> str:
    steps = [code[1] for code in codes]
    unbroken = (
        len(codes) > 2 and len({code[0] for code in codes}) == 1 and "".join(steps) in string.digits
    )
    return typeset(f"{codes[0]} to {codes[-1]}" if unbroken else ", ".join(codes))


def regime_key(present: Sequence[int]) -> tuple[dict[int, str], list[tuple[Any, str]]]:
    """The short label of each regime, and the entries of a legend."""
    names = {number: typeset(REGIME_CODES[number]) for number in present if number < FIRST_SPELLED}
    entries = []
    for words, family in FAMILIES.items():
        if codes := [code for code in sorted(family) if REGIME_CODES.index(code) in names]:
            swatches = tuple(
                Patch(facecolor=colour, edgecolor=INK, linewidth=0.3)
                for colour in dict.fromkeys(family[code] for code in codes)
            )
            entries.append(
                (
                    swatches,
                    f"{'codes with −' if len(codes) > 4 and codes[0][-1] == '-' else _listed(codes)}: {words}",
                )
            )
    for place, number in enumerate(
        sorted((n for n in present if n >= FIRST_SPELLED), key=lambda n: (sinks_of(n), n)), start=1
    ):
        names[number], points = str(place), spelled_points(number)
        words = [f"ends at {' or '.join(sinks_of(number))}" if sinks_of(number) else "no sink"]
        for kind in ("saddle", "source", "centre", "non-hyperbolic"):
            words += (
                [f"{kind} {', '.join(some)}"]
                if (some := [name for name, its in points if its == kind])
                else []
            )
        entries.append(
            (
                Patch(facecolor=regime_colour(number), edgecolor=INK, linewidth=0.3),
                f"{place}: {'; '.join(words)}",
            )
        )
    return names, entries


def _colours(variable: str, fields: list[Any], difference: bool) -> dict[str, Any]:
    finite = np.concatenate([values[np.isfinite(values)] for values in fields])
    low, high = (finite.min(), finite.max()) if len(finite) else (0, 1)
    if difference:
        return {"cmap": "PuOr", "norm": Normalize(-(reach := max(-low, high) or 1), reach)}
    fraction = variable.startswith(_FRACTIONS) and variable != "share_error"
    return {
        "cmap": "viridis",
        "norm": Normalize(0, 1) if fraction else Normalize(low, high if high > low else low + 1),
    }


def difference_of(slices: Slices, variable: str, name: str | None) -> str:
    """The label of a quantity, or of its difference between the two values of an option."""
    if name is None:
        return quantity_label(variable)
    if slices.data.sizes[name] != 2 or variable == "regime":
        raise InputError(
            f"needs a quantity, and an option with two values; got {variable}, and {name} with {slices.data.sizes[name]}",
            "difference",
        )
    first, second = (setting(name, value) for value in slices.data[name].values.tolist())
    return f"{quantity_label(variable)}:\n{second} \N{MINUS SIGN} {first}"


def quantity_in(part: xr.Dataset, variable: str, difference: str | None) -> xr.DataArray:
    values = quantities(part)[variable]
    return (
        values
        if difference is None
        else values.isel({difference: 1}, drop=True).astype(float)
        - values.isel({difference: 0}, drop=True)
    )


def draw_maps(
    board: Canvas,
    cells: Sequence[tuple[Slices, str, xr.Dataset, str]],
    difference: str | None = None,
    contours: Sequence[float] = (),
    thresholds: bool = False,
    legend: bool = True,
) -> None:
    """One (slices, title, part, variable) for each Axes. All but "regime" must be one variable."""
    panels = [
        Panel(board, ax, part, slices.axes, title)
        for ax, (slices, title, part, _) in zip(board.axes, cells, strict=True)
    ]
    images = {
        panel: panel.draw_regimes()
        for panel, cell in zip(panels, cells, strict=True)
        if cell[3] == "regime"
    }
    fields = {
        panel: panel.values(quantity_in(panel.part, cell[3], difference))
        for panel, cell in zip(panels, cells, strict=True)
        if panel not in images
    }
    if fields:
        slices, _, _, variable = next(cell for cell in cells if cell[3] != "regime")
        colours = _colours(variable, list(fields.values()), difference is not None)
        for panel, values in fields.items():
            field = panel.draw_quantity(values, thresholds, **colours)
        rows = len({panel.ax.get_position().y0 for panel in fields})
        bar = board.figure.colorbar(
            field,
            ax=[panel.ax for panel in fields],
            label=difference_of(slices, variable, difference),
            pad=0.025,
            aspect=24 * rows,
        )
        bar.ax.tick_params(labelsize=SMALL)
        board.keep("colorbar", bar)
    names, entries = regime_key(
        sorted({n for image in images.values() for n in np.unique(image).tolist()} - {NOT_COMPUTED})
    )
    entries += [
        (handle, words)
        for words, handle in {k: v for panel in panels for k, v in panel.key.items()}.items()
    ]
    board.legend(entries * legend, handle_length=3 if names else 1.8)
    board.settle()
    for panel, image in images.items():
        by_size = sorted(
            (n for n in names if (image == n).any()), key=lambda n: np.count_nonzero(image == n)
        )  # noqa: B023
        labeller, (x, y) = Labeller(panel.ax), pixel_centres(panel.ax, len(image))
        rows, columns = np.nonzero(
            (image[1:, 1:] != image[:-1, 1:]) | (image[1:, 1:] != image[1:, :-1])
        )
        labeller.avoid_line(np.stack([x[columns], y[rows]], axis=1))
        board.keep(
            "labels",
            *labeller.regions(
                {names[n]: (image == n, {"color": ink_on(regime_colour(n))}) for n in by_size}
            ),
        )
    for panel, values in fields.items() if len(contours) else ():
        panel.draw_contours(values, contours, field)


def maps_of(
    slices: Slices,
    variables: Sequence[str],
    ax: Any,
    size: str | None,
    difference: str | None = None,
    **more: Any,
) -> Drawing:
    """A panel for each part and variable."""
    difference_of(slices, variables[-1], difference)
    cells = [
        (slices, title, part, variable)
        for title, part in slices.parts(difference)
        for variable in variables
    ]
    across = [slices.data.sizes[dim] for dim in slices.across if dim != difference]
    columns = (
        len(variables)
        if len(variables) > 1
        else across[-1]
        if len(across) > 1 and across[-1] <= 4
        else 2
        if len(cells) == 4
        else min(len(cells), 3)
    )
    with canvas(ax, len(cells), columns, size, aspect=0.8 if columns < 3 else 0.95) as board:
        board.caption(settings(fixed_options(slices.data)))
        draw_maps(board, cells, difference, **more)
    board.drawing.note = slices.note
    return board.drawing


def regimes(
    result: xr.Dataset,
    *,
    x: str | None = None,
    y: str | None = None,
    panels: str | None = None,
    at: Mapping[str, Any] | None = None,
    legend: bool = True,
    ax: Any = None,
    size: str | None = None,
) -> Drawing:
    """The regimes of a scan over two options, with schemes side by side.

    Under the paper's schemes the borders are the exact thresholds, whatever the scan's spacing.

    Args:
        x, y: the options along the axes. Default: the first two that vary.
        panels: an option with a panel for each of its values.
        at: values of other options, as {"n": 5}. The nearest in the result are taken.
    """
    slices = slices_of(result, [("x", x), ("y", y)], panels, at, choices=not isinstance(ax, Axes))
    return maps_of(slices, [check_quantity(result, "regime")], ax, size, legend=legend)


def contour_levels(given: Any) -> list[float]:
    try:
        levels = [float(level) for level in (given.split(",") if isinstance(given, str) else given)]
    except (TypeError, ValueError):
        levels = [np.nan]
    if not np.isfinite(levels).all():
        raise InputError(f"must be a list of numbers, such as 0.5,0.9; got {given!r}", "contours")
    return levels


def heatmap(
    result: xr.Dataset,
    variable: str | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    panels: str | None = None,
    at: Mapping[str, Any] | None = None,
    difference: str | None = None,
    contours: Any = (),
    thresholds: bool = False,
    legend: bool = True,
    ax: Any = None,
    size: str | None = None,
) -> Drawing:
    """Any quantity of a scan or a search over two options. `x`, `y`, `panels`, `at`: see `regimes`.

    Args:
        difference: an option with two values, such as "scheme": draw the second minus the first.
        contours: levels to overlay.
        thresholds: overlay the borders of the regimes, under the paper's schemes.
    """
    slices = slices_of(
        result, [("x", x), ("y", y)], panels, at, choices=not isinstance(ax, Axes), keep=difference
    )
    return maps_of(
        slices,
        [check_quantity(result, variable)],
        ax,
        size,
        difference,
        contours=contour_levels(contours),
        thresholds=thresholds,
        legend=legend,
    )
