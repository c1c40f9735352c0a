"""A game's strategies, and what its attractors are called and counted as.

Attractors come here as codes, which `attractor_codes.py` explains. A *fate* is a class of
attractors that has a share of its own in a result.
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np

from jaxpgg._arrays import AnyArray, Flags, Floats, Integers
from jaxpgg._errors import InputError
from jaxpgg._model.attractor_codes import (
    CODE_BITS,
    MOST_STRATEGIES,
    SUPPORT,
    UNDECIDED,
    Kind,
    code_for,
    codes_in,
    has_more,
    is_counted,
    kind_in,
    set_of,
)
from jaxpgg._model.counts import UNKNOWN, counts_in_words, counts_name, counts_named
from jaxpgg._model.state_space import StateSpace, support_of

# Where no strategy ever dies out, one counts as present from this frequency on. Among many
# strategies, this part of an equal share is enough.
PRESENT = 0.1
_PRESENT_AMONG_MANY = 0.6
_MORE = "more"
_KINDS = (Kind.POINT, Kind.LINE, Kind.CYCLE, Kind.LOOP)
# A flow in the plane has none of these.
_KINDS_IN_SPACE = (Kind.NETWORK, Kind.TORUS, Kind.CHAOS)
# Results use these words and the shared fates, so no strategy can have them as its name.
_TAKEN = ("error", "sampled", _MORE, UNKNOWN)
_LONGEST_NAME = 60
Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Strategies:
    """The strategies that a rule names, in the order of every state."""

    names: tuple[str, ...]
    cooperative: tuple[str, ...] = ()
    # Whether they are the paper's, of which the third is to opt out.
    optional: ClassVar[bool] = False
    # The letters that stand for the frequencies, if they have any.
    letters: ClassVar[tuple[str, ...]] = ()
    # The parts of a fate that have shares of their own.
    others: ClassVar[tuple[str, ...]] = ()
    # The attractors that `cooperative_share` counts, in words.
    counted: ClassVar[str] = "rest points"

    def __len__(self) -> int:
        return len(self.names)

    @property
    def space(self) -> StateSpace:
        return StateSpace((len(self),))

    @property
    def is_cooperative(self) -> Flags:
        return np.array([name in self.cooperative for name in self.names])

    @property
    def players(self) -> tuple[str, ...]:
        """The names, without the two entries that stand for an environment."""
        return self.names[: self.space.players]

    @property
    def has_environment(self) -> bool:
        return len(self.players) < len(self)

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The numbers of a state as users give it: the frequencies, and then any level."""
        return (*self.players, *["environment"] * self.has_environment)

    @property
    def is_one_simplex(self) -> bool:
        return len(self.space.sizes) == 1

    @property
    def named_speeds(self) -> tuple[str, ...]:
        """The numbers of the game that are the speeds of populations."""
        return ()

    @property
    def is_judged(self) -> Flags:
        """The strategies of those populations that have a cooperative one."""
        return self.space.in_each_simplex(lambda own: own | own.any(), self.is_cooperative)

    @property
    def cooperation_weights(self) -> Floats:
        """The cooperation is the mean over those populations of their cooperative parts."""
        judged = sum(self.is_cooperative[rows].any() for rows in self.space.simplices)
        return self.is_cooperative / max(judged, 1)

    @property
    def vertices(self) -> list[int]:
        """The support of each state in which every population has one strategy."""
        return support_of(self.space.vertices() > 0).tolist()

    @property
    def meanings(self) -> tuple[str, ...]:
        """What the players of each strategy are called."""
        return self.names

    @property
    def kinds(self) -> tuple[Kind, ...]:
        """Those that an attractor can have."""
        return _KINDS + _KINDS_IN_SPACE if self.space.dimension > 2 else _KINDS

    @property
    def fates(self) -> tuple[str, ...]:
        moving = (kind.name.lower() for kind in self.kinds if kind != Kind.POINT)
        return (*map(self.label, self.vertices), "mixed", *moving, "undecided")

    def codes(self) -> list[int]:
        """The code of every attractor that there could be."""
        supports = np.arange(1, 1 << len(self))
        return [UNDECIDED, *code_for(np.array(self.kinds)[:, None], supports).ravel().tolist()]

    def noticeable_in(self, frequencies: Floats) -> Integers:
        """The support after which a state is named, under dynamics in which none dies out."""
        return support_of(frequencies > min(PRESENT, _PRESENT_AMONG_MANY / len(self)) - 1e-12)

    # Fates

    def fate(self, code: int) -> str:
        kind = kind_in(code)
        if kind != Kind.POINT:
            return kind.name.lower()
        return self.label(code) if code.bit_count() == len(self.space.sizes) else "mixed"

    def outcome(self, code: int) -> str:
        """Its fate or, if that is divided into `others`, its part of the fate."""
        return self.fate(code)

    def is_won(self, code: int) -> bool:
        """Whether the cooperative share counts it: at rest, with a cooperative strategy.

        Each population that has such strategies must have one of them present.
        """
        at_rest = kind_in(code) in (Kind.POINT, Kind.LINE)
        return at_rest and bool(self.cooperative) and all(code & own for own in _wanted(self))

    def leaves_out(self, code: int) -> bool:
        """Whether any cooperators on it would be missed by the cooperative share."""
        return kind_in(code) not in (Kind.POINT, Kind.LINE, Kind.UNDECIDED)

    def fate_of(self, codes: AnyArray) -> AnyArray:
        """For an array of codes: places among `fates`."""
        return _looked_up(_tables(self)[0], codes)

    def outcome_of(self, codes: AnyArray) -> AnyArray:
        """For an array of codes: places among `fates` and then `others`."""
        return _looked_up(_tables(self)[1], codes)

    def wins(self, codes: AnyArray) -> AnyArray:
        """`is_won`, for an array of codes."""
        return _looked_up(_tables(self)[2], codes)

    # Names

    def _present_in(self, code: int) -> list[str]:
        return [name for place, name in enumerate(self.names) if (code & SUPPORT) >> place & 1]

    def label(self, code: int) -> str:
        """Such as A, A+B or cycle(A+B+C)."""
        kind = kind_in(code)
        if kind == Kind.UNDECIDED:
            return UNKNOWN
        present = "+".join(self._present_in(code))
        return present if kind == Kind.POINT else f"{kind.name.lower()}({present})"

    def numbered(self, codes: Iterable[int]) -> list[str]:
        """Their labels, with a number after each label that repeats."""
        labels = list(map(self.label, codes))
        return [
            label if labels.count(label) == 1 else f"{label} ({labels[: place + 1].count(label)})"
            for place, label in enumerate(labels)
        ]

    def set_name(self, number: int) -> str:
        """The name of a regime from FIRST_SET on."""
        if is_counted(number):
            return counts_name(number)
        labels = list(map(self.label, codes_in(number)))
        if has_more(number):
            labels.append(_MORE)
        return " or ".join(labels) or UNKNOWN

    def set_named(self, name: str) -> int:
        """The inverse of `set_name`. Raises ValueError for what names no regime."""
        known = _codes_by_label(self)
        labels = name.split(" or ")
        if set(labels) <= {*known, _MORE}:
            codes = np.array([[known[label] for label in labels if label != _MORE]], int)
            return int(set_of(codes, codes > 0, more=_MORE in labels)[0])
        if (counts := counts_named(name)) is None:
            raise ValueError(name)
        return counts

    def in_words(self, code: int) -> str:
        """The end of the sentence "Orbits end ..."."""
        *first, last = self._present_in(code) or [""]
        present = f"{', '.join(first)} and {last}" if first else last
        return {
            Kind.POINT: f"at a mix of {present}" if first else f"at {last}",
            Kind.LINE: f"on a line of rest points {f'of {present}' if first else f'near {last}'}",
            Kind.CYCLE: f"on a cycle of {present}" if first else f"on a cycle near {last}",
            Kind.LOOP: f"ever nearer to a loop of {present}, with no long-run average",
            Kind.NETWORK: f"ever nearer to a heteroclinic network of {present}, with no long-run "
            "average",
            Kind.TORUS: f"in quasi-periodic motion {f'of {present}' if first else f'near {last}'}",
            Kind.CHAOS: f"in chaotic motion {f'of {present}' if first else f'near {last}'}",
            Kind.UNDECIDED: "where it is undecided",
        }[kind_in(code)]

    def set_in_words(self, number: int) -> str:
        if is_counted(number):
            return counts_in_words(number)
        return self.ends_in_words(codes_in(number), has_more(number))

    def ends_in_words(self, codes: Iterable[int], more: bool = False) -> str:
        ends = [*map(self.in_words, codes), *(["at further attractors"] if more else [])]
        return f"Orbits end {', or '.join(ends)}."


