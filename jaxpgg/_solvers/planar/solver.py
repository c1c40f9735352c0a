"""The solvers of any flow in the plane."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jax import Array

from jaxpgg._arrays import Floats, Integers
from jaxpgg._engine.precision import float64
from jaxpgg._model.builtin import SCHEMES
from jaxpgg._model.declaration import Budget
from jaxpgg._model.game import Games
from jaxpgg._model.labels import SINK
from jaxpgg._model.ledger import Ledger, metered
from jaxpgg._model.parameters import NOISE_NUMBERS, reads
from jaxpgg._model.rules import Params
from jaxpgg._numerics.rows import any_in, row_sums
from jaxpgg._solvers.interface import Boundary, Findings, Offers, Resolution, Slopes, Solver, Traced
from jaxpgg._solvers.outcomes import (
    COOPERATIVE,
    FOR_ONE_START,
    Precision,
    Regimes,
    Shares,
    Tick,
    no_tick,
)
from jaxpgg._solvers.planar import curves
from jaxpgg._solvers.planar.attractor_sets import cycles_and_lines, sinks_and_loops
from jaxpgg._solvers.planar.attractors import Slots, attractors_in, empty_slots, shares_in
from jaxpgg._solvers.planar.basins import Basins, basins_of
from jaxpgg._solvers.planar.bifurcations import diagram_of
from jaxpgg._solvers.planar.fates import destination_of, inner_fates, with_edge_fates
from jaxpgg._solvers.planar.sampling import sample
from jaxpgg._solvers.planar.skeleton import Skeleton, over_skeletons, skeleton_of
from jaxpgg._solvers.planar.slopes import slopes_of
from jaxpgg._solvers.planar.structure import structure_of
from jaxpgg._solvers.planar.traceable import share_through_callback
from jaxpgg._solvers.settings import Sampling
from jaxpgg._solvers.structure import Attractor, Diagram, Structure

# Of a number, for the few slopes that come from differences.
_STEP = 1e-5


def _spread(games: Games, sampling: Sampling) -> Games:
    return replace(games, density=sampling.density) if sampling.density else games


def _solved(
    skeleton: Skeleton, sampling: Sampling, traces: bool, tick: Tick
) -> tuple[Slots, Shares, Basins | None]:
    """Exactly where that can be done, and else by sampling."""
    basins = basins_of(skeleton) if traces or skeleton.games.compulsory else None
    slots = empty_slots(skeleton)[0] if basins is None else basins.slots
    sampled = np.ones(len(skeleton), bool) if basins is None else ~basins.traced
    error = np.zeros(len(skeleton)) if basins is None else basins.error.copy()
    tick(int(np.count_nonzero(~sampled)))
    if sampled.any():
        error[sampled] = sample(skeleton, sampled, slots, sampling, tick)
    return slots, shares_in(slots, error, sampled), basins


def _exact_aims(skeleton: Skeleton, _: Integers) -> Floats:
    """(game, 2): the cooperative share and the mean x, or NaN."""
    basins = basins_of(skeleton)
    shares = shares_in(basins.slots, basins.error, ~basins.traced)
    return np.where(basins.traced, [shares.cooperative, shares.cooperation], np.nan).T


def _slopes(skeleton: Skeleton, basins: Basins, way: Params) -> Slopes:
    """A cycle's area and means are differentiated by central differences."""
    slopes, nests = slopes_of(skeleton, basins, way), basins.nests
    rows = (
        np.zeros(0, int)
        if nests is None
        else np.unique(nests.game[(nests.cycles > 0) & basins.traced[nests.game]])
    )
    if len(rows):
        games, step = skeleton.games.take(rows), _STEP * skeleton.games.numbers["c"][rows]
        moves = {
            name: np.broadcast_to(rate, len(skeleton))[rows]
            for name, rate in way.items()
            if name in games.numbers
        }
        below, above = (
            over_skeletons(
                games.varied(
                    **{k: games.numbers[k] + side * step * move for k, move in moves.items()}
                ),
                _exact_aims,
            )
            for side in (-1, 1)
        )
        for column, differences in zip(slopes, (above - below).T / (2 * step), strict=True):
            column[rows] = np.where(np.isnan(column[rows]), differences, column[rows])
    return slopes


def _share_and_slopes(games: Games, names: tuple[str, ...]) -> Floats:
    def solve(skeleton: Skeleton, _: Integers) -> Floats:
        basins = basins_of(skeleton)
        share = shares_in(basins.slots, basins.error, ~basins.traced).cooperative
        found = np.column_stack(
            [share, *(_slopes(skeleton, basins, {name: 1.0}).cooperative_share for name in names)]
        )
        # Where nothing cooperative can attract, there is nothing to trace.
        hopeless = ~np.isin(basins.slots.kind, COOPERATIVE).any(axis=1)
        found[~basins.traced] = np.nan
        found[hopeless, 0] = 0
        return found

    return over_skeletons(games, solve)


