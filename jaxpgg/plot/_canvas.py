"""The sheet that every figure is drawn on, with its caption and legend, and how it is saved.

A figure function opens a `canvas`. If the user gave Axes, it draws there and keeps their style.
Otherwise it makes a figure of a journal's exact width. That width never changes: a caption or a
legend makes the figure taller instead, so text is printed at the size it was drawn at.
"""

import io
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import wraps
from inspect import signature
from os import PathLike
from typing import Any, Literal, ParamSpec

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.container import Container
from matplotlib.figure import Figure, SubFigure
from matplotlib.legend import Legend
from matplotlib.legend_handler import HandlerTuple
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation, Transform
from numpy.typing import NDArray

from jaxpgg._errors import InputError, suggestion
from jaxpgg._model.declaration import check_flag
from jaxpgg._results.whole import FIGURE_SUFFIXES, appearing_whole, check_target
from jaxpgg.plot._lettering import give_fonts, tags_for, wrap
from jaxpgg.plot._palette import INK, NO_SYMBOL, Style
from jaxpgg.plot._words import plain

_Arguments = ParamSpec("_Arguments")
Size = Literal["one-column", "two-column"]
# One Axes, or one for each panel.
Panels = Axes | Sequence[Axes] | NDArray[np.object_]
# A legend's symbol, which may be several side by side, and its words.
LegendEntry = tuple[Artist | Container | tuple[Artist, ...], str]

# Lengths are in inches, and the sizes of fonts in points.
WIDTHS = {"one-column": 3.4, "two-column": 7.0}
SMALL = 8
# Rows of panels shrink until they fit this height, which leaves room on a page for a legend.
_PAGE_HEIGHT = 8.2
_SHORTEST_ROW = 1.3
# In small letters. A strategy whose name is wider has no room in a panel.
_WIDEST_NAME = 25
# The longest line of an axis's label, over the length of that axis.
_LABEL_ACROSS = 0.9
_LABEL_UP = 1.1
# Journals refuse Type 3 fonts. The fixed salt and the missing dates make files reproducible.
_SAVING = {
    "pdf.fonttype": 42,
    "pdf.use14corefonts": False,
    "svg.fonttype": "path",
    "svg.hashsalt": "jaxpgg",
    "savefig.bbox": "standard",
}
_NO_DATES = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}, ".png": {}}
_STYLE = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titlepad": 4,
    "axes.labelpad": 2.5,
    "axes.linewidth": 0.6,
    "axes.edgecolor": INK,
    "lines.linewidth": 1.3,
    "hatch.linewidth": 0.4,
    **{
        f"{axis}tick.{name}": value
        for axis in "xy"
        for name, value in {
            "labelsize": SMALL,
            "major.width": 0.6,
            "major.size": 2.5,
            "major.pad": 2,
            "minor.width": 0.4,
            "minor.size": 1.5,
        }.items()
    },
}
_LEGEND: Style = {
    "fontsize": SMALL,
    "frameon": False,
    "handletextpad": 0.5,
    "columnspacing": 1.3,
    "labelspacing": 0.3,
    "borderpad": 0,
    "borderaxespad": 0.3,
    "handler_map": {tuple: HandlerTuple(ndivide=None, pad=0)},
}


@dataclass
class Drawing:
    """What was drawn. `artists` has a list for each role, and `note` names the slice taken.

    Example:
        >>> result = jaxpgg.scan(delta="0:1.2:7", sigma="0.1:1:6", method="none")
        >>> drawing = jaxpgg.plot.regimes(result, size="two-column")
        >>> float(drawing.figure.get_figwidth())
        7.0
        >>> drawing.artists["regimes"][0].axes is drawing.axes[0]
        True
    """

    figure: Figure | SubFigure
    axes: list[Axes]
    artists: dict[str, list[Any]] = field(default_factory=dict)
    note: str = ""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.figure.get_figure(root=True).savefig(picture, format="png", dpi=150)
        return picture.getvalue()


