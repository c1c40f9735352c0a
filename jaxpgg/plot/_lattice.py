"""Values on a lattice of states, drawn on the triangle."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.patches import Patch, Polygon

from jaxpgg._arrays import Floats
from jaxpgg._model.labels import FATES
from jaxpgg.plot._canvas import Canvas, Drawing, canvas
from jaxpgg.plot._flow_lines import CORNERS, HEIGHT, in_view, outwards
from jaxpgg.plot._labels import Labeller
from jaxpgg.plot._palette import FATE_COLOURS, INK
from jaxpgg.plot._portrait import FATE_MAP, frame
from jaxpgg.plot._slices import fixed_options, require_kind
from jaxpgg.plot._types import Panels, Size, Style
from jaxpgg.plot._words import settings

_PIXELS = 1200


def name_vertices(board: Canvas, ax: Axes, flat: bool = False) -> None:
    labeller = Labeller(ax)
    for name, place in zip("DCN"[: 3 - flat], in_view(CORNERS, "triangle"), strict=False):
        board.keep(
            "names", labeller.beside(name, place, outwards(place, "triangle") or 0, fontsize=9)
        )


def draw_lattice(ax: Axes, values: Floats, **colours: Any) -> AxesImage:
    """`values` is [steps of z, steps of x]. Each pixel shows its nearest state: a hexagon."""
    steps, middles = len(values) - 1, (np.arange(_PIXELS) + 0.5) / _PIXELS
    z, across = np.meshgrid(middles, middles, indexing="ij")
    exact = steps * np.stack([z, across - z / 2, 1 - across - z / 2])
    counts = np.round(exact).astype(int)
    # The count that was rounded furthest takes up what the three lack.
    furthest = np.abs(counts - exact).argmax(axis=0) == np.arange(3)[:, None, None]
    rows, columns, _ = np.clip(counts + furthest * (steps - counts.sum(axis=0)), 0, steps)
    image = values[rows, np.minimum(columns, steps - rows)]
    field = ax.imshow(
        image, origin="lower", extent=(0, 1, 0, HEIGHT), interpolation="nearest", **colours
    )
    field.set_clip_path(Polygon(in_view(CORNERS, "triangle"), transform=ax.transData))
    return field


def basins(result: xr.Dataset, *, ax: Panels | None = None, size: Size | None = None) -> Drawing:
    """The result of `jaxpgg.basins`: each start, coloured by its fate.

    Args:
        ax: the Axes to draw on. Default: a new figure.
        size: the width of a new figure, "one-column" (3.4 in) or "two-column" (7 in).

    Returns:
        A `Drawing` with the coloured starts in "basins". Its legend counts the starts of each fate.

    Raises:
        InputError: if the result is not one of `jaxpgg.basins`.

    Example:
        >>> drawing = jaxpgg.plot.basins(jaxpgg.basins(jaxpgg.Game(delta=0.55), 6))
        >>> [text.get_text() for text in drawing.artists["legend"][0].get_texts()]
        ['C: ... starts', ...'N: ... starts'...]
    """
    require_kind(result, "basins")
    steps, flat = round(1 / result.x.values[result.x.values > 0].min()), bool(result.compulsory)
    image = np.full((1 if flat else steps + 1, steps + 1), np.nan)
    image[tuple(np.round(steps * result[name].values).astype(int) for name in "zx")] = result.fate
    with canvas(ax, size=size, aspect=0.25 if flat else 0.9) as board:
        (axes,) = board.axes
        frame(axes, "triangle", flat)
        colours: Style = {"cmap": FATE_MAP, "vmin": -0.5, "vmax": len(FATES) - 0.5}
        field: Artist
        if flat:
            borders = (np.arange(steps + 2) - 0.5) / steps
            field = axes.pcolormesh(borders, [-0.04, 0.04], image, rasterized=True, **colours)
        else:
            field = draw_lattice(axes, image, **colours)
        board.keep("basins", field)
        board.caption(settings(fixed_options(result)))
        counts = dict(
            zip(
                FATES,
                np.bincount(result.fate.values.astype(int), minlength=len(FATES)),
                strict=True,
            )
        )
        board.legend(
            [
                (
                    Patch(facecolor=FATE_COLOURS[fate], edgecolor=INK, linewidth=0.4),
                    f"{fate}: {count:,} starts",
                )
                for fate, count in counts.items()
                if count
            ]
        )
        board.settle()
        name_vertices(board, axes, flat)
    return board.drawing
