"""The skeleton of a phase portrait: all that is known of games before any orbit is followed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxpgg._arrays import Floats, Integers, Tree
from jaxpgg._engine.batches import with_owners
from jaxpgg._engine.devices import batch_growth, spread
from jaxpgg._lazy import lazy_property
from jaxpgg._model.game import Games, is_usual
from jaxpgg._model.labels import NON_HYPERBOLIC
from jaxpgg._model.layout import Layout, layout_of, layouts_of
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.square import Point, on_simplex
from jaxpgg._model.system import System
from jaxpgg._model.systems import ledger_params, simplex_system_of
from jaxpgg._numerics.rows import in_order
from jaxpgg._solvers.flow.local import ledger_kernel, population_payoff
from jaxpgg._solvers.planar.bare_skeleton import BareSkeleton, Room
from jaxpgg._solvers.planar.degenerate_points import with_behaviour
from jaxpgg._solvers.planar.density import Density
from jaxpgg._solvers.planar.interior import Interior, interior_of
from jaxpgg._solvers.planar.orbit_steps import BOXES
from jaxpgg._solvers.planar.perimeter import perimeter_of
from jaxpgg._solvers.planar.points import points_of
from jaxpgg._solvers.planar.polynomials import Polynomials, polynomials_of
from jaxpgg._solvers.planar.sliding import type_switch_points
from jaxpgg._solvers.settings import Sampling

# Rest points are found on the host, whose memory limits how many games go together: this many,
# or as many as have so many coefficients. An accelerator gets at most _MOST_GROWTH times more.
_MOST_GAMES = 4096
_NUMBERS_AT_ONCE = 2**21
_MOST_GROWTH = 16
_LEDGER_BATCH = 256
# A heteroclinic cycle whose attraction is within this of 0 neither attracts nor repels.
NEUTRAL_LOOP = 1e-11
_UNIFORM = Sampling()


@dataclass(frozen=True)
class Skeleton(BareSkeleton):
    """On the host, with the games themselves."""

    games: Games
    polynomials: Polynomials
    # For each game that has some, the inner lines of rest points, as rows of (f, z).
    curves: dict[int, list[Floats]]
    # It says how the starts are spread, and whether a ledger is wanted.
    sampling: Sampling

    @property
    def ledger(self) -> bool:
        return self.sampling.ledger and is_usual(self.games)

    @lazy_property
    def params_with_ledger(self) -> Params:
        return {**self.params, **ledger_params(self.games)}

    @lazy_property
    def on_its_simplex(self) -> tuple[System, Params]:
        """The games' system and params as they were before they were put on the square."""
        return simplex_system_of(self.games)

    def states_at(self, place: Floats, complement: Floats | None = None) -> Floats:
        """From (f, z), and perhaps their complements, to the frequencies that users see."""
        return self.games.reported(self.layout.from_square(on_simplex(place, complement)))

    def means_at(
        self, game: Integers, place: Floats, complement: Floats, exit_rate: Floats
    ) -> Floats:
        """Rows of `Attractors.means`, for rest points in the order of their games."""
        states = self.states_at(place, complement)
        if self.layout.relative:
            payoff = population_payoff(*self.on_its_simplex, game, states)
        else:
            # At rest, all who are present earn the same. With the apex among them that is nothing.
            payoff = np.where(place[:, 1] == 0, -exit_rate, 0)
        ledger = np.full((len(game), 2), np.nan)
        if self.ledger and len(game):
            at = Point._make([place[:, 0], complement[:, 0], place[:, 1], complement[:, 1]])
            ledger = with_owners(
                ledger_kernel,
                self.params_with_ledger,
                game,
                (at,),
                _LEDGER_BATCH,
                system=self.system,
            )
        return np.column_stack([states, payoff, ledger])

    def means_over_turns(self, averages: Floats) -> Floats:
        """Rows of `Attractors.means`, from the means of x, z and any ledger over closed orbits."""
        x, z = averages[:, :2].T
        states = self.layout.from_square(np.column_stack([x, np.maximum(1 - x - z, 0), z]))
        # log z comes back to its value, so the population earns on average what the apex does.
        payoff = np.where(np.isnan(x) | self.layout.relative, np.nan, 0)
        ledger = averages[:, 2:] if averages.shape[1] > 2 else np.nan * averages
        return np.column_stack([self.games.reported(states), payoff, ledger])

    @lazy_property
    def loop_attraction(self) -> Floats:
        """Where the perimeter is a heteroclinic cycle, a number that is positive if it attracts.

        It is the log of the product, over the corners, of the incoming rate over the outgoing one.
        In any other game it is NaN.
        """
        points = self.points
        real = np.where(
            (self.has_loop[points.game] & points.corner)[:, None],
            points.eigenvalues.real,
            [-1, 1][: points.eigenvalues.shape[1]],
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            gain = self.count(np.log(np.abs(real[:, 0])) - np.log(np.abs(real[:, -1])))
        return np.where(self.has_loop, np.nan_to_num(gain), np.nan)

    @lazy_property
    def order(self) -> Integers:
        """The points by game and place, and within a place by rising f or z."""
        return np.lexsort((self.position, self.points.name, self.points.game))


def _density_on_square(sampling: Sampling, layout: Layout) -> Density | None:
    if sampling.density is None:
        return None
    weights = [sampling.density[strategy] for strategy in layout.order]
    return Density(*[*weights, 1.0][:3])


def skeleton_of(
    games: Games,
    layout: Layout | None = None,
    sampling: Sampling = _UNIFORM,
    edges_only: bool = False,
) -> Skeleton:
    """For games of one n. With `edges_only`, no rest point is sought inside the square."""
    layout = layout or layout_of(games)
    two_strategies = games.space.dimension == 1
    system, params, polynomials = polynomials_of(games, layout)
    if edges_only or two_strategies:
        none = np.zeros(0, bool)
        interior = Interior(np.zeros(0, int), np.zeros((0, 2)), none, none)
        curves = dict[int, list[Floats]]()
        isolated = np.ones(len(games), bool)
    else:
        interior, curves, isolated = interior_of(polynomials, system.switches)
    perimeter = perimeter_of(polynomials, two_strategies)
    points = points_of(polynomials, perimeter, interior, system.switches, two_strategies)
    if points.on_switch.any():
        type_switch_points(polynomials, points, two_strategies)
    for game, lines in curves.items():
        rows = points.game == game
        apart = np.abs(points.place[rows, None] - np.concatenate(lines)).max(axis=2).min(axis=1)
        points.gap[rows] = np.minimum(points.gap[rows], apart / 2)
    if (points.type == NON_HYPERBOLIC).any():
        points = with_behaviour(polynomials, points, two_strategies)
    most = len(points.game)
    return Skeleton(
        layout=layout,
        system=system,
        params=params,
        group_size=int(games.numbers["n"][0]) + layout.raised,
        points=points,
        has_curve=np.isin(np.arange(len(games)), list(curves)),
        isolated=isolated,
        density=_density_on_square(sampling, layout),
        room=Room(np.bincount(points.game[points.inner]).max(initial=0), most, most, BOXES),
        games=games,
        polynomials=polynomials,
        curves=curves,
        sampling=sampling,
    )


def over_skeletons(
    games: Games,
    work: Callable[[Skeleton, Integers], Tree],
    sampling: Sampling = _UNIFORM,
    layout: Layout | None = None,
    edges_only: bool = False,
) -> Tree:
    """work(a skeleton, its rows among the games), joined into a table with a row for each game.

    Each game gets the layout that suits it best, unless one is given for all.
    """
    sizes = games.numbers["n"]
    growth = min(batch_growth(), _MOST_GROWTH)
    parts: list[Integers] = []
    for n in np.unique(sizes).tolist():
        rows = np.flatnonzero(sizes == n)
        most = growth * np.clip(_NUMBERS_AT_ONCE // (4 * min(n, 256) ** 2), 1, _MOST_GAMES)
        parts += np.split(rows, range(most, len(rows), most))

    def of_part(rows: Integers) -> Tree:
        layouts = [(np.arange(len(rows)), layout)] if layout else list(layouts_of(games.take(rows)))
        found = [
            work(skeleton_of(games.take(rows[own]), its, sampling, edges_only), rows[own])
            for own, its in layouts
        ]
        return in_order([own for own, _ in layouts], found)

    return in_order(parts, list(spread(of_part, parts)))
