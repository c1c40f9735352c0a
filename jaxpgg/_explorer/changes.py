"""How input changes a view. Widgets and the address go through the same checks."""

from collections.abc import Container, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxpgg._errors import InputError
from jaxpgg._explorer.view import Interval, Source, View, faces_of, span_of
from jaxpgg._model.parameters import domain_of
from jaxpgg._studies.orbit import TIME


def _on_first_axes(source: Source, view: View) -> View:
    """Map the first two dials of the view's rule. n comes last, since its map has steps."""
    dials = [name for name in source.names(view) if name in source.dials]
    x, y, *_ = sorted(dials, key=lambda name: name == "n" and source.dials[name].stops is None)
    return replace(view, x=x, y=y, zoom={})


def first_view(source: Source) -> View:
    values: dict[str, Any] = {name: choices[0] for name, choices in source.choices.items()}
    values |= {name: dial.start for name, dial in source.dials.items()}
    return _on_first_axes(source, View(values, "", "", source.variables[0]))


def _without_comma(name: str, given: Any) -> Any:
    """1,000 could mean one or a thousand, so neither is guessed."""
    if isinstance(given, str) and "," in given:
        raise InputError(f"must have no comma: write decimals with a point; got {given!r}", name)
    return given


def _in_menu(name: str, given: Any, menu: Container[Any]) -> Any:
    if given not in menu:
        raise InputError("must be one of those in its menu", name)
    return given


def with_value(source: Source, view: View, name: str, given: Any) -> View:
    """Set a choice or a dial. If the new rule lacks an axis, the map gets its first two."""
    if name in source.dials:
        given = source.checked(name, _without_comma(name, given))
    else:
        _in_menu(name, given, source.choices[name])
    view = view.with_values({name: given})
    if view.face not in faces_of(source.form(view)):
        view = replace(view, face="")
    if {view.x, view.y} <= set(source.names(view)):
        return view
    return _on_first_axes(source, view)


def snap_note(source: Source, view: View, name: str, given: Any) -> str:
    """A note for the user if `with_value` took another number than the one given."""
    if name not in source.dials or f"{view.values[name]:.12g}" == f"{float(given):.12g}":
        return ""
    taken = view.values[name]
    return f"The result has no {name} = {float(given):.12g}. Its nearest is {taken:.12g}."


def with_setting(source: Source, view: View, name: str, given: Any) -> View:
    """Set the "time" of an orbit, the portrait's "face", or the map's "variable", "x" or "y"."""
    if name == "time":
        return replace(view, time=TIME.check_one(name, _without_comma(name, given)))
    if name == "face":
        return replace(view, face=_in_menu(name, given, faces_of(source.form(view))))
    if name == "variable":
        return replace(view, variable=_in_menu(name, given, source.variables))
    _in_menu(name, given, [one for one in source.names(view) if one in source.dials])
    x, y = (given, view.y) if name == "x" else (view.x, given)
    if x == y:  # choosing the other axis swaps the two
        x, y = view.y, view.x
    return replace(view, x=x, y=y, zoom={})


def with_point(source: Source, view: View, x: float, y: float) -> View:
    """Choose the game at a point of the map, or at the nearest point of its edge."""
    values = {}
    for name, place in ((view.x, x), (view.y, y)):
        low, high = span_of(source, view, name)
        if source.dials[name].stops is None and domain_of(name).whole:
            place = round(place)
            low, high = source.limits(name)
        elif source.dials[name].stops is None:
            # Keep no more digits than a pixel tells apart.
            place = round(place, 3 - int(f"{high - low:e}".partition("e")[2]))
        values[name] = source.checked(name, min(max(place, low), high))
    return view.with_values(values)


def with_zoom(source: Source, view: View, spans: Mapping[str, Interval]) -> View:
    """Show these parts of the axes. A dial's own range counts as no zoom."""
    zoom = {name: span for name, span in view.zoom.items() if name not in spans}
    for name, span in spans.items():
        low, high = np.clip([float(f"{end:.12g}") for end in span], *source.limits(name)).tolist()
        if low < high and (low, high) != source.dials[name][:2]:
            zoom[name] = low, high
    return replace(view, zoom=zoom)
