"""The regimes of the paper's schemes over a plane, from their closed forms."""

from collections.abc import Iterable, Mapping
from typing import Any

import contourpy
import numpy as np
from numpy.ma import masked_invalid

from jaxpgg._arrays import Floats
from jaxpgg._model.builtin.budget import BENEFIT
from jaxpgg._model.game import Games
from jaxpgg._model.parameters import CHOICES, CORE_NUMBERS, domain_of
from jaxpgg._solvers.choice import solver_for, solver_of
from jaxpgg._solvers.interface import Borders

_MOST_STEPS = 300


def has_closed_forms(fixed: Mapping[str, Any], axes: Iterable[str]) -> bool:
    solver = solver_for(fixed.get("scheme"), fixed.get("benefit", BENEFIT.default))
    return solver.offers.thresholds and CORE_NUMBERS.keys() <= {*fixed, *axes}


def on_plane(fixed: Mapping[str, Any], axes: Mapping[str, Floats]) -> Borders:
    """Regimes and levels as [y, x]. A whole number is rounded."""
    meshes = np.meshgrid(*axes.values())
    numbers = {name: np.asarray(value) for name, value in fixed.items() if name not in CHOICES}
    numbers |= {name: mesh.ravel() for name, mesh in zip(axes, meshes, strict=True)}
    for name, values in numbers.items():
        domain = domain_of(name)
        values = np.clip(values, domain.low, domain.high)
        numbers[name] = np.round(values).astype(np.int64) if domain.whole else values.astype(float)
    games = Games(
        fixed["scheme"],
        str(fixed.get("benefit", BENEFIT.default)),
        bool(fixed["compulsory"]),
        numbers,
    ).varied()
    (regimes, levels), shape = solver_of(games).borders(games), meshes[0].shape
    return Borders(regimes.reshape(shape), {k: level.reshape(shape) for k, level in levels.items()})


def _nodes(name: str, low: float, high: float, logarithmic: bool, count: int) -> Floats:
    """For a whole number, the two ends of each one's step."""
    if domain_of(name).whole and high - low <= _MOST_STEPS:
        return (
            np.arange(np.ceil(low), np.floor(high) + 1)[:, None] + [-0.5 + 1e-9, 0.5 - 1e-9]
        ).ravel()
    return np.geomspace(low, high, count) if logarithmic else np.linspace(low, high, count)


def border_curves(
    fixed: Mapping[str, Any], ranges: Mapping[str, tuple[float, float, bool]], count: int = 500
) -> dict[str, list[Floats]]:
    """The curves of each threshold over (low, high, logarithmic) of two options."""
    axes = {name: _nodes(name, *span, count) for name, span in ranges.items()}
    x, y = axes.values()
    return {
        name: list(
            map(np.asarray, contourpy.contour_generator(x, y, masked_invalid(level)).lines(0))
        )
        for name, level in on_plane(fixed, axes).levels.items()
    }


def cell_borders(x: Floats, y: Floats, regimes: Floats) -> list[list[tuple[float, float]]]:
    """The edges between cells of different regimes."""
    upright = [
        [(x[j + 1], y[i]), (x[j + 1], y[i + 1])]
        for i, j in np.argwhere(regimes[:, 1:] != regimes[:, :-1])
    ]
    return upright + [
        [(x[j], y[i + 1]), (x[j + 1], y[i + 1])]
        for i, j in np.argwhere(regimes[1:] != regimes[:-1])
    ]
