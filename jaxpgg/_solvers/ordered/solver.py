"""The solver of the paper's two schemes, whose flow preserves order.

In suitable coordinates each rate rises with the other variable, so the system is *cooperative* in
Hirsch's sense. Such a flow in the plane has no cycles. A game then has one attractor or two, its
regime has a closed form, and two basins meet along the stable manifold of one saddle.

This is the fast special case of the planar solver, on which it falls back for the rest: starts
that are not uniform, starts on the edges, and the places at which orbits stop on a line.
"""

from functools import partial

import numpy as np
from jax import Array

from jaxpgg._arrays import Floats, Integers
from jaxpgg._model.attractor_codes import SUPPORT, Kind, kind_in
from jaxpgg._model.builtin.budget import BENEFIT, PAPER_SCHEMES, PUNISHMENT
from jaxpgg._model.game import Games
from jaxpgg._model.institution import institution_of
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.payoff_table import smooth_numbers
from jaxpgg._model.strategies import N
from jaxpgg._solvers.attractors import Attractors, Shares
from jaxpgg._solvers.interface import ClosedForms, Family, Findings, Traced, findings_from
from jaxpgg._solvers.ordered.borders import borders_of, landmarks
from jaxpgg._solvers.ordered.classification import classify_games
from jaxpgg._solvers.ordered.curve import boundary_curve
from jaxpgg._solvers.ordered.entries import log_entry_chances
from jaxpgg._solvers.ordered.rest_points import ordered_structure
from jaxpgg._solvers.ordered.sampling import ordered_ends, sampled
from jaxpgg._solvers.ordered.scaled_game import has_two_strategies
from jaxpgg._solvers.ordered.shares import ledger_at_points, regimes_from, shares_from
from jaxpgg._solvers.ordered.summary import Summary
from jaxpgg._solvers.ordered.trace_kernels import trace, trace_with_gradient, traced_share
from jaxpgg._solvers.outcomes import (
    FOR_ONE_START,
    Borders,
    Boundary,
    Precision,
    Regimes,
    Region,
    Resolution,
    Slopes,
    Tick,
    no_tick,
)
from jaxpgg._solvers.planar.bifurcations import diagram_of
from jaxpgg._solvers.planar.destinations import is_inner
from jaxpgg._solvers.planar.polynomial_skeleton import skeleton_of
from jaxpgg._solvers.planar.solver import SmoothPlanarSolver
from jaxpgg._solvers.planar.solving import solution_of
from jaxpgg._solvers.settings import ONE_GAME, Sampling, Study
from jaxpgg._solvers.structure import ON_THRESHOLD, Attractor, Diagram, Structure

# The error of an entry's chance is its change from a tolerance that is a hundred times looser.
_ENTRY_TOLERANCES = (1e-10, 1e-8)
_WHOLE_SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])


def _fill_in_lines(game: Games, table: Attractors) -> None:
    """Where on a line the orbits stop has no closed form, so its means come from a sample."""
    lines = np.flatnonzero((table.kind[0] == Kind.LINE) & (table.share[0] > 0))
    if not len(lines):
        return
    found = solution_of(skeleton_of(game), False, no_tick).attractors
    for slot in lines:
        table.means[0, slot] = found.means[0, found.code[0] == table.code[0, slot]][0]


