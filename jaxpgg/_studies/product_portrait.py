"""The portraits of several populations, or of one with an environment.

Two populations of two strategies have the states (x, 1 - x, y, 1 - y), and their picture is the
square of (x, y). A larger game is shown by a slice through it.
"""

from dataclasses import dataclass

import numpy as np

from jaxpgg._arrays import Floats, Integers
from jaxpgg._lazy import lazy_property
from jaxpgg._solvers.flow.curves import from_square
from jaxpgg._studies.portrait import ROUND_THE_SQUARE, Portrait, View, edges_of

# In a slice through a population of over three strategies, the others share this part of it.
_OTHERS = 0.1


class ProductPortrait(Portrait):
    """The whole state space. If that has two dimensions, it is drawn as the square."""

    @property
    def views(self) -> tuple[View, ...]:
        return ("square",)

    def own_part(self, states: Floats) -> Floats:
        """The point of the triangle whose (f, z) is (x, y), which a square view then undoes."""
        return from_square(states[..., self.face[::2]])

    def states_at(self, points: Floats) -> Floats:
        return np.stack([points, 1 - points], axis=-1).reshape(*points.shape[:-1], 4)

    @lazy_property
    def outline(self) -> Floats:
        return self.states_at(ROUND_THE_SQUARE)

    @property
    def edges(self) -> list[tuple[Floats, Floats]]:
        return edges_of(self.games.space)

    @property
    def _tangents(self) -> Floats:
        return np.array([[1, -1, 0, 0], [0, 0, 1, -1]]).T / np.sqrt(2)

    def _codes_at(self, centres: Floats) -> Integers:
        return self._refined_ends(centres)

    def slice(self) -> "Slice":
        """Through the first population of three strategies or more, or else the first two."""
        parts = [list(range(rows.start, rows.stop)) for rows in self.games.space.simplices]
        face = next((own[:3] for own in parts if len(own) > 2), parts[0] + parts[1])
        return Slice(self.game, self.games, self.flow, face, self.detail, self.structure)


@dataclass
class Slice(ProductPortrait):
    """A square or a triangle of starts, with their fates. Orbits leave it, so it shows none.

    In each population that is not drawn, all strategies are equally frequent.
    """

    @property
    def views(self) -> tuple[View, ...]:
        return ("square" if len(self.face) == 4 else "triangle",)

    def own_part(self, states: Floats) -> Floats:
        if len(self.face) == 4:
            return super().own_part(states)
        return states[..., self.face] / states[..., self.face].sum(axis=-1, keepdims=True)

    def states_at(self, points: Floats) -> Floats:
        space = self.games.space
        own = super().states_at(points) if len(self.face) == 4 else from_square(points)
        beside = next(rows.stop for rows in space.simplices if rows.stop > self.face[-1])
        spare = beside - self.face[-1] - 1
        weights = np.ones((*points.shape[:-1], space.size))
        weights[..., self.face[-1] + 1 : beside] = _OTHERS / (1 - _OTHERS) / max(spare, 1)
        weights[..., self.face] = own
        return space.normalised(weights)

    def contains(self, states: Floats) -> bool:
        return False

    @lazy_property
    def orbits(self) -> Floats:
        return np.empty((0, 0, self.games.space.size))

    @property
    def is_invariant(self) -> bool:
        return False
