"""The solvers of two or three strategies under the replicator equation.

Such a game is a flow on the paper's square, as `_model/layout.py` shows. The steps are:

1. `polynomials.py` writes the mean payoffs in the Bernstein basis.
2. `polynomial_skeleton.py` finds every rest point by subdivision, with its type.
3. `basins.py` traces the stable manifolds of the saddles, and gets exact shares by Green's theorem.
4. `sampling.py` follows sampled orbits in the games for which that fails.
"""

from dataclasses import replace
from functools import partial

from jax import Array

from jaxpgg._arrays import Floats, Integers
from jaxpgg._model.builtin import SCHEMES
from jaxpgg._model.declaration import Budget
from jaxpgg._model.game import Games
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.user_rule import UserRule
from jaxpgg._solvers.attractors import Attractors, Shares
from jaxpgg._solvers.interface import (
    ExactShares,
    Family,
    Findings,
    ProvedRestPoints,
    SharesOnTheSquare,
    Solver,
    Traced,
    findings_from,
)
from jaxpgg._solvers.outcomes import Boundary, Precision, Regimes, Resolution, Tick, no_tick
from jaxpgg._solvers.planar import attractor_sets, curves, entries
from jaxpgg._solvers.planar.basins import basins_of
from jaxpgg._solvers.planar.bifurcations import checksum_of_types, diagram_of, local_samples
from jaxpgg._solvers.planar.destinations import destinations_in, is_inner
from jaxpgg._solvers.planar.generic import generic_first
from jaxpgg._solvers.planar.polynomial_skeleton import (
    PolynomialSkeleton,
    over_skeletons,
    skeleton_of,
)
from jaxpgg._solvers.planar.solving import (
    gradient_of,
    regimes_of,
    solution_of,
    tangent_in,
    traced_from,
)
from jaxpgg._solvers.planar.structure import simplex_structure, square_structure
from jaxpgg._solvers.planar.traceable import traceable_share
from jaxpgg._solvers.settings import FOR_REGIMES, ONE_GAME, Sampling, Study
from jaxpgg._solvers.structure import Diagram, Structure


def _structure_of(skeleton: PolynomialSkeleton) -> Structure:
    on_square = skeleton.games.notation.chart == "square"
    return square_structure(skeleton) if on_square else simplex_structure(skeleton)


