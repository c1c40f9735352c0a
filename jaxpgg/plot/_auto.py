"""Choosing a sensible figure for whatever a result holds."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from jaxpgg._errors import InputError
from jaxpgg._model.game import Game
from jaxpgg._results.variables import POINT
from jaxpgg.plot._canvas import Drawing, Panels, Size, checks_flags
from jaxpgg.plot._curves import curves
from jaxpgg.plot._dots_and_bars import bars, dots
from jaxpgg.plot._finite import finite_overview
from jaxpgg.plot._lattice import arrivals, basins
from jaxpgg.plot._maps import contour_levels, draw_maps
from jaxpgg.plot._portrait import portrait
from jaxpgg.plot._regions import RegionStyle
from jaxpgg.plot._search_path import has_one_path, search_path
from jaxpgg.plot._slices import (
    Selection,
    check_quantity,
    is_range,
    numeric_dims,
    require_kind,
    slices_of,
)
from jaxpgg.plot._time_series import noise, orbit, schedule

_FIGURES_OF_ONE_GAME: dict[str, Callable[..., Drawing]] = {
    "finite": finite_overview,
    "orbit": orbit,
    "basins": basins,
    "noise": noise,
    "schedule": schedule,
}
# A figure has room for this many rows of a regime diagram beside a map.
_MOST_ROWS = 4
# An option with no more values than this gets a curve for each, and not an axis of a map.
_FEW_VALUES = 4
# The arguments of `auto` that choose a figure, by name. One that was not given is None or empty.
Chosen = Mapping[str, Any]


def _allow_only(allowed: Iterable[str], chosen: Chosen, figure: str) -> None:
    """A choice that would have no effect is refused, and never ignored."""
    if refused := [name for name, value in chosen.items() if value and name not in allowed]:
        raise InputError(f"does not apply to {figure}", refused[0])


def _of_one_game(
    result: xr.Dataset, chosen: Chosen, ax: Panels | None, size: Size | None
) -> Drawing:
    kind = result.attrs["kind"]
    variable = chosen["variable"] or None
    if kind == "basins" and "arrival_time" in result and variable != "fate":
        _allow_only(["variable"], chosen, "starts")
        return arrivals(result, variable or "arrival_time", ax=ax, size=size)
    allowed = ["variable"] if (kind, variable) == ("basins", "fate") else []
    _allow_only(allowed, chosen, f"a result of {kind}")
    return _FIGURES_OF_ONE_GAME[kind](result, ax=ax, size=size)


def _free_numbers(result: xr.Dataset, chosen: Chosen) -> list[str]:
    """The numbers that vary, and that the user has neither fixed nor spread over panels."""
    fixed = [name for name, wanted in (chosen["at"] or {}).items() if not is_range(wanted)]
    taken = (*fixed, chosen["panels"], chosen["difference"])
    return [dim for dim in numeric_dims(result) if dim not in taken]


def _short_axis(result: xr.Dataset, free: list[str], chosen: Chosen) -> str | None:
    """Of two free numbers, the one with so few values that curves read better than a map."""
    wants_map = (
        any(chosen[k] for k in ("y", "panels", "contours")) or chosen["variable"] == "regime"
    )
    if len(free) != 2 or wants_map:
        return None
    short, long = sorted(free, key=result.sizes.__getitem__)
    is_short = result.sizes[short] <= _FEW_VALUES < result.sizes[long]
    return short if is_short and short != chosen["x"] else None


def _maps(
    result: xr.Dataset, chosen: Chosen, finer: bool, ax: Panels | None, size: Size | None
) -> Drawing:
    """Draw maps. Unless a variable is chosen, the regimes stand beside the main quantity."""
    several_panels = not isinstance(ax, Axes)
    axes = {"x": chosen["x"], "y": chosen["y"]}
    difference = chosen["difference"]
    slices = slices_of(result, axes, chosen["at"], chosen["panels"], difference, several_panels)
    variables = [check_quantity(slices.data, chosen["variable"])]
    if several_panels and "regime" in result and not (chosen["variable"] or difference):
        has_room = len(slices.parts()) <= (1 if size == "one-column" else _MOST_ROWS)
        variables = list(dict.fromkeys(["regime", *variables])) if has_room else ["regime"]
    if chosen["formulas"] and "regime" not in variables:
        raise InputError("applies only to a diagram of regimes", "formulas")
    style = RegionStyle(result, chosen["names"], chosen["colours"])
    overlays = {name: chosen[name] for name in ("formulas", "contours", "thresholds")}
    return draw_maps(slices, variables, ax, size, style=style, finer=finer, **overlays)


def _of_grid(
    result: xr.Dataset, chosen: Chosen, finer: bool, ax: Panels | None, size: Size | None
) -> Drawing:
    """Bars, curves or maps, by how many numbers are free."""
    variable, x, y, at = (chosen[name] for name in ("variable", "x", "y", "at"))
    free = _free_numbers(result, chosen)
    if not (free or x or y or chosen["panels"] or chosen["difference"]):
        _allow_only(["variable", "at"], chosen, "a result in which no number varies")
        if variable is None and has_one_path(result):
            return search_path(result, at=at, ax=ax, size=size)
        return bars(result, variable, at, ax, size)
    short = _short_axis(result, free, chosen)
    if short or y == "none" or (y is None and len(free) < 2):
        _allow_only(chosen.keys() - {"contours", "formulas", "names", "colours"}, chosen, "curves")
        lines = short or chosen["panels"]
        difference = chosen["difference"]
        return curves(
            result, variable, x=x, lines=lines, at=at, difference=difference, ax=ax, size=size
        )
    return _maps(result, chosen, finer, ax, size)


@checks_flags
def auto(
    result: xr.Dataset | Game,
    variable: str | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    panels: str | None = None,
    at: Selection | None = None,
    difference: str | None = None,
    contours: Iterable[float] | str = (),
    thresholds: bool = False,
    finer: bool = True,
    formulas: object = None,
    names: Mapping[str, str] | None = None,
    colours: Mapping[str, ColorType] | None = None,
    ax: Panels | None = None,
    size: Size | None = None,
) -> Drawing:
    """What `jaxpgg plot` draws. The choices are those of `heatmap` and `regimes`;
    y="none" asks for curves.

    A scan over two options gets a regime diagram beside a map of its main quantity, one over a
    single option gets curves, and a game gets its portrait.

    Args:
        result: a game, or a result of `scan`, `search`, `orbit`, `basins`, `noise` or `finite`.
        variable: the quantity to draw. Default: the result's main one.
        ax: one Axes for each panel. Default: a new figure.
        size: the width of a new figure, "one-column" (3.4 in) or "two-column" (7 in).

    Returns:
        The `Drawing` of the figure that was chosen.

    Raises:
        InputError: if the result has no figure, or a choice does not apply to it.

    Example:
        >>> result = jaxpgg.scan(delta="0:1.2:6", sigma="0.1:1:5")
        >>> drawing = jaxpgg.plot.auto(result)
        >>> len(drawing.axes), {"regimes", "field"} <= drawing.artists.keys()
        (2, True)
    """
    chosen: Chosen = {
        "variable": variable,
        "x": x,
        "y": y,
        "panels": panels,
        "at": at,
        "difference": difference,
        "contours": contour_levels(contours),
        "thresholds": thresholds,
        "formulas": formulas,
        "names": names,
        "colours": colours,
    }
    if isinstance(result, Game):
        _allow_only([], chosen, "a result of game")
        return portrait(result, ax=ax, size=size)
    require_kind(result, "scan", "search", *_FIGURES_OF_ONE_GAME)
    if result.attrs["kind"] in _FIGURES_OF_ONE_GAME:
        return _of_one_game(result, chosen, ax, size)
    if POINT in result.dims:
        _allow_only(["variable", "x", "y"], chosen, "a list of games")
        return dots(result, variable, x, y, ax, size)

    return _of_grid(result, chosen, finer, ax, size)
