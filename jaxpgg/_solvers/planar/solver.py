"""The solver of any flow in the plane."""

from collections.abc import Sequence

import jax
import numpy as np

from jaxpgg._arrays import Floats, Integers
from jaxpgg._model.game import Games
from jaxpgg._model.labels import SLOT_PLACES
from jaxpgg._solvers.interface import Offers, Solver
from jaxpgg._solvers.outcomes import Precision, Regimes, Shares, Tick
from jaxpgg._solvers.planar.equilibria import EDGES
from jaxpgg._solvers.planar.shares import (
    equilibria_for,
    planar_fates,
    planar_regimes,
    planar_shares,
    with_edge_fates,
)
from jaxpgg._solvers.settings import Sampling
from jaxpgg._solvers.structure import Line, RestPoints, Structure, equilibria_of

_EDGE_ENDS = (
    ((0.0, 0.0), (1.0, 0.0)),
    ((0.0, 1.0), (1.0, 1.0)),
    ((0.0, 0.0), (0.0, 1.0)),
    ((1.0, 0.0), (1.0, 1.0)),
)


class PlanarSolver(Solver):
    offers = Offers()

    def serves(self, scheme: str, benefit: str) -> bool:
        return True

    def microseconds(self, sampling: Sampling) -> float:
        return 300 if sampling.method == "none" else 1000 + sampling.starts

    def regimes(self, games: Games) -> Regimes:
        return planar_regimes(games)

    def sampled(self, games: Games, sampling: Sampling, tick: Tick) -> tuple[Regimes, Shares]:
        return planar_shares(games, sampling, tick)

    def samples(self, games: Games, sampling: Sampling) -> bool:
        return not games.compulsory

    def fates(self, games: Games, states: Floats, precision: Precision) -> Integers:
        return with_edge_fates(games, states, lambda inner: planar_fates(games, inner, precision))

    def rest_points(self, games: Games) -> tuple[RestPoints, Sequence[str]]:
        return equilibria_for(games).points, SLOT_PLACES

    def structure(self, games: Games) -> Structure:
        found = jax.tree.map(lambda column: column[0], equilibria_for(games))
        at_rest = np.flatnonzero(found.heading[: 1 if games.compulsory else None] == 0)
        lines = tuple(Line(EDGES[edge], _EDGE_ENDS[edge], None) for edge in at_rest)
        return Structure(equilibria_of(found.points, SLOT_PLACES), lines, {})
