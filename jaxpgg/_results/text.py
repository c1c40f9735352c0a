"""The names of options, as people, spreadsheets and the command line write them."""

import re
import unicodedata
from collections.abc import Collection

from jaxpgg._model.parameters import NUMBERS, OPTIONS

_GREEK = {one.letter: name for name, one in NUMBERS.items() if not one.letter.isascii()}


def flag_of(keyword: str) -> str:
    return f"--{keyword.replace('_', '-')}"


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
