"""A search as the task of a plan: the variables of its result, and how each cell gets them."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from jaxpgg._arrays import Column, Document, Flags, Floats, Integers
from jaxpgg._model.game import Games
from jaxpgg._quantities.declaration import Values, Variable
from jaxpgg._quantities.least_delta import SEARCH_CAVEATS, SEARCH_VARIABLES
from jaxpgg._quantities.population import WELL_DEPTH
from jaxpgg._runs.spec.space import Space
from jaxpgg._solvers.finite.chains import MISLEADING_DEPTH, stationary_means
from jaxpgg._solvers.outcomes import Tick
from jaxpgg._solvers.status import NEEDS_MUTATION, NOT_CONVERGED
from jaxpgg._studies.search.bracket import Bracket, least_delta
from jaxpgg._studies.search.cheapest import least_spending
from jaxpgg._studies.search.descent import Box, Descent, descend, lattice, numbers_at
from jaxpgg._studies.search.goals import Goal
from jaxpgg._studies.search.problem import Problem, Range
from jaxpgg._studies.search.reasons import explain
from jaxpgg._studies.search.sensitivity import sensitivities
from jaxpgg._studies.search.verify import verified

# A worst case begins with about so many scenarios, and its answer is checked in about so many.
_FIRST_SCENARIOS = 3
_CHECKED_SCENARIOS = 65
# How often a scenario that beats the answer is added, before the search gives up.
_ROUNDS = 4


def _well_depth(bracket: Bracket) -> Floats:
    """The well depth at the first δ that was undecided or succeeded, or else at the largest."""
    problem = bracket.problem
    last = np.min([bracket.undecided, bracket.succeeds, problem.ceiling], axis=0)
    depths = stationary_means(problem.games(np.arange(len(problem)), last)).well_depth
    return depths.reshape(len(problem), -1).max(axis=1)


def _withdraw(answer: Values, cells: Flags) -> None:
    """Mark these cells as having no answer after all."""
    answer["status"][cells] = NOT_CONVERGED
    answer["feasible"][cells] = False
    for name in ("delta", "delta_low", "delta_high"):
        answer[name][cells] = np.nan


@dataclass(frozen=True)
class SearchTask:
    goal: Goal
    range: Range
    free: Box
    worst_case: Box
    # A possible value of each number that the search sets.
    examples: dict[str, float]
    # The numbers by which the answer is differentiated.
    sensitive_to: tuple[str, ...]
    rare_mutation: bool
    path_length: int
    microseconds: float
    kind = "search"
    caveats = SEARCH_CAVEATS

    @property
    def chosen(self) -> list[str]:
        """The numbers that the search chooses besides the varied one: the free ones, and a fee."""
        return [name for name in self.examples if name not in (self.range.varied, *self.worst_case)]

    def settings(self) -> Document:
        settings = {
            "goal": self.goal.name,
            "target": self.goal.target,
            "free": self.free,
            "worst_case": self.worst_case,
            "self_financing": self.range.self_financing,
            "max_delta": self.range.reach,
        }
        if not self.range.is_delta_from_zero:
            settings |= {"vary": self.range.varied, "vary_from": self.range.floor}
        if self.goal.arrival is not None:
            settings |= {"arrival": self.goal.arrival, "deadline": self.goal.deadline}
        return settings | self.goal.sampling.settings()

    def _renamed(self, name: str) -> str:
        """A result calls its answer by the name of the varied number."""
        return name.replace("delta", self.range.varied)

    @property
    def variables(self) -> tuple[Variable, ...]:
        varied = self.range.varied
        by_step = partial(Variable, along="iteration", labels=tuple(range(self.path_length)))
        found = list(SEARCH_VARIABLES)
        if varied != "delta":
            meanings = [self._renamed(v.meaning.replace("incentive ", "")) for v in found]
            found = [
                replace(variable, name=self._renamed(variable.name), meaning=meaning)
                for variable, meaning in zip(found, meanings, strict=True)
            ]
        for name in self.sensitive_to:
            found.append(Variable(f"{varied}_by_{name}", f"slope of the least {varied} by {name}"))
        found.append(by_step("path", "each delta that was tried"))
        found.append(by_step("path_value", "the goal's quantity at each delta that was tried"))
        found += [Variable(name, f"chosen {name}") for name in self.chosen]
        found += [Variable(f"worst_{name}", f"worst {name}") for name in self.worst_case]
        if self.rare_mutation:
            found.append(WELL_DEPTH)
        if self.free:
            found.append(by_step("descent", "least delta at each step of the optimiser"))
        found += [by_step(f"descent_{k}", f"{k} at each step of the optimiser") for k in self.free]
        return tuple(found)

    def _scenarios(self, cells: int, points: int) -> dict[str, Column]:
        """A lattice over the ranges of the worst case, the same in each cell."""
        if not self.worst_case:
            return {}
        grid = numbers_at(self.worst_case, lattice(self.worst_case, points))
        return {name: np.tile(values, (cells, 1)) for name, values in grid.items()}

    def _problem(self, games: Games) -> Problem:
        scenarios = self._scenarios(len(games), _FIRST_SCENARIOS)
        return Problem(self.goal, self.range, games.varied(**self.examples), scenarios)

    def _solve(self, problem: Problem) -> tuple[Bracket, Descent | None, Flags]:
        """The bracket, the descent of the free numbers, and the cells that a scenario still beats.

        A worst case is solved by constraint generation. The answer for the scenarios so far is
        tried in many more, and the worst of those joins them, until none is found to fail.
        """
        everyone = np.arange(len(problem))
        descent = None
        for _ in range(_ROUNDS):
            if self.free:
                descent = descend(problem, self.free, 1)
                problem = problem.take(everyone, **descent.best)
            bracket = least_delta(problem, path_length=self.path_length)
            if not self.worst_case:
                return bracket, descent, np.zeros(len(problem), bool)
            hardest = descend(replace(problem, scenarios={}), self.worst_case, -1).best
            many = replace(problem, scenarios=self._scenarios(len(problem), _CHECKED_SCENARIOS))
            many = many.with_scenario(hardest)
            verdict = many.judge(everyone, np.where(bracket.found, bracket.succeeds, 0))
            if not (beaten := bracket.found & ~verdict.holds).any():
                break
            worst = {k: values[everyone, verdict.worst] for k, values in many.scenarios.items()}
            problem = problem.with_scenario(hardest).with_scenario(worst)
        return bracket, descent, beaten

    def _other_numbers(self, problem: Problem, delta: Floats, worst: Integers) -> Values:
        """The numbers that were chosen, and those of the worst case, where there is an answer."""
        numbers = {name: problem.cells.numbers[name] for name in self.chosen}
        if self.range.fee_follows:
            numbers["sigma"] = np.fmax(numbers["sigma"], delta)
        for name, scenarios in problem.scenarios.items():
            numbers[f"worst_{name}"] = scenarios[np.arange(len(problem)), worst]
        return {name: np.where(np.isnan(delta), np.nan, value) for name, value in numbers.items()}

    def _descent_variables(self, descent: Descent) -> Values:
        paths = {f"descent_{name}": steps for name, steps in descent.steps.items()}
        paths["descent"] = self.range.number_at(descent.deltas)
        values = {name: np.full((len(descent.deltas), self.path_length), np.nan) for name in paths}
        for name, steps in paths.items():
            values[name][:, : steps.shape[1]] = steps[:, : self.path_length]
        return values

    def _as_varied_number(self, answer: Values) -> Values:
        """The answer with the values and the name of the number for which its δ stands."""
        answer = dict(answer)
        for name in ("delta", "delta_low", "delta_high", "bracket", "path"):
            answer[name] = self.range.number_at(answer[name])
        if self.range.varied == "n":
            is_certain = answer["delta_error"] < 0.5
            answer["delta_error"][is_certain] = 0
            for name in ("delta_low", "delta_high"):
                answer[name][is_certain] = answer["delta"][is_certain]

        return {self._renamed(name): column for name, column in answer.items()}

    def _least(self, games: Games) -> Values:
        bracket, descent, beaten = self._solve(self._problem(games))
        problem = bracket.problem
        answer, worst = verified(bracket)
        _withdraw(answer, beaten)
        delta = answer["delta"]
        values = self._as_varied_number(answer)
        values |= self._other_numbers(problem, delta, worst)
        for name, slope in sensitivities(problem, delta, self.sensitive_to).items():
            values[f"{self.range.varied}_by_{name}"] = slope
        if descent is not None:
            values |= self._descent_variables(descent)
        if self.rare_mutation:
            values["well_depth"] = _well_depth(bracket)
            misleads = values["well_depth"] > MISLEADING_DEPTH
            values["status"][misleads] = NEEDS_MUTATION
            values["bracket"][misleads] = np.nan
        return values

    def evaluate(self, games: Games, tick: Tick) -> Values:
        if self.goal.name == "least_spending":
            values = least_spending(self._problem(games), self.path_length)
        else:
            values = self._least(games)
        tick(len(games))
        return values

    def notes(self, result: xr.Dataset, space: Space) -> dict[str, str]:
        """A search for one game explains its outcome. A map has only its `status`."""
        if space.sizes:
            return {}
        return explain(result, self._problem(next(space.corners())), bool(self.free))
