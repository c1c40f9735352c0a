"""The solver of any smooth flow of two or three strategies.

That takes in mutation, logit choice, Fermi imitation, and rules that read the frequencies. Green's
theorem needs neither polynomials nor invariant edges, so their shares are exact, and come from the
same steps as under the replicator equation. Only their skeletons are found in other ways.

A game whose boundaries do not tell its shares is left to the sampled solver, from which this one
also has everything that needs whole orbits.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from jaxpgg._arrays import Flags, Integers, Tree
from jaxpgg._engine.devices import spread
from jaxpgg._model.builtin import SCHEMES
from jaxpgg._model.declaration import Budget
from jaxpgg._model.dynamics import LAWS, REPLICATOR
from jaxpgg._model.dynamics.declaration import ChoiceDynamics
from jaxpgg._model.game import Games
from jaxpgg._model.layout import layouts_of
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.smoothness import is_smooth
from jaxpgg._model.systems import alike_games, is_live, keeps_faces
from jaxpgg._model.user_rule import UserRule, strategies_of
from jaxpgg._numerics.rows import in_order, put
from jaxpgg._solvers.attractors import Shares
from jaxpgg._solvers.interface import ExactShares, Family, Findings, Traced, findings_from
from jaxpgg._solvers.outcomes import Boundary, Regimes, Resolution, Slopes, Tick, no_tick
from jaxpgg._solvers.planar.basins import basins_of
from jaxpgg._solvers.planar.curves import named_boundary
from jaxpgg._solvers.planar.entered_skeleton import EnteredSkeleton, entered_skeleton
from jaxpgg._solvers.planar.polynomial_skeleton import PolynomialSkeleton, skeleton_of
from jaxpgg._solvers.planar.skeleton import Skeleton
from jaxpgg._solvers.planar.solving import Solution, gradient_of, traced_from, traced_solution
from jaxpgg._solvers.planar.structure import simplex_structure
from jaxpgg._solvers.sampled.rest_points import rest_points_of, structure_of
from jaxpgg._solvers.sampled.solver import SampledSolver
from jaxpgg._solvers.settings import Sampling
from jaxpgg._solvers.structure import Structure

# The games that go together. A rule that reads the frequencies has many patches in each.
_MOST_GAMES = 2048
_MOST_IF_LIVE = 16
# If its interpolants are not near enough, each patch is cut into this many parts each way.
_FINER = 6


def skeletons_of(games: Games, sampling: Sampling) -> Iterator[tuple[Integers, Skeleton]]:
    """For games that are alike: some skeletons, each with its rows among the games."""
    if not keeps_faces(games):
        yield np.arange(len(games)), entered_skeleton(games, sampling)
        return
    for rows, layout in layouts_of(games):
        skeleton = skeleton_of(games.take(rows), layout, sampling)
        if not is_live(games) or skeleton.isolated.all():
            yield rows, skeleton
            continue
        for row, is_enough in zip(rows[:, None], skeleton.isolated, strict=True):
            fineness = 1 if is_enough else _FINER
            yield row, skeleton_of(games.take(row), layout, sampling, fineness=fineness)


def _over_skeletons(
    games: Games, sampling: Sampling, work: Callable[[Skeleton, Integers], Tree]
) -> Tree:
    """work(a skeleton, its rows among the games), joined into a table with a row for each game."""

    def of_alike(rows: Integers) -> Tree:
        parts = list(skeletons_of(games.take(rows), sampling))
        return in_order([own for own, _ in parts], [work(one, rows[own]) for own, one in parts])

    alike = alike_games(games, _MOST_IF_LIVE if is_live(games) else _MOST_GAMES)
    return in_order(alike, list(spread(of_alike, alike)))


def _structure_of(skeleton: Skeleton) -> Structure:
    """Of one game whose rest points are proved."""
    if isinstance(skeleton, PolynomialSkeleton):
        return simplex_structure(skeleton)
    assert isinstance(skeleton, EnteredSkeleton)
    # Newton's method in the logs gives the digits of a frequency, however small that is.
    return structure_of(rest_points_of(skeleton.games, skeleton.roots[:2], alone=True))


class _Alone(NamedTuple):
    skeleton: Skeleton
    solution: Solution
    is_exact: Flags


def _alone(game: Games, sampling: Sampling) -> _Alone:
    ((_, skeleton),) = skeletons_of(game, sampling)
    return _Alone(skeleton, *traced_solution(skeleton, no_tick))


class AnyFlowSolver(SampledSolver, ExactShares):
    def serves(self, family: Family) -> bool:
        rule = family.scheme
        built_in = SCHEMES.get(str(rule))
        if built_in and isinstance(built_in.payoffs, Budget) and built_in.payoffs.switches:
            return False
        law = LAWS[family.dynamics or REPLICATOR.name]
        in_the_plane = strategies_of(rule).space.sizes in ((2,), (3,))
        has_skeleton = law.is_imitation or isinstance(law, ChoiceDynamics)
        return in_the_plane and has_skeleton and (not isinstance(rule, UserRule) or is_smooth(rule))

    def microseconds(self, sampling: Sampling) -> float:
        return 250 if sampling.method != "orbits" else super().microseconds(sampling)

    def shares(
        self, games: Games, sampling: Sampling, tick: Tick = no_tick
    ) -> tuple[Regimes, Shares]:
        if not self.traces(sampling):
            return super().shares(games, sampling, tick)
        return self._traced(games, sampling, None, tick)[:2]

    def traced(self, games: Games, sampling: Sampling, tangent: Params | None = None) -> Traced:
        return self._traced(games, sampling, tangent, no_tick)

    def _traced(
        self, games: Games, sampling: Sampling, tangent: Params | None, tick: Tick
    ) -> Traced:
        sample = super().shares

        def trace(skeleton: Skeleton, rows: Integers) -> Traced:
            solution, is_exact = traced_solution(skeleton, tick)
            own = {
                k: np.broadcast_to(rate, len(games))[rows] for k, rate in (tangent or {}).items()
            }
            found = jax.tree.map(np.array, traced_from(skeleton, solution, own))
            if len(left := np.flatnonzero(~is_exact)):
                regimes, shares = sample(skeleton.games.take(left), sampling, tick)
                regimes = regimes._replace(complete=regimes.complete | skeleton.proved[left])
                unknown = found.slopes and Slopes(*np.full((2, len(left)), np.nan))
                put(found, left, Traced(regimes, shares, np.zeros(len(left), bool), unknown))
            return found

        return _over_skeletons(games, sampling, trace)

    def structure(self, game: Games) -> Structure:
        ((_, skeleton),) = skeletons_of(game, Sampling())
        return _structure_of(skeleton) if skeleton.proved[0] else super().structure(game)

    def findings(self, game: Games, sampling: Sampling, gradient: bool = False) -> Findings:
        if not self.traces(sampling):
            return super().findings(game, sampling)
        skeleton, (regimes, shares, table, basins), is_exact = _alone(game, sampling)
        if not is_exact[0] or basins is None:
            found = super().findings(game, sampling)
            if not skeleton.proved[0]:
                return found
            regimes = found.regimes._replace(complete=skeleton.proved)
            return found._replace(regimes=regimes, structure=_structure_of(skeleton))
        found = findings_from(game, regimes, shares, _structure_of(skeleton), table)
        return found._replace(
            boundary=partial(named_boundary, skeleton, basins, found.structure),
            gradient=gradient_of(skeleton, basins) if gradient else None,
        )

    def basin_boundary(self, game: Games, resolution: Resolution) -> Boundary | None:
        ((_, skeleton),) = skeletons_of(game, Sampling())
        if not skeleton.proved[0]:
            return None
        return named_boundary(skeleton, basins_of(skeleton), _structure_of(skeleton), resolution)
