"""The menus, sliders and boxes. They hand on what the page sent, unchecked."""

from collections.abc import Callable, Mapping
from html import escape
from typing import Any

from bokeh import models
from bokeh.layouts import column, row

from jaxpgg._explorer.elements import number_label, text_box
from jaxpgg._explorer.view import Dial, Source, View, faces_of
from jaxpgg._model.builtin.budget import BENEFIT
from jaxpgg._model.parameters import domain_of
from jaxpgg.plot._partition import nearest
from jaxpgg.plot._words import OptionValue

PANEL_WIDTH = 220
_BOX_WIDTH = 62
_SLIDER_WIDTH = PANEL_WIDTH - _BOX_WIDTH - 2
# Bokeh's own widgets are too tall for all the dials to fit a small laptop.
_COMPACT = """
.bk-input, .bk-btn { min-height: 24px; height: 24px; padding: 0 5px; font-size: 12px }
label { font-size: 12px }
"""


def buttons(actions: Mapping[str, Callable[[], None]]) -> models.Column:
    """A button for each action, two in a row."""
    style = {"width": PANEL_WIDTH // 2 - 2, "margin": 0, "stylesheets": [_COMPACT]}
    made = [models.Button(label=words, **style) for words in actions]
    for button in made:
        button.on_click(lambda event: actions[event.model.label]())
    pairs = (row(*made[first : first + 2], spacing=4) for first in range(0, len(made), 2))
    return column(*pairs, spacing=4, margin=(6, 0))


def _label(words: str = "") -> models.Div:
    label = text_box("label", _SLIDER_WIDTH + 2)
    label.text = words
    return label


def _labelled(label: models.Div, box: models.TextInput, *below: models.Slider) -> models.Row:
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


def _value_at(dial: Dial, position: float) -> float:
    if dial.stops is None:
        return float(f"{position:.12g}")
    return dial.stops[min(max(round(position), 0), len(dial.stops) - 1)]


class Controls:
    """It calls `on_value` for a choice or a dial, and `on_setting` for any other part of a view.

    `on_typing` is called at each key in a box. A refused value gives way to the one before it, so
    typing that one again changes nothing, and only the keys tell of it.
    """

    def __init__(
        self,
        source: Source,
        on_value: Callable[[str, Any], None],
        on_setting: Callable[[str, Any], None],
        on_typing: Callable[[], None],
    ) -> None:
        self._source = source
        self._on_value = on_value
        # While the page itself sets the widgets, their changes are no input.
        self._quiet = False
        self._menus: dict[str, models.Select] = {}
        self._dials: dict[str, tuple[models.Div, models.Slider, models.TextInput]] = {}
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
        self.above_map = row(*self._settings.values())
        self._settings["time"] = time = models.TextInput(css_classes=["box-time"])
        self._settings["face"] = face = models.Select(
            title="face",
            css_classes=["portrait-face"],
            width=PANEL_WIDTH,
            margin=(3, 0, 0, 0),
            stylesheets=[_COMPACT],
        )
        for name, widget in self._settings.items():
            self._listen(widget, lambda value, name=name: on_setting(name, value))
        for box in (time, *(box for _, _, box in self._dials.values())):
            box.on_change("value_input", lambda attr, old, new: on_typing())
        self.layout = column(
            *self._rows.values(), _labelled(_label("time of an orbit"), time), face
        )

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
        """A slider and a box. With stops, the slider's position is the index of a stop."""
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
            slider.css_classes = [f"slider-{name}"]
            box.css_classes = [f"box-{name}"]
        self._listen(slider, lambda position: self._on_value(name, _value_at(dial, position)))
        self._listen(box, lambda text: self._on_value(name, text))
        label = _label()
        self._dials[name] = label, slider, box
        return _labelled(label, box, slider)

    def show(self, view: View) -> None:
        self._quiet = True
        try:
            self._show(view)
        finally:
            self._quiet = False

    def _show(self, view: View) -> None:
        names = self._source.names(view)
        form = self._source.form(view)
        for name, layout in self._rows.items():
            layout.visible = name in names
        for name, menu in self._menus.items():
            menu.value = _word(view.values[name])
        for name, (label, slider, box) in self._dials.items():
            label.text = escape(number_label(name, form))
            value = view.values[name]
            box.value = f"{value:.12g}"
            stops = self._source.dials[name].stops
            position = value if stops is None else int(nearest(stops, value))
            # A typed value beyond an end leaves the handle there, so the slider keeps its scale.
            position = min(max(position, slider.start), slider.end)
            # A slider that is being dragged would jump back if it were sent its own value.
            if abs(position - slider.value) > 1e-9 * slider.step:
                slider.value = position
        axes = [(name, number_label(name, form)) for name in names if name in self._source.dials]
        for name in "xy":
            self._settings[name].update(options=axes, value=getattr(view, name))
        faces = list(faces_of(form).items())
        self._settings["face"].update(options=faces, value=view.face, visible=bool(faces))
        self._settings["variable"].value = view.variable
        self._settings["time"].value = f"{view.time:.12g}"