# The supports of the paper's rest points, which are also their codes, and their letters.
C = 0b001
D = 0b010
N = 0b100
R = C | D
V = C | N
U = D | N
Q = C | D | N
LETTERS = {C: "C", D: "D", N: "N", R: "R", V: "V", U: "U", Q: "Q"}


class PaperStrategies(Strategies):
    """Cooperators, defectors and non-participants. Their mixes have letters, and six fates."""

    optional = True
    letters = ("x", "y", "z")
    others = ("Q", "U", "V", "cycle", "line", "loop")
    counted = "C and R"

    @property
    def meanings(self) -> tuple[str, ...]:
        return "cooperators", "defectors", "non-participants"

    @property
    def fates(self) -> tuple[str, ...]:
        return "C", "R", "N", "D", "other", "undecided"

    def noticeable_in(self, frequencies: Floats) -> Integers:
        """A state at which over half opt out is N."""
        opts_out = frequencies[..., 2:].sum(axis=-1) > 0.5
        return np.where(opts_out, N, super().noticeable_in(frequencies))

    def label(self, code: int) -> str:
        return LETTERS.get(code) or super().label(code)

    def outcome(self, code: int) -> str:
        return LETTERS.get(code) or kind_in(code).name.lower()

    def fate(self, code: int) -> str:
        outcome = self.outcome(code)
        return "other" if outcome in self.others else outcome

    def is_won(self, code: int) -> bool:
        return self.fate(code) in ("C", "R")

    def leaves_out(self, code: int) -> bool:
        # Mutation keeps a few cooperators at N and at D too, which is not worth a warning.
        return self.fate(code) == "other"


