"""An atlas: the regions of a plane of games that have one set of attractors, and their borders.

The problem is to draw true borders for a rule whose thresholds have no closed form. Solving every
pixel of a fine image would take too long. But a pixel far from any border is like its neighbours.
So a coarse grid is solved, and then refined again and again only where neighbours differ, which
`label_image` does. The borders are traced on the finest image.
"""

import itertools
import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxpgg._arrays import Document, Floats, Integers, Options
from jaxpgg._errors import InputError, warn
from jaxpgg._model.dynamics import DYNAMICS_NUMBERS
from jaxpgg._model.form import Form
from jaxpgg._model.game import Games
from jaxpgg._model.labels import FIRST_SPELLED, OUTCOMES
from jaxpgg._model.parameters import CHOICES, NOISE_NUMBERS, domain_of
from jaxpgg._model.systems import simplex_system_of
from jaxpgg._model.user_rule import UserRule
from jaxpgg._numerics.regions import borders_in, label_image, regions_in
from jaxpgg._runs.spec.space import Space
from jaxpgg._solvers.choice import solver_of
from jaxpgg._solvers.flow.cube import is_polynomial
from jaxpgg._solvers.interface import ExactShares, ProvedRestPoints, Solver
from jaxpgg._solvers.outcomes import Tick, no_tick
from jaxpgg._solvers.settings import FOR_REGIMES

# The attribute of a result that holds its atlases.
ATTRIBUTE = "atlas"
# The steps along a side of the first grid and of the last. In print, the last are a tenth of a
# line's width. Large groups cost more to solve, and get fewer.
_STEPS = (64, 2048)
_STEPS_FOR_LARGE_GROUPS = (32, 512)
_LARGE_GROUP = 24
# Under other dynamics, and with four strategies or more, the first grid has at least these steps.
_FEWEST_STEPS = 16
# Its most steps there, and how many times as many the last grid has: if the field is a polynomial
# in the plane, and otherwise.
_IF_POLYNOMIAL = (64, 16)
_OTHERWISE = (32, 8)
# Unless they are asked for, atlases are saved only where they cost little beside the scan. So the
# scan may have this many slices at most.
_MOST_SLICES = 12
# With large groups, it must have this many games.
_LARGE_SCAN = 4000
# Where rest points are searched for, each slice must have this many. Fewer are only a trial.
_SMALLEST_MAP = 100

# It turns a function that labels games into one that labels points of the unit square.
_Labelling = Callable[[Callable[[Games], Integers]], Callable[[Floats], Integers]]


class Span(NamedTuple):
    """The range of an option along one side of a map."""

    low: float
    high: float
    logarithmic: bool

    def at(self, fraction: Floats) -> Floats:
        if self.logarithmic:
            return self.low * (self.high / self.low) ** fraction
        return self.low + (self.high - self.low) * fraction

    def pixel_centres(self, count: int) -> Floats:
        return self.at((np.arange(count) + 0.5) / count)

    def cell_edges(self, values: Floats) -> Floats:
        """The edges of cells round these rising values, half-way between them on the page."""
        left, right = values[:-1], values[1:]
        middles = np.sqrt(left * right) if self.logarithmic else (left + right) / 2
        return np.concatenate([[self.low], middles, [self.high]])


def is_logarithmic(values: Floats) -> bool:
    """Whether rising values span a wide range, and are more evenly spaced in their logarithm."""
    if len(values) < 4 or values[0] <= 0 or values[-1] < 20 * values[0]:
        return False

    def unevenness(v: Floats) -> float:
        return float(np.abs((v - v[0]) / (v[-1] - v[0]) - np.linspace(0, 1, len(v))).max())

    return unevenness(np.log(values)) < unevenness(values)


def span_over(name: str, values: Floats) -> Span:
    """The span of an axis with these rising values. A whole number gets its full step."""
    margin = 0.5 if domain_of(name).whole else 0
    return Span(float(values[0] - margin), float(values[-1] + margin), is_logarithmic(values))


