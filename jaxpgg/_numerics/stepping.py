"""Adaptive steps for a small system of differential equations, y' = F(y).

An embedded method gives two approximations of the next state, whose difference estimates the
error of the step. A step is kept if that error is within the tolerance. Either way, the error of
a fifth-order method grows like h^5, so the next size to try is

    h_next = 0.85 h (error / tolerance)^(-1/5).

This is the elementary controller of Hairer, Nørsett and Wanner, "Solving Ordinary Differential
Equations I", section II.4. Every integration in the package takes a step in three moves:

1. `explicit_trial` or `stiff_trial` tries it.
2. The caller weighs the trial's error, since only it knows which errors matter to its answer.
3. `controlled` keeps or rejects the trial, and chooses the next size.

diffrax takes over a second to import, and a kernel from the cache has no need of it. So the
methods themselves are imported only when a step is traced.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxpgg._numerics.events import Crossing
from jaxpgg._numerics.loop import choose

# One array for each unknown. Under `vmap` each is then a column of its own, which vectorises.
State = tuple[Array, ...]

# The next step aims a little below the tolerance, so that few steps are rejected.
_SAFETY = 0.85
# The controller believes an error ratio only between these bounds. So from one step to the next,
# the size grows at most about seven times and shrinks at most about seven times.
_LEAST_RATIO = 1e-5
_LARGEST_RATIO = 1e4
# Where the field vanishes, the size would otherwise grow until it overflows.
_LARGEST_SIZE = {"float32": 1e30, "float64": 1e100}


class Stepping(NamedTuple):
    """An integration between two steps.

    `rates` is the field at `state`, which the explicit method uses again as its first stage. The
    stiff method has no use for it, and leaves it as it is. `size` is the step to try next.
    """

    state: State
    rates: State
    size: Array


class Trial(NamedTuple):
    """Where a step of this `size` leads, and the estimate of the `error` in each unknown."""

    state: State
    rates: State
    size: Array
    error: State


def _limited(now: Stepping, longest: Array | float | None) -> Array:
    return now.size if longest is None else jnp.minimum(now.size, longest)


def explicit_trial(
    field: Callable[[Array, State], State],
    now: Stepping,
    longest: Array | float | None = None,
    backwards: Array | None = None,
    rolled: bool = False,
) -> Trial:
    """Try a step of Tsitouras' method. The field gets the time since `now`, and the state.

    If it is `rolled`, its stages are a loop. That compiles far faster, but suits only a CPU.
    """
    from jaxpgg._numerics.steppers import FlatTsit5, term_of

    size = _limited(now, longest)
    end = size if backwards is None else jnp.where(backwards, -size, size)
    state, error, _, rates, _ = FlatTsit5(rolled=rolled).step(
        term_of(field), 0.0, end, now.state, None, now.rates, False
    )
    return Trial(state, rates, size, error)


def stiff_trial(
    field: Callable[[State], State],
    now: Stepping,
    longest: Array | float | None = None,
    rolled: bool = False,
) -> Trial:
    """Try a step of a Rosenbrock method. `Rodas5` says which states it takes.

    If it is `rolled`, its stages are a loop. That compiles far faster, but suits only a CPU.
    """
    from jaxpgg._numerics.steppers import Rodas5, term_of

    size = _limited(now, longest)
    term = term_of(lambda _, state: field(state))
    state, error, *_ = Rodas5(rolled).step(term, 0.0, size, now.state, None, None, False)
    return Trial(state, now.rates, size, error)


def _next_size(size: Array, error_ratio: Array) -> Array:
    # An error of NaN means that the step went somewhere absurd, so it counts as a huge one.
    ratio = jnp.where(jnp.isnan(error_ratio), jnp.inf, error_ratio)
    ratio = jnp.clip(ratio, _LEAST_RATIO, _LARGEST_RATIO)
    # The power 3/16 stands in for 1/5, since a CPU vectorises square roots but not powers.
    eighth_root = jnp.sqrt(jnp.sqrt(jnp.sqrt(ratio)))
    return size * _SAFETY / (eighth_root * jnp.sqrt(eighth_root))


def controlled(
    now: Stepping,
    trial: Trial,
    error_ratio: Array,
    going: Array | None = None,
    crossing: Crossing | None = None,
    boldness: float = 1,
) -> tuple[Stepping, Array]:
    """The integration after this trial, and whether the trial was kept.

    Args:
        error_ratio: the trial's error over its tolerance.
        going: false for an integration that has finished, which is then left as it is.
        crossing: how the trial meets an event. One that overshoots is tried again, shorter.
        boldness: a factor on the next size, for a caller who knows that its steps tend to grow.
    """
    kept = error_ratio <= 1
    size = _next_size(trial.size, error_ratio) * boldness
    size = jnp.minimum(size, _LARGEST_SIZE[size.dtype.name])
    # A step that the caller cut short is no evidence against the size that was planned.
    size = jnp.where(kept & (trial.size < now.size), now.size, size)
    if crossing is not None:
        overshoots = kept & crossing.overshoots
        size = jnp.where(overshoots, trial.size * crossing.part, size)
        kept &= ~overshoots
    if going is not None:
        size = jnp.where(going, size, now.size)
        kept &= going
    state, rates = choose(kept, (trial.state, trial.rates), (now.state, now.rates))
    # Derivatives of a solution hold the sizes fixed, as the true solution does not depend on them.
    return Stepping(state, rates, lax.stop_gradient(size)), kept
