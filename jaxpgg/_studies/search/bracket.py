"""The least δ of each cell, held between one that fails and one that succeeds.

The problem is to find the least δ ≥ 0 at which a quantity q(δ) reaches a level, where q may be
flat, may jump, and need not rise. There are three stages, each for all cells at once:

1. A first bracket. Where theory says that q rises, it comes from the known thresholds. Elsewhere
   it comes from a sweep up from 0, which can step over a success narrower than its spacing.
2. Newton's method, where q has a derivative. A step that would leave the bracket is a bisection.
3. Bisection, for every bracket that is still too wide.
"""

import numpy as np
from scipy.special import expit, logit

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._studies.search.problem import Problem, Verdict

# The width of a finished bracket, in the problem's unit. It is half of what the manual promises.
WIDTH = 5e-7
# Two tries this part of the width to either side of a point close a bracket round it.
_NUDGE = 0.4
# A sweep has this many intervals, and tries this many values in one batch.
SWEEP = 48
_SWEEP_AT_ONCE = 8
# If no value of a sweep succeeds, it is repeated so often, ever more finely, round the best one.
_ZOOMS = 5
_NEWTON_STEPS = 14
_BISECTIONS = 70


class Bracket:
    """What is known of each cell so far.

    `fails` is -inf until a failure is seen, and `succeeds` is inf until a success is.
    `undecided` is the least δ at which the quantity was NaN, or inf. `best` is the largest value of
    the quantity that was seen, and `path` holds the δ and the value of each try.
    """

    def __init__(self, problem: Problem, width: float, path_length: int = 0) -> None:
        cells = len(problem)
        self.problem = problem
        self.width = width * problem.unit
        self.fails = np.full(cells, -np.inf)
        self.succeeds = np.full(cells, np.inf)
        self.best = np.full(cells, -np.inf)
        self.undecided = np.full(cells, np.inf)
        self.path = np.full((2, cells, path_length), np.nan)
        self._tries = np.zeros(cells, int)

    @property
    def found(self) -> Flags:
        return np.isfinite(self.succeeds)

    @property
    def open(self) -> Flags:
        """Where a success is known, but the bracket is still too wide."""
        return self.found & (self.succeeds > 0) & (self.succeeds - self.fails > self.width)

    @property
    def middle(self) -> Floats:
        return (np.maximum(self.fails, 0) + self.succeeds) / 2

    def _narrow(self, rows: Integers, delta: Floats, holds: Flags, value: Floats) -> None:
        inside = (delta > self.fails[rows]) & (delta < self.succeeds[rows])
        self.succeeds[rows[inside & holds]] = delta[inside & holds]
        self.fails[rows[inside & ~holds]] = delta[inside & ~holds]
        self.best[rows] = np.fmax(self.best[rows], value)
        unknown = np.where(np.isnan(value), delta, np.inf)
        self.undecided[rows] = np.minimum(self.undecided[rows], unknown)
        kept = inside & (self._tries[rows] < self.path.shape[2])
        self.path[:, rows[kept], self._tries[rows[kept]]] = delta[kept], value[kept]
        self._tries[rows] += inside

    def probe(
        self, delta: Floats, wanted: Flags, slope: bool = False
    ) -> tuple[Integers, Verdict | None]:
        """Try each δ that is wanted, allowed and inside its bracket. Returns those cells."""
        inside = (delta > self.fails) & (delta < self.succeeds)
        rows = np.flatnonzero(wanted & inside & (delta >= 0) & (delta <= self.problem.ceiling))
        if not len(rows):
            return rows, None
        along = self.problem.range.varied if slope else None
        verdict = self.problem.judge(rows, delta[rows], along)
        self._narrow(rows, delta[rows], verdict.holds, verdict.value)
        return rows, verdict

    def sweep(self, low: Floats, high: Floats, count: int) -> Floats:
        """Go up from `low` to the first success. Returns the best δ, for cells that have none."""
        grid = np.linspace(low, high, count, axis=1)
        values = np.full(grid.shape, -np.inf)
        self.fails[~self.found] = -np.inf
        for first in range(0, count, _SWEEP_AT_ONCE):
            rows = np.flatnonzero(~self.found)
            if not len(rows):
                break
            tries = grid[rows, first : first + _SWEEP_AT_ONCE]
            verdict = self.problem.judge(np.repeat(rows, tries.shape[1]), tries.ravel())
            holds = verdict.holds.reshape(tries.shape)
            value = verdict.value.reshape(tries.shape)
            values[rows, first : first + _SWEEP_AT_ONCE] = np.nan_to_num(value, nan=-np.inf)
            for column in range(tries.shape[1]):
                self._narrow(rows, tries[:, column], holds[:, column], value[:, column])
        return grid[np.arange(len(low)), values.argmax(axis=1)]