def space_for(strategies: Strategies, compulsory: bool) -> StateSpace:
    """A compulsory game is a game of the paper's first two strategies alone."""
    return StateSpace((2,)) if compulsory else strategies.space


OPTIONAL = PaperStrategies(("C", "D", "N"), ("C",))
# For the number of a set that comes without its names.
BY_PLACE = Strategies(tuple(f"#{place + 1}" for place in range(MOST_STRATEGIES)))


@functools.lru_cache(maxsize=16)
def _wanted(strategies: Strategies) -> list[int]:
    """The support of the cooperative strategies, in each population that has some."""
    bits = strategies.is_cooperative << np.arange(len(strategies))
    return [int(bits[rows].sum()) for rows in strategies.space.simplices if bits[rows].any()]


@functools.lru_cache(maxsize=16)
def _codes_by_label(strategies: Strategies) -> dict[str, int]:
    return {strategies.label(code): code for code in strategies.codes()}


@functools.lru_cache(maxsize=16)
def _tables(strategies: Strategies) -> tuple[Integers, Integers, Flags]:
    """For each code: its fate, its outcome, and whether it is won."""
    outcomes = (*strategies.fates, *strategies.others)
    fate_at, outcome_at = np.full((2, 1 << CODE_BITS), outcomes.index("undecided"), np.int8)
    won = np.zeros(1 << CODE_BITS, bool)
    for code in strategies.codes():
        fate_at[code] = outcomes.index(strategies.fate(code))
        outcome_at[code] = outcomes.index(strategies.outcome(code))
        won[code] = strategies.is_won(code)
    return fate_at, outcome_at, won


def _looked_up(table: Integers | Flags, codes: AnyArray) -> AnyArray:
    return codes.__array_namespace__().asarray(table).take(codes)


def _refuse(problem: str) -> InputError:
    return InputError(f"The strategies {problem}.")


def checked_strategies(names: Sequence[object], cooperative: Iterable[str] | str) -> Strategies:
    if not 2 <= len(names) <= MOST_STRATEGIES:
        raise _refuse(f"must be from 2 to {MOST_STRATEGIES}; got {len(names)}")
    words = tuple(name.strip() for name in names if isinstance(name, str))
    if len(words) < len(names) or not all(word and word.isprintable() for word in words):
        raise _refuse(f"must each have a name, as text on one line; got {tuple(names)!r}")
    taken = (*Strategies(words).fates[len(words) :], *_TAKEN)
    for word in words:
        if words.count(word) > 1:
            raise _refuse(f"must have different names; got {word!r} more than once")
        if word in taken or " or " in f" {word} ":
            raise _refuse(f"cannot be named {word!r}: results use {', '.join(taken)} and 'or'")
        if counts_named(word):
            raise _refuse(f"cannot be named {word!r}, which is the name of a regime")
        if len(word) > _LONGEST_NAME:
            raise _refuse(f"must have names of at most {_LONGEST_NAME} characters; got {word!r}")
    chosen = [cooperative] if isinstance(cooperative, str) else list(cooperative)
    for name in chosen:
        if name not in words:
            raise _refuse(f"are {', '.join(words)}, so {name!r} cannot be a cooperative one")
    found = Strategies(words, tuple(word for word in words if word in chosen))
    check_labels(found)
    return found


def check_labels(found: Strategies) -> None:
    if len(known := _codes_by_label(found)) < len(found.codes()):
        twice = next(found.label(c) for c in found.codes() if known[found.label(c)] != c)
        raise _refuse(f"cannot be named so that {twice!r} stands for two mixes of them")


def without_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """A rule's function without a `jax.jit` round it, which would keep old values of globals."""
    return getattr(function, "__wrapped__", function) if hasattr(function, "lower") else function


def marking(attribute: str, value: object) -> Callable[[Function], Function]:
    """A decorator that gives a rule's function this attribute."""

    def mark(function: Function) -> Function:
        plain = without_jit(function)

        # A new function, as one may be marked in several ways.
        @functools.wraps(plain)
        def rule(*arguments: Any, **keywords: Any) -> Any:
            return plain(*arguments, **keywords)

        vars(rule)[attribute] = value
        return rule  # type: ignore[return-value]

    return mark
