"""The basin boundary near its saddle, as a power series. Steps would crawl there.

The curve is the saddle, plus s times the stable eigenvector, plus a bend

    k₂ s² + k₃ s³ + k₄ s⁴ + k₅ s⁵,

which is in g under punishment and in z under reward. The eigenvector is scaled so that at |s| = 1
the curve would about reach an edge of the square.

An invariant curve has no flow across it. A wrong k_p makes a flow across of (λ_u - p λ_s) s^p for
each unit of its error, where λ_s < 0 < λ_u are the saddle's eigenvalues. So the flow across a
trial curve tells how to correct each coefficient in turn. The flow that is left at the end tells
how far the series can be trusted.
"""

from functools import reduce
from operator import add
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpgg._model.square import Point
from jaxpgg._numerics.logits import from_logit
from jaxpgg._numerics.stepping import State
from jaxpgg._solvers.ordered.boundary import Branch, stable_direction
from jaxpgg._solvers.ordered.scaled_game import ScaledGame
from jaxpgg._solvers.ordered.skeleton import Saddle

_POWERS = (2, 3, 4, 5)
# The flow across the curve at these s gives that flow's own series.
_NODES = 1e-2 * np.cos(np.pi * (np.arange(len(_POWERS)) + 0.5) / len(_POWERS))
_TO_SERIES = np.linalg.inv(_NODES[:, None] ** np.array(_POWERS)).tolist()
# The largest |s| at which the series is ever used.
_FARTHEST = 0.3
# The nodes and the weights of Gauss's rule, for the integral along the series.
_GAUSS = np.transpose(np.polynomial.legendre.leggauss(4)).tolist()


class Series(NamedTuple):
    """`along` is the stable eigenvector, and `bends` are the k. In `saddle`, g stands for f."""

    game: ScaledGame
    saddle: Point
    along: State
    eigenvalues: State
    bends: State

    def at(self, s: Array) -> tuple[Point, State]:
        """The point, with g in place of f, and the rates of g and z along s."""
        bend = sum(k * s**power for k, power in zip(self.bends, _POWERS, strict=True))
        turn = sum(
            power * k * s ** (power - 1) for k, power in zip(self.bends, _POWERS, strict=True)
        )
        in_g = self.game.punishes
        along_g, along_z = self.along
        parts = (jnp.where(in_g, 1, 0), jnp.where(in_g, 0, 1))
        point = _moved(self.saddle, along_g * s + parts[0] * bend, along_z * s + parts[1] * bend)
        return point, (along_g + parts[0] * turn, along_z + parts[1] * turn)

    def crossing(self, s: Array) -> Array:
        """The flow across the curve, in the direction of the bend. On the boundary it is 0."""
        point, (slope_g, slope_z) = self.at(s)
        rate_g, rate_z = _square_rates(self.game, point)
        turning = rate_g * slope_z - rate_z * slope_g
        return turning / jnp.where(self.game.punishes, slope_z, -slope_g)

    def response(self, power: int) -> Array:
        """The flow across the curve that a unit of this power's bend makes. It is never small."""
        return self.eigenvalues[1] - power * self.eigenvalues[0]


def _moved(at: Point, move_g: Array, move_z: Array) -> Point:
    return Point(at.f + move_g, at.not_f - move_g, at.z + move_z, at.not_z - move_z)


def _square_rates(game: ScaledGame, at: Point) -> State:
    rate_g, rate_z = game.logit_rates(at.f, at.not_f, at.z)
    return at.f * at.not_f * rate_g, at.z * at.not_z * rate_z


def series_at(saddle: Saddle) -> Series:
    game = saddle.game
    zero = jnp.zeros_like(saddle.z)
    at = Point(*from_logit(saddle.logit_g), saddle.z, saddle.not_z)
    along, eigenvalues = stable_direction(
        saddle, lambda *move: _square_rates(game, _moved(at, *move))
    )
    # From an edge there is room to the other one, but beside z = 1 the field varies over 1/n.
    from_edge = jnp.where(at.z > 0, jnp.minimum(4 / game.others.astype(zero.dtype), 1), 1)
    room_z = jnp.where(at.z * at.not_z > 0, jnp.minimum(at.z, at.not_z), from_edge)
    length = jnp.maximum(
        jnp.abs(along[0]) / jnp.minimum(at.f, at.not_f), jnp.abs(along[1]) / room_z
    )
    series = Series(game, at, (along[0] / length, along[1] / length), eigenvalues, ())

    def improve(_: int, bends: State) -> State:
        """Each round makes one more power right."""
        crossings = jax.vmap(series._replace(bends=bends).crossing)(jnp.asarray(_NODES))
        return tuple(
            k - sum(w * c for w, c in zip(weights, crossings, strict=True)) / series.response(power)
            for k, power, weights in zip(bends, _POWERS, _TO_SERIES, strict=True)
        )

    return series._replace(bends=lax.fori_loop(0, len(_POWERS), improve, (zero,) * len(_POWERS)))


def _sixth_root(value: Array) -> Array:
    """Nearly: the power 11/64. Square roots are vectorised on a CPU, and other powers are not."""
    eighth = jnp.sqrt(jnp.sqrt(jnp.sqrt(value)))
    thirty_second = jnp.sqrt(jnp.sqrt(eighth))
    return eighth * thirty_second * jnp.sqrt(thirty_second)


def farthest_point(series: Series, branch: Branch) -> tuple[Point, Array, Array]:
    """The farthest point at which the series is good, the integral up to it, and its error."""
    at, punishes = series.saddle, series.game.punishes
    # What a unit of bend can do to the integral: through the rest of the branch, and at once.
    to_logits = jnp.where(punishes, at.f * at.not_f, at.z * at.not_z)
    later = branch.leverage(branch.remainder(at.f, at.z, at.not_z)) / to_logits
    at_once = jnp.where(punishes, branch.weight(at.z, at.not_z), jnp.abs(series.along[0]))
    leverage = later + at_once
    absent = jnp.where(branch.rising, at.not_z, at.z) == 0

    def cost_at(s: Array) -> Array:
        cost = leverage * jnp.abs(series.crossing(s)) / series.response(_POWERS[-1] + 1)
        return lax.stop_gradient(jnp.where(absent, 0, cost))

    def affordable(cost: Array) -> Array:
        """As a part of the s that has this cost, which grows with its sixth power."""
        return _sixth_root(0.3 * branch.tolerance / (cost + 1e-300))

    # The cost may vanish at one s by accident, so the last two bends limit s first.
    next_bend = jnp.abs(series.bends[-1]) + 0.3 * jnp.abs(series.bends[-2])
    reach = jnp.where(absent, 0, jnp.minimum(affordable(leverage * next_bend), _FARTHEST))
    s = lax.stop_gradient(jnp.where(branch.rising, reach, -reach))
    s *= jnp.minimum(affordable(cost_at(s)), 1)

    def integrand(node: float) -> Array:
        point, (slope_g, _) = series.at(s * (node + 1) / 2)
        return s / 2 * slope_g * branch.weight(point.z, point.not_z)

    integral = reduce(add, (w * integrand(node) for node, w in _GAUSS))
    return series.at(s)[0], integral, cost_at(s)
