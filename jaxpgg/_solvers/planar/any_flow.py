"""The solver of any smooth flow of two or three strategies.

That takes in mutation, logit choice, Fermi imitation, and rules that read the frequencies. Green's
theorem needs neither polynomials nor invariant edges, so their shares are exact, and come from the
same steps as under the replicator equation. Only their skeletons are found in other ways. A rule
may also have a straight switch. Two populations of two strategies, and two strategies with an
environment, are such flows too.

A game whose boundaries do not tell its shares is left to the sampled solver, from which this one
also has everything that needs whole orbits.
"""

from collections.abc import Callable, Iterator
from functools import partial

import jax
import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers, Tree
from jaxpgg._engine.devices import spread
from jaxpgg._model.dynamics import LAWS, REPLICATOR
from jaxpgg._model.dynamics.declaration import ChoiceDynamics
from jaxpgg._model.game import Games
from jaxpgg._model.institution import Institution
from jaxpgg._model.layout import Layout, layouts_of
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.payoff_table import has_step
from jaxpgg._model.square_table import SquareTable
from jaxpgg._model.steps import has_switch, is_smooth
from jaxpgg._model.switch import planes_of
from jaxpgg._model.systems import alike_games, is_live, keeps_faces
from jaxpgg._model.user_rule import UserRule, strategies_of
from jaxpgg._numerics.rows import in_order, pieces_of, put, taken
from jaxpgg._solvers.attractors import Attractors, Shares
from jaxpgg._solvers.flow.local import equilibrium_at
from jaxpgg._solvers.interface import ExactShares, Family, Findings, Traced, findings_from
from jaxpgg._solvers.outcomes import Boundary, Precision, Regimes, Resolution, Slopes, Tick, no_tick
from jaxpgg._solvers.planar.basins import basins_of
from jaxpgg._solvers.planar.curves import named_boundary
from jaxpgg._solvers.planar.destinations import destinations_in
from jaxpgg._solvers.planar.entered_skeleton import entered_skeleton
from jaxpgg._solvers.planar.glued import glued_skeleton
from jaxpgg._solvers.planar.points import ABSENT
from jaxpgg._solvers.planar.polynomial_skeleton import PolynomialSkeleton, skeleton_of
from jaxpgg._solvers.planar.product_polynomials import layouts_for
from jaxpgg._solvers.planar.skeleton import Skeleton
from jaxpgg._solvers.planar.solving import (
    Solution,
    gradient_of,
    solution_of,
    tangent_in,
    traced_from,
    traced_solution,
)
from jaxpgg._solvers.planar.structure import simplex_structure
from jaxpgg._solvers.sampled.rest_points import rest_points_of, structure_of
from jaxpgg._solvers.sampled.solver import SampledSolver
from jaxpgg._solvers.settings import Sampling
from jaxpgg._solvers.structure import Equilibrium, Structure

# The games that go together. A rule that reads the frequencies has many patches in each.
_MOST_GAMES = 2048
_MOST_IF_LIVE = 16
# If its interpolants are not near enough, each patch is cut into this many parts each way.
_FINER = 6


def _layouts(games: Games) -> Iterator[tuple[Integers, Layout]]:
    """If a switch runs through a vertex, that vertex must be the apex."""
    if not has_step(games) or games.space.size == 2 or games.strategies.optional:
        yield from layouts_of(games)
        return
    passes = planes_of(games) == 0
    apex = np.where(passes.sum(axis=1) == 1, passes.argmax(axis=1), -1)
    for one in np.unique(apex).tolist():
        some = np.flatnonzero(apex == one)
        choice = {"apexes": [one]} if one >= 0 else {}
        for rows, layout in layouts_of(games.take(some), False, **choice):
            yield some[rows], layout


def _fine_enough(
    games: Games, rows: Integers, layout: Layout, sampling: Sampling
) -> Iterator[tuple[Integers, Skeleton]]:
    """The skeleton of these rows, or one for each of them if some need finer patches."""
    build = glued_skeleton if has_step(games) else skeleton_of
    skeleton = build(games.take(rows), layout, sampling)
    if skeleton.isolated.all() or isinstance(skeleton.system.payoffs, SquareTable | Institution):
        yield rows, skeleton
        return
    for row, is_enough in zip(rows[:, None], skeleton.isolated, strict=True):
        yield row, build(games.take(row), layout, sampling, fineness=1 if is_enough else _FINER)


def _solution(skeleton: Skeleton, tick: Tick) -> tuple[Solution, Flags]:
    """With the games for which it holds. The others are left to the sampled solver.

    Closed orbits are common among two populations, and return maps decide them far sooner.
    """
    layout = skeleton.layout
    if layout.has_apex or layout.has_margins or not skeleton.proved.all():
        return traced_solution(skeleton, tick)
    assert isinstance(skeleton, PolynomialSkeleton)
    return solution_of(skeleton, True, tick), skeleton.proved


