"""The pane of the chosen game: its portraits, its facts, and an orbit against time."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from bokeh import events, models
from bokeh.core.properties import value
from bokeh.layouts import column
from bokeh.plotting import figure

from jaxpgg._explorer.elements import isolated, text_box
from jaxpgg._explorer.game_layers import BLANK, GameLayers
from jaxpgg._explorer.portrait_key import dashes_of, line_styles
from jaxpgg._explorer.shapes import BOTH_WIDE, SERIES
from jaxpgg.plot import _palette as palette

_WIDTH = 548
_MARGIN = 0.1
_LEGEND_ROWS = 4
_HEIGHT = round(_WIDTH * (1 + 2 * _MARGIN) / (BOTH_WIDE + 2 * _MARGIN))
# The ranges across and up: for both views, and for a lone edge, which stands in the middle.
_RANGES = (
    ((-_MARGIN, BOTH_WIDE + _MARGIN), (-_MARGIN, 1 + _MARGIN)),
    ((-_MARGIN, 1 + _MARGIN), (-0.5 - _MARGIN, 0.5 + _MARGIN)),
)
# Each box keeps room for its usual text, so that what lies below it stays still during a drag.
_TEXT_HEIGHTS = {"key": 34, "facts": 124, "fate": 16}


class GamePane:
    def __init__(self, on_click: Callable[[float, float], None]) -> None:
        self._line_styles = line_styles()
        self._sources = {name: models.ColumnDataSource(name=name) for name in BLANK.shapes}
        self._ranges = [models.Range1d(*span) for span in _RANGES[False]]
        self._texts = {
            name: text_box(name, _WIDTH, height) for name, height in _TEXT_HEIGHTS.items()
        }
        self._against_time = self._series()
        self.show(BLANK)
        texts = map(isolated, self._texts.values())
        self.layout = column(self._portraits(on_click), *texts, self._against_time)

    def _portraits(self, on_click: Callable[[float, float], None]) -> figure:
        plot = figure(
            name="portrait",
            frame_width=_WIDTH,
            frame_height=_HEIGHT,
            x_range=self._ranges[0],
            y_range=self._ranges[1],
            tools=[],
            toolbar_location=None,
            outline_line_color=None,
            min_border=0,
            frame_align=False,
        )
        plot.axis.visible = plot.grid.visible = False
        self._add_curves(plot)
        self._add_points(plot)
        plot.on_event(events.Tap, lambda event: on_click(event.x, event.y))
        return plot

    def _add_curves(self, plot: figure) -> None:
        """The basins, and over them the lines with their arrows."""
        plot.image_rgba(image="image", x=0, y=0, dw=BOTH_WIDE, dh=1, source=self._sources["mesh"])
        plot.patches("x", "y", fill_color="colour", line_color=None, source=self._sources["basins"])
        plot.multi_line(
            "x",
            "y",
            color="colour",
            line_width="width",
            line_dash="dashes",
            source=self._sources["lines"],
        )
        plot.scatter(
            "x",
            "y",
            marker="triangle",
            angle="angle",
            size="size",
            fill_color="colour",
            line_color=None,
            source=self._sources["arrows"],
        )

    def _add_points(self, plot: figure) -> None:
        """The rest points and all the names. A wedge fills the left half of a saddle."""
        plot.scatter(
            "x",
            "y",
            marker="shape",
            size=9,
            fill_color="fill",
            line_color=palette.INK,
            source=self._sources["points"],
        )
        plot.wedge(
            "x",
            "y",
            4.5,
            np.pi / 2,
            -np.pi / 2,
            radius_units="screen",
            fill_color="half",
            line_color=None,
            source=self._sources["points"],
        )
        plot.scatter(
            "x",
            "y",
            size=15,
            fill_color=None,
            line_color=palette.RED,
            source=self._sources["rings"],
        )
        centred = {"text_align": "center", "text_baseline": "middle", "text_font_size": "13px"}
        plot.text(
            "name_x",
            "name_y",
            "name",
            text_color=palette.INK,
            source=self._sources["points"],
            **centred,
        )
        plot.text(
            "x",
            "y",
            "name",
            text_color="#555555",
            text_font_style="italic",
            source=self._sources["axes"],
            **centred,
        )

    def _series(self) -> figure:
        plot = figure(
            name="series",
            width=_WIDTH,
            height=115,
            y_range=(-0.04, 1.04),
            tools=[],
            toolbar_location=None,
        )
        plot.x_range.range_padding = 0
        plot.grid.visible = False
        plot.xaxis.update(
            axis_label="time t", axis_label_text_font_style="normal", axis_label_standoff=0
        )
        plot.yaxis.ticker = [0, 0.5, 1]
        for name, dashes in zip(SERIES, itertools.cycle(palette.DASHES)):
            style = {"line_dash": dashes_of(dashes, 2), "line_width": 2}
            plot.line("t", name, source=self._sources["orbit"], legend_label=name, **style)
        plot.legend.update(
            border_line_color=None, label_text_font_size="12px", padding=0, spacing=0
        )
        plot.add_layout(plot.legend[0], "right")
        return plot

    def show(self, layers: GameLayers) -> None:
        self.shown = layers
        for name, data in layers.shapes.items():
            if name == "lines":
                data = data | {key: v[: len(data["x"])] for key, v in self._line_styles.items()}
            source = self._sources[name]
            # An empty layer that stays empty would only cost the browser a repaint.
            if not source.data or any(map(len, (*data.values(), *source.data.values()))):
                source.data = data
        for shown, (start, end) in zip(self._ranges, _RANGES[layers.is_edge], strict=True):
            shown.update(start=start, end=end)
        self._show_curves(layers.curves)
        for name, box in self._texts.items():
            box.text = getattr(layers, name)

    def _show_curves(self, curves: tuple[tuple[str, str], ...]) -> None:
        """Give the first lines of the time series these names and colours, and hide the others."""
        legend = self._against_time.legend[0]
        legend.ncols = max(math.ceil(len(curves) / _LEGEND_ROWS), 1)
        items = legend.items
        for place, item in enumerate(items):
            item.visible = item.renderers[0].visible = place < len(curves)
        for item, (words, colour) in zip(items, curves, strict=False):
            item.label = value(words)
            item.renderers[0].glyph.line_color = colour
        self._against_time.visible = bool(curves)
