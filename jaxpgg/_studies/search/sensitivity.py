"""How the least value that a search found moves with each other number of the game."""

from collections.abc import Sequence

import numpy as np

from jaxpgg._arrays import Floats
from jaxpgg._model.parameters import domain_of
from jaxpgg._studies.search.bracket import WIDTH, least_delta
from jaxpgg._studies.search.question import Question
from jaxpgg._studies.search.verify import SAMPLED_ERROR

_STEP = 1e-3
# The goal's quantity has jumped past its level if it exceeds it by more than this.
_JUMP = 1e-3


def _by_differences(question: Question, least: Floats, name: str) -> Floats:
    """NaN at a kink or a step, where the two sides disagree."""
    number, domain = question.cells.numbers[name], domain_of(name, [str(question.cells.scheme)])
    step = _STEP * np.maximum(np.abs(number), 0.1 * question.unit)
    moves = np.clip(
        number + np.outer([-1, 0, 1], np.ones(len(least))) * step, domain.low, domain.high
    )
    moved = question.take(np.tile(np.arange(len(least)), 3), **{name: moves.ravel()})
    found = least_delta(moved, WIDTH / 500).succeeds.reshape(3, -1)
    with np.errstate(invalid="ignore", divide="ignore"):
        below, above = np.diff(found, axis=0) / np.diff(moves, axis=0)
        below, above = (
            np.where(moves[0] == number, above, below),
            np.where(moves[2] == number, below, above),
        )
        smooth = np.abs(above - below) < 0.02 * np.abs(above + below) + 1e-3
        return np.where(smooth, (below + above) / 2, np.nan)


def sensitivities(question: Question, least: Floats, names: Sequence[str]) -> dict[str, Floats]:
    """Implicit derivatives where the goal's quantity is smooth, and else differences."""
    slopes = {name: np.full(len(least), np.nan) for name in names}
    rows = np.flatnonzero(~np.isnan(least))
    if question.goal.is_sampled(question.cells) or not len(rows):
        return slopes
    smooth = question.goal.is_smooth(question.cells)
    here = question.judge(rows, least[rows], question.varied if smooth else None)
    crosses = (
        (here.slope > 0)
        & (here.value < question.goal.level + _JUMP)
        & (least[rows] > 0)
        & (question.goal.level < 1)
    )
    for name in names:
        if name not in question.solver.smooth_numbers(question.cells):
            slopes[name][rows] = 0  # another scheme's number
            continue
        if len(some := rows[crosses]):
            slopes[name][some] = (
                -question.judge(some, least[some], name).slope / here.slope[crosses] + 0.0
            )
        if len(some := rows[~crosses & ((here.error < SAMPLED_ERROR) | (least[rows] == 0))]):
            slopes[name][some] = _by_differences(question.take(some), least[some], name)
    return slopes
