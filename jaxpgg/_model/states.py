"""Starts that users give, and grids of starts."""

import math
from collections.abc import Iterable
from itertools import compress

import numpy as np

from jaxpgg._arrays import Flags, Floats
from jaxpgg._errors import InputError
from jaxpgg._model.state_space import StateSpace, counts_in
from jaxpgg._model.strategies import OPTIONAL, Strategies

# (x, y, z), or the text "x,y,z".
Start = Iterable[float] | str
# Three numbers that were each rounded to six decimals.
_SUM_TOLERANCE = 1.6e-6
# Beyond these weights, starts crowd nearer to an edge or a point than a boundary is traced.
_LEAST_WEIGHT = 0.1
_MOST_WEIGHT = 1000


def _number(given: float | str) -> float:
    if isinstance(given, str) and "/" in given:
        above, below = given.split("/")
        return float(above) / float(below)
    return float(given)


def check_start(start: Start, space: StateSpace, strategies: Strategies = OPTIONAL) -> Floats:
    """A frequency for each of the strategies, which must give a state of the space."""
    names = strategies.coordinates
    numbers = (
        "three numbers x,y,z"
        if strategies.optional
        else f"{len(names)} numbers, for {', '.join(names)}"
    )
    wanted = f"{numbers}, none negative, that sum to 1"
    if len(strategies.space.sizes) - strategies.has_environment > 1:
        wanted += " within each population"
    if strategies.has_environment:
        wanted += ", but for the level, which is at most 1"
    try:
        parts = start.split(",") if isinstance(start, str) else start
        state = np.array([_number(part) for part in parts])
    except (TypeError, ValueError, ZeroDivisionError):
        raise InputError(f"must be {wanted}; got {start!r}", "start") from None
    if strategies.has_environment and len(state):
        state = np.append(state, 1 - state[-1])
    if state.shape != (len(strategies),) or not (state >= 0).all():
        raise InputError(f"must be {wanted}; got {start!r}", "start")
    if state[space.size :].any():
        raise InputError(f"must have z = 0 in a compulsory game; got {start!r}", "start")
    for rows in space.simplices:
        if not abs((total := state[rows].sum()) - 1) <= _SUM_TOLERANCE * max(len(state) / 3, 1):
            whose = "" if strategies.is_one_simplex else f" for {' and '.join(names[rows])}"
            raise InputError(
                f"must be {wanted}; got {start!r}, with sum {total:.9g}{whose}. "
                "Fractions such as 1/3 may be used.",
                "start",
            )
    return space.normalised(state)


def as_given(states: Floats, strategies: Strategies) -> Floats:
    """The inverse of `check_start`, along the last axis. A level is given without 1 - e."""
    return states[..., : len(strategies.coordinates)]


def check_density(
    given: Iterable[float] | str | None, strategies: Strategies
) -> tuple[float, ...] | None:
    """The weights of a Dirichlet law of the starts, or None for uniform starts.

    A level is uniform, unless two more weights give it a beta law.
    """
    size = len(strategies.players)
    if given is None:
        return None
    try:
        weights = [float(part) for part in (given.split(",") if isinstance(given, str) else given)]
    except (TypeError, ValueError):
        weights = []
    if strategies.has_environment and len(weights) == size:
        weights += [1.0, 1.0]
    if len(weights) != len(strategies) or not all(
        _LEAST_WEIGHT <= one <= _MOST_WEIGHT for one in weights
    ):
        raise InputError(
            f"must be {'three' if size == 3 else size} positive numbers, each from "
            f"{_LEAST_WEIGHT:g} to {_MOST_WEIGHT:g}; got {given!r}",
            "start_density",
        )
    return None if set(weights) == {1} else tuple(weights)


def counted_in_x(strategies: Strategies) -> Flags:
    """The strategies whose frequencies add up to x: the cooperative ones, or else the first.

    They all belong to one population, which is the first that has a cooperative strategy.
    """
    places = np.arange(len(strategies))
    first = strategies.is_cooperative.argmax()
    stop = next(rows.stop for rows in strategies.space.simplices if rows.stop > first)
    return (strategies.is_cooperative | (places == first)) & (places < stop)


def name_of_x(strategies: Strategies) -> str:
    """Such as C, or C+P."""
    return "+".join(compress(strategies.names, counted_in_x(strategies)))


def count_on_grid(resolution: int, space: StateSpace) -> int:
    return math.prod(math.comb(resolution + size - 1, resolution) for size in space.sizes)


def grid_starts(resolution: int, space: StateSpace) -> Floats:
    """States whose frequencies are multiples of 1/resolution. One simplex has rows of (x, y, z)."""
    if len(space.sizes) > 1:
        return counts_in([resolution] * len(space.sizes), space.sizes) / resolution
    if space.dimension == 1:
        x = np.arange(resolution + 1)
        z = np.zeros_like(x)
    else:
        z, z_and_x = np.triu_indices(resolution + 1)
        x = z_and_x - z
    return np.stack([x, resolution - x - z, z], axis=1) / resolution
