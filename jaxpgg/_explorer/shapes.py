"""The pictures of a game as the columns of Bokeh's data sources.

The page has two places side by side. Each holds a sketch: the triangle and the square of one
portrait, or the tetrahedron and its faces.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache

import numpy as np

from jaxpgg._arrays import Floats
from jaxpgg._explorer.elements import Columns, as_columns, as_image, as_one_line, as_rgba
from jaxpgg._explorer.portrait_key import LINE_KINDS
from jaxpgg._model.attractor_codes import MOST_STRATEGIES
from jaxpgg._model.game import Game
from jaxpgg._model.user_rule import strategies_of
from jaxpgg._studies.portrait import View
from jaxpgg.plot import _geometry as geometry
from jaxpgg.plot import _palette as palette
from jaxpgg.plot._lettering import printed_width, tags_for
from jaxpgg.plot._scene import Marker, Scene
from jaxpgg.plot._sketch import Placed, Sketch, early_arrows

# Lengths are in units of a side. These are the views' lower left corners, and their whole width.
ORIGINS: dict[View, tuple[float, float]] = {"triangle": (0, 0), "square": (1.22, 0)}
BOTH_WIDE = 2.22
_NAME_GAP = 0.055
_LETTER_WIDTH = 0.028
# In small letters. A wider name stands in the key, and a tag in its place.
WIDEST_NAME = 17
_PIXELS_ALONG_A_SIDE = 160
_ARROW_PIXELS = {"flow": 6, "manifolds": 8, "orbits": 9, "cycle": 10, "edges": 8}
_SHAPES = {"o": "circle", "s": "square", "D": "diamond"}
# The columns of an orbit's frequencies.
SERIES = (*"xyz", *(f"x{number}" for number in range(4, MOST_STRATEGIES + 1)))
_COLUMNS = {
    "basins": ("x", "y", "colour"),
    "mesh": ("image",),
    "lines": ("x", "y"),
    "arrows": ("x", "y", "angle", "colour", "size"),
    "points": ("x", "y", "shape", "fill", "half", "name", "name_x", "name_y"),
    "rings": ("x", "y"),
    "axes": ("x", "y", "name"),
    "orbit": ("t", *SERIES),
}
Rows = Iterator[tuple[object, ...]]


NO_SHAPES = {name: as_columns(columns) for name, columns in _COLUMNS.items()}
# A sketch for each place, which is named after the view that stands there in the paper's game.
Sketches = Mapping[View, Sketch]


def placed_faces(sketches: Sketches) -> tuple[Placed, ...]:
    """Their faces, where they lie on the page."""
    return tuple(
        face._replace(origin=face.origin + ORIGINS[place])
        for place, sketch in sketches.items()
        for face in sketch.faces
    )


@cache
def _pixels() -> Floats:
    """(row, column, 2): their centres on the page."""
    x, y = (np.arange(round(side * _PIXELS_ALONG_A_SIDE)) + 0.5 for side in (BOTH_WIDE, 1))
    return np.stack(np.meshgrid(x, y), axis=-1) / _PIXELS_ALONG_A_SIDE


def _mesh(faces: Iterable[Placed]) -> Columns:
    """One image behind all the faces whose basins have no outlines."""
    meshed = [face for face in faces if face.scene.basins is None]
    if not meshed:
        return NO_SHAPES["mesh"]
    image = np.zeros((*_pixels().shape[:2], 4), np.uint8)
    for face in meshed:
        _, indices, colours = face.scene.basin_mesh
        square = face.square_at(_pixels())
        inside = ((square > 0) & (square < 1)).all(axis=-1)
        column, row = (square[inside] * len(indices)).astype(int).T
        image[inside] = as_rgba(colours)[indices[row, column]]
    return {"image": [as_image(image)]}


def _arrow_rows(arrows: dict[str, list[geometry.Arrow]], view: View) -> Rows:
    for kind, some in arrows.items():
        colour = palette.ARROWS[kind].colour
        for x, y, angle in some:  # Bokeh's triangle points up
            yield x + ORIGINS[view][0], y, angle - np.pi / 2, colour, _ARROW_PIXELS[kind]


def _overhang(name: str) -> float:
    """Names are centred, so one of more than two letters must move this much further aside."""
    return max(printed_width(name) - 3, 0) * _LETTER_WIDTH


def _point_rows(markers: Iterable[Marker], view: View) -> Rows:
    for _, kind, point, label in markers:
        angle = geometry.outward_angle(point, view)
        direction = np.array([1, 0.3] if angle is None else [np.cos(angle), np.sin(angle)])
        centre = point + ORIGINS[view]
        beside = centre + direction * [_NAME_GAP + _overhang(label), _NAME_GAP]
        shape = _SHAPES[palette.MARKERS[kind]["marker"]]
        yield *centre, shape, *palette.marker_fills(kind), label, *beside


def axis_names(scene: Scene) -> Rows:
    """The coordinates' letters, or the strategies at the corners. A long name runs inwards."""
    for letter, axis, along in scene.axis_names:
        yield *np.roll([along, -_NAME_GAP], axis) + ORIGINS[scene.view], letter
    strategies = scene.portrait.game.strategies
    tags = tags_for(strategies, WIDEST_NAME)
    for corner, (x, y) in zip(scene.named_corners, geometry.CORNERS, strict=False):
        name = tags.get(strategies[corner], strategies[corner])
        inwards = np.sign(0.5 - x) * (_overhang(name) / 2 - 0.02)
        yield x + inwards, y + (_NAME_GAP if y else -_NAME_GAP), name


