"""An axis: 0.5, 3,5,10, start:stop:count, log:start:stop:count, or 2:20 for whole numbers."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxpgg._arrays import Column, Floats
from jaxpgg._errors import InputError
from jaxpgg._model.declaration import ANY_NUMBER, Domain

MAX_AXIS = 10_000_000
_FORMS = "a number, a list such as 3,5,10, start:stop:count or log:start:stop:count"


def _snapped(values: Floats) -> Floats:
    """Round away the last bits of a linspace, so that `sel(delta=0.15)` finds 0.15.

    A value is rounded to twelve significant digits, if that moves it by only its last few bits.
    """
    digits = np.clip(11 - np.floor(np.log10(np.maximum(np.abs(values), 1e-300))), 0, 22)
    rounded = np.round(values * 10**digits) / 10**digits
    return np.where(np.abs(rounded - values) <= 8 * np.spacing(np.abs(values)), rounded, values)


def _spaced(name: str, text: str, parts: list[float], domain: Domain, logarithmic: bool) -> Floats:
    """The values of start:stop:count."""
    start, stop = domain.check(name, parts[:2])
    count = parts[2]
    if count <= 0:
        raise InputError(f"is an empty axis: it needs at least one value; got {text!r}", name)
    if count % 1 != 0 or count > MAX_AXIS:
        raise InputError(
            f"must end in a count of values from 1 to {MAX_AXIS:,}, not a step; got {text!r}", name
        )
    if count == 1 and start != stop:
        raise InputError(f"cannot include both ends with a count of 1; got {text!r}", name)
    if not logarithmic:
        return _snapped(np.linspace(start, stop, int(count)))
    if min(start, stop) <= 0:
        raise InputError(f"needs ends above 0 for a log axis; got {text!r}", name)
    values = _snapped(np.geomspace(start, stop, int(count)))
    return np.array(list(dict.fromkeys(np.round(values)))) if domain.whole else values


def _from_text(name: str, text: str, domain: Domain) -> ArrayLike:
    forms = f"{_FORMS}, or first:last" if domain.whole else _FORMS
    malformed = InputError(f"must be {forms}; got {text!r}", name)
    plain = text.strip().lower().replace("\N{MINUS SIGN}", "-")
    logarithmic = plain.startswith("log:")
    separator = ":" if ":" in plain else ","
    try:
        parts = [float(part) for part in plain.removeprefix("log:").split(separator)]
    except ValueError:
        raise malformed from None
    if separator == ",":
        return parts if "," in plain else parts[0]
    if len(parts) == 2 and domain.whole and not logarithmic:
        parts.append(parts[1] - parts[0] + 1)
    if len(parts) != 3:
        raise malformed
    return _spaced(name, text, parts, domain, logarithmic)


def check_axis(name: str, values: Column) -> Column:
    if values.ndim > 1:
        raise InputError(f"must be one value or a flat list; got shape {values.shape}", name)
    if values.size == 0:
        raise InputError("is an empty axis: it needs at least one value", name)
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < values.size:
        raise InputError(
            f"must not repeat a value; got {distinct[counts > 1][0]} more than once", name
        )
    return values


def number_axis(name: str, given: ArrayLike, domain: Domain) -> Column:
    """The checked values of a number. A single value gives an array with no dimension."""
    values = _from_text(name, given, domain) if isinstance(given, str) else given
    return check_axis(name, domain.check(name, values))


def choice_list(given: Any) -> tuple[list[Any], bool]:
    """The values given for a choice, and whether they form an axis."""
    if isinstance(given, str):
        return given.split(","), "," in given
    if isinstance(given, Iterable) and getattr(given, "ndim", 1) != 0:
        return list(given), True
    return [given.item() if hasattr(given, "item") else given], False


def number_range(
    name: str, given: Any, option: str, domain: Domain = ANY_NUMBER
) -> tuple[float, float]:
    """The ends of a range for the number `name`, from "low:high" or a pair that `option` gave."""
    try:
        low, high = (
            float(part) for part in (given.split(":") if isinstance(given, str) else given)
        )
    except (TypeError, ValueError):
        raise InputError(f"needs a range low:high for {name}; got {given!r}", option) from None
    try:
        domain.check(name, [low, high])
    except InputError as error:
        raise InputError(f"has a range in which {error}", option) from None
    if not low < high:
        raise InputError(f"needs low below high for {name}; got {low:g}:{high:g}", option)
    return low, high
