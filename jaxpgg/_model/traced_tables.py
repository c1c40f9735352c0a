"""Payoff tables that are computed inside a kernel, or under a user's own `jit` or `grad`.

A kernel is cached by its static arguments. So a rule that is one of them is known by a digest of
its traced code, which changes whenever the rule or one of its globals does.
"""

import hashlib
import re
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import Integers
from jaxpgg._model.game import Games
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.payoff_table import numbers_of_rule, rate_of_level, switches, tabulator_of
from jaxpgg._model.steps import SIDE
from jaxpgg._numerics.forward import differentiated_forwards

# In compiled code: a comparison of floats, a rounding, a conversion to an integer, or unknown code.
_STEPS = re.compile(
    r"\.(floor|ceil|round\w*|sign|remainder|custom_call)\b|(compare|convert) .*f\d+>\) -> \S*i\d+>"
)


@dataclass(frozen=True)
class LiveTable:
    """A rule that runs inside a kernel, because its table changes along an orbit.

    Kernels are cached by their static arguments, so it is known by a digest of its traced code.
    `table` takes the numbers as one array, in the order of their `names`, and the frequencies.
    If the rule `switches`, a third argument may hold it to one side.
    """

    digest: str
    names: tuple[str, ...]
    table: Callable[..., Array] = field(compare=False, repr=False)
    switches: bool = False
    games: Games | None = field(default=None, compare=False, repr=False)

    def rate(self, numbers: Array, frequencies: Array, level: Array) -> Array:
        """That of the environment, at one state or in lanes."""
        assert self.games is not None
        rate = partial(rate_of_level, self.games, dict(zip(self.names, numbers, strict=True)))
        return (jax.vmap(rate, (1, 0)) if level.ndim else rate)(frequencies, level)

    def at(self, params: Params, frequencies: Array) -> Array:
        side = [params["side"]] if "side" in params else []
        return self.table(params["numbers"], frequencies, *side)


def live_table(games: Games) -> LiveTable:
    names = tuple(numbers_of_rule(games))
    tabulator = tabulator_of(games, games.co_players)

    def table(numbers: Array, frequencies: Array, side: Array | None = None) -> Array:
        on_side = {} if side is None else {SIDE: side}
        return tabulator(dict(zip(names, numbers, strict=True)) | on_side, frequencies)

    with jax.enable_x64(True):
        code = jax.jit(table).lower(np.zeros(len(names)), np.zeros(games.space.size)).as_text()
    if "callback" in code:
        # The code does not say what a callback does, so no other rule may pass for this one.
        code += secrets.token_hex()
    return LiveTable(
        hashlib.sha256(code.encode()).hexdigest(), names, table, switches(games), games.take([0])
    )


def steady_tabulator(games: Games) -> Callable[[Params], Array]:
    """For games of one n, under a rule that does not read the frequencies: one game's table.

    Compiling changes the last digit of some results. That would move a step of the rule, such as
    `cooperators / 5 <= 0.6`, past a whole count. So all that depends on the counts and on n alone
    is done eagerly, while the function is traced.
    """
    n = games.n
    tabulator = tabulator_of(games, games.co_players)

    def table(numbers: Params) -> Array:
        with jax.ensure_compile_time_eval():
            return tabulator({**numbers, "n": jnp.asarray(float(n))}, jnp.ones(games.space.size))

    return table


@dataclass(frozen=True)
class SteadyTable:
    """A `steady_tabulator` as a kernel's static argument, known by a digest of its traced code.

    If a step of the rule depends on the game's other numbers, it `has_steps`. It must then be run
    eagerly as a whole.
    """

    digest: str
    has_steps: bool
    table: Callable[[Params], Array] = field(compare=False, repr=False)


@lru_cache(maxsize=4)
def _tables_of_study(study: str) -> dict[object, SteadyTable]:
    return {}


def steady_table(games: Games, study: str = "") -> SteadyTable:
    """It is traced again for each `study`, since the globals of a rule may have changed."""
    numbers = {name: np.float64(0) for name in numbers_of_rule(games) if name != "n"}
    known = _tables_of_study(study) if study else {}
    key = games.scheme, games.space, games.n, *numbers
    if key not in known:
        table = steady_tabulator(games.take([0]))
        with jax.enable_x64(True):
            code = jax.jit(table).lower(numbers).as_text()
        digest = hashlib.sha256(code.encode()).hexdigest()
        known[key] = SteadyTable(digest, bool(_STEPS.search(code)), table)
    return known[key]


def reversible_table(games: Games, co_players: Integers) -> LiveTable:
    """For a user's own `jit` or `grad`, which need no digest.

    In reverse mode, an infinite payoff of a strategy that is absent would turn the gradient into
    NaN. So the table is differentiated forwards, by the numbers and the frequencies together.
    """
    names = tuple(numbers_of_rule(games))
    tabulator = tabulator_of(games, co_players)

    @differentiated_forwards
    def of_both(both: Array) -> Array:
        return tabulator(dict(zip(names, both[: len(names)], strict=True)), both[len(names) :])

    return LiveTable("", names, lambda *parts: of_both(jnp.concatenate(parts)), games=games)