def skeletons_of(games: Games, sampling: Sampling) -> Iterator[tuple[Integers, Skeleton]]:
    """For games that are alike: some skeletons, each with its rows among the games."""
    if not games.strategies.is_one_simplex:
        for rows, product, simplex in layouts_for(games):
            if simplex:
                yield rows, skeleton_of(games.take(rows), product, sampling, simplex=simplex)
                continue
            for some in pieces_of(rows, _MOST_IF_LIVE):
                yield from _fine_enough(games, some, product, sampling)
    elif keeps_faces(games):
        for rows, layout in _layouts(games):
            yield from _fine_enough(games, rows, layout, sampling)
    else:
        whole = partial(glued_skeleton, layout=None) if has_step(games) else entered_skeleton
        yield np.arange(len(games)), whole(games, sampling=sampling)


def _over_skeletons(
    games: Games, sampling: Sampling, work: Callable[[Skeleton, Integers], Tree]
) -> Tree:
    """work(a skeleton, its rows among the games), joined into a table with a row for each game."""

    def of_alike(rows: Integers) -> Tree:
        skeletons = skeletons_of(games.take(rows), sampling)
        parts = [(own, work(skeleton, rows[own])) for own, skeleton in skeletons]
        return in_order([own for own, _ in parts], [found for _, found in parts])

    has_patches = is_live(games) and games.strategies.is_one_simplex
    alike = alike_games(games, _MOST_IF_LIVE if has_patches else _MOST_GAMES)
    return in_order(alike, list(spread(of_alike, alike)))


def _proved_skeleton(game: Games, sampling: Sampling) -> Skeleton | None:
    ((_, skeleton),) = skeletons_of(game, sampling)
    # A line of rest points may lie in a margin, and only a search of the game itself can tell.
    is_unclear = skeleton.layout.has_margins and skeleton.has_line[0]
    return skeleton if skeleton.proved[0] and not is_unclear else None


def _structure_of(skeleton: Skeleton) -> Structure:
    """Of one game whose rest points are proved."""
    if skeleton.system.keeps_faces and not skeleton.layout.has_margins:
        return simplex_structure(skeleton)
    points = skeleton.points
    points = taken(points, (points.type != ABSENT) & skeleton.layout.contains(points.place))
    states = skeleton.states_at(points.place, points.complement)
    # Newton's method in the logs gives the digits of a frequency, however small that is.
    seeds = points.game, states[:, : skeleton.games.space.size]
    found = structure_of(rest_points_of(skeleton.games, seeds, alone=True))

    def with_type_on_switch(point: Equilibrium) -> Equilibrium:
        row = np.abs(states - point.frequencies).max(axis=1).argmin()
        if not np.isinf(points.eigenvalues[row]).all():
            return point
        kind, rates = points.type[row], points.eigenvalues[row]
        return equilibrium_at(point.name, np.array(point.frequencies), kind, rates)

    return found._replace(equilibria=tuple(map(with_type_on_switch, found.equilibria)))


class AnyFlowSolver(SampledSolver, ExactShares):
    def serves(self, family: Family) -> bool:
        rule = family.scheme
        law = LAWS[family.dynamics or REPLICATOR.name]
        in_the_plane = strategies_of(rule).space.dimension <= 2
        has_skeleton = law.is_imitation or isinstance(law, ChoiceDynamics)
        has_few_steps = not isinstance(rule, UserRule) or is_smooth(rule) or has_switch(rule)
        return in_the_plane and has_skeleton and has_few_steps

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

        def trace(skeleton: Skeleton, rows: Integers) -> Traced:
            solution, is_exact = _solution(skeleton, tick)
            own = tangent_in(tangent, rows, len(games))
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
        (regimes, shares, table, basins), is_exact = _solution(skeleton, no_tick)
        if not is_exact[0] or basins is None:
            found = super().findings(game, sampling)
            regimes = found.regimes._replace(complete=skeleton.proved)
            return found._replace(regimes=regimes, structure=structure)
        return findings_from(game, regimes, shares, structure, table)._replace(
            boundary=partial(named_boundary, skeleton, basins, structure),
            gradient=gradient_of(skeleton, basins) if gradient and basins.traced[0] else None,
        )

    def destinations(
        self, games: Games, states: Floats, precision: Precision, with_means: bool
    ) -> Attractors:
        """On the square, return maps decide the slow spirals round a point of a switch."""
        on_simplex = super().destinations
        if not (has_step(games) and keeps_faces(games)):
            return on_simplex(games, states, precision, with_means)

        def follow(skeleton: Skeleton, rows: Integers) -> Attractors:
            if skeleton.isolated.all():
                return destinations_in(skeleton, states, precision, with_means)
            return on_simplex(games.take(rows), states, precision, with_means)

        return _over_skeletons(games, Sampling(), follow)

    def basin_boundary(self, game: Games, resolution: Resolution) -> Boundary | None:
        if (skeleton := _proved_skeleton(game, Sampling())) is None:
            return None
        return named_boundary(skeleton, basins_of(skeleton), _structure_of(skeleton), resolution)
