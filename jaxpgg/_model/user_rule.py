"""A user's rule as a value: loading it, recording it, and explaining its failures."""

import hashlib
import importlib.util
import inspect
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType
from typing import Any

from jaxpgg._arrays import Document
from jaxpgg._errors import InputError, suggestion
from jaxpgg._lazy import lazy_property
from jaxpgg._model.builtin import SCHEMES
from jaxpgg._model.declaration import Budget, GroupPayoffs
from jaxpgg._model.parameters import CORE_NUMBERS, check_choice
from jaxpgg._model.rule_file import last_line_in, run_source
from jaxpgg._model.strategies import OPTIONAL, Strategies, marking, without_jit

MAX_RULE_GROUP_SIZE = 256
SPENDING, REVENUE = ACCOUNTS = "spending", "revenue"
_MARKS = ("strategies", "jaxpgg_labels", "jaxpgg_ledger", "jaxpgg_environment")

_ADVICE = {
    "TracerBoolConversionError": (
        "The counts and the parameters are JAX arrays, so Python's if, and, or, min and max cannot "
        "branch on them. Use jnp.where(condition, this, that), &, |, jnp.minimum or jnp.maximum."
    ),
    "ModuleNotFoundError": "Import a module that lies beside the rule at the top of its file.",
    "TracerArrayConversionError": "Use jax.numpy in place of numpy.",
    "ConcretizationTypeError": "Use jax.numpy in place of math, float() and int().",
    "TracerIntegerConversionError": "A count cannot set the length of a loop. Use a formula.",
}


@dataclass(frozen=True, repr=False)
class UserRule:
    """A function of one group. One from a file travels to other processes as its source."""

    name: str
    source: str
    file: str = ""
    passed: GroupPayoffs | None = None
    # Its place among the rules of one study that have the same name.
    namesake: int = field(default=1, compare=False)

    def __str__(self) -> str:
        home = Path(self.file).name if self.passed is None else "function"
        number = f" ({self.namesake})" if self.namesake > 1 else ""
        return f"{home}:{self.name}{number}"

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "module"}

    @lazy_property
    def module(self) -> ModuleType:
        return run_source(self.source, self.file)

    def __repr__(self) -> str:
        return repr(f"{self.file}:{self.name}") if self.passed is None else self.name

    @property
    def function(self) -> Callable[..., Any]:
        return without_jit(self.passed or getattr(self.module, self.name))

    @lazy_property
    def strategies(self) -> Strategies:
        declared = getattr(self.function, "strategies", None)
        return declared if isinstance(declared, Strategies) else OPTIONAL

    @property
    def labels(self) -> dict[str, str]:
        """What the rule says that its numbers mean."""
        return getattr(self.function, "jaxpgg_labels", {})

    @property
    def accounts(self) -> dict[str, "UserRule"]:
        """Those that the rule declares. Each is a rule itself, with amounts for payoffs."""
        declared = getattr(self.function, "jaxpgg_ledger", {})
        with_strategies = marking("strategies", self.strategies)
        return {
            name: UserRule(
                getattr(function, "__name__", name), "", passed=with_strategies(function)
            )
            for name, function in declared.items()
        }

    @property
    def environment(self) -> "UserRule | None":
        """The rate of its environment, as a rule of its own whose faults can be pointed at."""
        rate = getattr(self.function, "jaxpgg_environment", None)
        return rate and UserRule(getattr(rate, "__name__", "environment"), "", passed=rate)

    @lazy_property
    def _takes(self) -> set[str]:
        return {"frequencies", "environment"} & inspect.signature(self.function).parameters.keys()

    @property
    def reads_frequencies(self) -> bool:
        """Whether its table changes with the state."""
        return "frequencies" in self._takes or self.strategies.has_environment

    def arguments(self, counts: Any, game: Any, state: Any) -> tuple[tuple[Any, ...], Document]:
        """Those that its function takes, by place and by name."""
        players = len(self.strategies.players)
        groups = (counts[0], counts[1]) if self.strategies.optional else (counts[:players],)
        named = {"frequencies": state[:players]}
        named |= {"environment": state[players]} if self.strategies.has_environment else {}
        return (*groups, game), {name: named[name] for name in self._takes & named.keys()}

    @property
    def _code(self) -> Any:
        """The code object of the user's own function, beneath any decorator of ours."""
        marked = any(hasattr(self.function, mark) for mark in _MARKS)
        return getattr(inspect.unwrap(self.function) if marked else self.function, "__code__", None)

    def record(self) -> dict[str, str]:
        """What a result keeps of the rule."""
        return {"source": self.source, "sha256": hashlib.sha256(self.source.encode()).hexdigest()}

    def fault(self, problem: str, line: int | None = None) -> InputError:
        """An error that points at a line of the rule: by default, the one that defines it."""
        code = self._code
        place = f" ({code.co_filename}, line {line or code.co_firstlineno})" if code else ""
        return InputError(f"{self.name}{place} {problem}", "scheme")

    def failure(self, error: Exception) -> InputError:
        """What the rule raised, with the line that raised it and how to mend it."""
        file = getattr(self._code, "co_filename", None)
        line, text = last_line_in(error, file)
        kind = type(error).__name__
        said = f"{kind}: {str(error).strip().partition(chr(10))[0]}"
        said = (
            f"{said}. {_ADVICE[kind]}"
            if isinstance(error, ModuleNotFoundError)
            else _ADVICE.get(kind, said)
        )
        return self.fault(f"failed{f' at `{text}`' if text else ''}. {said}", line)


