"""A finite population: its stationary distribution, and who invades whom."""

import itertools

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch

from jaxpgg._errors import InputError
from jaxpgg._model.labels import STRATEGIES
from jaxpgg.plot._canvas import SMALL, Canvas, Drawing, canvas
from jaxpgg.plot._flow_lines import CORNERS, in_view
from jaxpgg.plot._lattice import draw_lattice, name_vertices
from jaxpgg.plot._palette import BLUE, FATE_COLOURS, INK
from jaxpgg.plot._portrait import frame, percent
from jaxpgg.plot._slices import caption_of, plain_log_ticks, require_kind
from jaxpgg.plot._types import Panels, Size, Style

_DECADES = 6
_RADIUS = 0.15
_ARROWS: dict[bool, Style] = {
    True: {"color": INK, "linewidth": 1.2},
    False: {"color": "#8a8a8a", "linewidth": 0.6, "linestyle": (0, (3, 2))},
}


def _draw_distribution(board: Canvas, ax: Axes, result: xr.Dataset) -> None:
    chances = result.distribution.values
    if result.compulsory:
        board.keep(
            "distribution",
            *ax.plot(result.cooperators, chances[0], drawstyle="steps-mid", color=BLUE),
        )
        ax.set(xlabel="cooperators", ylabel="stationary probability", ylim=(0, None))
        return
    frame(ax, "triangle")
    least = chances[chances > 0].min()
    floor = np.clip(least, chances.max() / 10**_DECADES, chances.max() / 10)
    field = draw_lattice(
        ax, np.maximum(chances, floor), cmap="magma_r", norm=LogNorm(floor, chances.max())
    )
    bar = board.figure.colorbar(
        field,
        ax=ax,
        shrink=0.7,
        pad=0,
        extend="min" if least < floor else "neither",
        label="stationary probability",
    )
    plain_log_ticks(bar.ax.yaxis, np.log10(chances.max() / floor))
    board.keep("distribution", field, bar)


def _odds(log10: float) -> str:
    """Even where the number itself is too small for a float."""
    if log10 >= -2:
        return f"{10**log10:.3g}" if log10 >= 0 else f"{10**log10:.2g}"
    power = int(np.floor(log10 + 0.003))
    return f"{10 ** (log10 - power):.1f}e\N{MINUS SIGN}{-power}"


def _draw_invasions(board: Canvas, ax: Axes, result: xr.Dataset) -> None:
    kinds = 3 - bool(result.compulsory)
    places = in_view(CORNERS[[1, 0, 2]], "triangle")[:kinds]
    ax.set(xlim=(-0.24, 1.24), ylim=(-0.27, 1.06 if kinds == 3 else 0.27), aspect="equal")
    ax.set_axis_off()
    for name, place, frequency in zip(STRATEGIES, places, result.frequency.values, strict=False):
        board.keep(
            "nodes",
            ax.add_patch(
                Circle(
                    place,
                    _RADIUS,
                    facecolor=FATE_COLOURS[name],
                    edgecolor=INK,
                    linewidth=0.8,
                    gid=name,
                )
            ),
        )
        board.keep(
            "labels",
            ax.text(
                place[0],
                place[1],
                f"{name}\n{percent(frequency, True)}",
                ha="center",
                va="center",
                fontsize=SMALL,
            ),
        )
    relative = result.log10_fixation.values + np.log10(float(result.population))
    for resident, mutant in itertools.permutations(range(kinds), 2):
        way = places[mutant] - places[resident]
        side, favoured = np.array([-way[1], way[0]]), bool(relative[resident, mutant] > 1e-9)
        ends = (
            places[resident] + 0.17 * way + 0.025 * side,
            places[mutant] - 0.17 * way + 0.025 * side,
        )
        arrow = FancyArrowPatch(
            *map(tuple, ends),
            arrowstyle="-|>",
            mutation_scale=8,
            shrinkA=0,
            shrinkB=0,
            gid=f"{STRATEGIES[resident]}{STRATEGIES[mutant]}",
            **_ARROWS[favoured],
        )
        turn = (np.degrees(np.arctan2(way[1], way[0])) + 90) % 180 - 90
        x, y = np.mean(ends, axis=0) + 0.055 * side
        text = ax.text(
            x,
            y,
            _odds(relative[resident, mutant]),
            rotation=turn,
            ha="center",
            va="center",
            fontsize=SMALL,
        )
        board.keep("arrows", ax.add_patch(arrow))
        board.keep("odds", text)
    board.legend(
        [
            (Line2D([], [], **_ARROWS[True]), r"$Z \times$ fixation chance, if above 1"),
            (Line2D([], [], **_ARROWS[False]), "if not"),
        ]
        * board.own
    )


def finite_figure(
    result: xr.Dataset, parts: tuple[str, ...], ax: Panels | None, size: Size | None
) -> Drawing:
    require_kind(result, "finite")
    if "distribution" in parts and "distribution" not in result:
        raise InputError(
            "is needed for a distribution: the rare-mutation limit has only pure states", "mutation"
        )
    with canvas(
        ax, len(parts), len(parts), size, aspect=0.55 if result.compulsory else 0.88
    ) as board:
        board.caption(caption_of(result))
        for axes, part in zip(board.axes, parts, strict=True):
            (_draw_distribution if part == "distribution" else _draw_invasions)(board, axes, result)
        board.settle()
        if parts[0] == "distribution" and not result.compulsory:
            name_vertices(board, board.axes[0])
    return board.drawing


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
    return finite_figure(result, ("distribution",), ax, size)


def invasions(result: xr.Dataset, *, ax: Panels | None = None, size: Size | None = None) -> Drawing:
    """Mean frequencies, and arrows from resident to mutant with Z times the fixation chance.

    Args:
        ax: the Axes to draw on. Default: a new figure.
        size: the width of a new figure, "one-column" (3.4 in) or "two-column" (7 in).

    Returns:
        A `Drawing` with "nodes", "arrows" and "odds". An arrow's gid is resident, then mutant.

    Raises:
        InputError: if the result is not one of `jaxpgg.finite`.

    Example:
        >>> drawing = jaxpgg.plot.invasions(jaxpgg.finite(jaxpgg.Game(delta=0.55), 10, 1))
        >>> [arrow.get_gid() for arrow in drawing.artists["arrows"]]
        ['CD', 'CN', 'DC', 'DN', 'NC', 'ND']
    """
    return finite_figure(result, ("invasions",), ax, size)
