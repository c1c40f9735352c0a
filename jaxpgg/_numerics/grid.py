"""A table of every combination of some axes, which is written out only where it is read."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from jaxpgg._arrays import Column


class Grid(Mapping[str, Column]):
    """The cells of a box, in C order. Each axis has the box's dimensions, all but one of size 1."""

    def __init__(self, axes: Mapping[str, Column], shape: tuple[int, ...]) -> None:
        self.axes = axes
        self.shape = shape
        self.cells = math.prod(shape)
        self._columns: dict[str, Column] = {}

    def __getitem__(self, name: str) -> Column:
        if name not in self._columns:
            self._columns[name] = np.broadcast_to(self.axes[name], self.shape).ravel()
        return self._columns[name]

    def __contains__(self, name: object) -> bool:
        return name in self.axes

    def __iter__(self) -> Iterator[str]:
        return iter(self.axes)

    def __len__(self) -> int:
        return len(self.axes)

    def repeats(self, name: str) -> int:
        """How many cells in a row share each value of this axis."""
        return math.prod(self.shape[int(np.argmax(self.axes[name].shape)) + 1 :])
