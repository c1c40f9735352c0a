"""What it takes to declare a parameter or a scheme. Checks, options and labels all read these."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import click
import numpy as np
from numpy.typing import ArrayLike

from jaxpgg._arrays import Column, Flags, Floats
from jaxpgg._errors import InputError, suggestion

# (cooperators, defectors, game) -> (a cooperator's payoff, a defector's payoff), or a function
# that `strategies` has marked.
GroupPayoffs = Callable[..., Any]


@dataclass(frozen=True)
class Domain:
    """The values that a number may take."""

    low: float = 0.0
    high: float = np.inf
    whole: bool = False
    above_low: bool = False

    def __str__(self) -> str:
        kind = "a whole number" if self.whole else "a finite number"
        if np.isinf(self.low):
            return kind
        if np.isfinite(self.high) and not self.above_low:
            return f"{kind} from {self.low:,.10g} to {self.high:,.10g}"
        top = f" and at most {self.high:,.10g}" if np.isfinite(self.high) else ""
        return f"{kind} {'above' if self.above_low else 'of at least'} {self.low:g}{top}"

    def allows(self, values: Floats) -> Flags:
        """Whether each value lies in the domain."""
        good = np.isfinite(values) & (values <= self.high)
        good &= values > self.low if self.above_low else values >= self.low
        return good & (values == np.round(values)) if self.whole else good

    def check(self, name: str, given: ArrayLike | None) -> Column:
        """The values as an array of integers or floats."""
        try:
            raw = np.asarray(given)
            if raw.dtype.kind in "bc" or given is None:
                raise TypeError
            values = raw.astype(np.float64)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"must be {self}; got {given!r}", name) from None
        good = self.allows(values)
        if not good.all():
            raise InputError(f"must be {self}; got {values[~good].flat[0]:.15g}", name)
        return np.asarray(values + 0.0, np.int64 if self.whole else float)  # + turns -0 into 0

    def check_one(self, name: str, given: ArrayLike | None) -> Any:
        """A single value, as a Python int or float."""
        value = self.check(name, given)
        if value.ndim:
            raise InputError(f"must be one value here, {self}; got {given!r}", name)
        return value.item()


ANY_NUMBER = Domain(low=-np.inf)


def check_flag(name: str, given: object) -> bool:
    """True or false, from a value or a word. Python's `bool` would take "false" for true."""
    word = "false" if given is None else str(given).strip().removesuffix(".0")
    try:
        return click.BOOL(word or "blank")  # click would take an empty word for false
    except click.BadParameter:
        raise InputError(f"must be true or false, or 1 or 0; got {given!r}", name) from None


def check_count(name: str, given: ArrayLike, low: float, high: float) -> int:
    return Domain(low, high, whole=True).check_one(name, given)


@dataclass(frozen=True)
class Parameter:
    """A number that users set. With no default, it is required or asks for something more."""

    name: str
    help: str
    default: float | None = None
    domain: Domain = Domain()
    # In figures: a few words, and a symbol in TeX. `letter` is the symbol as plain text.
    meaning: str = ""
    symbol: str = ""
    letter: str = ""
    # The ends of its slider in the explorer.
    dial: tuple[float, float] | None = None

    def check_one(self, given: ArrayLike | None) -> Any:
        return self.domain.check_one(self.name, given)


@dataclass(frozen=True)
class Choice:
    """An option that changes the kind of game. Its first value is the default."""

    name: str
    help: str
    values: tuple[str, ...] | tuple[bool, ...]

    @property
    def default(self) -> str | bool:
        return self.values[0]

    def check_word(self, given: object, advice: str = "") -> str:
        """One of its values, which are words. The `advice` ends the message if it is none."""
        word = str(given).strip().lower()
        if word not in self.values:
            hint = suggestion(word, map(str, self.values))
            raise InputError(f"cannot be {str(given)!r}. {hint}{advice}", self.name)
        return word


class Budget(NamedTuple):
    """How an institution divides its budget. The mean payoffs then have a closed form."""

    # The part that rewards, or None if a parameter or the switch sets it.
    reward_weight: float | None
    switches: bool = False


@dataclass(frozen=True)
class Scheme:
    """A built-in rule. Its `numbers` are always reported, and its `options` only if given."""

    name: str
    payoffs: GroupPayoffs | Budget
    numbers: tuple[Parameter, ...] = ()
    options: tuple[Parameter | Choice, ...] = ()
    # Options that it accepts, so that one scan can compare schemes, but that change nothing.
    idle: tuple[Parameter, ...] = ()
