"""One game as data for the page: the scenes that figures draw, side by side."""

from collections.abc import Iterable, Iterator
from functools import cache
from html import escape
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Floats, Integers
from jaxpgg._explorer.elements import Columns, as_columns, as_image, as_one_line, as_rgba
from jaxpgg._explorer.facts import facts_about, stored_facts
from jaxpgg._explorer.portrait_key import LINE_KINDS, key_to
from jaxpgg._explorer.view import Source, View
from jaxpgg._model.attractor_codes import MOST_STRATEGIES
from jaxpgg._model.form import form_of
from jaxpgg._model.game import Game
from jaxpgg._model.states import as_given, check_start
from jaxpgg._model.strategies import Strategies
from jaxpgg._model.user_rule import strategies_of
from jaxpgg._solvers.flow.curves import from_square
from jaxpgg._studies.faces import on_face
from jaxpgg._studies.orbit import orbit
from jaxpgg._studies.overview import Overview
from jaxpgg._studies.portrait import FOR_SCREEN, Portrait
from jaxpgg._studies.portraits import whole_portrait
from jaxpgg.plot import _geometry as geometry
from jaxpgg.plot import _palette as palette
from jaxpgg.plot._lettering import printed_width, tags_for
from jaxpgg.plot._overview import face_remark
from jaxpgg.plot._products import sketches_of
from jaxpgg.plot._scene import Marker, Scene, views_of
from jaxpgg.plot._sketch import Placed, Sketch, early_arrows, one_face, tetrahedron, unfolded
from jaxpgg.plot._time_series import frequencies_in

# Lengths are in units of a side. These are the views' lower left corners, and their whole width.
_ORIGINS: dict[geometry.View, tuple[float, float]] = {"triangle": (0, 0), "square": (1.22, 0)}
BOTH_WIDE = 2.22
_SPACING = {"triangle": 0.085, "square": 0.11}
_NAME_GAP = 0.055
_LETTER_WIDTH = 0.028
# In small letters. A wider name stands in the key, and a tag in its place.
_WIDEST_NAME = 17
_PIXELS_ALONG_A_SIDE = 160
_ARROW_PIXELS = {"flow": 6, "manifolds": 8, "orbits": 9, "cycle": 10, "edges": 8}
_SHAPES = {"o": "circle", "s": "square", "D": "diamond"}
# The columns of an orbit's frequencies.
SERIES = (*"xyz", *(f"x{number}" for number in range(4, MOST_STRATEGIES + 1)))
# A click on a face of four strategies or more starts an orbit with this part of the others.
_OFF_THE_FACE = 0.02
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


def _rounded(state: Floats, strategies: Strategies) -> tuple[float, ...]:
    """As a start of four digits. The largest frequency of each population takes up the rounding."""
    state = state.round(4)
    for rows in strategies.space.simplices:
        state[rows.start + state[rows].argmax()] += 1 - state[rows].sum()
    return tuple(as_given(state, strategies).round(4).tolist())


class GameLayers(NamedTuple):
    """`shapes` has the columns of each data source, and `curves` each name and colour in time."""

    shapes: dict[str, Columns]
    facts: str = ""
    fate: str = ""
    key: str = ""
    is_edge: bool = False
    curves: tuple[tuple[str, str], ...] = ()
    # Of a game with four strategies or more: the faces, where they lie on the page.
    faces: tuple[Placed, ...] = ()

    def start_at(self, x: float, y: float) -> tuple[float, ...] | None:
        """The state under a click, to four digits, or None if the click is in no triangle."""
        if not self.faces:
            return start_at(x, y, self.is_edge)
        for face in self.faces:
            square = face.square_at(np.array([x, y]))
            if ((square > 0) & (square < 1)).all():
                portrait = face.scene.portrait
                size = portrait.games.space.size
                if not portrait.games.strategies.is_one_simplex:
                    return _rounded(portrait.states_at(square), portrait.games.strategies)
                state = np.full(size, _OFF_THE_FACE / (size - 3))
                state[portrait.face] = (1 - _OFF_THE_FACE) * from_square(square)
                return _rounded(state, portrait.games.strategies)
        return None