class PlanarSolver(Solver):
    offers = Offers(exact_shares=True)

    def serves(self, scheme: str, benefit: str) -> bool:
        return True

    def traces(self, sampling: Sampling) -> bool:
        return super().traces(sampling) and not sampling.as_first_release

    def microseconds(self, sampling: Sampling) -> float:
        if sampling.method == "none":
            return 15
        exact = 1000 if sampling.density else 30
        return exact if self.traces(sampling) else 200 + sampling.starts

    def regimes(self, games: Games) -> Regimes:
        return over_skeletons(games, lambda skeleton, _: skeleton.regimes)

    def shares(
        self, games: Games, sampling: Sampling, tick: Tick = no_tick
    ) -> tuple[Regimes, Shares]:
        return over_skeletons(
            _spread(games, sampling),
            lambda one, _: (one.regimes, _solved(one, sampling, self.traces(sampling), tick)[1]),
        )

    def ledger(self, games: Games, sampling: Sampling, shares: Shares) -> Ledger:
        def means(skeleton: Skeleton, _: Integers) -> Ledger:
            with float64():
                skeleton = replace(skeleton, params=metered(skeleton.games)[1], metered=True)
            slots = _solved(skeleton, sampling, self.traces(sampling), no_tick)[0]
            parts = np.where(slots.share[..., None] > 0, slots.share[..., None] * slots.means, 0)
            return Ledger(row_sums(parts[..., 0]), row_sums(parts[..., 1]))

        return over_skeletons(_spread(games, sampling), means)

    def samples(self, games: Games, sampling: Sampling) -> bool:
        return not (games.compulsory or self.traces(sampling))

    def fates(self, games: Games, states: Floats, precision: Precision) -> Integers:
        def of_inner(inner: Floats) -> Integers:
            return over_skeletons(
                games, lambda skeleton, _: inner_fates(skeleton, inner, precision)
            )

        return with_edge_fates(games, states, of_inner)

    def destination(self, games: Games, state: Floats) -> Attractor | None:
        return destination_of(games, state, FOR_ONE_START)

    def diagram(self, games: Games, name: str, span: tuple[float, float]) -> Diagram:
        found = diagram_of(games, name, span, connections=self.offers.exact_shares)
        return (
            found
            if self.offers.exact_shares or games.compulsory
            else found._replace(undecided=(span,))
        )

    def sinks_and_loops(self, games: Games) -> tuple[Integers, Integers]:
        return over_skeletons(games, lambda one, _: (one.regimes.regime, sinks_and_loops(one)))

    def cycles_and_lines(self, games: Games) -> Integers:
        return over_skeletons(games, lambda one, _: cycles_and_lines(one))

    def structure(self, games: Games) -> Structure:
        return structure_of(skeleton_of(games.take([0])))

    def findings(self, games: Games, sampling: Sampling, by: Sequence[str] = ()) -> Findings:
        skeleton = skeleton_of(_spread(games, sampling).take([0]))
        slots, shares, basins = _solved(skeleton, sampling, self.traces(sampling), no_tick)
        gradient = None
        if by and basins is not None and not shares.sampled[0]:
            gradient = {
                name: float(_slopes(skeleton, basins, {name: 1.0}).cooperative_share[0])
                for name in by
            }
        return Findings(skeleton.regimes, shares, attractors_in(skeleton, slots), gradient)

    def smooth_numbers(self, games: Games) -> tuple[str, ...]:
        scheme = str(games.scheme)
        return tuple(
            name
            for name in games.numbers
            if name not in ("n", *NOISE_NUMBERS) and reads(scheme, name)
        )

    def traced(self, games: Games, sampling: Sampling, way: Params | None = None) -> Traced:
        def solve(skeleton: Skeleton, rows: Integers) -> Traced:
            slots, shares, basins = _solved(skeleton, sampling, True, no_tick)
            assert basins is not None
            sinks = (
                empty_slots(skeleton)[1][skeleton.points.acts == SINK],
                skeleton.points.game[skeleton.points.acts == SINK],
            )
            rivalled = any_in(
                sinks[1], ~np.isin(slots.kind[sinks[1], sinks[0]], COOPERATIVE), len(skeleton)
            )
            own = {
                name: np.broadcast_to(rate, len(games))[rows] for name, rate in (way or {}).items()
            }
            return Traced(
                skeleton.regimes, shares, rivalled, _slopes(skeleton, basins, own) if own else None
            )

        return over_skeletons(_spread(games, sampling), solve)

    def basin_boundary(self, games: Games, resolution: Resolution) -> Boundary | None:
        skeleton = skeleton_of(games.take([0]))
        basins = basins_of(skeleton)
        return curves.boundary_of(skeleton, basins, resolution.stride) if basins.traced[0] else None

    def entry_chances(self, games: Games) -> tuple[Floats, Floats]:
        return over_skeletons(
            games, lambda one, _: curves.entry_chances(one, one.games.numbers["distance"])
        )

    def traceable_share(self, games: Games, numbers: Params, moving: tuple[str, ...]) -> Array:
        return share_through_callback(_share_and_slopes, games, numbers, moving)


class SwitchingSolver(PlanarSolver):
    """Orbits merge where they slide along a switch, so separatrices do not bound the basins."""

    offers = Offers()

    def serves(self, scheme: str, benefit: str) -> bool:
        budget = SCHEMES[scheme].payoffs if scheme in SCHEMES else None
        return isinstance(budget, Budget) and budget.switches
