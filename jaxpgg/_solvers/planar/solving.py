"""From a skeleton to its attractors, their shares, and the derivatives of those."""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.attractor_codes import Kind
from jaxpgg._model.dynamics import MUTATION_RATE
from jaxpgg._model.environment import keeps_its_range, open_ends
from jaxpgg._model.game import Games
from jaxpgg._model.labels import SINK
from jaxpgg._model.layout import unsettles_apex
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.payoff_table import smooth_numbers
from jaxpgg._model.square_live import LIVE_ERROR
from jaxpgg._model.systems import is_live, keeps_faces
from jaxpgg._numerics.rows import any_in, taken
from jaxpgg._solvers.attractors import Attractors, Shares, regimes_in, sets_in, shares_of
from jaxpgg._solvers.interface import Traced
from jaxpgg._solvers.outcomes import Regimes, Slopes, Tick, no_tick
from jaxpgg._solvers.planar.basins import Basins, basins_of
from jaxpgg._solvers.planar.points import ABSENT
from jaxpgg._solvers.planar.polynomial_skeleton import over_parts, over_skeletons
from jaxpgg._solvers.planar.sampling import PlanarFollower
from jaxpgg._solvers.planar.skeleton import Skeleton
from jaxpgg._solvers.planar.slopes import slopes_of
from jaxpgg._solvers.planar.slots import FIRST_EDGE, table_of
from jaxpgg._solvers.sampler import precision_of, sample
from jaxpgg._solvers.settings import Sampling
from jaxpgg._solvers.thresholds import on_thresholds

# In units of c, the step of the few derivatives that come from central differences.
_STEP = 1e-5
# A branch that crosses into a margin meets a kink, which makes its area a little rough.
_STEP_WITH_MARGINS = 4e-4
# The step is at most this part of a rate of mutation or of a speed, either of which may be tiny.
_STEP_IN_MUTATION = 1e-3


class Solution(NamedTuple):
    regimes: Regimes
    shares: Shares
    attractors: Attractors
    # None unless the boundaries were traced.
    basins: Basins | None


def sample_games(
    skeleton: Skeleton, games: Flags, table: Attractors, sampling: Sampling, tick: Tick
) -> Floats:
    """Fill in these games' rows of the table from a sample of orbits. Returns their errors."""
    follower = PlanarFollower(skeleton, games, table, precision_of(sampling))
    return sample(follower, np.flatnonzero(games), sampling, tick)


def _shown_regimes(skeleton: Skeleton) -> Integers:
    """As far as the rest points tell them."""
    if skeleton.games.notation.regimes_are_sets:
        return sets_in(table_of(skeleton, with_means=False))
    return skeleton.regimes.regime


def regimes_of(skeleton: Skeleton) -> Regimes:
    """The regimes that spell the types of the rest points, and which lie on a threshold."""
    regimes = skeleton.regimes
    if not regimes.on_threshold.any():
        return regimes

    def of_moved(games: Games, _: Integers) -> Integers:
        if skeleton.layout.has_apex:
            # Moved games may need another apex, so their layouts are chosen afresh.
            return over_skeletons(games, lambda moved, _: _shown_regimes(moved))
        like = replace(skeleton, fineness=1)
        return over_parts(games, lambda some, _: _shown_regimes(like.of_other(some)))

    shown = _shown_regimes(skeleton)
    on_threshold = on_thresholds(skeleton.games, regimes.on_threshold, shown, of_moved)
    return regimes._replace(on_threshold=on_threshold)


def _with_means_on_lines(skeleton: Skeleton, basins: Basins) -> None:
    """Each orbit stops at a place of its own on a line, so the means there come from a sample.

    If no start reaches the line, they are those in the middle of a stretch that attracts.
    """
    table = basins.attractors
    points = skeleton.for_basins.points
    rows = np.flatnonzero((points.type == ABSENT) & (points.behaviour == SINK))
    rows = rows[basins.traced[points.game[rows]]]
    if not len(rows):
        return
    game, place, complement, rates = taken(
        (points.game, points.place, points.complement, points.rates), rows
    )
    slots = game, FIRST_EDGE + points.edge[rows]
    sample_table = jax.tree.map(np.copy, table)
    sample_table.means[slots] = skeleton.means_at(game, place, complement, rates[:, 1])
    games = any_in(game, game >= 0, len(skeleton))
    sample_games(skeleton, games, sample_table, skeleton.sampling, no_tick)
    table.means[slots] = sample_table.means[slots]


def _solution(
    skeleton: Skeleton, table: Attractors, error: Floats, sampled: Flags, basins: Basins | None
) -> Solution:
    regimes = regimes_of(skeleton) if skeleton.solves_degenerate_games else skeleton.regimes
    if not keeps_faces(skeleton.games):
        # A cycle is named after the strategies that are noticeable in its means.
        cycles = table.kind == Kind.CYCLE
        table.support[cycles] = skeleton.games.strategies.noticeable_in(table.frequencies[cycles])
    if skeleton.games.notation.regimes_are_sets:
        regimes = Regimes(
            regimes_in(table, keeps_faces(skeleton.games)), regimes.on_threshold, skeleton.proved
        )
    error = error + (LIVE_ERROR if is_live(skeleton.games) else skeleton.layout.error)
    shares = shares_of(table, error, sampled, skeleton.games.strategies)
    return Solution(regimes, shares, table, basins)


