"""The answer of a search. Each bracket is judged afresh at both ends, and gets an error bar."""

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._numerics.rows import put
from jaxpgg._quantities.declaration import Values
from jaxpgg._solvers.status import FOUND, INFEASIBLE, NOT_CONVERGED
from jaxpgg._solvers.structure import ON_THRESHOLD
from jaxpgg._studies.search.bracket import Bracket
from jaxpgg._studies.search.problem import Problem, Verdict

# The quantity's slope is measured over this span of δ, in the problem's unit. A sampled share rises
# in steps, and needs a wide span.
_SAMPLED_SPAN = 0.02
_EXACT_SPAN = 1e-4
# A share with a wider error bar than this was sampled, or is no better than if it were.
SAMPLED_ERROR = 1e-4
# A quantity that changes by more than this within a bracket has jumped.
JUMP = 1e-3


def _judged(problem: Problem, wanted: Flags, delta: Floats) -> Verdict:
    """A verdict for every cell. In one that is not wanted, the goal fails and the value is NaN."""
    cells = len(problem)
    value, error, slope = np.full((3, cells), np.nan)
    verdict = Verdict(np.zeros(cells, bool), value, error, slope, np.zeros(cells, int))
    if len(rows := np.flatnonzero(wanted)):
        put(verdict, rows, problem.judge(rows, delta[rows]))
    return verdict


def _unattained_threshold(bracket: Bracket) -> Floats:
    """The threshold on which the goal fails though it holds just above, or NaN.

    A threshold inside a bracket is tried itself. If the goal holds there, that becomes the answer.
    """
    problem = bracket.problem
    if problem.thresholds is None or not problem.is_infinite:
        return np.full(len(problem), np.nan)
    marks = problem.thresholds.reshape(len(problem), -1)
    within = (marks >= bracket.fails[:, None]) & (marks <= bracket.succeeds[:, None])
    near = bracket.found & within.any(axis=1) & (bracket.succeeds > 0)
    mark = np.where(within, marks, -np.inf).max(axis=1)
    bracket.probe(mark, near)
    just_above = mark * (1 + 8 * ON_THRESHOLD) + 8 * ON_THRESHOLD * problem.unit
    jumps = _judged(problem, near & (bracket.fails == mark), just_above).holds
    return np.where(jumps, mark, np.nan)


def _delta_error(bracket: Bracket, delta: Floats, at_answer: Verdict) -> Floats:
    """The bracket's width, plus the quantity's error bar divided by its slope."""
    problem = bracket.problem
    sampled = problem.goal.is_sampled(problem.cells) | (at_answer.error > SAMPLED_ERROR)
    before = np.maximum(delta - problem.unit * np.where(sampled, _SAMPLED_SPAN, _EXACT_SPAN), 0)
    uncertain = (at_answer.error > 0) & (delta > 0)
    rise = at_answer.value - _judged(problem, uncertain, before).value
    from_quantity = at_answer.error * (delta - before) / np.where(rise > 0, rise, np.nan)
    return np.where(uncertain, from_quantity, 0) + delta - np.maximum(bracket.fails, 0)


def verified(bracket: Bracket) -> tuple[Values, Integers]:
    """The variables of the result, and the scenario that decides each answer."""
    problem = bracket.problem
    threshold = _unattained_threshold(bracket)
    at_zero = bracket.succeeds == 0
    has_failure = bracket.found & np.isfinite(bracket.fails)
    above = _judged(problem, bracket.found, bracket.succeeds)
    below = _judged(problem, has_failure, bracket.fails)
    found = above.holds & (at_zero | (below.value < problem.goal.level)) & ~bracket.open
    # Where more δ may be worse, an undecided δ below the bracket may be the true answer.
    found &= problem.is_monotone | (bracket.undecided > bracket.succeeds)
    never = ~bracket.found & np.isinf(bracket.undecided)
    delta = np.where(found, bracket.succeeds, np.nan)
    ends = np.stack([bracket.fails, bracket.succeeds], axis=1)
    best = np.where(np.isfinite(bracket.best), bracket.best, np.nan)
    values = {
        "delta": delta,
        "bracket": np.where(bracket.found[:, None] & np.isfinite(ends), ends, np.nan),
        "feasible": above.holds,
        "status": np.select([found, never], [FOUND, INFEASIBLE], NOT_CONVERGED),
        # To be a sink is a strict inequality, so no least δ attains it.
        "attained": found & np.isnan(threshold) & (at_zero | (problem.goal.name != "stable")),
        "threshold": threshold,
        "delta_error": _delta_error(bracket, delta, above),
        "value": np.where(bracket.found, above.value, best),
        "value_error": above.error,
        "value_below": below.value,
        "path": bracket.path[0],
        "path_value": bracket.path[1],
    }
    return values, np.where(has_failure, below.worst, above.worst)
