"""Several finite populations: their stationary law on the square, and their mean frequencies."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from jaxpgg._model.form import form_of
from jaxpgg.plot._axes import colour_bar
from jaxpgg.plot._canvas import SMALL, Canvas, Drawing, Panels, Size, canvas
from jaxpgg.plot._lettering import give_fonts
from jaxpgg.plot._palette import INK, strategy_colours
from jaxpgg.plot._products import draw_square
from jaxpgg.plot._remarks import result_caption
from jaxpgg.plot._words import percent, plain

# The colours of a distribution span at most this factor. Each side has about so many arrows.
_WIDEST_RANGE = 1e6
_ARROWS = 11


def _draw_distribution(board: Canvas, ax: Axes, result: xr.Dataset) -> None:
    sizes = result.population.values
    shape = sizes + 1
    x, y = (result.players.values[:, ::2] / sizes).reshape(*shape, 2).transpose(2, 0, 1)
    chances = result.distribution.values.reshape(shape)
    norm = LogNorm(max(chances.min(), chances.max() / _WIDEST_RANGE), chances.max(), clip=True)
    shown = chances.clip(min=norm.vmin)
    image = ax.pcolormesh(x, y, shown, norm=norm, cmap="YlGnBu", rasterized=True)
    draw_square(board, ax, form_of(result).strategies)
    bar = colour_bar(board, image, ax=ax, label="stationary probability", shrink=0.8)
    board.keep("distribution", image, bar)
    some = np.ix_(
        *(np.unique(np.linspace(0, size, _ARROWS + 2).round().astype(int))[1:-1] for size in sizes)
    )
    gains = result.selection_gradient.values[:, ::2].reshape(*shape, 2)[some]
    moves = gains / (_ARROWS * np.abs(gains).max(initial=np.finfo(float).tiny))
    arrows = ax.quiver(
        x[some],
        y[some],
        moves[..., 0],
        moves[..., 1],
        angles="xy",
        scale_units="xy",
        scale=1,
        pivot="middle",
        color=INK,
        edgecolor="white",
        linewidth=0.3,
        width=0.007,
    )
    board.keep("gradient", arrows)


def _draw_frequencies(board: Canvas, ax: Axes, result: xr.Dataset) -> None:
    """A bar for each strategy, with a gap between the populations."""
    strategies = form_of(result).strategies
    sizes = strategies.space.sizes
    places = -np.arange(len(strategies)) - np.repeat(np.arange(len(sizes)), sizes) / 2
    values = result.frequency.values
    bars = ax.barh(places, np.nan_to_num(values), color=strategy_colours(strategies))
    words = ["not computed" if np.isnan(one) else percent(one, False) for one in values]
    ax.bar_label(bars, words, padding=2, fontsize=SMALL)
    ax.set_yticks(places, list(map(plain, board.short_names(strategies.names))))
    for label in ax.get_yticklabels():
        give_fonts(label)
    ax.set(xlim=(0, 1.2), xticks=np.linspace(0, 1, 5), xlabel="stationary mean frequency")
    ax.spines[["top", "right"]].set_visible(False)
    board.keep("bars", *bars)


def draw_populations(
    result: xr.Dataset, ax: Panels | None, size: Size | None, stationary: bool, means: bool
) -> Drawing:
    panels = stationary + means
    with canvas(ax, size, caption=result_caption(result), panels=panels, aspect=0.8) as board:
        if stationary:
            _draw_distribution(board, board.axes[0], result)
        if means:
            _draw_frequencies(board, board.axes[-1], result)
    return board.drawing
