"""The view as the query of the page's address, so that it can be reloaded and shared.

A choice in it is only compared with those in the menus, so it cannot name code or a path.
"""

from collections.abc import Mapping
from dataclasses import replace
from urllib.parse import urlencode

from jaxpgg._errors import InputError
from jaxpgg._explorer import changes
from jaxpgg._explorer.view import Source, View
from jaxpgg._model.state_space import TRIANGLE
from jaxpgg._model.states import as_given, check_start
from jaxpgg._model.strategies import OPTIONAL
from jaxpgg._runs.spec.axes import number_range

# These keys have a dot, so that they cannot clash with a parameter of a user's rule.
_SETTINGS = {
    "map.of": "variable",
    "map.x": "x",
    "map.y": "y",
    "orbit.time": "time",
    "portrait.face": "face",
}
_START = "orbit.start"
_ZOOM = "zoom."
_MOST_PROBLEMS = 3


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _entries(source: Source, view: View) -> dict[str, str]:
    entries = {name: _text(view.values[name]) for name in source.names(view)}
    entries |= {key: _text(getattr(view, name)) for key, name in _SETTINGS.items()}
    entries |= {_ZOOM + name: ":".join(map(_text, span)) for name, span in view.zoom.items()}
    return entries | ({_START: ",".join(map(_text, view.start))} if view.start else {})


def query_of(source: Source, view: View) -> str:
    """The query lists only what differs from the first view."""
    first = changes.first_view(source)
    defaults = _entries(source, first) | {
        name: _text(value) for name, value in first.values.items()
    }
    changed = {
        key: text for key, text in _entries(source, view).items() if defaults.get(key) != text
    }
    return urlencode(changed, safe=":,")


def _with_zoom(source: Source, view: View, name: str, text: str) -> View:
    low, high = number_range(name, text, _ZOOM + name)
    least, most = source.limits(name)
    narrowest = source.dials[name].narrowest_zoom
    # The browser's own narrowest zoom must pass, whatever its rounding.
    if not (least <= low and high <= most and high - low >= narrowest / 2):
        raise InputError(
            f"must lie from {least:g} to {most:g}, and span at least {narrowest:g}; got {text!r}",
            _ZOOM + name,
        )
    return changes.with_zoom(source, view, {name: (low, high)})


def _with_entry(source: Source, view: View, key: str, text: str) -> View:
    if key in source.choices:
        by_text = {_text(choice): choice for choice in source.choices[key]}
        return changes.with_value(source, view, key, by_text.get(text))
    if key in source.dials:
        return changes.with_value(source, view, key, text)
    if key in _SETTINGS:
        return changes.with_setting(source, view, _SETTINGS[key], text)
    if key == _START:
        strategies = source.form(view).strategies
        # A start of two strategies has a third frequency, which is 0.
        space = (strategies.space, strategies) if len(strategies) > 3 else (TRIANGLE, OPTIONAL)
        state = as_given(check_start(text, *space), space[1])
        return replace(view, start=tuple(state.round(12).tolist()))
    if key in (_ZOOM + view.x, _ZOOM + view.y):
        return _with_zoom(source, view, key.removeprefix(_ZOOM), text)
    raise InputError("is no setting of this view", repr(key))


def view_of(source: Source, query: Mapping[str, str]) -> tuple[View, list[str]]:
    """Returns the view with every sound entry applied, and a message about each other entry."""
    view = changes.first_view(source)
    problems: list[str] = []
    # The rule decides which axes there are, and the axes which zooms.
    ordered = [key for key in (*source.choices, *source.dials, *_SETTINGS) if key in query]
    for key in dict.fromkeys([*ordered, *query]):
        try:
            view = _with_entry(source, view, key, query[key])
        except InputError as error:
            problems.append(f"Ignored in the address: {error}")
        else:
            problems += filter(None, [changes.snap_note(source, view, key, query[key])])
    if len(problems) > _MOST_PROBLEMS:
        problems[_MOST_PROBLEMS:] = [f"And {len(problems) - _MOST_PROBLEMS} more."]
    return view, problems
