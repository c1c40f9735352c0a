"""The lines under the buttons, which say what the page is doing and what went wrong."""

from html import escape

from bokeh.layouts import column
from bokeh.models import CustomJS, LayoutDOM

from jaxpgg._explorer.elements import isolated, text_box
from jaxpgg.plot._palette import RED

_DOING = {"game": "computing", "map": "scanning", "file": "writing", "warming": "warming up"}
_LONGEST_MESSAGE = 300
# Fading starts after a delay, so that a picture which keeps up with a slider does not flicker.
_FADE = """
const fade = (opacity) => document.body.style.setProperty(variable, opacity)
clearTimeout(window[variable])
if (cb_obj.tags.length) window[variable] = setTimeout(fade, 400, 0.3)
else fade(1)
"""


def fading(pane: LayoutDOM, name: str) -> LayoutDOM:
    """The pane fades while it has a tag, which means that what it shows is out of date."""
    variable = f"--{name}-opacity"
    pane.update(name=f"{name}-pane", css_classes=[f"{name}-pane"])
    pane.styles = {"opacity": f"var({variable}, 1)"}
    pane.js_on_change("tags", CustomJS(args={"variable": variable}, code=_FADE))
    return pane


class Status:
    def __init__(self, width: int) -> None:
        self.busy: set[str] = set()
        self._problems: dict[str, tuple[str, ...]] = {}
        self._status, self._message = (text_box(name, width) for name in ("status", "message"))
        self._message.styles = self._message.styles | {"color": RED}
        self.layout = column(isolated(self._status), isolated(self._message))

    def set_busy(self, part: str, busy: bool) -> None:
        self.busy = self.busy | {part} if busy else self.busy - {part}
        doing = ", ".join(words for name, words in _DOING.items() if name in self.busy)
        self._status.text = f"{doing.capitalize()}…" if doing else "Ready"

    def say(self, part: str, *problems: str) -> None:
        """Show these problems, in place of what was last said about this part of the page."""
        self._problems[part] = problems
        said = dict.fromkeys(text for some in self._problems.values() for text in some if text)
        self._message.text = "<br>".join(
            escape(text if len(text) <= _LONGEST_MESSAGE else f"{text[:_LONGEST_MESSAGE]}…")
            for text in said
        )
