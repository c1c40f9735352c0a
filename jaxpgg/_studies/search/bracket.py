"""The least delta of each cell, held between one that fails and one that succeeds."""

import numpy as np
from scipy.special import expit, logit

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._studies.search.question import Question, Verdict

# In units of c. Half of what is promised.
WIDTH = 5e-7
SWEEP = 48
_SWEEP_AT_ONCE = 8
_ZOOMS = 5
_NEWTON_STEPS = 14
_HALVINGS = 70


class Bracket:
    """`fails` is -inf until a failure is seen, and `succeeds` is inf until a success is."""

    def __init__(self, question: Question, width: float, path_length: int = 0) -> None:
        self.question, self.width = question, width * question.unit
        self.fails, self.succeeds = np.full(len(question), -np.inf), np.full(len(question), np.inf)
        self.best, self.undecided = np.full(len(question), -np.inf), np.zeros(len(question), bool)
        self.path = np.full((2, len(question), path_length), np.nan)
        self._tried = np.zeros(len(question), int)

    @property
    def found(self) -> Flags:
        return np.isfinite(self.succeeds)

    @property
    def open(self) -> Flags:
        return self.found & (self.succeeds > 0) & (self.succeeds - self.fails > self.width)

    def note(self, rows: Integers, delta: Floats, holds: Flags, value: Floats) -> None:
        """Narrow the brackets by what was seen inside them."""
        inside = (delta > self.fails[rows]) & (delta < self.succeeds[rows])
        self.succeeds[rows[inside & holds]] = delta[inside & holds]
        self.fails[rows[inside & ~holds]] = delta[inside & ~holds]
        self.best[rows] = np.fmax(self.best[rows], value)
        self.undecided[rows] |= np.isnan(value)
        kept = inside & (self._tried[rows] < self.path.shape[2])
        self.path[:, rows[kept], self._tried[rows[kept]]] = delta[kept], value[kept]
        self._tried[rows] += inside

    def probe(
        self, delta: Floats, wanted: Flags | bool = True, slope: bool = False
    ) -> tuple[Integers, Verdict | None]:
        """Try each delta that is wanted, allowed and inside its bracket."""
        rows = np.flatnonzero(
            wanted
            & (delta > self.fails)
            & (delta < self.succeeds)
            & (delta >= 0)
            & (delta <= self.question.ceiling)
        )
        if not len(rows):
            return rows, None
        verdict = self.question.judge(rows, delta[rows], self.question.varied if slope else None)
        self.note(rows, delta[rows], verdict.holds, verdict.value)
        return rows, verdict

    def sweep(self, low: Floats, high: Floats, count: int) -> Floats:
        """Go up from `low` to the first success. Returns the best delta, where there is none."""
        grid, values = np.linspace(low, high, count, axis=1), np.full((len(low), count), -np.inf)
        self.fails[~self.found] = -np.inf
        for first in range(0, count, _SWEEP_AT_ONCE):
            rows = np.flatnonzero(~self.found)
            if not len(rows):
                break
            tries = grid[rows, first : first + _SWEEP_AT_ONCE]
            verdict = self.question.judge(np.repeat(rows, tries.shape[1]), tries.ravel())
            holds, value = verdict.holds.reshape(tries.shape), verdict.value.reshape(tries.shape)
            values[rows, first : first + _SWEEP_AT_ONCE] = np.nan_to_num(value, nan=-np.inf)
            for column in range(tries.shape[1]):
                self.note(rows, tries[:, column], holds[:, column], value[:, column])
        return grid[np.arange(len(low)), values.argmax(axis=1)]


def _by_thresholds(bracket: Bracket) -> tuple[Floats, Floats]:
    """The quantity is flat outside the bistable range, and may jump at its ends."""
    question, nudge = bracket.question, 0.4 * bracket.width
    low, high, *others = question.landmarks.max(axis=1).T
    for mark in (high, *others[1:]):
        bracket.probe(mark + nudge, ~bracket.found)
    bracket.probe(question.ceiling, ~bracket.found)
    for mark in (low, others[0]):
        bracket.probe(mark - nudge, bracket.found)
    bracket.probe(np.zeros_like(low), bracket.found & np.isinf(bracket.fails))
    return low, high


def _by_sweeping(bracket: Bracket) -> None:
    """More delta may be worse, so the first success is sought, and then a narrow peak."""
    top = bracket.question.ceiling
    best, spacing = bracket.sweep(np.zeros_like(top), top, SWEEP + 1), top / SWEEP
    for _ in range(_ZOOMS):
        best = bracket.sweep(
            np.maximum(best - spacing, 0), np.minimum(best + spacing, top), _SWEEP_AT_ONCE
        )
        spacing = 2 * spacing / (_SWEEP_AT_ONCE - 1)


def _newton_step(
    delta: Floats, verdict: Verdict, level: float, low: Floats, high: Floats
) -> Floats:
    """A share leaves 0 and meets 1 like a power, which is nearly a line in logit against logit."""
    value, place = verdict.value, (delta - low) / (high - low)
    gradient = verdict.slope / (value * (1 - value)) * (high - low) * place * (1 - place)
    warped = low + (high - low) * expit(logit(place) + (logit(level) - logit(value)) / gradient)
    return np.where(np.isfinite(warped), warped, delta + (level - value) / verdict.slope)


def _by_gradient(bracket: Bracket, low: Floats, high: Floats) -> None:
    going, level = bracket.open, bracket.question.goal.level
    guess = np.where(going, bracket.fails / 2 + np.where(going, bracket.succeeds, 0) / 2, np.nan)
    for _ in range(_NEWTON_STEPS):
        rows, verdict = bracket.probe(guess, going, slope=True)
        if verdict is None:
            break
        with np.errstate(all="ignore"):
            step = _newton_step(guess[rows], verdict, level, low[rows], high[rows])
        fails, succeeds = bracket.fails[rows], bracket.succeeds[rows]
        inside = (step >= fails) & (step <= succeeds)
        # The next error is about the square of this step, over the distance to a threshold.
        room = np.fmin(
            np.fmin(np.abs(step - low[rows]), np.abs(step - high[rows])),
            bracket.question.unit[rows],
        )
        settled = inside & ((step - guess[rows]) ** 2 <= 0.1 * bracket.width[rows] * room)
        guess[rows] = np.where(inside, step, (fails + succeeds) / 2)
        going[rows] = ~settled
        going &= bracket.open
    for side in (-0.4, 0.4):
        bracket.probe(guess + side * bracket.width, bracket.open)


def least_delta(question: Question, width: float = WIDTH, path_length: int = 0) -> Bracket:
    bracket = Bracket(question, width, path_length)
    low = high = np.full(len(question), np.nan)
    if question.monotone and question.has_landmarks:
        low, high = _by_thresholds(bracket)
    else:
        _by_sweeping(bracket)
    if question.goal.is_smooth(question.cells) and question.varied != "n":
        _by_gradient(bracket, low, high)
    for _ in range(_HALVINGS):
        if not (going := bracket.open).any():
            break
        bracket.probe(
            (np.maximum(bracket.fails, 0) + np.where(going, bracket.succeeds, 0)) / 2, going
        )
    return bracket
