"""Whether a user's rule has a step in the frequencies that it reads, and where.

The rule is traced into its operations, and the frequencies are followed through them. It is smooth
if they never reach an operation that has a step or a kink, such as a comparison or a maximum.

A step is a *switch* if it lies at a fixed ratio of two strategies, as that of the adaptive rule
does. On the square that is a line of constant f. It is found by narrowing down on the largest jump
of the payoff table, along two lines of constant z.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Jaxpr, Literal

from jaxpgg._arrays import Floats
from jaxpgg._model.game import Games
from jaxpgg._model.payoff_table import payoff_tables
from jaxpgg._model.user_rule import UserRule

_NOT_SMOOTH = (
    "abs argmax argmin ceil clamp eq floor ge gt le lt max min ne reduce_max reduce_min rem round "
    "sign sort"
)
# Each round cuts the range of f into this many parts, and keeps one. The switch is then known to
# well within its MARGIN.
_PARTS = 32
_ROUNDS = 9
MARGIN = 1e-12
_LEVELS = np.array([0.2713, 0.6871])
# A smaller change than this part of the payoffs is no jump.
_LEAST_JUMP = 1e-9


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


def has_step(games: Games) -> bool:
    return isinstance(games.scheme, UserRule) and not is_smooth(games.scheme)


def switches_in(games: Games, order: tuple[int, ...]) -> Floats:
    """For games of one n, whose strategies lie in this order. It is NaN where there is none."""
    co_players = games.space.co_players(int(games.numbers["n"][0]))
    z = np.tile(_LEVELS * (len(order) == 3), len(games))[:, None]
    each = games.take(np.repeat(np.arange(len(games)), len(_LEVELS) * (_PARTS + 1)))
    low = np.zeros(len(z))
    for width in float(_PARTS) ** -np.arange(1, _ROUNDS + 1):
        f = low[:, None] + width * np.arange(_PARTS + 1)
        states = np.stack([f * (1 - z), (1 - f) * (1 - z), z + 0 * f], axis=2)[
            ..., np.argsort(order)
        ]
        tables = payoff_tables(each, co_players, states.reshape(f.size, -1), checked=False)
        changes = np.diff(np.nan_to_num(tables, posinf=0, neginf=0).reshape(*f.shape, -1), axis=1)
        # What all the parts have in common is the smooth part of the change.
        jumps = np.abs(changes - np.median(changes, axis=1, keepdims=True)).max(axis=2)
        low += width * jumps.argmax(axis=1)
    sizes = np.abs(tables).reshape(len(z), -1).max(axis=1)
    places = np.where(jumps.max(axis=1) > _LEAST_JUMP * sizes, low, np.nan).reshape(len(games), -1)
    is_switch = (np.ptp(places, axis=1) < MARGIN) & (np.abs(places[:, 0] - 0.5) < 0.5 - 1e-6)
    return np.where(is_switch, places[:, 0].round(13), np.nan)
