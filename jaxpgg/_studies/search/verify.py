"""The answer of a search: each bracket is judged afresh, at both ends."""

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._quantities.declaration import Values
from jaxpgg._solvers.status import FOUND, INFEASIBLE, NOT_CONVERGED
from jaxpgg._solvers.structure import ON_THRESHOLD
from jaxpgg._studies.search.bracket import Bracket
from jaxpgg._studies.search.question import Question

# The half-widths, in units of c, over which the quantity's rise turns its error into delta's.
_SAMPLED_SPAN, _TRACED_SPAN = 0.02, 1e-4
# A share with a wider error bar than this was sampled, or is no better than if it were.
SAMPLED_ERROR = 1e-4


def _judged(
    question: Question, wanted: Flags, delta: Floats
) -> tuple[Flags, Floats, Floats, Integers]:
    """Whether the goal holds, its value and error, and the worst scenario. NaN where not wanted."""
    holds, (value, error) = np.zeros(len(wanted), bool), np.full((2, len(wanted)), np.nan)
    worst, rows = np.zeros(len(wanted), int), np.flatnonzero(wanted)
    if len(rows):
        holds[rows], value[rows], error[rows], _, worst[rows] = question.judge(rows, delta[rows])
    return holds, value, error, worst


def _settle_thresholds(bracket: Bracket) -> Floats:
    """The threshold approached but not attained, or NaN. An attained one is the answer."""
    question, limit = bracket.question, np.full(len(bracket.found), np.nan)
    if question.has_landmarks and "population" not in question.cells.numbers:
        marks = question.landmarks.reshape(len(question), -1)
        within = (
            bracket.found[:, None]
            & (marks >= bracket.fails[:, None])
            & (marks <= bracket.succeeds[:, None])
        )
        near = within.any(axis=1) & (bracket.succeeds > 0)
        mark = np.where(within, marks, -np.inf).max(axis=1)
        bracket.probe(mark, near)
        just_above = mark * (1 + 8 * ON_THRESHOLD) + 8 * ON_THRESHOLD * question.unit
        jumps = _judged(question, near & (bracket.fails == mark), just_above)[0]
        limit[jumps] = mark[jumps]
    return limit


def _delta_error(bracket: Bracket, found: Flags, value: Floats, error: Floats) -> Floats:
    """What the quantity's error bar is worth in delta, plus the bracket's width."""
    question, delta = bracket.question, np.where(found, bracket.succeeds, np.nan)
    sampled = question.goal.is_sampled(question.cells) | (error > SAMPLED_ERROR)
    span = question.unit * np.where(sampled, _SAMPLED_SPAN, _TRACED_SPAN)
    before, blurred = np.maximum(delta - span, 0), found & (error > 0) & (delta > 0)
    rise = value - _judged(question, blurred, before)[1]
    with np.errstate(divide="ignore", invalid="ignore"):
        blur = np.where(blurred, error * (delta - before) / np.where(rise > 0, rise, np.nan), 0)
    return blur + delta - np.maximum(bracket.fails, 0)


def verified(bracket: Bracket) -> tuple[Values, Integers]:
    """The variables of the result, and the scenario that decides each answer."""
    question, limit = bracket.question, _settle_thresholds(bracket)
    at_zero = bracket.succeeds == 0
    holds, value, error, worst = _judged(question, bracket.found, bracket.succeeds)
    has_failure = bracket.found & np.isfinite(bracket.fails)
    _, value_before, _, worst_before = _judged(question, has_failure, bracket.fails)
    found = holds & (at_zero | (value_before < question.goal.level)) & ~bracket.open
    status = np.select(
        [found, ~bracket.found & ~bracket.undecided], [FOUND, INFEASIBLE], NOT_CONVERGED
    )
    ends = np.stack([bracket.fails, bracket.succeeds], axis=1)
    values = {
        "delta": np.where(found, bracket.succeeds, np.nan),
        "bracket": np.where(bracket.found[:, None] & np.isfinite(ends), ends, np.nan),
        "feasible": holds,
        "status": status,
        # A sink is a strict inequality.
        "attained": found & np.isnan(limit) & (at_zero | (question.goal.name != "stable")),
        "threshold": limit,
        "delta_error": _delta_error(bracket, found, value, error),
        "value": np.where(
            bracket.found, value, np.where(np.isfinite(bracket.best), bracket.best, np.nan)
        ),
        "value_error": error,
        "path": bracket.path[0],
        "path_value": bracket.path[1],
    }
    return values, np.where(has_failure, worst_before, worst)