@dataclass
class Canvas:
    """A drawing in progress. A figure that is not our `own` belongs to the user's Axes."""

    drawing: Drawing
    own: bool
    wants_legend: bool
    waiting: list[Callable[[], object]] = field(default_factory=list)
    # What stands for each name that is too long. The legend spells them out.
    tags: dict[str, str] = field(default_factory=dict)

    @property
    def axes(self) -> list[Axes]:
        return self.drawing.axes

    @property
    def figure(self) -> Figure | SubFigure:
        return self.drawing.figure

    def keep(self, role: str, *artists: object) -> None:
        """List these artists in the drawing, so that the user can restyle them."""
        self.drawing.artists.setdefault(role, []).extend(artists)

    def short_names(self, names: Sequence[str], widest: int = _WIDEST_NAME) -> list[str]:
        """All a game's strategies, as a panel can show them. Call it before `legend`."""
        self.tags = tags_for(names, widest)
        return [self.tags.get(name, name) for name in names]

    def tagged(self, text: str) -> str:
        """Text that `plain` has escaped, with each name that is too long replaced by its tag."""
        # The longest name goes first, since another may be a part of it.
        for name in sorted(self.tags, key=len, reverse=True):
            text = text.replace(plain(name), self.tags[name])
        return text

    def legend(self, entries: Sequence[LegendEntry], handle_length: float = 1.8) -> None:
        """Put a legend below the panels. If the user wants none, it explains only the tags."""
        entries = [(mark, self.tagged(text)) for mark, text in entries if self.wants_legend]
        for name, tag in self.tags.items():
            entries.append((Line2D([], [], **NO_SYMBOL), f"{tag} = {plain(name)}"))
        if not entries:
            return
        style = _LEGEND | {"handlelength": handle_length}
        if self.own:
            legend = _legend_below_figure(self.figure, entries, style)
        else:
            legend = self.axes[0].legend(
                *zip(*entries, strict=True),
                loc="upper left",
                bbox_to_anchor=(0, 0),
                bbox_transform=_below(self.axes[0]),
                **style,
            )
            for text in legend.get_texts():
                wrap(text, max(self.axes[0].bbox.width, 3 * self.figure.dpi))
        self.keep("legend", legend)

    def after_layout(self, place_labels: Callable[[], object]) -> None:
        """Labels are placed by their printed size, so they wait until each Axes has its own."""
        self.waiting.append(place_labels)

    def finish(self) -> None:
        root = self.figure.get_figure(root=True)
        if "legend" not in self.drawing.artists:
            self.legend([])
        ours = [root] if self.own else self.axes
        for part in ours:
            give_fonts(part)
        if self.own or self.waiting:
            root.draw_without_rendering()
        if self.own:
            # The layout makes no room for the ends of a label that is much longer than its Axes.
            for ax in root.axes:
                wrap(ax.xaxis.label, _LABEL_ACROSS * ax.bbox.width)
                wrap(ax.yaxis.label, _LABEL_UP * ax.bbox.height)
            # Automatic ticks depend on the layout, and the layout on the ticks. Fixing their
            # number breaks that circle, and two more passes then let the layout converge.
            for axis in (axis for ax in root.axes for axis in (ax.xaxis, ax.yaxis)):
                if isinstance(locator := axis.get_major_locator(), MaxNLocator):
                    locator.set_params(nbins=int(np.clip(1.3 * axis.get_tick_space(), 3, 8)))
            root.draw_without_rendering()
            root.draw_without_rendering()
            root.set_layout_engine("none")
        for place_labels in self.waiting:
            place_labels()


def _make_room_for(artist: Artist, figure: Figure | SubFigure) -> None:
    root = figure.get_figure(root=True)
    height = artist.get_window_extent().height / root.dpi
    root.set_figheight(root.get_figheight() + height + 0.06)


def _legend_below_figure(
    figure: Figure | SubFigure, entries: Sequence[LegendEntry], style: Style
) -> Legend:
    """Use the fewest rows that fit the figure's width, and wrap an entry that is too long."""
    width = figure.bbox.width
    for rows in range(1, len(entries) + 1):
        legend = figure.legend(
            *zip(*entries, strict=True),
            loc="outside lower center",
            ncols=math.ceil(len(entries) / rows),
            **style,
        )
        give_fonts(legend)
        if legend.get_window_extent().width < 0.98 * width or rows == len(entries):
            break
        legend.remove()
    symbol_width = (style["handlelength"] + style["handletextpad"]) * SMALL * figure.dpi / 72
    for text in legend.get_texts():
        wrap(text, 0.9 * width - symbol_width)
    _make_room_for(legend, figure)
    return legend


def _below(ax: Axes) -> Transform:
    """Coordinates that start just under the ticks and label of an Axes, whatever its size."""
    lowest = (ax.xaxis.get_tightbbox() or ax.bbox).y0 if ax.axison else ax.bbox.y0
    inches = (min(lowest, ax.bbox.y0) - ax.bbox.y0) / ax.figure.dpi - 2 / 72
    return ax.transAxes + ScaledTranslation(0, inches, ax.figure.dpi_scale_trans)


