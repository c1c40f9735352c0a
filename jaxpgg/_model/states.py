"""Starts that users give, and grids of starts."""

from collections.abc import Iterable
from itertools import compress

import numpy as np

from jaxpgg._arrays import Flags, Floats
from jaxpgg._errors import InputError
from jaxpgg._model.state_space import StateSpace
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
    numbers = f"{len(strategies)} numbers, for {', '.join(strategies.names)}"
    wanted = (
        f"{'three numbers x,y,z' if strategies.optional else numbers}, none negative, that sum to 1"
    )
    try:
        parts = start.split(",") if isinstance(start, str) else start
        state = np.array([_number(part) for part in parts])
    except (TypeError, ValueError, ZeroDivisionError):
        raise InputError(f"must be {wanted}; got {start!r}", "start") from None
    if state.shape != (len(strategies),) or not (state >= 0).all():
        raise InputError(f"must be {wanted}; got {start!r}", "start")
    if state[space.size :].any():
        raise InputError(f"must have z = 0 in a compulsory game; got {start!r}", "start")
    for total in (state[rows].sum() for rows in space.simplices):
        if not abs(total - 1) <= _SUM_TOLERANCE * max(len(state) / 3, 1):
            raise InputError(
                f"must be {wanted}; got {start!r}, with sum {total:.9g}. "
                "Fractions such as 1/3 may be used.",
                "start",
            )
    return space.normalised(state)


def check_density(given: Iterable[float] | str | None, size: int) -> tuple[float, ...] | None:
    """The weights of a Dirichlet law of the starts, or None for uniform starts."""
    if given is None:
        return None
    try:
        weights = [float(part) for part in (given.split(",") if isinstance(given, str) else given)]
    except (TypeError, ValueError):
        weights = []
    if len(weights) != size or not all(_LEAST_WEIGHT <= one <= _MOST_WEIGHT for one in weights):
        raise InputError(
            f"must be {'three' if size == 3 else size} positive numbers, each from "
            f"{_LEAST_WEIGHT:g} to {_MOST_WEIGHT:g}; got {given!r}",
            "start_density",
        )
    return None if set(weights) == {1} else tuple(weights)


def counted_in_x(strategies: Strategies) -> Flags:
    """The strategies whose frequencies add up to x: the cooperative ones, or else the first."""
    return strategies.is_cooperative if strategies.cooperative else np.arange(len(strategies)) == 0


def name_of_x(strategies: Strategies) -> str:
    """Such as C, or C+P."""
    return "+".join(compress(strategies.names, counted_in_x(strategies)))


def grid_starts(resolution: int, space: StateSpace) -> Floats:
    """Rows of (x, y, z) that are multiples of 1/resolution, on a triangle or on its edge z = 0."""
    if space.dimension == 1:
        x = np.arange(resolution + 1)
        z = np.zeros_like(x)
    else:
        z, z_and_x = np.triu_indices(resolution + 1)
        x = z_and_x - z
    return np.stack([x, resolution - x - z, z], axis=1) / resolution
