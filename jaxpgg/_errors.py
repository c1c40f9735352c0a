"""The errors that users are meant to read."""

import difflib
import warnings
from collections.abc import Iterable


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


def warn(message: str) -> None:
    warnings.warn(message, ResultWarning, stacklevel=3)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, and all of them."""
    names = list(known)
    nearest = difflib.get_close_matches(word.lower(), names, n=1)
    guess = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{guess}Allowed: {', '.join(names)}."
