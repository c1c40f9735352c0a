"""The phase portrait of a game: on the triangle and the square, face by face, or as an overview."""

from collections.abc import Iterable, Sequence
from math import comb
from typing import Literal, NamedTuple, get_args

import numpy as np
from matplotlib.axes import Axes

from jaxpgg._arrays import Floats
from jaxpgg._errors import InputError, suggestion
from jaxpgg._model.declaration import Domain
from jaxpgg._model.form import not_usual
from jaxpgg._model.game import Game, batch_of
from jaxpgg._model.labels import REGIME_CODES
from jaxpgg._model.states import check_start
from jaxpgg._solvers.choice import form_of_game
from jaxpgg._studies.faces import all_faces, on_face
from jaxpgg._studies.overview import Overview
from jaxpgg._studies.portrait import Portrait
from jaxpgg._studies.portraits import whole_portrait
from jaxpgg.plot import _scene_drawing as drawing
from jaxpgg.plot._canvas import Canvas, Drawing, Panels, Size, canvas, checks_flags
from jaxpgg.plot._lettering import printed_width
from jaxpgg.plot._overview import Picture, draw_overview, face_entries, face_remark, series_for
from jaxpgg.plot._products import sketches_of
from jaxpgg.plot._remarks import SEARCHED, game_caption
from jaxpgg.plot._scene import Scene
from jaxpgg.plot._sketch import one_face, tetrahedron, unfolded
from jaxpgg.plot._words import typeset

Views = Literal["both", "triangle", "square", "tetrahedron", "faces", "solid", "series"]
_VIEWS = get_args(Views)
# The view of several populations alone, by the dimensions of their states.
_SHAPES = {2: "square", 3: "solid"}
# With more strategies than this, the triangles are too many for a page.
_MOST_FOR_ALL_FACES = 6
# On a small face, flow lines lie this many times further apart.
_ON_SMALL_FACES = 1.6
# On a small face, a name with more letters than this takes two lines.
_ONE_LINE = 11


class _Request(NamedTuple):
    """The checked arguments that every kind of portrait takes."""

    view: str
    spacing: float
    starts: list[Floats]
    basins: bool
    legend: bool
    ax: Panels | None
    size: Size | None

    @property
    def has_one_axes(self) -> bool:
        return isinstance(self.ax, Axes)


def regime_name(portrait: Portrait) -> str:
    """The code of one of the paper's regimes. Other regimes have no short name, and get none."""
    if portrait.games.notation.regimes_are_sets:
        return ""
    return dict(enumerate(REGIME_CODES)).get(portrait.findings.regimes.regime[0], "")


def _caption(portrait: Portrait) -> str:
    remark = ""
    if name := regime_name(portrait):
        on_threshold = portrait.findings.regimes.on_threshold[0]
        remark = "on a threshold" if on_threshold else f"regime {typeset(name)}"
    elif form_of_game(portrait.game).searched and not portrait.findings.regimes.complete[0]:
        remark = SEARCHED
    return game_caption(portrait.game, remark, "" if portrait.is_whole else face_remark(portrait))


def _scenes(portraits: list[Portrait], request: _Request, nullclines: bool) -> list[Scene]:
    """A scene for each panel. Lines lie further apart on the square, and on the small faces."""
    views = [one for one in portraits[0].views if request.view in (one, "both")] or ["triangle"]
    spacing = request.spacing * (1 if portraits[0].is_whole else _ON_SMALL_FACES)
    return [
        Scene(portrait, one, spacing * (1.15 if one == "square" else 1), request.starts, nullclines)
        for portrait in portraits
        for one in views
    ]


def _explain_scenes(board: Canvas, scenes: list[Scene], has_basins: bool) -> None:
    """Letters fit on chips beside the figure, whereas a game's own names need the legend."""
    first = scenes[0]
    shares = []
    if has_basins and first.named_corners:
        shares = drawing.share_entries(first) if first.portrait.is_whole else face_entries(scenes)
    board.legend(shares + drawing.key_to(scenes))
    if has_basins and not (first.named_corners or first.portrait.is_edge):
        drawing.draw_share_chips(board, board.axes[0], first)


