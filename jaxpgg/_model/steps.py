"""Whether a user's rule is a smooth function of the frequencies that it reads.

The rule is traced into its operations, and the frequencies are followed through them. It is smooth
if they never reach an operation that has a step or a kink, such as a comparison or a maximum.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Jaxpr, Literal

from jaxpgg._model.user_rule import UserRule

_NOT_SMOOTH = (
    "abs argmax argmin ceil clamp eq floor ge gt le lt max min ne reduce_max reduce_min rem round "
    "sign sort"
)


class _AnyGame:
    """It has every number that a rule may ask for."""

    def __init__(self, value: Array) -> None:
        self._value = value

    def __getattr__(self, name: str) -> Array:
        return self._value


jax.tree_util.register_pytree_node(
    _AnyGame, lambda game: ([game._value], None), lambda _, values: _AnyGame(*values)
)


def _stays_smooth(code: Jaxpr, varying: Sequence[bool]) -> bool:
    """`varying` flags the arguments that depend on the frequencies."""
    reached = {name for name, flag in zip(code.invars, varying, strict=True) if flag}
    for equation in code.eqns:
        flags = [not isinstance(name, Literal) and name in reached for name in equation.invars]
        if not any(flags):
            continue
        reached.update(equation.outvars)
        inner = equation.params.get("jaxpr") or equation.params.get("call_jaxpr")
        if equation.primitive.name in ("jit", "custom_jvp_call") and inner:
            if not _stays_smooth(inner.jaxpr, flags):
                return False
            continue
        results: Any = [name.aval for name in equation.outvars]
        is_whole = any(result.dtype != jnp.float64 for result in results)
        if is_whole or equation.primitive.name in _NOT_SMOOTH.split():
            return False
    return True


@lru_cache(maxsize=32)
def is_smooth(rule: UserRule) -> bool:
    """A rule that fails here counts as not smooth. Its fault is reported where it is first used."""
    if not rule.reads_frequencies:
        return True

    def call(number: Array, counts: Array, frequencies: Array) -> Any:
        groups = (counts[0], counts[1]) if rule.strategies.optional else (counts,)
        return rule.function(*groups, _AnyGame(number), frequencies=frequencies)

    row = jax.ShapeDtypeStruct((len(rule.strategies),), jnp.float64)
    try:
        with jax.enable_x64(True):
            code = jax.make_jaxpr(call)(jax.ShapeDtypeStruct((), jnp.float64), row, row).jaxpr
    except Exception:
        return False
    return _stays_smooth(code, [False, False, True])
