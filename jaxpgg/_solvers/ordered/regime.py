"""The regime of a game of the paper's schemes, and where its inner starts can end.

A regime's code has the scheme's letter, a step from 1 to 7 that rises with δ, and the sign of the
payoff under full cooperation. The step follows from comparing δ with the thresholds c/n, c/2,
δ_in, δ_out and c. docs/model.md lists all the regimes.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._model.attractor_codes import Kind, code_for
from jaxpgg._model.labels import REGIME_CODES
from jaxpgg._model.strategies import C, D, N, Q, R, U, V
from jaxpgg._solvers.ordered.scaled_game import ScaledGame, thresholds
from jaxpgg._solvers.structure import ON_THRESHOLD

# The codes of the lines of rest points that there can be.
LINE_DN, LINE_NC, INNER_LINE = (int(code_for(Kind.LINE, support)) for support in (U, V, Q))
# [punishes, pays, step]: the number of the regime. Some combinations never occur.
_NUMBER_OF = np.array(
    [
        [
            [REGIME_CODES.index(code) if code in REGIME_CODES else -1 for code in codes]
            for codes in ([f"{letter}{step}{sign}" for step in range(8)] for sign in "-+")
        ]
        for letter in "RP"
    ]
)


class Regime(NamedTuple):
    """Inner starts end at `upper` or at `lower`, which are the codes of two attractors.

    `upper` is the one with more cooperators. Unless the game is `bistable`, all starts end there if
    `all_upper`, and otherwise at `lower`.
    """

    number: Array
    on_threshold: Array
    lower: Array
    upper: Array
    bistable: Array
    all_upper: Array


class Lines(NamedTuple):
    """Which lines consist of rest points. `inner` is f = f_Q, for n = 2."""

    dn: Array
    nc: Array
    inner: Array


def above(game: ScaledGame, threshold: Array | float) -> Array:
    """Whether δ is above the threshold by more than rounding."""
    return game.delta > threshold + ON_THRESHOLD


def below(game: ScaledGame, threshold: Array | float) -> Array:
    return game.delta < threshold - ON_THRESHOLD


def on(game: ScaledGame, threshold: Array | float) -> Array:
    return ~above(game, threshold) & ~below(game, threshold)


def _no_fee(game: ScaledGame) -> Array:
    return game.sigma <= ON_THRESHOLD * game.r


def lines_of_rest(game: ScaledGame) -> Lines:
    """Each of them exists only on a threshold."""
    at = thresholds(game)
    return Lines(
        dn=_no_fee(game) & (~game.punishes | on(game, 0)),
        nc=jnp.abs(game.surplus) <= ON_THRESHOLD * game.r,
        inner=(game.others == 1) & on(game, at.q_in) & above(game, 0.5) & below(game, 1),
    )


def optional_regime(game: ScaledGame) -> Regime:
    """A game on a threshold takes the code of the side with the smaller delta, or with k < 0."""
    at, lines = thresholds(game), lines_of_rest(game)
    pays = (game.surplus > 0) & ~lines.nc
    has_r = above(game, at.r_in)
    has_s = above(game, 0.5)
    past_q_in = above(game, at.q_in) & pays
    step = jnp.select(
        [above(game, 1), ~has_r, past_q_in & above(game, at.q_out), past_q_in],
        [7, 1, 6, 4 + has_s],
        2 + has_s,
    )
    number = jnp.asarray(_NUMBER_OF)[game.punishes.astype(int), pays.astype(int), step]
    on_threshold = _no_fee(game) | lines.nc
    for threshold in (0, at.r_in, 0.5, at.q_in, at.q_out, 1):
        on_threshold |= on(game, threshold)

    # Under reward at delta = c and k = 0, defectors die out so slowly that for r > 1 all leave.
    drifts_to_n = ~game.punishes & on(game, 1) & (game.r > 1 + ON_THRESHOLD)
    without_defectors = jnp.select([pays, lines.nc & ~drifts_to_n], [C, LINE_NC], N)
    mixed = jnp.where(lines.inner, INNER_LINE, R)
    fine_splits = has_r & below(game, 1) & (pays | lines.nc)
    reward_splits = past_q_in & below(game, at.q_out)
    reward_wins = lines.inner | (past_q_in & ~reward_splits)
    return Regime(
        number=number,
        on_threshold=on_threshold,
        lower=jnp.where(lines.dn, LINE_DN, N),
        upper=jnp.where(~game.punishes & below(game, 1), mixed, without_defectors),
        bistable=jnp.where(game.punishes, fine_splits, reward_splits),
        all_upper=~below(game, 1) | (~game.punishes & reward_wins),
    )


def regime_on_the_edge(game: ScaledGame) -> Regime:
    """Of a game in which nobody may opt out. Only R can appear, between δ = c/n and δ = c."""
    r_in = thresholds(game).r_in
    has_r = above(game, r_in) & below(game, 1)
    first = jnp.where(game.punishes, REGIME_CODES.index("PC1"), REGIME_CODES.index("RC1"))
    return Regime(
        number=first + above(game, r_in) + above(game, 1),
        on_threshold=on(game, 0) | on(game, r_in) | on(game, 1),
        lower=jnp.full_like(first, D),
        upper=jnp.where(~game.punishes & has_r, R, C),
        bistable=game.punishes & has_r,
        all_upper=~below(game, 1) | (~game.punishes & has_r),
    )


def regime_of(game: ScaledGame, two_strategies: bool) -> Regime:
    return regime_on_the_edge(game) if two_strategies else optional_regime(game)
