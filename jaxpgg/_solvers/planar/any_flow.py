"""The solver of any smooth flow of two or three strategies.

That takes in mutation, logit choice, Fermi imitation, and rules that read the frequencies. Green's
theorem needs neither polynomials nor invariant edges, so their shares are exact, and come from the
same steps as under the replicator equation. Only their skeletons are found in other ways. Under the
replicator equation, a user's rule may also have a switch.

A game whose boundaries do not tell its shares is left to the sampled solver, from which this one
also has everything that needs whole orbits.
"""

from collections.abc import Callable, Iterator
from functools import partial

import jax
import numpy as np

from jaxpgg._arrays import Floats, Integers, Tree
from jaxpgg._engine.devices import spread
from jaxpgg._model.builtin import SCHEMES
from jaxpgg._model.declaration import Budget
from jaxpgg._model.dynamics import LAWS, REPLICATOR
from jaxpgg._model.dynamics.declaration import ChoiceDynamics
from jaxpgg._model.game import Games
from jaxpgg._model.layout import Layout, layouts_of
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.steps import has_step, is_smooth, switches_in
from jaxpgg._model.systems import alike_games, is_live, keeps_faces
from jaxpgg._model.user_rule import UserRule, strategies_of
from jaxpgg._numerics.rows import in_order, put
from jaxpgg._solvers.attractors import Attractors, Shares
from jaxpgg._solvers.interface import ExactShares, Family, Findings, Traced, findings_from
from jaxpgg._solvers.outcomes import Boundary, Precision, Regimes, Resolution, Slopes, Tick, no_tick
from jaxpgg._solvers.planar.basins import basins_of
from jaxpgg._solvers.planar.curves import named_boundary
from jaxpgg._solvers.planar.destinations import destinations_in
from jaxpgg._solvers.planar.entered_skeleton import EnteredSkeleton, entered_skeleton
from jaxpgg._solvers.planar.polynomial_skeleton import PolynomialSkeleton, skeleton_of
from jaxpgg._solvers.planar.skeleton import Skeleton
from jaxpgg._solvers.planar.solving import gradient_of, traced_from, traced_solution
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


def _layouts(games: Games) -> Iterator[tuple[Integers, Layout | None]]:
    """A switch must run through the apex. A game with any other step has no layout."""
    if not has_step(games):
        yield from layouts_of(games)
        return
    size = games.space.size
    left = np.arange(len(games))
    for apex in range(size) if size == 3 and not games.strategies.optional else [size - 1]:
        order = (*(strategy for strategy in range(size) if strategy != apex), apex)
        fits = ~np.isnan(switches_in(games.take(left), order))
        if fits.any():
            for rows, layout in layouts_of(games.take(left[fits]), apexes=[apex]):
                yield left[fits][rows], layout
        if not len(left := left[~fits]):
            return
    yield left, None


def skeletons_of(games: Games, sampling: Sampling) -> Iterator[tuple[Integers, Skeleton | None]]:
    """For games that are alike: some skeletons, each with its rows among the games."""
    if not keeps_faces(games):
        yield np.arange(len(games)), entered_skeleton(games, sampling)
        return
    for rows, layout in _layouts(games):
        skeleton = skeleton_of(games.take(rows), layout, sampling) if layout else None
        if skeleton is None or not is_live(games) or skeleton.isolated.all():
            yield rows, skeleton
            continue
        for row, is_enough in zip(rows[:, None], skeleton.isolated, strict=True):
            fineness = 1 if is_enough else _FINER
            yield row, skeleton_of(games.take(row), layout, sampling, fineness=fineness)


def _over_skeletons(
    games: Games, sampling: Sampling, work: Callable[[Skeleton | None, Integers], Tree]
) -> Tree:
    """work(a skeleton, its rows among the games), joined into a table with a row for each game."""

    def of_alike(rows: Integers) -> Tree:
        parts = list(skeletons_of(games.take(rows), sampling))
        return in_order([own for own, _ in parts], [work(one, rows[own]) for own, one in parts])

    alike = alike_games(games, _MOST_IF_LIVE if is_live(games) else _MOST_GAMES)
    return in_order(alike, list(spread(of_alike, alike)))


