"""The basin boundary as a curve: points to draw, and where it crosses a level of z.

Unlike the area, these need the curve to a relative accuracy, however near it comes to an edge.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpgg._model.square import from_logits
from jaxpgg._numerics.events import crossing_of
from jaxpgg._numerics.loop import Loop, choose
from jaxpgg._numerics.stepping import State, Stepping, Trial, controlled, stiff_trial
from jaxpgg._solvers.ordered import boundary, stiff
from jaxpgg._solvers.ordered.skeleton import Skeleton

MAX_STEPS = 20_000
_DRAWING_TOLERANCE = 1e-8
_ON_LEVEL = 1e-10
_BOTH = (True, False)


def _trial(
    branch: boundary.Branch, now: Stepping, longest: Array | None = None
) -> tuple[Trial, Array]:
    """A step backwards in time, and its error over the branch's tolerance."""
    trial = stiff_trial(lambda state: stiff.backward_rates(state, branch)[:2], now, longest)
    error = sum(
        jnp.abs(part) / (1 + 1e-3 * jnp.abs(logit))
        for part, logit in zip(trial.error, now.state, strict=True)
    )
    return trial, error / branch.tolerance


def _start(
    skeleton: Skeleton, move: stiff.Departure, rising: Array, tolerance: Array | float
) -> tuple[boundary.Branch, State, Array, Array]:
    branch = boundary.branch_of(skeleton.saddle, skeleton.logit_r, rising, tolerance)
    trace = stiff.start_branch(skeleton.saddle, move, branch)
    absent = stiff.first_point(skeleton.saddle, move, rising)[2]
    return branch._replace(tolerance=jnp.asarray(tolerance)), trace.state[:2], trace.size, absent


def boundary_points(skeleton: Skeleton, stride: float, points: int) -> tuple[Array, Array]:
    """(g, z) along the boundary, from z = 0 through the saddle to z = 1."""
    saddle, move = skeleton.saddle, stiff.departure(skeleton.saddle)
    at_saddle = jnp.stack([jax.nn.sigmoid(saddle.logit_g), saddle.z])

    def follow(rising: Array) -> Array:
        branch, state, size, absent = _start(skeleton, move, rising, _DRAWING_TOLERANCE)

        def advance(now: Stepping, _: None) -> tuple[Stepping, Array]:
            g, not_g, z, not_z = from_logits(*now.state)
            rates = stiff.backward_rates(now.state, branch)
            speed = jnp.hypot((g * not_g + stride) * rates[0], (z * not_z + stride) * rates[1])
            after, _kept = controlled(now, *_trial(branch, now, stride / (speed + 1e-30)))
            return after, jnp.stack([g, z])

        path = lax.scan(advance, Stepping(state, (), size), length=points)[1]
        path = jnp.concatenate([path, jnp.stack([branch.g_end, rising])[None]])
        return jnp.where(absent, at_saddle, path)

    rising, falling = jax.vmap(follow)(jnp.array(_BOTH))
    g, z = jnp.concatenate([falling[::-1], at_saddle[None], rising]).T
    return g, z


class Level(NamedTuple):
    """A branch, and the logit of z whose crossings are sought."""

    branch: boundary.Branch
    logit_z: Array


class Crossings(NamedTuple):
    """Each crossing adds or takes the cooperative side of the level: `total` times e^`log_unit`."""

    state: State
    size: Array
    steps: Array
    above: Array
    total: Array
    log_unit: Array
    done: Array


def _log_cooperative_side(level: Level, logit_g: Array) -> Array:
    return jax.nn.log_sigmoid(-level.branch.game.sign * logit_g)


def _cannot_cross_again(level: Level, so_far: Crossings) -> Array:
    """z is monotone along the boundary under punishment. Under reward only g and w are."""
    log_g = jax.nn.log_sigmoid(so_far.state[0])
    negligible = log_g < jnp.where(so_far.total == 0, 0, so_far.log_unit) - 28
    settled = jnp.where(level.branch.rising, negligible, so_far.state[1] - log_g < level.logit_z)
    return (so_far.above == level.branch.rising) & (level.branch.game.punishes | settled)


