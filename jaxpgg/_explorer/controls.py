"""The menus, sliders and boxes. They hand on what the page sent, unchecked."""

from collections.abc import Callable
from html import escape
from typing import Any

from bokeh import models
from bokeh.layouts import column, row

from jaxpgg._explorer.view import Dial, Source, View, nearest
from jaxpgg._explorer.words import caption, text_box
from jaxpgg._model.builtin.budget import BENEFIT
from jaxpgg._model.parameters import domain_of
from jaxpgg.plot._types import OptionValue

_WIDTH = 225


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
                title=title, css_classes=[f"map-{name}"], width=width, margin=(2, 5)
            )
            for name, title, width in (
                ("variable", "map of", 165),
                ("x", "across", 135),
                ("y", "up", 135),
            )
        }
        self._settings["variable"].options = [
            (name, name.replace("_", " ")) for name in source.variables
        ]
        time = models.TextInput(
            title="time of an orbit", css_classes=["box-time"], width=_WIDTH, margin=(2, 5)
        )
        self.above_map = row(*self._settings.values())
        self._settings["time"] = time
        for name, widget in self._settings.items():
            self._listen(widget, lambda value, name=name: on_setting(name, value))
        self.layout = column(*self._rows.values(), time)

    def _listen(self, widget: models.Widget, action: Callable[..., None]) -> None:
        widget.on_change("value", lambda attr, old, new: None if self._quiet else action(new))

    def _menu(self, name: str) -> models.Select:
        by_word = {_word(choice): choice for choice in self._source.choices[name]}
        menu = models.Select(
            options=list(by_word), css_classes=[f"menu-{name}"], width=_WIDTH, margin=(2, 5)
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
            width=_WIDTH - 85,
            margin=(0, 5),
        )
        box = models.TextInput(width=75, margin=(6, 5, 0, 5))
        if name.isidentifier():
            slider.css_classes, box.css_classes = [f"slider-{name}"], [f"box-{name}"]
        label = text_box("label", width=_WIDTH - 85)
        label.update(text=escape(caption(name)), margin=(3, 5, 0, 5))

        def slid(place: float) -> None:
            stop = dial.stops is not None and min(max(round(place), 0), len(dial.stops) - 1)
            self._on_value(name, float(f"{place:.12g}") if dial.stops is None else dial.stops[stop])

        self._listen(slider, slid)
        self._listen(box, lambda text: self._on_value(name, text))
        self._sliders[name], self._boxes[name] = slider, box
        return row(column(label, slider), box)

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
            # Sent back to a slider that is being dragged, its own value would pull it back.
            if abs(place - slider.value) > 1e-9 * slider.step:
                slider.update(
                    start=min(slider.start, place), end=max(slider.end, place), value=place
                )
        axes = [(name, caption(name)) for name in names if name in self._source.dials]
        for name in "xy":
            self._settings[name].update(options=axes, value=getattr(view, name))
        self._settings["variable"].value = view.variable
        self._settings["time"].value = f"{view.time:g}"
