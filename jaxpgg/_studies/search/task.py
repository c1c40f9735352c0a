"""The least delta that meets a goal, for one game or for a map of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import xarray as xr

from jaxpgg._arrays import Column, Document, Flags, Options
from jaxpgg._model.game import Game, Games
from jaxpgg._quantities.declaration import Values, Variable
from jaxpgg._quantities.least_delta import SEARCH_CAVEATS, SEARCH_VARIABLES
from jaxpgg._quantities.population import WELL_DEPTH
from jaxpgg._runs.job import Job, checked_job
from jaxpgg._runs.plan import Plan
from jaxpgg._runs.running import run
from jaxpgg._runs.spec.space import Space
from jaxpgg._runs.spec.study import merged_options
from jaxpgg._solvers.finite.chains import stationary_means
from jaxpgg._solvers.finite.limits import chain_microseconds
from jaxpgg._solvers.outcomes import Tick
from jaxpgg._solvers.status import NOT_CONVERGED
from jaxpgg._studies.keywords import Base, SearchKeywords
from jaxpgg._studies.search.bracket import Bracket, least_delta
from jaxpgg._studies.search.cheapest import least_spending
from jaxpgg._studies.search.descent import Box, Descent, descend, lattice, numbers_at
from jaxpgg._studies.search.goals import Goal
from jaxpgg._studies.search.options import SEARCH_OPTIONS, checked_search
from jaxpgg._studies.search.question import Question
from jaxpgg._studies.search.reasons import explain
from jaxpgg._studies.search.sensitivity import sensitivities
from jaxpgg._studies.search.verify import verified

# A large map keeps only the first steps of each path.
_LONG_PATH, _SHORT_PATH, _SMALL_MAP = 96, 12, 1000
_ROUNDS = 4
_FIRST_SCENARIOS, _CHECKED_SCENARIOS = 3, 65


def _with_scenario(question: Question, place: Mapping[str, Column]) -> Question:
    scenarios = {
        name: np.column_stack([values, place[name]]) for name, values in question.scenarios.items()
    }
    return replace(question, scenarios=scenarios)


@dataclass(frozen=True)
class SearchTask:
    goal: Goal
    free: Box
    worst_case: Box
    self_financing: bool
    highest_fee: float | None
    max_delta: float | None
    examples: Mapping[str, float]
    path_length: int
    rare_mutation: bool
    microseconds: float
    varied: str = "delta"
    floor: float = 0.0
    # The numbers by which the answer is differentiated.
    sensitive_to: tuple[str, ...] = ()
    kind = "search"
    caveats = SEARCH_CAVEATS

    @property
    def chosen(self) -> list[str]:
        """The numbers that the search sets, besides the one that it varies."""
        return [
            name for name in self.examples if name != self.varied and name not in self.worst_case
        ]

    def settings(self) -> Document:
        limits = {
            "free": self.free,
            "worst_case": self.worst_case,
            "self_financing": self.self_financing,
            "max_delta": self.max_delta,
        }
        if self.varied != "delta" or self.floor:
            limits |= {"vary": self.varied, "vary_from": self.floor}
        if self.goal.arrival is not None:
            limits |= {"arrival": self.goal.arrival, "deadline": self.goal.deadline}
        return (
            {"goal": self.goal.name, "target": self.goal.target}
            | limits
            | self.goal.sampling.settings()
        )

    @property
    def variables(self) -> tuple[Variable, ...]:
        by_step = partial(Variable, along="iteration", labels=tuple(range(self.path_length)))
        return (
            *(
                replace(
                    v,
                    name=self._renamed(v.name),
                    meaning=v.meaning.replace("incentive delta", "delta").replace(
                        "delta", self.varied
                    ),
                )
                if self.varied != "delta"
                else v
                for v in SEARCH_VARIABLES
            ),
            *(
                Variable(f"{self.varied}_by_{name}", f"slope of the least {self.varied} by {name}")
                for name in self.sensitive_to
            ),
            by_step("path", "each delta that was tried"),
            by_step("path_value", "the goal's quantity at each delta that was tried"),
            *(Variable(name, f"chosen {name}") for name in self.chosen),
            *(Variable(f"worst_{name}", f"worst {name}") for name in self.worst_case),
            *[WELL_DEPTH] * self.rare_mutation,
            *[by_step("descent", "least delta at each step of the optimiser")] * bool(self.free),
            *(by_step(f"descent_{k}", f"{k} at each step of the optimiser") for k in self.free),
        )

    def _renamed(self, name: str) -> str:
        return name.replace("delta", self.varied, 1) if name in ("delta", "delta_error") else name

    def _scenarios(self, cells: int, points: int) -> dict[str, Column]:
        grid = (
            numbers_at(self.worst_case, lattice(self.worst_case, points)) if self.worst_case else {}
        )
        return {name: np.tile(values, (cells, 1)) for name, values in grid.items()}

    def question(self, games: Games) -> Question:
        scenarios = self._scenarios(len(games), _FIRST_SCENARIOS)
        return Question(
            self.goal,
            games.varied(**self.examples),
            scenarios,
            self.self_financing,
            self.highest_fee,
            self.max_delta,
            self.varied,
            self.floor,
        )

    def _solve(self, question: Question) -> tuple[Bracket, Descent | None, Flags]:
        """Choose, let an adversary answer, and add its scenario, until it finds nothing worse."""
        everyone, descent = np.arange(len(question)), None
        for _ in range(_ROUNDS):
            if self.free:
                descent = descend(question, self.free, 1)
                question = question.take(everyone, **descent.place)
            bracket = least_delta(question, path_length=self.path_length)
            if not self.worst_case:
                return bracket, descent, np.zeros(len(question), bool)
            answer = descend(replace(question, scenarios={}), self.worst_case, -1).place
            check = _with_scenario(
                replace(question, scenarios=self._scenarios(len(question), _CHECKED_SCENARIOS)),
                answer,
            )
            verdict = check.judge(everyone, np.where(bracket.found, bracket.succeeds, 0))
            if not (beaten := bracket.found & ~verdict.holds).any():
                break
            worst = {
                name: values[everyone, verdict.worst] for name, values in check.scenarios.items()
            }
            question = _with_scenario(_with_scenario(question, answer), worst)
        return bracket, descent, beaten

    def evaluate(self, games: Games, tick: Tick) -> Values:
        if self.goal.name == "least_spending":
            cheapest = least_spending(self.question(games), self.path_length)
            tick(len(games))
            return cheapest
        bracket, descent, beaten = self._solve(self.question(games))
        (values, worst), question = verified(bracket), bracket.question
        values["status"][beaten] = NOT_CONVERGED
        values["delta"][beaten] = np.nan
        values["feasible"][beaten] = False
        answered = ~np.isnan(values["delta"])
        for name in self.chosen:
            number = question.cells.numbers[name]
            raised = (
                np.fmax(number, values["delta"])
                if name == "sigma" and question.fee_follows
                else number
            )
            values[f"chosen {name}"] = np.where(answered, raised, np.nan)
        for name, scenarios in question.scenarios.items():
            values[f"worst_{name}"] = np.where(
                answered, scenarios[np.arange(len(games)), worst], np.nan
            )
        if self.rare_mutation:
            # With no answer, the verdict rests on the largest delta that was tried.
            last = np.where(answered, values["delta"], question.ceiling)
            depths = stationary_means(question.games(np.arange(len(games)), last)).well_depth
            values["well_depth"] = depths.reshape(len(games), -1).max(axis=1)
        if descent is not None:
            for name, steps in {
                "descent": descent.deltas,
                **{f"descent_{k}": v for k, v in descent.places.items()},
            }.items():
                values[name] = np.full((len(games), self.path_length), np.nan)
                values[name][:, : steps.shape[1]] = steps[:, : self.path_length]
        slopes = (
            sensitivities(question, values["delta"], self.sensitive_to) if self.sensitive_to else {}
        )
        for name in (
            values.keys() & {"delta", "bracket", "path", "descent"}
            if self.floor or self.varied == "n"
            else ()
        ):
            values[name] = question.number_at(values[name])
        if self.varied == "n":
            values["delta_error"][values["delta_error"] < 0.5] = 0
        tick(len(games))
        chosen = {name: values.pop(f"chosen {name}") for name in self.chosen}
        found = {self._renamed(name): column for name, column in values.items()}
        return (
            found | chosen | {f"{self.varied}_by_{name}": slope for name, slope in slopes.items()}
        )

    def notes(self, result: xr.Dataset, space: Space) -> dict[str, str]:
        if space.sizes:
            return {}
        return explain(result, self.question(next(space.groups({}))[1]), bool(self.free))


def plan_search(options: Options) -> Job:
    space, settings = checked_search(options)
    path_length = _LONG_PATH if space.cells <= _SMALL_MAP else _SHORT_PATH
    sampling = settings["goal"].sampling
    # Blocks of quick games must still fill their batches, though each cell takes many.
    one = max(
        solver.microseconds(sampling) * (2 if solver.traces(sampling) else 40)
        for solver in space.solvers
    )
    boxes = bool(settings["free"]) + bool(settings["worst_case"])
    cost = (one + 60 * chain_microseconds(space.values, space.form)) * 30**boxes
    task = SearchTask(
        **settings, examples=space.examples, path_length=path_length, microseconds=cost
    )
    return checked_job(Plan(space, task), options)


def search_options(base: Base | None, keywords: Options) -> dict[str, Any]:
    """A game's own values give way to what the search chooses."""
    options = merged_options(base, keywords, SEARCH_OPTIONS)
    if isinstance(base, Game):
        varied = str(options.get("vary", "delta")).partition("=")[0].strip()
        chosen = {varied, *options.get("free", ()), *options.get("worst_case", ())}
        options = {
            name: value for name, value in options.items() if name not in chosen or name in keywords
        }
        if "set" in options:
            options["set"] = {
                name: value for name, value in options["set"].items() if name not in chosen
            }
    return options


