"""Measuring and cutting curves on the page. A curve is an array with a row of (x, y) per point."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from jaxpgg._arrays import Floats


class Arrow(NamedTuple):
    x: float
    y: float
    angle: float


def arc_lengths(lines: Floats) -> Floats:
    """The length from the start to each point, of one curve or of a stack of them."""
    steps = np.diff(lines, axis=-2, prepend=lines[..., :1, :])
    return np.hypot(steps[..., 0], steps[..., 1]).cumsum(axis=-1)


def _points_at(line: Floats, lengths: Floats) -> Floats:
    along = arc_lengths(line)
    return np.stack([np.interp(lengths, along, coordinate) for coordinate in line.T], axis=1)


def resampled(line: Floats, step: float) -> Floats:
    """The same curve, with evenly spaced points that are at most `step` apart."""
    length = arc_lengths(line)[-1]
    return _points_at(line, np.linspace(0, length, int(length / step) + 2))


def arrow_on(line: Floats, fraction: float = 0.5) -> Arrow:
    """An arrow that points along the curve, at this fraction of its length."""
    lengths = fraction * arc_lengths(line)[-1] + np.array([-0.004, 0, 0.004])
    behind, (x, y), ahead = _points_at(line, lengths)
    return Arrow(x, y, np.arctan2(ahead[1] - behind[1], ahead[0] - behind[0]))


def until_turns_merge(line: Floats, gap: float = 0.011) -> Floats:
    """Cut a spiral where its turns come within `gap`, since the rest would print as a blot."""
    points = resampled(line, gap / 2)[:4000]
    earlier, later = KDTree(points).query_pairs(gap, output_type="ndarray").T
    # The two sides of a narrow bend run opposite ways, whereas a spiral's turns run the same way.
    tangents = np.gradient(points, axis=0)
    parallel = (tangents[earlier] * tangents[later]).sum(axis=1) > 0
    merged = later[(later - earlier > 8) & parallel]
    return line[arc_lengths(line) <= merged.min() * gap / 2] if len(merged) else line
