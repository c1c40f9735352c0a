"""Geometry on the page, where a side has length 1: the two views of a state, and curves in them.

The triangle has the first strategy at the right, the second at the left and the third on top. Two
strategies use its base alone. The square has f = x/(x + y) across and z up, and so opens the
triangle's top corner into an edge. A curve is an array with a row for each of its points.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from jaxpgg._arrays import Floats
from jaxpgg._model.square import places_of
from jaxpgg._studies.portrait import View

HEIGHT = np.sqrt(3) / 2
CORNERS = np.array([[1, 0], [0, 0], [0.5, HEIGHT]])
TRIANGLE = CORNERS[[1, 0, 2, 1]]


def on_page(states: Floats, view: View) -> Floats:
    """From (..., two or three frequencies) to (..., (across, up))."""
    return places_of(states) if view == "square" else states @ CORNERS[: states.shape[-1]]


def square_at(page: Floats, view: View) -> Floats:
    """The (f, z) at points of the page. Outside the figure, one of them lies outside [0, 1]."""
    if view == "square":
        return page
    z = page[..., 1] / HEIGHT
    return np.stack([(page[..., 0] - z / 2) / np.maximum(1 - z, 1e-12), z], axis=-1)


def distance_inside(point: Floats, view: View) -> float:
    """How far a point of the page is from the nearest edge, measured along the axes."""
    f, z = square_at(point, view)
    width = 1 if view == "square" else 1 - z
    return min(f * width, (1 - f) * width, z, 1 - z)


def outward_angle(point: Floats, view: View) -> float | None:
    """The direction that leads out of the figure from a point on its border, or else None."""
    square = square_at(point, view)
    across, up = np.where(np.abs(square - 0.5) < 0.5 - 1e-9, 0, np.sign(square - 0.5))
    if view == "triangle" and up > 0:
        return np.pi / 2
    return np.arctan2(up, across) if across or up else None


class Arrow(NamedTuple):
    x: float
    y: float
    angle: float


def arc_lengths(lines: Floats) -> Floats:
    """The length from the start to each point, of one curve or of a stack of them."""
    steps = np.diff(lines, axis=-2, prepend=lines[..., :1, :])
    return np.hypot(steps[..., 0], steps[..., 1]).cumsum(axis=-1)


def _points_at(line: Floats, along: Floats, lengths: Floats) -> Floats:
    """The points at some `lengths` from the start. `along` has the curve's `arc_lengths`."""
    return np.stack([np.interp(lengths, along, coordinate) for coordinate in line.T], axis=1)


def evenly_spaced(line: Floats, count: int) -> Floats:
    """The same curve, with this many evenly spaced points."""
    along = arc_lengths(line)
    return _points_at(line, along, np.linspace(0, along[-1], count))


def resampled(line: Floats, step: float) -> Floats:
    """The same curve, with evenly spaced points that are at most `step` apart."""
    along = arc_lengths(line)
    return _points_at(line, along, np.linspace(0, along[-1], int(along[-1] / step) + 2))


def arrow_on(line: Floats, fraction: float = 0.5) -> Arrow:
    """An arrow that points along the curve, at this fraction of its length."""
    along = arc_lengths(line)
    lengths = fraction * along[-1] + np.array([-0.004, 0, 0.004])
    behind, (x, y), ahead = _points_at(line, along, lengths)
    return Arrow(x, y, np.arctan2(ahead[1] - behind[1], ahead[0] - behind[0]))


def until_turns_merge(line: Floats, gap: float = 0.011) -> Floats:
    """Cut a spiral where its turns come within `gap`, since the rest would print as a blot."""
    # A curve that only ever rises, or only ever falls, in one coordinate cannot come round.
    steps = np.diff(line, axis=0)
    if ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)).any():
        return line
    points = resampled(line, gap / 2)[:4000]
    earlier, later = KDTree(points).query_pairs(gap, output_type="ndarray").T
    # The two sides of a narrow bend run opposite ways, whereas a spiral's turns run the same way.
    tangents = np.gradient(points, axis=0)
    parallel = (tangents[earlier] * tangents[later]).sum(axis=1) > 0
    merged = later[(later - earlier > 8) & parallel]
    return line[arc_lengths(line) <= merged.min() * gap / 2] if len(merged) else line
