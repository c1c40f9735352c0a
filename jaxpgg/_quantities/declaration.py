"""What it takes to declare a quantity. Stores, CSV, figures and the explorer all read this."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, ClassVar, NamedTuple

import numpy as np

from jaxpgg._arrays import Column
from jaxpgg._lazy import lazy_property
from jaxpgg._model.form import Form
from jaxpgg._model.game import Games
from jaxpgg._model.labels import NOT_COMPUTED
from jaxpgg._model.notation import Notation
from jaxpgg._model.strategies import Strategies
from jaxpgg._solvers.attractors import Shares
from jaxpgg._solvers.choice import solver_of
from jaxpgg._solvers.interface import ClosedForms, Solver
from jaxpgg._solvers.outcomes import Regimes, Tick
from jaxpgg._solvers.settings import Sampling

# An array for each variable, with a row for each game.
Values = dict[str, Column]
ATTRACTOR = "attractor"
# A result has room for so many attractors of a game, or for one for each strategy if that is more.
LEAST_ATTRACTORS = 4


def attractor_numbers(strategies: Strategies) -> tuple[int, ...]:
    return tuple(range(1, max(LEAST_ATTRACTORS, len(strategies.players)) + 1))


@dataclass(frozen=True)
class Variable:
    """One value for each game or, with `along`, one for each of the `labels` of that dimension."""

    name: str
    meaning: str
    dtype: str = "float64"
    along: str | None = None
    labels: tuple[str | int, ...] = ()
    # The word that each integer stands for.
    codes: tuple[str, ...] = ()
    # Its name in a figure, in which $...$ is mathematics, and whether its scale is 0 to 1.
    label: str = ""
    fraction: bool = False
    # What an infinite value means. Such a variable spans decades.
    infinity: str = ""
    counts_cooperators: bool = False
    of_environment: bool = False
    # If it has all those values for each attractor, the numbers of these.
    attractors: tuple[int, ...] = ()

    def of(self, strategies: Strategies) -> "Variable":
        """The variable with the labels that suit these strategies."""
        numbers = attractor_numbers(strategies)
        labels: dict[str, tuple[str | int, ...]] = {
            "fate": strategies.fates,
            "strategy": strategies.players,
            ATTRACTOR: numbers,
        }
        own = replace(self, labels=labels.get(str(self.along), self.labels))
        return replace(own, attractors=numbers) if self.attractors else own

    @property
    def axes(self) -> dict[str, tuple[str | int, ...]]:
        """The labels of each of its own dimensions."""
        outer = [(ATTRACTOR, self.attractors)] if self.attractors else []
        return dict([*outer, (self.along, self.labels)]) if self.along else {}

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def blank(self) -> float:
        return np.nan if self.dtype == "float64" else NOT_COMPUTED

    @property
    def columns(self) -> tuple[str, ...]:
        """In a table or a figure, `share` is share_C, share_R and so on."""
        return tuple(map(self.column_at, product(*self.axes.values())))

    def column_at(self, labels: Iterable[object]) -> str:
        return "_".join(map(str, [self.name, *labels]))


class Caveat(NamedTuple):
    """Why some games' values need care. A run warns of it, and a figure marks those games."""

    # With a place {} for the games.
    warning: str
    # The games, from a result's columns and the names of its options. They may be NumPy's or
    # xarray's, and a KeyError says that the caveat does not apply.
    games: Callable[[Mapping[str, Any], Collection[str]], Any]
    # Its words in a legend, and the variables whose figures it marks.
    mark: str = ""
    affects: tuple[Variable, ...] = ()

    def where(self, columns: Mapping[str, Any], options: Collection[str]) -> Any:
        try:
            return self.games(columns, options)
        except KeyError:
            return False


class Aim(NamedTuple):
    """A start, and the x that counts as arriving."""

    start: tuple[float, ...]
    arrival: float


@dataclass(frozen=True)
class Request:
    """What a scan was given: each option's value or axis or, if `listed`, column."""

    options: Mapping[str, Column]
    listed: bool
    sampling: Sampling
    solvers: frozenset[Solver]
    form: Form
    notations: frozenset[Notation]
    # Whether every game has an institution, which spends and takes in.
    has_ledger: bool
    aim: Aim | None = None

    @property
    def has_regimes(self) -> bool:
        """A search for rest points would take far longer than a finite population does."""
        alone = "population" in self.options and self.sampling.method == "none"
        return not (alone and self.form.searched)

    @property
    def lists_frequencies(self) -> bool:
        """Whether the notation of every game does."""
        return all(notation.lists_frequencies for notation in self.notations)

    @property
    def listed_regimes(self) -> bool:
        return all(isinstance(solver, ClosedForms) for solver in self.solvers)


@dataclass(frozen=True)
class Evaluation:
    """Games of one kind. What several quantities need of them is computed once."""

    games: Games
    sampling: Sampling
    tick: Tick
    aim: Aim | None = None

    @lazy_property
    def _solved(self) -> tuple[Regimes, Shares]:
        return solver_of(self.games).shares(self.games, self.sampling, self.tick)

    @property
    def shares(self) -> Shares:
        return self._solved[1]

    @lazy_property
    def regimes(self) -> Regimes:
        if self.sampling.method != "none":
            return self._solved[0]
        found = solver_of(self.games).regimes(self.games, self.sampling.study)
        self.tick(len(self.games))
        return found


class Quantity(ABC):
    """Something that a scan can find out about each game."""

    name: ClassVar[str]
    variables: ClassVar[tuple[Variable, ...]]
    caveats: ClassVar[tuple[Caveat, ...]] = ()
    # Results list their variables by rank. A figure shows the headline of the last that has one.
    rank: ClassVar[int] = 100
    headline: ClassVar[str | None] = None
    # Whether it is computed only when `measure` names it. Otherwise `wanted` decides.
    on_request: ClassVar[bool] = True
    # Whether it has a meaning only in the paper's form of game, under the replicator equation.
    needs_usual_form: ClassVar[bool] = False
    # Whether it reads the long-run spending or revenue from the shares.
    reads_ledger: ClassVar[bool] = False

    @abstractmethod
    def compute(self, evaluation: Evaluation) -> Values:
        """Each variable, with NaN for what is unknown."""

    def wanted(self, request: Request) -> bool:
        """Whether to compute it. Raises InputError if the request asks for it in vain."""
        return True

    def variables_for(self, request: Request) -> tuple[Variable, ...]:
        """Its variables, without those of cooperators or of an environment if there is none."""
        strategies = request.form.strategies
        kept = (v for v in self.variables if strategies.cooperative or not v.counts_cooperators)
        kept = (v for v in kept if strategies.has_environment or not v.of_environment)
        return tuple(variable.of(strategies) for variable in kept)

    def microseconds(self, request: Request) -> float:
        """Roughly what it adds to a game on one core. It only sets the size of a block."""
        return 0
