"""Rest points against delta: stable branches solid, unstable ones dashed."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxpgg._errors import InputError
from jaxpgg._model.declaration import check_flag
from jaxpgg._model.game import Game, flat_options
from jaxpgg._model.parameters import domain_of
from jaxpgg._runs.spec.axes import number_range
from jaxpgg._studies.branches import Branch, branches_of
from jaxpgg.plot._canvas import Canvas, Drawing, canvas
from jaxpgg.plot._curves import mark_thresholds
from jaxpgg.plot._labels import Labeller
from jaxpgg.plot._palette import BLUE, DASHES, GREEN, INK, ORANGE, RED
from jaxpgg.plot._types import Panels, Size, Style
from jaxpgg.plot._words import axis_label, settings

_BAND = "#f1f0ec"
_COLOURS = {"C": BLUE, "D": RED, "R": ORANGE, "Q": GREEN}
_STYLES: dict[bool, Style] = {
    True: {"linestyle": "-", "linewidth": 1.8},
    False: {"linestyle": DASHES[1], "linewidth": 1.1},
}
_SYMBOLS = {
    "c/n": "$c/n$",
    "c": "$c$",
    "delta_out": r"$\delta_\mathrm{out}$",
    "delta_in": r"$\delta_\mathrm{in}$",
}
KEY = [
    (Line2D([], [], color=INK, **_STYLES[stable]), words)
    for stable, words in ((True, "stable"), (False, "unstable"))
]


def draw_branches(board: Canvas, ax: Axes, game: Game, span: tuple[float, float]) -> list[Branch]:
    branches, thresholds = branches_of(game, span)
    ax.set(
        xlim=span,
        ylim=(-0.14, 1.16),
        yticks=np.linspace(0, 1, 5),
        xlabel=axis_label("delta"),
        ylabel="cooperators $x$",
    )
    for branch in branches:
        colour = _COLOURS.get(branch.name[0], INK)
        board.keep(
            "branches",
            *ax.plot(
                branch.delta,
                branch.x,
                color=colour,
                gid=branch.name,
                solid_capstyle="butt",
                **_STYLES[branch.stable],
            ),
        )
    marks = {
        symbol: limit
        for name, symbol in _SYMBOLS.items()
        if (limit := thresholds.get(name)) is not None
    }
    if marks:
        board.keep(
            "band", ax.axvspan(marks["$c/n$"], marks["$c$"], color=_BAND, linewidth=0, zorder=0)
        )
    mark_thresholds(board, ax, marks)
    return branches


def label_branches(board: Canvas, ax: Axes, branches: list[Branch]) -> None:
    labeller = Labeller(ax)
    for branch in branches:
        labeller.avoid_line(np.stack([branch.delta, branch.x], axis=1))
    for line in set(ax.lines) & set(board.drawing.artists.get("thresholds", ())):
        bottom, top = np.stack([line.get_xdata(), ax.get_ylim()], axis=1)
        labeller.avoid_line(np.linspace(bottom, top, 200))
    for name in dict.fromkeys(branch.name for branch in branches):
        longest = max(
            (b for b in branches if b.name == name),
            key=lambda b: (b.stable and name in "CDN", np.ptp(b.delta) + np.ptp(b.x)),
        )
        middle = np.abs(
            longest.delta - longest.delta[[0, -1]] @ ([0.2, 0.8] if name == "C" else [0.5, 0.5])
        ).argmin()
        angle = {"D": -np.pi / 2, "N": -np.pi / 2, "C": np.pi / 2}.get(name, np.pi / 4)
        place = (longest.delta[middle], longest.x[middle])
        board.keep(
            "labels",
            labeller.beside(
                name, place, angle, inside=True, fontsize=9, color=_COLOURS.get(name[0], INK)
            ),
        )


def bifurcation(
    game: Game,
    *,
    delta: tuple[float, float] | str | None = None,
    legend: bool = True,
    ax: Panels | None = None,
    size: Size | None = None,
) -> Drawing:
    """x at each rest point, over a range of delta: by default from 0 to 1.2c.

    With opting out, x = 0 shows N, as stable if one of its parts is a sink, and not D.

    Args:
        game: gives every option but delta.
        delta: the range, as (low, high).
        ax: the Axes to draw on. Default: a new figure.
        size: the width of a new figure, "one-column" (3.4 in) or "two-column" (7 in).

    Returns:
        A `Drawing`. Each line in its "branches" has the name of its rest point as its gid.

    Raises:
        InputError: if `game` is no `Game`, or `delta` is no range of incentives.

    Example:
        >>> drawing = jaxpgg.plot.bifurcation(jaxpgg.Game(delta=0, compulsory=True))
        >>> sorted({line.get_gid() for line in drawing.artists["branches"]})
        ['C', 'D', 'R']
    """
    legend = check_flag("legend", legend)
    if not isinstance(game, Game):
        raise InputError(f"must be a jaxpgg.Game; got {game!r}", "game")
    span = number_range(
        "delta", (0, 1.2 * game.c) if delta is None else delta, "delta", domain_of("delta")
    )
    with canvas(ax, size=size, aspect=0.45 if size == "two-column" else 0.75) as board:
        branches = draw_branches(board, board.axes[0], game, span)
        board.caption(
            settings({name: value for name, value in flat_options(game).items() if name != "delta"})
        )
        band = [(Patch(color=_BAND), "R exists")] * ("band" in board.drawing.artists)
        board.legend((KEY + band) * legend, handle_length=2.6)
        board.settle()
        label_branches(board, board.axes[0], branches)
    return board.drawing
