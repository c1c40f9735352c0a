"""The share of a basin, as an area under the basin boundary.

The boundary is the stable manifold of one saddle, so it is traced backwards in time from there.
It has a rising branch, which runs to z = 1, and a falling one, which runs to z = 0.

Starts that are uniform on the triangle have the density 2 (1 - z) on the square. So with
p = 1 - z, the share of the side with the smaller g is

    g at the saddle + ∫ p² dg along the rising branch + ∫ (1 - p²) dg along the falling one.

The integrands shrink to 0 along their branches, and g is monotone. That bounds what is left of an
integral at any point. Tracing stops once this *remainder* is below the tolerance, and the
remainder is then part of the error bar.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpgg._numerics.logits import from_logit
from jaxpgg._numerics.loop import Loop
from jaxpgg._numerics.stepping import State
from jaxpgg._solvers.ordered.scaled_game import ScaledGame, thresholds
from jaxpgg._solvers.ordered.skeleton import Saddle, Skeleton

# However little is left of the integral, a step may not miss the curve by more than this.
_LOOSEST_LOGIT_ERROR = 1e-3
# A solver's estimate can vanish by accident on a long step. A term with this weight cannot.
LONG_STEP_WEIGHT = 1e-5
# A step's cost is that of the embedded solution, which is a full order worse than the one kept.
COST_COUNTED = 0.5


class Branch(NamedTuple):
    """What stays fixed while a branch is traced. Along it, g stays short of `g_end`."""

    game: ScaledGame
    rising: Array
    g_end: Array
    tolerance: Array

    def weight(self, z: Array, not_z: Array) -> Array:
        """The integrand: p² or 1 - p²."""
        return jnp.where(self.rising, not_z * not_z, z * (1 + not_z))

    def remainder(self, g: Array, z: Array, not_z: Array) -> Array:
        """A bound on what is left of the integral."""
        punishes = self.game.punishes
        # z is monotone along the boundary under punishment. Under reward only w is.
        under_reward = jnp.where(self.rising, not_z, 2 * z / (z + g * not_z))
        weight = jnp.minimum(jnp.where(punishes, self.weight(z, not_z), under_reward), 1)
        return lax.stop_gradient(weight * jnp.abs(self.g_end - g))

    def leverage(self, remainder: Array) -> Array:
        """The most that a unit of error in the curve, in logits, can change the integral.

        It can only change the part that is still to come.
        """
        return jnp.maximum(remainder, self.tolerance / _LOOSEST_LOGIT_ERROR)


class Integral(NamedTuple):
    """The integral along one branch, with a bound on its error."""

    value: Array
    error: Array


class Tracing(NamedTuple):
    """A method of tracing.

    `prepare` does the work at the saddle that both branches share. `start` gives a branch's first
    state, which has a `remainder`. `loop` goes on from there, and its result is an `Integral`.
    """

    tolerance: float
    prepare: Callable[[Saddle], Any]
    start: Callable[[Saddle, Any, Branch], Any]
    loop: Loop


def branch_of(saddle: Saddle, logit_r: Array, rising: Array, tolerance: Array | float) -> Branch:
    """Under punishment the branches end at S or N1, and at R. Under reward g runs to 0 and to 1."""
    game = saddle.game
    fine_end = jnp.where(rising, jnp.minimum(1 / game.delta - 1, 1), from_logit(logit_r)[0])
    g_end = lax.stop_gradient(jnp.where(game.punishes, fine_end, jnp.where(rising, 0, 1)))
    branch = Branch(game, rising, g_end, jnp.asarray(tolerance))
    whole = branch.remainder(from_logit(saddle.logit_g)[0], saddle.z, saddle.not_z)
    # A small share is traced to a relative tolerance, or its gradient would be wrong.
    return branch._replace(tolerance=tolerance * jnp.clip(10 * whole, 1e-3, 1))


def stable_direction(saddle: Saddle, field: Callable[[Array, Array], State]) -> tuple[State, State]:
    """The eigenvector towards the rising branch, and the stable and the unstable eigenvalue.

    `field` gives the rates of two coordinates, from how far each is from the saddle.
    """
    zero = jnp.zeros_like(saddle.z)
    punishes = saddle.game.punishes
    (a, c), (b, d) = (
        jax.jvp(field, (zero, zero), direction)[1]
        for direction in ((zero + 1, zero), (zero, zero + 1))
    )
    half_gap = (a - d) / 2
    spread = jnp.sqrt(jnp.maximum(half_gap**2 + b * c, 1e-300))
    # Of the eigenvector's two forms, each scheme takes the one in which nothing cancels.
    along = jnp.where(punishes, -b, half_gap - spread), jnp.where(punishes, half_gap + spread, c)
    return along, ((a + d) / 2 - spread, (a + d) / 2 + spread)


def _share_from(saddle: Saddle, integrals: Integral) -> tuple[Array, Array]:
    """The part of the simplex on the cooperative side, from the two branches, and its error."""
    game = saddle.game
    g, not_g = from_logit(saddle.logit_g)
    total = integrals.value[0] + integrals.value[1]
    share = jnp.where(game.punishes, not_g - total, g + total)
    # Under reward the slope is infinite at both thresholds, which magnifies rounding in delta.
    at = thresholds(game)
    gap = jnp.minimum(game.delta - at.q_in, at.q_out - game.delta)
    rounding = 1e-15 * (game.others + 1).astype(g.dtype) + saddle.nudge
    conditioning = jnp.where(
        game.punishes, 30 * rounding, rounding * (30 + 0.1 / jnp.maximum(gap, 1e-300))
    )
    error = jnp.minimum(integrals.error[0] + integrals.error[1] + conditioning, 1)
    return jnp.clip(share, 0, 1), lax.stop_gradient(error)


def start_branches(tracing: Tracing, skeleton: Skeleton, wanted: Array) -> tuple[Branch, Any]:
    """The rising and the falling branch, along a new first axis.

    A branch that is not `wanted`, or whose game has one basin, has nothing left to trace.
    """
    saddle = skeleton.saddle
    shared = tracing.prepare(skeleton.saddle)

    def start(rising: Array) -> tuple[Branch, Any]:
        rising = jnp.broadcast_to(rising, saddle.z.shape)
        branch = branch_of(saddle, skeleton.logit_r, rising, tracing.tolerance)
        trace = tracing.start(saddle, shared, branch)
        remainder = jnp.where(wanted & skeleton.regime.bistable, trace.remainder, 0)
        return branch, trace._replace(remainder=remainder)

    return jax.vmap(start)(jnp.array([True, False]))


def share_of_upper(skeleton: Skeleton, integrals: Integral | None) -> tuple[Array, Array]:
    """The share of the regime's upper attractor, and its error. One edge has no integrals."""
    if integrals is None:
        share = from_logit(skeleton.logit_r)[1]
        error = 1e-14 * (skeleton.game.others + 1).astype(share.dtype)
    else:
        share, error = _share_from(skeleton.saddle, integrals)
    regime = skeleton.regime
    return (
        jnp.where(regime.bistable, share, regime.all_upper.astype(share.dtype)),
        jnp.where(regime.bistable, error, 0),
    )
