"""The solver of any game: of four strategies or more, of other dynamics, of any rule at all.

1. `rest_points.py` finds rest points: by linear algebra for a matrix, and else by Newton's method.
2. `sampling.py` follows sampled orbits until they are trapped, at rest, on a cycle or in a loop.
3. `wandering.py` tells whether the others lie on a torus or in chaos.

A rest point may be missed, unless they are proved `complete`. Shares have a sampling error.
"""

from dataclasses import replace

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._engine.devices import batch_growth
from jaxpgg._model.attractor_codes import MOST_STRATEGIES, Kind
from jaxpgg._model.game import Games
from jaxpgg._solvers.attractors import Attractors, Shares, listed_slots, regimes_in, shares_of
from jaxpgg._solvers.continuation.span import Span
from jaxpgg._solvers.flow.local import over_alike
from jaxpgg._solvers.interface import Family, Findings, Solver, findings_from
from jaxpgg._solvers.outcomes import Precision, Regimes, Tick, no_tick
from jaxpgg._solvers.sampled.bifurcations import diagram_of
from jaxpgg._solvers.sampled.rest_points import (
    FoundPoints,
    rest_points_of,
    seeds_beside,
    structure_of,
)
from jaxpgg._solvers.sampled.sampling import SimplexFollower
from jaxpgg._solvers.sampled.slots import shown_attractors
from jaxpgg._solvers.sampler import destinations_of, precision_of, sample
from jaxpgg._solvers.settings import FOR_REGIMES, ONE_GAME, Sampling, Study
from jaxpgg._solvers.structure import Attractor, Diagram, Structure
from jaxpgg._solvers.thresholds import on_thresholds

# Rest points are sorted out on the host, whose memory limits how many games go together. An
# accelerator gets at most _MOST_GROWTH times more.
_MOST_GAMES = 64
_MOST_GROWTH = 16
# A game that shows one attractor first gets this many times fewer starts, but at least so many.
# If they all reach it, it gets no more, and its error bar is that of the starts that it got.
_SAVING = 8
_LEAST_STARTS = 512


def _games_at_once() -> int:
    return min(batch_growth(), _MOST_GROWTH) * _MOST_GAMES


def _on_threshold(points: FoundPoints, table: Attractors) -> Flags:
    keeps_faces = points.system.keeps_faces

    def shown_regimes(moved: Games, rows: Integers) -> Integers:
        shown = shown_attractors(rest_points_of(moved, seeds_beside(points, rows)))
        return regimes_in(shown, keeps_faces)

    regimes = regimes_in(table, keeps_faces)
    return on_thresholds(points.games, points.is_degenerate, regimes, shown_regimes)


def _has_one_attractor(points: FoundPoints, table: Attractors) -> Flags:
    """Whether the rest points show one sink, and nothing else that might hold an orbit."""
    return (table.sink.sum(axis=1) == 1) & ~points.is_degenerate


