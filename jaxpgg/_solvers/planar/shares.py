"""Regimes, shares and fates of any rule."""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxpgg._arrays import Floats, Integers
from jaxpgg._engine.devices import spread
from jaxpgg._engine.kernels import padded
from jaxpgg._engine.precision import float64
from jaxpgg._model.game import Games
from jaxpgg._model.labels import Fate
from jaxpgg._model.rules import Params, Rule, rule_of
from jaxpgg._model.states import logits_of, sampled_starts
from jaxpgg._solvers.outcomes import Precision, Regimes, Shares, Tick, fate_at, gather
from jaxpgg._solvers.planar import ending, kernels
from jaxpgg._solvers.planar.edges import compulsory_shares, edge_fates
from jaxpgg._solvers.planar.equilibria import Census
from jaxpgg._solvers.settings import Sampling
from jaxpgg._solvers.tally import RUN, Tally

TOLERANCE = {"float64": 1e-6, "float32": 1e-5}
# A user's function is called for this many games at once, whatever their number.
_TABLE_BATCH = 32
_PIECE = 16 * kernels.PIECE
# The fate, x and payoff at the endings that are not traps: four edges, enclosed, undecided.
_OTHER_FATES = [Fate.other, Fate.N, Fate.other, Fate.other, Fate.other, Fate.undecided]
_OTHER_X = [np.nan, 0, 0, np.nan, np.nan, np.nan]
_OTHER_PAYOFFS = [np.nan, 0, 0, 0, np.nan, np.nan]


class Charted(NamedTuple):
    """One game, ready for its starts, with the fate, x and payoff of each ending."""

    rule: Rule
    params: Params
    chart: ending.Chart
    fates: NDArray[Any]
    x: NDArray[Any]
    payoff: NDArray[Any]

    def endings(self, logits: NDArray[Any], precision: Precision) -> NDArray[Any]:
        pieces = (logits[at : at + kernels.PIECE] for at in range(0, len(logits), kernels.PIECE))
        found = spread(
            lambda piece: kernels.endings(self.rule, self.params, self.chart, piece, precision),
            pieces,
        )
        return np.concatenate(list(found))


def _joined(parts: Any) -> Any:
    return jax.tree.map(lambda *columns: np.concatenate(columns), *parts)


def _surveyed(games: Games) -> Iterator[tuple[Rule, Params, Census]]:
    for first in range(0, len(games), _TABLE_BATCH):
        rows = np.arange(first, min(first + _TABLE_BATCH, len(games)))
        with float64():
            rule, params = rule_of(games.take(padded(rows, _TABLE_BATCH)))
        params = {name: column[: len(rows)] for name, column in params.items()}
        yield rule, params, kernels.censuses(rule, params, games.compulsory)


def census_of(games: Games) -> Census:
    return _joined(found for _, _, found in _surveyed(games))


def _charted(rule: Rule, all_params: Params, all_found: Census, game: int) -> Charted:
    params, found = jax.tree.map(lambda column: column[game], (all_params, all_found))
    chart = kernels.chart_kernel(params, found, rule=rule)
    f, z = chart.traps.f, chart.traps.z
    fates, x = np.append(fate_at(f, z), _OTHER_FATES), np.append(f * (1 - z), _OTHER_X)
    return Charted(
        rule, params, chart, fates, x, np.append(found.welfare[chart.traps.slot], _OTHER_PAYOFFS)
    )


def _regimes(found: Census) -> Regimes:
    return Regimes(found.regime, found.on_threshold, found.complete)


def planar_regimes(games: Games) -> Regimes:
    return _joined(_regimes(found) for _, _, found in _surveyed(games))


def _starts(count: int, seed: int) -> Iterable[NDArray[Any]]:
    return map(logits_of, sampled_starts(count, seed, _PIECE))


@lru_cache(maxsize=4)
def _kept_starts(count: int, seed: int) -> Iterable[NDArray[Any]]:
    return list(_starts(count, seed))


def _sampled(game: Charted, sampling: Sampling, tick: Tick) -> Shares:
    precision = Precision(TOLERANCE[sampling.dtype], sampling.max_steps, sampling.dtype)
    tally = Tally(1, sampling.starts, ending.ENDINGS)
    pieces = _kept_starts if sampling.starts <= _PIECE else _starts
    for piece, states in enumerate(pieces(sampling.starts, sampling.seed)):
        places = np.arange(len(states)) // RUN * ending.ENDINGS + game.endings(states, precision)
        counts = np.bincount(places, minlength=-(-len(states) // RUN) * ending.ENDINGS)
        tally.add(
            np.zeros(1, int), np.array([piece * _PIECE]), counts.reshape(1, -1, ending.ENDINGS)
        )
        tick(len(states) / sampling.starts)
    return gather(tally.shares(), game.fates[None], game.x[None], game.payoff[None], tally.error())


def planar_shares(games: Games, sampling: Sampling, tick: Tick) -> tuple[Regimes, Shares]:
    parts = []
    for rule, params, found in _surveyed(games):
        if games.compulsory:
            parts.append((_regimes(found), compulsory_shares(found)))
            tick(len(found.regime))
            continue
        charted = ((rule, params, found, game) for game in range(len(found.regime)))
        sampled = spread(lambda game: _sampled(_charted(*game), sampling, tick), charted)
        parts.append((_regimes(found), _joined(sampled)))
    return _joined(parts)


def planar_fates(games: Games, states: NDArray[Any], precision: Precision) -> Integers:
    """(game, start), for starts off the edges."""

    logits = logits_of(states)

    def fates_of(game: Any) -> NDArray[Any]:
        charted = _charted(*game)
        return charted.fates[charted.endings(logits, precision)].astype(np.int8)

    each = (
        (rule, params, found, game)
        for rule, params, found in _surveyed(games)
        for game in range(len(found.regime))
    )
    return np.stack(list(spread(fates_of, each)))


def with_edge_fates(
    games: Games, states: Floats, inner_fates: Callable[[Floats], Integers]
) -> Integers:
    """(game, start), for any states on the simplex."""
    inner = (states > 0).all(axis=1)
    if inner.all():
        return inner_fates(states)
    found = np.empty((len(games), len(states)), np.int8)
    found[:, ~inner] = edge_fates(census_of(games), states[~inner])
    if inner.any():
        found[:, inner] = inner_fates(states[inner])
    return found
