"""The options of a game: their defaults, their domains and their checks."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxpgg._errors import InputError, suggestion, warn

MAX_GROUP_SIZE = 10_000
MAX_POPULATION = 100_000
# Beyond this, float64 cannot tell a threshold's two sides apart. It also bounds delta/c, sigma/c.
MAX_RATIO = 1e6
PAPER_SCHEMES = ("punishment", "reward")
SCHEMES = (*PAPER_SCHEMES, "hybrid", "adaptive")
BENEFITS = ("others-only", "self-returning")


@dataclass(frozen=True)
class Number:
    """A numeric option. A default of None means that it must be given."""

    meaning: str
    symbol: str
    default: float | None
    low: float = 0.0
    high: float = np.inf
    whole: bool = False
    above_low: bool = False

    @property
    def domain(self) -> str:
        kind = "a whole number" if self.whole else "a finite number"
        if np.isinf(self.low):
            return kind
        if np.isfinite(self.high) and not self.above_low:
            return f"{kind} from {self.low:,.10g} to {self.high:,.10g}"
        top = f" and at most {self.high:,.10g}" if np.isfinite(self.high) else ""
        return f"{kind} {'above' if self.above_low else 'of at least'} {self.low:g}{top}"

    def allows(self, values: NDArray[np.float64]) -> NDArray[np.bool_]:
        good = np.isfinite(values) & (values <= self.high)
        good &= values > self.low if self.above_low else values >= self.low
        return good & (values == np.round(values)) if self.whole else good

    def check(self, name: str, given: Any) -> NDArray[Any]:
        """The values as an array of the option's type."""
        try:
            raw = np.asarray(given)
            if raw.dtype.kind in "bc" or given is None:
                raise TypeError
            values = raw.astype(np.float64)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"must be {self.domain}; got {given!r}", name) from None
        good = self.allows(values)
        if not good.all():
            raise InputError(f"must be {self.domain}; got {values[~good].flat[0]:.15g}", name)
        return np.asarray(values + 0.0, np.int64 if self.whole else float)  # + turns -0 into 0

    def check_one(self, name: str, given: Any) -> Any:
        """A single value, as a Python number."""
        value = self.check(name, given)
        if value.ndim:
            raise InputError(f"must be one value here, {self.domain}; got {given!r}", name)
        return value.item()


CORE_NUMBERS = {
    "delta": Number("incentive", r"\delta", None),
    "sigma": Number("entry fee", r"\sigma", 0.5),
    "r": Number("multiplier", "r", 3.0, low=1, high=MAX_RATIO),
    "n": Number("group size", "n", 5, low=2, high=MAX_GROUP_SIZE, whole=True),
    "c": Number("contribution", "c", 1.0, low=1e-30, high=1e30),
}
RULE_NUMBERS = {
    "reward_weight": Number("part spent on rewards", "w", 0.5, high=1),
    "switch": Number("switch from reward to fine", r"\hat f", 0.5, low=1e-6, high=1 - 1e-6),
    "reward_leverage": Number("leverage of a reward", "a", 1.0, low=1e-3, high=1e3),
    "fine_leverage": Number("leverage of a fine", "b", 1.0, low=1e-3, high=1e3),
}
# These describe the noise around a game. Giving one asks for the quantities that depend on it.
NOISE_NUMBERS = {
    "distance": Number("size of an entry", r"\varepsilon", None, low=1e-30, high=0.999999),
    "population": Number("population", "Z", None, low=2, high=MAX_POPULATION, whole=True),
    "beta": Number("strength of selection", r"\beta", None, high=MAX_RATIO),
    "mutation": Number("mutation", r"\mu", None, high=1, above_low=True),
}
NUMBERS = CORE_NUMBERS | RULE_NUMBERS | NOISE_NUMBERS
OWN_NUMBER = Number("", "", None, low=-np.inf)
# Options that change the kind of game, with their defaults. They come first in a result.
CHOICES: dict[str, Any] = {"scheme": "punishment", "benefit": "others-only", "compulsory": False}
OPTIONS = (*CHOICES, *NUMBERS)
# The schemes that read each option. The rest apply to all.
_READ_BY = {"reward_weight": ("hybrid",), "switch": ("adaptive",)} | dict.fromkeys(
    ("benefit", "reward_leverage", "fine_leverage"), SCHEMES
)
_IDLE_UNDER = {"reward_leverage": "punishment", "fine_leverage": "reward"}
# The variables, dimensions and columns of results.
_RESULT_NAMES = frozenset({
    "point", "fate", "strategy", "iteration", "end", "regime", "on_threshold", "complete", "share",
    "cooperative_share", "cooperation", "welfare", "entry_chance", "entry_error", "attempts",
    "frequency", "stationary_cooperation", "well_depth", "status", "feasible", "attained",
    "bracket", "delta_error", "value", "value_error", "threshold", "path", "path_value", "descent",
    "method", "starts", "seed", "kind", "goal", "target", "jaxpgg_version", "format_version", "x",
    "y", "z", "t", "f", "run", "start", "peak", "arrival_time", "resident", "mutant",
    "fixation", "distribution", "cooperators", "non_participants",
})  # fmt: skip
_RESULT_PREFIXES = ("share_", "frequency_", "bracket_", "worst_", "descent_", "log10_")
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
# All that a choice can be.
WORDS = frozenset({*SCHEMES, *BENEFITS, *_TRUTH})


