"""Phase portraits on the triangle and on the square."""

from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.transforms import IdentityTransform
from numpy.typing import ArrayLike

from jaxpgg._arrays import Floats
from jaxpgg._errors import InputError, suggestion
from jaxpgg._model.declaration import check_flag
from jaxpgg._model.game import Game, flat_options
from jaxpgg._model.labels import FATES, TYPES, regime_code
from jaxpgg._model.states import check_start
from jaxpgg._studies.portrait import PhasePortrait
from jaxpgg.plot import _palette as palette
from jaxpgg.plot._canvas import SMALL, Canvas, Drawing, canvas
from jaxpgg.plot._flow_lines import CORNERS, HEIGHT, evenly, in_view, outwards
from jaxpgg.plot._labels import BACKING, Labeller
from jaxpgg.plot._palette import FATE_COLOURS, INK
from jaxpgg.plot._scene import Scene
from jaxpgg.plot._types import LegendEntry, Panels, Size, Style
from jaxpgg.plot._words import settings, typeset

VIEWS = {"both": ("triangle", "square"), "triangle": ("triangle",), "square": ("square",)}
FATE_MAP = ListedColormap([FATE_COLOURS[fate] for fate in FATES])
_ARROW = np.array([[0.6, 0], [-0.55, 0.36], [-0.35, 0], [-0.55, -0.36]])


def frame(ax: Axes, view: str, flat: bool = False, headroom: float = 0) -> None:
    """Room for labels all round, with no axes of matplotlib's own."""
    top = 0 if flat else 1 if view == "square" else HEIGHT
    ax.set(xlim=(-0.13, 1.13), ylim=(-0.13, top + 0.13 + headroom), aspect="equal", anchor="S")
    ax.set_axis_off()
    ax.plot(*in_view(CORNERS[:2] if flat else CORNERS, view).T, color=INK, linewidth=0.8, zorder=4)


def _arrows(
    ax: Axes, arrows: ArrayLike, length: float, colour: str, zorder: float
) -> PolyCollection:
    x, y, angle = np.reshape(arrows, (-1, 3)).T
    turned = (_ARROW @ [1, 1j]) * np.exp(1j * angle)[:, None]
    heads = PolyCollection(
        list(np.stack([turned.real, turned.imag], axis=-1)),
        sizes=[length**2],
        offsets=np.stack([x, y], axis=1),
        offset_transform=ax.transData,
        transform=IdentityTransform(),
        facecolor=colour,
        edgecolor="none",
        zorder=zorder,
        clip_on=False,
    )
    ax.add_collection(heads, autolim=False)
    return heads


def _shade_basins(board: Canvas, ax: Axes, scene: Scene) -> None:
    if scene.basins is not None:
        for fate, polygon in scene.basins:
            board.keep(
                "basins",
                ax.add_patch(
                    Polygon(polygon, facecolor=FATE_COLOURS[fate], edgecolor="none", gid=fate)
                ),
            )
    else:
        corners, fates = scene.phase.fate_mesh
        page = np.moveaxis(in_view(corners, scene.view), -1, 0)
        board.keep(
            "basins",
            ax.pcolormesh(
                *page, fates, cmap=FATE_MAP, vmin=-0.5, vmax=len(FATES) - 0.5, rasterized=True
            ),
        )


def _shade_speed(board: Canvas, ax: Axes, scene: Scene) -> None:
    """On the triangle in the model's own time, and on the square in divided time."""
    states, rates = scene.phase.rate_mesh
    velocity, tiny = states * (1 - states) * rates[..., :2], 1e-7
    moved = (in_view(states + tiny * velocity, scene.view) - in_view(states, scene.view)) / tiny
    speed = np.hypot(*np.moveaxis(moved, -1, 0)) * (
        rates[..., 2] if scene.view == "triangle" else 1
    )
    pale = ListedColormap(np.linspace([1, 1, 1], [0.95, 0.62, 0.2], 256))
    field = ax.pcolormesh(
        *np.moveaxis(in_view(states, scene.view), -1, 0),
        speed,
        shading="gouraud",
        cmap=pale,
        vmin=0,
        rasterized=True,
    )
    board.keep(
        "speed", field, board.figure.colorbar(field, ax=ax, shrink=0.6, pad=0, label="speed")
    )


