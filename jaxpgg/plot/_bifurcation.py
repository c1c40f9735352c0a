"""A bifurcation diagram: rest points against one number, solid where they are stable.

The height of a rest point is the frequency of some strategies, so several can have one height.
Such branches are drawn side by side, a line's width apart, and none hides another. A cycle is drawn
as its least and its greatest height.
"""

from collections.abc import Container, Iterable, Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import ScaledTranslation

from jaxpgg._arrays import Flags, Floats
from jaxpgg._errors import InputError, suggestion
from jaxpgg._model.game import Game, batch_of
from jaxpgg._model.states import counted_in_x
from jaxpgg._model.strategies import Strategies
from jaxpgg._solvers.choice import form_of_game, solver_of
from jaxpgg._solvers.interface import ClosedForms
from jaxpgg._solvers.structure import Bifurcation, Branch, CycleBranch
from jaxpgg._studies.bifurcations import checked_range, diagram_for, game_along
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
from jaxpgg.plot._palette import DASHES, INK, Style
from jaxpgg.plot._remarks import SEARCHED, game_caption
from jaxpgg.plot._words import axis_label, plain, setting

_BAND = "#f1f0ec"
_STYLES: dict[str, Style] = {
    "stable": {"linestyle": "-", "linewidth": 1.8},
    "unstable": {"linestyle": DASHES[1], "linewidth": 1.1},
    "non-hyperbolic": {"linestyle": DASHES[2], "linewidth": 1.8},
}
_CYCLE_COLOUR = "#3b3b3b"
_CYCLE_STYLES: dict[str, Style] = {
    "stable": {"linestyle": "-", "linewidth": 0.8},
    "unstable": {"linestyle": (0, (1.2, 1.4)), "linewidth": 0.9},
}
_CYCLE_FILL: Style = {"facecolor": "#8c8c8c", "alpha": 0.18, "linewidth": 0}
_LOST: Style = {"marker": "x", "markersize": 3.5, "markeredgewidth": 0.8, "linestyle": "none"}
# Branches whose heights differ by less than this lie on each other.
_SAME_HEIGHT = 1e-3
# Such branches are drawn this many inches apart.
_LANE = 2.6 / 72
_THRESHOLD_SYMBOLS = {
    "c/n": "$c/n$",
    "c": "$c$",
    "delta_out": r"$\delta_\mathrm{out}$",
    "delta_in": r"$\delta_\mathrm{in}$",
}


class _Curve(NamedTuple):
    """A branch as it is drawn."""

    name: str
    colour: str
    stability: str
    values: Floats
    heights: Floats


def _counted(strategies: Strategies, y: Iterable[str] | str) -> list[str]:
    """The strategies whose frequencies add up to the height. The paper's also go by x, y and z."""
    known = dict(zip(strategies.letters, strategies.names, strict=False))
    known |= dict(zip(strategies.coordinates, strategies.names, strict=False))
    chosen = [y] if isinstance(y, str) else list(y)
    for name in chosen:
        if name not in known:
            raise InputError(f"must name a strategy; got {name!r}. {suggestion(name, known)}", "y")
    counted = [known[name] for name in chosen] or list(
        compress(strategies.names, counted_in_x(strategies))
    )
    return [name for name in strategies.names if name in counted]


def _height_label(board: Canvas, strategies: Strategies, counted: list[str]) -> str:
    places = list(map(strategies.names.index, counted))
    if strategies.letters:
        return " and ".join(f"{strategies.meanings[k]} ${strategies.letters[k]}$" for k in places)
    if strategies.has_environment and places == [len(strategies.players)]:
        return "level of the environment"
    names = board.short_names(strategies.names)
    return plain(f"frequency of {' and '.join(names[k] for k in places)}")


def _curves(branches: list[Branch], strategies: Strategies, counted: list[str]) -> list[_Curve]:
    """The branches in the order in which they get their lanes.

    Vertices come first, led by those that are ever stable, so that these keep their true height.
    """
    attracting = {branch.support for branch in branches if branch.stability == "stable"}
    in_order = sorted(
        branches, key=lambda b: (b.support.bit_count(), b.support not in attracting, b.support)
    )
    weights = np.isin(strategies.names, counted)
    return [
        _Curve(
            strategies.label(support),
            palette.support_colour(support, strategies),
            stability,
            values,
            states @ weights,
        )
        for support, stability, values, states in in_order
    ]