def _draw_scenes(scenes: list[Scene], request: _Request, speed: bool = False) -> Drawing:
    """A panel for each scene."""
    shading: drawing.Shading = "speed" if speed else "basins" if request.basins else None
    first = scenes[0].portrait
    has_long_names = (
        not first.is_whole and max(map(printed_width, first.game.strategies)) > _ONE_LINE
    )
    room_below = 0.15 if has_long_names else 0
    has_square = any(scene.view == "square" for scene in scenes)
    aspect = 1 if has_square and not speed else 0.9 + room_below / 2
    with canvas(
        request.ax,
        request.size,
        caption=_caption(first),
        panels=len(scenes),
        columns=min(len(scenes), 4),
        narrow_columns=1 if first.is_whole else 2,
        aspect=0.25 if first.is_edge else aspect,
        legend=request.legend and request.ax is None,
    ) as board:
        for axes, scene in zip(board.axes, scenes, strict=True):
            drawing.draw_scene(board, axes, scene, shading)
            axes.set_ylim(bottom=axes.get_ylim()[0] - room_below)
        _explain_scenes(board, scenes, shading == "basins")
    return board.drawing


def _checked_face(face: Sequence[str] | str, names: Sequence[str]) -> list[int]:
    given = [name.strip() for name in face.split(",")] if isinstance(face, str) else list(face)
    if len(given) != 3 or len(set(given) & set(names)) != 3:
        raise InputError(f"must name three of {', '.join(names)}; got {face!r}", "face")
    return [names.index(name) for name in given]


def _check_view(view: str, size: int, has_face: bool) -> None:
    if view not in _VIEWS:
        raise InputError(f"cannot be {view!r}. {suggestion(view, _VIEWS)}", "view")
    if view == "solid":
        raise InputError("can be solid only with several populations or an environment", "view")
    if view in ("tetrahedron", "faces") and size != 4:
        raise InputError(f"can be {view} only with four strategies; this game has {size}", "view")
    if size <= 3 and (has_face or view == "series"):
        raise InputError("`face=`, `others=` and `view='series'` need four strategies or more.")
    if has_face and view not in ("both", "triangle"):
        raise InputError(f"cannot be {view} with `face=` or `others=`: use triangle", "view")


def _check_view_of_populations(view: str, dimension: int, has_other_choices: bool) -> None:
    views = dict.fromkeys(["both", _SHAPES.get(dimension, "series"), "series"])
    if has_other_choices or view not in list(views):
        raise InputError(
            f"This game has the views {', '.join(views)}, and no `face=`, `others=` or `speed=`."
        )


def _pictures(overview: Overview, face: Portrait | None, request: _Request) -> list[Picture]:
    """The tetrahedron, and then the chosen face or else all four, as far as the view has them."""
    whole = overview.whole
    pictures = []
    if len(whole.face) == 4 and request.view in ("both", "tetrahedron"):
        pictures.append(Picture(tetrahedron(overview, request.starts), "types in the whole game"))
    if face:
        pictures.append(Picture(one_face(face, request.spacing, request.starts), face_remark(face)))
    elif request.view in ("both", "faces"):
        sketch = unfolded(whole, _ON_SMALL_FACES * request.spacing, request.starts)
        remark = face_remark(sketch.faces[0].scene.portrait).replace("the face", "each face")
        pictures.append(Picture(sketch, remark))
    return pictures


def _check_on_faces(starts: list[Floats], faces: list[Portrait]) -> None:
    if not all(any(face.contains(start) for face in faces) for start in starts):
        raise InputError("must lie on a face that is shown, to be drawn there", "start")


def _view_on(ax: Panels | None, view: str, size: int) -> str:
    """What "both" means on the user's Axes: one picture on one, or each face on one of its own."""
    if view != "both" or ax is None:
        return view
    if isinstance(ax, Axes):
        return "tetrahedron" if size == 4 else "triangle"
    return "triangle" if size > 3 and np.size(np.asarray(ax, object)) == comb(size, 3) else view


def _draw_overview(
    overview: Overview, pictures: list[Picture], has_series: bool, request: _Request
) -> Drawing:
    series = series_for(overview, request.starts) if has_series else []
    caption = _caption(overview.whole)
    return draw_overview(
        overview,
        pictures,
        series,
        caption,
        request.basins,
        request.legend,
        request.ax,
        request.size,
    )


def _of_populations(whole: Portrait, request: _Request) -> Drawing:
    overview = Overview(whole)
    if request.view == "series":
        return _draw_overview(overview, [], True, request)
    pictures = sketches_of(overview, request.spacing, request.starts)
    is_alone = request.view != "both" or request.has_one_axes
    if is_alone or not request.basins:
        del pictures[1:]  # A slice shows nothing but basins.
    return _draw_overview(overview, pictures, not is_alone, request)


def _of_each_face(whole: Portrait, request: _Request) -> Drawing:
    faces = all_faces(whole)
    _check_on_faces(request.starts, faces)
    return _draw_scenes(_scenes(faces, request, nullclines=False), request)


