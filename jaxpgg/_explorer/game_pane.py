"""The chosen game: its portraits, its facts, and an orbit against time."""

from collections.abc import Callable

import numpy as np
from bokeh import events, models
from bokeh.layouts import column
from bokeh.plotting import figure

from jaxpgg._explorer.frame import BLANK, LINE_KINDS, SPAN, Frame
from jaxpgg._explorer.view import Columns
from jaxpgg._explorer.words import apart, text_box
from jaxpgg._results.labelling import STATE_MEANINGS
from jaxpgg.plot import _palette as palette
from jaxpgg.plot._types import Dashes, Style

_WIDTH, _MARGIN = 590, 0.1
_PIXELS_A_POINT = 1.5
_HINT = "Click in the triangle or the square to launch an orbit."
_STYLES: dict[str, Style] = {kind: style for kind, (_, style) in palette.LINES.items()} | {
    "flow": {"color": palette.FLOW, "linewidth": 0.5},
    "outline": {"color": palette.INK, "linewidth": 0.8},
    # White needs an outline, which these lines lack.
    "repelling": {"color": "#a9a9a9", "linewidth": 3, "linestyle": (0, (1, 1))},
}


def _dashes(style: Dashes, width: float) -> list[int]:
    return [] if isinstance(style, str) else [round(length * width) for length in style[1]]


def _line_columns() -> Columns:
    styles = [_STYLES[kind] for kind in LINE_KINDS]
    widths = [_PIXELS_A_POINT * style["linewidth"] for style in styles]
    dashes = [_dashes(s.get("linestyle", "-"), w) for s, w in zip(styles, widths, strict=True)]
    return {"colour": [style["color"] for style in styles], "width": widths, "dashes": dashes}


def _key() -> str:
    marks = {"sink": "●", "source": "○", "saddle": "◐", "non-hyperbolic": "◇"}
    lines = {"stable": "━", "f": "╍", "z": "┅"}
    words = {"stable": "stable manifold", "f": "f′ = 0", "z": "z′ = 0"}
    parts = [f"{mark} {kind}" for kind, mark in marks.items()] + [
        f'<span style="color:{_STYLES[kind]["color"]}">{mark}</span> {words[kind]}'
        for kind, mark in lines.items()
    ]
    return " &nbsp; ".join(parts)


class GamePane:
    def __init__(self, on_click: Callable[[float, float], None]) -> None:
        self._line_styles = _line_columns()
        self._sources = {name: models.ColumnDataSource(name=name) for name in BLANK.shapes}
        self._facts = text_box("facts", width=_WIDTH, height=150)
        self._fate = text_box("fate", width=_WIDTH, height=20)
        self.show(BLANK)
        key = text_box("key", width=_WIDTH, height=20)
        key.update(text=_key(), margin=(0, 5))
        self.layout = column(
            self._portraits(on_click), key, apart(self._facts), apart(self._fate), self._series()
        )

    def _portraits(self, on_click: Callable[[float, float], None]) -> figure:
        plot = figure(
            name="portrait",
            frame_width=_WIDTH,
            frame_height=round(_WIDTH * (1 + 2 * _MARGIN) / (SPAN + 2 * _MARGIN)),
            x_range=(-_MARGIN, SPAN + _MARGIN),
            y_range=(-_MARGIN, 1 + _MARGIN),
            tools=[],
            toolbar_location=None,
            outline_line_color=None,
            min_border=0,
            frame_align=False,
        )
        plot.axis.visible = plot.grid.visible = False
        basins, mesh, lines, arrows, points, _ = self._sources.values()
        plot.image_rgba(image="image", x=0, y=0, dw=SPAN, dh=1, source=mesh)
        plot.patches("x", "y", fill_color="colour", line_color=None, source=basins)
        plot.multi_line(
            "x", "y", color="colour", line_width="width", line_dash="dashes", source=lines
        )
        plot.scatter(
            "x",
            "y",
            marker="triangle",
            angle="angle",
            size="size",
            fill_color="colour",
            line_color=None,
            source=arrows,
        )
        plot.scatter(
            "x",
            "y",
            marker="shape",
            size=9,
            fill_color="fill",
            line_color=palette.INK,
            source=points,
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
            source=points,
        )
        centred = {"text_align": "center", "text_baseline": "middle", "text_font_size": "13px"}
        plot.text("name_x", "name_y", "name", text_color=palette.INK, source=points, **centred)
        plot.on_event(events.Tap, lambda event: on_click(event.x, event.y))
        return plot

    def _series(self) -> figure:
        plot = figure(
            name="series",
            width=_WIDTH,
            height=135,
            y_range=(-0.04, 1.04),
            tools=[],
            toolbar_location=None,
        )
        plot.x_range.range_padding, plot.grid.visible = 0, False
        plot.xaxis.update(
            axis_label="time t", axis_label_text_font_style="normal", axis_label_standoff=0
        )
        plot.yaxis.ticker = [0, 0.5, 1]
        for (name, meaning), dashes in zip(STATE_MEANINGS.items(), palette.DASHES, strict=False):
            style = {
                "color": palette.STATE_COLOURS[name],
                "line_dash": _dashes(dashes, 2),
                "line_width": 2,
            }
            plot.line(
                "t", name, source=self._sources["orbit"], legend_label=f"{meaning} {name}", **style
            )
        plot.legend.update(
            border_line_color=None, label_text_font_size="12px", padding=0, spacing=0
        )
        plot.add_layout(plot.legend[0], "right")
        return plot

    def show(self, frame: Frame) -> None:
        for name, data in frame.shapes.items():
            if name == "lines":
                data = data | {key: v[: len(data["x"])] for key, v in self._line_styles.items()}
            source = self._sources[name]
            # An empty layer that stays empty would only cost the browser a repaint.
            if not source.data or any(map(len, (*data.values(), *source.data.values()))):
                source.data = data
        self._facts.text, self._fate.text = frame.facts, frame.fate or _HINT