def _hides(one: _Curve, other: _Curve, least_length: float) -> bool:
    shared, mine, its = np.intersect1d(one.values, other.values, return_indices=True)
    if not len(shared) or np.ptp(shared) < least_length:
        return False
    return bool(np.abs(one.heights[mine] - other.heights[its]).max() < _SAME_HEIGHT)


def _draw_side_by_side(board: Canvas, ax: Axes, curves: list[_Curve]) -> None:
    """Draw each curve in the first lane that is free. Lanes lead away from the Axes' middle."""
    least_length = 0.005 * np.ptp(ax.get_xlim())
    lanes: list[int] = []
    for curve in curves:
        earlier = zip(lanes, curves, strict=False)
        taken = {lane for lane, other in earlier if _hides(curve, other, least_length)}
        lanes.append(min(set(range(len(curves))) - taken))
        aside = np.copysign(lanes[-1] * _LANE, curve.heights.mean() - 0.5)
        lines = ax.plot(
            curve.values,
            curve.heights,
            gid=curve.name,
            color=curve.colour,
            solid_capstyle="butt",
            transform=ax.transData + ScaledTranslation(0, aside, ax.figure.dpi_scale_trans),
            **_STYLES[curve.stability],
        )
        board.keep("branches", *lines)


def _draw_cycles(
    board: Canvas, ax: Axes, cycles: Sequence[CycleBranch], weights: Flags
) -> list[LegendEntry]:
    """The range of a stable one is shaded. Crosses mark where one could be followed no further."""
    entries: dict[str, Artist] = {}
    for stability, values, states, is_lost in cycles:
        heights = states @ weights
        ends = np.stack([heights.min(axis=1), heights.max(axis=1)], axis=1)
        style: Style = {"color": _CYCLE_COLOUR, **_CYCLE_STYLES[stability]}
        board.keep("cycles", *ax.plot(values, ends, gid=stability, **style))
        if stability == "stable":
            board.keep("ranges", ax.fill_between(values, *ends.T, zorder=1, **_CYCLE_FILL))
            shade = to_rgba(_CYCLE_FILL["facecolor"], _CYCLE_FILL["alpha"])
            entries["range of a stable cycle"] = Patch(fc=shade, ec=_CYCLE_COLOUR, linewidth=0.8)
        else:
            entries["range of an unstable cycle"] = Line2D([], [], **style)
        if is_lost:
            (crosses,) = ax.plot(values[[-1, -1]], ends[-1], color=_CYCLE_COLOUR, **_LOST)
            board.keep("lost", crosses)
            entries["not followed further"] = crosses
    return [(artist, words) for words, artist in entries.items()]


def _mark_closed_forms(board: Canvas, ax: Axes, game: Game) -> list[LegendEntry]:
    """Mark the thresholds of delta by their symbols, if the game has any."""
    solver = solver_of(game)
    if not isinstance(solver, ClosedForms):
        return []
    thresholds = solver.structure(batch_of(game)).thresholds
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
            f"{number}: {one.description} ({plain(', '.join(one.points))}), "
            + setting(name, float(f"{one.value:.5g}") if abs(one.value) > one.error else 0),
        )
        for number, one in enumerate(bifurcations, start=1)
    ]


def stability_key(kinds: Container[str] = ("stable", "unstable")) -> list[LegendEntry]:
    return [
        (Line2D([], [], color=INK, **style), kind)
        for kind, style in _STYLES.items()
        if kind in kinds
    ]


def draw_branches(
    board: Canvas,
    ax: Axes,
    game: Game,
    span: tuple[float, float],
    name: str = "delta",
    y: Iterable[str] | str = (),
) -> list[LegendEntry]:
    """Draw the diagram, and return the legend's entries."""
    form = form_of_game(game)
    counted = _counted(form.strategies, y)
    bifurcations, branches, _, cycles = diagram_for(game, name, span)
    ax.set(
        xlim=span,
        ylim=(-0.16, 1.16),
        yticks=np.linspace(0, 1, 5),
        xlabel=axis_label(name, form),
        ylabel=_height_label(board, form.strategies, counted),
    )
    ax.locator_params(axis="x", nbins=7)
    curves = _curves(branches, form.strategies, counted)
    _draw_side_by_side(board, ax, curves)
    entries = stability_key({curve.stability for curve in curves})
    entries += _draw_cycles(board, ax, cycles, np.isin(form.strategies.names, counted))
    if form.strategies.letters:
        board.after_layout(lambda: _label_branches(board, ax, curves))
    else:
        # A game's own names may be long, so they go in the legend.
        colours = {curve.name: curve.colour for curve in curves}
        entries += [(Line2D([], [], color=colour), plain(k)) for k, colour in colours.items()]
    marked = _mark_closed_forms(board, ax, game) if name == "delta" else []
    return entries + (marked or _mark_by_number(board, ax, bifurcations, name))