def number_named(name: str) -> Number:
    """The description of an option, or of a parameter of a user's rule."""
    return NUMBERS.get(name, OWN_NUMBER)


def check_choice(name: str, given: Any) -> Any:
    """One value of an option that is not a number. A user's rule is not checked here."""
    word = str(given).strip().lower()
    if name == "compulsory":
        if word not in _TRUTH:
            raise InputError(f"must be true or false; got {given!r}", name)
        return _TRUTH[word]
    known = SCHEMES if name == "scheme" else BENEFITS
    if word not in known:
        own = " A rule of your own is FILE.py:FUNCTION." if name == "scheme" else ""
        raise InputError(f"cannot be {str(given)!r}. {suggestion(word, known)}{own}", name)
    return word


def is_result_name(name: str) -> bool:
    return name in _RESULT_NAMES or name.startswith(_RESULT_PREFIXES)


def check_own_name(name: str) -> str:
    """The name of a parameter of a user's rule, which becomes a dimension of results."""
    if not (name.isidentifier() and name.isascii()) or name.startswith("_"):
        raise InputError(f"needs a name of letters, digits and _; got {name!r}", "set")
    if name in OPTIONS or is_result_name(name):
        raise InputError(f"cannot use the name {name!r}, which jaxpgg uses itself", "set")
    return name


def is_ordered(scheme: Any, benefit: str) -> bool:
    """Whether the flow preserves order, as under the paper's schemes: the fast path."""
    return scheme in PAPER_SCHEMES and benefit == CHOICES["benefit"]


def reads(scheme: str, name: str) -> bool:
    """Whether a scheme, or a user's rule, has a use for this option or parameter."""
    if name not in OPTIONS:
        return scheme not in SCHEMES
    return scheme in _READ_BY.get(name, (scheme,))


def rule_defaults(schemes: Collection[str]) -> dict[str, Any]:
    """The defaults that define these schemes, and so are always reported."""
    return {
        name: RULE_NUMBERS[name].default
        for name in ("reward_weight", "switch")
        if any(reads(scheme, name) for scheme in schemes)
    }


def check_applies(schemes: Collection[str], names: Iterable[str]) -> None:
    """Refuse an option that none of the schemes would read, and warn of an idle leverage."""
    for name in names:
        if set(schemes) == {_IDLE_UNDER.get(name)}:
            warn(f"The {name.replace('_', ' ')} has no effect under {_IDLE_UNDER[name]}.")
        if any(reads(scheme, name) for scheme in schemes):
            continue
        if name not in OPTIONS:
            raise InputError(f"gives {name!r}, but only a rule of your own has parameters", "set")
        readers = " or ".join(_READ_BY[name])
        raise InputError(f"applies only to scheme {readers}; got {', '.join(schemes)}", name)


def check_scale(values: Mapping[str, Any]) -> None:
    """Refuse amounts so far from c that the answer would be rounding noise."""
    for name in values.keys() & {"delta", "sigma"}:
        with np.errstate(over="ignore"):
            ratio = np.max(np.asarray(values[name]) / np.asarray(values["c"]))
        if ratio > MAX_RATIO:
            raise InputError(f"must be at most {MAX_RATIO:,.0f} times c; got {ratio:g} times", name)
