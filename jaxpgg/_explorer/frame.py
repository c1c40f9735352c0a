"""One game as columns for the page: the scenes that the figures draw, side by side."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Floats, Integers
from jaxpgg._explorer.key import LINE_KINDS, key_to
from jaxpgg._explorer.painting import as_bytes, joined, packed
from jaxpgg._explorer.view import Columns, Source, View
from jaxpgg._explorer.words import facts
from jaxpgg._model.labels import FATES
from jaxpgg._studies.orbit import orbit
from jaxpgg._studies.portrait import FOR_SCREEN, PhasePortrait, on_simplex
from jaxpgg.plot import _palette as palette
from jaxpgg.plot._flow_lines import CORNERS, from_view, in_view, outwards
from jaxpgg.plot._scene import Scene

# Where each view's lower left corner lies.
SHIFTS = {"triangle": np.array([0.0, 0.0]), "square": np.array([1.22, 0.0])}
SPAN = 2.22
_SPACING = {"triangle": 0.085, "square": 0.11}
_MESH_PIXELS = 160
_NAME_GAP = 0.055
# By whether the game is compulsory.
_HINTS = (
    "Click in the triangle or the square to launch an orbit. On the square, f = x/(x + y).",
    "Click on the line to launch an orbit.",
)


class Frame(NamedTuple):
    """`shapes` has the columns of each data source."""

    shapes: dict[str, Columns]
    facts: str
    fate: str
    key: str = ""
    compulsory: bool = False


class _Arrow(NamedTuple):
    x: float
    y: float
    angle: float
    colour: str
    size: int


class _Point(NamedTuple):
    x: float
    y: float
    shape: str
    fill: str
    half: str
    name: str
    name_x: float
    name_y: float


def start_at(x: float, y: float, compulsory: bool) -> tuple[float, float, float] | None:
    """The state under a click, to four digits, or None if it is in neither view."""
    for view, shift in SHIFTS.items():
        f, z = from_view(np.array([x, 0 if compulsory else y]) - shift, view)
        if 0 < f < 1 and (0 < z < 1 or (compulsory and view == "triangle" and abs(y) < 0.2)):
            x, y, z = np.round(on_simplex(np.array([f, z])), 4).tolist()
            return x, round(max(1 - x - z, 0), 4), z
    return None


@cache
def _mesh_cells() -> tuple[Integers, Integers]:
    """For each pixel behind both views, its row and column in a mesh of fates, or -1."""
    x, y = (np.arange(round(side * _MESH_PIXELS)) + 0.5 for side in (SPAN, 1))
    page = np.stack(np.meshgrid(x, y), axis=-1) / _MESH_PIXELS
    cells = np.full(page.shape, -1)
    for view, shift in SHIFTS.items():
        square = from_view(page - shift, view)
        inside = ((square > 0) & (square < 1)).all(axis=-1)
        cells[inside] = square[inside] * FOR_SCREEN.fates
    return cells[..., 1], cells[..., 0]


def _basins(scenes: list[Scene]) -> dict[str, Columns]:
    phase, images = scenes[0].phase, []
    polygons = [
        (fate, polygon + SHIFTS[scene.view])
        for scene in scenes
        for fate, polygon in scene.basins or ()
    ]
    if scenes[0].basins is None:
        rgba = as_bytes([*(palette.FATE_COLOURS[fate] for fate in FATES), "none"])
        fates = np.pad(phase.fate_mesh[1], (0, 1), constant_values=-1)
        images = [packed(rgba[fates[_mesh_cells()]])]
    x, y = ([polygon[:, axis].astype(np.float32) for _, polygon in polygons] for axis in (0, 1))
    colours = [palette.FATE_COLOURS[fate] for fate, _ in polygons]
    return {"basins": {"x": x, "y": y, "colour": colours}, "mesh": {"image": images}}


def _lines(scene: Scene, start: tuple[float, float, float] | None) -> dict[str, list[Floats]]:
    flat = scene.phase.game.compulsory
    lines = {"outline": [in_view(CORNERS[:2] if flat else CORNERS, scene.view)]} | scene.rest_lines
    if not flat:
        lines |= {"flow": scene.flow} | scene.separatrices | scene.switch | scene.nullclines
    if start is not None:
        lines["orbits"] = list(in_view(scene.phase.follow(np.array([start]), 1), scene.view))
    return lines


def _arrows(scene: Scene, lines: dict[str, list[Floats]]) -> list[_Arrow]:
    bold = [*lines.get("stable", ()), *lines.get("unstable", ())]
    kinds = [
        (scene.arrows(lines.get("flow", [])), palette.FLOW, 6),
        (scene.arrows(bold) + scene.edge_arrows, palette.INK, 8),
        (scene.arrows(lines.get("orbits", [])), palette.RED, 9),
    ]
    shift = SHIFTS[scene.view][0]
    return [
        _Arrow(x + shift, y, angle - np.pi / 2, colour, size)
        for arrows, colour, size in kinds
        for x, y, angle in arrows
    ]


def _points(scene: Scene) -> list[_Point]:
    rows = []
    for name, kind, place in scene.points:
        style, angle = palette.marker_style(kind), outwards(place, scene.view)
        way = np.array([1, 0.3] if angle is None else [np.cos(angle), np.sin(angle)])
        x, y = place + SHIFTS[scene.view]
        shape = {"o": "circle", "s": "square", "D": "diamond"}[style["marker"]]
        fill: str = style["markerfacecolor"]
        fill = style.get("markerfacecoloralt", fill)
        half = style["markerfacecolor"] if "fillstyle" in style else "#00000000"
        rows.append(_Point(x, y, shape, fill, half, name, *([x, y] + _NAME_GAP * way)))
    return rows


def _axis_names(scene: Scene) -> list[tuple[float, float, str]]:
    """Near the middle of an edge, and clear of the names of its rest points."""
    names = "x" if scene.phase.game.compulsory else "fz" * (scene.view == "square")
    places, rows = np.array([place for _, _, place in scene.points]), []
    for axis, name in enumerate(names):
        taken = places[places[:, 1 - axis] == 0, axis]
        along = max((0.5, 0.35, 0.65), key=lambda at: min(np.abs(taken - at).min(), 0.13))
        x, y = SHIFTS[scene.view] + np.roll([along, -_NAME_GAP], axis)
        rows.append((x, y, name))
    return rows


def _table(keys: tuple[str, ...], rows: Sequence[tuple[object, ...]]) -> Columns:
    return {key: [row[place] for row in rows] for place, key in enumerate(keys)}


COLUMNS = {
    "basins": ("x", "y", "colour"),
    "mesh": ("image",),
    "lines": ("x", "y"),
    "arrows": _Arrow._fields,
    "points": _Point._fields,
    "axes": ("x", "y", "name"),
    "orbit": ("t", "x", "y", "z"),
}
BLANK = Frame({name: _table(keys, []) for name, keys in COLUMNS.items()}, "", "")


def frame_of(source: Source, view: View) -> Frame:
    game = source.game(view)
    start = None if view.start is None or (game.compulsory and view.start[2]) else view.start
    phase = PhasePortrait(game, FOR_SCREEN)
    scenes = [Scene(phase, one, _SPACING[one]) for one in list(SHIFTS)[: 2 - game.compulsory]]
    drawn = {scene: _lines(scene, start) for scene in scenes}
    x, y = zip(
        *(
            joined(
                line + SHIFTS[scene.view] for scene in scenes for line in drawn[scene].get(kind, ())
            )
            for kind in LINE_KINDS
        ),
        strict=True,
    )
    shapes = _basins(scenes) | {
        "lines": {"x": list(x), "y": list(y)},
        "arrows": _table(
            COLUMNS["arrows"], [row for pair in drawn.items() for row in _arrows(*pair)]
        ),
        "points": _table(COLUMNS["points"], [row for scene in scenes for row in _points(scene)]),
        "axes": _table(COLUMNS["axes"], [row for scene in scenes for row in _axis_names(scene)]),
    }
    kinds = {kind for lines in drawn.values() for kind, some in lines.items() if len(some)}
    kinds |= {kind for scene in scenes for _, kind, _ in scene.points}
    fate = _HINTS[game.compulsory]
    if start is not None:
        path = orbit(game, start, view.time, samples=301)
        shapes["orbit"] = {name: path[name].values for name in COLUMNS["orbit"]}
        end = path.attrs["attractor" if path.attrs["fate"] == "other" else "fate"]
        fate = f"From (x, y, z) = {start}, the fate is {end}. {path.attrs['note']}"
    words = facts(phase, source.stored(view))
    return Frame(BLANK.shapes | shapes, words, fate, key_to(kinds), game.compulsory)