def _has_ended(level: Level, so_far: Crossings) -> Array:
    return so_far.done | (so_far.steps >= MAX_STEPS)


def _seek(level: Level, so_far: Crossings) -> Crossings:
    now = Stepping(so_far.state, (), so_far.size)
    trial, ratio = _trial(level.branch, now)
    # Aim just past the level, so that a step which lands has surely crossed it.
    aim = level.logit_z + jnp.where(so_far.above, -2, 2) * _ON_LEVEL
    crossing = crossing_of(now.state[1] - aim, trial.state[1] - aim, _ON_LEVEL)
    after, kept = controlled(now, trial, ratio, crossing=crossing)
    lands = kept & crossing.lands
    log_side = _log_cooperative_side(level, trial.state[0])
    log_unit = jnp.where(lands & (so_far.total == 0), log_side, so_far.log_unit)
    sign = jnp.where(so_far.above == level.branch.rising, -1, 1)
    moved = Crossings(
        state=after.state,
        size=after.size,
        steps=so_far.steps + 1,
        above=so_far.above ^ lands,
        total=so_far.total + jnp.where(lands, sign * jnp.exp(log_side - log_unit), 0),
        log_unit=log_unit,
        done=so_far.done,
    )
    moved = moved._replace(done=_cannot_cross_again(level, moved))
    return choose(_has_ended(level, so_far), so_far, moved)


SEEK_CROSSINGS = Loop(_seek, _has_ended, lambda _, so_far: so_far)


def start_crossings(
    skeleton: Skeleton, distance: Array, tolerance: Array
) -> tuple[Level, Crossings]:
    """Both branches, along a new axis, for the level 1 - z = distance."""
    saddle, move = skeleton.saddle, stiff.departure(skeleton.saddle)
    # The branches should start short of the level, unless an inner saddle all but lies on it.
    nearer = 0.3 * jnp.abs(distance - saddle.not_z) / jnp.abs(move.z)
    scale = jnp.clip(nearer, jnp.where(saddle.z * saddle.not_z > 0, 1e-4, 0), 1)
    scale *= jnp.minimum(jnp.sqrt(tolerance) / stiff.OFFSET, 1)
    move = move._replace(logit_g=scale * move.logit_g, z=scale * move.z)
    logit_z = jnp.log1p(-distance) - jnp.log(distance)
    # For n = 2 the boundary is the straight line through the saddle.
    needless = ~skeleton.regime.bistable | (saddle.game.others == 1)

    def start(rising: Array) -> tuple[Level, Crossings]:
        branch, state, size, absent = _start(skeleton, move, rising, tolerance)
        level = Level(branch, logit_z)
        above = jnp.where(absent | needless, rising, state[1] > logit_z)
        zero = jnp.zeros_like(size)
        so_far = Crossings(
            state, size, zero, above, zero, _log_cooperative_side(level, saddle.logit_g), absent
        )
        return level, so_far._replace(done=absent | needless | _cannot_cross_again(level, so_far))

    return jax.vmap(start)(jnp.array(_BOTH))


def log_upper_part(skeleton: Skeleton, first: Crossings, last: Crossings) -> Array:
    """The log of the part of the level that lies on the cooperative side. NaN if unfinished."""
    at_saddle = (first.above[0] & ~first.above[1]).astype(last.total.dtype)
    log_part = jax.nn.logsumexp(
        jnp.append(last.log_unit, first.log_unit[0]), b=jnp.append(last.total, at_saddle)
    )
    regime = skeleton.regime
    traced = jnp.where(last.done.all(), jnp.minimum(log_part, 0), jnp.nan)
    return jnp.where(regime.bistable, traced, jnp.where(regime.all_upper, 0, -jnp.inf))
