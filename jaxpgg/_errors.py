"""The errors and warnings that users are meant to read.

A message names another option as Python does, `name=` or `name=VALUE` in backticks. The command
line respells that as its flag.
"""

import difflib
import sys
import threading
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Input that cannot be used. The command line reports it with exit status 2.

    `option` names the argument at fault, so that each interface can spell it its own way.
    """

    def __init__(self, problem: str, option: str | None = None) -> None:
        super().__init__(f"{option} {problem}" if option else problem)
        self.problem = problem
        self.option = option

    def __reduce__(self) -> tuple[type, tuple[str, str | None]]:
        return InputError, (self.problem, self.option)


class ComputationError(RuntimeError):
    """The input was sound, but no trustworthy answer was reached."""


class ResultWarning(UserWarning):
    """A result is sound as marked, but part of it is undecided or easy to misread."""


_held = threading.local()


def _is_ours(module: str) -> bool:
    return module.startswith("jaxpgg.") or module == "dataclasses"


def warn(message: str) -> None:
    """Give a ResultWarning, which points at the user's line that called the package."""
    if (held := getattr(_held, "messages", None)) is not None:
        held.append(message)
        return
    modules = [
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe())
    ]
    outermost = max(depth for depth, module in enumerate(modules) if _is_ours(module))
    warnings.warn(message, ResultWarning, stacklevel=outermost + 2)


@contextmanager
def holding_warnings() -> Iterator[list[str]]:
    """Collect the warnings of a worker, whose stack lacks the user's line. The caller warns."""
    before = getattr(_held, "messages", None)
    _held.messages = []
    try:
        yield _held.messages
    finally:
        _held.messages = before


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, and all of them."""
    names = list(known)
    nearest = difflib.get_close_matches(word.lower(), names, n=1)
    guess = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{guess}Allowed: {', '.join(names)}."
