"""Placing labels so that they cover neither each other nor what they name.

Labels are placed greedily, one after another. Each tries a list of candidate positions, measured
by its printed size, and takes the cheapest. The box that it then fills is taken for all later ones.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Text
from matplotlib.transforms import Bbox
from numpy.typing import ArrayLike
from scipy import ndimage

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg.plot._canvas import SMALL
from jaxpgg.plot._geometry import resampled
from jaxpgg.plot._lettering import give_fonts
from jaxpgg.plot._palette import INK, Style, ink_on

Point = Floats | tuple[float, float]
# A pale box behind a label that stands on lines.
BACKING = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
_TEXT: Style = {"fontsize": SMALL, "zorder": 8, "ha": "center", "va": "center", "in_layout": False}
_LEADER = {"arrowstyle": "-", "linewidth": 0.5, "color": INK, "shrinkA": 0, "shrinkB": 0}
# The candidates beside a point: turns away from the preferred direction, and gaps in points.
_TURNS = np.radians([0, 30, -30, 60, -60, 90, -90, 120, -120, 150, -150, 180])
_GAPS = {"no leader": (3.4, 6, 10, 15), "leader": (7, 11, 16, 23, 33, 45, 60, 80)}
# What a candidate costs for each fault. Each radian of turning costs 1.
_COST = {"overlap": 1000, "on a border": 300, "leader crosses": 100, "on a line": 4, "wider gap": 4}
# A region in more pieces than this is speckled, and is named only once.
_MOST_PIECES = 12


def roomiest_cell(region: Flags, sides: ArrayLike = 1) -> Integers:
    """The row and column of a cell deep inside a region of an image, and near its centre.

    `sides` are the height and the width of a cell.
    """
    depth = ndimage.distance_transform_edt(np.pad(region, 1), sides)[1:-1, 1:-1]
    deep = np.argwhere(depth >= 0.85 * depth.max())
    return deep[np.abs(deep - deep.mean(axis=0)).sum(axis=1).argmin()]


def room_for(region: Flags, rows_and_columns: ArrayLike) -> Flags:
    """The cells on which a box of this many cells can be centred without leaving the region."""
    odd = np.asarray(rows_and_columns, int) | 1
    return ndimage.minimum_filter(region, size=tuple(odd), mode="constant")


class Labeller:
    """The labels of one Axes, whose layout must be fixed. What it records is in pixels."""

    def __init__(self, ax: Axes) -> None:
        self.ax = ax
        self._pixels_per_point = ax.figure.dpi / 72
        self._taken: list[Bbox] = []
        self._lines = self._borders = np.empty((0, 2))

    def avoid_marks(self, centres: Iterable[Point], radius: float = 3.2) -> None:
        """No label may come within this many points of these marks."""
        for centre in self.ax.transData.transform(np.reshape(list(centres), (-1, 2))):
            self._taken.append(Bbox([centre, centre]).padded(radius * self._pixels_per_point))

    def avoid_line(self, points: ArrayLike) -> None:
        """A label covers this line only if it has no better place."""
        self._lines = np.concatenate([self._lines, self.ax.transData.transform(points)])

    def _box(self, text: Text) -> Bbox:
        give_fonts(text)
        if hasattr(text, "update_positions"):  # an annotation
            text.update_positions(None)
        return Text.get_window_extent(text).padded(0.8 * self._pixels_per_point)

    def _cost(self, box: Bbox, inside: bool) -> float:
        sticks_out = inside and not all(self.ax.bbox.contains(*at) for at in box.get_points())
        return (
            _COST["overlap"] * (box.count_overlaps(self._taken) + sticks_out)
            + _COST["on a border"] * min(box.count_contains(self._borders), 1)
            + _COST["on a line"] * min(box.count_contains(self._lines), 3)
        )

    def beside(
        self,
        words: str,
        point: Point,
        angle: float,
        inside: bool = False,
        leader: bool = False,
        **style: Any,
    ) -> Text:
        """Label a point, from as near as can be and preferably in the direction `angle`.

        With `inside` the label stays within the Axes. With `leader` a line joins it to the point.
        """
        text = self.ax.annotate(
            words,
            (point[0], point[1]),
            (0, 0),
            textcoords="offset points",
            annotation_clip=False,
            arrowprops=_LEADER if leader else None,
            **_TEXT | {"color": INK} | style,
        )
        centred = self._box(text)
        half_size = np.divide(centred.size, 2 * self._pixels_per_point)
        anchor = self.ax.transData.transform(point)
        obstacles = [box for box in self._taken if leader and not box.contains(*anchor)]
        candidates = []
        for rank, gap in enumerate(_GAPS["leader" if leader else "no leader"]):
            for turn in _TURNS:
                direction = np.array([np.cos(angle + turn), np.sin(angle + turn)])
                # Move along the direction until one side of the box is `gap` from the point.
                offset = direction * ((half_size + gap) / np.maximum(np.abs(direction), 1e-9)).min()
                shift = offset * self._pixels_per_point
                line = np.linspace(anchor, anchor + shift, int(gap) + 9)[3:]
                cost = (
                    self._cost(centred.translated(*shift), inside)
                    + _COST["leader crosses"] * any(box.count_contains(line) for box in obstacles)
                    + _COST["wider gap"] * rank
                    + abs(turn)
                )
                candidates.append((cost, offset, line))
        _, offset, line = min(candidates, key=lambda candidate: candidate[0])
        if leader:
            self.avoid_marks(self.ax.transData.inverted().transform(line), 1)
        text.set_position(tuple(offset))
        self._taken.append(centred.translated(*offset * self._pixels_per_point))
        return text

    def along(self, words: str, line: Floats, **style: Any) -> Text:
        """Put a label on a line, as near to its middle as there is room."""
        text = self.ax.text(0, 0, words, **_TEXT | style)

        def moved_to(fraction: float) -> Bbox:
            text.set_position(tuple(line[round(fraction * (len(line) - 1))]))
            return self._box(text)

        best = min(
            np.linspace(0.04, 0.96, 25),
            key=lambda fraction: self._cost(moved_to(fraction), inside=True) + abs(fraction - 0.5),
        )
        self._taken.append(moved_to(best).padded(2 * self._pixels_per_point))
        return text

    def regions(
        self,
        image: Integers,
        names: Mapping[int, str],
        colour_of: Callable[[int], str],
        borders: Iterable[Floats] = (),
    ) -> list[Text]:
        """Name the regions of an image that fills the Axes, in the order of `names`.

        A name stands inside its region and off the `borders`, or else at the end of a leader line.
        """
        clear = self._avoid_borders(borders, image.shape)
        regions: dict[str, tuple[Flags, str]] = {}
        for key, words in names.items():
            if (whole := image == key).any():
                region = whole & clear if (whole & clear).any() else whole
                regions[words] = region, ink_on(colour_of(key))
        inside = {words: self._within(words, *regions[words]) for words in regions}
        small = {words: self._middle_of(regions[words][0]) for words in inside if not inside[words]}
        self.avoid_marks(small.values(), 2.5)
        texts = {words: text or self._led_to(words, small[words]) for words, text in inside.items()}
        repeats = [
            self._within(words, piece, ink)
            for words, (region, ink) in regions.items()
            for piece in self._unnamed_pieces(region, texts[words])
        ]
        return [*texts.values(), *filter(None, repeats)]

    def _avoid_borders(self, lines: Iterable[Floats], shape: tuple[int, ...]) -> Flags:
        """Record lines that no label may cover. Returns an image of the cells that they miss."""
        frame = self.ax.bbox
        dense = [resampled(self.ax.transData.transform(one), 1) for one in lines if len(one) > 1]
        fractions = (np.vstack([np.empty((0, 2)), *dense]) - frame.p0) / frame.size
        fractions = fractions[((fractions > 0) & (fractions < 1)).all(axis=1)]
        self._borders = fractions * frame.size + frame.p0
        clear = np.ones(shape, bool)
        clear[*(fractions[:, ::-1] * shape).astype(int).T] = False
        return clear

    def _within(self, words: str, region: Flags, ink: str) -> Text | None:
        """Put a label in the roomiest part of a region. Returns None if it fits nowhere."""
        text = self.ax.text(0, 0, words, color=ink, **_TEXT)
        cell_size = np.divide(self.ax.bbox.size, region.shape[::-1])
        free = region.copy()
        for box in self._taken:
            corners = np.maximum((box.get_points() - self.ax.bbox.p0) / cell_size, 0)
            (left, bottom), (right, top) = corners.astype(int)
            free[bottom : top + 1, left : right + 1] = False
        # On its side, a single letter reads as another sign.
        for rotation in (0, 90) if len(words) > 1 else (0,):
            text.set_rotation(rotation)
            room = room_for(free, np.ceil(self._box(text).size / cell_size)[::-1])
            if room.any():
                text.set_position(self._middle_of(room))
                self._taken.append(self._box(text))
                return text
        text.remove()
        return None

    def _middle_of(self, region: Flags) -> tuple[float, float]:
        """The data coordinates of the region's roomiest cell."""
        cell_size = np.divide(self.ax.bbox.size, region.shape[::-1])
        pixel = self.ax.bbox.p0 + (roomiest_cell(region, cell_size[::-1])[::-1] + 0.5) * cell_size
        x, y = self.ax.transData.inverted().transform(pixel)
        return x, y

    def _led_to(self, words: str, point: Point) -> Text:
        self.ax.plot(*point, marker="o", markersize=1.3, color=INK, zorder=8)
        return self.beside(
            words, point, np.pi / 6, inside=True, leader=True, bbox=BACKING | {"alpha": 1}
        )

    def _unnamed_pieces(self, region: Flags, label: Text) -> list[Flags]:
        """The connected pieces of a region, other than the one that its label names."""
        pieces, count = ndimage.label(ndimage.binary_dilation(region))
        if not 1 < count <= _MOST_PIECES:
            return []
        pixel = self.ax.transData.transform(getattr(label, "xy", label.get_position()))
        cell = ((pixel - self.ax.bbox.p0) / self.ax.bbox.size)[::-1] * region.shape
        named = pieces[*cell.astype(int)]
        return [(pieces == piece) & region for piece in range(1, count + 1) if piece != named]