def _new_figure(
    size: Size | None, panels: int, columns: int, narrow_columns: int, aspect: float
) -> Drawing:
    if size is not None and size not in WIDTHS:
        raise InputError(f"cannot be {size!r}. {suggestion(size, WIDTHS)}", "size")
    size = size or ("one-column" if columns == 1 else "two-column")
    if size == "one-column":
        columns = min(columns, narrow_columns)
    rows = math.ceil(panels / columns)
    row_height = min(aspect * WIDTHS[size] / columns, 5.0)
    height = min(rows * row_height, max(_PAGE_HEIGHT, rows * _SHORTEST_ROW))
    figure = Figure((WIDTHS[size], height), dpi=150, layout="constrained")
    FigureCanvasAgg(figure)  # text cannot be measured without one
    grid = figure.add_gridspec(rows, columns)
    return Drawing(figure, [figure.add_subplot(grid[divmod(k, columns)]) for k in range(panels)])


@contextmanager
def canvas(
    ax: Panels | None,
    size: Size | None,
    *,
    caption: str,
    panels: int = 1,
    columns: int | None = None,
    narrow_columns: int = 1,
    aspect: float = 0.8,
    legend: bool = True,
    note: str = "",
) -> Iterator[Canvas]:
    """Open a drawing on the user's Axes or, if `ax` is None, on a new figure in our style.

    Args:
        caption: the line of parameters above a new figure.
        columns: how many panels stand in a row. Default: all of them.
        narrow_columns: the most that stand in a row of a one-column figure.
        aspect: a panel's height over its width.
        legend: whether `Canvas.legend` draws anything.
        note: what the user should know about the part of the result that is shown.
    """
    if ax is not None:
        axes = list(np.ravel(np.asarray(ax, object)))
        if len(axes) != panels:
            raise InputError(f"must hold {panels} Axes for this figure; got {len(axes)}", "ax")
        board = Canvas(Drawing(axes[0].figure, axes, note=note), own=False, wants_legend=legend)
        yield board
        board.finish()
        return
    # The user's rcParams are set aside, except for those that choose the backend.
    defaults = {
        name: value
        for name, value in mpl.rcParamsDefault.items()
        if not name.startswith(("backend", "interactive"))
    }
    with mpl.rc_context(defaults | _STYLE):  # type: ignore[arg-type]
        drawing = _new_figure(size, panels, columns or panels, narrow_columns, aspect)
        drawing.note = note
        board = Canvas(drawing, own=True, wants_legend=legend)
        if caption:
            text = board.figure.suptitle(caption, fontsize=SMALL)
            wrap(text, 0.9 * board.figure.bbox.width)
            _make_room_for(text, board.figure)
            board.keep("caption", text)
        yield board
        board.finish()


def checks_flags(figure: Callable[_Arguments, Drawing]) -> Callable[_Arguments, Drawing]:
    """Check each keyword whose default is True or False, so that "no" is never taken as true."""
    flags = [k for k, one in signature(figure).parameters.items() if isinstance(one.default, bool)]

    @wraps(figure)
    def checked(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> Drawing:
        keywords.update({k: check_flag(k, keywords[k]) for k in flags if k in keywords})
        return figure(*arguments, **keywords)

    return checked


def save(
    drawing: Drawing | Figure,
    path: str | PathLike[str],
    *,
    overwrite: bool = False,
    dpi: float = 400,
) -> None:
    """Write a .pdf, .svg or .png at its exact size, with embedded fonts and no Type 3.

    Args:
        drawing: a `Drawing`, or any matplotlib figure.
        path: its suffix chooses the format.
        overwrite: replace a file that exists.
        dpi: the resolution of a .png, and of the shaded areas in a .pdf or .svg.

    Returns:
        None. The file appears only once it is complete.

    Raises:
        InputError: if `path` has another suffix, cannot be written, or exists without `overwrite`.

    Example:
        >>> from pathlib import Path
        >>> result = jaxpgg.scan(delta="0:1.2:7", sigma="0.1:1:6", method="none")
        >>> jaxpgg.plot.save(jaxpgg.plot.regimes(result), "regimes.pdf")
        >>> Path("regimes.pdf").read_bytes()[:4]
        b'%PDF'
    """
    overwrite = check_flag("overwrite", overwrite)
    target = check_target(path, FIGURE_SUFFIXES, overwrite, "path")
    figure = drawing.figure if isinstance(drawing, Drawing) else drawing
    with mpl.rc_context(_SAVING), appearing_whole(target, overwrite) as draft:  # type: ignore[arg-type]
        figure.get_figure(root=True).savefig(
            draft, dpi=dpi, metadata=_NO_DATES[target.suffix.lower()]
        )
