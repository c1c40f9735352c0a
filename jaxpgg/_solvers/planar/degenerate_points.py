"""How a rest point behaves where an eigenvalue is 0, so that its Jacobian does not tell.

With one eigenvalue of 0, orbits first fall onto the *centre manifold*, a curve through the point
along that eigenvalue's eigenvector, and then creep along it. The sign of the flow on that curve
takes the place of the missing eigenvalue. It may differ on the two sides, as at a saddle-node, and
then only one side attracts.

At a corner the edges are invariant, so the flow along them tells, if nothing turns in between.
"""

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
    """(f', z') and its rounding."""
    local = polynomials.at(game, place, 1 - place)
    weight = place * (1 - place)
    return weight * local.rates, weight * local.rounding


def _slow_flow(polynomials: Polynomials, points: Points) -> tuple[Floats, Floats]:
    """A short move along each point's centre manifold, and the flow on either side of the point.

    The flow is -1 towards the point and 1 away from it. It is 0 if rounding hides it, and NaN on a
    side that lies off the square.
    """
    # With one eigenvalue of 0, the matrix over its trace projects onto the fast eigenvector.
    fast_rate = np.trace(points.matrix, axis1=1, axis2=2)[:, None]
    fast = points.matrix / fast_rate[:, None]
    slow = np.eye(2) - fast
    direction = slow[np.arange(len(slow)), :, np.abs(slow).sum(axis=1).argmax(axis=1)]
    move = NEARBY * points.gap[:, None] * direction / np.abs(direction).max(axis=1, keepdims=True)
    flows = []
    for side in (1, -1):
        place = points.place + side * move
        on_square = ((place >= 0) & (place <= 1)).all(axis=1)
        # Newton's steps in the fast direction bring the place onto the centre manifold.
        for _ in range(5):
            field, rounding = _field(polynomials, points.game, place := np.clip(place, 0, 1))
            place = place - (fast @ field[:, :, None])[..., 0] / fast_rate
        across = (side * move[:, None] @ slow)[:, 0]
        speed = (across * field).sum(axis=1)
        clear = np.abs(speed) > 4 * (np.abs(across) * rounding).sum(axis=1)
        flows.append(np.where(on_square, np.sign(speed) * clear, np.nan))
    return move, np.stack(flows, axis=1)


def _is_monotone(polynomials: Polynomials, points: Points) -> Flags:
    """Whether neither G nor Z changes sign on a fan of places round each corner."""
    fan = np.stack([_FAN, np.ones_like(_FAN)], axis=1) / (1 + _FAN[:, None])
    moves = NEARBY * points.gap[:, None, None] * fan * (points.complement - points.place)[:, None]
    place, complement = points.place[:, None] + moves, points.complement[:, None] - moves
    local = polynomials.at(
        np.repeat(points.game, len(fan)), place.reshape(-1, 2), complement.reshape(-1, 2)
    )
    signs = (np.sign(local.rates) * (np.abs(local.rates) > local.rounding)).reshape(-1, len(fan), 2)
    return (np.abs(signs.sum(axis=1)) == len(fan)).all(axis=1)


def decide_behaviour(polynomials: Polynomials, points: Points, two_strategies: bool) -> None:
    """Fill in `behaviour` and `attracting_side` of the points that are not hyperbolic."""
    unknown = points.type == NON_HYPERBOLIC
    by_edges = type_by_signs(-points.before.astype(float), points.after.astype(float))
    if two_strategies:
        one_sided = (points.before == points.after) & (points.after != 0)
        points.behaviour[:] = np.where(one_sided, NON_HYPERBOLIC, by_edges)
        points.attracting_side[:, 0] = -points.after * one_sided * NEARBY * points.gap
        return
    isolated = unknown & ~points.on_switch & (points.inner | (points.before * points.after != 0))
    has_fast = (points.eigenvalues != 0).any(axis=1)
    corners = np.flatnonzero(isolated & points.corner)
    told = has_fast[corners] | _is_monotone(polynomials, taken(points, corners))
    points.behaviour[corners[told]] = by_edges[corners[told]]
    rows = np.flatnonzero(isolated & ~points.corner & has_fast)
    some = taken(points, rows)
    move, flows = _slow_flow(polynomials, some)
    fast = some.eigenvalues.real.sum(axis=1)
    lowest, highest = np.fmin(*flows.T), np.fmax(*flows.T)
    points.behaviour[rows] = type_by_signs(fast, np.where(lowest == highest, lowest, 0))
    one_sided = (fast < 0) & (lowest < 0) & (highest >= 0)
    points.attracting_side[rows] = move * (one_sided * np.where(flows[:, 0] < 0, 1, -1))[:, None]
