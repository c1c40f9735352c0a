"""A user's rule as a value: loading it, recording it, and explaining its failures."""

import hashlib
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from types import ModuleType

from jaxpgg._errors import InputError, suggestion
from jaxpgg._model.builtin import SCHEMES
from jaxpgg._model.declaration import Budget, GroupPayoffs
from jaxpgg._model.parameters import check_choice

MAX_RULE_GROUP_SIZE = 256

_ADVICE = {
    "TracerBoolConversionError": (
        "The counts and the parameters are JAX arrays, so Python's if, and, or, min and max cannot "
        "branch on them. Use jnp.where(condition, this, that), &, |, jnp.minimum or jnp.maximum."
    ),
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
    passed: GroupPayoffs | None = field(default=None)

    def __str__(self) -> str:
        return (
            f"{Path(self.file).name}:{self.name}"
            if self.passed is None
            else f"function:{self.name}"
        )

    def __repr__(self) -> str:
        return repr(f"{self.file}:{self.name}") if self.passed is None else self.name

    @property
    def function(self) -> GroupPayoffs:
        return self.passed or getattr(_run_source(self.source, self.file), self.name)

    def record(self) -> dict[str, str]:
        return {"source": self.source, "sha256": hashlib.sha256(self.source.encode()).hexdigest()}

    def fault(self, problem: str, line: int | None = None) -> InputError:
        """An error that points at a line of the rule: by default, the one that defines it."""
        code = getattr(self.function, "__code__", None)
        place = f" ({code.co_filename}, line {line or code.co_firstlineno})" if code else ""
        return InputError(f"{self.name}{place} {problem}", "scheme")

    def failure(self, error: Exception) -> InputError:
        """What the rule raised, with the line that raised it and how to mend it."""
        file = getattr(getattr(self.function, "__code__", None), "co_filename", None)
        line, text = _last_line_in(error, file)
        kind = type(error).__name__
        said = _ADVICE.get(kind) or f"{kind}: {str(error).strip().partition(chr(10))[0]}"
        return self.fault(f"failed{f' at `{text}`' if text else ''}. {said}", line)


def _last_line_in(error: Exception, file: str | None) -> tuple[int | None, str | None]:
    frames = [
        frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file
    ]
    return (frames[-1].lineno, frames[-1].line) if frames else (None, None)


@lru_cache(maxsize=32)
def _run_source(source: str, file: str) -> ModuleType:
    module = ModuleType(f"jaxpgg_rule_{hashlib.sha256(source.encode()).hexdigest()[:12]}")
    module.__file__ = file
    sys.modules[module.__name__] = module  # dataclasses look their module up
    try:
        exec(compile(source, file, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        line = error.lineno if isinstance(error, SyntaxError) else _last_line_in(error, file)[0]  # type: ignore[arg-type]
        problem = f"could not be loaded ({file}, line {line}). {type(error).__name__}: {error}"
        raise InputError(problem, "scheme") from None
    return module


def _from_file(given: str) -> UserRule:
    file, _, name = given.rpartition(":")
    if not file.endswith(".py"):
        raise InputError(f"must name a function too, as FILE.py:FUNCTION; got {given!r}", "scheme")
    try:
        source = importlib.util.decode_source(Path(file).expanduser().read_bytes())
    except (OSError, SyntaxError, UnicodeError) as error:
        raise InputError(f"cannot be read from {file!r}: {error}", "scheme") from None
    module = _run_source(source, file)
    if not callable(getattr(module, name, None)):
        defined = [key for key, value in vars(module).items() if inspect.isfunction(value)]
        hint = suggestion(name, defined) if defined else "It defines no function."
        raise InputError(f"names {name!r}, which is no function of {file}. {hint}", "scheme")
    return UserRule(name, source, file)


def names_a_file(scheme: object) -> bool:
    return isinstance(scheme, str) and (".py:" in scheme or scheme.endswith(".py"))


def check_scheme(given: object) -> "str | UserRule":
    """A built-in scheme's name, or a user's rule. This runs a file that is named."""
    if isinstance(given, UserRule):
        return given
    if names_a_file(given):
        rule = _from_file(str(given).strip())
    elif callable(given):
        try:
            source = inspect.getsource(given)
        except (OSError, TypeError):
            source = ""
        rule = UserRule(getattr(given, "__name__", type(given).__name__), source, passed=given)
    else:
        return str(check_choice("scheme", given))
    try:
        inspect.signature(rule.function).bind(None, None, None)
    except TypeError:
        raise rule.fault("must take three arguments: (cooperators, defectors, game)") from None
    return rule


def definition_of(scheme: str | UserRule) -> UserRule | Budget:
    """One group's payoffs, or the budget whose mean payoffs have a closed form."""
    if isinstance(scheme, UserRule):
        return scheme
    payoffs = SCHEMES[scheme].payoffs
    return payoffs if isinstance(payoffs, Budget) else UserRule(scheme, "", passed=payoffs)


def is_summed(scheme: str) -> bool:
    """Whether its mean payoffs are sums over the compositions of a group."""
    return scheme not in SCHEMES or not isinstance(definition_of(scheme), Budget)


def check_rule_size(schemes: Iterable[str], largest: int) -> None:
    for scheme in filter(is_summed, schemes) if largest > MAX_RULE_GROUP_SIZE else ():
        under = f"scheme {scheme}" if scheme in SCHEMES else "a rule of your own"
        raise InputError(f"must be at most {MAX_RULE_GROUP_SIZE} for {under}; got {largest}", "n")