def search(base: Base | None = None, /, **options: Unpack[SearchKeywords]) -> xr.Dataset:
    """The least delta that meets one goal, with a bracket that is verified at both ends.

    Axes on the other options give a map. All the options of `scan` apply, except delta.

    Args:
        share: the goal that the cooperative share is at least this.
        start: the goal that this state, (x, y, z), ends at C or R.
        cooperation: the goal that the mean long-run x is at least this. With `population` and
            `beta`, it is the stationary mean of a finite population.
        stable: True for the goal that C is a sink.
        resilience: the goal that no shock below this part of the population ends cooperation.
        deadline, arrival: with `start`, the goal that x reaches `arrival` (0.99) by this time.
        least_spending: with `start`, seek the delta that arrives for the least total spending.
        free: ranges in which the search chooses other numbers too, as {"sigma": (0.05, 1.5)}.
        worst_case: ranges over the whole of which the goal must hold.
        self_financing: demand sigma >= delta. Unless sigma is given, the search chooses it.
        max_delta: the largest delta to try. Default: enough under the paper's schemes, else 2c.
        vary: another number to find the least of, as "r", or with its range, as "r=2:8". Then
            delta is given, and the answer is the variable of that name.
        sensitivity: add `delta_by_sigma` and so on, the slopes of the answer by each other number.
            Default: for a single game.

    Returns:
        A Dataset with `delta`, which is NaN where `status` says that none was found.

    Raises:
        InputError: there is not exactly one goal, or as `scan`.

    Example:
        >>> round(float(jaxpgg.search(stable=True).delta), 5)  # c/n
        0.2
    """
    return run(plan_search(search_options(base, options)))
