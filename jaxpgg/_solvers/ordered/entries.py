"""The chance that a small entry near N ends in cooperation, under the paper's schemes.

Entries lie on the level 1 - z = distance, with f uniform. The chance is the length of that level on
the cooperative side of the basin boundary. So both branches are followed until they can cross the
level no more, and each crossing adds or takes away the length on one side of it.

The chance can be as small as 1e-20 and less. So lengths are kept in logs, and steps are controlled
in logits.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxpgg._arrays import Floats
from jaxpgg._engine.batches import in_batches
from jaxpgg._engine.kernels import Kernel
from jaxpgg._engine.lanes import run_packed, take
from jaxpgg._model.game import Games
from jaxpgg._model.institution import institution_of
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._numerics.events import crossing_of
from jaxpgg._numerics.loop import Loop, choose
from jaxpgg._numerics.stepping import State, Stepping, controlled
from jaxpgg._solvers.ordered import boundary, stiff
from jaxpgg._solvers.ordered.classification import CLASSIFY_BATCH, skeletons_of
from jaxpgg._solvers.ordered.curve import BOTH_BRANCHES, backward_trial, start_of_branch
from jaxpgg._solvers.ordered.skeleton import Skeleton, is_cooperative

_MAX_STEPS = 20_000
# In logits, how near to the level a step must end.
_ON_LEVEL = 1e-10
_LANES = 32
_ROUND_STEPS = 6


class Level(NamedTuple):
    """A branch, and the logit of z whose crossings are sought."""

    branch: boundary.Branch
    logit_z: Array


class Crossings(NamedTuple):
    """A branch so far. The lengths from its crossings add up to `total` times exp(`log_unit`).

    `above` says on which side of the level it is.
    """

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
    return so_far.done | (so_far.steps >= _MAX_STEPS)


def _seek(level: Level, so_far: Crossings) -> Crossings:
    """Try one step. One that crosses the level is shortened until it lands there."""
    now = Stepping(so_far.state, (), so_far.size)
    trial, ratio = backward_trial(level.branch, now)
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


_SEEK_CROSSINGS = Loop(_seek, _has_ended, lambda _, so_far: so_far)


def _start_crossings(
    skeleton: Skeleton, distance: Array, tolerance: Array
) -> tuple[Level, Crossings]:
    """Both branches, along a new axis, for the level 1 - z = distance."""
    saddle = skeleton.saddle
    move = stiff.departure(skeleton.saddle)
    # The branches should start short of the level, unless an inner saddle all but lies on it.
    nearer = 0.3 * jnp.abs(distance - saddle.not_z) / jnp.abs(move.z)
    scale = jnp.clip(nearer, jnp.where(saddle.z * saddle.not_z > 0, 1e-4, 0), 1)
    scale *= jnp.minimum(jnp.sqrt(tolerance) / stiff.OFFSET, 1)
    move = move._replace(logit_g=scale * move.logit_g, z=scale * move.z)
    logit_z = jnp.log1p(-distance) - jnp.log(distance)
    # For n = 2 the boundary is the straight line through the saddle.
    needless = ~skeleton.regime.bistable | (saddle.game.others == 1)

    def start(rising: Array) -> tuple[Level, Crossings]:
        branch, state, size, absent = start_of_branch(skeleton, move, rising, tolerance)
        level = Level(branch, logit_z)
        above = jnp.where(absent | needless, rising, state[1] > logit_z)
        zero = jnp.zeros_like(size)
        so_far = Crossings(
            state, size, zero, above, zero, _log_cooperative_side(level, saddle.logit_g), absent
        )
        return level, so_far._replace(done=absent | needless | _cannot_cross_again(level, so_far))

    return jax.vmap(start)(jnp.array(BOTH_BRANCHES))


def _log_upper_part(skeleton: Skeleton, first: Crossings, last: Crossings) -> Array:
    """The log of the part of the level that lies on the cooperative side. NaN if unfinished."""
    at_saddle = (first.above[0] & ~first.above[1]).astype(last.total.dtype)
    log_part = jax.nn.logsumexp(
        jnp.append(last.log_unit, first.log_unit[0]), b=jnp.append(last.total, at_saddle)
    )
    regime = skeleton.regime
    traced = jnp.where(last.done.all(), jnp.minimum(log_part, 0), jnp.nan)
    return jnp.where(regime.bistable, traced, jnp.where(regime.all_upper, 0, -jnp.inf))


@Kernel
def entry_kernel(
    batch: tuple[Params, Array], live: Array, tolerance: Array, *, bits: int, wide: bool
) -> Array:
    """The log of the chance that an entry ends in cooperation."""
    skeleton = skeletons_of(batch[0], bits, two_strategies=False)
    started = jax.vmap(_start_crossings, (0, 0, None))(skeleton, batch[1], tolerance)
    levels, first = jax.tree.map(jnp.ravel, started)
    load = jax.tree_util.Partial(take, (levels, first))
    wanted = jnp.repeat(live, 2) & ~first.done
    last = run_packed(_SEEK_CROSSINGS, load, wanted, first, _LANES, _ROUND_STEPS, wide)
    log_part = jax.vmap(_log_upper_part)(
        skeleton, started[1], jax.tree.map(lambda a: a.reshape(-1, 2), last)
    )
    return jnp.where(is_cooperative(skeleton.regime.upper), log_part, -jnp.inf)


def log_entry_chances(games: Games, tolerance: float) -> Floats:
    rule, params = institution_of(games)
    batch = params, games.numbers["distance"]
    return in_batches(entry_kernel, batch, CLASSIFY_BATCH, tolerance, bits=rule.bits)
