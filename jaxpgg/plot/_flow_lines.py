"""The two views of the state space, and an evenly spaced choice of orbits in either."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from jaxpgg._arrays import Floats, Integers

HEIGHT = np.sqrt(3) / 2
CORNERS = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
_CELLS = 100
# As parts of the spacing: how near a line may come to another, and how long it must be.
_NEAREST, _SHORTEST = 0.42, 2.2
# A seed within this part of the spacing from a line is beside it.
_FURTHEST = 1.25
_AT_N = 0.995


def in_view(square: ArrayLike, view: str) -> Floats:
    """From (..., (f, z)) to the page. The triangle has D to the left, C to the right, N on top."""
    square = np.asarray(square, float)
    if view == "square":
        return square
    f, z = square[..., 0], square[..., 1]
    return np.stack([f * (1 - z) + z / 2, z * HEIGHT], axis=-1)


def from_view(page: Floats, view: str) -> Floats:
    """The inverse of `in_view`. Outside the figure, f or z lies outside [0, 1]."""
    if view == "square":
        return page
    z = page[..., 1] / HEIGHT
    return np.stack([(page[..., 0] - z / 2) / np.maximum(1 - z, 1e-12), z], axis=-1)


def outwards(place: Floats, view: str) -> float | None:
    """The direction in which a point on the border is labelled."""
    f, z = from_view(place, view)
    across, up = (0 if abs(part - 0.5) < 0.5 - 1e-9 else np.sign(part - 0.5) for part in (f, z))
    if view == "triangle" and z > 1 - 1e-9:
        return np.pi / 2
    return np.arctan2(up, across) if across or up else None


def lengths_along(lines: Floats) -> Floats:
    steps = np.diff(lines, axis=-2, prepend=lines[..., :1, :])
    return np.hypot(steps[..., 0], steps[..., 1]).cumsum(axis=-1)


def evenly(line: Floats, step: float) -> Floats:
    along = lengths_along(line)
    places = np.linspace(0, along[-1], int(along[-1] / step) + 2)
    return np.stack([np.interp(places, along, part) for part in line.T], axis=1)


def arrow_on(line: Floats, part: float = 0.5) -> tuple[float, float, float]:
    """The place and the angle of an arrow this far along a line."""
    along = lengths_along(line)
    (_, x, _), (_, y, _) = places = np.array(
        [np.interp(part * along[-1] + np.array([-0.004, 0, 0.004]), along, p) for p in line.T]
    )
    return x, y, np.arctan2(*(places[::-1, 2] - places[::-1, 0]))


class _Clearance:
    """How far each cell of the page is from the nearest line, up to a little over the spacing."""

    def __init__(self, spacing: float) -> None:
        reach = int(_FURTHEST * spacing * _CELLS) + 1
        self._side = _CELLS + 1 + 2 * reach
        rows, columns = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
        self._offsets = rows * self._side + columns
        self._distances = np.hypot(rows, columns) / _CELLS
        self._reach, self.values = reach, np.full(self._side**2, 2 * spacing)

    def cells(self, page: Floats) -> Integers:
        places = (page * _CELLS + self._reach + 0.5).astype(np.int32)
        return places[..., 0] * self._side + places[..., 1]

    def add(self, line: Floats) -> None:
        cells = self.cells(evenly(line, 1.5 / _CELLS))
        np.minimum.at(
            self.values,
            (cells[:, None] + self._offsets).ravel(),
            np.tile(self._distances, len(cells)),
        )


def _nested(loops: Floats, spacing: float) -> list[Floats]:
    """Loops on the page whose sizes, the square roots of their areas, are evenly spaced."""
    x, y = loops[..., 0] - 0.5, loops[..., 1] - HEIGHT
    sizes = np.sqrt(np.abs((x[:, :-1] * y[:, 1:] - x[:, 1:] * y[:, :-1]).sum(axis=1)) / HEIGHT)
    wanted = np.arange(sizes.max(initial=0) - 0.5 * spacing, 1.5 * spacing, -1.35 * spacing)
    return [loops[k] for k in dict.fromkeys(np.abs(sizes - size).argmin() for size in wanted)]


def flow_lines(orbits: Floats, fixed: Iterable[Floats], view: str, spacing: float) -> list[Floats]:
    """Pieces of orbits, about `spacing` from each other and from the `fixed` lines on the page.

    After Jobard and Lefer: each new line is seeded beside the others, and ends where it nears one.
    """
    page, clearance = in_view(orbits, view), _Clearance(spacing)
    # Orbits from N back to N all meet there, and are drawn whole.
    loops = (orbits[:, [0, -1], 1] > _AT_N).all(axis=1) & (view == "triangle")
    lines = _nested(page[loops], spacing)
    for line in (in_view(CORNERS, view), *fixed, *lines):
        clearance.add(line)
    cells, along, middle = clearance.cells(page), lengths_along(page), page.shape[1] // 2
    left = np.flatnonzero(~loops)
    while len(left := left[clearance.values[cells[left, middle]] >= 0.72 * spacing]):
        blocked = clearance.values[cells[left]] < _NEAREST * spacing
        blocked[:, [0, -1]] = True
        first = middle - blocked[:, middle::-1].argmax(axis=1)
        last = middle + blocked[:, middle:].argmax(axis=1)
        length = along[left, last] - along[left, first]
        snug = clearance.values[cells[left, middle]] <= _FURTHEST * spacing
        best = np.argmax(
            np.where(length > _SHORTEST * spacing, np.minimum(length, 1.5) + 2 * snug, -1)
        )
        if length[best] <= _SHORTEST * spacing:
            break
        lines.append(
            _one_turn(page[left[best], first[best] : last[best] + 1], middle - first[best], spacing)
        )
        clearance.add(lines[-1])
        left = np.delete(left, best)
    return lines


def without_blob(line: Floats, gap: float = 0.011) -> Floats:
    """A spiral, up to where its next turn would lie too near the last to be told from it."""
    points = evenly(line, gap / 2)[:4000]
    earlier, later = KDTree(points).query_pairs(gap, output_type="ndarray").T
    # Two sides of a narrow bend run opposite ways, whereas a spiral's turns run the same way.
    steps = np.gradient(points, axis=0)
    again = later[(later - earlier > 8) & ((steps[earlier] * steps[later]).sum(axis=1) > 0)]
    return line[lengths_along(line) <= again.min() * gap / 2] if len(again) else line


def _one_turn(line: Floats, seed: int, spacing: float) -> Floats:
    """A spiral or a cycle is cut where it comes round to its seed again."""
    along, near = lengths_along(line), np.hypot(*(line - line[seed]).T) < _NEAREST * spacing
    again = np.flatnonzero(near & (np.abs(along - along[seed]) > 2 * spacing))
    after, before = again[again > seed], again[again < seed]
    if len(after):
        closing = after[along[after] < along[after[0]] + spacing]
        return line[seed : closing[np.hypot(*(line[closing] - line[seed]).T).argmin()] + 1]
    return line[before[-1] : seed + 1] if len(before) else line
