"""One open page: its view, and how each event changes it."""

import base64
import itertools
import logging
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from html import escape
from typing import Any

from bokeh import models
from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.models import LayoutDOM

from jaxpgg._errors import ComputationError, InputError
from jaxpgg._explorer import exports
from jaxpgg._explorer.controls import Controls
from jaxpgg._explorer.frame import BLANK, Frame, frame_of, start_at
from jaxpgg._explorer.game_pane import GamePane
from jaxpgg._explorer.map_pane import MapPane
from jaxpgg._explorer.painting import Painting, paint
from jaxpgg._explorer.view import Source, Span, View, span_of
from jaxpgg._explorer.warming import Warming
from jaxpgg._explorer.words import apart, text_box
from jaxpgg._explorer.worker import Job, Worker
from jaxpgg._model.parameters import domain_of
from jaxpgg._studies.orbit import TIME
from jaxpgg.plot._palette import RED

_WHEN_DRAWN = """
const number = frame.tags[0] ?? 0
requestAnimationFrame(() => setTimeout(() => { drawn.tags = [number] }))
"""
_DOWNLOAD = """
const [name, text] = cb_obj.tags
const link = document.createElement("a")
link.href = URL.createObjectURL(new Blob([Uint8Array.from(atob(text), (c) => c.charCodeAt(0))]))
link.download = name
link.click()
"""
_BUSY = {"warming": "Warming up", "game": "Computing", "map": "Scanning", "file": "Writing"}


