"""Naming orbits that neither rest nor close after one turn: tori, chaos, and long cycles.

Such an orbit is followed through windows of time, each twice as long as the last. `windows.py`
measures it in each. Then two windows in a row are compared.

- The motion is *regular* if the weighted averages of the logs agree to about seven digits. A slow
  spiral fails this test, unless it drifts by less than that in a whole window. A regular orbit that
  comes back to where it was lies on a cycle. One that stays clear of it is quasi-periodic.
- Where several different tori are found on one face, nothing damps the motion there. Any orbit
  on it whose tangent vector hardly grows is then quasi-periodic too. Its averages may take far
  longer to settle, if two of its frequencies are nearly equal.
- The motion is *chaotic* if a tangent vector grows by a large factor in both windows, at about one
  rate. The orbits that do so on one face must also pass two tests together, which a transient
  would fail. None of them may ever settle down, and their averages may have no common drift.

An orbit that passes neither test stays undecided. These are tests over a finite time, and no proof.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc, logsumexp

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._engine.batches import in_batches
from jaxpgg._model.attractor_codes import Kind
from jaxpgg._model.state_space import support_of
from jaxpgg._numerics.rows import put, taken
from jaxpgg._solvers.sampled.rest_points import FoundPoints
from jaxpgg._solvers.sampled.stopping import DEEP
from jaxpgg._solvers.sampled.windows import Start, Window, window_kernel

# A few orbits are joined by neighbours at distances in this range, until they fill the lanes.
_LANES = 32
_NEIGHBOURS = 1e-6, 0.5
# The windows after the first, which only measures how fast the orbit moves. Chaos is named from
# the second of these numbers on.
_WINDOWS = 5
_WINDOWS_FOR_CHAOS = 3
# A window may take this many times the steps that were planned for it.
_SPARE_STEPS = 3
# The log of a strategy that is absent from the start.
_ABSENT = -1e9
# An orbit swings if its path is this many times as long as it is wide, and is not too narrow.
_SWINGS = 4
_NARROWEST = 1e-3
# Regular averages agree to this part of the width, or of its square if that is less.
_REGULAR = 1e-7
# An orbit on a torus comes no nearer to its start than this part of its width.
_CLEAR = 1e-5
# So many tori whose averages are this far apart show a family.
_FAMILY = 3
_APART = 1e-3
# In a window, the log of a tangent vector's length gains at least the first under chaos. On a torus
# it gains less than the second.
_CHAOTIC_GROWTH = 12.0
_REGULAR_GROWTH = 2.5
# A drift of the averages counts if chance would give it less often than this.
_BY_CHANCE = 1e-4


class Wandering(NamedTuple):
    """Each orbit's kind, which may be UNDECIDED, and its last window.

    `living` flags the strategies that are not dying out. The `exponent` is the Lyapunov exponent.
    """

    kind: Integers
    living: Flags
    window: Window
    exponent: Floats


def _width(window: Window, living: Flags) -> Floats:
    return ((window.marks.highest - window.marks.lowest) * living).max(axis=1)


def _dying(start: Floats, window: Window) -> Flags:
    """Whether each strategy has stayed rare throughout the window, and has fallen."""
    rare = window.marks.highest - window.logs.max(axis=1, keepdims=True) < DEEP
    return (rare & (window.logs < start - 1)) | (start < _ABSENT / 2)


def _wanders(points: FoundPoints, window: Window, living: Flags) -> Flags:
    """Whether it still swings to and fro, in three dimensions or more."""
    width = _width(window, living)
    has_room = living.sum(axis=1) - len(points.system.space.sizes) > 2
    return has_room & (width > _NARROWEST) & (window.marks.travel > _SWINGS * width)


def _regular_kinds(before: Window, now: Window, living: Flags) -> Integers:
    width = _width(now, living)
    change = (np.abs(now.mean_logs - before.mean_logs) * living).max(axis=1)
    regular = change < _REGULAR * np.minimum(width, width**2)
    cases = [regular & (now.marks.period < np.inf), regular & (now.marks.closest > _CLEAR * width)]
    return np.select(cases, [Kind.CYCLE, Kind.TORUS], Kind.UNDECIDED)


def _in_families(found: Wandering) -> Flags:
    """Whether each orbit lies on a face that has several tori."""
    faces = support_of(found.living)
    flags = np.zeros(len(faces), bool)
    for face in np.unique(faces[found.kind == Kind.TORUS]):
        tori = (found.kind == Kind.TORUS) & (faces == face)
        means = found.window.mean_logs[tori][:, found.living[tori][0]]
        # The mean of the logs of the frequencies, whatever constant the logs have in common.
        levels = np.sort(means.mean(axis=1) - logsumexp(found.window.logs[tori], axis=1))
        flags[faces == face] = 1 + np.count_nonzero(np.diff(levels) > _APART) >= _FAMILY
    return flags


def _grows_steadily(before: Window, now: Window) -> Flags:
    first, second = (window.marks.growth / window.time for window in (before, now))
    grows = np.minimum(before.marks.growth, now.marks.growth) > _CHAOTIC_GROWTH
    return np.asarray(grows & (first < 2 * second) & (second < 2 * first))


def _drifts(changes: Floats) -> bool:
    """Whether the changes (orbit, strategy) have a mean other than 0, by Hotelling's test.

    A quantity that is almost conserved hardly scatters, and so even its slow drift stands out.
    """
    orbits, size = changes.shape
    if orbits <= 2 * size:
        return True  # Too few to tell.
    mean = changes.mean(axis=0)
    scatter = np.cov(changes.T) + orbits * _REGULAR**2 * np.eye(size)
    statistic = orbits * mean @ np.linalg.solve(scatter, mean)
    ratio = statistic * (orbits - size) / (size * (orbits - 1))
    return bool(fdtrc(size, orbits - size, ratio) < _BY_CHANCE)


def _chaotic(before: Window, now: Window, living: Flags, grows: Flags, known: Integers) -> Flags:
    """Of the orbits that grow, those on a face that has no drift, or is `known` to have none."""
    faces = support_of(living)
    found = grows.copy()
    for face in np.setdiff1d(faces[grows], known):
        rows = np.flatnonzero(grows & (faces == face))
        found[rows] = not _drifts((now.mean_logs - before.mean_logs)[rows][:, living[rows[0]]])
    return found


def _window(points: FoundPoints, game: int, start: Start, steps: int) -> Window:
    system, params = points.for_means
    given = taken(params, game), np.int32(steps)
    return in_batches(window_kernel, start, _LANES, *given, system=system)


def _first_windows(points: FoundPoints, game: int, logs: Floats, steps: int) -> Wandering:
    random = np.random.default_rng(0)
    count = len(logs)
    logs = np.maximum(points.system.space.depths(logs), _ABSENT)
    logs = np.resize(logs, (max(count, _LANES), logs.shape[1]))
    distances = np.geomspace(*_NEIGHBOURS, len(logs) - count)[:, None]
    logs[count:] += distances * random.normal(size=logs[count:].shape)
    present = logs > _ABSENT / 2
    start = Start(logs, present * random.normal(size=logs.shape), present, np.inf + logs[:, 0])
    window = _window(points, game, start, steps)
    undecided = np.full(len(logs), Kind.UNDECIDED)
    return Wandering(undecided, ~_dying(logs, window), window, np.zeros(len(logs)))


def watched(points: FoundPoints, game: int, logs: Floats, steps: int) -> Wandering:
    """For orbits of one game. The first window has this many steps.

    The result has a row for each orbit, and then perhaps rows for neighbours of them.
    """
    found = _first_windows(points, game, logs, steps)
    length = found.window.length.copy()
    rows = np.flatnonzero(_wanders(points, found.window, found.living))
    # The face on which each orbit has looked chaotic, or 0. Then the faces on which one has
    # ceased to, whose chaos is a transient.
    stirred_on = np.zeros(len(length), int)
    left = np.zeros(0, int)
    for number in range(1, _WINDOWS + 1):
        if not (rows < len(logs)).any():
            break
        scale = 2 ** max(number - 2, 0)
        before, were_living = taken((found.window, found.living), rows)
        start = Start(before.logs, before.tangent * were_living, were_living, scale * length[rows])
        now = _window(points, game, start, _SPARE_STEPS * scale * steps)
        living = ~_dying(before.logs, now)
        wanders = _wanders(points, now, living)
        comparable = wanders & (now.length >= start.length) & (living == were_living).all(axis=1)
        kind = np.where(comparable, _regular_kinds(before, now, living), Kind.UNDECIDED)
        settled = (kind != Kind.UNDECIDED) | ~wanders | (support_of(living) != stirred_on[rows])
        left = np.union1d(left, stirred_on[rows[settled]])
        stirred = now.marks.growth > 2 * _CHAOTIC_GROWTH
        stirred_on[rows[stirred]] = support_of(living[stirred])
        if number >= _WINDOWS_FOR_CHAOS:
            grows = comparable & _grows_steadily(before, now)
            known = support_of(found.living[found.kind == Kind.CHAOS])
            kind[_chaotic(before, now, living, grows, known)] = Kind.CHAOS
        exponent = (before.marks.growth + now.marks.growth) / (before.time + now.time)
        put(found, rows, Wandering(kind, living, now, exponent))
        is_calm = comparable & (now.marks.growth < _REGULAR_GROWTH) & (kind == Kind.UNDECIDED)
        found.kind[rows[is_calm & _in_families(found)[rows]]] = Kind.TORUS
        rows = rows[wanders & (found.kind[rows] == Kind.UNDECIDED)]
    is_transient = (found.kind == Kind.CHAOS) & np.isin(support_of(found.living), left)
    found.kind[is_transient] = Kind.UNDECIDED
    found.window.logs[found.window.logs < _ABSENT / 2] = -np.inf
    return found
