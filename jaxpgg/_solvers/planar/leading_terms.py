"""How a rest point behaves where an eigenvalue is 0."""

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.labels import NON_HYPERBOLIC
from jaxpgg._numerics.rows import taken
from jaxpgg._solvers.planar.points import Points, type_by_signs
from jaxpgg._solvers.planar.polynomials import Polynomials

# How far from a point its neighbourhood is sampled, as a part of its gap.
NEARBY = 1e-2
_FAN = np.geomspace(1e-4, 1e4, 33)


def _field(polynomials: Polynomials, game: Integers, place: Floats) -> tuple[Floats, Floats]:
    local, weight = polynomials.at(game, place, 1 - place), place * (1 - place)
    return weight * local.rates, weight * local.noise


def _slow_flow(polynomials: Polynomials, points: Points) -> tuple[Floats, Floats]:
    """With one eigenvalue of 0: a move along its centre manifold, and the flow on either side.

    That is -1 towards the point, 1 away from it, 0 if lost in rounding, and NaN off the square.
    """
    fast_rate = np.trace(points.matrix, axis1=1, axis2=2)[:, None]
    fast = points.matrix / fast_rate[:, None]
    slow = np.eye(2) - fast
    way = slow[np.arange(len(slow)), :, np.abs(slow).sum(axis=1).argmax(axis=1)]
    move = NEARBY * points.gap[:, None] * way / np.abs(way).max(axis=1, keepdims=True)
    flows = []
    for side in (1, -1):
        place = points.place + side * move
        on_square = ((place >= 0) & (place <= 1)).all(axis=1)
        for _ in range(5):
            field, noise = _field(polynomials, points.game, place := np.clip(place, 0, 1))
            place = place - (fast @ field[:, :, None])[..., 0] / fast_rate
        across = (side * move[:, None] @ slow)[:, 0]
        speed = (across * field).sum(axis=1)
        clear = np.abs(speed) > 4 * (np.abs(across) * noise).sum(axis=1)
        flows.append(np.where(on_square, np.sign(speed) * clear, np.nan))
    return move, np.stack(flows, axis=1)


def _is_monotone(polynomials: Polynomials, points: Points) -> Flags:
    """Whether neither G nor Z changes sign on a fan round each corner, so that its edges tell."""
    fan = np.stack([_FAN, np.ones_like(_FAN)], axis=1) / (1 + _FAN[:, None])
    moves = NEARBY * points.gap[:, None, None] * fan * (points.rest - points.place)[:, None]
    place, rest = points.place[:, None] + moves, points.rest[:, None] - moves
    local = polynomials.at(
        np.repeat(points.game, len(fan)), place.reshape(-1, 2), rest.reshape(-1, 2)
    )
    signs = (np.sign(local.rates) * (np.abs(local.rates) > local.noise)).reshape(-1, len(fan), 2)
    return (np.abs(signs.sum(axis=1)) == len(fan)).all(axis=1)


def decide_behaviour(polynomials: Polynomials, points: Points, two_strategies: bool) -> None:
    """Fill in `acts` and `attracting_side`."""
    unknown = points.type == NON_HYPERBOLIC
    by_edges = type_by_signs(-points.before.astype(float), points.after.astype(float))
    if two_strategies:
        one_sided = (points.before == points.after) & (points.after != 0)
        points.acts[:] = np.where(one_sided, NON_HYPERBOLIC, by_edges)
        points.attracting_side[:, 0] = -points.after * one_sided * NEARBY * points.gap
        return
    isolated = unknown & ~points.on_switch & (points.inner | (points.before * points.after != 0))
    has_fast = (points.eigenvalues != 0).any(axis=1)
    corners = np.flatnonzero(isolated & points.corner)
    told = has_fast[corners] | _is_monotone(polynomials, taken(points, corners))
    points.acts[corners[told]] = by_edges[corners[told]]
    rows = np.flatnonzero(isolated & ~points.corner & has_fast)
    some = taken(points, rows)
    move, flows = _slow_flow(polynomials, some)
    fast = some.eigenvalues.real.sum(axis=1)
    lowest, highest = np.fmin(*flows.T), np.fmax(*flows.T)
    points.acts[rows] = type_by_signs(fast, np.where(lowest == highest, lowest, 0))
    one_sided = (fast < 0) & (lowest < 0) & (highest >= 0)
    points.attracting_side[rows] = move * (one_sided * np.where(flows[:, 0] < 0, 1, -1))[:, None]
