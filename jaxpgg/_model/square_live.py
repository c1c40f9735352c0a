"""Mean payoffs on the square, for a rule that reads the frequencies.

Such a rule has no fixed table. It is evaluated on the simplex at each state, as in
`simplex_table.py`, and its payoffs are then brought into the square's form, as in `layout.py`.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxpgg._model.layout import Layout
from jaxpgg._model.mean_payoffs import Params, SquarePayoffs
from jaxpgg._model.simplex_table import SimplexTable
from jaxpgg._model.square import Point

# Beside an apex at which all earn the same, the payoffs are divided by 1 - z. So every state is
# moved this far from the apex, which leaves the three edges where they are.
_SHIFT = 1e-9
# Any other apex is moved this far, so that the rule can still tell from where it is approached.
_LEAST_SHIFT = 1e-30
# Two equal rates at the apex are parted by this much, which interpolation can still see.
_PARTING = 2e-8
# What those two changes may add to the error of a share.
LIVE_ERROR = 1e-7


@dataclass(frozen=True)
class LiveOnSquare(SquarePayoffs):
    """Its params are those of the table. If the apex is at rest, it `parts` the rates there."""

    table: SimplexTable
    layout: Layout
    parts: bool

    @property
    def switches(self) -> bool:  # type: ignore[override]
        return self.table.switches

    @property
    def takes_lanes(self) -> bool:
        return False

    def chance_to_play(self, params: Params, at: Point) -> Array:
        is_divided = self.table.space.size == 3 and not self.layout.raised
        return at.not_z + _SHIFT * at.z if is_divided else jnp.ones_like(at.z)

    def if_played(self, params: Params, at: Point) -> tuple[Array, Array]:
        at = Point._make(jnp.broadcast_arrays(*at))
        order = self.layout.order
        shift = (_LEAST_SHIFT if self.layout.raised else _SHIFT) * at.z
        playing = at.not_z + shift if len(order) == 3 else 1
        on_square = at.f * playing, at.not_f * playing, at.z - shift
        x = jnp.stack([on_square[order.index(strategy)] for strategy in range(len(order))])
        # The table takes one state, or a row of them.
        payoffs = self.table.means(params, x if x.ndim < 3 else x.reshape(len(x), -1)).relative
        to_c, to_d, *others = (payoffs.reshape(x.shape)[strategy] for strategy in order)
        to_apex = sum(others)
        chance = self.chance_to_play(params, at)
        parting = 1 + _PARTING * at.z if self.parts and self.layout.raised else 1
        return parting * (to_c - to_apex) / chance, (to_d - to_apex) / chance