def _sampled(follower: SimplexFollower, sampling: Sampling, tick: Tick) -> Floats:
    """Fill in the shares, with starts spent where they are in doubt. Returns their errors."""
    table = follower.attractors
    error = np.zeros(len(table.share))
    in_doubt = np.ones(len(error), bool)
    fewer = replace(sampling, starts=max(sampling.starts // _SAVING, _LEAST_STARTS))
    games = np.flatnonzero(_has_one_attractor(follower.points, table))
    if len(games) and fewer.starts < sampling.starts:
        sink = table.sink[games].argmax(axis=1)
        error[games] = sample(follower, games, fewer, no_tick)
        in_doubt[games] = (table.share[games, sink] < 1) | (table.attracts[games].sum(axis=1) > 1)
        tick(float(np.count_nonzero(~in_doubt)))
    if in_doubt.any():
        follower.doubt[in_doubt] = 0
        error[in_doubt] = sample(follower, np.flatnonzero(in_doubt), sampling, tick)
    return error + follower.doubt / np.where(in_doubt, sampling.starts, fewer.starts)


def _solved(
    points: FoundPoints, sampling: Sampling, tick: Tick
) -> tuple[Regimes, Shares, SimplexFollower]:
    follower = SimplexFollower(replace(points, ledger=sampling.ledger), precision_of(sampling))
    table = follower.attractors
    on_threshold = _on_threshold(points, table)
    error = _sampled(follower, sampling, tick)
    follower.try_doubtful_points()
    shares = shares_of(table, error, np.ones(len(points), bool), points.games.strategies)
    regimes = regimes_in(table, points.system.keeps_faces)
    return Regimes(regimes, on_threshold, points.complete), shares, follower


def _with_exponent(attractor: Attractor, exponents: list[float]) -> Attractor:
    """The mean over the chaotic orbits that were watched, with three standard errors."""
    if len(exponents) < 2:
        return attractor
    error = 3 * float(np.std(exponents, ddof=1)) / len(exponents) ** 0.5
    return replace(attractor, lyapunov_exponent=float(np.mean(exponents)), lyapunov_error=error)


def _local_labels(points: FoundPoints) -> tuple[Integers, Floats]:
    """A checksum of the points' faces and unstable directions, and each face's slowest rate."""
    faces = points.faces(points.states)
    rates = points.local.eigenvalues.real
    unstable = (rates > 0).sum(axis=1)
    codes = MOST_STRATEGIES * faces + unstable
    label = np.bincount(points.game, codes**3, len(points)).astype(int)
    margins = np.full(points.has_line.shape, np.inf)
    # A rate that vanishes in every game tells of no bifurcation.
    slowest = np.where(rates == 0, np.inf, np.abs(rates)).min(axis=1)
    np.minimum.at(margins, (points.game, faces), slowest)
    return label, margins


def _states_on_cycles(games: Games) -> Floats:
    """(game, slot, strategy): a state on each attracting limit cycle, and NaN in other slots."""
    table = _solved(rest_points_of(games), FOR_REGIMES, no_tick)[2].attractors
    return np.where((table.kind == Kind.CYCLE)[..., None], table.state, np.nan)


class SampledSolver(Solver):
    def serves(self, family: Family) -> bool:
        return True

    def microseconds(self, sampling: Sampling) -> float:
        return 5000 if sampling.method == "none" else 5000 + 2.5 * sampling.starts

    def regimes(self, games: Games, study: Study = ONE_GAME) -> Regimes:
        return self.shares(games, FOR_REGIMES)[0]

    def shares(
        self, games: Games, sampling: Sampling, tick: Tick = no_tick
    ) -> tuple[Regimes, Shares]:
        most = _games_at_once()
        return over_alike(
            games,
            most,
            lambda some: _solved(rest_points_of(some, proves=sampling.proves), sampling, tick)[:2],
        )

    def structure(self, game: Games) -> Structure:
        return structure_of(rest_points_of(game, alone=True, proves=True))

    def local_labels(self, games: Games) -> tuple[Integers, Floats]:
        most = _games_at_once()
        return over_alike(games, most, lambda some: _local_labels(rest_points_of(some)))

    def diagram(self, game: Games, name: str, span: tuple[float, float]) -> Diagram:
        return diagram_of(Span(game, name, *span), _local_labels, _states_on_cycles)

    def findings(self, game: Games, sampling: Sampling, gradient: bool = False) -> Findings:
        points = rest_points_of(game, alone=True, proves=True)
        regimes, shares, follower = _solved(points, sampling, no_tick)
        table = follower.attractors
        found = findings_from(game, regimes, shares, structure_of(points), table)
        exponents = (follower.exponents[0, slot] for slot in listed_slots(table))
        return found._replace(attractors=tuple(map(_with_exponent, found.attractors, exponents)))

    def destinations(
        self, games: Games, states: Floats, precision: Precision, with_means: bool
    ) -> Attractors:
        def follow(some: Games) -> Attractors:
            points = rest_points_of(some)
            follower = SimplexFollower(points, precision, not states.all(), by_start=True)
            return destinations_of(follower, states, with_means)

        return over_alike(games, _games_at_once(), follow)
