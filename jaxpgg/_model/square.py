"""The paper's square, which is a chart of the triangle.

A state (x, y, z) of three strategies has the coordinates

    f = x / (x + y)    and    z.

The third vertex, the *apex*, is blown up into the whole edge z = 1, on which f tells from which
direction an orbit comes. In the paper the apex is N, where all opt out. It is not hyperbolic on
the triangle, but its parts on the square are.

Orbits are integrated in the logits u = ln(f / (1 - f)) and v = ln(z / (1 - z)). There an orbit
never rounds onto an edge, and an edge itself is an infinite logit.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxpgg._arrays import Floats
from jaxpgg._model.state_space import dirichlet_states, sobol_points
from jaxpgg._numerics.logits import from_logit
from jaxpgg._numerics.rows import library_of


class Point(NamedTuple):
    """A state in a kernel. The complements are kept, as 1 - f has no digits left near f = 1."""

    f: Array
    not_f: Array
    z: Array
    not_z: Array


def on_square(f: Array, z: Array) -> Point:
    return Point(f, 1 - f, z, 1 - z)


def from_logits(u: Array, v: Array) -> Point:
    return Point(*from_logit(u), *from_logit(v))


def on_simplex(places: Floats, complements: Floats | None = None) -> Floats:
    """From (..., (f, z)) to (..., (x, y, z)). Give the complements where their digits count."""
    xp = library_of(places)
    f, z = xp.moveaxis(places, -1, 0)
    not_f, not_z = xp.moveaxis(1 - places if complements is None else complements, -1, 0)
    return xp.stack([f * not_z, not_f * not_z, z], axis=-1)


def places_of(states: Floats) -> Floats:
    """From (..., (x, y, z)) to (..., (f, z)). At the apex, f is taken to be 1/2."""
    playing = states[..., 0] + states[..., 1]
    f = np.divide(states[..., 0], playing, out=np.full(playing.shape, 0.5), where=playing > 0)
    return np.stack([f, states[..., 2]], axis=-1)


def places_and_complements(states: Floats) -> tuple[Floats, Floats]:
    """From rows of (x, y, z) off the apex to (f, z) and (1 - f, 1 - z), with all their digits."""
    x, y, z = states.T
    return np.stack([x / (x + y), z], axis=1), np.stack([y / (x + y), x + y], axis=1)


def logits_of(states: Floats) -> Floats:
    """From (..., (x, y, z)) to (..., (u, v)). At the apex, f is taken to be 1/2."""
    x, y, z = np.moveaxis(states, -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        u = np.where(x + y > 0, np.log(x) - np.log(y), 0)
        return np.stack([u, np.log(z) - np.log(x + y)], axis=-1)


def states_of(logits: Floats) -> Floats:
    """The inverse of `logits_of`."""
    with np.errstate(over="ignore"):
        return on_simplex(1 / (1 + np.exp(-logits)), 1 / (1 + np.exp(logits)))


def square_starts(
    count: int,
    seed: int,
    piece: int,
    weights: Sequence[float] | None = None,
    two_strategies: bool = False,
) -> Iterator[Floats]:
    """As `StateSpace.starts` on the triangle, with the sequence laid out along f and z.

    With `two_strategies` the starts are uniform on the edge z = 0.
    """
    for f, area in sobol_points(2, count, seed, piece):
        if weights is None:
            # The part of the triangle above a level z is (1 - z)².
            playing = np.ones_like(f) if two_strategies else np.sqrt(area)
            yield np.stack([f * playing, (1 - f) * playing, 1 - playing], axis=1)
        else:
            apex_first = dirichlet_states(np.stack([1 - area, f]), [weights[2], *weights[:2]])
            yield np.roll(apex_first, -1, axis=1)