def _by_thresholds(bracket: Bracket, thresholds: Floats) -> tuple[Floats, Floats]:
    """A first bracket from the thresholds. Returns the ends of the bistable range.

    The quantity is flat outside that range and may jump at a threshold, so the tries lie just
    above and just below them.
    """
    nudge = _NUDGE * bracket.width
    low, high, c_over_n, *higher = thresholds.max(axis=1).T
    for mark in (high, *higher):
        bracket.probe(mark + nudge, ~bracket.found)
    bracket.probe(bracket.problem.ceiling, ~bracket.found)
    for mark in (low, c_over_n):
        bracket.probe(mark - nudge, bracket.found)
    bracket.probe(np.zeros_like(low), bracket.found & np.isinf(bracket.fails))
    return low, high


def _by_sweeping(bracket: Bracket) -> None:
    """A first bracket where more δ may be worse: the first success, or else a narrow peak."""
    top = bracket.problem.ceiling
    best = bracket.sweep(np.zeros_like(top), top, SWEEP + 1)
    spacing = top / SWEEP
    for _ in range(_ZOOMS):
        low = np.maximum(best - spacing, 0)
        best = bracket.sweep(low, np.minimum(best + spacing, top), _SWEEP_AT_ONCE)
        spacing = 2 * spacing / (_SWEEP_AT_ONCE - 1)


def _newton_step(
    delta: Floats, verdict: Verdict, level: float, low: Floats, high: Floats
) -> Floats:
    """The next δ to try, where the bistable range runs from `low` to `high`, or these are NaN.

    Across that range a share leaves 0 and meets 1 like a power. So its logit is nearly a line in
    the logit of δ's place in the range, and the step is taken in those coordinates.
    """
    value = verdict.value
    place = (delta - low) / (high - low)
    gradient = verdict.slope / (value * (1 - value)) * (high - low) * place * (1 - place)
    warped = low + (high - low) * expit(logit(place) + (logit(level) - logit(value)) / gradient)
    return np.where(np.isfinite(warped), warped, delta + (level - value) / verdict.slope)


def _by_newton(bracket: Bracket, low: Floats, high: Floats) -> None:
    going = bracket.open
    guess = np.where(going & np.isfinite(bracket.fails), bracket.middle, np.nan)
    for _ in range(_NEWTON_STEPS):
        rows, verdict = bracket.probe(guess, going, slope=True)
        if verdict is None:
            break
        level = bracket.problem.goal.level
        with np.errstate(all="ignore"):
            step = _newton_step(guess[rows], verdict, level, low[rows], high[rows])
        inside = (step >= bracket.fails[rows]) & (step <= bracket.succeeds[rows])
        # The next error is about the square of this step, over the distance to a threshold.
        room = np.fmin(np.abs(step - low[rows]), np.abs(step - high[rows]))
        room = np.fmin(room, bracket.problem.unit[rows])
        settled = inside & ((step - guess[rows]) ** 2 <= 0.1 * bracket.width[rows] * room)
        guess[rows] = np.where(inside, step, bracket.middle[rows])
        going[rows] = ~settled
        going &= bracket.open
    for side in (-_NUDGE, _NUDGE):
        bracket.probe(guess + side * bracket.width, bracket.open)


def least_delta(problem: Problem, width: float = WIDTH, path_length: int = 0) -> Bracket:
    """A bracket of this width round the least δ of each cell, with its first tries as a path."""
    bracket = Bracket(problem, width, path_length)
    if problem.is_monotone and problem.thresholds is not None:
        low, high = _by_thresholds(bracket, problem.thresholds)
    else:
        low = high = np.full(len(problem), np.nan)
        _by_sweeping(bracket)
    if problem.has_slopes:
        _by_newton(bracket, low, high)
    for _ in range(_BISECTIONS):
        if not bracket.open.any():
            break
        bracket.probe(bracket.middle, bracket.open)
    return bracket
