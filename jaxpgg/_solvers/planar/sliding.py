"""The types of rest points on a switch, where the field jumps from one side to the other.

Where both sides' fields point to the switch, orbits *slide* along it. By Filippov's rule they then
follow the mix of the two fields that keeps f constant. A rest point of that mix is reached from
the sides in a finite time, so its eigenvalue across the switch counts as infinite. Its other
eigenvalue is that of the sliding flow.

Where both fields point away from the switch, orbits slide along it backwards in time. So a stable
branch that meets such a stretch goes on along it, and still divides the basins on its two sides.
"""

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.labels import NON_HYPERBOLIC, SADDLE, SINK, SOURCE
from jaxpgg._numerics.rows import taken
from jaxpgg._solvers.planar.points import Points, type_by_signs
from jaxpgg._solvers.planar.polynomials import Local, Polynomials

# A branch that runs beside the switch starts at this angle to it.
_OFF_THE_SWITCH = 1e-4


def _fused(below: Local, above: Local, place: Floats) -> tuple[Integers, Flags]:
    """The type of a point at which both sides' orbits touch the switch, and whether they spiral.

    If both bend back to the switch, orbits go round the point: Filippov calls it a fused focus. A
    turn shrinks if the two sides' divergences, each over its side's speed, have a negative sum.
    That needs G to be continuous across the switch, as it is wherever such points last.
    """
    bends = [side.jacobian[:, 0, 1] * side.rates[:, 1] for side in (below, above)]
    spirals, parts = (bends[0] > 0) & (bends[1] < 0), (bends[0] < 0) & (bends[1] > 0)
    terms = [
        (np.diagonal(side.jacobian, axis1=1, axis2=2) * place * (1 - place)).sum(axis=1)
        / np.maximum(np.abs(side.rates[:, 1]), np.finfo(float).tiny)
        for side in (below, above)
    ]
    continuous = np.isclose(below.jacobian[:, 0, 1], above.jacobian[:, 0, 1], rtol=1e-8, atol=0)
    clear = spirals & continuous & (np.abs(terms[0] + terms[1]) > 1e-9 * np.abs(terms).sum(axis=0))
    cases = [parts, clear & (terms[0] + terms[1] < 0), clear]
    return np.select(cases, [SADDLE, SINK, SOURCE], NON_HYPERBOLIC), spirals


def type_switch_points(polynomials: Polynomials, points: Points, two_strategies: bool) -> None:
    """Overwrite the eigenvalues and the types of the points that lie on a switch."""
    rows = np.flatnonzero(points.on_switch)
    some = taken(points, rows)
    below, above = (
        polynomials.at(some.game, some.place, some.complement, side) for side in (-1, 1)
    )
    jump = above.rates - below.rates
    slides = np.abs(jump[:, 0]) > 100 * (below.rounding + above.rounding)[:, 0]
    weight = np.clip(above.rates[:, 0] / np.where(slides, jump[:, 0], np.inf), 0, 1)
    weight = np.where(slides, weight, 0.5)[:, None]
    rates = weight * below.rates + (1 - weight) * above.rates
    by_z = weight * below.jacobian[:, :, 1] + (1 - weight) * above.jacobian[:, :, 1]
    # The mix moves so as to keep G at 0.
    along = by_z[:, 1] - by_z[:, 0] * jump[:, 1] / np.where(slides, jump[:, 0], np.inf)
    leaving = np.where(
        np.abs(rates[:, 1]) > (below.rounding + above.rounding)[:, 1], rates[:, 1], 0
    )
    (_, z), (_, not_z) = some.place.T, some.complement.T
    slow = np.where(some.inner, z * not_z * along, (not_z - z) * leaving)
    fast = np.where(slides, np.copysign(np.inf, jump[:, 0]), 0)
    values = (fast[:, None] if two_strategies else np.sort([fast, slow], axis=0).T).astype(complex)
    kind = type_by_signs(values[:, 0].real, values[:, -1].real)
    if len(fused := np.flatnonzero(some.inner & ~slides)):
        kind[fused], spirals = _fused(taken(below, fused), taken(above, fused), some.place[fused])
        values[fused] = np.where(
            spirals[:, None], [complex(0, -np.inf), complex(0, np.inf)], [-np.inf, np.inf]
        )
    points.rates[rows, 1] = np.where(some.inner, 0, leaving)
    points.eigenvalues[rows], points.type[rows], points.behaviour[rows] = values, kind, kind


def directions_on_switch(polynomials: Polynomials, saddles: Points) -> Floats:
    """(saddle, branch, logit): the four branches of inner saddles, clockwise from a stable one.

    Two branches of a saddle slide, and the other two are orbits of the two sides. Where both sides
    only touch the switch, each side's orbit is two branches, which start just off the switch.
    """
    below, above = (
        polynomials.at(saddles.game, saddles.place, saddles.complement, side).rates
        for side in (-1, 1)
    )
    up = np.zeros_like(below) + np.array([0, 1])
    left, right = (
        side * np.copysign(1, rates[:, :1]) * rates / np.hypot(*rates.T)[:, None]
        for side, rates in ((-1, below), (1, above))
    )
    touches = np.isinf(saddles.eigenvalues).sum(axis=1) == 2
    aside = np.array([_OFF_THE_SWITCH, 0])
    sliding = np.stack([left, up, right, -up], axis=1)
    touching = np.stack([up - aside, up + aside, aside - up, -up - aside], axis=1)
    clockwise = np.where(touches[:, None, None], touching, sliding)
    first_is_stable = np.where(touches, below[:, 1] < 0, below[:, 0] > 0)
    return np.where(first_is_stable[:, None, None], clockwise, np.roll(clockwise, -1, axis=1))