def _proved_skeleton(game: Games, sampling: Sampling) -> Skeleton | None:
    ((_, skeleton),) = skeletons_of(game, sampling)
    return skeleton if skeleton is not None and skeleton.proved[0] else None


def _structure_of(skeleton: Skeleton) -> Structure:
    """Of one game whose rest points are proved."""
    if isinstance(skeleton, PolynomialSkeleton):
        return simplex_structure(skeleton)
    assert isinstance(skeleton, EnteredSkeleton)
    # Newton's method in the logs gives the digits of a frequency, however small that is.
    return structure_of(rest_points_of(skeleton.games, skeleton.roots[:2], alone=True))


class AnyFlowSolver(SampledSolver, ExactShares):
    def serves(self, family: Family) -> bool:
        rule = family.scheme
        built_in = SCHEMES.get(str(rule))
        if built_in and isinstance(built_in.payoffs, Budget) and built_in.payoffs.switches:
            return False
        law = LAWS[family.dynamics or REPLICATOR.name]
        in_the_plane = strategies_of(rule).space.sizes in ((2,), (3,))
        has_skeleton = law.is_imitation or isinstance(law, ChoiceDynamics)
        has_no_step = not isinstance(rule, UserRule) or is_smooth(rule)
        return in_the_plane and has_skeleton and (has_no_step or family.dynamics is None)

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

        def sampled(rows: Integers) -> Traced:
            unknown = Slopes(*np.full((2, len(rows)), np.nan)) if tangent else None
            return Traced(*sample(games.take(rows), sampling, tick), rows < 0, unknown)

        def trace(skeleton: Skeleton | None, rows: Integers) -> Traced:
            if skeleton is None:
                return sampled(rows)
            solution, is_exact = traced_solution(skeleton, tick)
            own = {
                k: np.broadcast_to(rate, len(games))[rows] for k, rate in (tangent or {}).items()
            }
            found = jax.tree.map(np.array, traced_from(skeleton, solution, own))
            if not is_exact.all():
                put(found, ~is_exact, sampled(rows[~is_exact]))
                found.regimes.complete[skeleton.proved] = True
            return found

        return _over_skeletons(games, sampling, trace)

    def structure(self, game: Games) -> Structure:
        skeleton = _proved_skeleton(game, Sampling())
        return super().structure(game) if skeleton is None else _structure_of(skeleton)

    def findings(self, game: Games, sampling: Sampling, gradient: bool = False) -> Findings:
        skeleton = _proved_skeleton(game, sampling) if self.traces(sampling) else None
        if skeleton is None:
            return super().findings(game, sampling)
        structure = _structure_of(skeleton)
        (regimes, shares, table, basins), is_exact = traced_solution(skeleton, no_tick)
        if not is_exact[0] or basins is None:
            found = super().findings(game, sampling)
            regimes = found.regimes._replace(complete=skeleton.proved)
            return found._replace(regimes=regimes, structure=structure)
        return findings_from(game, regimes, shares, structure, table)._replace(
            boundary=partial(named_boundary, skeleton, basins, structure),
            gradient=gradient_of(skeleton, basins) if gradient else None,
        )

    def destinations(
        self, games: Games, states: Floats, precision: Precision, with_means: bool
    ) -> Attractors:
        """Only orbits on the square can slide along a switch."""
        on_simplex = super().destinations
        if not has_step(games):
            return on_simplex(games, states, precision, with_means)

        def follow(skeleton: Skeleton | None, rows: Integers) -> Attractors:
            if isinstance(skeleton, PolynomialSkeleton) and skeleton.isolated.all():
                return destinations_in(skeleton, states, precision, with_means)
            return on_simplex(games.take(rows), states, precision, with_means)

        return _over_skeletons(games, Sampling(), follow)

    def basin_boundary(self, game: Games, resolution: Resolution) -> Boundary | None:
        if (skeleton := _proved_skeleton(game, Sampling())) is None:
            return None
        return named_boundary(skeleton, basins_of(skeleton), _structure_of(skeleton), resolution)
