"""Rest points on a switch, at which a mix of the two sides' fields vanishes:

    w F₋ + (1 - w) F₊ = 0,    0 < w < 1.

Whatever is measured at such a point, such as the payoff, is the same mix of its two values.

If the jump F₋ - F₊ crosses the switch a·x = 0, orbits slide near the point, as `filippov.py`
explains. They reach the switch, or leave it, in a finite time. So one eigenvalue counts as
infinite. The others are those of the sliding flow, whose Jacobian is the mix J of both sides'
Jacobians, projected along the jump:

    (I - jump aᵀ / (a·jump)) J.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import Flags, Floats
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.switch import relative_gaps, terms_of
from jaxpgg._model.system import SimplexSystem
from jaxpgg._numerics.rows import added

# A state lies on the switch if its relative gap is below the first number. Its two sides are met by
# changing its frequencies by the second number's part, and by the third where they are 0.
_ON_THE_SWITCH = 1e-11
_NUDGE = 1e-10
_TRACE = 1e-30
# The jump crosses the switch if it does so by more than this part of its length.
_CROSSING = 1e-7
# In a Jacobian, this many times its other entries stands for an infinite eigenvalue.
_FAST = 1e3


@dataclass(frozen=True)
class OnSwitch(SimplexSystem):
    """The same game, for Newton's method. Its roots are the rest points on the switch.

    Its residual is the shortest mix of the two sides, which is at right angles to the jump, plus
    the gap times the jump. So it vanishes only where both parts do. The weight may be any number.
    """

    def residuals(self, params: Params, logs: Array) -> tuple[Array, Array]:
        x = jnp.exp(logs)
        sides = [{**params, "side": side} for side in (-1, 1)]
        below, above = (jnp.where(x > 0, jnp.divide(*self.log_rates(one, x)), 0) for one in sides)
        jump = below - above
        weight = -added(above * jump) / added(jump * jump)
        positive, negative = map(added, terms_of(params["plane"][:, None], x))
        gap = (positive - negative) / (positive + negative)
        sizes = sum(self.rate_sizes(one, x) / self.log_rates(one, x)[1] for one in sides)
        return above + (weight + gap) * jump, sizes + jnp.abs(jump)


def lies_on(planes: Floats, states: Floats) -> Flags:
    return planes.any(axis=1) & (np.abs(relative_gaps(planes, states)) < _ON_THE_SWITCH)


def beside(planes: Floats, states: Floats) -> list[Floats]:
    """The states just below the switch, and those just above it."""
    signs = np.sign(planes)
    nudged = (states * (1 + side * _NUDGE * signs) + _TRACE * (signs == side) for side in (-1, 1))
    return [one / one.sum(axis=1, keepdims=True) for one in nudged]


class Mix(NamedTuple):
    """For each state on a switch: the weight w of the side below, and the jump in the velocity."""

    weight: Floats
    jump: Floats

    def of(self, below: Floats, above: Floats) -> Floats:
        return (above.T + self.weight * (below - above).T).T


def mix_of(below: Floats, above: Floats) -> Mix:
    """The one that comes nearest to rest, from both sides' velocities."""
    jump = below - above
    square = (jump * jump).sum(axis=1)
    is_jump = square > (10 * _NUDGE) ** 2 * (below * below + above * above).sum(axis=1)
    weight = -(above * jump).sum(axis=1) / np.where(is_jump, square, 1)
    return Mix(np.where(is_jump, weight, 0.5).clip(0, 1), jump)


def sliding_jacobian(
    planes: Floats, states: Floats, mix: Mix, below: Floats, above: Floats
) -> tuple[Floats, Floats]:
    """From both sides' Jacobians. Also returns the eigenvalue that stands for an infinite one.

    A face may lie wholly within the switch, as a vertex often does. Each absent strategy then
    invades from the side to which it leads, and no eigenvalue is infinite. Where the fields only
    touch the switch, there is no Jacobian, and all its entries are given as 0.
    """
    jacobian = mix.of(below, above)
    across = (planes * mix.jump).sum(axis=1)
    terms = np.abs(planes * states).sum(axis=1)
    is_within = terms == 0
    # Even a field with no jump differs a little between the two nudged states.
    least = np.abs(mix.jump).max(axis=1) + np.abs(jacobian).max(axis=(1, 2)) * terms
    slides = (np.abs(across) > _CROSSING * least) & ~is_within
    projector = (
        mix.jump[:, :, None] * planes[:, None] / np.where(slides, across, np.inf)[:, None, None]
    )
    projected = jacobian - projector @ jacobian
    size = np.abs(projected).max(axis=(1, 2)) + np.abs(mix.jump).max(axis=1)
    fast = -np.sign(across) * _FAST * size * slides
    sliding = (projected + fast[:, None, None] * projector) * slides[:, None, None]
    by_invader = np.where(planes[:, :, None] < 0, below, above)
    return np.where(is_within[:, None, None], by_invader, sliding), fast
