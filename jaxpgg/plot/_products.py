"""The square, the cube and the prism of several populations, or of one with an environment.

A state's place on the page is a sum of one vector for each strategy, times its frequency. Each
coordinate runs along an edge, which has the names of the two strategies at its ends.
"""

import numpy as np
from matplotlib.axes import Axes

from jaxpgg._arrays import Floats
from jaxpgg._model.strategies import Strategies
from jaxpgg._studies.overview import Overview
from jaxpgg._studies.product_portrait import ProductPortrait
from jaxpgg.plot._canvas import Canvas
from jaxpgg.plot._lettering import give_fonts
from jaxpgg.plot._overview import Picture, face_remark
from jaxpgg.plot._scene import Scene
from jaxpgg.plot._sketch import Corner, Sketch, of_scene, one_face, solid
from jaxpgg.plot._words import plain

_DOWN, _LEFT, _LOWER_RIGHT = np.radians([-90, 180, -35])
# Names stand this part of an edge away from its ends.
_INSET = 0.06
# The cube's three directions. It is seen from above and from the right.
_CUBE = np.array([[0.68, 0], [0, 0], [0.32, 0.24], [0, 0], [0, 0.66], [0, 0]])
# The prism stands on its triangle, whose second and first corners lie behind the third.
_FLOOR = np.array([[1, 0.26], [0, 0.18], [0.62, 0]])
_UPWARDS = np.array([[0, 0.64], [0, 0]])


def _along(first_strategy: int, low: Floats, high: Floats, angle: float) -> list[Corner]:
    """The names of a population of two, beside the edge from its second strategy to its first."""
    ends = (high + _INSET * (low - high), low + _INSET * (high - low))
    return [Corner(first_strategy + k, point, angle) for k, point in enumerate(ends)]


def _square(portrait: ProductPortrait, spacing: float, starts: list[Floats]) -> Sketch:
    origin, right, top = np.array([[0.0, 0], [1, 0], [0, 1]])
    across, up = portrait.face[::2]
    names = _along(across, origin, right, _DOWN) + _along(up, origin, top, _LEFT)
    return of_scene(Scene(portrait, "square", spacing, starts), names)


def _cube(overview: Overview, starts: list[Floats]) -> Sketch:
    right, origin, back, _, top, _ = _CUBE
    names = _along(0, origin, right, _DOWN) + _along(2, right, right + back, _LOWER_RIGHT)
    names += _along(4, origin, top, _LEFT)
    return solid(overview, starts, _CUBE, names, lambda ends: (ends == back).all(axis=1).any())


def _prism(overview: Overview, starts: list[Floats]) -> Sketch:
    has_floor_first = overview.whole.games.space.sizes[0] == 3
    floor, upright = (0, 3) if has_floor_first else (2, 0)
    vectors = np.vstack([_FLOOR, _UPWARDS][:: 1 if has_floor_first else -1])
    names = [Corner(floor + k, point, _DOWN) for k, point in enumerate(_FLOOR)]
    names += _along(upright, _FLOOR[1], _FLOOR[1] + _UPWARDS[0], _LEFT)
    return solid(overview, starts, vectors, names, lambda ends: np.isin(ends, _FLOOR[:2]).all())


def sketches_of(overview: Overview, spacing: float, starts: list[Floats]) -> list[Picture]:
    """The whole space if it has up to three dimensions, and a slice if it has over two."""
    whole = overview.whole
    assert isinstance(whole, ProductPortrait)
    space = whole.games.space
    if space.dimension == 2:
        return [Picture(_square(whole, spacing, starts), "")]
    part = whole.slice()
    flat = _square(part, spacing, []) if len(part.face) == 4 else one_face(part, spacing, [])
    pictures = [Picture(flat, face_remark(part))]
    if space.dimension == 3:
        body = (_cube if len(space.sizes) == 3 else _prism)(overview, starts)
        pictures.insert(0, Picture(body, "rest points, and orbits to each attractor"))
    return pictures


def draw_square(board: Canvas, ax: Axes, strategies: Strategies) -> None:
    """The axes of a figure of data over the first two coordinates."""
    names = board.short_names(strategies.names)
    across, up = (f"frequency of {plain(name)}" for name in names[:4:2])
    up = "level of the environment" if len(strategies.players) == 2 else up
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal", xlabel=across, ylabel=up)
    give_fonts(ax.xaxis.label)
    give_fonts(ax.yaxis.label)
