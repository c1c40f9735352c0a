"""The outcome of one search, in words."""

import numpy as np
import xarray as xr

from jaxpgg._model.game import is_usual
from jaxpgg._solvers.interface import ClosedForms
from jaxpgg._solvers.status import FOUND, NOT_CONVERGED
from jaxpgg._studies.search.bracket import SWEEP
from jaxpgg._studies.search.goals import OF_A_START
from jaxpgg._studies.search.question import Question
from jaxpgg._studies.search.verify import SAMPLED_ERROR


def _why_never(question: Question, anywhere: str) -> str:
    goal, top = question.goal, question.ceiling[0]
    games = question.games(np.zeros(1, int), np.zeros(1))
    if goal.name in ("start", *OF_A_START) and goal.target[0] == 0 and is_usual(games):
        return "The start has no cooperators, and none can arise by imitation."
    if question.varied != "delta" or question.floor:
        return (
            f"No {question.varied} from {question.floor:g} to {question.floor + top:g} meets the "
            f"goal{anywhere}, in a sweep of {SWEEP + 1} values refined round the best. "
            f"`vary='{question.varied}=LOW:HIGH'` sets its ends."
        )
    obstacle = question.solver.obstacle(games) if isinstance(question.solver, ClosedForms) else ""
    if obstacle and "population" not in games.numbers and not anywhere:
        return obstacle
    subject = f"No δ{' ≤ σ' * question.self_financing} up to {top:g} meets the goal{anywhere}"
    if not question.monotone:
        return (
            f"{subject}, in a sweep of {SWEEP + 1} values refined round the best. "
            "`max_delta=` sets its end."
        )
    capped = question.self_financing or question.max_delta is not None
    return f"{subject}." if capped else f"{subject}, and a larger δ changes nothing."


def explain(result: xr.Dataset, question: Question, free: bool) -> dict[str, str]:
    """`reason` if there is no answer, and `note` if the answer needs one."""
    if result.status == NOT_CONVERGED:
        return {
            "reason": "The search did not converge: the goal could not be decided at some δ, "
            "or a fresh check did not confirm the bracket."
        }
    if result.status != FOUND:
        return {"reason": _why_never(question, " at any value tried for the free options" * free)}
    if question.goal.name == "least_spending":
        capped = " It is the largest that was tried: `max_delta=` sets that." * bool(
            result.delta == question.ceiling[0]
        )
        return {"note": f"This δ is the cheapest of a sweep of {SWEEP + 1}, refined.{capped}"}
    notes = []
    least, symbol = result[question.varied], "δ" if question.varied == "delta" else question.varied
    if least == question.floor:
        at_zero = question.varied == "delta" and not question.floor
        notes.append(
            "The goal holds with no incentive at all."
            if at_zero
            else "The goal holds where the range starts."
        )
    elif not result.attained:
        limit = float(result.threshold.fillna(least))
        notes.append(
            f"The threshold {symbol} = {limit:.7g} is approached but not attained: the goal fails "
            "on it, and holds just above it."
        )
    blurred = question.goal.follows_the_basins and result.value_error > SAMPLED_ERROR
    if question.goal.is_sampled(question.cells) or blurred:
        notes.append(
            f"The bracket is exact for these {question.goal.sampling.starts:,} starts. Their "
            "sampling error is "
            f"± {float(result.value_error):.2g} in the {question.goal.name}, or about ± "
            f"{float(result[f'{question.varied}_error']):.2g} in {symbol}."
        )
    if "well_depth" in result:
        notes.append("It holds in the rare-mutation limit.")
    if not question.monotone:
        notes.append(
            f"This is the first {symbol} to succeed in a sweep from {question.floor:g}; a larger "
            "one may fail again."
        )
    return {"note": " ".join(notes)} if notes else {}
