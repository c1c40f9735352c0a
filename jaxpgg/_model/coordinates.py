"""States on the simplex (x, y, z), on the square (f, z), and in logits."""

from typing import NamedTuple

from jax import Array

from jaxpgg._numerics.logits import from_logit


class Point(NamedTuple):
    """A state on the square. The complements are kept, as 1 - f has no digits left near f = 1."""

    f: Array
    not_f: Array
    z: Array
    not_z: Array


def on_square(f: Array, z: Array) -> Point:
    return Point(f, 1 - f, z, 1 - z)


def from_logits(u: Array, v: Array) -> Point:
    """The state with u = logit f and v = logit z."""
    return Point(*from_logit(u), *from_logit(v))
