"""Figs. 1 to 4 of Sasaki (2013), at the parameters of their captions."""

from string import ascii_lowercase

from jaxpgg._arrays import Document
from jaxpgg._errors import InputError
from jaxpgg._model.builtin.budget import PAPER_SCHEMES
from jaxpgg._model.game import Game
from jaxpgg._studies.portraits import whole_portrait
from jaxpgg.plot import _scene_drawing as drawing
from jaxpgg.plot._bifurcation import draw_branches, stability_key
from jaxpgg.plot._canvas import Drawing, Panels, Size, canvas
from jaxpgg.plot._portrait import regime_name
from jaxpgg.plot._remarks import options_caption
from jaxpgg.plot._scene import Scene

_NUMBERS: Document = {"sigma": 0.5, "r": 3, "n": 5, "c": 1}
# For Figs. 2 to 4: the options that all the games share, and those of each game.
_PORTRAITS: dict[int, tuple[Document, list[Document]]] = {
    2: (
        {"scheme": "punishment"} | _NUMBERS,
        [{"delta": delta} for delta in (0, 0.25, 0.51, 0.55, 0.7, 1.2)],
    ),
    3: (
        {"scheme": "reward"} | _NUMBERS,
        [{"delta": delta} for delta in (0, 0.25, 0.35, 0.52, 0.7, 1.2)],
    ),
    4: (
        {"delta": 2 / 3, "sigma": 0.5, "n": 2, "c": 1},
        [{"scheme": "punishment", "r": 3}, {"scheme": "reward", "r": 1}],
    ),
}


def _bifurcations_without_opting_out(ax: Panels | None, size: Size | None) -> Drawing:
    options: Document = {"compulsory": True} | _NUMBERS
    with canvas(ax, size, caption=options_caption(options), panels=2, aspect=0.72) as board:
        for axes, letter, scheme in zip(board.axes, "ab", PAPER_SCHEMES, strict=True):
            draw_branches(board, axes, Game(scheme, 0, **options), (0, 1.2))
            axes.set_title(f"({letter}) {scheme}", loc="left", pad=16)
        board.legend(stability_key(), handle_length=2.6)
    return board.drawing


def paper(number: int, *, ax: Panels | None = None, size: Size | None = None) -> Drawing:
    """One of the paper's four figures. Each portrait takes two Axes: a triangle and a square.

    Args:
        number: 1 for the compulsory games, 2 for punishment, 3 for reward, 4 for groups of two.
        ax: 2 Axes for Fig. 1, 12 for Figs. 2 and 3, and 4 for Fig. 4. Default: a new figure.
        size: the width of a new figure, "one-column" (3.4 in) or "two-column" (7 in).

    Returns:
        A `Drawing` with the artists of `bifurcation` for Fig. 1, and else those of `portrait`.

    Raises:
        InputError: if there is no such figure, or `ax` holds another number of Axes.

    Example:
        >>> [ax.get_title(loc="left") for ax in jaxpgg.plot.paper(1).axes]
        ['(a) punishment', '(b) reward']
    """
    if number == 1:
        return _bifurcations_without_opting_out(ax, size)
    if number not in _PORTRAITS:
        raise InputError(f"must be 1, 2, 3 or 4; got {number!r}", "number")
    shared, games = _PORTRAITS[number]
    scenes: list[Scene] = []
    for options in games:
        portrait = whole_portrait(Game(**shared, **options))
        scenes += (
            Scene(portrait, "triangle", 0.09, nullclines=False),
            Scene(portrait, "square", 0.115),
        )
    with canvas(
        ax,
        size,
        caption=options_caption(shared).replace("0.666667", "2/3"),
        panels=len(scenes),
        columns=4,
        narrow_columns=2,
        aspect=1.1,
        legend=ax is None,
    ) as board:
        for axes, scene in zip(board.axes, scenes, strict=True):
            drawing.draw_scene(board, axes, scene, "basins")
        for index, options in enumerate(games):
            axes = board.axes[2 * index]
            scene = scenes[2 * index]
            # Both games of Fig. 4 lie on a threshold, and so in no regime.
            title = options_caption(options, "" if number == 4 else regime_name(scene.portrait))
            axes.set_title(f"({ascii_lowercase[index]})  {title}", loc="left", y=1.09)
            drawing.draw_share_chips(board, axes, scene)
        board.legend(drawing.key_to(scenes))
    return board.drawing
