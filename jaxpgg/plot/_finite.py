"""A finite population: its stationary distribution, and who invades whom."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from jaxpgg._arrays import Floats
from jaxpgg._errors import InputError
from jaxpgg._model.form import form_of
from jaxpgg._model.game import Game, batch_of
from jaxpgg._studies.invasions import invasion_fitness
from jaxpgg.plot._axes import colour_bar
from jaxpgg.plot._canvas import Canvas, Drawing, canvas
from jaxpgg.plot._captions import game_caption, result_caption
from jaxpgg.plot._invasions import draw_invasion_graph
from jaxpgg.plot._lattice import draw_lattice
from jaxpgg.plot._palette import BLUE
from jaxpgg.plot._scene_drawing import draw_outline, name_corners
from jaxpgg.plot._slices import played_strategies, require_kind
from jaxpgg.plot._types import Panels, Size
from jaxpgg.plot._views import TRIANGLE
from jaxpgg.plot._words import percent, plain, typeset

# The colours of a distribution span at most this factor.
_WIDEST_RANGE = 1e6


def _on_lattice(result: xr.Dataset) -> Floats:
    """The stationary distribution as [players of the third strategy, players of the first]."""
    if "players" not in result:
        return result.distribution.values
    players = np.pad(result.players.values, [(0, 0), (0, 1)])
    chances = np.zeros((players[:, 2].max() + 1, players.max() + 1))
    chances[players[:, 2], players[:, 0]] = result.distribution.values
    return chances


def _draw_distribution(board: Canvas, ax: Axes, result: xr.Dataset) -> None:
    chances = _on_lattice(result)
    label = "stationary probability"
    if len(names := played_strategies(result)) == 2:
        board.keep("distribution", *ax.plot(chances[0], drawstyle="steps-mid", color=BLUE))
        counted = "cooperators" if form_of(result).strategies.letters else f"players of {names[0]}"
        ax.set(xlabel=plain(counted), ylabel=label, ylim=(0, None))
        return
    draw_outline(ax, TRIANGLE)
    least = chances[chances > 0].min()
    floor = np.clip(least, chances.max() / _WIDEST_RANGE, chances.max() / 10)
    norm = LogNorm(floor, chances.max())
    field = draw_lattice(ax, np.maximum(chances, floor), cmap="magma_r", norm=norm)
    extend = "min" if least < floor else "neither"
    bar = colour_bar(board, field, ax=ax, shrink=0.7, pad=0, extend=extend, label=label)
    board.keep("distribution", field, bar)


def _from_log10(log10: float) -> str:
    """Write a number from its logarithm, even where it is too small for a float."""
    if log10 >= -2:
        return f"{10**log10:.3g}" if log10 >= 0 else f"{10**log10:.2g}"
    power = int(np.floor(log10 + 0.003))  # so that 9.96 is written as 1.0 of the next power
    return f"{10 ** (log10 - power):.1f}e\N{MINUS SIGN}{-power}"


def _draw_fixation_chances(board: Canvas, ax: Axes, result: xr.Dataset) -> None:
    """Each is relative to the chance 1/Z of a neutral mutant."""
    count = len(played_strategies(result))
    log_odds = result.log10_fixation.values[:count, :count] + np.log10(float(result.population))
    draw_invasion_graph(
        board,
        ax,
        form_of(result).strategies,
        np.where(np.abs(log_odds) > 1e-9, log_odds, 0),
        write=_from_log10,
        meaning=r"$Z \times$ fixation chance, if above 1",
        notes=list(map(percent, result.frequency.values)),
    )


def _aspect(strategies: int) -> float:
    return 0.55 if strategies == 2 else 0.88


def _figure(
    result: xr.Dataset, ax: Panels | None, size: Size | None, *, stationary: bool, fixation: bool
) -> Drawing:
    names = played_strategies(result)
    with canvas(
        ax,
        size,
        caption=result_caption(result),
        panels=stationary + fixation,
        aspect=_aspect(len(names)),
        legend=ax is None,
    ) as board:
        if stationary:
            _draw_distribution(board, board.axes[0], result)
        if fixation:
            _draw_fixation_chances(board, board.axes[-1], result)
        board.fix_layout()
        if stationary and len(names) == 3:
            name_corners(board, board.axes[0], names)
    return board.drawing


def finite_overview(result: xr.Dataset, *, ax: Panels | None, size: Size | None) -> Drawing:
    """The fixation chances, and beside them the distribution if there is one to draw."""
    can_draw = "distribution" in result and len(played_strategies(result)) <= 3
    return _figure(result, ax, size, stationary=can_draw, fixation=True)


def distribution(
    result: xr.Dataset, *, ax: Panels | None = None, size: Size | None = None
) -> Drawing:
    """The stationary distribution from `jaxpgg.finite` with mutation, on the triangle.

    Args:
        ax: the Axes to draw on. Default: a new figure.
        size: the width of a new figure, "one-column" (3.4 in) or "two-column" (7 in).

    Returns:
        A `Drawing` with the image and its colour bar in "distribution". For a compulsory game it
            holds a curve.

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
    if len(played_strategies(result)) > 3:
        raise InputError("A distribution can be drawn for two or three strategies only.")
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
