"""One thread that computes for a page. It keeps only the newest request for a game and for a map.

A drag sends requests faster than they can be met. With a queue the picture would lag ever further
behind the pointer, so a new request replaces the one that is waiting.
"""

import threading
import time
from collections.abc import Callable, Iterator

# A map's job is cut into short steps, between which it can be replaced, or overtaken by a game.
Job = Iterator[None]
# The seconds to wait for the browser to draw a game. A hidden page never says that it has.
_PATIENCE = 1.0


class Worker:
    """A game goes before a map, but only once the browser has drawn the last game."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._game: Callable[[], None] | None = None
        self._map: Job | None = None
        self._hold_until = 0.0
        self._closed = False
        self._thread = threading.Thread(target=self._run, name="jaxpgg-explorer")
        self._thread.start()

    def _set(self, **fields: object) -> None:
        with self._changed:
            vars(self).update(fields)
            self._changed.notify()

    def ask_game(self, work: Callable[[], None]) -> None:
        self._set(_game=work)

    def ask_map(self, job: Job) -> None:
        self._set(_map=job)

    def sent(self) -> None:
        """A game has gone to the browser. The next one waits until that is `drawn`."""
        self._set(_hold_until=time.monotonic() + _PATIENCE)

    def drawn(self) -> None:
        self._set(_hold_until=0.0)

    def close(self, wait: bool = False) -> None:
        self._set(_closed=True)
        if wait:
            self._thread.join()

    def _step_map(self, job: Job) -> None:
        is_finished = next(job, "finished") == "finished"
        with self._changed:
            if is_finished and self._map is job:
                self._map = None

    def _next_step(self) -> Callable[[], None] | None:
        """Wait for something to do. Returns None once the worker is closed."""
        with self._changed:
            while not self._closed:
                hold = self._hold_until - time.monotonic()
                if self._game is not None and hold <= 0:
                    work, self._game = self._game, None
                    return work
                if (job := self._map) is not None:
                    return lambda: self._step_map(job)
                self._changed.wait(hold if self._game else None)
        return None

    def _run(self) -> None:
        while (step := self._next_step()) is not None:
            step()