BLANK = GameLayers({name: as_columns(columns) for name, columns in _COLUMNS.items()})


def start_at(x: float, y: float, is_edge: bool) -> tuple[float, float, float] | None:
    """The state under a click, to four digits, or None if the click is in neither view."""
    for view, origin in _ORIGINS.items():
        f, z = square = geometry.square_at(np.array([x, 0 if is_edge else y]) - origin, view)
        beside_edge = is_edge and view == "triangle" and abs(y) < 0.2
        if 0 < f < 1 and (0 < z < 1 or beside_edge):
            first, _, third = from_square(square).round(4).tolist()
            return first, round(max(1 - first - third, 0), 4), third
    return None


@cache
def _pixels() -> Floats:
    """(row, column, 2): their centres on the page."""
    x, y = (np.arange(round(side * _PIXELS_ALONG_A_SIDE)) + 0.5 for side in (BOTH_WIDE, 1))
    return np.stack(np.meshgrid(x, y), axis=-1) / _PIXELS_ALONG_A_SIDE


@cache
def _mesh_cells(shown: tuple[geometry.View, ...]) -> tuple[Integers, Integers]:
    """For each pixel of the page: its row and column in the mesh of basins, or -1 outside."""
    page = _pixels()
    cells = np.full(page.shape, -1)
    for view in shown:
        square = geometry.square_at(page - _ORIGINS[view], view)
        inside = ((square > 0) & (square < 1)).all(axis=-1)
        cells[inside] = square[inside] * FOR_SCREEN.basins
    return cells[..., 1], cells[..., 0]


def _mesh(scene: Scene) -> Columns:
    """One image behind all the views, where the basins have no outlines."""
    if scene.basins is not None:
        return BLANK.shapes["mesh"]
    _, indices, colours = scene.basin_mesh
    pixels = np.pad(indices, (0, 1), constant_values=-1)[_mesh_cells(views_of(scene.portrait))]
    return {"image": [as_image(as_rgba([*colours, "none"])[pixels])]}


def _basins(scene: Scene) -> Rows:
    for _, colour, polygon in scene.basins or ():
        yield *(polygon + _ORIGINS[scene.view]).T.astype(np.float32, "C"), colour


def _arrow_rows(arrows: dict[str, list[geometry.Arrow]], view: geometry.View) -> Rows:
    for kind, some in arrows.items():
        colour = palette.ARROWS[kind].colour
        for x, y, angle in some:  # Bokeh's triangle points up
            yield x + _ORIGINS[view][0], y, angle - np.pi / 2, colour, _ARROW_PIXELS[kind]


def _arrows(scene: Scene) -> Rows:
    return _arrow_rows(scene.arrows, scene.view)


def _overhang(name: str) -> float:
    """Names are centred, so one of more than two letters must move this much further aside."""
    return max(printed_width(name) - 3, 0) * _LETTER_WIDTH


def _points(scene: Scene) -> Rows:
    return _point_rows(scene.markers, scene.view)


def _point_rows(markers: Iterable[Marker], view: geometry.View) -> Rows:
    for _, kind, point, label in markers:
        angle = geometry.outward_angle(point, view)
        direction = np.array([1, 0.3] if angle is None else [np.cos(angle), np.sin(angle)])
        centre = point + _ORIGINS[view]
        beside = centre + direction * [_NAME_GAP + _overhang(label), _NAME_GAP]
        shape = _SHAPES[palette.MARKERS[kind]["marker"]]
        yield *centre, shape, *palette.marker_fills(kind), label, *beside


def _axis_names(scene: Scene) -> Rows:
    """The coordinates' letters, or the strategies at the corners. A long name runs inwards."""
    for letter, axis, along in scene.axis_names:
        yield *np.roll([along, -_NAME_GAP], axis) + _ORIGINS[scene.view], letter
    strategies = scene.portrait.game.strategies
    tags = tags_for(strategies, _WIDEST_NAME)
    for corner, (x, y) in zip(scene.named_corners, geometry.CORNERS, strict=False):
        name = tags.get(strategies[corner], strategies[corner])
        inwards = np.sign(0.5 - x) * (_overhang(name) / 2 - 0.02)
        yield x + inwards, y + (_NAME_GAP if y else -_NAME_GAP), name


