"""The steps and kinks of a rule in the frequencies that it reads.

The rule is traced into its operations, and the frequencies are followed through them. It is smooth
if they never reach an operation that has a step or a kink.

Most such operations choose between two smooth formulas by comparing two values a and b, as `<`,
`maximum` and `abs` do. If all of a rule's steps compare the same a and b, and neither depends on
the counts of the group, then the rule has a *switch*: the set of states at which the gap a - b is
0.

A rule with a switch can be *held* to one side of it. Every comparison then comes out as it does on
that side, whatever the state is. That gives two smooth rules, of which the real one is put
together.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, JaxprEqn

from jaxpgg._model.declaration import Budget
from jaxpgg._model.user_rule import UserRule
from jaxpgg._numerics.traced import as_usual, called_code, evaluated

# Among a game's numbers, this one holds its rule to the side on which the gap has its sign. With 0
# the rule is left as it is. No parameter of a user's can have this name.
SIDE = "held side"
# From a game's numbers, a group's counts and the frequencies to the payoffs.
GroupFunction = Callable[[Mapping[str, Array], Array, Array], Sequence[Array]]

# What each operation gives where a is below b, and where it is above. With one argument, b is 0.
_SIDES: dict[str, Callable[..., tuple[Any, Any]]] = {
    "lt": lambda a, b: (True, False),
    "le": lambda a, b: (True, False),
    "gt": lambda a, b: (False, True),
    "ge": lambda a, b: (False, True),
    "max": lambda a, b: (b, a),
    "min": lambda a, b: (a, b),
    "abs": lambda a: (-a, a),
    "sign": lambda a: (-1.0, 1.0),
}
_KINKS = ("max", "min", "abs")
_OTHER_STEPS = ("ceil", "clamp", "floor", "reduce_max", "reduce_min", "rem", "round", "sort")


class _Value(NamedTuple):
    """Values with the same `key` come from the same formula, which reads the `sources`."""

    array: Array
    key: int
    sources: frozenset[str]


class Step(NamedTuple):
    """A comparison of a with b. It has no `keys` if it is a step of any other kind."""

    keys: tuple[int, ...] = ()
    sources: frozenset[str] = frozenset()
    gap: Any = None


def _constant(value: Any, dtype: Any) -> _Value:
    return _Value(jnp.asarray(value, dtype), hash(np.asarray(value, float).tobytes()), frozenset())


def _may_have_steps(equation: JaxprEqn) -> bool:
    """For an operation that the frequencies reach. A loop or a branch has code of its own."""
    results: list[Any] = [name.aval for name in equation.outvars]
    if equation.primitive.name in (*_SIDES, *_OTHER_STEPS):
        return True
    parts = [one for one in jax.tree.leaves(equation.params) if isinstance(one, ClosedJaxpr)]
    if not parts:
        return any(result.dtype != jnp.float64 for result in results)
    return any(_may_have_steps(inner) for part in parts for inner in part.eqns)


class _Follower:
    """Runs a function, and lists its steps. Those that compare the `held` keys take the `side`."""

    def __init__(self, held: tuple[int, ...] = (), side: Array | float = 0) -> None:
        self.steps: list[Step] = []
        self._held = held
        self._side = side

    def run(
        self, function: GroupFunction, numbers: Mapping[str, Array], counts: Array, state: Array
    ) -> list[Array]:
        traced = jax.make_jaxpr(function)(dict(numbers), counts, state)
        named = [*sorted(numbers.items()), ("the counts", counts), ("the state", state)]
        given = [_Value(array, hash(name), frozenset([name])) for name, array in named]
        return [value.array for value in evaluated(traced, given, self._meaning, _constant)]

    def _meaning(self, equation: JaxprEqn, given: list[_Value]) -> list[_Value]:
        if code := called_code(equation):
            return evaluated(code, given, self._meaning, _constant)
        name = equation.primitive.name
        keys = tuple(value.key for value in given)
        sources = frozenset[str]().union(*(value.sources for value in given))
        arrays = [value.array for value in given]
        results = as_usual(equation, arrays)
        if name == "ne" and keys[0] == keys[1]:  # This only asks whether a value is NaN.
            sources -= {"the state"}
        if "the state" in sources and name in _SIDES:
            a, b = [*given, _constant(0, float)][:2]
            step = Step((a.key, b.key), sources, a.array - b.array)
            self.steps.append(step)
            results = [self._on_its_side(step, results[0], *_SIDES[name](*arrays))]
            sources -= set() if name in _KINKS else {"the state"}
        elif "the state" in sources and _may_have_steps(equation):
            self.steps.append(Step())
        key = name, str(equation.params), keys
        return [_Value(array, hash((key, place)), sources) for place, array in enumerate(results)]

    def _on_its_side(self, step: Step, usual: Array, below: Any, above: Any) -> Array:
        if set(step.keys) != set(self._held):
            return usual
        side = self._side if step.keys == self._held else -self._side
        return jnp.where(side == 0, usual, jnp.where(side < 0, below, above))


def steps_of(
    function: GroupFunction, numbers: Mapping[str, Array], counts: Array, state: Array
) -> list[Step]:
    follower = _Follower()
    follower.run(function, numbers, counts, state)
    return follower.steps


def held(function: GroupFunction, switch: Step, side: Array) -> GroupFunction:
    """The function on one side of a switch, which may be that of another function."""
    return partial(_Follower(switch.keys, side).run, function)


class _AnyGame:
    """It has every number that a rule may ask for, and each is known by a formula of its own."""

    def __init__(self, value: Array) -> None:
        self._value = value

    def __getattr__(self, name: str) -> Array:
        return self._value + hash(name) % 2**40


jax.tree_util.register_pytree_node(
    _AnyGame, lambda game: ([game._value], None), lambda _, values: _AnyGame(*values)
)


@lru_cache(maxsize=32)
def _steps_in(rule: UserRule) -> list[Step]:
    """A rule that fails here counts as not smooth. Its fault is reported where it is first used."""
    steps: list[Step] = []

    def payoffs(numbers: Mapping[str, Array], counts: Array, state: Array) -> Any:
        game = _AnyGame(numbers["any"])
        by_place, by_name = rule.arguments(counts, game, state)
        rate = rule.environment and rule.environment.function(state[:-2], state[-2], game)
        return rule.function(*by_place, **by_name), rate

    def look(number: Array, row: Array) -> None:
        found = steps_of(payoffs, {"any": number}, row, row)
        steps.extend(Step(*step[:2]) if np.ndim(step.gap) == 0 else Step() for step in found)

    shapes = (jax.ShapeDtypeStruct(shape, jnp.float64) for shape in ((), (len(rule.strategies),)))
    try:
        with jax.enable_x64(True):
            jax.eval_shape(look, *shapes)
    except Exception:
        return [Step()]
    return steps


def is_smooth(rule: UserRule | Budget) -> bool:
    if isinstance(rule, Budget):
        return not rule.switches
    return not (rule.reads_frequencies and _steps_in(rule))


def has_switch(rule: UserRule | Budget) -> bool:
    if isinstance(rule, Budget) or is_smooth(rule):
        return not is_smooth(rule)
    steps = _steps_in(rule)
    are_alike = all(set(step.keys) == set(steps[0].keys) for step in steps)
    is_in_one_simplex = rule.strategies.is_one_simplex
    return (
        is_in_one_simplex
        and are_alike
        and bool(steps[0].keys)
        and "the counts" not in steps[0].sources
    )
