"""One panel of a map: a slice of a result over two options, drawn on one Axes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, QuadMesh
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch, Rectangle
from matplotlib.path import Path

from jaxpgg._arrays import Floats
from jaxpgg._model.labels import NOT_COMPUTED
from jaxpgg.plot._axes import ColourScale, set_option_axis
from jaxpgg.plot._canvas import Canvas
from jaxpgg.plot._labels import BACKING, Labeller
from jaxpgg.plot._palette import CROSS, INK, NO_SYMBOL, Style, ink_on
from jaxpgg.plot._partition import Partition, partition_of
from jaxpgg.plot._regions import RegionStyle
from jaxpgg.plot._remarks import doubtful_cells, why_blank
from jaxpgg.plot._slices import option_dims
from jaxpgg.plot._words import typeset

# The side of the image of the regions.
_PIXELS = 640
# Crosses mark doubtful cells at no more than this many places along a side.
_MOST_CROSSES = 45
_BLANK: Style = {"facecolor": "white", "edgecolor": "#8a8a8a", "hatch": "/////", "linewidth": 0}
_BORDER: Style = {"color": INK, "linewidth": 0.6}
_FINER_BORDER: Style = {"color": INK, "alpha": 0.45, "linewidth": 0.3}
_OVERLAID_BORDER: Style = {"color": "#e8486e", "linewidth": 0.7, "linestyle": (0, (3, 1.5))}
_SMALL_CROSS: Style = CROSS | {"markersize": 2.6, "markeredgewidth": 0.6}


class MapPanel:
    """One slice on one Axes.

    As it draws, it collects in `key` what the legend must explain, and in `lines` the borders that
    labels must keep off.
    """

    def __init__(
        self, board: Canvas, ax: Axes, part: xr.Dataset, axes: Sequence[str], title: str
    ) -> None:
        self.board = board
        self.ax = ax
        self.part = part
        self.spans = {
            name: set_option_axis(ax, which, name, part)
            for which, name in zip("xy", axes, strict=True)
        }
        self.nodes = [part[name].values for name in axes]
        self.edges = [span.cell_edges(part[name].values) for name, span in self.spans.items()]
        self.key: dict[str, Artist] = {}
        self.lines: list[Floats] = []
        self._formulas: list[tuple[str, Floats]] = []
        ax.set_title(title, loc="left")

    def _grid(self, cells: xr.DataArray) -> Floats:
        """The values as [y, x]."""
        return cells.transpose(*reversed(self.spans)).values.astype(float)

    def _mark_caveats(self, variable: str, shown: xr.DataArray) -> None:
        """Hatch the background, which shows through blank cells, and cross the doubtful ones."""
        if words := why_blank(self.part, shown):
            behind = Rectangle((0, 0), 1, 1, transform=self.ax.transAxes, zorder=0, **_BLANK)
            self.board.keep("blank", self.ax.add_patch(behind))
            self.key[words] = Patch(**_BLANK)
        for words, cells in doubtful_cells(self.part, variable, shown).items():
            rows, columns = np.nonzero(self._grid(cells))
            points = np.stack([self.nodes[0][columns], self.nodes[1][rows]], axis=1)
            fractions = (self.ax.transData + self.ax.transAxes.inverted()).transform(points)
            _, apart = np.unique(np.round(fractions * _MOST_CROSSES), axis=0, return_index=True)
            crosses = self.ax.plot(*points[apart].T, clip_on=False, zorder=6, **_SMALL_CROSS)
            self.board.keep("undecided", *crosses)
            self.key[words] = Line2D([], [], **_SMALL_CROSS)

    def _partition(self, part: xr.Dataset) -> Partition:
        partition = partition_of(part, self.spans)
        if partition.follows_cells:
            self.key["borders follow the scan's cells"] = Line2D([], [], **NO_SYMBOL)
        return partition

    def _draw_borders(self, borders: dict[str, list[Floats]], **style: Any) -> None:
        for name, lines in borders.items():
            collection = LineCollection(lines, gid=name, capstyle="round", zorder=3, **style)
            self.board.keep("borders", self.ax.add_collection(collection, autolim=False))
            self.lines += lines

    def draw_regimes(self, style: RegionStyle, finer: bool) -> None:
        """Draw the regions and their borders, and keep each one's area in `regions`, by its key."""
        partition = self._partition(self.part)
        if finer and partition.finer:
            self._draw_borders({"regimes": partition.finer}, **_FINER_BORDER)
            self.key["other rest points change"] = Line2D([], [], **_FINER_BORDER)
        self._draw_borders(partition.borders, **_BORDER)

        centres = [span.pixel_centres(_PIXELS) for span in self.spans.values()]
        columns, rows = map(np.searchsorted, (edges[1:-1] for edges in self.edges), centres)
        missing = np.isnan(self._grid(self.part.regime))[np.ix_(rows, columns)]
        image = np.where(missing, NOT_COMPUTED, partition.image(*centres))
        # Outlines stay sharp at any zoom, but only an image can have holes for missing cells.
        if partition.outlines and not missing.any():
            for key, rings in partition.outlines.items():
                path = Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
                patch = PathPatch(path, color=style.colour(key), lw=0.2, gid=style.label(key))
                self.board.keep("regimes", self.ax.add_artist(patch))
        else:
            x, y = (span.at(np.linspace(0, 1, _PIXELS + 1)) for span in self.spans.values())
            self.board.keep("regimes", style.mesh(self.ax, x, y, image))
        self._mark_caveats("regime", self.part.regime)
        self._image = image[::2, ::2]
        self.regions = dict(zip(*np.unique(self._image, return_counts=True), strict=True))

    def label_regions(self, names: Mapping[int, str], style: RegionStyle) -> None:
        """The smallest regions go first, since they have the least choice of place."""
        by_area = {key: names[key] for key in sorted(names, key=lambda k: self.regions.get(k, 0))}
        labeller = Labeller(self.ax)
        labels = labeller.regions(self._image, by_area, style.colour, self.lines)
        self.board.keep("labels", *labels)
        for words, stretch in self._formulas:
            self.board.keep("formulas", labeller.along(words, stretch, bbox=BACKING))

    def label_borders(self, formulas: Any, marks: dict[str, str]) -> None:
        """Label each border that has a formula. The panels share the `marks` of long formulas."""
        from jaxpgg.plot._formulas import labelled_stretches, table_for  # SymPy is slow to import.

        to_parts = self.ax.transData + self.ax.transAxes.inverted()
        borders = list(map(to_parts.transform, self.lines))
        table = table_for(self.part, formulas)
        panel = self.ax.get_title(loc="left")
        for threshold, stretch in labelled_stretches(table, self.part, self.spans, borders):
            # A name may have another meaning in another panel.
            label = threshold.words
            explained = [f"{panel} {words}".strip() for words in threshold.definitions]
            if threshold.is_long:
                label = marks.setdefault(threshold.words, f"[{len(marks) + 1}]")
                explained = [f"{label} {threshold.words}", *explained]
            self._formulas.append((label, to_parts.inverted().transform(stretch)))
            self.key |= {words: Line2D([], [], **NO_SYMBOL) for words in explained}

    def draw_quantity(
        self, variable: str, shown: xr.DataArray, scale: ColourScale, contours: list[float]
    ) -> QuadMesh:
        values = np.ma.masked_invalid(self._grid(shown))
        field = self.ax.pcolormesh(*self.edges, values, rasterized=True, **scale._asdict())
        self.board.keep("field", field)
        self._mark_caveats(variable, shown)
        if contours and values.count():
            self.board.after_layout(lambda: self._overlay_contours(values, contours, field))
        return field

    def overlay_borders(self) -> None:
        """A difference gets the borders of both its games."""
        others = [dim for dim in option_dims(self.part) if dim not in self.spans]
        sides = [self.part.isel({others[0]: k}) for k in (0, 1)] if others else [self.part]
        for side in sides:
            self._draw_borders(self._partition(side).borders, **_OVERLAID_BORDER)
        self.key["threshold"] = Line2D([], [], **_OVERLAID_BORDER)

    def _overlay_contours(self, values: Floats, levels: list[float], field: QuadMesh) -> None:
        """Each contour is dark or white, to stand out from the `field`'s colour at its level."""
        inks = [ink_on(colour) for colour in field.to_rgba(np.array(levels))]
        contours = self.ax.contour(
            *self.nodes, values, levels, colors=inks, linewidths=0.7, linestyles="solid", zorder=4
        )
        self.board.keep("contours", contours)
        labeller = Labeller(self.ax)
        for level, pieces in zip(contours.levels, contours.allsegs, strict=True):
            if len(longest := max(pieces, key=len, default=np.empty(0))) > 1:
                label = labeller.along(typeset(f"{level:g}"), longest, bbox=BACKING)
                self.board.keep("labels", label)