def _shapes(scenes: list[Scene]) -> dict[str, Columns]:
    lines = [
        as_one_line(
            line + _ORIGINS[scene.view] for scene in scenes for line in scene.lines.get(kind, ())
        )
        for kind in LINE_KINDS
    ]
    shapes = {"mesh": _mesh(scenes[0]), "lines": as_columns("xy", list(map(tuple, lines)))}
    layers = {"basins": _basins, "arrows": _arrows, "points": _points, "axes": _axis_names}
    for name, rows_of in layers.items():
        shapes[name] = as_columns(_COLUMNS[name], [row for one in scenes for row in rows_of(one)])
    return BLANK.shapes | shapes


def _mesh_of_faces(faces: Iterable[Placed]) -> Columns:
    image = np.zeros((*_pixels().shape[:2], 4), np.uint8)
    for face in faces:
        if face.scene.basins is not None:
            continue
        _, indices, colours = face.scene.basin_mesh
        square = face.square_at(_pixels())
        inside = ((square > 0) & (square < 1)).all(axis=-1)
        column, row = (square[inside] * len(indices)).astype(int).T
        image[inside] = as_rgba(colours)[indices[row, column]]
    return {"image": [as_image(image)]}


def _corner_rows(sketch: Sketch, view: geometry.View, game: Game) -> Rows:
    """A long name that would run off the page runs inwards."""
    tags = tags_for(game.strategies, _WIDEST_NAME)
    names = strategies_of(game.scheme).names
    for strategy, point, angle in sketch.corners:
        name = tags.get(names[strategy], names[strategy])
        reach = _overhang(name) / 2
        x, y = point + np.array([(_NAME_GAP + reach) * np.cos(angle), _NAME_GAP * np.sin(angle)])
        if not reach - _NAME_GAP <= x <= 1 + _NAME_GAP - reach:
            x, y = np.clip(x, reach - _NAME_GAP, 1 + _NAME_GAP - reach), point[1] - _NAME_GAP
        yield x + _ORIGINS[view][0], y, name


def _shapes_of_sketches(sketches: dict[geometry.View, Sketch], game: Game) -> dict[str, Columns]:
    """Each sketch stands where that view would. Its orbits are drawn as flow lines."""
    rows: dict[str, list[tuple[object, ...]]] = {
        k: [] for k in ("basins", "arrows", "points", "rings", "axes")
    }
    lines: dict[str, list[Floats]] = {kind: [] for kind in LINE_KINDS}
    for view, sketch in sketches.items():
        orbits = [curve for _, curve in sketch.orbits]
        for kind, curves in (*sketch.lines.items(), ("flow", orbits)):
            lines[kind] += [curve + _ORIGINS[view] for curve in curves]
        rows["arrows"] += _arrow_rows(sketch.arrows, view)
        rows["arrows"] += _arrow_rows({"flow": early_arrows(orbits)}, view)
        unnamed = [marker._replace(label="") for marker in sketch.markers]
        rows["points"] += _point_rows(unnamed, view)
        rows["rings"] += [tuple(point + _ORIGINS[view]) for point in sketch.invaded]
        for face in sketch.faces:
            for _, colour, polygon in face.scene.basins or ():
                corners = face.moved(polygon) + _ORIGINS[view]
                rows["basins"].append((*corners.T.astype(np.float32, "C"), colour))
        rows["axes"] += _corner_rows(sketch, view, game)
    shapes = {name: as_columns(_COLUMNS[name], some) for name, some in rows.items()}
    shapes["lines"] = as_columns("xy", [tuple(as_one_line(some)) for some in lines.values()])
    return BLANK.shapes | shapes


def _hint(scenes: list[Scene]) -> str:
    if len(scenes) > 1:
        return (
            "Click in the triangle or the square to launch an orbit. On the square, f = x/(x + y)."
        )
    where = "on the line" if scenes[0].portrait.is_edge else "in the triangle"
    return f"Click {where} to launch an orbit."


