"""Drawing a scene on one Axes, and the bare simplex on which other figures draw."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Polygon
from matplotlib.transforms import IdentityTransform

from jaxpgg._arrays import Floats, Integers
from jaxpgg._studies.portrait import Portrait, Share
from jaxpgg.plot import _palette as palette
from jaxpgg.plot._axes import indexed_colours
from jaxpgg.plot._canvas import SMALL, Canvas, LegendEntry
from jaxpgg.plot._geometry import CORNERS, HEIGHT, TRIANGLE, Arrow, outward_angle, resampled
from jaxpgg.plot._labels import BACKING, Labeller
from jaxpgg.plot._lettering import give_fonts, printed_width, wrap
from jaxpgg.plot._palette import Style
from jaxpgg.plot._scene import Scene
from jaxpgg.plot._sketch import Sketch, kinds_in
from jaxpgg.plot._words import percent, plain

Shading = Literal["basins", "speed", None]

# The corners of an arrowhead of length about 1 that points right, as complex numbers.
_ARROWHEAD = np.array([0.6, -0.55 + 0.36j, -0.35, -0.55 - 0.36j])
_SPEED_COLOURS = np.linspace([1, 1, 1], [0.95, 0.62, 0.2], 256)
# The room for labels round a figure whose side is 1.
_MARGIN = 0.13
# Shares are listed in this order. C and R stand right of the triangle's top, the others left.
_CHIP_ORDER = ("N", "D", "other", "undecided", "R", "C")


def draw_simplex(board: Canvas, ax: Axes, names: Sequence[str]) -> None:
    """Draw the edge of two strategies or the triangle of three, with their names."""
    _draw_outline(ax, TRIANGLE if len(names) == 3 else TRIANGLE[:2])
    short = board.short_names(names)
    board.after_layout(lambda: _name_corners(board, ax, short))


def _draw_outline(ax: Axes, outline: Floats, headroom: float = 0) -> None:
    """An edge, a triangle or a square takes the place of matplotlib's own axes."""
    top = outline[:, 1].max() + _MARGIN + headroom
    ax.set(xlim=(-_MARGIN, 1 + _MARGIN), ylim=(-_MARGIN, top), aspect="equal", anchor="S")
    ax.set_axis_off()
    ax.plot(*outline.T, **palette.OUTLINE)


def _name_corners(board: Canvas, ax: Axes, names: Sequence[str]) -> None:
    """Name the right, the left and the top corner. Long names run inwards, under the triangle."""
    is_long = any(printed_width(name) > 3 for name in names[:2])
    alignments = ("right", "left", "center") if is_long else ("center",) * 3
    offsets = ((7, -6), (-7, -6), (0, 5))
    for corner, name in enumerate(names):
        text = ax.annotate(
            plain(name),
            tuple(CORNERS[corner]),
            offsets[corner],
            textcoords="offset points",
            ha=alignments[corner],
            va="top" if corner < 2 else "bottom",
            fontsize=9,
            color=palette.INK,
            annotation_clip=False,
            in_layout=False,
        )
        give_fonts(text)
        if corner < 2 and text.get_window_extent().width > (room := 0.47 * ax.bbox.width):
            text.set_fontsize(SMALL)
            wrap(text, room)
        board.keep("names", text)


def draw_arrows(ax: Axes, arrows: list[Arrow], style: palette.ArrowStyle) -> PolyCollection:
    x, y, angle = np.reshape(arrows, (-1, 3)).T
    turned = _ARROWHEAD * np.exp(1j * angle)[:, None]
    heads = PolyCollection(
        list(np.stack([turned.real, turned.imag], axis=-1)),
        sizes=[style.length**2],
        offsets=np.stack([x, y], axis=1),
        offset_transform=ax.transData,
        transform=IdentityTransform(),
        facecolor=style.colour,
        edgecolor="none",
        zorder=style.zorder,
        clip_on=False,
    )
    ax.add_collection(heads, autolim=False)
    return heads


def shade_mesh(
    board: Canvas, ax: Axes, corners: Floats, indices: Integers, colours: list[str]
) -> None:
    x, y = np.moveaxis(corners, -1, 0)
    board.keep("basins", ax.pcolormesh(x, y, indices, rasterized=True, **indexed_colours(colours)))


def shade_basins(
    board: Canvas, ax: Axes, scene: Scene, moved: Callable[[Floats], Floats] = np.asarray
) -> None:
    if scene.basins is None:
        corners, indices, colours = scene.basin_mesh
        shade_mesh(board, ax, moved(corners), indices, colours)
    for name, colour, polygon in scene.basins or ():
        patch = Polygon(moved(polygon), facecolor=colour, edgecolor="none", gid=name)
        board.keep("basins", ax.add_patch(patch))


def _shade_speed(board: Canvas, ax: Axes, scene: Scene) -> None:
    nodes, speeds = scene.speeds()
    x, y = np.moveaxis(nodes, -1, 0)
    colours = ListedColormap(_SPEED_COLOURS)
    field = ax.pcolormesh(x, y, speeds, shading="gouraud", cmap=colours, vmin=0, rasterized=True)
    bar = board.figure.colorbar(field, ax=ax, shrink=0.6, pad=0, label="speed")
    board.keep("speed", field, bar)


