"""The answer of a search. Each bracket is judged afresh at both ends, and gets an error bar.

A sampled share q has an error bar e, so a bracket holds only for the starts that were drawn. The
true answer lies in a wider *interval*. At its lower end the goal clearly fails, with q + e below
the level. At its upper end it clearly holds, with q - e at the level or above. Both ends are found
by trying, since a share may be far from linear over that range.
"""

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._numerics.rows import put
from jaxpgg._quantities.declaration import Values
from jaxpgg._solvers.status import FOUND, INFEASIBLE, NOT_CONVERGED
from jaxpgg._solvers.structure import ON_THRESHOLD
from jaxpgg._studies.search.bracket import Bracket
from jaxpgg._studies.search.problem import Problem, Verdict

# The slope of an exact quantity is measured over this span of δ, in the problem's unit.
_EXACT_SPAN = 1e-4
# The first step towards an end of the interval of a sampled quantity, in the same unit.
_FIRST_STEP = 4e-3
# Each step is this many times the last, and once the end is passed, it is bisected so often.
_GROWTH = 3
_BISECTIONS = 4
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


def _clear_end(problem: Problem, wanted: Flags, start: Floats, there: Verdict, side: int) -> Floats:
    """The nearest δ below (-1) or above (+1) at which the error bar leaves no doubt, or NaN."""

    def is_clear(verdict: Verdict) -> Flags:
        margin = side * (verdict.value - problem.goal.level) - verdict.error
        return margin >= 0 if side > 0 else margin > 0

    limit = problem.ceiling if side > 0 else np.zeros(len(start))
    clear = np.where(wanted & is_clear(there), start, np.nan)
    doubtful = start
    step = _FIRST_STEP * problem.unit
    while (going := wanted & np.isnan(clear) & (side * (limit - doubtful) > 0)).any():
        tried = np.clip(start + side * step, 0, problem.ceiling)
        passes = is_clear(_judged(problem, going, tried))
        clear = np.where(passes, tried, clear)
        doubtful = np.where(going & ~passes, tried, doubtful)
        step = _GROWTH * step
    for _ in range(_BISECTIONS):
        middle = (clear + doubtful) / 2
        going = side * (clear - doubtful) > 0
        passes = is_clear(_judged(problem, going, middle))
        clear = np.where(passes, middle, clear)
        doubtful = np.where(going & ~passes, middle, doubtful)
    return clear


def _interval(
    bracket: Bracket, delta: Floats, below: Verdict, above: Verdict
) -> tuple[Floats, Floats]:
    """The bracket, widened by the quantity's error bar. Its upper end is NaN if it has none."""
    problem = bracket.problem
    fails = np.where(np.isnan(delta), np.nan, np.maximum(bracket.fails, 0))
    sampled = problem.goal.is_sampled(problem.cells) | (above.error > SAMPLED_ERROR)
    sampled &= ~np.isnan(delta)
    # An exact quantity's error bar is so small that it can be divided by the slope.
    before = np.maximum(delta - problem.unit * _EXACT_SPAN, 0)
    uncertain = (above.error > 0) & (delta > 0) & ~sampled
    rise = above.value - _judged(problem, uncertain, before).value
    by_slope = above.error * (delta - before) / np.where(rise > 0, rise, np.nan)
    error = np.where(uncertain, by_slope, 0)
    # If the goal clearly fails nowhere below the answer, it may hold from the start of the range.
    low = np.nan_to_num(_clear_end(problem, sampled, fails, below, -1))
    high = _clear_end(problem, sampled, delta, above, 1)
    low = np.where(sampled, low, np.maximum(fails - error, 0))
    return low, np.where(sampled, high, delta + error)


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
    low, high = _interval(bracket, delta, below, above)
    values = {
        "delta": delta,
        "bracket": np.where(bracket.found[:, None] & np.isfinite(ends), ends, np.nan),
        "feasible": above.holds,
        "status": np.select([found, never], [FOUND, INFEASIBLE], NOT_CONVERGED),
        # To be a sink is a strict inequality, so no least δ attains it.
        "attained": found & np.isnan(threshold) & (at_zero | (problem.goal.name != "stable")),
        "threshold": threshold,
        "delta_error": np.maximum(delta - low, high - delta),
        "delta_low": low,
        "delta_high": high,
        "value": np.where(bracket.found, above.value, best),
        "value_error": above.error,
        "value_below": below.value,
        "path": bracket.path[0],
        "path_value": bracket.path[1],
    }
    return values, np.where(has_failure, below.worst, above.worst)