def _labeller_off_lines(board: Canvas, ax: Axes) -> Labeller:
    """A labeller that keeps off the branches, the cycles and the thresholds of this Axes."""
    labeller = Labeller(ax)
    for line in board.drawing.artists["branches"]:
        if line.axes is ax:
            labeller.avoid_line((line.get_transform() - ax.transData).transform(line.get_xydata()))
    for line in set(ax.lines) & set(board.drawing.artists.get("cycles", ())):
        labeller.avoid_line(line.get_xydata())
    for line in set(ax.lines) & set(board.drawing.artists.get("thresholds", ())):
        bottom, top = np.stack([line.get_xdata(), ax.get_ylim()], axis=1)
        labeller.avoid_line(np.linspace(bottom, top, 200))
    return labeller


def _label_branches(board: Canvas, ax: Axes, curves: list[_Curve]) -> None:
    """Name each rest point beside its longest branch, which for a corner is a stable one."""
    labeller = _labeller_off_lines(board, ax)
    names = list(dict.fromkeys(curve.name for curve in curves))
    # These names are the paper's letters, of which C, D and N are the vertices.
    # Where D and N lie side by side, the first of them has the inner lane.
    inner = next((name for name in names if name in "DN"), "") if "N" in names else ""
    for name in names:
        longest = max(
            (curve for curve in curves if curve.name == name),
            key=lambda one: (
                one.stability == "stable" and name in "CDN",
                np.ptp(one.values) + np.ptp(one.heights),
            ),
        )
        wanted = longest.values[[0, -1]] @ ([0.2, 0.8] if name == "C" else [0.5, 0.5])
        index = np.abs(longest.values - wanted).argmin()
        height = longest.heights[index]
        outwards = np.copysign(np.pi / 2, height - 0.5)
        label = labeller.beside(
            name,
            (longest.values[index], height),
            (-outwards if name == inner else outwards) if name in "CDN" else np.pi / 4,
            inside=True,
            fontsize=9,
            color=longest.colour,
        )
        board.keep("labels", label)


@checks_flags
def bifurcation(
    game: Game,
    *,
    delta: Range | float | None = None,
    along: Mapping[str, Range] | None = None,
    y: Iterable[str] | str = (),
    legend: bool = True,
    ax: Panels | None = None,
    size: Size | None = None,
) -> Drawing:
    """Each rest point and each cycle over a range of one number, with the bifurcations marked.

    Branches of one height are drawn side by side. N is stable if one of its parts is a sink.

    Args:
        game: gives every other number.
        delta: its range, as in `jaxpgg.bifurcations`. Default: from 0 to 1.2c.
        along: in its place, another number with its range, as {"sigma": (0, 2.5)}.
        y: the strategy whose frequency is the height, or several to add up. Default: the
            cooperative ones, or else the first.
        ax: the Axes to draw on. Default: a new figure.
        size: the width of a new figure, "one-column" (3.4 in) or "two-column" (7 in).

    Returns:
        A `Drawing`. Each line in its "branches" has the name of its rest point as its gid. Those
            in "cycles" are the least and the greatest height of each cycle, with its stability.

    Raises:
        InputError: if `game` is no `Game`, there is not one range of a continuous number, or `y`
            names no strategy.

    Example:
        >>> drawing = jaxpgg.plot.bifurcation(jaxpgg.Game(delta=0, compulsory=True))
        >>> sorted({line.get_gid() for line in drawing.artists["branches"]})
        ['C', 'D', 'R']
    """
    batch_of(game)  # It refuses what is no game.
    name, span = checked_range(game, {"delta": delta, "set": along})
    remark = SEARCHED if form_of_game(game_along(game, name, span)).searched else ""
    caption = game_caption(game, remark, without=name)
    aspect = 0.45 if size == "two-column" else 0.75
    with canvas(ax, size, caption=caption, aspect=aspect, legend=legend) as board:
        entries = draw_branches(board, board.axes[0], game, span, name, y)
        board.legend(entries, handle_length=2.6)
    return board.drawing
