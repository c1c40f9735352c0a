"""What a solver is.

Every solver can do what `Solver` lists. The classes after it are further abilities, each of
which a solver has or lacks as a whole. Code above the solvers asks for an ability with
`isinstance`, and never which solver it has.

A solver holds no state. Its methods take games that share their rule and their dynamics, and
those with an argument `game` take just one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.attractor_codes import UNDECIDED, Kind
from jaxpgg._model.game import Games
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.notation import Described
from jaxpgg._solvers.attractors import Attractors, Shares, described, listed_slots, named
from jaxpgg._solvers.flow.periodic import periodic_orbit
from jaxpgg._solvers.outcomes import (
    FOR_ONE_START,
    Borders,
    Boundary,
    Precision,
    Regimes,
    Resolution,
    Slopes,
    Tick,
    no_tick,
)
from jaxpgg._solvers.settings import ONE_GAME, Sampling, Study
from jaxpgg._solvers.structure import Attractor, Diagram, Structure


class Family(NamedTuple):
    """All that decides which solver a game gets. The scheme is a name, or a user's rule."""

    scheme: object
    benefit: str
    dynamics: str | None


class Findings(NamedTuple):
    """About one game. `described` has the kind and the support of each of the `attractors`."""

    regimes: Regimes
    shares: Shares
    structure: Structure
    attractors: tuple[Attractor, ...]
    described: tuple[Described, ...]
    # Of the cooperative share, if it was asked for and the shares are exact.
    gradient: dict[str, float] | None = None
    # Where the shares are exact: `ExactShares.basin_boundary`, without solving the game again.
    boundary: Callable[[Resolution], Boundary | None] | None = None
    # The states along one turn of each limit cycle that attracts.
    cycles: tuple[Floats, ...] = ()


def findings_from(
    game: Games,
    regimes: Regimes,
    shares: Shares,
    structure: Structure,
    table: Attractors,
    slots: list[int] | None = None,
) -> Findings:
    """`slots` are the attractors in the order in which to list them."""
    slots = listed_slots(table) if slots is None else slots
    attractors = named(table, slots, game.notation, structure.equilibria)
    cycles = []
    for place, slot in enumerate(slots):
        if table.kind[0, slot] != Kind.CYCLE or np.isnan(table.state[0, slot]).any():
            continue
        if cycle := periodic_orbit(game, table.state[0, slot], int(table.support[0, slot])):
            attractors[place] = replace(
                attractors[place], period=cycle.period, multipliers=cycle.multipliers
            )
            cycles.append(cycle.path)
    kinds = tuple(described(table, slots))
    return Findings(regimes, shares, structure, tuple(attractors), kinds, cycles=tuple(cycles))


