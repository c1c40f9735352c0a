"""Values on a lattice of states, drawn on the triangle."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Patch, Polygon

from jaxpgg._game.labels import FATES
from jaxpgg.plot._canvas import Canvas, Drawing, canvas
from jaxpgg.plot._flow_lines import CORNERS, HEIGHT, in_view, outwards
from jaxpgg.plot._labels import Labeller
from jaxpgg.plot._palette import FATE_COLOURS, INK
from jaxpgg.plot._portrait import FATE_MAP, frame
from jaxpgg.plot._slices import fixed_options, require_kind
from jaxpgg.plot._words import settings


def name_vertices(board: Canvas, ax: Axes, flat: bool = False) -> None:
    labeller = Labeller(ax)
    for name, place in zip("DCN"[: 3 - flat], in_view(CORNERS, "triangle"), strict=False):
        board.keep(
            "names", labeller.beside(name, place, outwards(place, "triangle") or 0, fontsize=9)
        )


def lattice_mesh(values: Any) -> tuple[Any, Any, Any]:
    """The page's corners of cells for [steps of z, steps of x], to be clipped to the triangle."""
    steps = values.shape[1] - 1
    x, z = np.meshgrid(*((np.arange(size + 1) - 0.5) / steps for size in values.shape[::-1]))
    return x + z / 2, z * HEIGHT, values


def basins(result: xr.Dataset, *, ax: Any = None, size: str | None = None) -> Drawing:
    """The result of `jaxpgg.basins`: each start, coloured by its fate."""
    require_kind(result, "basins")
    steps, flat = round(1 / result.x.values[result.x.values > 0].min()), bool(result.compulsory)
    image = np.full((1 if flat else steps + 1, steps + 1), np.nan)
    image[tuple(np.round(steps * result[name].values).astype(int) for name in "zx")] = result.fate
    with canvas(ax, size=size, aspect=0.25 if flat else 0.9) as board:
        (axes,) = board.axes
        frame(axes, "triangle", flat)
        mesh = (
            ((np.arange(steps + 2) - 0.5) / steps, [-0.04, 0.04], image)
            if flat
            else lattice_mesh(image)
        )
        field = axes.pcolormesh(
            *mesh, cmap=FATE_MAP, vmin=-0.5, vmax=len(FATES) - 0.5, rasterized=True
        )
        if not flat:
            field.set_clip_path(Polygon(in_view(CORNERS, "triangle"), transform=axes.transData))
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