class Atlas(NamedTuple):
    """Curves on the unit square, which stands for two `spans`.

    `regions` has the closed outlines of each region, by the keys of `plot._regions`. `borders`
    lie between regions, and `finer` borders where only rest points change.
    """

    spans: dict[str, Span]
    regions: dict[int, list[Floats]]
    borders: list[Floats]
    finer: list[Floats]

    def placed(self, curves: list[Floats], names: tuple[str, ...]) -> list[Floats]:
        """The curves in the values of the two options, in this order."""
        column = list(self.spans).index
        return [
            np.stack([self.spans[name].at(curve[:, column(name)]) for name in names], axis=1)
            for curve in curves
        ]


def _ranks(image: Integers) -> Integers:
    """Number the image's values from 0. Only the first pixel of each run needs sorting."""
    pixels = image.ravel()
    return np.searchsorted(np.unique(pixels[np.diff(pixels, prepend=-2) != 0]), image)


def atlas_from_images(spans: Mapping[str, Span], types: Integers, keys: Integers) -> Atlas:
    """Trace an atlas on images [y, x] of the types of the rest points, and of the regions' keys."""
    # Both go into one image, so that each border is traced once and the two kinds meet exactly.
    base = 1 << 16
    curves = borders_in(_ranks(types) * base + _ranks(keys))
    borders = [curve for one, other, curve in curves if one % base != other % base]
    finer = [curve for one, other, curve in curves if one % base == other % base]
    return Atlas(dict(spans), regions_in(keys), borders, finer)


def _over_unit_square(
    game: Games, spans: Mapping[str, Span], tick: Tick, solve: Callable[[Games], Integers]
) -> Callable[[Floats], Integers]:
    """`solve` as a function of points on the unit square."""

    def label(points: Floats) -> Integers:
        tick(len(points))
        columns = {name: span.at(points[:, k]) for k, (name, span) in enumerate(spans.items())}
        if "n" not in spans:
            return solve(game.varied(**columns))
        # Many points round to one game, which is solved once.
        columns["n"] = np.maximum(columns["n"].round(), 2)
        distinct, inverse = np.unique(list(columns.values()), axis=1, return_inverse=True)
        columns = dict(zip(spans, distinct, strict=True))
        return solve(game.varied(**columns | {"n": columns["n"].astype(int)}))[inverse]

    return label


def _steps_if_costly(game: Games, solver: Solver, sizes: Iterable[int]) -> tuple[int, int]:
    """The steps of the first grid and of the last, where rest points are not proved.

    Each game then costs far more, so the first grid is only about as fine as the scan is.
    """
    is_quick = isinstance(solver, ExactShares) and is_polynomial(simplex_system_of(game)[0])
    most, refinement = _IF_POLYNOMIAL if is_quick else _OTHERWISE
    first = int(np.clip(1 << (max(sizes, default=1) - 1).bit_length(), _FEWEST_STEPS, most))
    return first, first * refinement