def draw_scene(
    board: Canvas,
    ax: Axes,
    scene: Scene,
    basins: bool,
    nullclines: bool,
    speed: bool,
    orbits: Sequence[ArrayLike] = (),
) -> set[str]:
    """Returns the kinds of line and of point that were drawn."""
    flat, lines = scene.phase.game.compulsory, dict(scene.rest_lines)
    frame(ax, scene.view, flat, 0.07 * (len(board.axes) == 1 and scene.view == "square"))
    if speed and not flat:
        _shade_speed(board, ax, scene)
    elif basins:
        _shade_basins(board, ax, scene)
    if not flat:
        lines |= scene.separatrices | scene.switch | (scene.nullclines if nullclines else {})
        board.keep(
            "flow",
            ax.add_collection(
                LineCollection(scene.flow, color=palette.FLOW, linewidth=0.5, zorder=2)
            ),
        )
        board.keep("arrows", _arrows(ax, scene.arrows(scene.flow), 4.2, palette.FLOW, 2))
        board.keep(
            "arrows", _arrows(ax, scene.arrows([*lines["stable"], *lines["unstable"]]), 5.5, INK, 4)
        )
    if len(orbits):
        lines["orbits"] = list(in_view(scene.phase.follow(np.array(orbits), 1), scene.view))
        board.keep("arrows", _arrows(ax, scene.arrows(lines["orbits"]), 6, palette.RED, 5))
    for kind, some in lines.items():
        board.keep(
            kind,
            *(
                ax.plot(*line.T, solid_capstyle="butt", **palette.LINES[kind][1])[0]
                for line in some
            ),
        )
    board.keep("edge arrows", _arrows(ax, scene.edge_arrows, 6, INK, 4))
    for name, kind, place in scene.points:
        board.keep(
            "points",
            *ax.plot(
                *place, zorder=7, clip_on=False, gid=name, label=kind, **palette.marker_style(kind)
            ),
        )
    return {kind for kind, some in lines.items() if some} | {kind for _, kind, _ in scene.points}


def key_for(kinds: set[str]) -> list[LegendEntry]:
    points: list[LegendEntry] = [
        (Line2D([], [], **palette.marker_style(kind)), kind) for kind in TYPES if kind in kinds
    ]
    return points + [
        (Line2D([], [], **style), words)
        for kind, (words, style) in palette.LINES.items()
        if kind in kinds
    ]


def percent(share: float, exact: bool) -> str:
    """No more digits than are known, and never 0% or 100% for a share that is neither."""
    step = 0.001 if exact else 0.01
    if 0 < share < step or 1 - step < share < 1:
        return f"< {100 * step:g}%" if share < step else f"> {100 * (1 - step):g}%"
    return f"{share:.{int(exact and share < 1)}%}"


def label_scene(board: Canvas, ax: Axes, scene: Scene, shares: bool) -> None:
    labeller = Labeller(ax)
    labeller.avoid_marks(place for _, _, place in scene.points)
    labeller.avoid_marks((arrow[:2] for arrow in scene.edge_arrows), 2.2)
    flat = scene.phase.game.compulsory
    for line in (
        []
        if flat
        else [scene.outline, *scene.separatrices["stable"], *scene.separatrices["unstable"]]
    ):
        labeller.avoid_line(evenly(line, 0.01))
    for name, _, place in scene.points:
        angle = outwards(place, scene.view)
        backing: Style = {"bbox": BACKING} if angle is None else {}
        board.keep("names", labeller.beside(name, place, angle or 0, fontsize=9, **backing))
    if scene.view == "square" or flat:
        places = np.array([place for _, _, place in scene.points])
        for axis, words in enumerate(["$x$"] if flat else ["$f$", "$z$"]):
            taken = places[places[:, 1 - axis] == 0, axis]
            along = max((0.5, 0.35, 0.65), key=lambda at: min(np.abs(taken - at).min(), 0.13))
            middle, angle = ((along, -0.01), -np.pi / 2) if axis == 0 else ((-0.01, along), np.pi)
            board.keep("names", labeller.beside(words, middle, angle, fontsize=9))
    if shares and not flat:
        _show_shares(board, ax, scene)


