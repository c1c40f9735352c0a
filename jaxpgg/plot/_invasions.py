"""The invasion graph: strategies on a ring, with an arrow from each resident to each mutant."""

import itertools
import textwrap
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch

from jaxpgg._arrays import Floats
from jaxpgg._model.strategies import Strategies
from jaxpgg.plot._canvas import SMALL, Canvas
from jaxpgg.plot._palette import INK, attractor_colour
from jaxpgg.plot._types import Style
from jaxpgg.plot._views import CORNERS
from jaxpgg.plot._words import plain

_RADIUS = 0.15
# A name with more letters than this gets a box in place of a circle.
_MOST_LETTERS = 8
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
    fits = len(name) <= _MOST_LETTERS
    paint: Style = {"facecolor": colour, "edgecolor": INK, "linewidth": 0.8}
    board.keep(
        "nodes", ax.add_patch(Circle(tuple(centre), _RADIUS, gid=name, visible=fits, **paint))
    )
    lines = [*map(plain, textwrap.wrap(name, _MOST_LETTERS + 4)), note]
    box = None if fits else paint | {"boxstyle": "round,pad=0.5"}
    board.keep(
        "labels", ax.text(centre[0], centre[1], "\n".join(lines).rstrip(), bbox=box, **_TEXT)
    )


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
    for k, centre in enumerate(centres):
        colour = attractor_colour(1 << k, strategies)
        _draw_node(board, ax, centre, colour, strategies.names[k], notes[k] if notes else "")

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
