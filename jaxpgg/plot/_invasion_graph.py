"""The graph of who invades whom: the strategies on a ring, with arrows from resident to mutant."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch

from jaxpgg._arrays import Floats
from jaxpgg._model.form import form_of
from jaxpgg._model.strategies import Strategies
from jaxpgg.plot._canvas import SMALL, Canvas
from jaxpgg.plot._geometry import CORNERS
from jaxpgg.plot._lettering import printed_width, wrap
from jaxpgg.plot._palette import INK, Style, attractor_colour
from jaxpgg.plot._slices import played_strategies
from jaxpgg.plot._words import percent, plain

_RADIUS = 0.15
_MOST_WITH_ALL_ARROWS = 3
# A name that is wider than this many small letters gets a box in place of a circle.
_MOST_LETTERS = 8.5
_BOX_INCHES = 0.7
_FAVOURED: Style = {"color": INK, "linewidth": 1.2}
_NOT_FAVOURED: Style = {"color": "#8a8a8a", "linewidth": 0.6, "linestyle": (0, (3, 2))}
_ARROW: Style = {"arrowstyle": "-|>", "mutation_scale": 8, "shrinkA": 0, "shrinkB": 0}
_TEXT: Style = {"ha": "center", "va": "center", "fontsize": SMALL}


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


def _draw_invasion(
    board: Canvas,
    ax: Axes,
    strategies: Strategies,
    gains: Floats,
    pair: tuple[int, int],
    write: Callable[[float], str] | None,
) -> None:
    """An arrow from a resident to a mutant, with its gain. Without `write`, it is a bare line."""
    resident, mutant = pair
    count = len(gains)
    is_crowded = count > _MOST_WITH_ALL_ARROWS
    centres = _ring(count)
    forwards = centres[mutant] - centres[resident]
    forwards /= np.hypot(*forwards)
    leftwards = np.array([-forwards[1], forwards[0]])
    # Where a pair has two arrows, each keeps to its left.
    aside = 0.025 * leftwards if gains[mutant, resident] > 0 or not is_crowded else 0
    start = centres[resident] + 0.17 * forwards + aside
    end = centres[mutant] - 0.17 * forwards + aside
    style = _ARROW | (_FAVOURED if gains[pair] > 0 else _NOT_FAVOURED)
    gid = strategies.names[resident] + strategies.names[mutant]
    arrow = FancyArrowPatch(tuple(start), tuple(end), gid=gid, **style)
    board.keep("arrows", ax.add_patch(arrow))
    if write is None:
        arrow.set_arrowstyle("-")
        return
    # Arrows across the ring cross at their middles, so their text stands further on.
    along = 0.5 if (mutant - resident) % count in (1, count - 1) else 0.8
    x, y = start + along * (end - start) + (0.065 if is_crowded else 0.055) * leftwards
    upright = np.degrees(np.arctan2(leftwards[1], leftwards[0])) % 180 - 90
    board.keep("odds", ax.text(x, y, write(gains[pair]), rotation=upright, **_TEXT))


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
    is_crowded = count > _MOST_WITH_ALL_ARROWS
    centres = _ring(count)
    left, bottom = centres.min(axis=0)
    right, top = centres.max(axis=0)
    ax.set(xlim=(left - 0.24, right + 0.24), ylim=(bottom - 0.27, top + 0.2), aspect="equal")
    ax.set_axis_off()
    names = board.short_names(strategies.names)
    for k, centre in enumerate(centres):
        colour = attractor_colour(1 << k, strategies)
        _draw_node(board, ax, centre, colour, names[k], notes[k] if notes else "")

    for resident, mutant in itertools.permutations(range(count), 2):
        if not is_crowded or gains[resident, mutant] > 0:
            _draw_invasion(board, ax, strategies, gains, (resident, mutant), write)
        elif resident < mutant and gains[resident, mutant] == gains[mutant, resident] == 0:
            _draw_invasion(board, ax, strategies, gains, (resident, mutant), None)
    other = "neutral" if is_crowded else "if not"
    board.legend([(Line2D([], [], **_FAVOURED), meaning), (Line2D([], [], **_NOT_FAVOURED), other)])


def _from_log10(log10: float) -> str:
    """Write a number from its logarithm, even where it is too small for a float."""
    if log10 >= -2:
        return f"{10**log10:.3g}" if log10 >= 0 else f"{10**log10:.2g}"
    power = int(np.floor(log10 + 0.003))  # so that 9.96 is written as 1.0 of the next power
    return f"{10 ** (log10 - power):.1f}e\N{MINUS SIGN}{-power}"


def draw_fixation_chances(board: Canvas, ax: Axes, result: xr.Dataset) -> None:
    """Draw the graph of the fixation chances, over the chance 1/Z of a neutral mutant."""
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
