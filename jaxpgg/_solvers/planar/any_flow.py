"""The solver of any smooth flow of two or three strategies.

That takes in mutation, logit choice, Fermi imitation, and rules that read the frequencies. Green's
theorem needs neither polynomials nor invariant edges, so their shares are exact, and come from the
same steps as under the replicator equation. Only their rest points are found otherwise,
as `any_skeleton.py` says. A rule may also have a straight switch. Two populations of two
strategies, and two strategies with an environment, are such flows too.

A game whose boundaries do not tell its shares is left to the sampled solver, from which this one
also has everything that needs whole orbits.
"""

from functools import partial

import jax
import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.dynamics import LAWS, REPLICATOR
from jaxpgg._model.dynamics.declaration import ChoiceDynamics
from jaxpgg._model.game import Games
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.payoff_table import has_step
from jaxpgg._model.steps import has_switch, is_smooth
from jaxpgg._model.systems import keeps_faces
from jaxpgg._model.user_rule import UserRule, strategies_of
from jaxpgg._numerics.rows import put, taken
from jaxpgg._solvers.attractors import Attractors, Shares
from jaxpgg._solvers.flow.local import equilibrium_at
from jaxpgg._solvers.interface import ExactShares, Family, Findings, Traced, findings_from
from jaxpgg._solvers.outcomes import Boundary, Precision, Regimes, Resolution, Slopes, Tick, no_tick
from jaxpgg._solvers.planar.any_skeleton import over_any_skeletons, skeletons_of
from jaxpgg._solvers.planar.basins import basins_of
from jaxpgg._solvers.planar.curves import named_boundary
from jaxpgg._solvers.planar.destinations import destinations_in
from jaxpgg._solvers.planar.points import ABSENT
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

# Roughly what a game with exact shares costs on one core.
_MICROSECONDS = 250


def _solution(skeleton: Skeleton, tick: Tick) -> tuple[Solution, Flags]:
    """The solution, and flags for the games in which it holds. The sampled solver gets the others.

    Two populations often have closed orbits, and no boundary to trace. If their square is the
    game's own, they are sampled here, where return maps decide such orbits far sooner.
    """
    layout = skeleton.layout
    if layout.has_apex or layout.has_margins or not skeleton.proved.all():
        return traced_solution(skeleton, tick)
    return solution_of(skeleton, traces=True, tick=tick), skeleton.proved


def _proved_skeleton(game: Games, sampling: Sampling) -> Skeleton | None:
    """That of one game, or None unless it is proved to hold every rest point."""
    ((_, skeleton),) = skeletons_of(game, sampling)
    # A line of rest points may lie in a margin, and only a search of the game itself can tell.
    is_unclear = skeleton.layout.has_margins and skeleton.has_line[0]
    return skeleton if skeleton.proved[0] and not is_unclear else None


def _structure_of(skeleton: Skeleton) -> Structure:
    """The rest points and the lines of one game, whose skeleton is proved."""
    if skeleton.system.keeps_faces and not skeleton.layout.has_margins:
        return simplex_structure(skeleton)
    points = skeleton.points
    points = taken(points, (points.type != ABSENT) & skeleton.layout.contains(points.place))
    states = skeleton.states_at(points.place, points.complement)
    # Newton's method in the logs gives the digits of a frequency, however small that is.
    seeds = points.game, states[:, : skeleton.games.space.size]
    found = structure_of(rest_points_of(skeleton.games, seeds, alone=True))

    def with_type_on_switch(point: Equilibrium) -> Equilibrium:
        """Where both sides only touch a switch there is no Jacobian, and `sliding.py` must tell."""
        row = np.abs(states - point.frequencies).max(axis=1).argmin()
        if not np.isinf(points.eigenvalues[row]).all():
            return point
        state = np.array(point.frequencies)
        return equilibrium_at(point.name, state, points.type[row], points.eigenvalues[row])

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
        return _MICROSECONDS if sampling.method != "orbits" else super().microseconds(sampling)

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
            regimes, shares = sample(games.take(rows), sampling, tick)
            return Traced(regimes, shares, rivalled=np.zeros(len(rows), bool), slopes=unknown)

        def trace(skeleton: Skeleton, rows: Integers) -> Traced:
            solution, is_exact = _solution(skeleton, tick)
            own = tangent_in(tangent, rows, len(games))
            found = jax.tree.map(np.array, traced_from(skeleton, solution, own))
            if not is_exact.all():
                put(found, ~is_exact, sampled(rows[~is_exact]))
                found.regimes.complete[skeleton.proved] = True
            return found

        return over_any_skeletons(games, sampling, trace)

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

        return over_any_skeletons(games, Sampling(), follow)

    def basin_boundary(self, game: Games, resolution: Resolution) -> Boundary | None:
        if (skeleton := _proved_skeleton(game, Sampling())) is None:
            return None
        return named_boundary(skeleton, basins_of(skeleton), _structure_of(skeleton), resolution)
