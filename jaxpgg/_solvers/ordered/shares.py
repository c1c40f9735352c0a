"""Regimes, shares and fates under the paper's schemes."""

import numpy as np

from jaxpgg._arrays import Floats, Integers
from jaxpgg._model.game import Games
from jaxpgg._model.labels import Fate
from jaxpgg._model.states import sampled_starts
from jaxpgg._numerics.rows import taken
from jaxpgg._solvers.ordered.fate import LOWER, UPPER
from jaxpgg._solvers.ordered.game_kernels import Classification, Ends, classify_games
from jaxpgg._solvers.ordered.orbit_kernels import PIECE, run_tiles
from jaxpgg._solvers.outcomes import Precision, Regimes, Shares, Tick, gather
from jaxpgg._solvers.settings import Sampling
from jaxpgg._solvers.tally import Tally

# At most one start in a million changes its side if the tolerance is tighter.
TOLERANCE = 1e-5
_STARTS_TO_A_LINE = 4096


def regimes_from(ends: Ends) -> Regimes:
    number, on_threshold = map(np.asarray, (ends.regime.number, ends.regime.on_threshold))
    return Regimes(number, on_threshold, np.ones_like(on_threshold))


def _mean_x_on_lines(games: Games) -> Floats:
    """Where each start ends at its own place on a line of rest points, the mean is sampled."""
    found, total = classify_games(games), np.zeros(len(games))
    divide = found.divide._replace(system=found.system)
    states = next(sampled_starts(_STARTS_TO_A_LINE, 0, PIECE))
    for rows, _, sums in run_tiles(divide, states, Precision(1e-7, 20_000), "x"):
        np.add.at(total, rows, sums)
    return total / _STARTS_TO_A_LINE


def _gather(
    games: Games,
    ends: Ends,
    lower: Floats,
    upper: Floats,
    undecided: Floats,
    error: Floats,
    sampled: bool,
) -> Shares:
    unknown, regime = np.full(len(games), np.nan), ends.regime
    shares = gather(
        np.stack([lower, upper, undecided], axis=1),
        np.stack([regime.lower, regime.upper, np.full(len(games), Fate.undecided)], axis=1),
        np.stack([ends.lower[0], ends.upper[0], unknown], axis=1),
        np.stack([ends.lower[1], ends.upper[1], unknown], axis=1) * games.numbers["c"][:, None],
        error,
        np.asarray(regime.bistable) & sampled,
    )
    on_line = np.asarray(regime.upper == Fate.other) & (upper > 0)
    if on_line.any():
        shares.cooperation[on_line] += _mean_x_on_lines(games.take(on_line))
        shares.least_cooperation[on_line] = shares.cooperation[on_line]
    return shares


def sampled_shares(found: Classification, games: Games, sampling: Sampling, tick: Tick) -> Shares:
    regime = found.ends.regime
    open_games = np.flatnonzero(regime.bistable)
    sides = np.stack([~regime.all_upper, np.zeros(len(games)), regime.all_upper], axis=1)
    error = np.zeros(len(games))
    tick(len(games) - len(open_games))
    if len(open_games):
        divide = taken(found.divide, open_games)
        tally = Tally(len(open_games), sampling.starts, 3)
        precision = Precision(TOLERANCE, sampling.max_steps, sampling.dtype)
        for piece, states in enumerate(
            sampled_starts(sampling.starts, sampling.seed, PIECE, games.compulsory)
        ):
            for rows, first, counts in run_tiles(
                divide, states, precision, "counts", games.compulsory
            ):
                tally.add(rows, piece * PIECE + first, counts)
            tick(len(open_games) * len(states) / sampling.starts)
        sides[open_games], error[open_games] = tally.shares(), tally.error()
    return _gather(games, found.ends, sides[:, 0], sides[:, 2], sides[:, 1], error, True)


def shares_from(games: Games, ends: Ends, upper: Floats, error: Floats) -> Shares:
    return _gather(games, ends, 1 - upper, upper, np.zeros(len(games)), error, False)


def ordered_fates(games: Games, states: Floats, precision: Precision) -> Integers:
    """(game, start), for starts off the edges."""
    found = classify_games(games)
    regime, open_games = found.ends.regime, np.flatnonzero(found.ends.regime.bistable)
    by_side = np.stack([regime.lower, np.full(len(games), Fate.undecided), regime.upper], axis=1)
    by_side = by_side.astype(np.int8)
    fates = np.repeat(
        np.where(regime.all_upper, by_side[:, 2], by_side[:, 0])[:, None], len(states), 1
    )
    divide = taken(found.divide, open_games)
    for begin in range(0, len(states) if len(open_games) else 0, PIECE):
        piece = states[begin : begin + PIECE]
        sides = np.concatenate([tile[2] for tile in run_tiles(divide, piece, precision, "sides")])
        sides = sides.reshape(len(open_games), -1)[:, : len(piece)]
        lower, undecided, upper = by_side[open_games].T[:, :, None]
        found_here = np.where(sides == UPPER, upper, np.where(sides == LOWER, lower, undecided))
        fates[open_games, begin : begin + PIECE] = found_here
    return fates
