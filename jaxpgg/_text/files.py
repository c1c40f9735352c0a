"""The bytes and the text of a file that a user names."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from jaxpgg._errors import InputError

# What editors and spreadsheets write. On a file of a few words, a wider choice guesses wrongly.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")


def read_bytes(path: str | PathLike[str], option: str | None) -> bytes:
    """`option` names the argument that gave the path, for the message of an error."""
    try:
        return Path(path).expanduser().read_bytes()
    except OSError as error:
        raise InputError(f"{str(path)!r} cannot be read: {error.strerror}", option) from None


def decoded(raw: bytes, path: str | PathLike[str], option: str | None) -> str:
    """The text of a file's bytes, with plain line ends and plain spaces."""
    import chardet

    found = chardet.detect(
        raw, max_bytes=len(raw) + 1, include_encodings=_ENCODINGS, no_match_encoding="utf-8"
    )
    try:
        text = raw.decode(found["encoding"])  # type: ignore[arg-type]
    except (TypeError, UnicodeError):  # The encoding is None for a binary file.
        raise InputError(f"{str(path)!r} is not a text file. Save it as UTF-8.", option) from None
    return re.sub("\r+\n?", "\n", text).rstrip("\x1a").replace("\N{NO-BREAK SPACE}", " ")


@contextmanager
def faults_of(path: str | PathLike[str], option: str) -> Iterator[None]:
    """Report a ValueError about a file's contents as bad input, with the file and its option."""
    try:
        yield
    except ValueError as error:
        if isinstance(error, InputError) and error.option == option:
            raise
        file = f"{str(path)!r} " if path else ""
        raise InputError(f"{file}cannot be used: {error}", option) from None
