"""The two ways in which three frequencies are laid on the page, whose sides have length 1.

The triangle has the first strategy at the right, the second at the left and the third on top. Two
strategies use its base alone. The square has f = x/(x + y) across and z up, and so opens the
triangle's top corner into an edge.
"""

from typing import Literal

import numpy as np

from jaxpgg._arrays import Floats
from jaxpgg._model.square import places_of

View = Literal["triangle", "square"]
HEIGHT = np.sqrt(3) / 2
CORNERS = np.array([[1, 0], [0, 0], [0.5, HEIGHT]])
TRIANGLE = CORNERS[[1, 0, 2, 1]]


def outline_of(strategies: int) -> Floats:
    return TRIANGLE if strategies == 3 else TRIANGLE[:2]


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