def _show_shares(board: Canvas, ax: Axes, scene: Scene) -> None:
    """Chips in each basin's colour: beside the triangle's apex, or in a row above the square."""
    shares, along = scene.phase.shares, 0.0
    chips = [(fate, fate, shares[fate]) for fate in FATES if fate in shares and fate != "other"]
    chips += [
        ("other", one.name, one.share)
        for one in scene.phase.findings.attractors
        if one.share and one.name.rstrip("0123456789") not in FATES
    ]
    chips.sort(key=lambda chip: ("N", "D", "other", "undecided", "R", "C").index(chip[0]))
    for place, (fate, name, share) in enumerate(chips):
        right = fate in ("C", "R")
        row = sum((other in ("C", "R")) == right for other, _, _ in chips[:place])
        chip = {
            "boxstyle": "round,pad=0.25",
            "facecolor": FATE_COLOURS[fate],
            "edgecolor": "#8a8a8a",
            "linewidth": 0.4,
        }
        where: Style = {"xy": (0, 1), "xytext": (along, 21), "ha": "left"}
        if scene.view == "triangle":
            side = 1 if right else -1
            where = {
                "xy": (0.5, HEIGHT),
                "xytext": (side * (17 + 8 * row), -14 * row),
                "ha": "left" if right else "right",
            }
        words = f"{name} {percent(share, not scene.phase.outcome[1].sampled[0])}"
        text = ax.annotate(
            words,
            textcoords="offset points",
            va="center",
            fontsize=SMALL,
            bbox=chip,
            color=palette.ink_on(FATE_COLOURS[fate]),
            **where,
        )
        text.set_in_layout(False)
        along += text.get_window_extent().width * 72 / ax.figure.dpi + 8
        board.keep("shares", text)


def portrait(
    game: Game,
    *,
    view: Literal["both", "triangle", "square"] = "both",
    basins: bool = True,
    nullclines: bool = True,
    speed: bool = False,
    orbits: Iterable[Sequence[float] | Floats | str] = (),
    spacing: float = 0.07,
    legend: bool = True,
    ax: Panels | None = None,
    size: Size | None = None,
) -> Drawing:
    """The flow, rest points, separatrices and basins of one game.

    Args:
        view: "triangle", "square" or "both". With one `ax`, "both" means the triangle.
        basins: shade each basin, and give its share.
        speed: shade by speed, in place of basins.
        orbits: starts (x, y, z) whose orbits stand out.
        spacing: between flow lines, as a part of a side, from 0.02 to 0.5.
        ax: one Axes for each view. Default: a new figure.
        size: the width of a new figure, "one-column" (3.4 in) or "two-column" (7 in).

    Returns:
        A `Drawing`. Each of its "points" has its name as its gid, and its type as its label.

    Raises:
        InputError: if the view is unknown, the spacing is out of range, or a start is no state.

    Example:
        >>> drawing = jaxpgg.plot.portrait(jaxpgg.Game(delta=0.55), view="triangle")
        >>> {point.get_gid(): point.get_label() for point in drawing.artists["points"]}["C"]
        'sink'
    """
    basins = check_flag("basins", basins)
    nullclines = check_flag("nullclines", nullclines)
    speed = check_flag("speed", speed)
    legend = check_flag("legend", legend)
    if view not in VIEWS:
        raise InputError(f"cannot be {view!r}. {suggestion(view, VIEWS)}", "view")
    if not 0.02 <= spacing <= 0.5:
        raise InputError(f"must be from 0.02 to 0.5; got {spacing!r}", "spacing")
    phase, starts = PhasePortrait(game), [check_start(start, game.compulsory) for start in orbits]
    views = VIEWS[view][: 1 if game.compulsory or isinstance(ax, Axes) else 2]
    scenes = [Scene(phase, one, spacing * (1.15 if one == "square" else 1)) for one in views]
    aspect = 0.25 if game.compulsory else 0.9 if speed or views == ("triangle",) else 1
    with canvas(ax, len(views), len(views), size, aspect) as board:
        kinds: set[str] = set()
        for axes, scene in zip(board.axes, scenes, strict=True):
            kinds |= draw_scene(board, axes, scene, basins, nullclines, speed, starts)
        found = phase.outcome[0]
        regime = (
            "on a threshold"
            if found.on_threshold[0]
            else f"regime {typeset(regime_code(found.regime[0]))}"
        )
        board.caption(settings(flat_options(game)) + f",  {regime}" * phase.offers.listed_regimes)
        board.legend(key_for(kinds) * (legend and board.own))
        board.settle()
        for axes, scene in zip(board.axes, scenes, strict=True):
            label_scene(board, axes, scene, shares=basins and not speed and scene is scenes[0])
    return board.drawing
