"""The least δ of each cell, held between one that fails and one that succeeds.

The problem is to find the least δ ≥ 0 at which a quantity q(δ) reaches a level, where q may be
flat, may jump, and need not rise. There are three stages, each for all cells at once:

1. A first bracket. Where theory says that q rises, it comes from the known thresholds. Elsewhere
   it comes from a survey of the range, which survey.py makes.
2. Newton's method, where q has a derivative. A step that would leave the bracket is a bisection.
3. Bisection, for every bracket that is still too wide.
"""

import numpy as np
from scipy.special import expit, logit

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._numerics.rows import pairs_by_rank
from jaxpgg._studies.search.problem import Problem, Verdict
from jaxpgg._studies.search.survey import WIDTH, Tries, survey

# Two tries this part of the width to either side of a point close a bracket round it.
_NUDGE = 0.4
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

    def _narrow(self, rows: Integers, delta: Floats, value: Floats) -> None:
        """Take in one try for each of these cells, which lies inside its bracket."""
        holds = value >= self.problem.goal.level
        self.succeeds[rows[holds]] = delta[holds]
        self.fails[rows[~holds]] = delta[~holds]
        self.best[rows] = np.fmax(self.best[rows], value)
        unknown = np.where(np.isnan(value), delta, np.inf)
        self.undecided[rows] = np.minimum(self.undecided[rows], unknown)
        kept = self._tries[rows] < self.path.shape[2]
        self.path[:, rows[kept], self._tries[rows[kept]]] = delta[kept], value[kept]
        self._tries[rows] += 1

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
        self._narrow(rows, delta[rows], verdict.value)
        return rows, verdict

    def take_in(self, tries: Tries) -> None:
        """Begin with the tries of a survey."""
        for rows, own in pairs_by_rank(np.arange(len(self.problem)), tries.cell):
            self._narrow(rows, tries.delta[own], tries.value[own])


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


def least_delta(
    problem: Problem, width: float = WIDTH, path_length: int = 0, thorough: bool = True
) -> Bracket:
    """A bracket of this width round the least δ of each cell, with its first tries as a path.

    A search that is only one step of an optimiser need not be `thorough`.
    """
    bracket = Bracket(problem, width, path_length)
    if problem.is_monotone and problem.thresholds is not None:
        low, high = _by_thresholds(bracket, problem.thresholds)
    else:
        low = high = np.full(len(problem), np.nan)
        bracket.take_in(survey(problem, thorough))
    if problem.has_slopes:
        _by_newton(bracket, low, high)
    for _ in range(_BISECTIONS):
        if not bracket.open.any():
            break
        bracket.probe(bracket.middle, bracket.open)
    return bracket
