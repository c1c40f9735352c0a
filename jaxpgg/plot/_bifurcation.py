"""A bifurcation diagram: rest points against one number, solid where they are stable."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxpgg._errors import InputError
from jaxpgg._model.game import Game, batch_of
from jaxpgg._solvers.choice import form_of_game, solver_of
from jaxpgg._solvers.structure import Bifurcation, Branch
from jaxpgg._studies.bifurcations import checked_range, diagram_for
from jaxpgg._studies.keywords import Range
from jaxpgg.plot import _palette as palette
from jaxpgg.plot._axes import mark_thresholds
from jaxpgg.plot._canvas import (
    SMALL,
    Canvas,
    Drawing,
    LegendEntry,
    Panels,
    Size,
    canvas,
    checks_flags,
)
from jaxpgg.plot._labels import Labeller
from jaxpgg.plot._palette import BLUE, DASHES, GREEN, INK, ORANGE, PURPLE, RED, Style
from jaxpgg.plot._remarks import game_caption
from jaxpgg.plot._words import axis_label, plain, setting

_BAND = "#f1f0ec"
# By the first letter of a rest point of the paper's form, and in turn for any others.
_LETTER_COLOURS = {"C": BLUE, "D": RED, "R": ORANGE, "Q": GREEN, "V": PURPLE}
_OTHER_COLOURS = (*palette.STRATEGY_COLOURS, "#a38a00")
_STABLE: Style = {"linestyle": "-", "linewidth": 1.8}
_UNSTABLE: Style = {"linestyle": DASHES[1], "linewidth": 1.1}
_THRESHOLD_SYMBOLS = {
    "c/n": "$c/n$",
    "c": "$c$",
    "delta_out": r"$\delta_\mathrm{out}$",
    "delta_in": r"$\delta_\mathrm{in}$",
}
STABILITY_KEY: list[LegendEntry] = [
    (Line2D([], [], color=INK, **_STABLE), "stable"),
    (Line2D([], [], color=INK, **_UNSTABLE), "unstable"),
]


def _height_label(game: Game) -> str:
    strategies = batch_of(game).strategies
    if strategies.letters:
        return "cooperators $x$"
    return plain(f"frequency of {' and '.join(strategies.cooperative or strategies.names[:1])}")


def _mark_closed_forms(board: Canvas, ax: Axes, game: Game) -> list[LegendEntry]:
    """Mark the thresholds of delta by their symbols, if the game has any."""
    thresholds = solver_of(game).structure(batch_of(game)).thresholds
    marks = {
        symbol: value
        for name, symbol in _THRESHOLD_SYMBOLS.items()
        if (value := thresholds.get(name)) is not None
    }
    if not marks:
        return []
    board.keep("band", ax.axvspan(marks["$c/n$"], marks["$c$"], color=_BAND, lw=0, zorder=0))
    mark_thresholds(board, ax, marks)
    return [(Patch(color=_BAND), "R exists")]


def _mark_by_number(
    board: Canvas, ax: Axes, bifurcations: Sequence[Bifurcation], name: str
) -> list[LegendEntry]:
    """Draw numbered lines, which the legend explains. Lines that are close share a label."""
    values = np.array([one.value for one in bifurcations])
    board.keep("thresholds", *(ax.axvline(value, **palette.THRESHOLD_LINE) for value in values))
    gaps = np.flatnonzero(np.diff(values) >= 0.05 * np.ptp(ax.get_xlim()))
    for group in filter(len, np.split(np.arange(len(values)), gaps + 1)):
        text = ax.annotate(
            "\N{EN DASH}".join(map(str, np.unique(group[[0, -1]]) + 1)),
            (values[group[[0, -1]]].mean(), 1),
            xycoords=("data", "axes fraction"),
            xytext=(0, 3),
            textcoords="offset points",
            ha="center",
            fontsize=SMALL,
        )
        board.keep("labels", text)
    return [
        (
            Line2D([], [], **palette.NO_SYMBOL),
            f"{number}: {one.kind} ({plain(', '.join(one.points))}), "
            + setting(name, float(f"{one.value:.5g}")),
        )
        for number, one in enumerate(bifurcations, start=1)
    ]


def draw_branches(
    board: Canvas, ax: Axes, game: Game, span: tuple[float, float], name: str = "delta"
) -> list[LegendEntry]:
    """Draw the diagram, and return the legend's entries."""
    bifurcations, branches, _ = diagram_for(game, name, span)
    ax.set(
        xlim=span,
        ylim=(-0.14, 1.16),
        yticks=np.linspace(0, 1, 5),
        xlabel=axis_label(name, form_of_game(game)),
        ylabel=_height_label(game),
    )
    names = list(dict.fromkeys(branch.name for branch in branches))
    colours = {name: _LETTER_COLOURS.get(name[0], INK) for name in names}
    entries: list[LegendEntry] = []
    if batch_of(game).strategies.letters:
        board.after_layout(lambda: _label_branches(board, ax, branches))
    else:
        # A game's own names may be long, and their branches may lie on each other. So the names
        # go in the legend, and the dashes are drawn on top.
        colours = dict(zip(names, itertools.cycle(_OTHER_COLOURS)))
        entries = [(Line2D([], [], color=colours[name]), plain(name)) for name in names]
        branches = sorted(branches, key=lambda branch: not branch.stable)
    for branch in branches:
        style: Style = (_STABLE if branch.stable else _UNSTABLE) | {"color": colours[branch.name]}
        lines = ax.plot(branch.values, branch.x, gid=branch.name, solid_capstyle="butt", **style)
        board.keep("branches", *lines)
    marked = _mark_closed_forms(board, ax, game) if name == "delta" else []
    return entries + (marked or _mark_by_number(board, ax, bifurcations, name))


