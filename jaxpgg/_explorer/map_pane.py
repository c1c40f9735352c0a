"""The map, on which a click or a drag chooses a game."""

from collections.abc import Callable
from typing import Any

from bokeh import events, models
from bokeh.layouts import column
from bokeh.plotting import figure
from matplotlib import colormaps
from matplotlib.colors import to_hex

from jaxpgg._explorer.changes import NARROWEST
from jaxpgg._explorer.painting import Painting
from jaxpgg._explorer.view import HEIGHT, WIDTH, Dial, Source, Span, View, span_of
from jaxpgg._explorer.words import apart, caption, text_box
from jaxpgg._model.parameters import domain_of
from jaxpgg.plot._palette import INK, RED

_VIRIDIS = [to_hex(colormaps["viridis"](step)) for step in range(256)]
# The room for the axis on the left, and for the tools on the right.
_LEFT, _RIGHT = 52, 30
# Bokeh cannot zoom out by a half or more.
_ZOOM_STEP = 0.4
_MOST_TICKS = 10


def columns(name: str, *keys: str) -> models.ColumnDataSource:
    return models.ColumnDataSource({key: [] for key in keys}, name=name)


def _set_ticks(axis: models.Axis, name: str, dial: Dial) -> None:
    """No tick stands for a whole number that the map cannot have."""
    if not domain_of(name).whole:
        return
    if dial.stops is not None:
        axis.ticker = dial.stops[:: -(-len(dial.stops) // _MOST_TICKS)].tolist()
    else:
        axis.ticker = models.BasicTicker(min_interval=1, num_minor_ticks=0)


class MapPane:
    def __init__(
        self,
        source: Source,
        on_point: Callable[[float, float], None],
        on_zoom: Callable[[Span, Span], None],
    ) -> None:
        self._source, self._on_point, self._on_zoom = source, on_point, on_zoom
        self._layers = {
            "image": columns("map_image", "image", "x", "y", "dw", "dh"),
            "thin_borders": columns("map_thin_borders", "x", "y"),
            "borders": columns("map_borders", "x", "y"),
            "labels": columns("map_labels", "x", "y", "text", "colour", "angle"),
        }
        self._marker, self._dragging = columns("marker", "x", "y"), False
        self._mapper = models.LinearColorMapper(palette=_VIRIDIS, low=0, high=1)
        self._legend = text_box("legend", _LEFT + WIDTH + _RIGHT)
        self._holder, self._axes = column(), ("", "")
        self.layout = column(self._holder, apart(self._legend))

    def set_axes(self, view: View) -> None:
        """A new figure for new axes, since a figure's scales cannot change."""
        if self._axes == (view.x, view.y):
            return
        self._axes, settings = (view.x, view.y), dict[str, Any]()
        for which, name in zip("xy", self._axes, strict=True):
            dial = self._source.dials[name]
            settings[f"{which}_range"] = models.Range1d(
                *span_of(self._source, view, name),
                reset_start=dial.low,
                reset_end=dial.high,
                bounds=self._source.limits(name),
                min_interval=NARROWEST * (dial.high - dial.low),
            )
            settings[f"{which}_axis_type"] = "log" if dial.logarithmic else "linear"
            settings[f"{which}_axis_label"] = models.PlainText(text=caption(name))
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
            **settings,
        )
        plot.toolbar.update(logo=None, active_scroll=wheel)
        plot.grid.visible, plot.axis.axis_label_text_font_style = False, "normal"
        for axis, name in zip((plot.xaxis[0], plot.yaxis[0]), self._axes, strict=True):
            _set_ticks(axis, name, self._source.dials[name])
        image, thin_borders, borders, labels = self._layers.values()
        plot.image_rgba(image="image", x="x", y="y", dw="dw", dh="dh", source=image)
        plot.line("x", "y", source=thin_borders, color="#9a9a9a", line_width=0.6)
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
        plot.on_event(events.RangesUpdate, lambda e: self._on_zoom((e.x0, e.x1), (e.y0, e.y1)))
        self._holder.children = [plot]

    def _point(self, plot: figure, event: events.PointEvent) -> None:
        """The axes and the colour bar choose nothing, but a drag from the map may cross them."""
        x, y = event.x, event.y
        if x is None or y is None:
            return
        if not isinstance(event, events.Pan):
            across, up = plot.x_range, plot.y_range
            self._dragging = across.start <= x <= across.end and up.start <= y <= up.end
        if self._dragging:
            self._on_point(x, y)

    def mark(self, view: View) -> None:
        self._marker.data = {"x": [view.values[view.x]], "y": [view.values[view.y]]}

    def show(self, painting: Painting | None) -> None:
        """None clears the map, so that an old one never stands for another view."""
        for key, shown in self._layers.items():
            shown.data = getattr(painting, key) if painting else {name: [] for name in shown.data}
        self._legend.text = painting.legend if painting else ""
        self._bar.visible = bool(painting and painting.scale)
        if painting and painting.scale:
            self._mapper.update(low=painting.scale[0], high=painting.scale[1])
