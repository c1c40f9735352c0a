"""The figure of a game with no one portrait: its sketches, and orbits against time."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxpgg._arrays import Floats
from jaxpgg._model.attractor_codes import UNDECIDED, Kind, kind_in
from jaxpgg._studies.overview import Overview, Series
from jaxpgg._studies.portrait import Portrait
from jaxpgg.plot import _palette as palette
from jaxpgg.plot import _scene_drawing as drawing
from jaxpgg.plot._canvas import SMALL, WIDTHS, Canvas, Drawing, LegendEntry, Panels, Size, canvas
from jaxpgg.plot._lettering import give_fonts, printed_width, wrap
from jaxpgg.plot._scene import Scene
from jaxpgg.plot._sketch import Sketch, early_arrows
from jaxpgg.plot._time_series import height_label, set_time_axes
from jaxpgg.plot._words import plain

# In small letters. A wider name stands in the legend, and a tag in its place.
_WIDEST_NAME = 12
# Round a sketch, whose width is 1: the room for its names, and that for each of their letters.
_MARGIN = 0.07
_LETTER = 0.024
# In points: from a corner to its name.
_NAME_GAP = 6
# In inches, in a figure of two columns: the height of a sketch, and of a time series.
_SKETCH_HEIGHT = 3.3
_SERIES_HEIGHT = 1.45
MOST_SERIES = 4
# A colour that fills less than this part of a face needs no entry in the legend.
_VISIBLE = 0.002


class Picture(NamedTuple):
    sketch: Sketch
    title: str


def face_remark(face: Portrait) -> str:
    """What the types, the lines and the colours on a face mean."""
    if not face.games.strategies.is_one_simplex:
        return "fates of starts; all other choices begin as equally frequent"
    if face.is_invariant:
        return "types and basins within the face"
    where = f"the others make up {face.others:g}" if face.others else "orbits leave the face"
    return f"{where}: fates of starts, projected flow, types in the whole game"


def _name_corners(board: Canvas, ax: Axes, sketch: Sketch, names: Sequence[str]) -> None:
    for strategy, point, angle in sketch.corners:
        direction = np.array([np.cos(angle), np.sin(angle)])
        across, up = np.sign(direction.round(1)).astype(int)
        text = ax.annotate(
            plain(names[strategy]),
            tuple(point),
            tuple(_NAME_GAP * direction),
            textcoords="offset points",
            ha=("center", "left", "right")[across],
            va=("center", "bottom", "top")[up],
            fontsize=9,
            color=palette.INK,
            annotation_clip=False,
            in_layout=False,
        )
        give_fonts(text)
        board.keep("names", text)


def _set_title(board: Canvas, ax: Axes, words: str, centred: bool) -> None:
    title = ax.set_title(words, fontsize=SMALL, loc="center" if centred else "left")
    give_fonts(title)
    columns = ax.get_gridspec().ncols if board.own and ax.get_gridspec() else 0  # type: ignore[union-attr]
    if columns:
        part = len(ax.get_subplotspec().colspan) / columns  # type: ignore[union-attr]
        wrap(title, (0.9 if centred else 0.72) * part * board.figure.bbox.width)


def _draw_orbits(board: Canvas, ax: Axes, sketch: Sketch, whole: Portrait) -> None:
    for code, curve in sketch.orbits:
        colour = palette.orbit_colour(code, whole.games.strategies)
        width = 0.3 if kind_in(code) in (Kind.TORUS, Kind.CHAOS) else 0.65
        board.keep("flow", ax.add_collection(LineCollection([curve], color=colour, lw=width)))
        heads = palette.ARROWS["flow"]._replace(colour=colour, length=5)
        board.keep("arrows", drawing.draw_arrows(ax, early_arrows([curve]), heads))


def _draw_picture(board: Canvas, ax: Axes, picture: Picture, whole: Portrait, basins: bool) -> None:
    sketch = picture.sketch
    names = board.short_names(whole.games.strategies.names, _WIDEST_NAME)
    # A name that stands to the left or the right of its corner needs room for all its letters.
    overhangs = [
        _LETTER * printed_width(names[strategy]) * (0.5 + 0.5 * abs(np.cos(angle)))
        - min(point[0], 1 - point[0])
        for strategy, point, angle in sketch.corners
    ]
    top = max(line[:, 1].max() for line in sketch.lines["outline"])
    side = _MARGIN / 2 + max(overhangs)
    ax.set(xlim=(-side, 1 + side), ylim=(-_MARGIN, top + 1.3 * _MARGIN), aspect="equal", anchor="N")
    ax.set_axis_off()
    _set_title(board, ax, picture.title, centred=True)
    for kind, style in (("outline", palette.OUTLINE), ("hidden", palette.HIDDEN_EDGE)):
        for line in sketch.lines.get(kind, ()):
            ax.plot(*line.T, **style)
    if basins:
        for face in sketch.faces:
            drawing.shade_basins(board, ax, face.scene, face.moved)
    _draw_orbits(board, ax, sketch, whole)
    drawing.draw_marks(board, ax, sketch, 0.8 if len(sketch.faces) > 1 else 1)
    board.after_layout(lambda: _name_corners(board, ax, sketch, names))


def _draw_series(board: Canvas, ax: Axes, series: Series, whole: Portrait) -> list[LegendEntry]:
    strategies = whole.games.strategies
    colours = palette.strategy_colours(strategies)
    # Of a population of two, the second strategy would only mirror the first.
    mirrors = [rows.stop - 1 for rows in strategies.space.simplices if rows.stop - rows.start == 2]
    shown = np.setdiff1d(range(len(strategies)), mirrors).tolist()
    lines = []
    for k, dashes in zip(shown, itertools.cycle(palette.DASHES)):
        style: palette.Style = {"color": colours[k], "linestyle": dashes, "linewidth": 1}
        lines += ax.plot(series.times, series.states[:, k], **style)
    board.keep("curves", *lines)
    set_time_axes(ax, series.times, height_label(strategies))
    _set_title(board, ax, board.tagged(f"to {plain(series.end)}"), centred=False)
    return list(zip(lines, (plain(strategies.coordinates[k]) for k in shown), strict=True))


def _attractor_entries(overview: Overview, pictures: Sequence[Picture]) -> list[LegendEntry]:
    """Each attractor's share of all starts, with the colours of its orbits and of its basin."""
    strategies = overview.whole.games.strategies
    has_orbits = any(picture.sketch.orbits for picture in pictures)
    has_faces = any(picture.sketch.faces for picture in pictures)
    entries: list[LegendEntry] = []
    for share in overview.whole.shares:
        line = Line2D([], [], color=palette.orbit_colour(share.code, strategies), linewidth=1)
        swatch = drawing.swatch(palette.attractor_colour(share.code, strategies))
        marks: list[Line2D | Patch] = [line] if has_orbits else []
        marks += [swatch] if has_faces else []
        entries.append((tuple(marks), drawing.share_text(overview.whole, share)))
    return entries