class Page:
    """Only the document's thread touches the view and the widgets."""

    def __init__(self, document: Document, source: Source, warming: Warming) -> None:
        self._document, self._source, self._warming = document, source, warming
        self._worker, self._writer = Worker(), ThreadPoolExecutor(1, "jaxpgg-export")
        values = {name: choices[0] for name, choices in source.choices.items()}
        values |= {name: dial.start for name, dial in source.dials.items()}
        x, y, *_ = source.dials
        self.view = View(values, x, y, source.variables[0])
        self._map_key: tuple[object, ...] | None = None
        self._compulsory, self._asked = False, 0
        self._downloads = itertools.count()
        self._busy: set[str] = set()
        self._problems: dict[str, str] = {}
        self._controls = Controls(source, self._set_value, self._set_setting)
        self._map, self._game = MapPane(source, self._choose, self._zoom), GamePane(self._launch)
        document.title = "jaxpgg"
        document.add_root(self._layout())
        document.on_session_destroyed(lambda _: self.close())
        self._update(self.view)

    def _layout(self) -> LayoutDOM:
        self._status = text_box("status", width=225, height=20)
        self._message = text_box("message", width=225)
        self._message.styles = {"color": RED, "overflow-wrap": "anywhere"}
        self._commands = models.PreText(
            css_classes=["commands"], visible=False, width=1290, disable_math=True
        )
        self._commands.stylesheets = ["pre { white-space: pre-wrap; margin: 0 }"]
        # Three models that are never seen carry signals to and from the browser.
        self._frame, drawn, self._download = (
            models.Spacer(name=name, visible=False) for name in ("frame", "drawn", "download")
        )
        answer = models.CustomJS(args={"frame": self._frame, "drawn": drawn}, code=_WHEN_DRAWN)
        self._frame.js_on_change("tags", answer)
        self._document.js_on_event("document_ready", answer)
        self._download.js_on_change("tags", models.CustomJS(code=_DOWNLOAD))
        drawn.on_change("tags", lambda attr, old, new: self._worker.drawn())
        actions = {words: partial(self._export, name) for name, (words, _) in exports.FILES.items()}
        buttons = []
        for words, action in (actions | {"Commands": self._toggle_commands}).items():
            buttons.append(models.Button(label=words, margin=(2, 5)))
            buttons[-1].on_click(lambda _, action=action: action())
        left = column(self._controls.layout, apart(self._status), self._message)
        middle = column(self._controls.above_map, self._map.layout, row(*buttons))
        panes = row(left, middle, self._game.layout, self._frame, drawn, self._download)
        return column(panes, self._commands, margin=(4, 8))

    def close(self) -> None:
        self._worker.close()
        self._writer.shutdown(wait=False, cancel_futures=True)

    def _later(self, action: Callable[..., None], *arguments: object) -> None:
        """From any thread, unless the page has been closed."""
        if self._document.session_context is not None:
            self._document.add_next_tick_callback(partial(action, *arguments))

    def _report(self, part: str, busy: bool, problem: str = "") -> None:
        self._busy = self._busy | {part} if busy else self._busy - {part}
        if not busy:
            self._problems[part] = problem
        doing = [words for name, words in _BUSY.items() if name in self._busy]
        self._status.text = f"{doing[0]}…" if doing else "Ready"
        self._message.text = "<br>".join(
            map(escape, dict.fromkeys(filter(None, self._problems.values())))
        )

    @contextmanager
    def _explaining(self, tell: Callable[[str], None]) -> Iterator[None]:
        try:
            yield
        except (InputError, ComputationError, OSError) as error:
            tell(str(error))
        except Exception as error:
            logging.getLogger(__name__).exception("The explorer failed")
            tell(f"This failed ({type(error).__name__}). The terminal has the details.")

    def _refuse(self, problem: str) -> None:
        self._report("input", False, problem)
        self._controls.show(self.view)

    def _set_value(self, name: str, given: Any) -> None:
        with self._explaining(self._refuse):
            if name in self._source.dials:
                given = self._source.checked(name, given)
            elif given not in self._source.choices[name]:
                raise InputError("must be one of those in its menu", name)
            self._update(self.view.with_values({name: given}))

    def _set_setting(self, name: str, given: Any) -> None:
        with self._explaining(self._refuse):
            view = self.view
            if name == "time":
                view = replace(view, time=TIME.check_one(name, given))
            elif given not in (
                self._source.variables if name == "variable" else self._source.dials
            ):
                raise InputError("must be one of those in its menu", name)
            elif name == "variable":
                view = replace(view, variable=given)
            else:
                x, y = (given, view.y) if name == "x" else (view.x, given)
                x, y = (view.y, view.x) if x == y else (x, y)
                view = replace(view, x=x, y=y, zoom={})
            self._update(view)

    def _choose(self, x: float, y: float) -> None:
        with self._explaining(self._refuse):
            values = {}
            for name, place in ((self.view.x, x), (self.view.y, y)):
                low, high = span_of(self._source, self.view, name)
                if self._source.dials[name].stops is None:
                    # No more digits than a pixel tells apart.
                    digits = 3 - int(f"{high - low:e}".partition("e")[2])
                    place = round(place, 0 if domain_of(name).whole else digits)
                    low, high = self._source.limits(name) if domain_of(name).whole else (low, high)
                values[name] = self._source.checked(name, min(max(place, low), high))
            self._update(self.view.with_values(values))

    def _zoom(self, *spans: Span) -> None:
        with self._explaining(self._refuse):
            zoom: dict[str, Span] = {}
            for name, span in zip((self.view.x, self.view.y), spans, strict=True):
                least, most = self._source.limits(name)
                low, high = (float(f"{min(max(end, least), most):.12g}") for end in span)
                zoom |= (
                    {name: (low, high)}
                    if low < high and (low, high) != self._source.dials[name][:2]
                    else {}
                )
            self._update(replace(self.view, zoom=zoom))

    def _launch(self, x: float, y: float) -> None:
        self._update(replace(self.view, start=start_at(x, y, self._compulsory)))

    def _update(self, view: View) -> None:
        names = self._source.names(view)
        if view.x not in names or view.y not in names:
            x, y, *_ = self._source.dials
            view = replace(view, x=x, y=y, zoom={})
        self.view, self._asked = view, self._asked + 1
        self._report("input", False)
        self._controls.show(view)
        self._map.set_axes(view)
        self._map.mark(view)
        self._report("game", True)
        self._worker.ask_game(partial(self._compute_game, view, self._asked))
        if view.map_key != self._map_key:
            self._map_key = view.map_key
            self._report("map", True)
            self._worker.ask_map(self._compute_map(view))
        if self._commands.visible:
            self._commands.text = exports.command_lines(self._source, view)

    def _compute_game(self, view: View, number: int) -> None:
        with self._explaining(partial(self._later, self._show_game, view, number, BLANK)):
            frame = frame_of(self._source, view)
            self._worker.sent()
            self._later(self._show_game, view, number, frame, "")

    def _show_game(self, view: View, number: int, frame: Frame, problem: str) -> None:
        self._document.hold("combine")
        try:
            self._game.show(frame)
            if not problem:
                game = self._source.game(view)
                self._compulsory, warm = game.compulsory, self._warming.of(game)
                if not warm.done() and "warming" not in self._busy:
                    self._report("warming", True)
                    warm.add_done_callback(lambda _: self._later(self._report, "warming", False))
            self._report("game", number != self._asked, problem)
            self._frame.tags = [number]
        finally:
            self._document.unhold()

    def _compute_map(self, view: View) -> Job:
        with self._explaining(partial(self._later, self._show_map, view, None, True)):
            for part in self._source.maps(view):
                if part is not None:
                    self._later(self._show_map, view, paint(self._source, view, part), False, "")
                yield
            self._later(self._finish_map, view)

    def _show_map(self, view: View, painting: Painting | None, last: bool, problem: str) -> None:
        if (view.x, view.y) == (self.view.x, self.view.y):
            self._map.show(painting)
        if last:
            self._finish_map(view, problem)

    def _finish_map(self, view: View, problem: str = "") -> None:
        self._report("map", view.map_key != self._map_key, problem)

    def _toggle_commands(self) -> None:
        self._commands.update(
            text=exports.command_lines(self._source, self.view), visible=not self._commands.visible
        )

    def _export(self, name: str) -> None:
        def write(view: View, number: int) -> None:
            with self._explaining(partial(self._later, self._report, "file", False)):
                text = base64.b64encode(exports.file_bytes(name, self._source, view)).decode()
                self._later(setattr, self._download, "tags", [name, text, number])
                self._later(self._report, "file", False)

        self._report("file", True)
        self._writer.submit(write, self.view, next(self._downloads))
