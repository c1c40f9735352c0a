"""Text files and names as people, Windows and spreadsheets write them."""

import codecs
import re
import unicodedata
from collections.abc import Collection
from os import PathLike
from pathlib import Path

from jaxpgg._errors import InputError
from jaxpgg._model.parameters import NUMBERS, OPTIONS

_GREEK = {one.letter: name for name, one in NUMBERS.items() if not one.letter.isascii()}


def read_text(path: str | PathLike[str], option: str | None) -> str:
    try:
        raw = Path(path).expanduser().read_bytes()
    except OSError as error:
        raise InputError(f"{str(path)!r} cannot be read: {error.strerror}", option) from None
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{str(path)!r} is a workbook, not text. Save it as CSV.", option)
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in raw[:2]:
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            text = raw.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return re.sub("\r+\n?", "\n", text).rstrip("\x1a").replace("\N{NO-BREAK SPACE}", " ")
    raise InputError(f"{str(path)!r} is not a text file. Save it as UTF-8.", option)


def option_name(written: str) -> str:
    """`delta` for " Delta", "δ", "--delta" or "delta (δ)"."""
    name = unicodedata.normalize("NFKC", written).strip(" \t\ufeff\u200b").casefold()
    name = re.sub(rf"\s*\([{''.join(_GREEK)}]\)$", "", name.lstrip("-"))
    return _GREEK.get(name, re.sub(r"[\s-]+", "_", name))


def option_called(written: str, own: Collection[str]) -> str | None:
    """The option or the user's parameter that a column names. Case counts first: R is not r."""
    exact = written.strip(" \t\ufeff\u200b")
    if exact in own:
        return exact
    if exact == NUMBERS["population"].letter:
        return "population"
    name = option_name(written)
    alike = [one for one in own if option_name(one) == name]
    return name if name in OPTIONS else alike[0] if len(alike) == 1 else None