def corner_rows(sketch: Sketch, view: View, game: Game) -> Rows:
    """A long name that would run off the page runs inwards."""
    tags = tags_for(game.strategies, WIDEST_NAME)
    names = strategies_of(game.scheme).names
    for strategy, point, angle in sketch.corners:
        name = tags.get(names[strategy], names[strategy])
        reach = _overhang(name) / 2
        x, y = point + np.array([(_NAME_GAP + reach) * np.cos(angle), _NAME_GAP * np.sin(angle)])
        if not reach - _NAME_GAP <= x <= 1 + _NAME_GAP - reach:
            x = np.clip(x, reach - _NAME_GAP, 1 + _NAME_GAP - reach)
            y = point[1] - _NAME_GAP
        yield x + ORIGINS[view][0], y, name


def shapes_of(sketches: Sketches, names: Iterable[tuple[object, ...]]) -> dict[str, Columns]:
    """The columns of each data source. A sketch's orbits are drawn as flow lines."""
    rows: dict[str, list[tuple[object, ...]]] = {"axes": list(names)}
    rows |= {name: [] for name in ("basins", "arrows", "points", "rings")}
    lines: dict[str, list[Floats]] = {kind: [] for kind in LINE_KINDS}
    for place, sketch in sketches.items():
        orbits = [curve for _, curve in sketch.orbits]
        for kind, curves in (*sketch.lines.items(), ("flow", orbits)):
            lines[kind] += [curve + ORIGINS[place] for curve in curves]
        rows["arrows"] += _arrow_rows(sketch.arrows, place)
        rows["arrows"] += _arrow_rows({"flow": early_arrows(orbits)}, place)
        rows["points"] += _point_rows(sketch.markers, place)
        rows["rings"] += [tuple(point + ORIGINS[place]) for point in sketch.invaded]
        for face in sketch.faces:
            for _, colour, polygon in face.scene.basins or ():
                corners = face.moved(polygon) + ORIGINS[place]
                rows["basins"].append((*corners.T.astype(np.float32, "C"), colour))
    shapes = {name: as_columns(_COLUMNS[name], some) for name, some in rows.items()}
    shapes["lines"] = as_columns("xy", [tuple(as_one_line(some)) for some in lines.values()])
    return NO_SHAPES | shapes | {"mesh": _mesh(placed_faces(sketches))}
