"""The skeleton of games whose flow enters through the edges, as under mutation or logit choice.

All their rest points lie inside. `corners.py` isolates them if the field is polynomial, and
`flow/isolation.py` otherwise.

Followed backwards, an orbit may leave through an edge. So all that lies outside counts as one more
source, the *rim*. It has a row among the points, at a *base* on the edge f = 0.

- A stable branch that leaves is closed along the perimeter, back to the base. Green's integral
  along that way is known at once.
- The whole perimeter, whose integral is 1, goes to the attractor of the orbit that enters at the
  base. That orbit is followed as if it were an unstable branch of the rim.

Two strategies have a source in the place of each end of their edge.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from jaxpgg._arrays import Floats, Integers
from jaxpgg._model.dynamics import MUTATION_RATE
from jaxpgg._model.game import Games
from jaxpgg._model.labels import SOURCE
from jaxpgg._model.layout import Layout
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.payoff_table import ROUNDING, reads_frequencies
from jaxpgg._model.square import places_and_complements
from jaxpgg._model.system import SquareSystem, System
from jaxpgg._model.systems import laid_out_system, simplex_system_of
from jaxpgg._numerics.rows import fellows, joined, ranks, taken
from jaxpgg._solvers.flow.cube import is_polynomial
from jaxpgg._solvers.flow.isolation import IsolatedRoots, isolated_roots
from jaxpgg._solvers.planar.bare_skeleton import room_for
from jaxpgg._solvers.planar.corners import roots_in_corners
from jaxpgg._solvers.planar.perimeter import Perimeter
from jaxpgg._solvers.planar.points import ABSENT, BASE, RIM, Points, inner_rows, typed
from jaxpgg._solvers.planar.polynomials import Local
from jaxpgg._solvers.planar.skeleton import Skeleton, rates_and_jacobian
from jaxpgg._solvers.settings import Sampling

# The boxes that the search for rest points may test in one game, beyond so many for each n².
_BUDGET = 20_000
_BUDGET_FOR_SIZE = 40
# An orbit has left once a strategy is this rare, and its inflow this many times its other rates.
_RAREST = 1e-10
_SURELY = 1e3
# Logits are clipped not far beyond this.
_FARTHEST_RIM = 140


@dataclass(frozen=True)
class EnteredSkeleton(Skeleton):
    def local(self, game: Integers, place: Floats, complement: Floats) -> Local:
        return _local(self.system, self.params, game, place, complement)

    def of_other(self, games: Games) -> Skeleton:
        return entered_skeleton(games, self.sampling)


def _local(
    system: SquareSystem, params: Params, game: Integers, place: Floats, complement: Floats
) -> Local:
    # Exactly on an edge, the rate of an absent strategy's log would be infinite.
    least = np.exp(-_FARTHEST_RIM) * (np.arange(2) < system.space.dimension)
    place, complement = np.maximum(place, least), np.maximum(complement, least)
    rates, jacobian = rates_and_jacobian(system, params, game, place, complement)
    by_logits = np.abs(jacobian) * (place * complement)[:, None]
    return Local(rates, ROUNDING * by_logits.sum(axis=2), jacobian)


def _layout_of(games: Games) -> Layout:
    """No vertex is a rest point, so any strategy may take the apex."""
    order = tuple(range(games.space.size))
    is_plain = len(order) == 2 or (games.strategies.optional and not reads_frequencies(games))
    return Layout(order) if is_plain else Layout(order, relative=True, raised=True)


def _rims(system: System, params: Params, weights: tuple[float, ...] | None) -> Floats:
    """For each game, the size of a logit beyond which an orbit that runs backwards has left."""
    inflow = system.least_inflow + params[MUTATION_RATE.name] / 2
    # Where the starts crowd at an edge, as few of them must lie beyond the rim as elsewhere.
    rarest = _RAREST ** (1 / min(1, *(weights or [1])))
    depth = -np.log(np.minimum(rarest, inflow / (_SURELY * params[System.scale])))
    return np.minimum(depth, _FARTHEST_RIM)


def _rows_inside(roots: IsolatedRoots, rims: Floats) -> Perimeter:
    """Each game's rim, and then its rest points."""
    everyone = np.arange(len(rims))
    base = np.column_stack([expit(-rims - 1), np.full(len(rims), BASE)])
    rim = inner_rows(everyone, base, everyone < 0)._replace(edge=np.full(len(rims), RIM))
    place, complement = places_and_complements(roots.states)
    rows = joined(
        [rim, inner_rows(roots.game, place, roots.game < 0)._replace(complement=complement)]
    )
    return taken(rows, np.lexsort((*rows.place.T[::-1], rows.edge != RIM, rows.game)))


def _rows_on_the_edge(roots: IsolatedRoots, games: int) -> Perimeter:
    """The flow changes its direction at each rest point, and leads away from both ends."""
    everyone = np.arange(games)
    ends = np.repeat([[0.0, 1], [1, 0]], games, axis=0)
    game, states = joined([(np.tile(everyone, 2), ends), (roots.game, roots.states)])
    game, states = taken((game, states), np.lexsort((-states[:, 1], states[:, 0], game)))
    is_last = states[:, 1] == 0
    after = (1 - 2 * (ranks(game) % 2)) * ~is_last
    is_end = (states == 0).any(axis=1)
    places = places_and_complements(np.pad(states, [(0, 0), (0, 1)]))
    return Perimeter(game, is_last.astype(int), is_end, *places, after, np.zeros_like(is_end))


def with_gaps_in_logits(points: Points, games: int) -> Points:
    """Here a gap is measured in logits, since rest points crowd at the edges."""
    logits = np.nan_to_num(points.logits, posinf=1e3, neginf=-1e3)
    others = fellows(points.game, games)
    apart = np.abs(logits[others] - logits[:, None]).max(axis=2)
    is_other = others != np.arange(len(others))[:, None]
    return points._replace(gap=np.where(is_other, apart, 1).min(axis=1).clip(max=1) / 4)


def entered_skeleton(games: Games, sampling: Sampling) -> EnteredSkeleton:
    """For games that are alike, as `alike_games` groups them."""
    layout = _layout_of(games)
    two_strategies = games.space.dimension == 1
    simplex = simplex_system_of(games)
    system, params = laid_out_system(games, layout, simplex)
    if is_polynomial(simplex[0]):
        roots = roots_in_corners(*simplex)
    else:
        roots = isolated_roots(*simplex, _BUDGET + _BUDGET_FOR_SIZE * games.n**2)
    rims = _rims(*simplex, sampling.density)
    rows = _rows_on_the_edge(roots, len(games)) if two_strategies else _rows_inside(roots, rims)
    local = _local(system, params, rows.game, rows.place, rows.complement)
    points = with_gaps_in_logits(typed(rows, local, len(games), two_strategies), len(games))
    stands_in = rows.corner | (rows.edge == RIM)
    points.type[stands_in] = ABSENT
    points.behaviour[stands_in] = SOURCE
    points.uncertainty[stands_in] = 0
    return EnteredSkeleton(
        layout=layout,
        system=system,
        params={**params, "rim": rims},
        group_size=games.n + layout.raised,
        points=points,
        has_curve=np.zeros(len(games), bool),
        isolated=roots.proved,
        density=layout.law_of_starts(sampling.density),
        room=room_for(points),
        games=games,
        sampling=sampling,
        known_simplex=simplex,
    )
