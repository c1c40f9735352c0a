"""A limit on the time of each simplification.

SymPy cannot be asked to stop. So a second thread waits, and then raises an exception in the first.
Unlike an alarm signal, that works in any thread and on any system.
"""

import ctypes
import functools
import gc
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

SECONDS = 2.0
# Python drops an exception that falls into a finaliser, so it is raised again this often.
_AGAIN = 0.05
_here = threading.local()
Function = TypeVar("Function", bound=Callable[..., Any])


class TooLong(BaseException):
    """A step that is sure to take too long may raise it at once. SymPy does not catch it."""


def _raise_in(thread: int, kind: type[BaseException] | None) -> None:
    """Raise an exception in a thread. None takes back one that has not yet arrived."""
    error = ctypes.py_object(kind) if kind else None
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), error)


def _in_time(work: Callable[[], Any]) -> Any:
    thread = threading.get_ident()
    # Taking the lock is a single step, so no exception can come between the work and its end.
    watching = threading.Lock()
    done = threading.Event()

    def watch() -> None:
        wait = SECONDS
        while not done.wait(wait) and watching.acquire(blocking=False):
            _raise_in(thread, TooLong)
            watching.release()
            wait = _AGAIN

    try:
        threading.Thread(target=watch, daemon=True).start()
        return work()
    finally:
        watching.acquire()
        _raise_in(thread, None)
        done.set()


def or_else(fallback: Callable[..., Any]) -> Callable[[Function], Function]:
    """If the function takes too long, `fallback` gets its arguments and answers in its place.

    A limited function that another one calls shares that one's time.
    """

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def limited(*arguments: Any, **keywords: Any) -> Any:
            if getattr(_here, "is_limited", False):
                return function(*arguments, **keywords)
            # The collector runs a callback of JAX's, into which the exception must not fall.
            collects = gc.isenabled()
            gc.disable()
            try:
                _here.is_limited = True
                return _in_time(lambda: function(*arguments, **keywords))
            except TooLong:
                return fallback(*arguments, **keywords)
            finally:
                _here.is_limited = False
                if collects:
                    gc.enable()

        return cast(Function, limited)

    return decorate
