"""The rest points of one game as delta varies, cut into stable and unstable branches."""

from typing import Any, NamedTuple

import numpy as np

from jaxpgg._arrays import Floats
from jaxpgg._model.game import Game, batch_of
from jaxpgg._model.labels import SINK
from jaxpgg._solvers.choice import solver_of

_VALUES = 900
# One of a place's several slots passes to another rest point where x jumps by more than this.
_JUMP = 0.12


class Branch(NamedTuple):
    name: str
    stable: bool
    delta: Floats
    x: Floats


def branches_of(
    game: Game, span: tuple[float, float]
) -> tuple[list[Branch], dict[str, float | None]]:
    """The branches, and the thresholds. With opting out, N stands for all of x = 0."""
    games = batch_of(game)
    solver = solver_of(games)
    thresholds = solver.structure(games).thresholds
    # Just off the round numbers, where a point is non-hyperbolic, and close in on each threshold.
    deltas = np.linspace(*span, _VALUES) + 1e-7 * (span[1] - span[0])
    limits = np.array(
        [limit for name, limit in thresholds.items() if limit and not name.startswith("sigma")]
    )
    near = (limits[:, None] * (1 + np.outer([-1, 1], np.geomspace(1e-8, 1e-2, 13)).ravel())).ravel()
    deltas = np.unique(np.concatenate([deltas, near[(near > span[0]) & (near < span[1])]]))
    many = games.varied(delta=deltas)
    points, places = solver.rest_points(many)
    x, sinks = points.f * (1 - points.z), points.exists & (points.type == SINK)
    series: list[Any] = [
        (place, points.exists[:, k], sinks[:, k], x[:, k])
        for k, place in enumerate(places)
        if place[0] not in "NSU" and (place != "D" or game.compulsory)
    ]
    if not game.compulsory:
        at_n = [place[0] in "NS" for place in places]
        series.append(
            ("N", np.ones(len(deltas), bool), sinks[:, at_n].any(axis=1), np.zeros(len(deltas)))
        )
    branches = []
    for name, exists, stable, values in series:
        jumps = np.abs(np.diff(values)) > (np.inf if places.count(name) < 2 else _JUMP)
        for rows in np.split(
            np.arange(len(deltas)), 1 + np.flatnonzero(np.diff(exists) | np.diff(stable) | jumps)
        ):
            if exists[rows[0]] and len(rows) > 1:
                branches.append(Branch(name, bool(stable[rows[0]]), deltas[rows], values[rows]))
    return branches, thresholds