def _label_branches(board: Canvas, ax: Axes, branches: list[Branch]) -> None:
    """Name each rest point beside its longest branch, which for a corner is a stable one."""
    labeller = Labeller(ax)
    for branch in branches:
        labeller.avoid_line(np.stack([branch.values, branch.x], axis=1))
    for line in set(ax.lines) & set(board.drawing.artists.get("thresholds", ())):
        bottom, top = np.stack([line.get_xdata(), ax.get_ylim()], axis=1)
        labeller.avoid_line(np.linspace(bottom, top, 200))
    for name in dict.fromkeys(branch.name for branch in branches):
        longest = max(
            (branch for branch in branches if branch.name == name),
            key=lambda one: (one.stable and name in "CDN", np.ptp(one.values) + np.ptp(one.x)),
        )
        wanted = longest.values[[0, -1]] @ ([0.2, 0.8] if name == "C" else [0.5, 0.5])
        index = np.abs(longest.values - wanted).argmin()
        label = labeller.beside(
            name,
            (longest.values[index], longest.x[index]),
            {"D": -np.pi / 2, "N": -np.pi / 2, "C": np.pi / 2}.get(name, np.pi / 4),
            inside=True,
            fontsize=9,
            color=_LETTER_COLOURS.get(name[0], INK),
        )
        board.keep("labels", label)


@checks_flags
def bifurcation(
    game: Game,
    *,
    delta: Range | float | None = None,
    along: Mapping[str, Range] | None = None,
    legend: bool = True,
    ax: Panels | None = None,
    size: Size | None = None,
) -> Drawing:
    """x at each rest point over a range of one number, with its bifurcations marked.

    With opting out, x = 0 shows N, as stable if one of its parts is a sink, and not D.

    Args:
        game: gives every other number.
        delta: its range, as in `jaxpgg.bifurcations`. Default: from 0 to 1.2c.
        along: in its place, another number with its range, as {"sigma": (0, 2.5)}.
        ax: the Axes to draw on. Default: a new figure.
        size: the width of a new figure, "one-column" (3.4 in) or "two-column" (7 in).

    Returns:
        A `Drawing`. Each line in its "branches" has the name of its rest point as its gid.

    Raises:
        InputError: if `game` is no `Game`, or there is not one range of a continuous number.

    Example:
        >>> drawing = jaxpgg.plot.bifurcation(jaxpgg.Game(delta=0, compulsory=True))
        >>> sorted({line.get_gid() for line in drawing.artists["branches"]})
        ['C', 'D', 'R']
    """
    if not isinstance(game, Game):
        raise InputError(f"must be a jaxpgg.Game; got {game!r}", "game")
    name, span = checked_range(game, {"delta": delta, "set": along})
    caption = game_caption(game, without=name)
    aspect = 0.45 if size == "two-column" else 0.75
    with canvas(ax, size, caption=caption, aspect=aspect, legend=legend) as board:
        entries = draw_branches(board, board.axes[0], game, span, name)
        board.legend(STABILITY_KEY + entries, handle_length=2.6)
    return board.drawing
