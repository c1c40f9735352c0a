"""Interval arithmetic: bounds on all the values that a JAX function takes on a box.

If a lies between a₀ and a₁, and b between b₀ and b₁, then a - b lies between a₀ - b₁ and a₁ - b₀.
There is such a rule for every elementary operation (Moore 1966). A function is traced into its
operations, and these rules are applied to them one after another.

The bounds are wider than the true range, because each use of a variable is treated as if it could
take a value of its own. The excess shrinks in proportion to the box. Rounding is the caller's care.

A flag is an interval too: its lower end says that it is surely true, and its upper end that it may
be. An operation that has no rule here gives NaN, so that nothing can be concluded from it.

The derivative of `jnp.maximum` asks which argument equals the result, which bounds can never tell.
So write a maximum with `jnp.where` in any function whose Jacobian is to be bounded.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, JaxprEqn

from jaxpgg._numerics.traced import as_usual, called_code, evaluated


class Interval(NamedTuple):
    low: Array
    high: Array

    @property
    def middle(self) -> Array:
        return (self.low + self.high) / 2

    @property
    def radius(self) -> Array:
        return (self.high - self.low) / 2


# A value that does not depend on the box stays a plain array.
Value = Interval | Array
# These never fall when one of their arguments rises, or only move entries about.
_RISING = (
    "add add_any and atan broadcast_in_dim cbrt concatenate copy cumsum dynamic_slice erf exp exp2 "
    "expm1 gather log log1p logistic max min optimization_barrier or pad reduce_and reduce_max "
    "reduce_min reduce_or reduce_sum reshape rev sign slice split sqrt squeeze stack stop_gradient "
    "tanh transpose unstack"
)
_FALLING = "neg not rsqrt"


def as_interval(value: Value) -> Interval:
    return value if isinstance(value, Interval) else Interval(value, value)


def _ends(value: Value) -> Sequence[Array]:
    return value if isinstance(value, Interval) else [value]


def _hull(values: Sequence[Array]) -> Interval:
    return Interval(reduce(jnp.minimum, values), reduce(jnp.maximum, values))


def _at_corners(operation: Callable[..., Array], one: Value, other: Value) -> Interval:
    """For an operation that is monotone in each of its two arguments."""
    return _hull([operation(a, b) for a in _ends(one) for b in _ends(other)])


def _known_if(flags: Array, value: Interval) -> Interval:
    return Interval(*(jnp.where(flags, end, jnp.nan) for end in value))


def _quotient(one: Value, other: Value) -> Interval:
    low, high = as_interval(other)
    return _known_if((low > 0) | (high < 0), _at_corners(jnp.divide, one, other))


def _size(value: Interval) -> Interval:
    low, high = value
    return Interval(jnp.maximum(jnp.maximum(low, -high), 0), jnp.maximum(-low, high))


def _whole_power(value: Interval, y: int) -> Interval:
    low, high = value if y % 2 else _size(value)
    power = Interval(low ** abs(y), high ** abs(y))
    return power if y >= 0 else _quotient(jnp.ones_like(low), power)


def _power(base: Value, exponent: Value) -> Interval:
    return _known_if(as_interval(base).low >= 0, _at_corners(jnp.power, base, exponent))


def _sine(value: Interval, shift: float = 0) -> Interval:
    """Its slope is at most 1 in size."""
    middle = jnp.sin(value.middle + shift)
    return Interval(jnp.maximum(middle - value.radius, -1), jnp.minimum(middle + value.radius, 1))


def _difference(one: Value, other: Value) -> Interval:
    one, other = as_interval(one), as_interval(other)
    return Interval(one.low - other.high, one.high - other.low)


def _less(strictly: bool, one: Value, other: Value) -> Interval:
    one, other = as_interval(one), as_interval(other)
    # Through a negation, the upper end is true where an end is NaN.
    if strictly:
        return Interval(one.high < other.low, ~(one.low >= other.high))
    return Interval(one.high <= other.low, ~(one.low > other.high))


def _equal(one: Value, other: Value) -> Interval:
    below, above = _less(False, one, other), _less(False, other, one)
    return Interval(below.low & above.low, below.high & above.high)


def _unequal(one: Value, other: Value) -> Interval:
    surely, maybe = _equal(one, other)
    return Interval(~maybe, ~surely)


def _selected(which: Value, *cases: Value) -> Interval:
    """Where the flag is in doubt, either case may be taken."""
    lows, highs = zip(*map(as_interval, cases), strict=True)
    if not isinstance(which, Interval):
        return Interval(lax.select_n(which, *lows), lax.select_n(which, *highs))
    return Interval(
        jnp.minimum(*(lax.select_n(end, *lows) for end in which)),
        jnp.maximum(*(lax.select_n(end, *highs) for end in which)),
    )


def _matrix_product(one: Value, other: Value, **how: Any) -> Interval:
    """By the middles and the radii of the entries (Rump 1999)."""
    product = partial(lax.dot_general_p.bind, **how)
    a, b = (value.middle if isinstance(value, Interval) else value for value in (one, other))
    radius = 0
    if isinstance(one, Interval):
        radius += product(one.radius, reduce(jnp.maximum, map(jnp.abs, _ends(other))))
    if isinstance(other, Interval):
        radius += product(jnp.abs(a), other.radius)
    middle = product(a, b)
    return Interval(middle - radius, middle + radius)


def _converted(value: Interval, new_dtype: Any, **_: Any) -> Interval:
    if new_dtype.kind == "b" and value.low.dtype.kind != "b":
        return _unequal(value, jnp.zeros_like(value.low))
    return Interval(*(end.astype(new_dtype) for end in value))


_RULES: dict[str, Callable[..., Interval]] = {
    "abs": _size,
    "convert_element_type": _converted,
    "cos": lambda value, **_: _sine(value, jnp.pi / 2),
    "div": _quotient,
    "dot_general": _matrix_product,
    "eq": _equal,
    "ge": lambda one, other: _less(False, other, one),
    "gt": lambda one, other: _less(True, other, one),
    "integer_pow": _whole_power,
    "le": partial(_less, False),
    "lt": partial(_less, True),
    "mul": lambda one, other, **_: _at_corners(jnp.multiply, one, other),
    "ne": _unequal,
    "pow": _power,
    "select_n": _selected,
    "sin": lambda value, **_: _sine(value),
    "square": partial(_whole_power, y=2),
    "sub": _difference,
}


def _anything(like: Any) -> Interval:
    if jnp.issubdtype(like.dtype, jnp.floating):
        return as_interval(jnp.full(like.shape, jnp.nan, like.dtype))
    ends = (False, True) if like.dtype == bool else (-(2**30), 2**30)
    return Interval(*(jnp.full(like.shape, end, like.dtype) for end in ends))


def _counted_loop(given: Sequence[Value], jaxpr: ClosedJaxpr, **how: Any) -> Sequence[Value]:
    """The loop over the chunks of a long polynomial, whose whole numbers are only its counter."""
    fixed, first = given[: how["num_consts"]], given[how["num_consts"] :]

    def carried(values: Sequence[Value]) -> list[Value]:
        return [
            as_interval(one) if as_interval(one).low.dtype.kind == "f" else one for one in values
        ]

    def step(_: int, carry: list[Value]) -> list[Value]:
        return carried(evaluated(jaxpr, [*fixed, *carry], _applied))

    return lax.fori_loop(0, how["length"], step, carried(first))


def _is_counted_loop(equation: JaxprEqn) -> bool:
    how = equation.params
    if equation.primitive.name != "scan":
        return False
    carried = [name.aval for name in equation.outvars]
    only_carries = how["num_carry"] == len(carried) == len(equation.invars) - how["num_consts"]
    return only_carries and all(one.dtype.kind == "f" for one in carried[1:])  # type: ignore[attr-defined]


def _applied(equation: JaxprEqn, given: Sequence[Value]) -> Sequence[Value]:
    operation, how = equation.primitive, equation.params

    bound = partial(as_usual, equation)
    is_stored = how.get("name") == "stored" and len(given) == len(equation.outvars) == 1
    if (code := called_code(equation)) and not is_stored:
        return evaluated(code, given, _applied)
    if not any(isinstance(value, Interval) for value in given):
        return bound(given)
    if operation.name in _RULES:
        return [_RULES[operation.name](*given, **how)]
    if _is_counted_loop(equation):
        return _counted_loop(given, **how)
    # An index that is in doubt could pick any entry.
    indexes = operation.name in ("gather", "dynamic_slice")
    is_rising = is_stored or operation.name in _RISING.split()
    if indexes and any(isinstance(index, Interval) for index in given[1:]):
        is_rising = False
    lows, highs = zip(*map(as_interval, given), strict=True)
    if is_rising:
        return list(map(Interval, bound(lows), bound(highs)))
    if operation.name in _FALLING.split():
        return list(map(Interval, bound(highs), bound(lows)))
    return [_anything(name.aval) for name in equation.outvars]


def enclosure(function: Callable[[Array], Any], box: Interval) -> Any:
    """In a kernel: what the function returns, with an `Interval` in the place of each array."""
    traced, like = jax.make_jaxpr(function, return_shape=True)(box.low)
    bounds = map(as_interval, evaluated(traced, [box], _applied))
    return jax.tree.unflatten(jax.tree.structure(like), bounds)
