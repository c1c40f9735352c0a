"""From a label for each point of the unit square to an image of it, and from that to curves.

Labels are costly, so they are computed on a coarse grid first. The grid is then doubled again and
again. A new node is computed only if it lies beside a border, and otherwise takes its neighbour's
label. So the work grows with the length of the borders, and not with the area.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np
from contourpy import contour_generator
from scipy import ndimage

from jaxpgg._arrays import Flags, Floats, Integers

# Nodes lie a little off the even steps, and so miss round numbers and the diagonals through them.
_OFFSETS = np.array([0.3183, 0.4142])
# (rows of (x, y)) -> labels
Labels = Callable[[Floats], Integers]


def _places(columns: Floats | Integers, rows: Floats | Integers, size: int) -> Floats:
    return (np.stack([columns, rows], axis=-1) + _OFFSETS) / (size + 0.7)


def _beside_borders(image: Integers) -> Flags:
    near = np.zeros(image.shape, bool)
    for one, other in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])):
        differ = image[one] != image[other]
        near[one] |= differ
        near[other] |= differ
    return near


def label_image(label: Labels, coarsest: int, size: int, hints: Integers | None = None) -> Integers:
    """[y, x], with size + 1 nodes a side. A node is computed only if a border may pass beside it.

    Borders are followed into slivers. A region that no coarse node meets is found if it lies along
    a border of `hints`, another image.
    """
    steps = coarsest
    codes = dict[int, int]()
    image = np.zeros((steps + 1, steps + 1), np.int16)
    known = np.zeros((steps + 1, steps + 1), bool)
    rows, columns = np.nonzero(~known)
    while True:
        stride = size // steps
        while len(rows):
            labels = label(_places(columns * stride, rows * stride, size))
            before = image[rows, columns]
            distinct, places = np.unique(labels, return_inverse=True)
            image[rows, columns] = np.array(
                [codes.setdefault(k, len(codes)) for k in distinct.tolist()]
            )[places]
            known[rows, columns] = True
            changed = image[rows, columns] != before
            # A node that was guessed wrong may have neighbours that were too.
            rows, columns = (
                np.clip(a[changed, None] + move, 0, steps).ravel()
                for a, move in zip(
                    (rows, columns), np.indices((3, 3)).reshape(2, -1) - 1, strict=True
                )
            )
            rows, columns = np.divmod(
                np.unique((rows * (steps + 1) + columns)[~known[rows, columns]]), steps + 1
            )
        if steps == size:
            return np.array(list(codes))[image]
        steps = 2 * steps
        coarse = known
        image = image.repeat(2, 0).repeat(2, 1)[:-1, :-1]
        known = np.zeros((steps + 1, steps + 1), bool)
        known[::2, ::2] = coarse
        near = _beside_borders(image)
        if hints is not None and steps <= 4 * coarsest:
            near |= _beside_borders(hints[:: size // steps, :: size // steps])
        rows, columns = np.nonzero(near & ~known)


def _simplified(curve: Floats, tolerance: float) -> Floats:
    """Douglas and Peucker's method."""
    kept = np.zeros(len(curve), bool)
    spans = [(0, len(curve) - 1)]
    kept[[0, -1]] = True
    while spans:
        first, last = spans.pop()
        chord = curve[last] - curve[first]
        others = curve[first + 1 : last] - curve[first]
        length = np.hypot(*chord)
        apart = np.abs(others @ [chord[1], -chord[0]]) / length if length else np.hypot(*others.T)
        if len(apart) and apart.max() > tolerance:
            kept[middle := first + 1 + int(apart.argmax())] = True
            spans += [(first, middle), (middle, last)]
    return curve[kept]


def _smoothed(curve: Floats, reach: int = 6) -> Floats:
    """A moving mean, over fewer points towards the ends, which stay."""
    each = np.arange(len(curve))
    sums = np.vstack([[0, 0], np.cumsum(curve, axis=0)])
    half = np.minimum(np.minimum(each, each[::-1]), reach)
    return (sums[each + half + 1] - sums[each - half]) / (2 * half + 1)[:, None]


def _outlines(image: Integers) -> Iterator[tuple[int, Floats]]:
    """Each label with each closed curve round it, as (column, row)."""
    labels = np.union1d(image[0], image[_beside_borders(image)])
    numbers = np.searchsorted(labels, image).astype(np.int16) + 1
    for number, (label, box) in enumerate(
        zip(labels.tolist(), ndimage.find_objects(numbers), strict=True), start=1
    ):
        inside = np.pad(numbers[box] == number, 1).astype(float)
        for ring in contour_generator(z=inside, quad_as_tri=False).lines(0.5):
            yield label, np.asarray(ring) + np.array([box[1].start - 1, box[0].start - 1])


def _on_square(curve: Floats, size: int) -> Floats:
    places = _places(curve[:, 0], curve[:, 1], size)
    return np.where(curve <= 0, 0, np.where(curve >= size, 1, places)).round(5)


def regions_in(image: Integers) -> dict[int, list[Floats]]:
    """For each label, closed curves on the unit square. Holes run the other way round."""
    found: dict[int, list[Floats]] = {}
    for label, ring in _outlines(image):
        found.setdefault(label, []).append(_on_square(_simplified(ring, 0.75), len(image) - 1))
    return found


def borders_in(image: Integers) -> list[tuple[int, int, Floats]]:
    """Each curve between two labels, with those labels."""
    size = len(image) - 1
    found = []
    for label, ring in _outlines(image):
        low, high = (np.clip(to_node(ring), 0, size).astype(int) for to_node in (np.floor, np.ceil))
        one, other = image[low[:, 1], low[:, 0]], image[high[:, 1], high[:, 0]]
        across = np.where(one == label, other, one)
        cuts = [0, *(np.flatnonzero(np.diff(across)) + 1).tolist(), len(ring)]
        for first, last in itertools.pairwise(cuts):
            if across[first] > label:
                curve = _smoothed(ring[max(first - 1, 0) : last + 1])
                found.append((label, int(across[first]), _on_square(_simplified(curve, 0.3), size)))
    return found
