"""States on the simplex (x, y, z), on the square (f, z), and in logits."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxpgg._game.exponential import exp_fraction


class Point(NamedTuple):
    """A state on the square. The complements are kept, as 1 - f has no digits left near f = 1."""

    f: Array
    not_f: Array
    z: Array
    not_z: Array


def on_square(f: Array, z: Array) -> Point:
    return Point(f, 1 - f, z, 1 - z)


@jax.custom_jvp
def from_logit(logit: Array) -> tuple[Array, Array]:
    """A fraction and its complement, each to full relative precision.

    The odds are a quotient, which XLA computes once. It would repeat a product for each result.
    """
    odds = jnp.divide(*exp_fraction(logit))
    complement = 1 / (1 + odds)
    return odds * complement, complement


@from_logit.defjvp
def _along_logit(primals: tuple[Array], tangents: tuple[Array]) -> Any:
    fraction, complement = from_logit(*primals)
    change = fraction * complement * tangents[0]
    return (fraction, complement), (change, -change)


def from_logits(u: Array, v: Array) -> Point:
    """The state with u = logit f and v = logit z."""
    return Point(*from_logit(u), *from_logit(v))