def traced_solution(skeleton: Skeleton, tick: Tick) -> tuple[Solution, Flags]:
    """The solution from the boundaries alone, and flags for the games in which it holds."""
    basins = basins_of(skeleton)
    is_exact = basins.traced & skeleton.proved
    if skeleton.solves_degenerate_games:
        _with_means_on_lines(skeleton, basins)
    else:
        is_exact &= ~skeleton.regimes.on_threshold
    tick(int(np.count_nonzero(is_exact)))
    return _solution(skeleton, basins.attractors, basins.error, ~is_exact, basins), is_exact


def solution_of(skeleton: Skeleton, traces: bool, tick: Tick) -> Solution:
    """If it `traces`, only the games whose boundaries do not tell their shares are sampled."""
    basins = basins_of(skeleton) if traces or skeleton.two_strategies else None
    if basins is None:
        table = table_of(skeleton)
        error = np.zeros(len(skeleton))
        sampled = np.ones(len(skeleton), bool)
    else:
        _with_means_on_lines(skeleton, basins)
        table = basins.attractors
        error = basins.error.copy()
        sampled = ~basins.traced
    tick(int(np.count_nonzero(~sampled)))
    if sampled.any():
        error[sampled] = sample_games(skeleton, sampled, table, skeleton.sampling, tick)
    return _solution(skeleton, table, error, sampled, basins)


def _exact_values(skeleton: Skeleton) -> Floats:
    """(2, game): the cooperative share and the cooperation, or NaN if they are not exact."""
    basins = basins_of(skeleton, finest=True)
    shares = shares_of(basins.attractors, basins.error, ~basins.traced, skeleton.games.strategies)
    return np.where(basins.traced, [shares.cooperative, shares.cooperation], np.nan)


def tangent_in(tangent: Params | None, rows: Integers, games: int) -> Params:
    """The part of a tangent that belongs to these rows, among so many games."""
    return {name: np.broadcast_to(rate, games)[rows] for name, rate in (tangent or {}).items()}


def _central_differences(skeleton: Skeleton, rows: Integers, tangent: Params) -> Floats:
    games = skeleton.games.take(rows)
    moving = {name: rate for name, rate in tangent.items() if name in games.numbers}
    rates = tangent_in(moving, rows, len(skeleton))
    step = (_STEP_WITH_MARGINS if skeleton.layout.has_margins else _STEP) * games.numbers["c"]
    for name in rates.keys() & set(games.strategies.named_speeds):
        step = np.minimum(step, _STEP_IN_MUTATION * games.numbers[name])
    if MUTATION_RATE.name in rates:
        # Shares vary with the log of a small rate of mutation.
        with np.errstate(divide="ignore", invalid="ignore"):
            room = games.numbers[MUTATION_RATE.name] / np.abs(rates[MUTATION_RATE.name])
        step = np.where(room > 0, np.minimum(step, _STEP_IN_MUTATION * room), step)

    def moved_by(length: Floats) -> Floats:
        numbers = {name: games.numbers[name] + length * rate for name, rate in rates.items()}
        moved = games.varied(**numbers)
        # A level must stay in its range, and a layout must still suit the games.
        values = np.full((2, len(games)), np.nan)
        if (suits := keeps_its_range(moved)).any():
            suits[suits] = (open_ends(moved.take(suits)) == open_ends(games.take(suits))).all(
                axis=1
            )
        if suits.any():
            values[:, suits] = _exact_values(skeleton.of_other(moved.take(suits)))
        return values

    return (moved_by(step) - moved_by(-step)) / (2 * step)


def slopes_along(skeleton: Skeleton, basins: Basins, tangent: Params) -> Slopes:
    """They come from central differences with a switch, a cycle, or several populations."""
    if skeleton.system.switches or not skeleton.layout.has_apex:
        slopes = np.full((2, len(skeleton)), np.nan)
        rows = np.flatnonzero(basins.traced)
    else:
        slopes = np.array(slopes_of(skeleton, basins, tangent))
        rows = np.flatnonzero(basins.traced & (basins.cycles > 0))
    if len(rows):
        differences = _central_differences(skeleton, rows, tangent)
        slopes[:, rows] = np.where(np.isnan(slopes[:, rows]), differences, slopes[:, rows])
    slopes[:, unsettles_apex(skeleton.games, skeleton.layout, tangent)] = np.nan
    if keeps_faces(skeleton.games) and MUTATION_RATE.name in tangent:
        # The least mutation is another kind of flow.
        slopes[:, np.broadcast_to(tangent[MUTATION_RATE.name], len(skeleton)) != 0] = np.nan
    return Slopes(*slopes)


def gradient_of(skeleton: Skeleton, basins: Basins) -> dict[str, float] | None:
    """Of one game's cooperative share, if it has one."""
    if not skeleton.games.strategies.cooperative:
        return None
    return {
        name: float(slopes_along(skeleton, basins, {name: 1.0}).cooperative_share[0])
        for name in smooth_numbers(skeleton.games)
    }


def traced_from(skeleton: Skeleton, solution: Solution, tangent: Params) -> Traced:
    regimes, shares, table, basins = solution
    rivalled = (table.sink & ~skeleton.games.strategies.wins(table.code)).any(axis=1)
    slopes = slopes_along(skeleton, basins, tangent) if tangent and basins else None
    return Traced(regimes, shares, rivalled, slopes)