class OrderedSolver(SmoothPlanarSolver, ClosedForms):
    def serves(self, family: Family) -> bool:
        is_the_papers = str(family.scheme) in PAPER_SCHEMES and family.benefit == BENEFIT.default
        return is_the_papers and family.dynamics is None

    def microseconds(self, sampling: Sampling) -> float:
        if sampling.density:
            return super().microseconds(sampling)
        return 8 + sampling.starts / 16 if sampling.method == "orbits" else 4

    def traces(self, sampling: Sampling) -> bool:
        """In a scan that asks for float32 orbits under other rules, these games stay exact."""
        return sampling.method != "orbits"

    def samples(self, games: Games, sampling: Sampling) -> bool:
        return not self.traces(sampling)

    def regimes(self, games: Games, study: Study = ONE_GAME) -> Regimes:
        regime = classify_games(games).sides.regime
        return regimes_from(np.asarray(regime.number), np.asarray(regime.on_threshold))

    def _summary(self, games: Games, sampling: Sampling, tick: Tick, with_table: bool) -> Summary:
        if not self.traces(sampling):
            return sampled(games, sampling, tick, with_table)
        summary, _ = trace(games, with_table=with_table)
        tick(len(games))
        return summary

    def _results(
        self, games: Games, sampling: Sampling, summary: Summary
    ) -> tuple[Regimes, Shares]:
        shares = shares_from(games, summary, sampled=not self.traces(sampling))
        if sampling.ledger:
            spending, revenue = ledger_at_points(games, shares)
            if (rows := summary.has_line).any():
                on_lines = super().shares(games.take(rows), sampling)[1]
                spending[rows], revenue[rows] = on_lines.spending, on_lines.revenue
            shares = shares._replace(spending=spending, revenue=revenue)
        return regimes_from(summary.regime, summary.on_threshold), shares

    def shares(
        self, games: Games, sampling: Sampling, tick: Tick = no_tick
    ) -> tuple[Regimes, Shares]:
        if sampling.density:
            return self.regimes(games), super().shares(games, sampling, tick)[1]
        return self._results(games, sampling, self._summary(games, sampling, tick, False))

    def structure(self, game: Games) -> Structure:
        return ordered_structure(game)

    def findings(self, game: Games, sampling: Sampling, gradient: bool = False) -> Findings:
        if sampling.density:
            found = super().findings(game, sampling, gradient)
            return found._replace(regimes=self.regimes(game), structure=self.structure(game))
        slopes = None
        if gradient and self.traces(sampling):
            summary, by_name = trace_with_gradient(game)
            slopes = {name: by_name[name] for name in smooth_numbers(game)}
        else:
            summary = self._summary(game, sampling, no_tick, True)
        assert summary.attractors is not None
        table = summary.attractors._replace(means=summary.attractors.means.copy())
        _fill_in_lines(game, table)
        regimes, shares = self._results(game, sampling, summary)
        found = findings_from(game, regimes, shares, self.structure(game), table)
        return found._replace(gradient=slopes, boundary=partial(self.basin_boundary, game))

    def ends(self, games: Games, states: Floats, precision: Precision) -> Integers:
        inner = is_inner(states)
        if inner.all():
            return ordered_ends(games, states, precision)
        codes = np.empty((len(games), len(states)), np.int16)
        codes[:, ~inner] = super().ends(games, states[~inner], precision)
        if inner.any():
            codes[:, inner] = ordered_ends(games, states[inner], precision)
        return codes

    def destination(self, game: Games, state: Floats) -> tuple[str, Attractor | None]:
        code = int(self.ends(game, state[None], FOR_ONE_START)[0, 0])
        fate = game.strategies.fate(code)
        if kind_in(code) == Kind.UNDECIDED:
            return fate, None
        if kind_in(code) == Kind.LINE or not state.all():
            return fate, super().destination(game, state)[1]
        states = {point.name: point.frequencies for point in self.structure(game).equilibria}
        return fate, Attractor(fate, "point", (0.0, 0.0, 1.0) if code == N else states[fate], None)

    def diagram(self, game: Games, name: str, span: tuple[float, float]) -> Diagram:
        """A flow that preserves order has no global bifurcation."""
        return diagram_of(game, name, span, connections=False)

    def obstacle(self, games: Games) -> str:
        r, c, sigma = (games.numbers[name] for name in ("r", "c", "sigma"))
        surplus = (r - 1) * c - sigma
        fined = games.scheme == PUNISHMENT.name and not has_two_strategies(games)
        if not fined or surplus.min() > ON_THRESHOLD * c.max():
            return ""
        worst = surplus.argmin()
        return (
            f"The fee σ = {sigma[worst]:g} is not below (r − 1)c = "
            f"{(surplus + sigma)[worst]:g}, with r = {r[worst]:g}, "
            "so even full cooperation earns no more than opting out, and no fine changes that."
        )

    def traced(self, games: Games, sampling: Sampling, tangent: Params | None = None) -> Traced:
        if sampling.density:
            return super().traced(games, sampling, tangent)._replace(regimes=self.regimes(games))
        summary, slopes = trace(games, tangent)
        regimes = regimes_from(summary.regime, summary.on_threshold)
        shares = shares_from(games, summary, sampled=False)
        return Traced(regimes, shares, summary.bistable, slopes and Slopes(*slopes))

    def basin_boundary(self, game: Games, resolution: Resolution) -> Boundary:
        def region(code: int, outline: Floats) -> Region:
            (name,) = game.notation.attractor_names([(kind_in(code), code & SUPPORT)])
            return Region(name, code, outline)

        regime = classify_games(game).sides.regime
        lower, upper = int(regime.lower[0]), int(regime.upper[0])
        curve = boundary_curve(game, resolution)
        if not len(curve):
            return Boundary([], [region(upper if regime.all_upper[0] else lower, _WHOLE_SQUARE)])
        left, right = (np.vstack([curve, [[f, 1], [f, 0]]]) for f in (0, 1))
        return Boundary([curve], [region(lower, left), region(upper, right)])

    def entry_chances(self, games: Games) -> tuple[Floats, Floats]:
        fine, coarse = (log_entry_chances(games, tolerance) for tolerance in _ENTRY_TOLERANCES)
        return fine, np.abs(np.exp(fine) - np.exp(coarse))

    def traceable_share(self, games: Games, numbers: Params, moving: tuple[str, ...]) -> Array:
        institution, params = institution_of(games, numbers)
        return traced_share(params, institution.bits, has_two_strategies(games), moving)

    def landmarks(self, games: Games) -> Floats:
        return landmarks(games)

    def borders(self, games: Games) -> Borders:
        return borders_of(games)
