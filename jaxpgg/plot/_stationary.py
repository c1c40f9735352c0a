"""The stationary state of finite populations: their distribution, and their mean frequencies.

The distribution is a curve for two strategies, lies on the triangle for three, and lies on the
square for two populations of two. The gradient of selection is drawn over it.
"""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D

from jaxpgg._arrays import Floats
from jaxpgg._model.form import form_of
from jaxpgg._model.state_space import TRIANGLE
from jaxpgg._model.states import grid_starts
from jaxpgg.plot._axes import colour_bar
from jaxpgg.plot._canvas import SMALL, Canvas
from jaxpgg.plot._geometry import CORNERS
from jaxpgg.plot._lattice import draw_lattice
from jaxpgg.plot._lettering import give_fonts
from jaxpgg.plot._palette import BLUE, DASHES, INK, RED, Style, strategy_colours
from jaxpgg.plot._products import draw_square
from jaxpgg.plot._scene_drawing import draw_simplex
from jaxpgg.plot._slices import played_strategies
from jaxpgg.plot._words import percent, plain

# The colours of a distribution span at most this factor.
_WIDEST_RANGE = 1e6
_GRADIENT = "selection_gradient"
# On the triangle, the gradient's arrows divide each edge into so many steps.
_ARROW_STEPS = 12
# On the square, each side has about so many arrows.
_ARROWS = 11
# The arrows have white rims, which show on any colour.
_QUIVER: Style = {
    "angles": "xy",
    "scale_units": "xy",
    "scale": 1,
    "pivot": "middle",
    "width": 0.005,
    "headwidth": 4,
    "headlength": 4,
    "headaxislength": 3.5,
    "color": INK,
    "path_effects": [withStroke(linewidth=0.7, foreground="white")],
    "zorder": 4,
}
_NOTE: Style = {"va": "top", "fontsize": SMALL}


def _on_lattice(result: xr.Dataset, name: str) -> Floats:
    """A variable of the full chain as [players of the third strategy, players of the first]."""
    values = result[name].values
    if "players" not in result:
        return values
    players = np.pad(result.players.values, [(0, 0), (0, 1)])
    lattice = np.zeros((players[:, 2].max() + 1, players.max() + 1, *values.shape[1:]))
    lattice[players[:, 2], players[:, 0]] = values
    return lattice


def _draw_gradient_curve(board: Canvas, ax: Axes, gradient: Floats) -> None:
    """Draw the gradient of the first of two strategies, on its own axis with 0 in the middle."""
    reach = 1.1 * np.abs(gradient).max() or 1
    top = ax.get_ylim()[1]
    scale = top / (2 * reach)
    onto_ax = Affine2D().scale(1, scale).translate(0, top / 2) + ax.transData
    ax.axhline(top / 2, color=RED, linewidth=0.4)
    style: Style = {"color": RED, "linestyle": DASHES[1], "linewidth": 1.1, "transform": onto_ax}
    board.keep("gradient", *ax.plot(gradient, **style))
    there_and_back = (lambda y: np.divide(y, scale) - reach, lambda g: np.add(g, reach) * scale)
    beside = ax.secondary_yaxis("right", functions=there_and_back)
    ticks = np.array(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(-reach, reach))
    beside.set_ticks(ticks[np.abs(ticks) <= reach])
    beside.set_ylabel("gradient of selection", color=RED)
    beside.tick_params(axis="y", colors=RED)
    ax.yaxis.label.set_color(BLUE)


def _draw_gradient_arrows(board: Canvas, ax: Axes, gradient: Floats) -> None:
    """Draw the gradient at evenly spread states, with lengths that go with its square root."""
    population = len(gradient) - 1
    steps = min(population, _ARROW_STEPS)
    counts = np.round(grid_starts(steps, TRIANGLE) * population).astype(int)
    counts[:, 0] = np.minimum(counts[:, 0], population - counts[:, 2])
    counts[:, 1] = population - counts[:, 0] - counts[:, 2]
    moves = gradient[counts[:, 2], counts[:, 0]] @ CORNERS
    sizes = np.hypot(*moves.T)[:, None]
    moves *= 0.9 / steps / np.sqrt(np.maximum(sizes * sizes.max(), 1e-300))
    places = counts @ CORNERS / population
    board.keep("gradient", ax.quiver(*places.T, *moves.T, **_QUIVER))
    note = ax.text(0, 0.97, "arrows:\ngradient of\nselection", transform=ax.transAxes, **_NOTE)
    board.keep("labels", note)


def _draw_on_simplex(board: Canvas, ax: Axes, result: xr.Dataset) -> None:
    chances = _on_lattice(result, "distribution")
    # A result of an earlier release has no gradient.
    gradient = _on_lattice(result, _GRADIENT) if _GRADIENT in result else None
    label = "stationary probability"
    if len(names := played_strategies(result)) == 2:
        board.keep("distribution", *ax.plot(chances[0], drawstyle="steps-mid", color=BLUE))
        counted = "cooperators" if form_of(result).strategies.letters else f"players of {names[0]}"
        ax.set(xlabel=plain(counted), ylabel=label, ylim=(0, None))
        if gradient is not None:
            _draw_gradient_curve(board, ax, gradient[0, :, 0])
        return
    draw_simplex(board, ax, names)
    least = chances[chances > 0].min()
    floor = np.clip(least, chances.max() / _WIDEST_RANGE, chances.max() / 10)
    norm = LogNorm(floor, chances.max())
    field = draw_lattice(ax, np.maximum(chances, floor), cmap="magma_r", norm=norm)
    extend = "min" if least < floor else "neither"
    bar = colour_bar(board, field, ax=ax, shrink=0.7, pad=0, extend=extend, label=label)
    board.keep("distribution", field, bar)
    if gradient is not None:
        _draw_gradient_arrows(board, ax, gradient)


def _draw_on_square(board: Canvas, ax: Axes, result: xr.Dataset) -> None:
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


def draw_distribution(board: Canvas, ax: Axes, result: xr.Dataset) -> None:
    draw = _draw_on_simplex if form_of(result).strategies.is_one_simplex else _draw_on_square
    draw(board, ax, result)


def draw_mean_frequencies(board: Canvas, ax: Axes, result: xr.Dataset) -> None:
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
