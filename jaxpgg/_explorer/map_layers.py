"""A map as data for the page: its pixels, borders, labels and legend, in the figures' colours."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from html import escape
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps

from jaxpgg._arrays import Floats, Integers
from jaxpgg._errors import InputError
from jaxpgg._explorer.elements import Columns, as_columns, as_image, as_one_line, as_rgba, swatch
from jaxpgg._explorer.view import HEIGHT, WIDTH, Source, View, span_of
from jaxpgg._model.game import batch_of
from jaxpgg._model.labels import NOT_COMPUTED
from jaxpgg._results.variables import columns_of
from jaxpgg._solvers.outcomes import Tick, no_tick
from jaxpgg._studies.atlas import Span
from jaxpgg.plot._axes import colour_scale
from jaxpgg.plot._labels import room_for, roomiest_cell
from jaxpgg.plot._palette import RED, ink_on
from jaxpgg.plot._partition import Partition, nearest, partition_of
from jaxpgg.plot._regions import RegionStyle
from jaxpgg.plot._remarks import doubtful_cells, why_blank

# Patterns of pixels: hatching for cells with no value, and dots for doubtful ones.
_ROWS, _COLUMNS = np.ogrid[:HEIGHT, :WIDTH]
_HATCHING = (_ROWS - _COLUMNS) % 6 == 0
_DOTS = (_ROWS % 5 < 2) & (_COLUMNS % 5 < 2)
# Labels are placed on an image of every second pixel. A letter is this high and wide in it.
_LETTER_HEIGHT = 5
_LETTER_WIDTH = 3
COLUMNS = {
    "image": ("image", "x", "y", "dw", "dh"),
    "thin_borders": ("x", "y"),
    "borders": ("x", "y"),
    "labels": ("x", "y", "text", "colour", "angle"),
}


class MapLayers(NamedTuple):
    """`shapes` has the columns of each data source. `scale` is the colour bar's range, if any."""

    shapes: dict[str, Columns]
    scale: tuple[float, float] | None = None
    legend: str = ""


BLANK = MapLayers({name: as_columns(columns) for name, columns in COLUMNS.items()})


def _labels(
    keys: Integers, names: dict[int, str], centres: list[Floats], style: RegionStyle
) -> Iterator[tuple[object, ...]]:
    """A label is upright where its region is too narrow, and left out if it fits neither way."""
    for key, name in names.items():
        box = _LETTER_HEIGHT, _LETTER_WIDTH * len(name)
        for angle, size in ((0, box), (np.pi / 2, box[::-1])):
            if (room := room_for(keys[::2, ::2] == key, size)).any():
                row, column = 2 * roomiest_cell(room)
                yield centres[0][column], centres[1][row], name, ink_on(style.colour(key)), angle
                break


def _line_columns(curves: Iterable[Floats]) -> Columns:
    # A deep zoom needs all the digits.
    return dict(zip("xy", as_one_line(curves, np.float64), strict=True))


def map_layers(source: Source, view: View, tick: Tick = no_tick) -> Iterator[MapLayers]:
    """The layers of each of the view's maps, from the coarsest. They share their true borders."""
    spans = {
        name: Span(*span_of(source, view, name), source.dials[name].logarithmic)
        for name in (view.x, view.y)
    }
    partition = None
    for part in source.maps(view, tick):
        if partition is None or partition.follows_cells:
            games = None
            with suppress(InputError):  # a saved result may hold a rule that must not be run
                games = batch_of(source.game(view)) if part.attrs["kind"] == "scan" else None
            partition = partition_of(part, spans, for_screen=True, games=games, tick=tick)
        yield _layers(view, part, spans, partition)


def _layers(
    view: View, part: xr.Dataset, spans: Mapping[str, Span], partition: Partition
) -> MapLayers:
    across, up = spans.values()
    centres = [across.pixel_centres(WIDTH), up.pixel_centres(HEIGHT)]
    cells = np.ix_(
        nearest(part[view.y].values, centres[1]), nearest(part[view.x].values, centres[0])
    )
    shown = columns_of(part)[view.variable]
    values = shown.transpose(view.y, view.x).values[cells]
    blank = ~np.isfinite(values)

    layers = BLANK
    if view.variable == "regime":
        style = RegionStyle(part)
        keys = np.where(blank, NOT_COMPUTED, partition.image(*centres))
        present = np.unique(keys)
        pixels = as_rgba(list(map(style.colour, present.tolist())))[np.searchsorted(present, keys)]
        names, entries = style.explain(present)
        labels = list(_labels(keys, names, centres, style))
    else:
        cmap, norm = colour_scale(view.variable, [values])
        pixels = colormaps[cmap](norm(values), bytes=True)
        layers = layers._replace(scale=(float(norm.vmin or 0), float(norm.vmax or 0)))
        labels = []
        entries = []

    pixels[blank] = as_rgba(["white", "#8a8a8a"])[_HATCHING[blank].astype(int)]
    for words, doubtful in doubtful_cells(part, view.variable, shown).items():
        pixels[doubtful.transpose(view.y, view.x).values[cells] & _DOTS] = as_rgba(RED)
        entries.append(([RED], f"dots: {words}"))
    if blank.any():
        entries.append((["white"], f"hatched: {why_blank(part, shown)}"))
    image = as_image(pixels), across.low, up.low, across.high - across.low, up.high - up.low
    shapes = {
        "image": as_columns(COLUMNS["image"], [image]),
        "thin_borders": _line_columns(partition.finer),
        "borders": _line_columns(line for lines in partition.borders.values() for line in lines),
        "labels": as_columns(COLUMNS["labels"], labels),
    }
    legend = (f"{''.join(map(swatch, colours))} {escape(words)}" for colours, words in entries)
    return layers._replace(shapes=shapes, legend="<br>".join(legend))
