"""How a rest point behaves where an eigenvalue is 0, so that its Jacobian does not tell.

With one eigenvalue of 0, orbits first fall onto the *centre manifold*, a curve through the point
along that eigenvalue's eigenvector, and then creep along it. The sign of the flow on that curve
takes the place of the missing eigenvalue. It may differ on the two sides, as at a saddle-node, and
then only one side attracts. See Carr, "Applications of Centre Manifold Theory" (1981).

At a corner the edges are invariant, so the flow along them tells, if nothing turns in between.
"""

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.labels import NON_HYPERBOLIC
from jaxpgg._numerics.loop import until_settled
from jaxpgg._numerics.rows import changed, chosen, first_of, library_of, taken
from jaxpgg._solvers.planar.points import ABSENT, Points, type_by_signs
from jaxpgg._solvers.planar.polynomials import Polynomials

# How far from a point its neighbourhood is sampled, as a part of its gap.
NEARBY = 1e-2
# A kernel decides this many points of a game at the corners, and as many elsewhere.
_MOST_IN_A_KERNEL = 4
# Newton's steps onto a centre manifold.
_STEPS = 4
# The slopes of the rays along which the flow round a corner is sampled.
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
    xp = library_of(points.place)
    # With one eigenvalue of 0, the matrix over its trace projects onto the fast eigenvector.
    fast_rate = xp.trace(points.matrix, axis1=1, axis2=2)[:, None]
    fast = points.matrix / fast_rate[:, None]
    slow = np.eye(2) - fast
    direction = slow[xp.arange(len(slow)), :, xp.abs(slow).sum(axis=1).argmax(axis=1)]
    move = NEARBY * points.gap[:, None] * direction / xp.abs(direction).max(axis=1, keepdims=True)
    moves = xp.stack([move, -move])
    places = points.place + moves
    on_square = ((places >= 0) & (places <= 1)).all(axis=2)

    def field_at(places: Floats) -> tuple[Floats, Floats]:
        found = _field(polynomials, xp.tile(points.game, 2), places.reshape(-1, 2))
        return found[0].reshape(places.shape), found[1].reshape(places.shape)

    # Newton's steps in the fast direction bring each place onto the centre manifold.
    def step(_: int, __: Floats, places: Floats) -> tuple[Floats, Flags]:
        places = places.transpose(0, 2, 1)
        places = places - (fast @ field_at(places)[0][..., None])[..., 0] / fast_rate
        return xp.clip(places, 0, 1).transpose(0, 2, 1), points.game < 0

    start = xp.clip(places, 0, 1).transpose(0, 2, 1)
    places = until_settled(step, start, start, points.game >= 0, _STEPS).transpose(0, 2, 1)
    field, rounding = field_at(places)
    across = (moves[:, :, None] @ slow)[:, :, 0]
    speed = (across * field).sum(axis=2)
    clear = xp.abs(speed) > 4 * (xp.abs(across) * rounding).sum(axis=2)
    return move, xp.where(on_square, xp.sign(speed) * clear, np.nan).T


def _is_monotone(polynomials: Polynomials, points: Points) -> Flags:
    """Whether neither G nor Z changes sign on a fan of places round each corner."""
    xp = library_of(points.place)
    fan = np.stack([_FAN, np.ones_like(_FAN)], axis=1) / (1 + _FAN[:, None])
    moves = NEARBY * points.gap[:, None, None] * fan * (points.complement - points.place)[:, None]
    place, complement = points.place[:, None] + moves, points.complement[:, None] - moves
    local = polynomials.at(
        xp.repeat(points.game, len(fan)), place.reshape(-1, 2), complement.reshape(-1, 2)
    )
    signs = (xp.sign(local.rates) * (xp.abs(local.rates) > local.rounding)).reshape(-1, len(fan), 2)
    return (xp.abs(signs.sum(axis=1)) == len(fan)).all(axis=1)


def with_behaviour(polynomials: Polynomials, points: Points, two_strategies: bool) -> Points:
    """With the `behaviour` and the `attracting_side` of the points that are not hyperbolic."""
    xp = library_of(points.place)
    by_edges = points.type_by_edges
    if two_strategies:
        one_sided = (points.before == points.after) & (points.after != 0)
        move = -points.after * one_sided * NEARBY * points.gap
        return points._replace(
            behaviour=first_of([~points.outer, one_sided], [ABSENT, NON_HYPERBOLIC], by_edges),
            attracting_side=move[:, None] * np.array([1, 0]),
        )
    unknown = (points.type == NON_HYPERBOLIC) & ~points.on_switch
    isolated = unknown & (points.inner | (points.before * points.after != 0))
    has_fast = (points.eigenvalues != 0).any(axis=1)
    games = len(polynomials.table)
    corners, real = chosen(points.game, isolated & points.corner, games, _MOST_IN_A_KERNEL)
    told = has_fast[corners] | _is_monotone(polynomials, taken(points, corners))
    behaviour = changed(points.behaviour, corners, by_edges[corners], real & told)
    rows, real = chosen(points.game, isolated & ~points.corner & has_fast, games, _MOST_IN_A_KERNEL)
    some = taken(points, rows)
    move, flows = _slow_flow(polynomials, some)
    fast = some.eigenvalues.real.sum(axis=1)
    lowest, highest = xp.fmin(*flows.T), xp.fmax(*flows.T)
    kind = type_by_signs(fast, xp.where(lowest == highest, lowest, 0))
    one_sided = (fast < 0) & (lowest < 0) & (highest >= 0)
    side = move * (one_sided * xp.where(flows[:, 0] < 0, 1, -1))[:, None]
    behaviour, side = changed((behaviour, points.attracting_side), rows, (kind, side), real)
    return points._replace(behaviour=behaviour, attracting_side=side)
