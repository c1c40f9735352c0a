"""The switch of a rule as a plane through the simplex, and the smooth games on its two sides.

A condition such as x < 0.5, x > y or x / (x + y) < 0.5 has a gap of the form (a·x) / (b·x), with a
positive denominator. Its switch is then the *plane* a·x = 0, which in a triangle is a straight
line. The numbers a and b are fitted to the gap at some states, and must then give it to within
rounding.

With P and Q for the sums of the positive and of the negative terms of a·x, a state lies above the
switch if P > Q. That form keeps its digits beside a face.

A game whose switch is curved gets a plane of zeros. Its orbits do not slide.
"""

from dataclasses import replace

import numpy as np

from jaxpgg._arrays import AnyArray, Flags, Floats
from jaxpgg._model.builtin.budget import REWARD_WEIGHT
from jaxpgg._model.declaration import Budget
from jaxpgg._model.game import Games
from jaxpgg._model.payoff_table import gaps_at
from jaxpgg._model.square import places_and_complements
from jaxpgg._model.steps import SIDE
from jaxpgg._model.user_rule import definition_of

# The gap is fitted at this many states for each strategy. They crowd towards the faces.
_STATES = 12
_CROWDING = 0.6
# What is below this part of the largest term is rounding.
_ROUNDING = 1e-12
# An end of the switch keeps this trace of the other end, which at the apex still tells f.
_TRACE = 1e-30


def planes_of(games: Games) -> Floats:
    """(game, strategy): the coefficients a, of which the largest has the size 1."""
    size = games.space.size
    count = _STATES * size
    weights = np.random.default_rng(0).gamma(_CROWDING, size=(count, size))
    states = games.space.normalised(weights + 1e-3)
    gaps = gaps_at(games, states)
    gaps = np.nan_to_num(gaps, posinf=0, neginf=0) * np.isfinite(gaps).all(axis=1, keepdims=True)
    gaps /= np.abs(gaps).max(axis=1, keepdims=True) + np.finfo(float).tiny
    # With b = 1 + d and Σ d = 0, the equations a·x - gap d·x = gap are linear in a and d.
    centred = states - 1 / size
    equations = np.concatenate(np.broadcast_arrays(states, -gaps[..., None] * centred), axis=2)
    solution = np.linalg.pinv(equations, rcond=_ROUNDING) @ gaps[..., None]
    misfit = np.abs((equations @ solution)[..., 0] - gaps).max(axis=1)
    a, d = np.split(solution[..., 0], 2, axis=1)
    is_plane = (misfit < _ROUNDING) & (d.min(axis=1) > -1 - 1e3 * _ROUNDING)
    a /= np.abs(a).max(axis=1, keepdims=True) + np.finfo(float).tiny
    a *= is_plane[:, None] & (np.abs(a) > _ROUNDING)
    # A plane that misses the simplex, or only touches it, leaves every state on one side.
    return np.where(cuts(a)[:, None], a, np.sign(a.sum(axis=1, keepdims=True)))


def cuts(planes: Floats) -> Flags:
    """Whether each plane has states on both its sides."""
    return (planes.max(axis=1) > 0) & (planes.min(axis=1) < 0)


def _ends_of(planes: Floats) -> Floats:
    """(plane, end, strategy): where each switch leaves the triangle.

    One vertex lies alone on its side of the switch, and the ends are on its two edges.
    """
    alone = np.where((planes > 0).sum(axis=1) == 1, planes.argmax(axis=1), planes.argmin(axis=1))
    order = (alone[:, None] + np.arange(3)) % 3
    sizes = np.abs(np.take_along_axis(planes, order, axis=1))[..., None]
    vertices = np.eye(3)[order]
    ends = sizes[:, 1:] * vertices[:, :1] + sizes[:, :1] * vertices[:, 1:]
    return ends / ends.sum(axis=2, keepdims=True)


def places_along(planes: Floats, t: Floats, not_t: Floats) -> tuple[Floats, Floats]:
    """(f, z) and their complements, at the part t of the way along each switch."""
    parts = np.maximum(np.stack([not_t, t], axis=1), _TRACE)
    return places_and_complements((parts[..., None] * _ends_of(planes)).sum(axis=1))


def terms_of(planes: AnyArray, states: AnyArray) -> tuple[AnyArray, AnyArray]:
    """The terms of P and those of Q."""
    return planes.clip(min=0) * states, (-planes).clip(min=0) * states


def relative_gaps(planes: Floats, states: Floats) -> Floats:
    """(P - Q) / (P + Q) for rows of planes and of states. It is 0 on the switch."""
    above, below = (terms.sum(axis=-1) for terms in terms_of(planes, states))
    return (above - below) / (above + below + np.finfo(float).tiny)


def side_of(games: Games, side: int) -> Games:
    """The smooth games that agree with these below their switch (-1), or above it (+1)."""
    if isinstance(definition_of(games.scheme), Budget):
        return replace(games, scheme="hybrid").varied(**{REWARD_WEIGHT.name: float(side < 0)})
    return games.varied(**{SIDE: float(side)})
