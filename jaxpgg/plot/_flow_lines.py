"""Choosing flow lines that cover a portrait evenly.

The idea is that of Jobard and Lefer: seed each new line at a set distance from the lines there are,
and end it where it comes too near one. They integrate one line at a time. Here many orbits have
been computed beforehand, in one batch, and each round picks the best piece of one of them.
"""

from collections.abc import Iterable

import numpy as np

from jaxpgg._arrays import Floats, Integers
from jaxpgg._studies.portrait import View
from jaxpgg.plot._geometry import HEIGHT, arc_lengths, resampled

# Distances are looked up on a grid with this many cells along a side.
_CELLS = 100
# In units of the spacing: how near a line may come to another, and how long it must be.
_NEAREST = 0.42
_SHORTEST = 2.2
# A seed must be this far from every line. One that is no further than the second is preferred.
_SEED_NEAREST = 0.72
_SEED_FURTHEST = 1.25
# An orbit above this height on the triangle is at its top corner.
_AT_TOP = 0.995 * HEIGHT


class _Clearance:
    """Each cell's distance to the nearest line, up to a little more than the spacing."""

    def __init__(self, spacing: float) -> None:
        self._reach = int(_SEED_FURTHEST * spacing * _CELLS) + 1
        self._side = _CELLS + 1 + 2 * self._reach
        rows, columns = np.indices(2 * [2 * self._reach + 1]).reshape(2, -1) - self._reach
        self._neighbours = rows * self._side + columns
        self._distances = np.hypot(rows, columns) / _CELLS
        self.at = np.full(self._side**2, 2 * spacing)

    def cells(self, page: Floats) -> Integers:
        indices = (page * _CELLS + self._reach + 0.5).astype(np.int32)
        return indices[..., 0] * self._side + indices[..., 1]

    def add(self, line: Floats) -> None:
        cells = self.cells(resampled(line, 1.5 / _CELLS))
        around = (cells[:, None] + self._neighbours).ravel()
        np.minimum.at(self.at, around, np.tile(self._distances, len(cells)))


def _nested_loops(loops: Floats, spacing: float) -> list[Floats]:
    """Of loops through the top corner, those whose sizes (roots of areas) are evenly spaced."""
    x, y = np.moveaxis(loops - [0.5, HEIGHT], -1, 0)
    shoelace = (x[:, :-1] * y[:, 1:] - x[:, 1:] * y[:, :-1]).sum(axis=1)
    sizes = np.sqrt(np.abs(shoelace) / HEIGHT)
    wanted = np.arange(sizes.max(initial=0) - 0.5 * spacing, 1.5 * spacing, -1.35 * spacing)
    return [loops[k] for k in dict.fromkeys(np.abs(sizes - size).argmin() for size in wanted)]


def _one_turn(line: Floats, seed: int, spacing: float) -> Floats:
    """Cut a spiral or a cycle where it comes round to its seed again."""
    along = arc_lengths(line)
    gaps = np.hypot(*(line - line[seed]).T)
    returns = np.flatnonzero((gaps < _NEAREST * spacing) & (abs(along - along[seed]) > 2 * spacing))
    if len(after := returns[returns > seed]):
        first_return = after[along[after] < along[after[0]] + spacing]
        return line[seed : first_return[gaps[first_return].argmin()] + 1]
    return line[returns[-1] : seed + 1] if len(returns) else line


def flow_lines(orbits: Floats, drawn: Iterable[Floats], view: View, spacing: float) -> list[Floats]:
    """Pieces of orbits that are about `spacing` from each other and from the `drawn` lines.

    `orbits` is (orbit, step, 2) on the page, and each has its seed at the middle step.
    """
    # Orbits from the top corner back to it must all meet there, so they are drawn whole.
    is_loop = (orbits[:, [0, -1], 1] > _AT_TOP).all(axis=1) & (view == "triangle")
    lines = _nested_loops(orbits[is_loop], spacing)
    clearance = _Clearance(spacing)
    for line in (*drawn, *lines):
        clearance.add(line)
    cells = clearance.cells(orbits)
    along = arc_lengths(orbits)
    seed = orbits.shape[1] // 2
    unused = np.flatnonzero(~is_loop)
    while len(unused := unused[clearance.at[cells[unused, seed]] >= _SEED_NEAREST * spacing]):
        # Each orbit runs both ways from its seed, until it is blocked or ends.
        blocked = clearance.at[cells[unused]] < _NEAREST * spacing
        blocked[:, [0, -1]] = True
        first = seed - blocked[:, seed::-1].argmax(axis=1)
        last = seed + blocked[:, seed:].argmax(axis=1)
        length = along[unused, last] - along[unused, first]
        # The best is a long one beside a line, so that no gap is left too narrow to fill.
        is_beside = clearance.at[cells[unused, seed]] <= _SEED_FURTHEST * spacing
        merit = np.where(length > _SHORTEST * spacing, np.minimum(length, 1.5) + 2 * is_beside, -1)
        if merit[best := merit.argmax()] < 0:
            break
        piece = orbits[unused[best], first[best] : last[best] + 1]
        lines.append(_one_turn(piece, seed - first[best], spacing))
        clearance.add(lines[-1])
        unused = np.delete(unused, best)
    return lines
