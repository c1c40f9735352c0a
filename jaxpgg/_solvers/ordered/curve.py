"""The basin boundary as points to draw.

Unlike its area, a picture needs the curve however near it comes to an edge. So the error of a step
is measured in logits, and is not weighed by what it could do to the share.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpgg._arrays import Floats
from jaxpgg._engine.kernels import Kernel
from jaxpgg._model.game import Games
from jaxpgg._model.institution import institution_of
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.square import from_logits
from jaxpgg._numerics.rows import taken
from jaxpgg._numerics.stepping import State, Stepping, Trial, controlled, stiff_trial
from jaxpgg._solvers.ordered import boundary, stiff
from jaxpgg._solvers.ordered.scaled_game import has_two_strategies, scaled_game_of
from jaxpgg._solvers.ordered.skeleton import Skeleton, skeleton_of
from jaxpgg._solvers.outcomes import Resolution

_DRAWING_TOLERANCE = 1e-8
# The rising branch, and the falling one.
BOTH_BRANCHES = (True, False)


def backward_trial(
    branch: boundary.Branch, now: Stepping, longest: Array | None = None
) -> tuple[Trial, Array]:
    """A step backwards in time, and its error over the branch's tolerance."""
    trial = stiff_trial(lambda state: stiff.backward_rates(state, branch)[:2], now, longest)
    error = sum(
        jnp.abs(part) / (1 + 1e-3 * jnp.abs(logit))
        for part, logit in zip(trial.error, now.state, strict=True)
    )
    return trial, error / branch.tolerance


def start_of_branch(
    skeleton: Skeleton, move: stiff.Departure, rising: Array, tolerance: Array | float
) -> tuple[boundary.Branch, State, Array, Array]:
    """The branch, its first logits, the size of its first step, and whether it is absent."""
    branch = boundary.branch_of(skeleton.saddle, skeleton.logit_r, rising, tolerance)
    trace = stiff.start_branch(skeleton.saddle, move, branch)
    absent = stiff.first_point(skeleton.saddle, move, rising)[2]
    return branch._replace(tolerance=jnp.asarray(tolerance)), trace.state[:2], trace.size, absent


def boundary_points(skeleton: Skeleton, stride: float, points: int) -> tuple[Array, Array]:
    """(g, z) along the boundary, from z = 0 through the saddle to z = 1."""
    saddle = skeleton.saddle
    move = stiff.departure(skeleton.saddle)
    at_saddle = jnp.stack([jax.nn.sigmoid(saddle.logit_g), saddle.z])

    def follow(rising: Array) -> Array:
        branch, state, size, absent = start_of_branch(skeleton, move, rising, _DRAWING_TOLERANCE)

        def advance(now: Stepping, _: None) -> tuple[Stepping, Array]:
            g, not_g, z, not_z = from_logits(*now.state)
            rates = stiff.backward_rates(now.state, branch)
            speed = jnp.hypot((g * not_g + stride) * rates[0], (z * not_z + stride) * rates[1])
            after, _kept = controlled(now, *backward_trial(branch, now, stride / (speed + 1e-30)))
            return after, jnp.stack([g, z])

        path = lax.scan(advance, Stepping(state, (), size), length=points)[1]
        path = jnp.concatenate([path, jnp.stack([branch.g_end, rising])[None]])
        return jnp.where(absent, at_saddle, path)

    rising, falling = jax.vmap(follow)(jnp.array(BOTH_BRANCHES))
    g, z = jnp.concatenate([falling[::-1], at_saddle[None], rising]).T
    return g, z


@Kernel
def curve_kernel(
    params: Params, *, bits: int, two_strategies: bool, steps: Resolution
) -> tuple[Array, Array]:
    """Whether the game is bistable, and rows of (f, z). On one edge, the boundary is R alone."""
    skeleton = skeleton_of(scaled_game_of(params, bits), two_strategies)
    if two_strategies:
        g = jax.nn.sigmoid(skeleton.logit_r)[None]
        z = jnp.zeros(1)
    else:
        g, z = boundary_points(skeleton, *steps)
    f = jnp.where(skeleton.game.punishes, g, 1 - g)
    return skeleton.regime.bistable, jnp.stack([f, z], axis=1)


def boundary_curve(games: Games, steps: Resolution) -> Floats:
    """Rows of (f, z) for the first game, from z = 0 to z = 1. It is empty with only one basin."""
    rule, columns = institution_of(games)
    params = taken(columns, 0)
    bistable, points = curve_kernel(
        params, bits=rule.bits, two_strategies=has_two_strategies(games), steps=steps
    )
    # Steps that were rejected, or that crept up to an end, add nothing.
    moved = np.abs(np.diff(points, axis=0, append=np.inf)).max(axis=1) > 1e-9
    moved[0] = True
    return points[moved & bistable]
