"""From a logit to its fraction."""

from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.special
import scipy.special
from jax import Array

from jaxpgg._arrays import AnyArray
from jaxpgg._numerics.exponential import exp_fraction


def expit(logit: AnyArray) -> AnyArray:
    """1 / (1 + exp(-logit)), for arrays of NumPy or of JAX."""
    return (jax.scipy if isinstance(logit, Array) else scipy).special.expit(logit)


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
