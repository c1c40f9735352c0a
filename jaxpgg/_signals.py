"""Stopping on Ctrl-C or SIGTERM, at any moment.

An exception from a signal handler can land anywhere. An import or a garbage collection swallows
it, and inside xarray's lock it deadlocks. So the command line tidies up and exits from the handler.
"""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from typing import Any, NoReturn, TypeVar

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
Result = TypeVar("Result")
_duties: list[Callable[[], object]] = []


@contextmanager
def at_stop(duty: Callable[[], object]) -> Iterator[None]:
    """What to do if a signal ends the command line in here, as no `finally` will run."""
    _duties.append(duty)
    try:
        yield
    finally:
        _duties.remove(duty)


def say(message: str) -> None:
    """Write to standard error with no buffer, since a handler may have interrupted a write."""
    with suppress(OSError):
        os.write(2, f"{message}\n".encode(errors="replace"))


def _stop(*_: object) -> NoReturn:
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_DFL)  # a second signal does not wait
    for duty in _duties[::-1]:
        with suppress(Exception):
            duty()
    say("Error: Stopped.")
    os._exit(1)


def _handlers() -> dict[signal.Signals, Any]:
    """The present handlers, or none in a thread that may not change them."""
    in_main = threading.current_thread() is threading.main_thread()
    return {number: signal.getsignal(number) for number in _SIGNALS if in_main}


def exit_on_signals() -> None:
    """Stop on either signal. One that is ignored, as Ctrl-C is in a background job, stays so."""
    for number, handler in _handlers().items():
        if handler != signal.SIG_IGN:
            signal.signal(number, _stop)


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Python's handlers run only once this block is over."""
    handlers = {number: handler for number, handler in _handlers().items() if callable(handler)}
    caught: list[int] = []
    for number in handlers:
        signal.signal(number, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])


def awaited(future: Future[Result]) -> Result:
    """The result of a future. A plain wait would sleep through a signal to another thread."""
    while not future.done():
        wait([future], timeout=0.2)
    return future.result()
