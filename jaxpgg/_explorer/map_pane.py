"""The map, on which a click or a drag chooses a game."""

from collections.abc import Callable
from typing import Any

from bokeh import events, models
from bokeh.layouts import column
from bokeh.plotting import figure
from matplotlib import colormaps
from matplotlib.colors import to_hex

from jaxpgg._explorer.painting import Painting
from jaxpgg._explorer.view import HEIGHT, WIDTH, Source, Span, View
from jaxpgg._explorer.words import apart, caption, text_box
from jaxpgg.plot._palette import INK, RED

_VIRIDIS = [to_hex(colormaps["viridis"](step)) for step in range(256)]


def columns(name: str, *keys: str) -> models.ColumnDataSource:
    return models.ColumnDataSource({key: [] for key in keys}, name=name)


class MapPane:
    def __init__(
        self,
        source: Source,
        on_point: Callable[[float, float], None],
        on_zoom: Callable[[Span, Span], None],
    ) -> None:
        self._source, self._on_point, self._on_zoom = source, on_point, on_zoom
        self._image = columns("map_image", "image", "x", "y", "dw", "dh")
        self._borders, self._marker = columns("map_borders", "x", "y"), columns("marker", "x", "y")
        self._labels = columns("map_labels", "x", "y", "text", "colour")
        self._mapper = models.LinearColorMapper(palette=_VIRIDIS, low=0, high=1)
        self._legend = text_box("legend", width=WIDTH + 80, height=150)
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
                dial.low,
                dial.high,
                bounds=self._source.limits(name),
                min_interval=1e-6 * (dial.high - dial.low),
            )
            settings[f"{which}_axis_type"] = "log" if dial.logarithmic else "linear"
            settings[f"{which}_axis_label"] = models.PlainText(text=caption(name))
        wheel = models.WheelZoomTool(maintain_focus=False)
        tools = [
            wheel,
            models.ZoomInTool(factor=0.5),
            models.ZoomOutTool(factor=0.5, maintain_focus=False),
            models.ResetTool(),
        ]
        plot = figure(
            name="map",
            frame_width=WIDTH,
            frame_height=HEIGHT,
            tools=tools,
            toolbar_location="right",
            **settings,
        )
        plot.toolbar.update(logo=None, active_scroll=wheel)
        plot.grid.visible, plot.axis.axis_label_text_font_style = False, "normal"
        plot.image_rgba(image="image", x="x", y="y", dw="dw", dh="dh", source=self._image)
        plot.line("x", "y", source=self._borders, color=INK, line_width=0.8)
        centred = {"text_align": "center", "text_baseline": "middle", "text_font_size": "12px"}
        plot.text("x", "y", "text", text_color="colour", source=self._labels, **centred)
        plot.scatter(
            "x", "y", source=self._marker, size=11, color=RED, line_color="white", line_width=2
        )
        self._bar = models.ColorBar(color_mapper=self._mapper, height=10, padding=2, visible=False)
        plot.add_layout(self._bar, "below")
        for kind in (events.Tap, events.Pan):
            plot.on_event(kind, lambda event: self._on_point(event.x, event.y))
        plot.on_event(events.RangesUpdate, lambda e: self._on_zoom((e.x0, e.x1), (e.y0, e.y1)))
        self._holder.children = [plot]
        for shown in (self._image, self._borders, self._labels):
            shown.data = {key: [] for key in shown.data}

    def mark(self, view: View) -> None:
        self._marker.data = {"x": [view.values[view.x]], "y": [view.values[view.y]]}

    def show(self, painting: Painting | None) -> None:
        """None clears the map, so that an old one never stands for a view that failed."""
        for key in ("image", "borders", "labels"):
            shown = getattr(self, f"_{key}")
            shown.data = getattr(painting, key) if painting else {name: [] for name in shown.data}
        self._legend.text = painting.legend if painting else ""
        self._bar.visible = bool(painting and painting.scale)
        if painting and painting.scale:
            self._mapper.update(low=painting.scale[0], high=painting.scale[1])
