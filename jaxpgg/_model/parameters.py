"""The options of every game, and which rules read the others."""

from collections.abc import Collection, Iterable, Mapping
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from jaxpgg._errors import InputError, warn
from jaxpgg._model.builtin import SCHEMES
from jaxpgg._model.builtin.budget import BENEFIT
from jaxpgg._model.declaration import ANY_NUMBER, Choice, Domain, Parameter, check_flag
from jaxpgg._model.reserved import is_reserved

# Beyond this, float64 cannot tell a threshold's two sides apart. It also bounds delta/c, sigma/c.
MAX_RATIO = 1e6
Declared = TypeVar("Declared", Parameter, Choice)


def by_name(*declared: Declared) -> dict[str, Declared]:
    return {one.name: one for one in declared}


CORE_NUMBERS = by_name(
    Parameter(
        "delta",
        "The institution's budget for each participant. It may spend less.",
        meaning="incentive",
        symbol=r"\delta",
        letter="δ",
        dial=(0, 1.2),
    ),
    Parameter(
        "sigma",
        "The fee for taking part.",
        default=0.5,
        meaning="entry fee",
        symbol=r"\sigma",
        letter="σ",
        dial=(0, 2.5),
    ),
    Parameter(
        "r",
        "The factor on a contribution.",
        default=3.0,
        domain=Domain(1, MAX_RATIO),
        meaning="multiplier",
        symbol="r",
        letter="r",
        dial=(1, 6),
    ),
    Parameter(
        "n",
        "The size of a group.",
        default=5,
        domain=Domain(2, 10_000, whole=True),
        meaning="group size",
        symbol="n",
        letter="n",
        dial=(2, 16),
    ),
    Parameter(
        "c",
        "A cooperator's contribution.",
        default=1.0,
        domain=Domain(1e-30, 1e30),
        meaning="contribution",
        symbol="c",
        letter="c",
        dial=(0.2, 2),
    ),
)
RULE_NUMBERS = by_name(
    *(number for scheme in SCHEMES.values() for number in scheme.numbers),
    *(one for scheme in SCHEMES.values() for one in scheme.options if isinstance(one, Parameter)),
)
# These describe the noise around a game. Giving one asks for the quantities that depend on it.
NOISE_NUMBERS = by_name(
    Parameter(
        "distance",
        "The size of an entry near N, 1 - z, for its chance of success.",
        domain=Domain(1e-30, 0.999999),
        meaning="size of an entry",
        symbol=r"\varepsilon",
        letter="ε",
    ),
    Parameter(
        "population",
        "Z, the number of players in a finite population.",
        domain=Domain(2, 100_000, whole=True),
        meaning="population",
        symbol="Z",
        letter="Z",
    ),
    Parameter(
        "beta",
        "The strength of selection, in a finite population or under other dynamics.",
        domain=Domain(high=MAX_RATIO),
        meaning="strength of selection",
        symbol=r"\beta",
        letter="β",
    ),
    Parameter(
        "mutation",
        "The chance to mutate in a finite population. 0 asks for the rare-mutation limit.",
        domain=Domain(high=1),
        meaning="mutation",
        symbol=r"\mu",
        letter="μ",
    ),
)
NUMBERS = CORE_NUMBERS | RULE_NUMBERS | NOISE_NUMBERS
# They come first in a result.
CHOICES = by_name(
    Choice("scheme", "The rule: a name, or FILE.py:FUNCTION.", tuple(SCHEMES)),
    BENEFIT,
    Choice("compulsory", "Nobody may opt out: the edge z = 0.", (False, True)),
)
OPTIONS = (*CHOICES, *NUMBERS)
_READ_BY_ALL = frozenset({"scheme", "compulsory", *CORE_NUMBERS, *NOISE_NUMBERS})


def reads(scheme: str, name: str) -> bool:
    """Whether a scheme, or a user's rule, has a use for this option or parameter."""
    if name in _READ_BY_ALL:
        return True
    if scheme not in SCHEMES:
        return not is_reserved(name)
    return any(one.name == name for one in (*SCHEMES[scheme].numbers, *SCHEMES[scheme].options))


def is_own(name: str, schemes: Iterable[str] = SCHEMES) -> bool:
    """Whether only a user's rule reads it. It may be named like a number of another rule."""
    return not is_reserved(name) and not any(s in SCHEMES and reads(s, name) for s in schemes)


def domain_of(name: str, schemes: Iterable[str] = SCHEMES) -> Domain:
    return NUMBERS[name].domain if name in NUMBERS and not is_own(name, schemes) else ANY_NUMBER


def check_choice(name: str, given: object) -> str | bool:
    """One value of an option that is not a number. A user's rule is not checked here."""
    choice = CHOICES[name]
    if isinstance(choice.default, bool):
        return check_flag(name, str(given).strip().lower())
    advice = " A rule of your own is FILE.py:FUNCTION." if name == "scheme" else ""
    return choice.check_word(given, advice)


def check_own_name(name: str) -> str:
    """The name of a parameter of a user's rule, which becomes a dimension of results."""
    if not (name.isidentifier() and name.isascii()) or name.startswith("_"):
        raise InputError(f"needs a name of letters, digits and _; got {name!r}", "set")
    if is_reserved(name):
        raise InputError(f"cannot use the name {name!r}, which jaxpgg uses itself", "set")
    return name


def rule_defaults(schemes: Collection[str]) -> dict[str, float | None]:
    """The defaults that define these schemes, and so are always reported."""
    known = (scheme for name, scheme in SCHEMES.items() if name in schemes)
    return {number.name: number.default for scheme in known for number in scheme.numbers}


def check_applies(schemes: Collection[str], names: Iterable[str]) -> None:
    """Refuse an option that none of the schemes would read, and warn of one that is idle."""
    for name in names:
        if all(s in SCHEMES and NUMBERS.get(name) in SCHEMES[s].idle for s in schemes):
            warn(f"The {name.replace('_', ' ')} has no effect under {', '.join(schemes)}.")
        if any(reads(scheme, name) for scheme in schemes):
            continue
        if name not in OPTIONS:
            raise InputError(f"gives {name!r}, but only a rule of your own has parameters", "set")
        readers = " or ".join(scheme for scheme in SCHEMES if reads(scheme, name))
        raise InputError(f"applies only to scheme {readers}; got {', '.join(schemes)}", name)


def check_scale(values: Mapping[str, ArrayLike]) -> None:
    """Refuse amounts so far from c that the answer would be rounding noise."""
    for name in values.keys() & {"delta", "sigma"}:
        with np.errstate(over="ignore"):
            ratio = np.max(np.asarray(values[name]) / np.asarray(values["c"]))
        if ratio > MAX_RATIO:
            raise InputError(f"must be at most {MAX_RATIO:,.0f} times c; got {ratio:g} times", name)
