"""The outcome of a search for one game, in words."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from jaxpgg._solvers.interface import ClosedForms
from jaxpgg._solvers.status import FOUND, NEEDS_MUTATION, NOT_CONVERGED
from jaxpgg._studies.search.goals import OF_A_START
from jaxpgg._studies.search.problem import Problem
from jaxpgg._studies.search.verify import JUMP, SAMPLED_ERROR

# What the goals measure, where a jump is worth a word. The fate of one start always jumps.
_MEASURES = {"share": "cooperative share", "cooperation": "cooperation", "resilience": "resilience"}


def _lacks_cooperators(problem: Problem) -> bool:
    """Whether the goal's start has none, under the replicator equation, which brings none back."""
    cooperators = np.dot(problem.goal.target, problem.cells.strategies.is_cooperative)
    return cooperators == 0 and problem.cells.dynamics is None


def _why_never(problem: Problem, free: bool) -> str:
    goal = problem.goal
    searched = problem.range
    top = problem.ceiling[0]
    if goal.name in ("start", *OF_A_START) and _lacks_cooperators(problem):
        return "The start has no cooperators, and none can arise by imitation."
    meets = "meets the goal at any value tried for the free options" if free else "meets the goal"
    if not searched.is_delta_from_zero:
        return (
            f"No {searched.varied} from {searched.floor:g} to {searched.floor + top:g} {meets}. "
            f"`vary='{searched.varied}=LOW:HIGH'` sets its ends."
        )
    games = problem.games(np.zeros(1, int), np.zeros(1))
    solver = problem.solver
    obstacle = solver.obstacle(games) if isinstance(solver, ClosedForms) else ""
    if obstacle and problem.is_infinite and not free:
        return obstacle
    sentence = f"No {'δ ≤ σ' if searched.self_financing else 'δ'} up to {top:g} {meets}"
    if not problem.is_monotone:
        return f"{sentence}. `max_delta=` sets how far the search looks."
    capped = searched.self_financing or searched.reach is not None
    return f"{sentence}." if capped else f"{sentence}, and a larger δ changes nothing."


def _notes_on_cheapest(result: xr.Dataset, problem: Problem) -> Iterator[str]:
    if result.delta == problem.ceiling[0]:
        yield "This δ is the largest that was tried: `max_delta=` sets that."


def _notes_on_least(result: xr.Dataset, problem: Problem) -> Iterator[str]:
    goal = problem.goal
    searched = problem.range
    least = result[searched.varied]
    symbol = "δ" if searched.varied == "delta" else searched.varied
    if least == searched.floor:
        where = (
            "with no incentive at all" if searched.is_delta_from_zero else "where the range starts"
        )
        yield f"The goal holds {where}."
    elif not result.attained:
        yield (
            f"The threshold {symbol} = {float(result.threshold.fillna(least)):.7g} is approached "
            "but not attained: the goal fails on it, and holds just above it."
        )
    below, above = float(result.value_below), float(result.value)
    # A sampled share always rises in steps, which are smaller than its error bar.
    if goal.name in _MEASURES and above - below > JUMP + result.value_error:
        yield f"The {_MEASURES[goal.name]} jumps there, from {below:.3g} to {above:.3g}."
    has_wide_error = goal.follows_the_basins and result.value_error > SAMPLED_ERROR
    if goal.is_sampled(problem.cells) or has_wide_error:
        low, high = (float(result[f"{searched.varied}_{end}"]) for end in ("low", "high"))
        yield (
            f"The bracket is exact for these {goal.sampling.starts:,} starts. Their sampling error "
            f"is ± {float(result.value_error):.2g} in the {goal.name}, so the true answer lies "
        ) + (
            f"from {low:.4g} to {high:.4g}."
            if high >= low
            else f"at {low:.4g} or above: at no {symbol} does the goal hold beyond that error."
        )
    if not problem.is_infinite and not np.any(result.coords.get("mutation", 0)):
        yield "It holds in the rare-mutation limit."
    if not problem.is_monotone:
        yield f"A larger {symbol} may fail again."


def explain(result: xr.Dataset, problem: Problem, free: bool) -> dict[str, str]:
    """The attribute `reason` if there is no answer, or `note` if the answer needs one."""
    if result.status == NOT_CONVERGED:
        return {
            "reason": "The search did not converge: the goal could not be decided at some δ, "
            "or a fresh check did not confirm the bracket."
        }
    if result.status == NEEDS_MUTATION:
        return {
            "reason": "A mix is long-lived at some values of the range, and there the "
            "rare-mutation limit misleads. Give `mutation=` for the full chain, or `mutation=0` "
            "for that limit."
        }
    if result.status != FOUND:
        return {"reason": _why_never(problem, free)}
    notes = _notes_on_cheapest if problem.goal.name == "least_spending" else _notes_on_least
    note = " ".join(notes(result, problem))
    return {"note": note} if note else {}
