"""One thread that always works on the newest request of each kind, so that none is queued."""

import threading
import time
from collections.abc import Callable, Iterator

# A job is cut into short steps, between which it can be replaced or overtaken.
Job = Iterator[None]
# A page that does not say that it drew a frame, as a hidden one does not, is not waited for longer.
_PATIENCE = 1.0


class Worker:
    """The game goes first, but only once the browser has drawn the last one."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._game: Callable[[], None] | None = None
        self._map: Job | None = None
        self._hold_until, self._closed = 0.0, False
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
        self._set(_hold_until=time.monotonic() + _PATIENCE)

    def drawn(self) -> None:
        self._set(_hold_until=0.0)

    def close(self, wait: bool = False) -> None:
        self._set(_closed=True)
        if wait:
            self._thread.join()

    def _step_map(self, job: Job) -> None:
        if next(job, job) is job:
            with self._changed:
                self._map = None if self._map is job else self._map

    def _next_step(self) -> Callable[[], None] | None:
        with self._changed:
            while not self._closed:
                wait = self._hold_until - time.monotonic()
                if self._game is not None and wait <= 0:
                    work, self._game = self._game, None
                    return work
                if (job := self._map) is not None:
                    return lambda: self._step_map(job)
                self._changed.wait(wait if self._game else None)
        return None

    def _run(self) -> None:
        while (step := self._next_step()) is not None:
            step()
