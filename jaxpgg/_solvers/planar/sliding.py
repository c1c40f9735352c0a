"""The types of rest points on a switch, where the field on the square jumps.

Where both sides' fields point to the switch, orbits *slide* along it, as `flow/filippov.py`
explains. A rest point of that motion is reached from the sides in a finite time, so its eigenvalue
across the switch counts as infinite. Its other eigenvalue is that of the sliding flow.

Where both fields point away from the switch, orbits slide along it backwards in time. So a stable
branch that meets such a stretch goes on along it, and still divides the basins on its two sides.

The switch is the plane a·x = 0 of `_model/switch.py`, with the strategies in the square's order.
Directions are in the logits, and so are the fields (G, Z).
"""

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.labels import NON_HYPERBOLIC, SADDLE, SINK, SOURCE
from jaxpgg._numerics.rows import taken
from jaxpgg._solvers.planar.points import Points, type_by_signs
from jaxpgg._solvers.planar.polynomials import Local

# A branch that runs beside the switch starts at this angle to it.
_OFF_THE_SWITCH = 1e-4
# The bend of the switch comes from its normals this far to either side, in logits.
_ALONG_THE_SWITCH = 1e-4


def weights_at(planes: Floats, place: Floats, complement: Floats) -> Floats:
    """(x, y, z). For a switch through the apex, x and y are divided by 1 - z."""
    playing = np.where(planes[:, 2] == 0, 1, complement[:, 1])
    return np.stack([place[:, 0] * playing, complement[:, 0] * playing, place[:, 1]], axis=1)


def _normals(planes: Floats, place: Floats, complement: Floats) -> Floats:
    """Of length 1, and pointing to the side above. On an edge, a normal runs along that edge."""
    x, _, z = weights_at(planes, place, complement).T
    normals = np.stack([(planes[:, 0] - planes[:, 1]) * x * complement[:, 0], planes[:, 2] * z], 1)
    return normals / np.hypot(*normals.T)[:, None]


def _to_the_left(directions: Floats) -> Floats:
    return directions[:, ::-1] * np.array([-1, 1])


def _dot(one: Floats, other: Floats) -> Floats:
    return (one * other).sum(axis=1)


def _change(local: Local, move: Floats) -> Floats:
    """Of the field, for a move in (f, z)."""
    return (local.jacobian @ move[..., None])[..., 0]


def _fused(planes: Floats, below: Local, above: Local, points: Points) -> tuple[Integers, Flags]:
    """The type of a point at which both sides' orbits touch the switch, and whether they spiral.

    If both bend back to the switch, orbits go round the point: Filippov calls it a fused focus. A
    turn shrinks if the two sides' divergences, each over its side's speed, have a negative sum.
    That needs the speed across the switch to be continuous, as it is wherever such points last.
    """
    weight = points.place * points.complement
    normal = _normals(planes, points.place, points.complement)
    tangent = _to_the_left(normal)
    move = _ALONG_THE_SWITCH * tangent * weight
    ahead, behind = (
        _normals(planes, points.place + m, points.complement - m) for m in (move, -move)
    )
    turning = (ahead - behind) / (2 * _ALONG_THE_SWITCH)
    # For each side: its speed along the switch, and how its speed across the switch grows that way.
    speeds = [_dot(side.rates, tangent) for side in (below, above)]
    growths = [
        _dot(_change(side, tangent * weight), normal) + _dot(side.rates, turning)
        for side in (below, above)
    ]
    bends = np.multiply(growths, speeds)
    spirals, parts = (bends[0] > 0) & (bends[1] < 0), (bends[0] < 0) & (bends[1] > 0)
    terms = [
        _dot(np.diagonal(side.jacobian, axis1=1, axis2=2), weight)
        / np.maximum(np.abs(speed), np.finfo(float).tiny)
        for side, speed in zip((below, above), speeds, strict=True)
    ]
    continuous = np.isclose(growths[0], growths[1], rtol=1e-6, atol=0)
    clear = spirals & continuous & (np.abs(terms[0] + terms[1]) > 1e-9 * np.abs(terms).sum(axis=0))
    cases = [parts, clear & (terms[0] + terms[1] < 0), clear]
    return np.select(cases, [SADDLE, SINK, SOURCE], NON_HYPERBOLIC), spirals


def type_switch_points(
    planes: Floats, below: Local, above: Local, points: Points, rows: Integers
) -> None:
    """Overwrite the eigenvalues and the types of these rows, from both sides' fields there."""
    some = taken(points, rows)
    normal = _normals(planes, some.place, some.complement)
    tangent = _to_the_left(normal)
    jump = above.rates - below.rates
    across = _dot(jump, normal)
    rounding = below.rounding + above.rounding
    slides = np.abs(across) > 100 * _dot(rounding, np.abs(normal))
    divisor = np.where(slides, across, np.inf)
    weight = np.where(slides, np.clip(_dot(above.rates, normal) / divisor, 0, 1), 0.5)[:, None]
    rates = weight * below.rates + (1 - weight) * above.rates
    move = tangent * some.place * some.complement
    change = weight * _change(below, move) + (1 - weight) * _change(above, move)
    # The mix moves so as to keep the speed across the switch at 0.
    along = _dot(change, tangent) - _dot(change, normal) * _dot(jump, tangent) / divisor
    # On an edge, only the coordinate that leads away from it has a rate.
    leaving = np.where((np.abs(rates) > rounding) & (some.place * some.complement == 0), rates, 0)
    slow = np.where(some.inner, along, _dot(some.complement - some.place, leaving))
    fast = np.where(slides, np.copysign(np.inf, across), 0)
    two_strategies = points.eigenvalues.shape[1] == 1
    values = (fast[:, None] if two_strategies else np.sort([fast, slow], axis=0).T).astype(complex)
    kind = type_by_signs(values[:, 0].real, values[:, -1].real)
    if len(fused := np.flatnonzero(some.inner & ~slides)):
        kind[fused], spirals = _fused(*taken((planes, below, above, some), fused))
        values[fused] = np.where(
            spirals[:, None], [complex(0, -np.inf), complex(0, np.inf)], [-np.inf, np.inf]
        )
    points.rates[rows] = leaving
    points.eigenvalues[rows], points.type[rows], points.behaviour[rows] = values, kind, kind


def directions_on_switch(planes: Floats, below: Floats, above: Floats, saddles: Points) -> Floats:
    """(saddle, branch, logit): the four branches of inner saddles, clockwise from a stable one.

    Two branches of a saddle slide, and the other two are orbits of the two sides, whose fields are
    given. Where both sides only touch the switch, each side's orbit is two branches, which start
    just off the switch.
    """
    normal = _normals(planes, saddles.place, saddles.complement)
    up = _to_the_left(normal)
    left, right = (
        side * np.copysign(1, _dot(rates, normal))[:, None] * rates / np.hypot(*rates.T)[:, None]
        for side, rates in ((-1, below), (1, above))
    )
    touches = np.isinf(saddles.eigenvalues).sum(axis=1) == 2
    aside = _OFF_THE_SWITCH * normal
    sliding = np.stack([left, up, right, -up], axis=1)
    touching = np.stack([up - aside, up + aside, aside - up, -up - aside], axis=1)
    clockwise = np.where(touches[:, None, None], touching, sliding)
    first_is_stable = np.where(touches, _dot(below, up) < 0, _dot(below, normal) > 0)
    return np.where(first_is_stable[:, None, None], clockwise, np.roll(clockwise, -1, axis=1))
