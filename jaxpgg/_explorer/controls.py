"""The menus, sliders and boxes. They hand on what the page sent, unchecked."""

from collections.abc import Callable, Mapping
from html import escape
from typing import Any

from bokeh import models
from bokeh.layouts import column, row

from jaxpgg._explorer.view import Dial, Source, View, nearest
from jaxpgg._explorer.words import caption, text_box
from jaxpgg._model.builtin.budget import BENEFIT
from jaxpgg._model.parameters import domain_of
from jaxpgg.plot._types import OptionValue

PANEL_WIDTH, _BOX_WIDTH = 220, 62
_SLIDER_WIDTH = PANEL_WIDTH - _BOX_WIDTH - 2
# Bokeh's own widgets are too tall for all the dials to fit a small laptop.
_COMPACT = """
.bk-input, .bk-btn { min-height: 24px; height: 24px; padding: 0 5px; font-size: 12px }
label { font-size: 12px }
"""


def buttons(actions: Mapping[str, Callable[[], None]]) -> models.Column:
    made = []
    for words, action in actions.items():
        made.append(
            models.Button(label=words, width=PANEL_WIDTH // 2 - 2, margin=0, stylesheets=[_COMPACT])
        )
        made[-1].on_click(lambda _, action=action: action())
    pairs = (row(*made[first : first + 2], spacing=4) for first in range(0, len(made), 2))
    return column(*pairs, spacing=4, margin=(6, 0))


def _labelled(words: str, box: models.TextInput, *below: models.Slider) -> models.Row:
    label = text_box("label", _SLIDER_WIDTH + 2)
    label.text = escape(words)
    box.update(width=_BOX_WIDTH, margin=0, align="center", stylesheets=[_COMPACT])
    return row(column(label, *below, align="center"), box, margin=(3, 0, 0, 0))


def _word(choice: OptionValue) -> str:
    if isinstance(choice, bool):
        return f"{('optional', 'compulsory')[choice]} participation"
    return f"{choice} benefit" if choice in BENEFIT.values else str(choice)


def _step(name: str, dial: Dial) -> float:
    if dial.stops is not None or domain_of(name).whole:
        return 1
    return float(f"{(dial.high - dial.low) / 250:.0e}")


class Controls:
    """`on_value` takes a choice or a dial, and `on_setting` a field of the view."""

    def __init__(
        self,
        source: Source,
        on_value: Callable[[str, Any], None],
        on_setting: Callable[[str, Any], None],
    ) -> None:
        self._source, self._on_value, self._quiet = source, on_value, False
        self._menus: dict[str, models.Select] = {}
        self._sliders: dict[str, models.Slider] = {}
        self._boxes: dict[str, models.TextInput] = {}
        self._rows = {name: self._menu(name) for name in source.choices}
        self._rows |= {name: self._dial(name, dial) for name, dial in source.dials.items()}
        self._settings = {
            name: models.Select(
                title=title,
                css_classes=[f"map-{name}"],
                width=width,
                margin=(0, 4),
                stylesheets=[_COMPACT],
            )
            for name, title, width in (
                ("variable", "map of", 156),
                ("x", "across", 140),
                ("y", "up", 140),
            )
        }
        self._settings["variable"].options = [
            (name, name.replace("_", " ")) for name in source.variables
        ]
        time = models.TextInput(css_classes=["box-time"])
        self.above_map = row(*self._settings.values())
        self._settings["time"] = time
        for name, widget in self._settings.items():
            self._listen(widget, lambda value, name=name: on_setting(name, value))
        self.layout = column(*self._rows.values(), _labelled("time of an orbit", time))

    def _listen(self, widget: models.Widget, action: Callable[..., None]) -> None:
        widget.on_change("value", lambda attr, old, new: None if self._quiet else action(new))

    def _menu(self, name: str) -> models.Select:
        by_word = {_word(choice): choice for choice in self._source.choices[name]}
        menu = models.Select(
            options=list(by_word),
            css_classes=[f"menu-{name}"],
            width=PANEL_WIDTH,
            margin=(0, 0, 3, 0),
            stylesheets=[_COMPACT],
        )
        self._listen(menu, lambda word: self._on_value(name, by_word.get(word)))
        self._menus[name] = menu
        return menu

    def _dial(self, name: str, dial: Dial) -> models.Row:
        ends = (dial.low, dial.high) if dial.stops is None else (0, len(dial.stops) - 1)
        slider = models.Slider(
            name=f"slider-{name}",
            start=ends[0],
            end=ends[1],
            value=ends[0],
            step=_step(name, dial),
            show_value=False,
            width=_SLIDER_WIDTH - 12,
            margin=(0, 6),
        )
        box = models.TextInput()
        if name.isidentifier():
            slider.css_classes, box.css_classes = [f"slider-{name}"], [f"box-{name}"]

        def slid(place: float) -> None:
            stop = dial.stops is not None and min(max(round(place), 0), len(dial.stops) - 1)
            self._on_value(name, float(f"{place:.12g}") if dial.stops is None else dial.stops[stop])

        self._listen(slider, slid)
        self._listen(box, lambda text: self._on_value(name, text))
        self._sliders[name], self._boxes[name] = slider, box
        return _labelled(caption(name), box, slider)

    def show(self, view: View) -> None:
        self._quiet = True
        try:
            self._show(view)
        finally:
            self._quiet = False

    def _show(self, view: View) -> None:
        names = self._source.names(view)
        for name, layout in self._rows.items():
            layout.visible = name in names
        for name, menu in self._menus.items():
            menu.value = _word(view.values[name])
        for name, dial in self._source.dials.items():
            value, slider = view.values[name], self._sliders[name]
            self._boxes[name].value = f"{value:.12g}"
            place = value if dial.stops is None else int(nearest(dial.stops, value))
            # A typed value beyond an end leaves the handle there, and the slider its scale.
            place = min(max(place, slider.start), slider.end)
            # Sent back to a slider that is being dragged, its own value would pull it back.
            if abs(place - slider.value) > 1e-9 * slider.step:
                slider.value = place
        axes = [(name, caption(name)) for name in names if name in self._source.dials]
        for name in "xy":
            self._settings[name].update(options=axes, value=getattr(view, name))
        self._settings["variable"].value = view.variable
        self._settings["time"].value = f"{view.time:.12g}"
