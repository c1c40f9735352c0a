"""The regions into which regimes divide a plane of two options, and the borders between them.

Borders should be true curves, however coarse the scan. They come from the best source there is:

1. Closed forms. Each threshold is the zero contour of a function of the two options.
2. An atlas, which solves games along the borders. For a built-in rule it is computed here. A figure
   never runs a user's rule, so that rule's atlas must have been saved with the scan.
3. The scan's own cells, which gives steps. The legend then says so.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import contourpy
import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

from jaxpgg._arrays import Floats, Integers, Options
from jaxpgg._errors import InputError
from jaxpgg._model.attractor_codes import FIRST_SET
from jaxpgg._model.builtin import SCHEMES
from jaxpgg._model.builtin.budget import BENEFIT
from jaxpgg._model.dynamics import DYNAMICS, DYNAMICS_NUMBERS
from jaxpgg._model.form import form_of
from jaxpgg._model.game import Games
from jaxpgg._model.labels import NOT_COMPUTED
from jaxpgg._model.parameters import CHOICES, CORE_NUMBERS, NOISE_NUMBERS, domain_of, reads
from jaxpgg._solvers.choice import solver_for
from jaxpgg._solvers.interface import ClosedForms
from jaxpgg._solvers.outcomes import Borders, Tick, no_tick
from jaxpgg._studies.atlas import (
    Atlas,
    Span,
    atlas_from_images,
    atlas_of,
    numbers_of_noise,
    saved_atlas,
    span_over,
)
from jaxpgg.plot._regions import region_keys
from jaxpgg.plot._slices import Selection, fixed_options, slices_of

# A whole number with more values than this is drawn as if it were continuous.
_MOST_STEPS = 300
# The side of the image on which the outlines of a scan's cells are traced.
_CELL_IMAGE = 2049
# The nodes along a side of the grid on which thresholds are contoured.
_PRINT_NODES = 500
_SCREEN_NODES = 128
# The steps along a side of an atlas's first grid and of its last, on a screen.
_SCREEN_ATLAS = (32, 512)


class Partition(NamedTuple):
    """All curves are in the values of the two options.

    `image(x, y)` gives the region's key at each point of a grid, as [y, x]. `borders` are listed by
    what changes there. Across `finer` ones only rest points that do not attract change. `outlines`
    are the closed curves round each region, which closed forms do not give.
    """

    image: Callable[[Floats, Floats], Integers]
    borders: dict[str, list[Floats]]
    finer: list[Floats]
    outlines: dict[int, list[Floats]]
    follows_cells: bool = False


def nearest(values: Floats, wanted: Any) -> Integers:
    """The index of the nearest of some rising values."""
    return np.searchsorted((values[1:] + values[:-1]) / 2, np.asarray(wanted))


def _games_at(fixed: Options, varied: Mapping[str, Any], dynamics: str | None = None) -> Games:
    """Games of a built-in rule. A value is moved to the nearest that its option allows."""
    ignored = (*CHOICES, *NOISE_NUMBERS, DYNAMICS.name)
    given = {
        name: v for name, v in fixed.items() if name not in ignored and reads(fixed["scheme"], name)
    }
    if dynamics:
        given |= {name: fixed[name] for name in DYNAMICS_NUMBERS if name in fixed}
    numbers = {}
    for name, values in (given | dict(varied)).items():
        domain = domain_of(name)
        values = np.clip(np.ravel(values), domain.low, domain.high)
        numbers[name] = np.round(values).astype(np.int64) if domain.whole else values.astype(float)
    choices = {name: fixed.get(name, choice.default) for name, choice in CHOICES.items()}
    return Games(**choices, numbers=numbers, dynamics=dynamics).varied()


def _contour_nodes(name: str, span: Span, count: int) -> Floats:
    """A whole number gets both ends of each of its steps, so that its borders are staircases."""
    if domain_of(name).whole and span.high - span.low <= _MOST_STEPS:
        whole = np.arange(np.ceil(span.low), np.floor(span.high) + 1)
        return (whole[:, None] + [-0.5 + 1e-9, 0.5 - 1e-9]).ravel()
    return span.at(np.linspace(0, 1, count))


def _from_closed_forms(
    solver: ClosedForms, fixed: Options, spans: Mapping[str, Span], nodes: int
) -> Partition:
    def on_grid(x: Floats, y: Floats) -> Borders:
        games = _games_at(fixed, dict(zip(spans, np.meshgrid(x, y), strict=True)))
        return solver.borders(games)

    x, y = (_contour_nodes(name, span, nodes) for name, span in spans.items())
    borders = {
        name: zero_contours(x, y, level.reshape(len(y), len(x)))
        for name, level in on_grid(x, y).levels.items()
    }
    return Partition(lambda x, y: on_grid(x, y).regimes.reshape(len(y), len(x)), borders, [], {})


def zero_contours(x: Floats, y: Floats, values: Floats) -> list[Floats]:
    """The curves on which `values`, given as [y, x], change sign. NaN leaves a gap."""
    generator = contourpy.contour_generator(x, y, np.ma.masked_invalid(values))
    return list(map(np.asarray, generator.lines(0)))


def _filled(image: Integers, gaps: Any) -> Integers:
    """Give each gap the value of the nearest pixel that is none."""
    source = ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True)
    return image[*source]


def _rasterised(outlines: Mapping[int, list[Floats]], x: Floats, y: Floats) -> Integers:
    """The key of the region at each point of a grid, as [y, x].

    By the even-odd rule, a point is in a region if the ray from it to the left crosses that
    region's outlines an odd number of times.
    """
    image = np.full((len(y), len(x)), NOT_COMPUTED)
    for key, rings in outlines.items():
        starts = np.vstack([ring[:-1] for ring in rings])
        ends = np.vstack([ring[1:] for ring in rings])
        rows, sides = np.nonzero((starts[:, 1] > y[:, None]) != (ends[:, 1] > y[:, None]))
        x0, y0 = starts[sides].T
        x1, y1 = ends[sides].T
        columns = np.searchsorted(x, x0 + (y[rows] - y0) * (x1 - x0) / (y1 - y0))
        crossings = np.zeros((len(y), len(x) + 1), int)
        np.add.at(crossings, (rows, columns), 1)
        image[crossings.cumsum(axis=1)[:, :-1] % 2 == 1] = key
    return _filled(image, image == NOT_COMPUTED)


def _from_atlas(atlas: Atlas, names: tuple[str, ...], follows_cells: bool = False) -> Partition:
    outlines = {key: atlas.placed(rings, names) for key, rings in atlas.regions.items()}
    borders = {"attractors": atlas.placed(atlas.borders, names)}
    finer = atlas.placed(atlas.finer, names)
    return Partition(partial(_rasterised, outlines), borders, finer, outlines, follows_cells)


@lru_cache(maxsize=32)
def _built_in_atlas(
    fixed: tuple[tuple[str, Any], ...],
    spans: tuple[tuple[str, Span], ...],
    dynamics: str | None,
    sizes: tuple[int, ...],
) -> Atlas:
    """The arguments are the items of dicts, since a cache needs what can be hashed."""
    games = _games_at(dict(fixed), {name: span.high for name, span in spans}, dynamics)
    return atlas_of(games, dict(spans), sizes=sizes)


def _atlas_of_cells(part: xr.Dataset, spans: Mapping[str, Span]) -> Atlas:
    """A cell that was not computed, or lies just on a threshold, joins the nearest other one."""
    part = part.transpose(*reversed(list(spans)), ...)
    keys = region_keys(part).values
    regimes = part.regime.fillna(NOT_COMPUTED).values
    gaps = keys == NOT_COMPUTED
    if "on_threshold" in part and not (on_threshold := part.on_threshold.values == 1).all():
        gaps |= on_threshold & (keys < FIRST_SET)
    columns, rows = (
        nearest(part[name].values, span.pixel_centres(_CELL_IMAGE)) for name, span in spans.items()
    )
    images = (
        _filled(cells, gaps & ~gaps.all())[np.ix_(rows, columns)] for cells in (regimes, keys)
    )
    return atlas_from_images(spans, *(np.maximum(image, 0).astype(np.int64) for image in images))


def partition_of(
    part: xr.Dataset,
    spans: Mapping[str, Span],
    *,
    for_screen: bool = False,
    games: Games | None = None,
    tick: Tick = no_tick,
) -> Partition:
    """The partition of a slice over the `spans` of two options. With no regimes it is empty.

    The explorer asks `for_screen`, which is coarser. It may run a user's rule, and then passes one
    of the slice's `games`, and a `tick` that is called while those are solved.
    """
    fixed = fixed_options(part)
    form = form_of(part)
    names = tuple(spans)
    solver = solver_for(fixed.get("scheme"), fixed.get("benefit", BENEFIT.default), form.dynamics)
    # A search, say, has no single delta, and so no game to solve between its cells.
    has_game = CORE_NUMBERS.keys() <= {*fixed, *spans, *form.unread}
    if has_game and isinstance(solver, ClosedForms):
        return _from_closed_forms(
            solver, fixed, spans, _SCREEN_NODES if for_screen else _PRINT_NODES
        )
    # An atlas is computed now where that runs no rule unasked, and is quick enough for a screen.
    if has_game and numbers_of_noise(form).isdisjoint(spans):
        if games is not None and not form.searched:
            return _from_atlas(atlas_of(games, spans, _SCREEN_ATLAS, tick), names)
        if fixed.get("scheme") in SCHEMES and not (for_screen and form.searched):
            sizes = tuple(part.sizes[name] for name in spans) if form.searched else ()
            atlas = _built_in_atlas(
                tuple(fixed.items()), tuple(spans.items()), form.dynamics, sizes
            )
            return _from_atlas(atlas, names)
    if saved := saved_atlas(part, fixed, names):
        return _from_atlas(saved, names)
    if "regime" in part:
        return _from_atlas(_atlas_of_cells(part, spans), names, follows_cells=True)
    return Partition(lambda x, y: np.full((len(y), len(x)), NOT_COMPUTED), {}, [], {})


def borders(
    result: xr.Dataset, *, x: str | None = None, y: str | None = None, at: Selection | None = None
) -> pd.DataFrame:
    """The points along each border that `regimes` would draw.

    Args:
        x, y, at: as in `regimes`.

    Returns:
        A table with a row for each point: the number of its `curve`, what changes there as
        `border`, each choice that varies, and the two options. `border` is the name of a threshold
        under the paper's schemes, and else "attractors" or, for a thin line, "rest points".

    Raises:
        InputError: if the result varies fewer than two numbers, or holds no borders for them.

    Example:
        >>> result = jaxpgg.scan(delta="0:1.2:3", sigma="0.1:1:3", method="none")
        >>> table = jaxpgg.plot.borders(result)
        >>> table[table.border == "c/n"].delta.round(6).unique().tolist()
        [0.2]
    """
    slices = slices_of(result, {"x": x, "y": y}, at)
    tables: list[pd.DataFrame] = []
    for _, part in slices.parts():
        spans = {name: span_over(name, part[name].values) for name in slices.axes}
        partition = partition_of(part, spans)
        if partition.follows_cells or not partition.borders:
            raise InputError(
                "holds no borders for this slice. "
                "Scan it again with these two axes first, and `borders=True`.",
                "result",
            )
        choices = {dim: part[dim].item() for dim in slices.across}
        for border, curves in (partition.borders | {"rest points": partition.finer}).items():
            for curve in curves:
                points = dict(zip(slices.axes, curve.T, strict=True))
                tables.append(
                    pd.DataFrame({"curve": len(tables), "border": border} | choices | points)
                )
    if not tables:
        return pd.DataFrame(columns=["curve", "border", *slices.axes])
    return pd.concat(tables, ignore_index=True)
