"""Calling a user's rule for one group, and checking what it returns."""

from collections.abc import Iterable, Mapping

import jax
import jax.numpy as jnp
from jax import Array

from jaxpgg._arrays import AnyArray
from jaxpgg._errors import warn
from jaxpgg._model.parameters import CORE_NUMBERS, RULE_NUMBERS
from jaxpgg._model.reserved import is_reserved
from jaxpgg._model.user_rule import UserRule


@jax.tree_util.register_pytree_node_class
class GameView:
    """The `game` that a user's function receives. It adds each name that is read to `read`."""

    def __init__(self, values: Mapping[str, Array], read: set[str]) -> None:
        self._values = values
        self._read = read

    def __getattr__(self, name: str) -> Array:
        if name not in self._values:
            raise AttributeError(
                f"game has {', '.join(self._values)}, but no {name!r}. Give it with "
                f"`set={{{name!r}: VALUE}}`."
            )
        self._read.add(name)
        return self._values[name]

    def tree_flatten(self) -> tuple[list[Array], tuple[str, ...]]:
        """JAX calls this if the rule hands the game to a jitted helper, which may read it all."""
        self._read.update(self._values)
        return list(self._values.values()), tuple(self._values)

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], values: list[Array]) -> "GameView":
        return cls(dict(zip(names, values, strict=True)), set())


def called(rule: UserRule, counts: Array, game: GameView, state: Array) -> list[Array]:
    """The payoffs that the rule returns for one group. Raises InputError for any fault of it.

    The two entries of an environment get 0.
    """
    by_place, by_name = rule.arguments(counts, game, state)
    try:
        result = rule.function(*by_place, **by_name)
    except Exception as error:
        raise rule.failure(error) from None
    names = rule.strategies.players
    if rule.strategies.optional:
        count = 2
        wanted = "must return two numbers, (cooperator's payoff, defector's payoff)"
    else:
        count = len(names)
        wanted = f"must return {count} payoffs, one for each of {', '.join(names)}"
    try:
        parts = [jnp.asarray(part) for part in result]
    except (TypeError, ValueError):
        got = "one number" if hasattr(result, "shape") else type(result).__name__
        raise rule.fault(f"{wanted}; got {got}") from None
    if len(parts) != count:
        raise rule.fault(f"{wanted}; got {len(parts)}")
    if any(part.shape for part in parts) or any(map(jnp.iscomplexobj, parts)):
        raise rule.fault(f"{wanted}; got {', '.join(f'{p.dtype}{list(p.shape)}' for p in parts)}")
    parts += [jnp.zeros(())] * (2 * rule.strategies.has_environment)
    return [part.astype(counts.dtype) for part in parts]


def level_rate(rule: UserRule, frequencies: Array, level: Array, game: GameView) -> Array:
    """The rate of the rule's environment. Raises InputError for any fault of its function."""
    rate = rule.environment
    assert rate is not None
    try:
        result = jnp.asarray(rate.function(frequencies, level, game))
    except Exception as error:
        raise rate.failure(error) from None
    if result.shape or jnp.iscomplexobj(result):
        raise rate.fault(f"must return one number; got {result.dtype}{list(result.shape)}")
    return result.astype(level.dtype)


def own_numbers(numbers: Mapping[str, AnyArray]) -> dict[str, AnyArray]:
    """The numbers that a user's function can read."""
    return {
        name: value
        for name, value in numbers.items()
        if name in CORE_NUMBERS or not is_reserved(name)
    }


def warn_of_unread(rule: UserRule, names: Iterable[str]) -> None:
    for name in sorted(set(names) - RULE_NUMBERS.keys()):
        warn(f"The rule {rule.name} never reads game.{name}, so that parameter has no effect.")
