"""The figures of finite populations, and the graph of who invades whom in an infinite one."""

import xarray as xr

from jaxpgg._errors import InputError
from jaxpgg._model.form import form_of, state_space_of
from jaxpgg._model.game import Game, batch_of
from jaxpgg._studies.invasions import invasion_fitness
from jaxpgg.plot._canvas import Drawing, Panels, Size, canvas
from jaxpgg.plot._invasion_graph import draw_fixation_chances, draw_invasion_graph
from jaxpgg.plot._remarks import game_caption, result_caption
from jaxpgg.plot._slices import played_strategies, require_kind
from jaxpgg.plot._stationary import draw_distribution, draw_mean_frequencies
from jaxpgg.plot._words import typeset


def _aspect(strategies: int) -> float:
    return 0.55 if strategies == 2 else 0.88


def _figure(
    result: xr.Dataset, ax: Panels | None, size: Size | None, *, stationary: bool, fixation: bool
) -> Drawing:
    """The vertices of several populations are too many for a graph, so bars take its place."""
    is_one = form_of(result).strategies.is_one_simplex
    with canvas(
        ax,
        size,
        caption=result_caption(result),
        panels=stationary + fixation,
        aspect=_aspect(len(played_strategies(result))) if is_one else 0.8,
        legend=ax is None,
    ) as board:
        if stationary:
            draw_distribution(board, board.axes[0], result)
        if fixation:
            draw = draw_fixation_chances if is_one else draw_mean_frequencies
            draw(board, board.axes[-1], result)
    return board.drawing


def finite_overview(result: xr.Dataset, *, ax: Panels | None, size: Size | None) -> Drawing:
    """The fixation chances, and beside them the distribution if there is one to draw."""
    can_draw = "distribution" in result and state_space_of(result).dimension <= 2
    return _figure(result, ax, size, stationary=can_draw, fixation=True)


def distribution(
    result: xr.Dataset, *, ax: Panels | None = None, size: Size | None = None
) -> Drawing:
    """The stationary distribution from `jaxpgg.finite` with mutation, and its gradient.

    Args:
        ax: the Axes to draw on. Default: a new figure.
        size: the width of a new figure, "one-column" (3.4 in) or "two-column" (7 in).

    Returns:
        A `Drawing` with the image and its colour bar in "distribution". For two strategies it
            holds a curve. The arrows or the curve of the gradient of selection are in "gradient".

    Raises:
        InputError: if the result is not one of `jaxpgg.finite` with mutation.

    Example:
        >>> result = jaxpgg.finite(jaxpgg.Game(delta=0.55), 10, 1, mutation=0.01)
        >>> image, bar = jaxpgg.plot.distribution(result).artists["distribution"]
        >>> bool(np.isclose(image.norm.vmax, result.distribution.max()))
        True
    """
    require_kind(result, "finite")
    if "distribution" not in result:
        raise InputError(
            "is needed for a distribution: the rare-mutation limit has only pure states", "mutation"
        )
    if state_space_of(result).dimension > 2:
        raise InputError(
            "A distribution can be drawn for two or three strategies only, or for two "
            "populations of two."
        )
    return _figure(result, ax, size, stationary=True, fixation=False)


def invasions(
    result: xr.Dataset | Game, *, ax: Panels | None = None, size: Size | None = None
) -> Drawing:
    """Mean frequencies, and arrows from resident to mutant with Z times the fixation chance.

    Given a game, the arrows have what a rare mutant earns more than the residents.

    Args:
        ax: the Axes to draw on. Default: a new figure.
        size: the width of a new figure, "one-column" (3.4 in) or "two-column" (7 in).

    Returns:
        A `Drawing` with "nodes", "arrows" and "odds". An arrow's gid is resident, then mutant.

    Raises:
        InputError: if the result is not a game, or one of `jaxpgg.finite`.

    Example:
        >>> drawing = jaxpgg.plot.invasions(jaxpgg.finite(jaxpgg.Game(delta=0.55), 10, 1))
        >>> [arrow.get_gid() for arrow in drawing.artists["arrows"]]
        ['CD', 'CN', 'DC', 'DN', 'NC', 'ND']
    """
    if not isinstance(result, Game):
        require_kind(result, "finite")
        return _figure(result, ax, size, stationary=False, fixation=True)
    gains = invasion_fitness(result)
    aspect = _aspect(len(gains))
    with canvas(ax, size, caption=game_caption(result), aspect=aspect, legend=ax is None) as board:
        draw_invasion_graph(
            board,
            board.axes[0],
            batch_of(result).strategies,
            gains,
            write=lambda gain: typeset(f"{gain:.3g}"),
            meaning="a rare mutant's gain, if positive",
        )
    return board.drawing
