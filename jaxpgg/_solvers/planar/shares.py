"""Regimes, shares and fates of any rule."""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxpgg._arrays import Column, Floats, Integers
from jaxpgg._engine.devices import spread
from jaxpgg._engine.kernels import padded
from jaxpgg._engine.precision import float64
from jaxpgg._model.game import Games
from jaxpgg._model.labels import Fate
from jaxpgg._model.rules import Params, Rule, rule_of
from jaxpgg._model.states import logits_of, sampled_starts
from jaxpgg._solvers.outcomes import Precision, Regimes, Shares, Tick, fate_at, gather
from jaxpgg._solvers.planar import endings, kernels
from jaxpgg._solvers.planar.edges import compulsory_shares, edge_fates
from jaxpgg._solvers.planar.equilibria import Equilibria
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


class Prepared(NamedTuple):
    """One game, ready for its starts, with the fate, x and payoff of each ending."""

    rule: Rule
    params: Params
    attractors: endings.Attractors
    fates: Column
    x: Column
    payoff: Column

    def endings_of(self, logits: Column, precision: Precision) -> Column:
        pieces = (logits[at : at + kernels.PIECE] for at in range(0, len(logits), kernels.PIECE))
        found = spread(
            lambda piece: kernels.endings_of(
                self.rule, self.params, self.attractors, piece, precision
            ),
            pieces,
        )
        return np.concatenate(list(found))


def _joined(parts: Any) -> Any:
    return jax.tree.map(lambda *columns: np.concatenate(columns), *parts)


def _with_equilibria(games: Games) -> Iterator[tuple[Rule, Params, Equilibria]]:
    for first in range(0, len(games), _TABLE_BATCH):
        rows = np.arange(first, min(first + _TABLE_BATCH, len(games)))
        with float64():
            rule, params = rule_of(games.take(padded(rows, _TABLE_BATCH)))
        params = {name: column[: len(rows)] for name, column in params.items()}
        yield rule, params, kernels.batched_equilibria(rule, params, games.compulsory)


def equilibria_for(games: Games) -> Equilibria:
    return _joined(found for _, _, found in _with_equilibria(games))


def _prepared(rule: Rule, all_params: Params, all_found: Equilibria, game: int) -> Prepared:
    params, found = jax.tree.map(lambda column: column[game], (all_params, all_found))
    attractors = kernels.attractors_kernel(params, found, rule=rule)
    f, z = attractors.traps.f, attractors.traps.z
    fates, x = np.append(fate_at(f, z), _OTHER_FATES), np.append(f * (1 - z), _OTHER_X)
    return Prepared(
        rule,
        params,
        attractors,
        fates,
        x,
        np.append(found.welfare[attractors.traps.slot], _OTHER_PAYOFFS),
    )


def _regimes(found: Equilibria) -> Regimes:
    return Regimes(*map(np.asarray, (found.regime, found.on_threshold, found.complete)))


def planar_regimes(games: Games) -> Regimes:
    return _joined(_regimes(found) for _, _, found in _with_equilibria(games))


def _starts(count: int, seed: int) -> Iterable[Column]:
    return map(logits_of, sampled_starts(count, seed, _PIECE))


@lru_cache(maxsize=4)
def _kept_starts(count: int, seed: int) -> Iterable[Column]:
    return list(_starts(count, seed))


def _sampled(game: Prepared, sampling: Sampling, tick: Tick) -> Shares:
    precision = Precision(TOLERANCE[sampling.dtype], sampling.max_steps, sampling.dtype)
    tally = Tally(1, sampling.starts, endings.ENDINGS)
    pieces = _kept_starts if sampling.starts <= _PIECE else _starts
    for piece, states in enumerate(pieces(sampling.starts, sampling.seed)):
        places = np.arange(len(states)) // RUN * endings.ENDINGS + game.endings_of(
            states, precision
        )
        counts = np.bincount(places, minlength=-(-len(states) // RUN) * endings.ENDINGS)
        tally.add(
            np.zeros(1, int), np.array([piece * _PIECE]), counts.reshape(1, -1, endings.ENDINGS)
        )
        tick(len(states) / sampling.starts)
    return gather(tally.shares(), game.fates[None], game.x[None], game.payoff[None], tally.error())


def planar_shares(games: Games, sampling: Sampling, tick: Tick) -> tuple[Regimes, Shares]:
    parts = []
    for rule, params, found in _with_equilibria(games):
        if games.compulsory:
            parts.append((_regimes(found), compulsory_shares(found)))
            tick(len(found.regime))
            continue
        prepared = ((rule, params, found, game) for game in range(len(found.regime)))
        sampled = spread(lambda game: _sampled(_prepared(*game), sampling, tick), prepared)
        parts.append((_regimes(found), _joined(sampled)))
    return _joined(parts)


def planar_fates(games: Games, states: Floats, precision: Precision) -> Integers:
    """(game, start), for starts off the edges."""

    logits = logits_of(states)

    def fates_of(game: Any) -> Column:
        prepared = _prepared(*game)
        return prepared.fates[prepared.endings_of(logits, precision)].astype(np.int8)

    each = (
        (rule, params, found, game)
        for rule, params, found in _with_equilibria(games)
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
    found[:, ~inner] = edge_fates(equilibria_for(games), states[~inner])
    if inner.any():
        found[:, inner] = inner_fates(states[inner])
    return found
