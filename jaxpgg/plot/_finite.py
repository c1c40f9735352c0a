"""A finite population's stationary distribution, and the graph of who invades whom.

That graph has the strategies on a ring, with an arrow from each resident to each mutant.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D

from jaxpgg._arrays import Floats
from jaxpgg._errors import InputError
from jaxpgg._model.form import form_of, state_space_of
from jaxpgg._model.game import Game, batch_of
from jaxpgg._model.state_space import TRIANGLE
from jaxpgg._model.states import grid_starts
from jaxpgg._model.strategies import Strategies
from jaxpgg._studies.invasions import invasion_fitness
from jaxpgg.plot._axes import colour_bar
from jaxpgg.plot._canvas import SMALL, Canvas, Drawing, Panels, Size, canvas
from jaxpgg.plot._finite_populations import draw_populations
from jaxpgg.plot._geometry import CORNERS
from jaxpgg.plot._lattice import draw_lattice
from jaxpgg.plot._lettering import printed_width, wrap
from jaxpgg.plot._palette import BLUE, DASHES, INK, RED, Style, attractor_colour
from jaxpgg.plot._remarks import game_caption, result_caption
from jaxpgg.plot._scene_drawing import draw_simplex
from jaxpgg.plot._slices import played_strategies, require_kind
from jaxpgg.plot._words import percent, plain, typeset

_RADIUS = 0.15
# A name that is wider than this many small letters gets a box in place of a circle.
_MOST_LETTERS = 8.5
_BOX_INCHES = 0.7
_FAVOURED: Style = {"color": INK, "linewidth": 1.2}
_NOT_FAVOURED: Style = {"color": "#8a8a8a", "linewidth": 0.6, "linestyle": (0, (3, 2))}
_ARROW: Style = {"arrowstyle": "-|>", "mutation_scale": 8, "shrinkA": 0, "shrinkB": 0}
_TEXT: Style = {"ha": "center", "va": "center", "fontsize": SMALL}
# The colours of a distribution span at most this factor.
_WIDEST_RANGE = 1e6
_GRADIENT = "selection_gradient"
# The gradient's arrows divide each edge into so many steps. Their white rims show on any colour.
_ARROW_STEPS = 12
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


def _ring(count: int) -> Floats:
    """The nodes' centres. Up to three stand as in a portrait."""
    if count <= 3:
        return CORNERS[:count]
    angles = -np.pi / 2 + np.pi / count - 2 * np.pi * np.arange(count) / count
    return 0.72 * np.stack([np.cos(angles), np.sin(angles)], axis=1)


def _draw_node(board: Canvas, ax: Axes, centre: Floats, colour: str, name: str, note: str) -> None:
    fits = printed_width(name) <= _MOST_LETTERS
    paint: Style = {"facecolor": colour, "edgecolor": INK, "linewidth": 0.8}
    board.keep(
        "nodes", ax.add_patch(Circle(tuple(centre), _RADIUS, gid=name, visible=fits, **paint))
    )
    box = None if fits else paint | {"boxstyle": "round,pad=0.5"}
    label = ax.text(centre[0], centre[1], f"{plain(name)}\n{note}".rstrip(), bbox=box, **_TEXT)
    wrap(label, _BOX_INCHES * ax.figure.dpi)
    board.keep("labels", label)


def draw_invasion_graph(
    board: Canvas,
    ax: Axes,
    strategies: Strategies,
    gains: Floats,
    *,
    write: Callable[[float], str],
    meaning: str,
    notes: Sequence[str] = (),
) -> None:
    """Draw the graph of `gains[resident, mutant]`, which are positive where the mutant is favoured.

    `write` gives a gain's text, `meaning` its words in the legend, and `notes` stand under the
    names. With four strategies or more, all arrows would be too many. Then only favoured mutants
    get one, and a pair that is neutral both ways gets a dashed line.
    """
    count = len(gains)
    is_crowded = count > 3
    centres = _ring(count)
    (left, bottom), (right, top) = centres.min(axis=0), centres.max(axis=0)
    ax.set(xlim=(left - 0.24, right + 0.24), ylim=(bottom - 0.27, top + 0.2), aspect="equal")
    ax.set_axis_off()
    names = board.short_names(strategies.names)
    for k, centre in enumerate(centres):
        colour = attractor_colour(1 << k, strategies)
        _draw_node(board, ax, centre, colour, names[k], notes[k] if notes else "")

    for resident, mutant in itertools.permutations(range(count), 2):
        gain, back = gains[resident, mutant], gains[mutant, resident]
        is_line = is_crowded and not gain > 0
        if is_line and not (gain == back == 0 and resident < mutant):
            continue
        forwards = centres[mutant] - centres[resident]
        forwards /= np.hypot(*forwards)
        leftwards = np.array([-forwards[1], forwards[0]])
        # Where a pair has two arrows, each keeps to its left.
        aside = 0.025 * leftwards if back > 0 or not is_crowded else 0
        start = centres[resident] + 0.17 * forwards + aside
        end = centres[mutant] - 0.17 * forwards + aside
        style = _ARROW | (_FAVOURED if gain > 0 else _NOT_FAVOURED)
        gid = strategies.names[resident] + strategies.names[mutant]
        arrow = FancyArrowPatch(tuple(start), tuple(end), gid=gid, **style)
        board.keep("arrows", ax.add_patch(arrow))
        if is_line:
            arrow.set_arrowstyle("-")
            continue
        # Arrows across the ring cross at their middles, so their text stands further on.
        along = 0.5 if (mutant - resident) % count in (1, count - 1) else 0.8
        x, y = start + along * (end - start) + (0.065 if is_crowded else 0.055) * leftwards
        upright = np.degrees(np.arctan2(leftwards[1], leftwards[0])) % 180 - 90
        board.keep("odds", ax.text(x, y, write(gain), rotation=upright, **_TEXT))
    other = "neutral" if is_crowded else "if not"
    board.legend([(Line2D([], [], **_FAVOURED), meaning), (Line2D([], [], **_NOT_FAVOURED), other)])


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
    """That of the first of two strategies, with its own axis, on which 0 lies in the middle."""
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
    """At evenly spread states. An arrow's length goes with the root of the gradient's size."""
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


def _draw_distribution(board: Canvas, ax: Axes, result: xr.Dataset) -> None:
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
        notes=[]
        if result.frequency.isnull().any()
        else list(map(percent, result.frequency.values)),
    )


def _aspect(strategies: int) -> float:
    return 0.55 if strategies == 2 else 0.88


def _figure(
    result: xr.Dataset, ax: Panels | None, size: Size | None, *, stationary: bool, fixation: bool
) -> Drawing:
    if not form_of(result).strategies.is_one_simplex:
        return draw_populations(result, ax, size, stationary, fixation)
    with canvas(
        ax,
        size,
        caption=result_caption(result),
        panels=stationary + fixation,
        aspect=_aspect(len(played_strategies(result))),
        legend=ax is None,
    ) as board:
        if stationary:
            _draw_distribution(board, board.axes[0], result)
        if fixation:
            _draw_fixation_chances(board, board.axes[-1], result)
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