class PlanarSolver(Solver, ProvedRestPoints, ExactShares):
    """It serves a rule with a switch too, along which orbits may slide."""

    def serves(self, family: Family) -> bool:
        rule = family.scheme
        if isinstance(rule, UserRule):
            in_the_plane = rule.strategies.space.sizes in ((2,), (3,))
            return family.dynamics is None and in_the_plane and not rule.reads_frequencies
        return family.dynamics is None

    def microseconds(self, sampling: Sampling) -> float:
        if sampling.method == "none":
            return 15
        exact = 1000 if sampling.density else 16
        return exact if self.traces(sampling) else 200 + sampling.starts

    def samples(self, games: Games, sampling: Sampling) -> bool:
        # On one edge, the rest points alone give the shares.
        return games.space.dimension == 2 and not self.traces(sampling)

    def regimes(self, games: Games, study: Study = ONE_GAME) -> Regimes:
        if games.notation.regimes_are_sets:
            return self.shares(games, replace(FOR_REGIMES, study=study))[0]
        return over_skeletons(games, lambda skeleton, _: regimes_of(skeleton))

    def shares(
        self, games: Games, sampling: Sampling, tick: Tick = no_tick
    ) -> tuple[Regimes, Shares]:
        traces = self.traces(sampling)
        return over_skeletons(games, lambda one, _: solution_of(one, traces, tick)[:2], sampling)

    def structure(self, game: Games) -> Structure:
        return _structure_of(skeleton_of(game))

    def local_labels(self, games: Games) -> tuple[Integers, Floats]:
        found = over_skeletons(games, lambda one, _: local_samples(one, "c")._replace(details=None))
        return found.label, found.margins

    def findings(self, game: Games, sampling: Sampling, gradient: bool = False) -> Findings:
        skeleton = skeleton_of(game, sampling=sampling)
        regimes, shares, table, basins = solution_of(skeleton, self.traces(sampling), no_tick)
        slots = curves.in_order_of_listing(game, table)
        found = findings_from(game, regimes, shares, _structure_of(skeleton), table, slots)
        if basins and self.traces(sampling):
            found = found._replace(
                boundary=partial(curves.named_boundary, skeleton, basins, found.structure)
            )
        is_smooth = self.traces(sampling) and not shares.sampled[0]
        if gradient and is_smooth and basins:
            found = found._replace(gradient=gradient_of(skeleton, basins))
        return found

    def destinations(
        self, games: Games, states: Floats, precision: Precision, with_means: bool
    ) -> Attractors:
        return over_skeletons(
            games,
            lambda skeleton, _: destinations_in(skeleton, states, precision, with_means),
            edges_only=not is_inner(states).any(),
        )

    def traces(self, sampling: Sampling) -> bool:
        return super().traces(sampling) and sampling.dtype == "float64"

    def diagram(self, game: Games, name: str, span: tuple[float, float]) -> Diagram:
        return diagram_of(game, name, span, connections=True)

    def traced(self, games: Games, sampling: Sampling, tangent: Params | None = None) -> Traced:
        def trace(skeleton: PolynomialSkeleton, rows: Integers) -> Traced:
            own = tangent_in(tangent, rows, len(games))
            return traced_from(skeleton, solution_of(skeleton, True, no_tick), own)

        return over_skeletons(games, trace, sampling)

    def basin_boundary(self, game: Games, resolution: Resolution) -> Boundary | None:
        skeleton = skeleton_of(game)
        return curves.named_boundary(
            skeleton, basins_of(skeleton), _structure_of(skeleton), resolution
        )

    def rest_point_types(self, games: Games) -> Integers:
        return over_skeletons(games, lambda skeleton, _: checksum_of_types(skeleton))

    def sinks_and_loops(self, games: Games) -> tuple[Integers, Integers]:
        return over_skeletons(
            games, lambda one, _: (one.regimes.regime, attractor_sets.sinks_and_loops(one))
        )

    def cycles_and_lines(self, games: Games) -> Integers:
        return over_skeletons(games, lambda one, _: attractor_sets.cycles_and_lines(one))


class SmoothPlanarSolver(PlanarSolver, SharesOnTheSquare):
    """For a field without a jump, whose games can be solved inside kernels."""

    def serves(self, family: Family) -> bool:
        built_in = SCHEMES.get(str(family.scheme))
        switches = built_in and isinstance(built_in.payoffs, Budget) and built_in.payoffs.switches
        return super().serves(family) and not switches

    def regimes(self, games: Games, study: Study = ONE_GAME) -> Regimes:
        on_host = partial(super().regimes, study=study)
        if games.notation.regimes_are_sets:
            return on_host(games)
        return generic_first(
            games, study, lambda some: (on_host(some), None), no_tick, with_shares=False
        )[0]

    def shares(
        self, games: Games, sampling: Sampling, tick: Tick = no_tick
    ) -> tuple[Regimes, Shares]:
        on_host = partial(super().shares, sampling=sampling, tick=tick)
        # The kernels know only uniform starts, and keep no ledger.
        if not self.traces(sampling) or sampling.density or sampling.ledger:
            return on_host(games)
        return generic_first(games, sampling.study, on_host, tick, with_shares=True)

    def entry_chances(self, games: Games) -> tuple[Floats, Floats]:
        return over_skeletons(
            games, lambda one, _: entries.entry_chances(one, one.games.numbers["distance"])
        )

    def traceable_share(self, games: Games, numbers: Params, moving: tuple[str, ...]) -> Array:
        return traceable_share(games, numbers, moving)