def labels_of(schemes: Sequence[object], own: Iterable[str]) -> tuple[tuple[str, str], ...]:
    """Each labelled number with its words. These are empty unless all the rules agree on them."""
    known = [*CORE_NUMBERS, *own]
    rules = [scheme for scheme in schemes if isinstance(scheme, UserRule)]
    found = {}
    for rule in rules:
        for name, words in rule.labels.items():
            if name not in known:
                hint = suggestion(name, known)
                raise rule.fault(f"labels {name!r}, which is no number of this game. {hint}")
            # The built-in rules read the core numbers too, with their usual meanings.
            readers = len(schemes if name in CORE_NUMBERS else rules)
            agreeing = sum(other.labels.get(name) == words for other in rules)
            found[name] = words if agreeing == readers else ""
    return tuple(found.items())


def _from_file(given: str) -> UserRule:
    file, _, name = given.rpartition(":")
    if not file.endswith(".py"):
        raise InputError(f"must name a function too, as FILE.py:FUNCTION; got {given!r}", "scheme")
    try:
        source = importlib.util.decode_source(Path(file).expanduser().read_bytes())
    except (OSError, SyntaxError, UnicodeError) as error:
        raise InputError(f"cannot be read from {file!r}: {error}", "scheme") from None
    rule = UserRule(name, source, file)
    module = rule.module
    if not callable(getattr(module, name, None)):
        defined = [key for key, value in vars(module).items() if inspect.isfunction(value)]
        hint = suggestion(name, defined) if defined else "It defines no function."
        raise InputError(f"names {name!r}, which is no function of {file}. {hint}", "scheme")
    return rule


def names_a_file(scheme: object) -> bool:
    return isinstance(scheme, str) and (".py:" in scheme or scheme.endswith(".py"))


def check_scheme(given: object) -> "str | UserRule":
    """A built-in scheme's name, or a user's rule. This runs a file that is named."""
    if isinstance(given, UserRule):
        return given
    if names_a_file(given):
        rule = _from_file(str(given).strip())
    elif callable(given):
        rate = getattr(given, "jaxpgg_environment", None)
        try:
            source = "".join(inspect.getsource(part) for part in (rate, given) if part is not None)
        except (OSError, TypeError):
            source = ""
        rule = UserRule(getattr(given, "__name__", type(given).__name__), source, passed=given)
    else:
        return str(check_choice("scheme", given))
    _check_arguments(rule)
    for name, account in rule.accounts.items():
        _check_arguments(account)
        if account.reads_frequencies and not rule.reads_frequencies:
            raise account.fault(f"takes frequencies, so {rule.name} must take them too.")
        if name == REVENUE and rule.strategies.optional:
            raise rule.fault("declares a revenue, which in a game of C, D and N is the fee sigma.")
    return rule


def _check_arguments(rule: UserRule) -> None:
    wanted = (
        ("cooperators", "defectors", "game") if rule.strategies.optional else ("counts", "game")
    )
    takes = {"frequencies", *["environment"] * rule.strategies.has_environment} & rule._takes
    level = inspect.signature(rule.function).parameters.get("environment")
    if level and level.default is level.empty and "environment" not in takes:
        raise rule.fault("takes an environment, so its decorator needs `environment=`, the rate.")
    if rate := rule.environment:
        try:
            inspect.signature(rate.function).bind("frequencies", "level", "game")
        except TypeError:
            raise rate.fault("must take three arguments: (frequencies, level, game).") from None
    try:
        inspect.signature(rule.function).bind(*wanted, **dict.fromkeys(takes))
    except TypeError:
        optional = rule.strategies.optional
        count = "three" if optional else "two"
        hint = " A rule of (counts, game) needs @jaxpgg.strategies(...)." if optional else ""
        raise rule.fault(
            f"must take {count} arguments: ({', '.join(wanted)}), and perhaps frequencies.{hint}"
        ) from None


def enrol(rule: UserRule, rules: dict[str, UserRule]) -> str:
    """Add the rule under a label of its own, as two lambdas have one name."""
    while rules.setdefault(str(rule), rule) != rule:
        rule = replace(rule, namesake=rule.namesake + 1)
    return str(rule)


def definition_of(scheme: str | UserRule) -> UserRule | Budget:
    """One group's payoffs, or the budget whose mean payoffs have a closed form."""
    if isinstance(scheme, UserRule):
        return scheme
    payoffs = SCHEMES[scheme].payoffs
    return payoffs if isinstance(payoffs, Budget) else UserRule(scheme, "", passed=payoffs)


def strategies_of(scheme: object) -> Strategies:
    return scheme.strategies if isinstance(scheme, UserRule) else OPTIONAL


def has_usual_form(scheme: object) -> bool:
    """Whether it gives cooperators and defectors payoffs that depend on their group alone."""
    return not isinstance(scheme, UserRule) or (
        scheme.strategies.optional and not scheme.reads_frequencies
    )


def is_summed(scheme: str) -> bool:
    """Whether its mean payoffs are sums over the compositions of a group."""
    return scheme not in SCHEMES or not isinstance(definition_of(scheme), Budget)


def check_rule_size(schemes: Iterable[str], largest: int) -> None:
    if largest > MAX_RULE_GROUP_SIZE and (scheme := next(filter(is_summed, schemes), None)):
        under = f"scheme {scheme}" if scheme in SCHEMES else "a rule of your own"
        raise InputError(f"must be at most {MAX_RULE_GROUP_SIZE} for {under}; got {largest}", "n")
