"""One open page: its view, and how each event changes it.

Widgets may be touched only on the document's thread, and nothing slow may run there. So an event
only records the new view and asks the worker for its layers. The worker sends them back through
`_later`. By then the view may have changed again, so each answer carries the view that it is for.
"""

import base64
import logging
import uuid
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
from jaxpgg._explorer import address, changes, exports, game_layers, map_layers
from jaxpgg._explorer.controls import PANEL_WIDTH, Controls, buttons
from jaxpgg._explorer.elements import text_box
from jaxpgg._explorer.game_pane import GamePane
from jaxpgg._explorer.map_pane import PANE_WIDTH, MapPane
from jaxpgg._explorer.status import Status, fading
from jaxpgg._explorer.view import Source, View
from jaxpgg._explorer.warm_up import WarmUp
from jaxpgg._explorer.worker import Worker
from jaxpgg._solvers.outcomes import Tick

# Tells the worker that the browser has drawn the last game.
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
# Browsers refuse as many changes of address as a drag makes.
_KEEP_ADDRESS = """
const [query] = cb_obj.tags
clearTimeout(window.keepAddress)
const keep = () => history.replaceState(null, "", query ? `/?${query}` : "/")
window.keepAddress = setTimeout(keep, 300)
"""
_COMMANDS_STYLE = {"box-sizing": "border-box", "padding": "6px", "border": "1px solid #888"}


def _query(document: Document) -> dict[str, str]:
    request = getattr(document.session_context, "request", None)
    arguments = request.arguments if request else {}
    return {key: values[-1].decode(errors="replace") for key, values in arguments.items()}


