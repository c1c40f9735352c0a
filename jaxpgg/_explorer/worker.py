"""The two threads that compute for a page: one for its game, and one for its map.

A drag sends requests faster than they can be met. With a queue the picture would lag ever further
behind the pointer, so a new request replaces the one that is waiting.

A map can take minutes, and a game must never wait for it. So the map's work calls a *tick* between
its steps. That call waits while a game is computed, and ends a map that is no longer wanted.
"""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from jaxpgg._solvers.outcomes import Tick

MapWork = Callable[[Tick], None]
# The seconds to wait for the browser to draw a game. A hidden page never says that it has.
_PATIENCE = 1.0


class _Unwanted(BaseException):
    """Ends the work on a map. It is no error, so what handles errors must let it pass."""


class Worker:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._game: Callable[[], None] | None = None
        self._map: MapWork | None = None
        self._hold_until = 0.0
        self._computing_game = self._closed = False
        self._threads = [
            threading.Thread(target=run, name="jaxpgg-explorer")
            for run in (self._run_games, self._run_maps)
        ]
        for thread in self._threads:
            thread.start()

    def _set(self, **fields: object) -> None:
        with self._changed:
            vars(self).update(fields)
            self._changed.notify_all()

    def ask_game(self, work: Callable[[], None]) -> None:
        self._set(_game=work)

    def ask_map(self, work: MapWork) -> None:
        self._set(_map=work)

    def sent(self) -> None:
        """A game has gone to the browser. The next one waits until that is `drawn`."""
        self._set(_hold_until=time.monotonic() + _PATIENCE)

    def drawn(self) -> None:
        self._set(_hold_until=0.0)

    def close(self, wait: bool = False) -> None:
        self._set(_closed=True)
        if wait:
            for thread in self._threads:
                thread.join()

    def _game_is_due(self) -> bool:
        return self._game is not None and self._hold_until <= time.monotonic()

    def _next_game(self) -> Callable[[], None] | None:
        """Wait for one. Returns None once the worker is closed."""
        with self._changed:
            self._set(_computing_game=False)
            while not (self._closed or self._game_is_due()):
                self._changed.wait(self._hold_until - time.monotonic() if self._game else None)
            work = None if self._closed else self._game
            self._set(_game=None, _computing_game=work is not None)
            return work

    def _run_games(self) -> None:
        while work := self._next_game():
            work()

    def _tick(self, work: MapWork, _: float) -> None:
        with self._changed:
            while self._map is work and not self._closed:
                if not (self._computing_game or self._game_is_due()):
                    return
                self._changed.wait()
        raise _Unwanted

    def _next_map(self, last: MapWork | None) -> MapWork | None:
        with self._changed:
            self._changed.wait_for(lambda: self._closed or self._map is not last)
            return None if self._closed else self._map

    def _run_maps(self) -> None:
        work = None
        while work := self._next_map(work):
            with suppress(_Unwanted):
                self._tick(work, 0)
                work(partial(self._tick, work))