def _of_many_strategies(
    whole: Portrait, corners: list[int] | None, others: float, request: _Request
) -> Drawing:
    """Four strategies or more. The user may have chosen a face by `corners` or `others`."""
    strategies = len(whole.face)
    has_face = corners is not None or others > 0
    if has_face and request.has_one_axes:
        request = request._replace(view="triangle")
    view = request.view
    has_room = not request.has_one_axes and strategies <= _MOST_FOR_ALL_FACES
    if view == "triangle" and has_room and not has_face:
        return _of_each_face(whole, request)
    overview = Overview(whole)
    face = None
    if has_face or view == "triangle" or (view == "both" and strategies > 4):
        face = on_face(whole, corners or overview.main_face, others)
    pictures = _pictures(overview, face, request)
    if view in ("triangle", "faces"):
        _check_on_faces(request.starts, [one.scene.portrait for one in pictures[0].sketch.faces])
    return _draw_overview(overview, pictures, _has_series(whole, request), request)


def _has_series(whole: Portrait, request: _Request) -> bool:
    """Four strategies get orbits against time only if they have several attractors."""
    if request.view != "both":
        return request.view == "series"
    return len(whole.face) > 4 or (request.ax is None and len(whole.findings.attractors) > 1)


@checks_flags
def portrait(
    game: Game,
    *,
    view: Views = "both",
    face: Sequence[str] | str | None = None,
    others: float = 0.0,
    basins: bool = True,
    nullclines: bool = True,
    speed: bool = False,
    orbits: Iterable[Sequence[float] | Floats | str] = (),
    spacing: float = 0.07,
    legend: bool = True,
    ax: Panels | None = None,
    size: Size | None = None,
) -> Drawing:
    """The flow, rest points, separatrices and basins of one game.

    With other strategies or dynamics there is only the triangle. Four strategies get the
    tetrahedron and its unfolded faces, and more get one face. Orbits against time come with five
    strategies or more, and with several attractors. Several populations, or one with an
    environment, get the "square" or a "solid", which is the cube or the prism, beside their
    "series".

    Args:
        view: "triangle", "square" or "both". With one `ax`, "both" means the triangle, or the
            tetrahedron. Four strategies or more also have "tetrahedron", "faces" and "series", and
            their "triangle" is the chosen `face`, or else each face in a panel of its own.
        face: three strategies, for the right, the left and the top corner. Default with five or
            more: those that are most frequent in the long run.
        others: the part of the population that the other strategies share equally. Above 0, the
            picture is a section parallel to the face.
        basins: shade each basin, and give its share.
        speed: shade by speed, in place of basins.
        orbits: starts whose orbits stand out.
        spacing: between flow lines, as a part of a side, from 0.02 to 0.5.
        ax: one Axes for each view. Default: a new figure.
        size: the width of a new figure, "one-column" (3.4 in) or "two-column" (7 in).

    Returns:
        A `Drawing`. Each of its "points" has its name as its gid, and its type as its label.

    Raises:
        InputError: if the view or the face does not suit the game, the spacing is out of range, or
            a start is no state.

    Example:
        >>> drawing = jaxpgg.plot.portrait(jaxpgg.Game(delta=0.55), view="triangle")
        >>> {point.get_gid(): point.get_label() for point in drawing.artists["points"]}["C"]
        'sink'
    """
    games = batch_of(game)
    others = Domain(0, 0.99).check_one("others", others)
    has_face = face is not None or others > 0
    if games.strategies.is_one_simplex:
        _check_view(view, games.space.size, has_face)
    else:
        _check_view_of_populations(view, games.space.dimension, has_face or speed)
    if not 0.02 <= spacing <= 0.5:
        raise InputError(f"must be from 0.02 to 0.5; got {spacing!r}", "spacing")
    corners = None if face is None else _checked_face(face, game.strategies)
    starts = [check_start(start, games.space, games.strategies) for start in orbits]
    request = _Request(view, spacing, starts, basins, legend, ax, size)

    whole = whole_portrait(game)
    if not games.strategies.is_one_simplex:
        return _of_populations(whole, request)
    if (view == "square" or speed) and not whole.flow.is_square:
        raise not_usual("The square" if view == "square" else "Shading by speed")
    request = request._replace(view=_view_on(ax, view, games.space.size))
    if games.space.size > 3:
        return _of_many_strategies(whole, corners, others, request)
    return _draw_scenes(_scenes([whole], request, nullclines), request, speed and not whole.is_edge)