class Page:
    def __init__(self, document: Document, source: Source, warm_up: WarmUp) -> None:
        self._document = document
        self._source = source
        self._warm_up = warm_up
        self.view, problems = address.view_of(source, _query(document))
        self._worker = Worker()
        self._writer = ThreadPoolExecutor(1, "jaxpgg-export")
        self._map_key: tuple[object, ...] | None = None
        self._closed = False
        # How many views there have been, and how many files are still to be written.
        self._asked = self._unwritten = 0
        self._status = Status(PANEL_WIDTH)
        self._controls = Controls(
            source,
            self._set_value,
            partial(self._change, changes.with_setting),
            partial(self._status.say, "input"),
        )
        self._map = MapPane(
            source,
            partial(self._change, changes.with_point),
            partial(self._change, changes.with_zoom),
        )
        self._game = GamePane(self._launch)
        document.title = f"{source.title} – jaxpgg" if source.title else "jaxpgg"
        document.add_root(self._layout())
        document.on_session_destroyed(lambda _: self.close())
        self._update(self.view, *problems)

    def _signals(self) -> list[LayoutDOM]:
        """Models that are never seen, and carry signals to and from the browser."""
        self._frame, drawn, self._download, self._address = signals = [
            models.Spacer(name=name, visible=False)
            for name in ("frame", "drawn", "download", "address")
        ]
        answer = models.CustomJS(args={"frame": self._frame, "drawn": drawn}, code=_WHEN_DRAWN)
        self._frame.js_on_change("tags", answer)
        self._document.js_on_event("document_ready", answer)
        self._download.js_on_change("tags", models.CustomJS(code=_DOWNLOAD))
        self._address.js_on_change("tags", models.CustomJS(code=_KEEP_ADDRESS))
        drawn.on_change("tags", lambda attr, old, new: self._worker.drawn())
        return list(signals)

    def _layout(self) -> LayoutDOM:
        self._commands = models.PreText(
            css_classes=["commands"],
            visible=False,
            disable_math=True,
            styles=_COMMANDS_STYLE,
            width=PANE_WIDTH,
            margin=(4, 0),
        )
        self._commands.stylesheets = [
            "pre { white-space: pre-wrap; overflow-wrap: anywhere; margin: 0 }"
        ]
        about = text_box("about", PANEL_WIDTH)
        about.text = f"<b>{escape(self._source.title)}</b><br>{escape(self._source.fixed)}"
        about.update(visible=bool(self._source.title), margin=(0, 0, 4, 0))
        actions: dict[str, Callable[[], None]] = {
            words: partial(self._export, name) for name, (words, _) in exports.FILES.items()
        }
        actions["Commands"] = self._toggle_commands
        return row(
            column(about, self._controls.layout, buttons(actions), self._status.layout),
            column(self._controls.above_map, fading(self._map.layout, "map"), self._commands),
            fading(self._game.layout, "game"),
            *self._signals(),
            sizing_mode="stretch_width",
            styles={"flex-flow": "row wrap", "gap": "8px", "padding": "4px 6px"},
        )

    def close(self, wait: bool = False) -> None:
        self._closed = True
        self._worker.close(wait)
        self._writer.shutdown(wait=wait, cancel_futures=True)

    def _later(self, action: Callable[..., None], *arguments: object) -> None:
        """Run an action on the document's thread, unless the page has been closed."""
        if not self._closed and self._document.session_context is not None:
            self._document.add_next_tick_callback(partial(action, *arguments))

    @contextmanager
    def _explaining(self, tell: Callable[[str], None]) -> Iterator[None]:
        """Turn any error into a message for the page."""
        try:
            yield
        except (InputError, ComputationError, OSError) as error:
            tell(str(error))
        except Exception as error:
            if not self._closed:
                logging.getLogger(__name__).exception("The explorer failed")
            tell(f"This failed ({type(error).__name__}). The terminal has the details.")

    def _refuse(self, problem: str) -> None:
        self._status.say("input", problem)
        self._controls.show(self.view)

    def _change(self, change: Callable[..., View], *arguments: object) -> None:
        """Apply one of `changes` to the view, unless it refuses the input."""
        with self._explaining(self._refuse):
            self._update(change(self._source, self.view, *arguments))

    def _set_value(self, name: str, given: Any) -> None:
        with self._explaining(self._refuse):
            view = changes.with_value(self._source, self.view, name, given)
            self._update(view, changes.snap_note(self._source, view, name, given))

    def _launch(self, x: float, y: float) -> None:
        self._update(replace(self.view, start=self._game.shown.start_at(x, y)))

    def _game_fits(self, view: View) -> bool:
        """Whether this view's game may stand under the present menus."""
        return all(view.values[name] == self.view.values[name] for name in self._source.choices)

    def _map_fits(self, view: View) -> bool:
        now = self.view
        same_axes = (view.x, view.y, view.variable) == (now.x, now.y, now.variable)
        return same_axes and self._game_fits(view)

    def _update(self, view: View, *notes: str) -> None:
        """Go to a new view. A picture that is merely out of date fades, and a wrong one goes."""
        before = self.view
        self.view = view
        self._asked += 1
        self._status.say("input", *notes)
        self._status.say("file")
        self._address.tags = [address.query_of(self._source, view)]
        self._controls.show(view)
        self._map.set_view(view)
        if not self._game_fits(before):
            self._game.show(game_layers.BLANK)
            self._status.say("game")
        if not self._map_fits(before):
            self._map.show(map_layers.BLANK)
            self._status.say("map")
        self._status.set_busy("game", True)
        self._game.layout.tags = [self._asked]
        self._worker.ask_game(partial(self._compute_game, view, self._asked))
        if view.map_key != self._map_key:
            self._map_key = view.map_key
            self._map.layout.tags = [self._asked]
            self._status.set_busy("map", True)
            self._worker.ask_map(partial(self._compute_map, view))
        if self._commands.visible:
            self._commands.text = exports.command_lines(self._source, view)

    def _compute_game(self, view: View, number: int) -> None:
        def failed(problem: str) -> None:
            layers = game_layers.BLANK
            with self._explaining(lambda _: None):  # a damaged file has just said so
                layers = game_layers.without_game(self._source, view)
            self._later(self._show_game, view, number, layers, problem)

        with self._explaining(failed):
            layers = game_layers.game_layers(self._source, view)
            self._worker.sent()
            self._later(self._show_game, view, number, layers, "")

    def _show_game(
        self, view: View, number: int, layers: game_layers.GameLayers, problem: str
    ) -> None:
        self._document.hold("combine")
        try:
            if self._game_fits(view):
                self._game.show(layers)
                self._status.say("game", problem)
                if not problem:
                    self._warm_up.start(self._source.game(view))
                if "warming" not in self._status.busy:
                    self._watch_warm_up()
            if number == self._asked:
                self._game.layout.tags = []
                self._status.set_busy("game", False)
            self._frame.tags = [number]
        finally:
            self._document.unhold()

    def _watch_warm_up(self) -> None:
        """Look again when the last job ends, as another kind of game may have been chosen since."""
        waiting = self._warm_up.unfinished()
        self._status.set_busy("warming", bool(waiting))
        if waiting:
            waiting[-1].add_done_callback(lambda _: self._later(self._watch_warm_up))

    def _compute_map(self, view: View, tick: Tick) -> None:
        with self._explaining(partial(self._later, self._show_map, view, map_layers.BLANK)):
            for layers in map_layers.map_layers(self._source, view, tick):
                self._later(self._show_map, view, layers, "")
        self._later(lambda: self._status.set_busy("map", view.map_key != self._map_key))

    def _show_map(self, view: View, layers: map_layers.MapLayers, problem: str) -> None:
        if self._map_fits(view):
            self._map.show(layers)
            self._status.say("map", problem)
        if view.map_key == self._map_key:
            self._map.layout.tags = []

    def _toggle_commands(self) -> None:
        self._commands.update(
            text=exports.command_lines(self._source, self.view), visible=not self._commands.visible
        )

    def _export(self, name: str) -> None:
        def failed(problem: str) -> None:
            self._later(self._status.say, "file", f"There is no {name}. {problem}")

        def write(view: View) -> None:
            with self._explaining(failed):
                text = base64.b64encode(exports.file_bytes(name, self._source, view)).decode()
                # The last tag makes a second download of the same file a change too.
                self._later(setattr, self._download, "tags", [name, text, uuid.uuid4().hex])
            self._later(self._count_files, -1)

        if not self._closed:
            self._status.say("file")
            self._count_files(1)
            self._writer.submit(write, self.view)

    def _count_files(self, change: int) -> None:
        self._unwritten += change
        self._status.set_busy("file", self._unwritten > 0)
