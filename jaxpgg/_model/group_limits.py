"""What is checked of a rule before any work: the size of its table, and the numbers it reads."""

from collections.abc import Iterable, Sequence

import jax
import jax.numpy as jnp

from jaxpgg._errors import InputError
from jaxpgg._model.groups import GameView, called, level_rate
from jaxpgg._model.parameters import CORE_NUMBERS
from jaxpgg._model.user_rule import (
    MAX_RULE_GROUP_SIZE,
    UserRule,
    check_rule_size,
    has_usual_form,
    strategies_of,
)

MOST_COMPOSITIONS = 180_000
# A rule that reads the frequencies has a table of its own for each orbit that is being stepped.
_MOST_IF_READING = 33_000


def _check_compositions(scheme: object, n: int) -> None:
    """For a game whose payoffs are tabulated over every composition of a group."""
    strategies = strategies_of(scheme)
    sizes = range(2, MAX_RULE_GROUP_SIZE - (not strategies.is_one_simplex))
    reads = isinstance(scheme, UserRule) and scheme.reads_frequencies
    most = _MOST_IF_READING if reads else MOST_COMPOSITIONS
    groups = strategies.space.count_of_groups
    if groups(2) > most:
        raise InputError(
            f"has so many seats that a group has {groups(2):,} compositions. "
            f"The limit is {most:,}.",
            "scheme",
        )
    largest = max(size for size in sizes if groups(size) <= most)
    if n > largest:
        raise InputError(
            f"must be at most {largest} with {len(strategies.players)} strategies; got {n}, which "
            f"gives {groups(n):,} group compositions. The limit is {most:,} "
            f"compositions{' for a rule that reads frequencies' if reads else ''}, "
            f"and n = {sizes[-1]}.",
            "n",
        )


def check_table_size(scheme: object, dynamics: str | None, n: int) -> None:
    """Refuse a group whose payoff table would be too long."""
    if dynamics is not None or not has_usual_form(scheme):
        _check_compositions(scheme, n)
    check_rule_size([str(scheme)], n)


def _trace(
    rules: Sequence[UserRule], names: Sequence[str], read: set[str], holder: type = dict
) -> None:
    """Call each rule on arrays that have no values, and add the numbers that it reads to `read`."""

    def call(values: jax.Array, counts: jax.Array) -> None:
        game = GameView(holder(zip(names, values, strict=True)), read)
        for rule in rules:
            if rule.environment:
                level_rate(rule, counts[:-2], counts[-2], game)
            called(rule, counts, game, counts)

    with jax.enable_x64(True):
        sizes = len(names), len(rules[0].strategies)
        jax.eval_shape(call, *(jax.ShapeDtypeStruct((size,), jnp.float64) for size in sizes))


def numbers_read(rule: UserRule, own: Iterable[str]) -> set[str]:
    """The numbers that a rule with its own strategies reads. Tracing it also raises its faults."""
    strategies = rule.strategies
    read = {*strategies.named_speeds, *["n"] * strategies.space.depends_on_n}
    names = [*CORE_NUMBERS, *own]
    if missing := read - set(names):
        name = min(missing)
        raise rule.fault(f"has the speed {name!r}. Give it with `set={{{name!r}: VALUE}}`.")
    _trace([*rule.accounts.values(), rule], names, read)
    return read


class _AnyNumbers(dict[str, jax.Array]):
    """It has every number that a rule asks for."""

    def __contains__(self, name: object) -> bool:
        return not str(name).startswith("_")

    def __missing__(self, name: str) -> jax.Array:
        return self.setdefault(name, jnp.ones(()))


def own_names_read(scheme: object, known: Iterable[str]) -> list[str]:
    """The parameters of a user's rule, even those that have been given no value.

    A jitted helper that is handed the whole game sees only the `known` ones.
    """
    if not isinstance(scheme, UserRule):
        return []
    read = set(scheme.strategies.named_speeds)
    _trace([scheme], [*CORE_NUMBERS, *known], read, _AnyNumbers)
    return sorted(read - CORE_NUMBERS.keys())


def unread_numbers(scheme: object, own: Iterable[str]) -> tuple[str, ...]:
    """The numbers that every game has, and that have no part in this one."""
    if not isinstance(scheme, UserRule) or scheme.strategies.optional:
        return ()
    read = numbers_read(scheme, own)
    return tuple(name for name in CORE_NUMBERS if name not in read)


def require_one_simplex(scheme: object, what: str) -> None:
    if not strategies_of(scheme).is_one_simplex:
        raise InputError(f"{what} needs one population, with no environment.")


def check_not_compulsory(scheme: object) -> None:
    if not strategies_of(scheme).optional:
        raise InputError("applies only to a game of C, D and N: leave a strategy out", "compulsory")
