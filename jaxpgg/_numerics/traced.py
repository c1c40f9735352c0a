"""Running a traced function with another meaning for its operations.

JAX traces a function into a list of equations, each of which applies one operation to earlier
values. Here those equations are gone through in order, and the caller says what each one does. So
the values may be intervals, formulas, or anything else.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

# From an equation and the values of its arguments to the values of its results.
Meaning = Callable[[JaxprEqn, list[Any]], Sequence[Any]]


def evaluated(
    traced: ClosedJaxpr,
    given: Sequence[Any],
    meaning: Meaning,
    constant: Callable[[Any, Any], Any] = jnp.asarray,
) -> list[Any]:
    """The function's results. `constant` makes a value from a number or an array, and its dtype."""
    code = traced.jaxpr
    known: dict[Any, Any] = dict(zip(code.invars, given, strict=True))

    def read(name: Any) -> Any:
        if name not in known:
            value = traced.consts[code.constvars.index(name)]
            known[name] = constant(value, name.aval.dtype)
        return known[name]

    def argument(name: Any) -> Any:
        aval: Any = name.aval
        return constant(name.val, aval.dtype) if isinstance(name, Literal) else read(name)

    for equation in code.eqns:
        results = meaning(equation, list(map(argument, equation.invars)))
        known.update(zip(equation.outvars, results, strict=True))
    return list(map(argument, code.outvars))


def called_code(equation: JaxprEqn) -> ClosedJaxpr | None:
    """If an equation only calls another function, such as `jnp.where`, that function's code."""
    if equation.primitive.name not in ("jit", "custom_jvp_call"):
        return None
    return equation.params.get("jaxpr") or equation.params["call_jaxpr"]


def as_usual(equation: JaxprEqn, arguments: Sequence[Any]) -> Sequence[Array]:
    """What the equation means to JAX itself."""
    results = equation.primitive.bind(*arguments, **equation.params)
    return results if equation.primitive.multiple_results else [results]
