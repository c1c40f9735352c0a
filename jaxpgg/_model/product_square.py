"""Putting two populations of two strategies, or two strategies and an environment, on the square.

Here f is the frequency of the first strategy, and z is that of the second population's first
strategy, or the level. The planar solver asks for a field of the form

    f' = f (1 - f) G,    z' = z (1 - z) Z,

and takes it as two payoffs, of which G is the difference and -Z the mean. Those payoffs are
(1 - f) G - Z and -f G - Z. The edge z = 1 is an edge like any other, and starts are uniform.

That form needs invariant edges. An edge through which the flow enters, as under mutation, is
*open*. Beyond it a *margin* is added, across which the field of that edge goes on, with a push
inwards. No orbit of the game ever gets there, and no start lies there. So the shares are the game's
own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import AnyArray, Flags, Floats, Integers
from jaxpgg._model.density import Density, Even, Law
from jaxpgg._model.environment import open_ends
from jaxpgg._model.game import Games
from jaxpgg._model.layout import Layout
from jaxpgg._model.mean_payoffs import Params, SquarePayoffs
from jaxpgg._model.square import Point
from jaxpgg._model.state_space import support_of
from jaxpgg._model.system import System
from jaxpgg._model.systems import keeps_faces

# A margin's part of the square. It is no round number, since rest points like those.
_MARGIN = 0.1871
# The game's own field reaches this far into a margin, so that a rest point on an open edge lies
# clear of the kink. Mutation would have false rest points there, and has none on the edge itself.
_OVERHANG = 2.0**-10
# A rest point this near to an open edge lies on it.
_ON_THE_EDGE = 1e-9


@dataclass(frozen=True)
class ProductLayout(Layout):
    """For f and then z: whether the edges at 0 and at 1 are open, and the overhang there.

    If the field `is_polynomial` on the whole square, the planar solver gets it as one.
    """

    order: tuple[int, ...] = (0, 1, 2)
    is_open: tuple[tuple[bool, bool], ...] = ((False, False), (False, False))
    overhangs: tuple[float, ...] = (0, 0)
    is_polynomial: bool = False

    @property
    def has_apex(self) -> bool:
        return False

    @property
    def has_margins(self) -> bool:
        return bool(np.any(self.is_open))

    @property
    def margins(self) -> Floats:
        """(coordinate, end): their widths."""
        return _MARGIN * np.array(self.is_open)

    @property
    def widths(self) -> Floats:
        """Of the game's own part of the square, in each coordinate."""
        return 1 - self.margins.sum(axis=1)

    @property
    def kinks(self) -> Floats:
        """(coordinate, end): how far from the square's edges the game's own field ends."""
        return self.margins - (self.widths * self.overhangs)[:, None] * self.is_open

    def _own(self, place: Floats, complement: Floats) -> Floats:
        """(..., coordinate, end): the game's own frequencies, which are negative in a margin."""
        return (np.stack([place, complement], axis=-1) - self.margins) / self.widths[:, None]

    def contains(self, place: Floats) -> Flags:
        return np.asarray((self._own(place, 1 - place) > -_ON_THE_EDGE).all(axis=(-2, -1)))

    def states_at(self, place: Floats, complement: Floats | None = None) -> Floats:
        own = self._own(place, 1 - place if complement is None else complement)
        own = np.where(np.array(self.is_open) & (own < _ON_THE_EDGE), 0, own)
        return (own / own.sum(axis=-1, keepdims=True)).reshape(*place.shape[:-1], 4)

    def mean_states(self, averages: Floats) -> Floats:
        return self.states_at(averages)

    def logits_of(self, states: Floats) -> Floats:
        ends = states.reshape(*states.shape[:-1], 2, 2) * self.widths[:, None] + self.margins
        return np.log(ends[..., 0] / ends[..., 1])

    def law_of_starts(self, weights: Sequence[float] | None) -> Law:
        if weights:
            return Density(*weights)
        return Even(*self.margins[:, 0].tolist(), *self.widths.tolist())

    def own_places(self, places: Floats) -> Floats:
        return self.states_at(places)[..., ::2]

    @property
    def supports(self) -> Integers:
        middles = np.array([(0.5, 0.5), (0.5, 0), (1, 0.5), (0.5, 1), (0, 0.5)])
        return support_of(self.states_at(middles) > 0)


def product_layouts(games: Games) -> Iterator[tuple[Integers, ProductLayout]]:
    """For games that are alike: each layout with its rows. None is yet known as a polynomial."""
    players_open = (not keeps_faces(games),) * 2
    overhang = 0 if games.law.keeps_faces else _OVERHANG
    if not games.strategies.has_environment:
        layout = ProductLayout(is_open=(players_open,) * 2, overhangs=(overhang,) * 2)
        yield np.arange(len(games)), layout
        return
    ends = open_ends(games)
    for at_top, at_bottom in np.unique(ends, axis=0).tolist():
        rows = np.flatnonzero((ends == (at_top, at_bottom)).all(axis=1))
        is_open = players_open, (at_bottom, at_top)
        yield rows, ProductLayout(is_open=is_open, overhangs=(overhang, _OVERHANG))


@dataclass(frozen=True)
class ProductOnSquare(SquarePayoffs):
    """The field of such a game under any dynamics. Its params are those of the `system`."""

    system: System
    layout: ProductLayout

    @property
    def takes_lanes(self) -> bool:
        return False

    def chance_to_play(self, params: Params, at: Point) -> Array:
        return jnp.ones_like(at.z)

    def if_played(self, params: Params, at: Point) -> tuple[Array, Array]:
        at = Point._make(jnp.broadcast_arrays(*at))
        ends = (at.f, at.not_f), (at.z, at.not_z)
        held = list(map(self._held, range(2), ends))
        margins, widths = self.layout.margins, self.layout.widths
        x = jnp.stack([(held[k][end] - margins[k, end]) / widths[k] for k, end in np.ndindex(2, 2)])
        # A system takes one state, or a row of them.
        terms = self.system.terms(params, x if x.ndim < 3 else x.reshape(4, -1))[:2]
        growth, inflow = (one.reshape(2, 2, *at.f.shape) for one in terms)
        gain, rise = (
            self._logit_rate(k, held[k], x[2 * k : 2 * k + 2], growth[k], inflow[k])
            + params[System.scale] * (held[k][0] - ends[k][0]) / _MARGIN
            for k in range(2)
        )
        return at.not_f * gain - rise, -at.f * gain - rise

    def _held(self, coordinate: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        """The nearest place at which the field is the game's own, and its complement."""
        low, high = self.layout.kinks[coordinate]
        if not (low or high):
            return ends
        return ends[0].clip(low, 1 - high), ends[1].clip(high, 1 - low)

    def _logit_rate(
        self, coordinate: int, held: tuple[Array, Array], x: Array, growth: Array, inflow: Array
    ) -> AnyArray:
        """x₀' = x₀ x₁ (growth₀ - growth₁) + x₁ inflow₀ - x₀ inflow₁, over the place's own factors.

        At an invariant edge there is no inflow, and the frequency is a multiple of that factor.
        """
        width = self.layout.widths[coordinate]
        is_open = self.layout.is_open[coordinate]
        first, second = (x[end] / held[end] if is_open[end] else 1 / width for end in range(2))
        rate = first * second * (growth[0] - growth[1])
        rate += second * inflow[0] / held[0] if is_open[0] else 0
        rate -= first * inflow[1] / held[1] if is_open[1] else 0
        return width * rate
