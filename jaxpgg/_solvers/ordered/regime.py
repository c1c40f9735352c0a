"""The regime of a game of the paper's schemes, and where its interior starts can end."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._model.labels import REGIME_CODES, Fate
from jaxpgg._solvers.ordered.system import System, thresholds
from jaxpgg._solvers.structure import ON_THRESHOLD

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
    """Interior starts end at `upper`, the side with more cooperators, or at `lower`.

    Unless `bistable`, they all end at `upper` if `all_upper` and otherwise at `lower`.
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


def above(system: System, threshold: Array | float) -> Array:
    return system.delta > threshold + ON_THRESHOLD


def below(system: System, threshold: Array | float) -> Array:
    return system.delta < threshold - ON_THRESHOLD


def on(system: System, threshold: Array | float) -> Array:
    return ~above(system, threshold) & ~below(system, threshold)


def _no_fee(system: System) -> Array:
    return system.sigma <= ON_THRESHOLD * system.r


def lines_of_rest(system: System) -> Lines:
    at = thresholds(system)
    return Lines(
        dn=_no_fee(system) & (~system.punishes | on(system, 0)),
        nc=jnp.abs(system.surplus) <= ON_THRESHOLD * system.r,
        inner=(system.others == 1) & on(system, at.q_in) & above(system, 0.5) & below(system, 1),
    )


def optional_regime(system: System) -> Regime:
    """A game on a threshold takes the code of the side with the smaller delta, or with k < 0."""
    at, lines = thresholds(system), lines_of_rest(system)
    pays = (system.surplus > 0) & ~lines.nc
    has_r, has_s, past_q_in = (
        above(system, at.r_in),
        above(system, 0.5),
        above(system, at.q_in) & pays,
    )
    step = jnp.select(
        [above(system, 1), ~has_r, past_q_in & above(system, at.q_out), past_q_in],
        [7, 1, 6, 4 + has_s],
        2 + has_s,
    )
    number = jnp.asarray(_NUMBER_OF)[system.punishes.astype(int), pays.astype(int), step]
    on_threshold = _no_fee(system) | lines.nc
    for threshold in (0, at.r_in, 0.5, at.q_in, at.q_out, 1):
        on_threshold |= on(system, threshold)

    # Under reward at delta = c and k = 0, defectors die out so slowly that for r > 1 all leave.
    drifts_to_n = ~system.punishes & on(system, 1) & (system.r > 1 + ON_THRESHOLD)
    without_defectors = jnp.select([pays, lines.nc & ~drifts_to_n], [Fate.C, Fate.other], Fate.N)
    mixed = jnp.where(lines.inner, Fate.other, Fate.R)
    fine_splits = has_r & below(system, 1) & (pays | lines.nc)
    reward_splits = past_q_in & below(system, at.q_out)
    reward_wins = lines.inner | (past_q_in & ~reward_splits)
    return Regime(
        number=number,
        on_threshold=on_threshold,
        lower=jnp.where(lines.dn, Fate.other, Fate.N),
        upper=jnp.where(~system.punishes & below(system, 1), mixed, without_defectors),
        bistable=jnp.where(system.punishes, fine_splits, reward_splits),
        all_upper=~below(system, 1) | (~system.punishes & reward_wins),
    )


def compulsory_regime(system: System) -> Regime:
    r_in = thresholds(system).r_in
    has_r = above(system, r_in) & below(system, 1)
    first = jnp.where(system.punishes, REGIME_CODES.index("PC1"), REGIME_CODES.index("RC1"))
    return Regime(
        number=first + above(system, r_in) + above(system, 1),
        on_threshold=on(system, 0) | on(system, r_in) | on(system, 1),
        lower=jnp.full_like(first, Fate.D),
        upper=jnp.where(~system.punishes & has_r, Fate.R, Fate.C),
        bistable=system.punishes & has_r,
        all_upper=~below(system, 1) | (~system.punishes & has_r),
    )


def regime_of(system: System, compulsory: bool) -> Regime:
    return compulsory_regime(system) if compulsory else optional_regime(system)