def draw_scene(board: Canvas, ax: Axes, scene: Scene, shading: Shading) -> None:
    names = board.short_names(scene.portrait.game.strategies)
    board.after_layout(lambda: _name_corners(board, ax, [names[k] for k in scene.named_corners]))
    board.after_layout(lambda: _label_scene(board, ax, scene))
    # A square that stands alone has the shares in a row above it.
    has_chips_above = len(board.axes) == 1 and scene.view == "square"
    _draw_outline(ax, scene.lines["outline"][0], 0.07 if has_chips_above else 0)
    if shading:
        (_shade_speed if shading == "speed" else shade_basins)(board, ax, scene)
    draw_marks(board, ax, scene)


def draw_marks(board: Canvas, ax: Axes, scene: Scene | Sketch, size: float = 1) -> None:
    """The lines, the arrows and the rest points. In a small picture they shrink by this factor."""
    if "flow" in scene.lines:
        flow = LineCollection(scene.lines["flow"], **palette.FLOW_LINE)
        board.keep("flow", ax.add_collection(flow))
    for kind, lines in scene.lines.items():
        if kind in palette.LINES:
            style = palette.LINES[kind].style
            style = style | {"linewidth": size * style["linewidth"], "solid_capstyle": "butt"}
            board.keep(kind, *(ax.plot(*at.T, **style)[0] for at in lines))
    for kind, arrows in scene.arrows.items():
        heads = palette.ARROWS[kind]._replace(length=size * palette.ARROWS[kind].length)
        board.keep("edge arrows" if kind == "edges" else "arrows", draw_arrows(ax, arrows, heads))

    def marked(point: Floats, style: Style, **more: str) -> list[Line2D]:
        style = style | more | {"markersize": size * style["markersize"]}
        return ax.plot(*point, zorder=7, clip_on=False, **style)

    for name, kind, point, _ in scene.markers:
        board.keep("points", *marked(point, palette.marker_style(kind), gid=name, label=kind))
    for point in scene.invaded:
        board.keep("invaded", *marked(point, palette.INVADED))


def key_to(scenes: Sequence[Scene | Sketch]) -> list[LegendEntry]:
    """The legend's entries for the types of rest point and the kinds of line in these scenes."""
    kinds = kinds_in(scenes)
    entries = [(palette.marker_style(kind), kind) for kind in palette.MARKERS if kind in kinds]
    entries += [(palette.INVADED, palette.INVADED_WORDS)] if "invaded" in kinds else []
    entries += [(line.style, line.words) for kind, line in palette.LINES.items() if kind in kinds]
    return [(Line2D([], [], **style), words) for style, words in entries]


def _label_scene(board: Canvas, ax: Axes, scene: Scene) -> None:
    """Name the rest points and the coordinates."""
    labeller = Labeller(ax)
    labeller.avoid_marks(marker.point for marker in scene.markers)
    labeller.avoid_marks((arrow[:2] for arrow in scene.arrows["edges"]), 2.2)
    if not scene.portrait.is_edge:
        for line in scene.lines["outline"] + scene.lines["stable"] + scene.lines["unstable"]:
            labeller.avoid_line(resampled(line, 0.01))
    size = SMALL if scene.named_corners else 9
    for _, _, point, label in filter(lambda marker: marker.label, scene.markers):
        angle = outward_angle(point, scene.view)
        style: Style = {"fontsize": size, "bbox": BACKING if angle is None else None}
        board.keep("names", labeller.beside(plain(label), point, angle or 0, **style))
    for letter, axis, along in scene.axis_names:
        beside, angle = ((along, -0.01), -np.pi / 2) if axis == 0 else ((-0.01, along), np.pi)
        board.keep("names", labeller.beside(f"${letter}$", beside, angle, fontsize=9))


def share_text(portrait: Portrait, share: Share) -> str:
    is_exact = not portrait.findings.shares.sampled[0]
    return f"{plain(share.name)} {percent(share.value, is_exact)}"


def swatch(colour: str) -> Patch:
    return Patch(facecolor=colour, edgecolor=palette.INK, linewidth=0.4)


def share_entries(scene: Scene) -> list[LegendEntry]:
    """The shares for a legend, which has room for long names."""
    return [
        (swatch(scene.colour_of(share.code)), share_text(scene.portrait, share))
        for share in scene.portrait.shares
    ]


def draw_share_chips(board: Canvas, ax: Axes, scene: Scene) -> None:
    """Put each share on a chip of its colour, beside the triangle's top or above the square."""

    def rank(share: Share) -> int:
        return _CHIP_ORDER.index(share.name if share.name in _CHIP_ORDER else "other")

    rows = {"left": 0, "right": 0}
    filled = 0.0  # the length of the row above the square, in points
    for share in sorted(scene.portrait.shares, key=rank):
        where: Style = {"xy": (0, 1), "xytext": (filled, 21), "ha": "left"}
        if scene.view == "triangle":
            alignment, side = ("left", 1) if share.name in ("C", "R") else ("right", -1)
            offset = side * (17 + 8 * rows[alignment]), -14 * rows[alignment]
            where = {"xy": (0.5, HEIGHT), "xytext": offset, "ha": alignment}
            rows[alignment] += 1
        colour = scene.colour_of(share.code)
        text = ax.annotate(
            share_text(scene.portrait, share),
            textcoords="offset points",
            va="center",
            fontsize=SMALL,
            bbox={"boxstyle": "round,pad=0.25", "fc": colour, "ec": "#8a8a8a", "lw": 0.4},
            color=palette.ink_on(colour),
            in_layout=False,
            **where,
        )
        filled += text.get_window_extent().width * 72 / ax.figure.dpi + 8
        board.keep("shares", text)
