"""How the least δ moves with each other number p of the game.

Where the goal's quantity q crosses its level smoothly, q(δ, p) stays at that level, and the
implicit function theorem gives dδ/dp = -(∂q/∂p) / (∂q/∂δ). Where q jumps past its level, the search
is repeated on either side of p instead.
"""

from collections.abc import Sequence

import numpy as np

from jaxpgg._arrays import Floats
from jaxpgg._model.parameters import domain_of
from jaxpgg._model.payoff_table import smooth_numbers
from jaxpgg._studies.search.bracket import least_delta
from jaxpgg._studies.search.problem import Problem
from jaxpgg._studies.search.survey import WIDTH
from jaxpgg._studies.search.verify import JUMP, SAMPLED_ERROR

# The relative step of a difference, and the width of its brackets, which must be far smaller.
_STEP = 1e-3
_WIDTH = WIDTH / 500
# The slopes on the two sides agree if they differ by less than this part of their sum, plus this.
_KINK_PART = 0.02
_KINK_SIZE = 1e-3


def _by_differences(problem: Problem, name: str) -> Floats:
    """The central difference, or NaN at a kink or a step, where the two sides disagree."""
    number = problem.cells.numbers[name]
    domain = domain_of(name, [str(problem.cells.scheme)])
    step = _STEP * np.maximum(np.abs(number), 0.1 * problem.unit)
    moves = np.clip([number - step, number, number + step], domain.low, domain.high)
    moved = problem.take(np.tile(np.arange(len(problem)), 3), **{name: moves.ravel()})
    least = least_delta(moved, _WIDTH).succeeds.reshape(3, -1)
    with np.errstate(invalid="ignore", divide="ignore"):
        slopes = np.diff(least, axis=0) / np.diff(moves, axis=0)
        # At an end of the number's domain, the one side stands for both.
        below, above = np.where(moves[[0, 2]] == number, slopes[::-1], slopes)
        smooth = np.abs(above - below) < _KINK_PART * np.abs(above + below) + _KINK_SIZE
        return np.where(smooth, (below + above) / 2, np.nan)


def sensitivities(problem: Problem, least: Floats, names: Sequence[str]) -> dict[str, Floats]:
    """The slope of the `least` δ by each of these numbers. It is NaN where shares are sampled."""
    slopes = {name: np.full(len(least), np.nan) for name in names}
    rows = np.flatnonzero(~np.isnan(least))
    if not names or not len(rows) or problem.goal.is_sampled(problem.cells):
        return slopes
    level = problem.goal.level
    here = problem.judge(rows, least[rows], problem.range.varied if problem.has_slopes else None)
    crosses = (here.slope > 0) & (here.value < level + JUMP) & (least[rows] > 0) & (level < 1)
    smooth = rows[crosses]
    jumping = rows[~crosses & ((here.error < SAMPLED_ERROR) | (least[rows] == 0))]
    for name, slope in slopes.items():
        if name not in smooth_numbers(problem.cells):
            slope[rows] = 0  # It is a number of another scheme of the same map.
            continue
        if len(smooth):
            slope[smooth] = problem.implicit_slope(smooth, least[smooth], here.slope[crosses], name)
        if len(jumping):
            slope[jumping] = _by_differences(problem.take(jumping), name)
    return slopes
