"""One slice of a result over two options, on one Axes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, QuadMesh
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from numpy.typing import ArrayLike

from jaxpgg._arrays import Floats, Integers
from jaxpgg._model.labels import NOT_COMPUTED
from jaxpgg.plot import _borders as borders
from jaxpgg.plot._canvas import Canvas
from jaxpgg.plot._doubts import doubts, why_blank
from jaxpgg.plot._labels import BACKING, Labeller, pixel_centres
from jaxpgg.plot._palette import CROSS, INK, ink_on, regime_colour
from jaxpgg.plot._slices import fixed_options, option_dims, set_axis
from jaxpgg.plot._types import Style
from jaxpgg.plot._words import typeset

_PIXELS, _LABEL_PIXELS = 640, 320
_BLANK: Style = {"facecolor": "white", "edgecolor": "#8a8a8a", "hatch": "/////", "linewidth": 0}
_OVERLAID: Style = {"color": "#e8486e", "linewidth": 0.7, "linestyle": (0, (3, 1.5))}
_CROSS: Style = CROSS | {"markersize": 2.6, "markeredgewidth": 0.6}


def cell_edges(values: Floats, limits: tuple[float, float], logarithmic: bool) -> Floats:
    middles = np.sqrt(values[1:] * values[:-1]) if logarithmic else (values[1:] + values[:-1]) / 2
    return np.concatenate([[limits[0]], middles, [limits[1]]])


class Panel:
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
        self.key: dict[str, Artist] = {}
        ax.set_title(title, loc="left")

    def values(self, variable: xr.DataArray) -> Floats:
        return variable.transpose(*self.names[::-1]).values.astype(float)

    def _sampled(self, values: Integers, count: int) -> Integers:
        columns, rows = (
            np.searchsorted(edges[1:-1], centres)
            for edges, centres in zip(self.edges, pixel_centres(self.ax, count), strict=True)
        )
        return values[np.ix_(rows, columns)]

    def _mark_trouble(self, variable: str, shown: xr.DataArray) -> None:
        """Hatching shows through blank cells. A cross stands for one doubtful cell, or a few."""
        if words := why_blank(self.part, shown):
            behind = Rectangle((0, 0), 1, 1, transform=self.ax.transAxes, zorder=0, **_BLANK)
            self.board.keep("blank", self.ax.add_patch(behind))
            self.key[words] = Patch(**_BLANK)
        for words, cells in doubts(self.part, variable, shown).items():
            rows, columns = np.nonzero(self.values(cells))
            places = np.stack([self.nodes[0][columns], self.nodes[1][rows]], axis=1)
            on_axes = (self.ax.transData + self.ax.transAxes.inverted()).transform(places)
            kept = np.unique(np.round(on_axes * 45), axis=0, return_index=True)[1]
            self.board.keep(
                "undecided", *self.ax.plot(*places[kept].T, clip_on=False, zorder=6, **_CROSS)
            )
            self.key[words] = Line2D([], [], **_CROSS)

    def draw_borders(self, part: xr.Dataset, **style: Any) -> None:
        """The exact thresholds where known, and else the edges between the scan's cells."""
        curves: Mapping[str, Sequence[ArrayLike]] = {}
        if borders.has_closed_forms(fixed := fixed_options(part), self.names):
            curves = borders.border_curves(fixed, dict(zip(self.names, self.spans, strict=True)))
        elif "regime" in part:
            curves = {
                "cells": borders.cell_borders(
                    self.edges[0],
                    self.edges[1],
                    np.nan_to_num(self.values(part.regime), nan=NOT_COMPUTED),
                )
            }
        for name, lines in curves.items():
            collection = LineCollection(
                lines, gid=name, capstyle="round", zorder=3, rasterized=len(lines) > 20_000, **style
            )
            self.board.keep("borders", self.ax.add_collection(collection, autolim=False))

    def draw_regimes(self) -> Integers:
        """Returns the regimes, as an image of the Axes."""
        stored = np.nan_to_num(self.values(self.part.regime), nan=NOT_COMPUTED).astype(np.int64)
        image, edges = self._sampled(stored, _PIXELS), self.edges
        if self.exact:
            centres = pixel_centres(self.ax, _PIXELS)
            exact = borders.on_plane(
                self.fixed, dict(zip(self.names, centres, strict=True))
            ).regimes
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
        self._mark_trouble("regime", self.part.regime)
        return image[:: _PIXELS // _LABEL_PIXELS, :: _PIXELS // _LABEL_PIXELS]

    def draw_quantity(
        self, variable: str, shown: xr.DataArray, thresholds: bool, cmap: str, norm: Normalize
    ) -> QuadMesh:
        values = np.ma.masked_invalid(self.values(shown))
        field = self.ax.pcolormesh(*self.edges, values, rasterized=True, cmap=cmap, norm=norm)
        self.board.keep("field", field)
        self._mark_trouble(variable, shown)
        if thresholds:
            # A difference shows the thresholds of both its games.
            others = [dim for dim in option_dims(self.part) if dim not in self.names]
            for side in [self.part.isel({others[0]: k}) for k in (0, 1)] if others else [self.part]:
                self.draw_borders(side, **_OVERLAID)
            self.key["threshold"] = Line2D([], [], **_OVERLAID)
        return field

    def draw_contours(self, values: Floats, levels: Sequence[float], field: QuadMesh) -> None:
        if np.isfinite(values).any():
            levels = sorted(set(levels))
            inks = [ink_on(colour) for colour in field.to_rgba(np.array(levels))]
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
                if pieces and len(piece := max(pieces, key=len)) > 1:
                    self.board.keep(
                        "labels", labeller.along(typeset(f"{level:g}"), piece, bbox=BACKING)
                    )
