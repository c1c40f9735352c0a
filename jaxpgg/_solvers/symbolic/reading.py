"""Reading a traced function as formulas.

Each operation of the function's jaxpr is applied to NumPy arrays of SymPy expressions. One that
only moves entries about is run by JAX itself, on arrays that number the entries.
"""

import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import jax
import numpy as np
import sympy as sp
from jax.extend.core import JaxprEqn

from jaxpgg._numerics.traced import as_usual, called_code, evaluated

# A float is taken for a fraction with a denominator up to this, if that rounds to it.
_LARGEST_DENOMINATOR = 10_000


class NoClosedForm(Exception):
    """An operation, which the argument names, has no formula."""


def exactly(number: Any) -> sp.Basic:
    """The number that was meant: 3/10 for 0.3, and 1/3 for the nearest float to that."""
    if isinstance(number, bool | np.bool_):
        return sp.true if number else sp.false
    if not np.isfinite(number):
        return sp.sympify(float(number))
    near = Fraction(float(number)).limit_denominator(_LARGEST_DENOMINATOR)
    return sp.Rational(near if float(near) == number else repr(float(number)))


def _chosen(which: Any, *cases: Any) -> sp.Basic:
    """`jnp.where`, whose false case comes first."""
    if isinstance(which, sp.Expr):
        return sp.Piecewise(*((case, sp.Eq(which, k)) for k, case in enumerate(cases)))
    if not isinstance(cases[0], sp.Expr):
        return sp.ITE(which, cases[1], cases[0])
    return sp.Piecewise((cases[1], which), (cases[0], True))


def _converted(value: Any, dtype: Any) -> sp.Basic:
    if not isinstance(value, sp.Expr):
        return value if dtype == np.bool_ else _chosen(value, sp.S.Zero, sp.S.One)
    if dtype == np.bool_:
        return sp.Ne(value, 0)
    if np.issubdtype(dtype, np.integer) and not value.is_integer:
        return _chosen(value < 0, sp.floor(value), sp.ceiling(value))
    return value


_BY_ENTRY: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "add_any": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "pow": operator.pow,
    "square": lambda x: x**2,
    "sqrt": sp.sqrt,
    "rsqrt": lambda x: 1 / sp.sqrt(x),
    "exp": sp.exp,
    "exp2": lambda x: 2**x,
    "expm1": lambda x: sp.exp(x) - 1,
    "log": sp.log,
    "log1p": lambda x: sp.log(1 + x),
    "logistic": lambda x: 1 / (1 + sp.exp(-x)),
    **{name: getattr(sp, name) for name in ("tanh", "sinh", "cosh", "sin", "cos", "atan", "erf")},
    "floor": sp.floor,
    "ceil": sp.ceiling,
    "max": sp.Max,
    "min": sp.Min,
    "abs": lambda x: sp.Max(x, -x),
    "clamp": lambda low, x, high: sp.Min(sp.Max(low, x), high),
    "sign": lambda x: sp.Piecewise((1, x > 0), (-1, x < 0), (0, True)),
    "lt": sp.Lt,
    "le": sp.Le,
    "gt": sp.Gt,
    "ge": sp.Ge,
    "eq": sp.Eq,
    "ne": sp.Ne,
    "and": sp.And,
    "or": sp.Or,
    "not": sp.Not,
    "select_n": _chosen,
    "stop_gradient": lambda x: x,
    "copy": lambda x: x,
}
_REDUCTIONS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}
# For each operation that moves entries: how many of its arguments hold them, or None for all.
# The other arguments are indices, which must be numbers.
_MOVING = dict.fromkeys(
    ("broadcast_in_dim", "concatenate", "pad", "reshape", "rev", "slice", "split", "squeeze")
) | {"stack": None, "unstack": None, "transpose": None, "tile": None}
_INDEXING = {"gather": 1, "dynamic_slice": 1, "dynamic_update_slice": 2}


def _by_entry(function: Callable[..., Any], *arrays: Any) -> Any:
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


def _constant(value: Any, dtype: Any) -> Any:
    return _by_entry(exactly, np.asarray(value, dtype))


def _as_numbers(equation: JaxprEqn, arguments: list[Any], first: int = 0) -> list[Any]:
    """The arguments from this place on, as JAX takes them."""
    if any(entry.free_symbols for array in arguments[first:] for entry in array.flat):
        raise NoClosedForm(equation.primitive.name)
    kinds: list[Any] = [name.aval for name in equation.invars]
    return [a.astype(kind.dtype) for a, kind in zip(arguments[first:], kinds[first:], strict=True)]


def _moved(equation: JaxprEqn, arguments: list[Any], holding: int) -> list[Any]:
    """The results of an operation that only moves the entries of its first `holding` arguments."""
    entries = np.concatenate([array.ravel() for array in arguments[:holding]])
    firsts = np.cumsum([0, *(array.size for array in arguments)])
    numbered = [
        first + np.arange(array.size, dtype=float).reshape(array.shape)
        for first, array in zip(firsts, arguments[:holding], strict=False)
    ]
    results = as_usual(equation, [*numbered, *_as_numbers(equation, arguments, holding)])
    return [np.asarray(entries[np.asarray(places, int)], object) for places in results]


def _reduced(name: str, array: Any, axes: Sequence[int]) -> Any:
    combine = np.frompyfunc(_BY_ENTRY[_REDUCTIONS[name]], 2, 1)
    return reduce(combine.reduce, sorted(axes, reverse=True), array)


def _meaning(equation: JaxprEqn, arguments: list[Any]) -> Sequence[Any]:
    """The results of one operation of the jaxpr, as arrays of formulas."""
    name = equation.primitive.name
    options = equation.params
    result: Any = equation.outvars[0].aval
    if code := called_code(equation):
        return evaluated(code, arguments, _meaning, _constant)
    if name in _MOVING or name in _INDEXING:
        return _moved(equation, arguments, _INDEXING.get(name, len(arguments)))
    if name in _BY_ENTRY and not (name == "div" and np.issubdtype(result.dtype, np.integer)):
        return [_by_entry(_BY_ENTRY[name], *arguments)]
    if name == "convert_element_type":
        return [_by_entry(lambda value: _converted(value, result.dtype), *arguments)]
    if name == "integer_pow":
        return [_by_entry(lambda value: value ** options["y"], *arguments)]
    if (combined := name.removeprefix("reduce_")) in _REDUCTIONS:
        return [np.asarray(_reduced(combined, arguments[0], options["axes"]), object)]
    if name == "dot_general" and not options["dimension_numbers"][1][0]:
        return [
            np.asarray(
                np.tensordot(arguments[0], arguments[1], options["dimension_numbers"][0]), object
            )
        ]
    results = as_usual(equation, _as_numbers(equation, arguments))
    return [_constant(one, one.dtype) for one in results]


def formulas_of(function: Callable[..., Any], *arguments: Sequence[sp.Expr]) -> list[sp.Expr]:
    """The numbers that a function of some vectors returns, if the vectors have these entries."""
    with jax.enable_x64(True):
        traced = jax.make_jaxpr(function)(*(np.ones(len(one)) for one in arguments))
        given = [np.array(one, object) for one in arguments]
        return [result.item() for result in evaluated(traced, given, _meaning, _constant)]