def _keys_of_spelled_regimes(
    solver: ProvedRestPoints, over_square: _Labelling, first: int, last: int
) -> tuple[Integers, Integers]:
    """For regimes that list every rest point: an image of those, and one of the regions' keys.

    Sinks follow from the rest points, which are cheap. Cycles and lines take orbits, so they get a
    coarser first grid, and are looked for along the borders that the rest points gave.
    """
    sinks_by_label: dict[int, int] = {}

    def by_rest_points(some: Games) -> Integers:
        regimes, sinks = solver.sinks_and_loops(some)
        labels = 2 * regimes + (sinks >> OUTCOMES.index("loop") & 1)
        sinks_by_label.update(zip(labels.tolist(), sinks.tolist(), strict=True))
        return labels

    regimes = label_image(over_square(by_rest_points), first, last)
    others = label_image(over_square(solver.cycles_and_lines), first // 2, last, hints=regimes)
    labels, sinks = np.array(sorted(sinks_by_label.items())).T
    keys = FIRST_SPELLED + (sinks[np.searchsorted(labels, regimes)] | others)
    return regimes, keys


def atlas_of(
    games: Games,
    spans: Mapping[str, Span],
    steps: tuple[int, int] | None = None,
    tick: Tick = no_tick,
    sizes: Iterable[int] = (),
) -> Atlas:
    """The atlas of the plane through the first of these games. `tick` is called along the way.

    `sizes` are those of the axes of the scan that it is for.
    """
    game = games.take([0])
    solver = solver_of(games)
    largest_group = spans["n"].high if "n" in spans else game.numbers["n"][0]
    first, last = steps or (_STEPS_FOR_LARGE_GROUPS if largest_group > _LARGE_GROUP else _STEPS)
    over_square = partial(_over_unit_square, game, spans, tick)
    if not isinstance(solver, ProvedRestPoints):
        first, last = steps or _steps_if_costly(game, solver, sizes)
        unproved = replace(FOR_REGIMES, proves=False)
        by_regime = over_square(lambda some: solver.shares(some, unproved)[0].regime)
        regimes = label_image(by_regime, first, last)
        return atlas_from_images(spans, regimes, regimes)
    if games.notation.regimes_are_sets:
        # These regimes take orbits in every game, so their last grid is coarser.
        types = label_image(over_square(solver.rest_point_types), first, last // 2)
        by_regime = over_square(lambda some: solver.regimes(some).regime)
        return atlas_from_images(spans, types, label_image(by_regime, first, last // 2))

    regimes, keys = _keys_of_spelled_regimes(solver, over_square, first, last)
    return atlas_from_images(spans, regimes, keys)


def numbers_of_noise(form: Form) -> set[str]:
    """The numbers that move no border. Under another dynamics, β is one of the game itself."""
    return NOISE_NUMBERS.keys() - (DYNAMICS_NUMBERS if form.dynamics else {})


def _is_cheap_beside(space: Space, axes: list[str], slices: int) -> bool:
    """Whether so many atlases over these axes cost little beside the scan itself."""
    if np.max(space.values["n"]) > _LARGE_GROUP and space.cells < _LARGE_SCAN:
        return False
    if space.form.searched and math.prod(space.sizes[name] for name in axes) < _SMALLEST_MAP:
        return False
    return slices <= _MOST_SLICES


def _entries(space: Space, axes: list[str], others: Mapping[str, int]) -> Iterator[Document]:
    """The atlas and the fixed options of each slice of a user's rule. `others` has their sizes."""
    spans = {name: span_over(name, np.sort(space.values[name])) for name in axes}
    not_fixed = {*axes, *numbers_of_noise(space.form)}
    for indices in itertools.product(*map(range, others.values())):
        index = dict(zip(others, indices, strict=True))
        ((_, games),) = space.groups({name: np.array([index.get(name, 0)]) for name in space.sizes})
        if not isinstance(games.scheme, UserRule):
            continue
        fixed = {
            name: (values[index[name]] if values.ndim else values).item()
            for name, values in space.values.items()
            if name not in not_fixed
        }
        atlas = atlas_of(games, spans, sizes=[space.sizes[name] for name in axes])
        yield {"at": fixed, **atlas._asdict()}


def saved_atlases(space: Space, asked: bool | None) -> dict[str, str]:
    """An attribute with an atlas for each slice of a user's rule, over the scan's first two axes.

    A figure must never run that rule, so it could not compute them later.
    """
    of_noise = numbers_of_noise(space.form)
    sizes = {name: size for name, size in space.sizes.items() if name not in of_noise}
    axes = [name for name, size in sizes.items() if size > 1 and name not in CHOICES][:2]
    if space.listed or len(axes) < 2 or not space.rules or asked is False:
        return {}
    others = {name: size for name, size in sizes.items() if name not in axes}
    if not (asked or _is_cheap_beside(space, axes, math.prod(others.values()))):
        return {}
    try:
        entries = list(_entries(space, axes, others))
    except InputError as error:
        warn(f"Borders will be stepped, as the rule fails between the scan's values: {error}")
        return {}
    return {ATTRIBUTE: json.dumps(entries, default=np.ndarray.tolist, separators=(",", ":"))}


def saved_atlas(result: xr.Dataset, fixed: Options, names: tuple[str, ...]) -> Atlas | None:
    """The atlas that a result holds for the slice with these fixed options, over these axes."""
    for entry in json.loads(result.attrs.get(ATTRIBUTE, "[]")):
        if set(entry["spans"]) == set(names) and entry["at"].items() <= fixed.items():
            return Atlas(
                {name: Span(*span) for name, span in entry["spans"].items()},
                {int(key): list(map(np.array, rings)) for key, rings in entry["regions"].items()},
                list(map(np.array, entry["borders"])),
                list(map(np.array, entry["finer"])),
            )
    return None
