"""The map, on which a click or a drag chooses a game."""

import math
from collections.abc import Callable

from bokeh import events, models
from bokeh.layouts import column
from bokeh.plotting import figure
from matplotlib import colormaps
from matplotlib.colors import to_hex

from jaxpgg._explorer.elements import as_columns, isolated, number_label, text_box
from jaxpgg._explorer.map_layers import COLUMNS, MapLayers
from jaxpgg._explorer.view import HEIGHT, WIDTH, Dial, Interval, Source, View, span_of
from jaxpgg._model.parameters import domain_of
from jaxpgg.plot._palette import INK, RED

_VIRIDIS = [to_hex(colormaps["viridis"](step)) for step in range(256)]
# The room for the axis on the left, and for the tools on the right.
_LEFT = 52
_RIGHT = 30
PANE_WIDTH = _LEFT + WIDTH + _RIGHT
# Bokeh cannot zoom out by a half or more.
_ZOOM_STEP = 0.4
_MOST_TICKS = 10


def _set_ticks(axis: models.Axis, name: str, dial: Dial) -> None:
    """Give a whole number only ticks at values that the map can have."""
    if not domain_of(name).whole:
        return
    if dial.stops is not None:
        axis.ticker = dial.stops[:: math.ceil(len(dial.stops) / _MOST_TICKS)].tolist()
    else:
        axis.ticker = models.BasicTicker(min_interval=1, num_minor_ticks=0)


class MapPane:
    def __init__(
        self,
        source: Source,
        on_point: Callable[[float, float], None],
        on_zoom: Callable[[dict[str, Interval]], None],
    ) -> None:
        self._source = source
        self._on_point = on_point
        self._on_zoom = on_zoom
        self._layers = {
            name: models.ColumnDataSource(as_columns(columns), name=f"map_{name}")
            for name, columns in COLUMNS.items()
        }
        self._marker = models.ColumnDataSource(as_columns("xy"), name="marker")
        self._dragging = False
        self._mapper = models.LinearColorMapper(palette=_VIRIDIS, low=0, high=1)
        self._legend = text_box("legend", PANE_WIDTH)
        self._labels: list[str] = []
        self._holder = column()
        self.layout = column(self._holder, isolated(self._legend))

    def set_view(self, view: View) -> None:
        """Mark the view's game. New axes get a new figure, since Bokeh cannot change a scale."""
        labels = [number_label(name, self._source.form(view)) for name in (view.x, view.y)]
        if self._labels != labels:
            self._labels = labels
            self._holder.children = [self._new_figure(view)]
        self._marker.data = {"x": [view.values[view.x]], "y": [view.values[view.y]]}

    def _axis_settings(self, which: str, view: View) -> dict[str, object]:
        name = getattr(view, which)
        dial = self._source.dials[name]
        return {
            f"{which}_range": models.Range1d(
                *span_of(self._source, view, name),
                reset_start=dial.low,
                reset_end=dial.high,
                bounds=self._source.limits(name),
                min_interval=dial.narrowest_zoom,
            ),
            f"{which}_axis_type": "log" if dial.logarithmic else "linear",
            f"{which}_axis_label": models.PlainText(
                text=number_label(name, self._source.form(view))
            ),
        }

    def _new_figure(self, view: View) -> figure:
        wheel = models.WheelZoomTool(maintain_focus=False)
        tools = [
            wheel,
            models.ZoomInTool(factor=_ZOOM_STEP),
            models.ZoomOutTool(factor=_ZOOM_STEP, maintain_focus=False),
            models.ResetTool(),
        ]
        plot = figure(
            name="map",
            frame_width=WIDTH,
            frame_height=HEIGHT,
            min_border_left=_LEFT,
            tools=tools,
            toolbar_location="right",
            **self._axis_settings("x", view),
            **self._axis_settings("y", view),
        )
        plot.toolbar.update(logo=None, active_scroll=wheel)
        plot.grid.visible = False
        plot.axis.axis_label_text_font_style = "normal"
        for axis, name in zip((plot.xaxis[0], plot.yaxis[0]), (view.x, view.y), strict=True):
            _set_ticks(axis, name, self._source.dials[name])
        image, thin_borders, borders, labels = self._layers.values()
        plot.image_rgba(image="image", x="x", y="y", dw="dw", dh="dh", source=image)
        plot.line("x", "y", source=thin_borders, color=INK, alpha=0.4, line_width=0.5)
        plot.line("x", "y", source=borders, color=INK, line_width=0.8)
        centred = {"text_align": "center", "text_baseline": "middle", "text_font_size": "12px"}
        plot.text("x", "y", "text", angle="angle", text_color="colour", source=labels, **centred)
        plot.scatter(
            "x", "y", source=self._marker, size=11, color=RED, line_color="white", line_width=2
        )
        self._bar = models.ColorBar(color_mapper=self._mapper, height=10, padding=2, visible=False)
        plot.add_layout(self._bar, "below")
        for kind in (events.Tap, events.PanStart, events.Pan):
            plot.on_event(kind, lambda event: self._point(plot, event))
        plot.on_event(
            events.RangesUpdate,
            lambda e: self._on_zoom({view.x: (e.x0, e.x1), view.y: (e.y0, e.y1)}),
        )
        return plot

    def _point(self, plot: figure, event: events.PointEvent) -> None:
        """A click on an axis or the colour bar chooses nothing, but a drag may cross them."""
        x, y = event.x, event.y
        if x is None or y is None:
            return
        if not isinstance(event, events.Pan):
            across, up = plot.x_range, plot.y_range
            self._dragging = across.start <= x <= across.end and up.start <= y <= up.end
        if self._dragging:
            self._on_point(x, y)

    def show(self, layers: MapLayers) -> None:
        for name, source in self._layers.items():
            source.data = layers.shapes[name]
        self._legend.text = layers.legend
        self._bar.visible = layers.scale is not None
        if layers.scale:
            self._mapper.update(low=layers.scale[0], high=layers.scale[1])
