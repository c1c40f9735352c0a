"""Kernels over a batch of games: regimes, saddles, landmarks and entries."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxpgg._arrays import Floats
from jaxpgg._engine.batches import in_batches
from jaxpgg._engine.kernels import Kernel
from jaxpgg._engine.lanes import run_packed, take
from jaxpgg._model.game import Games
from jaxpgg._model.institution import institution_of, unexpanded_institution
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._numerics.logits import from_logit
from jaxpgg._solvers.ordered import curve
from jaxpgg._solvers.ordered.fate import Divide, divide_of
from jaxpgg._solvers.ordered.regime import Lines, Regime, lines_of_rest
from jaxpgg._solvers.ordered.scaled_game import (
    ScaledGame,
    has_two_strategies,
    leverage_of,
    scaled_game_of,
    thresholds,
)
from jaxpgg._solvers.ordered.skeleton import Skeleton, is_cooperative, long_run, skeleton_of

CLASSIFY_BATCH, _LANDMARK_BATCH = 1024, 8192
_ENTRY_LANES, _ENTRY_STEPS = 32, 6


class Ends(NamedTuple):
    """The regime, and x and the mean payoff at its lower and its upper fate."""

    regime: Regime
    lower: tuple[Array, Array]
    upper: tuple[Array, Array]


class Classification(NamedTuple):
    ends: Ends
    game: ScaledGame
    divide: Divide
    lines: Lines
    surplus: Array
    g_at_r: Array


def skeletons_of(params: Params, bits: int, two_strategies: bool) -> Skeleton:
    return jax.vmap(lambda one: skeleton_of(scaled_game_of(one, bits), two_strategies))(params)


def ends_of(skeleton: Skeleton, c: Array) -> Ends:
    regime = skeleton.regime
    lower, upper = (long_run(skeleton, fate) for fate in (regime.lower, regime.upper))
    return Ends(regime, (lower[0], lower[1] * c), (upper[0], upper[1] * c))


@Kernel
def classify_kernel(
    params: Params, live: Array, *, bits: int, two_strategies: bool
) -> Classification:
    skeleton = skeletons_of(params, bits, two_strategies)
    game = skeleton.game
    divide, g_at_r = divide_of(skeleton.saddle), from_logit(skeleton.logit_r)[0]
    return Classification(
        ends_of(skeleton, params["c"]), game, divide, lines_of_rest(game), game.surplus, g_at_r
    )


@Kernel
def entry_kernel(
    batch: tuple[Params, Array], live: Array, tolerance: Array, *, bits: int, wide: bool
) -> Array:
    """The log of the chance that an entry ends in cooperation."""
    skeleton = skeletons_of(batch[0], bits, two_strategies=False)
    started = jax.vmap(curve.start_crossings, (0, 0, None))(skeleton, batch[1], tolerance)
    levels, first = jax.tree.map(jnp.ravel, started)
    load, wanted = jax.tree_util.Partial(take, (levels, first)), jnp.repeat(live, 2) & ~first.done
    last = run_packed(curve.SEEK_CROSSINGS, load, wanted, first, _ENTRY_LANES, _ENTRY_STEPS, wide)
    log_part = jax.vmap(curve.log_upper_part)(
        skeleton, started[1], jax.tree.map(lambda a: a.reshape(-1, 2), last)
    )
    return jnp.where(is_cooperative(skeleton.regime.upper), log_part, -jnp.inf)


@Kernel
def landmark_kernel(params: Params, live: Array, *, bits: int, two_strategies: bool) -> Array:
    game = scaled_game_of(params, bits)
    at, one = thresholds(game), jnp.ones_like(game.r)
    wide = game.punishes | two_strategies
    break_even = jnp.where(wide, 1, jnp.maximum(game.sigma - game.r + 1, 1))
    marks = [
        jnp.where(wide, at.r_in, at.q_in),
        jnp.where(wide, 1, at.q_out),
        at.r_in,
        one,
        break_even,
    ]
    return jnp.stack(marks, axis=1) * (params["c"] / leverage_of(params))[:, None]


def landmarks(games: Games) -> Floats:
    rule, params = institution_of(games)
    return in_batches(
        landmark_kernel,
        params,
        _LANDMARK_BATCH,
        bits=rule.bits,
        two_strategies=has_two_strategies(games),
    )


def classify_games(games: Games) -> Classification:
    rule, params = unexpanded_institution(games)
    return in_batches(
        classify_kernel,
        params,
        CLASSIFY_BATCH,
        bits=rule.bits,
        two_strategies=has_two_strategies(games),
    )


def log_entry_chances(games: Games, tolerance: float) -> Floats:
    rule, params = institution_of(games)
    batch = params, games.numbers["distance"]
    return in_batches(entry_kernel, batch, CLASSIFY_BATCH, tolerance, bits=rule.bits)
