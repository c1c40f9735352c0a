"""The regimes of the paper's schemes over a plane, from their closed forms."""

from collections.abc import Mapping
from typing import Any

import contourpy
import numpy as np
from numpy.typing import NDArray

from jaxpgg._game.builtin.budget import BENEFIT
from jaxpgg._game.game import Games
from jaxpgg._game.parameters import CHOICES, CORE_NUMBERS, domain_of, is_ordered
from jaxpgg._studies.ordered.borders import BORDERS, regimes_and_levels

_MOST_STEPS = 300


def has_closed_forms(fixed: Mapping[str, Any], axes: Any) -> bool:
    ordered = is_ordered(fixed.get("scheme"), fixed.get("benefit", str(BENEFIT.default)))
    return ordered and CORE_NUMBERS.keys() <= {*fixed, *axes}


def on_plane(
    fixed: Mapping[str, Any], axes: Mapping[str, Any]
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Regimes as [y, x], and levels as [y, x, border]. A whole number is rounded."""
    meshes = np.meshgrid(*axes.values())
    numbers = {name: np.asarray(value) for name, value in fixed.items() if name not in CHOICES}
    numbers |= {name: mesh.ravel() for name, mesh in zip(axes, meshes, strict=True)}
    for name, values in numbers.items():
        domain = domain_of(name)
        values = np.clip(values, domain.low, domain.high)
        numbers[name] = np.round(values).astype(np.int64) if domain.whole else values.astype(float)
    games = Games(
        fixed["scheme"], str(BENEFIT.default), bool(fixed["compulsory"]), numbers
    ).varied()
    regimes, levels = regimes_and_levels(games)
    return regimes.reshape(meshes[0].shape), levels.reshape(*meshes[0].shape, -1)


def _nodes(name: str, low: float, high: float, logarithmic: bool, count: int) -> NDArray[Any]:
    """For a whole number, the two ends of each one's step."""
    if domain_of(name).whole and high - low <= _MOST_STEPS:
        return (
            np.arange(np.ceil(low), np.floor(high) + 1)[:, None] + [-0.5 + 1e-9, 0.5 - 1e-9]
        ).ravel()
    return np.geomspace(low, high, count) if logarithmic else np.linspace(low, high, count)


def border_curves(
    fixed: Mapping[str, Any], ranges: Mapping[str, tuple[float, float, bool]], count: int = 500
) -> dict[str, list[NDArray[Any]]]:
    """The curves of each threshold over (low, high, logarithmic) of two options."""
    axes = {name: _nodes(name, *span, count) for name, span in ranges.items()}
    levels = np.moveaxis(on_plane(fixed, axes)[1], -1, 0)
    x, y = axes.values()
    curves: Any = (
        contourpy.contour_generator(x, y, np.ma.masked_invalid(level)).lines(0) for level in levels
    )
    return dict(zip(BORDERS, curves, strict=False))


def cell_borders(x: Any, y: Any, regimes: NDArray[Any]) -> list[Any]:
    """The edges between cells of different regimes."""
    upright = [
        [(x[j + 1], y[i]), (x[j + 1], y[i + 1])]
        for i, j in np.argwhere(regimes[:, 1:] != regimes[:, :-1])
    ]
    return upright + [
        [(x[j], y[i + 1]), (x[j + 1], y[i + 1])]
        for i, j in np.argwhere(regimes[1:] != regimes[:-1])
    ]