class Solver(ABC):
    @abstractmethod
    def serves(self, family: Family) -> bool: ...

    @abstractmethod
    def microseconds(self, sampling: Sampling) -> float:
        """Roughly what a game costs on one core."""

    @abstractmethod
    def regimes(self, games: Games, study: Study = ONE_GAME) -> Regimes:
        """At less cost than `shares`."""

    @abstractmethod
    def shares(
        self, games: Games, sampling: Sampling, tick: Tick = no_tick
    ) -> tuple[Regimes, Shares]: ...

    @abstractmethod
    def structure(self, game: Games) -> Structure: ...

    @abstractmethod
    def local_labels(self, games: Games) -> tuple[Integers, Floats]:
        """For each game, a label that changes at each bifurcation of its rest points.

        It comes with a row of margins, such as eigenvalues, which shrink to 0 towards one. A search
        uses both to cut a range of δ into stretches.
        """

    @abstractmethod
    def diagram(self, game: Games, name: str, span: tuple[float, float]) -> Diagram:
        """The bifurcations, the rest points and the cycles along one of the game's numbers."""

    @abstractmethod
    def findings(self, game: Games, sampling: Sampling, gradient: bool = False) -> Findings: ...

    @abstractmethod
    def destinations(
        self, games: Games, states: Floats, precision: Precision, with_means: bool
    ) -> Attractors:
        """Where each start ends, as a table with a slot for each start. Starts may lie on faces.

        On a line or on closed orbits, the means are the start's own.
        """

    def traces(self, sampling: Sampling) -> bool:
        """Whether these settings get exact shares."""
        return isinstance(self, ExactShares) and sampling.method != "orbits"

    def samples(self, games: Games, sampling: Sampling) -> bool:
        """Whether all the shares of these games have a sampling error."""
        return not self.traces(sampling)

    def ends(self, games: Games, states: Floats, precision: Precision) -> Integers:
        """(game, start): the code of the attractor that each start reaches."""
        return self.destinations(games, states, precision, with_means=False).code

    def fates(self, games: Games, states: Floats, precision: Precision) -> Integers:
        """(game, start): places among the strategies' fates."""
        return games.strategies.fate_of(self.ends(games, states, precision))

    def wins(self, games: Games, state: Floats) -> Floats:
        """1 if this start ends in cooperation, 0 if it does not, and NaN if that is undecided."""
        codes = self.ends(games, state[None], FOR_ONE_START)[:, 0]
        return np.where(codes == UNDECIDED, np.nan, games.strategies.wins(codes))

    def destination(self, game: Games, state: Floats) -> tuple[str, Attractor | None]:
        """The fate of one start, and its attractor unless that is undecided."""
        table = self.destinations(game, state[None], FOR_ONE_START, with_means=True)
        fate = game.strategies.fate(int(table.code[0, 0]))
        if table.kind[0, 0] == Kind.UNDECIDED:
            return fate, None
        (attractor,) = named(table, [0], game.notation, self.structure(game).equilibria)
        return fate, replace(attractor, share=None)


class ProvedRestPoints(ABC):
    """It finds every rest point, with a proof."""

    @abstractmethod
    def rest_point_types(self, games: Games) -> Integers:
        """For each game, a number that changes wherever its rest points or their types do.

        An atlas draws its borders. So unlike `local_labels`, it does not change with the layout
        of a game on the square, nor where a heteroclinic cycle begins to attract.
        """

    @abstractmethod
    def sinks_and_loops(self, games: Games) -> tuple[Integers, Integers]:
        """Each game's regime, and a bit for each outcome that its rest points show to attract."""

    @abstractmethod
    def cycles_and_lines(self, games: Games) -> Integers:
        """The bits of the other attractors, which only orbits show."""


class Traced(NamedTuple):
    """Exact shares. `rivalled` games have a second basin, even if rounding hides its share."""

    regimes: Regimes
    shares: Shares
    rivalled: Flags
    slopes: Slopes | None


class ExactShares(ABC):
    """It traces the boundaries between basins. So its shares are exact, and have derivatives."""

    @abstractmethod
    def traced(self, games: Games, sampling: Sampling, tangent: Params | None = None) -> Traced:
        """`tangent` gives the rate at which each of some numbers moves, in all games or in each."""

    @abstractmethod
    def basin_boundary(self, game: Games, resolution: Resolution) -> Boundary | None:
        """None for a game that has to be sampled."""


class SharesOnTheSquare(ExactShares):
    """Its boundaries reach the apex, and it can trace them inside a user's own kernel."""

    @abstractmethod
    def entry_chances(self, games: Games) -> tuple[Floats, Floats]:
        """The log of the chance that an entry at the games' `distance` succeeds, and its error.

        They are NaN where the boundary does not tell.
        """

    @abstractmethod
    def traceable_share(self, games: Games, numbers: Params, moving: tuple[str, ...]) -> Array:
        """The cooperative share with these numbers, differentiable by the `moving` ones."""


class ClosedForms(ABC):
    """Theory has already solved its games, whose flow preserves order.

    The regimes are a known list, and their thresholds have formulas. A larger δ never lowers the
    cooperative share, nor turns a start away from cooperation.
    """

    @abstractmethod
    def landmarks(self, games: Games) -> Floats:
        """(game, mark): δ at the ends of the bistable range, at c/n, at c, and where C pays."""

    @abstractmethod
    def borders(self, games: Games) -> Borders: ...

    @abstractmethod
    def obstacle(self, games: Games) -> str:
        """Why no δ can bring cooperation in all of these games, or "" if some δ may."""
