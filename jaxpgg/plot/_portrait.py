"""The phase portrait of a game: on the triangle and the square, or face by face."""

from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from jaxpgg._arrays import Floats
from jaxpgg._errors import InputError, suggestion
from jaxpgg._model.form import not_usual
from jaxpgg._model.game import Game, batch_of
from jaxpgg._model.labels import REGIME_CODES
from jaxpgg._model.states import check_start
from jaxpgg._solvers.choice import form_of_game
from jaxpgg._studies.portrait import Portrait, portraits_of
from jaxpgg.plot import _scene_drawing as drawing
from jaxpgg.plot._canvas import Drawing, Panels, Size, canvas, checks_flags
from jaxpgg.plot._lettering import printed_width
from jaxpgg.plot._remarks import SEARCHED, game_caption
from jaxpgg.plot._scene import Scene, views_of
from jaxpgg.plot._words import typeset

_VIEWS = ("both", "triangle", "square")
# On a small face, a name with more letters than this takes two lines.
_ONE_LINE = 11


def regime_name(portrait: Portrait) -> str:
    """The code of one of the paper's regimes. Other regimes have no short name, and get none."""
    if portrait.games.notation.regimes_are_sets:
        return ""
    return dict(enumerate(REGIME_CODES)).get(portrait.findings.regimes.regime[0], "")


def _caption(portrait: Portrait) -> str:
    remark = (
        SEARCHED
        if form_of_game(portrait.game).searched and not portrait.findings.regimes.complete[0]
        else ""
    )
    if name := regime_name(portrait):
        on_threshold = portrait.findings.regimes.on_threshold[0]
        remark = "on a threshold" if on_threshold else f"regime {typeset(name)}"
    return game_caption(portrait.game, remark)


def _scenes(
    portraits: list[Portrait], view: str, spacing: float, starts: list[Floats], nullclines: bool
) -> list[Scene]:
    """One for each panel. Lines lie further apart on the square, and on the small faces."""
    views = [one for one in views_of(portraits[0]) if view in (one, "both")] or ["triangle"]
    spacing *= 1 if portraits[0].is_whole else 1.6
    return [
        Scene(portrait, one, spacing * (1.15 if one == "square" else 1), starts, nullclines)
        for portrait in portraits
        for one in views
    ]


def _draw(
    scenes: list[Scene],
    shading: drawing.Shading,
    legend: bool,
    ax: Panels | None,
    size: Size | None,
) -> Drawing:
    first = scenes[0].portrait
    has_long_names = (
        not first.is_whole and max(map(printed_width, first.game.strategies)) > _ONE_LINE
    )
    room_below = 0.15 if has_long_names else 0
    has_square = any(scene.view == "square" for scene in scenes)
    aspect = 1 if has_square and shading != "speed" else 0.9 + room_below / 2
    with canvas(
        ax,
        size,
        caption=_caption(first),
        panels=len(scenes),
        columns=min(len(scenes), 4),
        narrow_columns=1 if first.is_whole else 2,
        aspect=0.25 if first.is_edge else aspect,
        legend=legend and ax is None,
    ) as board:
        for axes, scene in zip(board.axes, scenes, strict=True):
            drawing.draw_scene(board, axes, scene, shading)
            axes.set_ylim(bottom=axes.get_ylim()[0] - room_below)
        # Letters fit on chips beside the figure, whereas a game's own names need the legend.
        in_legend = shading == "basins" and scenes[0].named_corners
        shares = drawing.share_entries(scenes[0]) if in_legend else []
        board.legend(shares + drawing.key_to(scenes))
        if shading == "basins" and not (in_legend or first.is_edge):
            drawing.draw_share_chips(board, board.axes[0], scenes[0])
    return board.drawing


@checks_flags
def portrait(
    game: Game,
    *,
    view: Literal["both", "triangle", "square"] = "both",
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

    With other strategies or dynamics there is only the triangle. Four strategies or more get one
    for each face, on which a point has its type in the whole game.

    Args:
        view: "triangle", "square" or "both". With one `ax`, "both" means the triangle.
        basins: shade each basin, and give its share.
        speed: shade by speed, in place of basins.
        orbits: starts (x, y, z) whose orbits stand out.
        spacing: between flow lines, as a part of a side, from 0.02 to 0.5.
        ax: one Axes for each view. Default: a new figure.
        size: the width of a new figure, "one-column" (3.4 in) or "two-column" (7 in).

    Returns:
        A `Drawing`. Each of its "points" has its name as its gid, and its type as its label.

    Raises:
        InputError: if the view is unknown, the spacing is out of range, or a start is no state.

    Example:
        >>> drawing = jaxpgg.plot.portrait(jaxpgg.Game(delta=0.55), view="triangle")
        >>> {point.get_gid(): point.get_label() for point in drawing.artists["points"]}["C"]
        'sink'
    """
    if view not in _VIEWS:
        raise InputError(f"cannot be {view!r}. {suggestion(view, _VIEWS)}", "view")
    if not 0.02 <= spacing <= 0.5:
        raise InputError(f"must be from 0.02 to 0.5; got {spacing!r}", "spacing")
    games = batch_of(game)
    starts = [check_start(start, games.space, games.strategies) for start in orbits]
    if any(np.count_nonzero(start) > 3 for start in starts):
        raise InputError("must lie on a face of three strategies, to be drawn there", "start")
    portraits = portraits_of(game)
    if (view == "square" or speed) and not portraits[0].flow.is_square:
        raise not_usual("The square" if view == "square" else "Shading by speed")
    if view == "both" and isinstance(ax, Axes):
        view = "triangle"
    shading: drawing.Shading = "basins" if basins and portraits[0].is_whole else None
    if speed and not portraits[0].is_edge:
        shading = "speed"
    return _draw(_scenes(portraits, view, spacing, starts, nullclines), shading, legend, ax, size)