def face_entries(scenes: Sequence[Scene], listed: Sequence[int] = ()) -> list[LegendEntry]:
    """The legend's entries for the basins on these faces, without the codes that are `listed`."""
    codes = set()
    for scene in scenes:
        present, cells = np.unique(scene.portrait.basin_mesh[1], return_counts=True)
        codes |= set(present[cells > _VISIBLE * cells.sum()].tolist())
    entries: list[LegendEntry] = []
    for code in sorted(codes - set(listed)):
        name = plain(scenes[0].portrait.games.strategies.label(code))
        words = f"{name} on a face" if listed else name
        swatch = drawing.swatch(scenes[0].colour_of(code))
        entries.append((swatch, "undecided" if code == UNDECIDED else words))
    return entries


def _basin_entries(overview: Overview, pictures: Sequence[Picture]) -> list[LegendEntry]:
    """The attractors of the whole game, and then those that attract only on a face."""
    scenes = [face.scene for picture in pictures for face in picture.sketch.faces]
    of_faces = [scene for scene in scenes if not scene.portrait.is_whole]
    listed = [share.code for share in overview.whole.shares]
    return _attractor_entries(overview, pictures) + face_entries(of_faces, listed)


def _heights(pictures: int, series: int, narrow: bool) -> list[float]:
    """The heights of the rows, in inches.

    A lone sketch has the series beside it, and two sketches have them below.
    """
    if narrow or not pictures:
        return [_SKETCH_HEIGHT] * pictures + [_SERIES_HEIGHT] * series
    if pictures == 1:
        return [max(_SKETCH_HEIGHT / max(series, 1), 0.8 * _SERIES_HEIGHT)] * max(series, 1)
    return [_SKETCH_HEIGHT, *([_SERIES_HEIGHT] if series else [])]


