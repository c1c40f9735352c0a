"""One game as data for the page: its pictures, its facts, and an orbit against time."""

from collections.abc import Iterable
from html import escape
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Floats
from jaxpgg._explorer.elements import Columns
from jaxpgg._explorer.facts import as_table, facts_about
from jaxpgg._explorer.portrait_key import key_to
from jaxpgg._explorer.shapes import (
    NO_SHAPES,
    ORIGINS,
    SERIES,
    WIDEST_NAME,
    Sketches,
    axis_names,
    corner_rows,
    placed_faces,
    shapes_of,
)
from jaxpgg._explorer.view import Source, View
from jaxpgg._model.form import form_of
from jaxpgg._model.game import Game
from jaxpgg._model.states import as_given, check_start
from jaxpgg._model.strategies import Strategies
from jaxpgg._solvers.flow.curves import from_square
from jaxpgg._studies.faces import on_face
from jaxpgg._studies.orbit import orbit
from jaxpgg._studies.overview import Overview
from jaxpgg._studies.portrait import FOR_SCREEN, Portrait
from jaxpgg._studies.portraits import whole_portrait
from jaxpgg.plot import _geometry as geometry
from jaxpgg.plot import _palette as palette
from jaxpgg.plot._lettering import tags_for
from jaxpgg.plot._overview import face_remark
from jaxpgg.plot._products import sketches_of
from jaxpgg.plot._scene import Scene
from jaxpgg.plot._sketch import Placed, Sketch, kinds_in, of_scene, one_face, tetrahedron, unfolded
from jaxpgg.plot._time_series import frequencies_in

_SPACING = {"triangle": 0.085, "square": 0.11}
# A click on a face of four strategies or more starts an orbit with this part of the others.
_OFF_THE_FACE = 0.02


def _rounded(state: Floats, strategies: Strategies) -> tuple[float, ...]:
    """The state as a start of four digits.

    The largest frequency of each population takes up the rounding.
    """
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
            return _start_on_whole_portrait(x, y, self.is_edge)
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


BLANK = GameLayers(NO_SHAPES)


def _start_on_whole_portrait(
    x: float, y: float, is_edge: bool
) -> tuple[float, float, float] | None:
    """The state under a click, to four digits, or None if the click is in neither view."""
    for view, origin in ORIGINS.items():
        f, z = square = geometry.square_at(np.array([x, 0 if is_edge else y]) - origin, view)
        beside_edge = is_edge and view == "triangle" and abs(y) < 0.2
        if 0 < f < 1 and (0 < z < 1 or beside_edge):
            first, _, third = from_square(square).round(4).tolist()
            return first, round(max(1 - first - third, 0), 4), third
    return None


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
    strategies = form_of(path).strategies
    colours = palette.strategy_colours(strategies)
    absent = np.full(path.sizes["t"], np.nan)
    series = {"t": path.t.values, **dict.fromkeys(SERIES, absent)}
    series |= zip(SERIES, curves.values(), strict=False)
    names = ", ".join(strategies.letters or strategies.coordinates)
    is_named = strategies.letters and path.attrs["fate"] != "other"
    end = path.attrs["fate" if is_named else "attractor"]
    fate = escape(f"From ({names}) = {start}, the fate is {end}. {path.attrs['note']}")
    tags = tags_for(game.strategies, WIDEST_NAME)
    legend = tuple(zip((tags.get(name, name) for name in curves), colours, strict=False))
    return layers._replace(shapes=layers.shapes | {"orbit": series}, fate=fate, curves=legend)


def without_game(source: Source, view: View) -> GameLayers:
    """The layers where there is no game to show. A saved result still has its own value."""
    return BLANK._replace(facts=as_table({}, source.stored(view)))


def _layers(
    whole: Portrait, sketches: Sketches, names: Iterable[tuple[object, ...]], stored: str
) -> GameLayers:
    return GameLayers(
        shapes=shapes_of(sketches, names),
        facts=facts_about(whole, stored),
        key=key_to(kinds_in(sketches.values()), tags_for(whole.game.strategies, WIDEST_NAME)),
        is_edge=whole.is_edge,
    )


def _sketches(overview: Overview, view: View) -> list[Sketch]:
    """The sketches of several populations, or the tetrahedron and its faces, or else one face."""
    whole = overview.whole
    space = whole.games.space
    strategies = whole.games.strategies
    starts = [check_start(start, space, strategies) for start in view.starts_in(whole.game)]
    if not strategies.is_one_simplex:
        return [one.sketch for one in sketches_of(overview, _SPACING["square"], starts)]
    if len(whole.face) == 4:
        return [tetrahedron(overview, starts), unfolded(whole, 2 * _SPACING["triangle"], starts)]
    corners = list(map(int, view.face.split(","))) if view.face else overview.main_face
    return [one_face(on_face(whole, corners), _SPACING["triangle"], starts)]


def _overview_layers(whole: Portrait, view: View, stored: str) -> GameLayers:
    """The layers of a game with four strategies or more, or with several populations.

    Until the user has chosen a start, the time series is that of an orbit to the largest attractor.
    """
    overview = Overview(whole)
    game = whole.game
    # These pictures are too small for the names of their rest points.
    sketches = {
        place: sketch._replace(markers=[marker._replace(label="") for marker in sketch.markers])
        for place, sketch in zip(ORIGINS, _sketches(overview, view), strict=False)
    }
    names = (row for place, sketch in sketches.items() for row in corner_rows(sketch, place, game))
    layers = _layers(whole, sketches, names, stored)._replace(faces=placed_faces(sketches))
    if not (face := layers.faces[0].scene.portrait).is_whole:
        layers = layers._replace(key=f"{layers.key}<br>On a face, {face_remark(face)}.")
    if starts := view.starts_in(game):
        return _with_orbit(layers, game, starts[0], view.time)
    start = _rounded(overview.examples[0].starts[0], whole.games.strategies)
    layers = _with_orbit(layers, game, start, view.time)
    return layers._replace(fate=f"{layers.fate} Click on a face to launch another orbit.")


def game_layers(source: Source, view: View) -> GameLayers:
    game = source.game(view)
    portrait = whole_portrait(game, FOR_SCREEN)
    if len(portrait.face) > 3:
        return _overview_layers(portrait, view, source.stored(view))
    starts = view.starts_in(game)
    scenes = [Scene(portrait, one, _SPACING[one], list(np.array(starts))) for one in portrait.views]
    sketches = {scene.view: of_scene(scene, []) for scene in scenes}
    names = (row for scene in scenes for row in axis_names(scene))
    layers = _layers(portrait, sketches, names, source.stored(view))._replace(fate=_hint(scenes))
    return _with_orbit(layers, game, starts[0], view.time) if starts else layers