def _with_orbit(
    layers: GameLayers, game: Game, start: tuple[float, ...], time: float
) -> GameLayers:
    """Add an orbit's time series, and say where it ends."""
    path = orbit(game, start, time, samples=301)
    curves = frequencies_in(path, mathematics=False)
    colours = palette.strategy_colours(form_of(path).strategies)
    absent = np.full(path.sizes["t"], np.nan)
    series = dict(
        zip(
            _COLUMNS["orbit"],
            (path.t.values, *curves.values(), *[absent] * len(SERIES)),
            strict=False,
        )
    )
    has_letters = "x" in path
    names = ", ".join("xyz" if has_letters else form_of(path).strategies.coordinates)
    end = path.attrs["fate" if has_letters and path.attrs["fate"] != "other" else "attractor"]
    fate = escape(f"From ({names}) = {start}, the fate is {end}. {path.attrs['note']}")
    tags = tags_for(game.strategies, _WIDEST_NAME)
    legend = tuple(zip((tags.get(name, name) for name in curves), colours, strict=False))
    return layers._replace(shapes=layers.shapes | {"orbit": series}, fate=fate, curves=legend)


def without_game(source: Source, view: View) -> GameLayers:
    """Where there is no game to show, a saved result still has its own value."""
    return BLANK._replace(facts=stored_facts(source.stored(view)))


def _overview_layers(whole: Portrait, view: View, stored: str) -> GameLayers:
    """The tetrahedron and its faces, or one face of five strategies or more.

    Until the user has chosen a start, the time series is that of an orbit to the largest attractor.
    """
    overview = Overview(whole)
    game = whole.game
    starts = view.starts_in(game)
    strategies = whole.games.strategies
    states = [check_start(start, whole.games.space, strategies) for start in starts]
    sketches: dict[geometry.View, Sketch]
    if not strategies.is_one_simplex:
        pictures = sketches_of(overview, _SPACING["square"], states)
        sketches = {place: one.sketch for place, one in zip(_ORIGINS, pictures, strict=False)}
    elif len(whole.face) == 4:
        faces = unfolded(whole, 2 * _SPACING["triangle"], states)
        sketches = {"triangle": tetrahedron(overview, states), "square": faces}
    else:
        face = on_face(
            whole, list(map(int, view.face.split(","))) if view.face else overview.main_face
        )
        sketches = {"triangle": one_face(face, _SPACING["triangle"], states)}
    placed = tuple(
        face._replace(origin=face.origin + _ORIGINS[place])
        for place, sketch in sketches.items()
        for face in sketch.faces
    )
    kinds = set().union(*(sketch.kinds for sketch in sketches.values()))
    face = placed[0].scene.portrait
    layers = GameLayers(
        shapes=_shapes_of_sketches(sketches, game) | {"mesh": _mesh_of_faces(placed)},
        facts=facts_about(whole, stored),
        key=key_to(kinds, tags_for(game.strategies, _WIDEST_NAME))
        + ("" if face.is_whole else f"<br>On a face, {face_remark(face)}."),
        faces=placed,
    )
    if starts:
        return _with_orbit(layers, game, starts[0], view.time)
    start = _rounded(overview.examples[0].starts[0], strategies)
    layers = _with_orbit(layers, game, start, view.time)
    return layers._replace(fate=f"{layers.fate} Click on a face to launch another orbit.")


def game_layers(source: Source, view: View) -> GameLayers:
    game = source.game(view)
    portrait = whole_portrait(game, FOR_SCREEN)
    if len(portrait.face) > 3:
        return _overview_layers(portrait, view, source.stored(view))
    starts = view.starts_in(game)
    scenes = [
        Scene(portrait, one, _SPACING[one], list(np.array(starts))) for one in views_of(portrait)
    ]
    kinds = set().union(*(scene.kinds for scene in scenes))
    layers = GameLayers(
        shapes=_shapes(scenes),
        facts=facts_about(portrait, source.stored(view)),
        fate=_hint(scenes),
        key=key_to(kinds, tags_for(game.strategies, _WIDEST_NAME)),
        is_edge=portrait.is_edge,
    )
    return _with_orbit(layers, game, starts[0], view.time) if starts else layers