def _arrange(board: Canvas, pictures: int, heights: list[float], narrow: bool) -> None:
    """Move each Axes to its place, in the rows that `_heights` gave."""
    series = len(board.axes) - pictures
    if narrow or not pictures:
        grid = board.figure.add_gridspec(len(heights), 1, height_ratios=heights)
        places = list(grid)  # type: ignore[call-overload]
    elif pictures == 1:
        grid = board.figure.add_gridspec(len(heights), 1 + bool(series))
        places = [grid[:, 0], *(grid[row, 1] for row in range(series))]
    else:
        half = max(series, 1)
        grid = board.figure.add_gridspec(len(heights), 2 * half, height_ratios=heights)
        below = (grid[1, 2 * place : 2 * place + 2] for place in range(series))
        places = [grid[0, :half], grid[0, half:], *below]
    for ax, place in zip(board.axes, places, strict=True):
        ax.set_subplotspec(place)


def series_for(overview: Overview, starts: list[Floats]) -> list[Series]:
    """The time series from the user's starts, or else one to each of the largest attractors."""
    if not starts:
        return list(map(overview.series_of, overview.examples[:MOST_SERIES]))
    return [overview.series_of(*overview.examples_among(s[None])) for s in starts[:MOST_SERIES]]


def draw_overview(
    overview: Overview,
    pictures: Sequence[Picture],
    series: Sequence[Series],
    caption: str,
    basins: bool,
    legend: bool,
    ax: Panels | None,
    size: Size | None,
) -> Drawing:
    """The pictures, and then the time series. `basins` says whether to shade those."""
    panels = len(pictures) + len(series)
    size = size or ("two-column" if pictures and panels > 1 else "one-column")
    narrow = size == "one-column"
    heights = _heights(len(pictures), len(series), narrow)
    # The canvas lays out one row or one column of this height, and `_arrange` then divides it.
    in_a_row = not narrow and bool(pictures)
    width = WIDTHS["one-column" if narrow else "two-column"]
    aspect = sum(heights) * (panels / width if in_a_row else 1 / panels / width)
    with canvas(
        ax,
        size,
        caption=caption,
        panels=panels,
        columns=panels if in_a_row else 1,
        aspect=aspect,
        legend=legend and ax is None,
    ) as board:
        board.short_names(overview.whole.games.strategies.names, _WIDEST_NAME)
        if board.own:
            _arrange(board, len(pictures), heights, narrow)
        for axes, picture in zip(board.axes, pictures, strict=False):
            _draw_picture(board, axes, picture, overview.whole, basins)
        curves: list[LegendEntry] = []
        for axes, one in zip(board.axes[len(pictures) :], series, strict=True):
            curves = _draw_series(board, axes, one, overview.whole)
        entries = _basin_entries(overview, pictures) if pictures and basins else []
        board.legend(entries + drawing.key_to([one.sketch for one in pictures]) + curves)
    return board.drawing
