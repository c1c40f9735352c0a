"""The skeleton of a phase portrait: all that is known of games before any orbit is followed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers, Tree
from jaxpgg._engine.batches import with_owners
from jaxpgg._engine.devices import batch_growth, spread
from jaxpgg._lazy import lazy_property
from jaxpgg._model import labels
from jaxpgg._model.game import Games, is_usual
from jaxpgg._model.labels import CENTRE, NON_HYPERBOLIC, SADDLE
from jaxpgg._model.layout import Layout, layout_of, layouts_of
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.square import Point, on_simplex
from jaxpgg._model.system import SquareSystem, System
from jaxpgg._model.systems import ledger_params, simplex_system_of
from jaxpgg._numerics.rows import any_in, in_order, ranks, taken
from jaxpgg._solvers.flow.local import ledger_kernel, population_payoff
from jaxpgg._solvers.outcomes import Regimes
from jaxpgg._solvers.planar.degenerate_points import decide_behaviour
from jaxpgg._solvers.planar.density import Density
from jaxpgg._solvers.planar.interior import Interior, interior_of
from jaxpgg._solvers.planar.perimeter import perimeter_of
from jaxpgg._solvers.planar.points import Points, points_of, type_by_signs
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
_ROOM = np.array(list(labels.PLACES.values()))
_UNIFORM = Sampling()


@dataclass(frozen=True)
class Skeleton:
    """Of games that have one n and one layout on the square."""

    games: Games
    layout: Layout
    system: SquareSystem
    params: Params
    polynomials: Polynomials
    points: Points
    # For each game that has some, the inner lines of rest points, as rows of (f, z).
    curves: dict[int, list[Floats]]
    # For each game, whether subdivision has isolated all its other rest points.
    isolated: Flags
    # It says how the starts are spread, and whether a ledger is wanted.
    sampling: Sampling

    def __len__(self) -> int:
        return len(self.games)

    @property
    def two_strategies(self) -> bool:
        """Whether the games have only the edge z = 0."""
        return self.games.space.dimension == 1

    @property
    def group_size(self) -> int:
        """That of the games as they lie on the square."""
        return int(self.games.numbers["n"][0]) + self.layout.raised

    @lazy_property
    def density(self) -> Density | None:
        """The law of the starts on the square, or None if it is uniform."""
        if self.sampling.density is None:
            return None
        weights = [self.sampling.density[strategy] for strategy in self.layout.order]
        return Density(*[*weights, 1.0][:3])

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

    def has(self, flags: Flags) -> Flags:
        """For each game, whether one of its points is flagged."""
        return any_in(self.points.game, flags, len(self))

    def count(self, values: Flags | Floats | Integers) -> Floats:
        """For each game, the sum of these values over its points."""
        return np.bincount(self.points.game, values, len(self)).astype(float)

    @lazy_property
    def edges_at_rest(self) -> Flags:
        """(game, edge): whether the whole edge consists of rest points."""
        points = self.points
        found = np.zeros((len(self), 4), bool)
        game, edge, after = taken((points.game, points.edge, points.after), points.corner)
        found[game, edge] = after == 0
        return found & (np.arange(4) < (1 if self.two_strategies else 4))

    @lazy_property
    def has_curve(self) -> Flags:
        return np.isin(np.arange(len(self)), list(self.curves))

    @lazy_property
    def has_line(self) -> Flags:
        return self.edges_at_rest.any(axis=1) | self.has_curve

    @lazy_property
    def may_be_circled(self) -> Flags:
        """The points that a closed orbit could surround: inner ones that are no saddles."""
        return self.points.inner & (self.points.behaviour != SADDLE)

    @lazy_property
    def is_decided(self) -> Flags:
        """The games whose rest points are all isolated, and behave in a known way."""
        return ~self.has_line & ~self.has(self.points.behaviour == NON_HYPERBOLIC)

    @lazy_property
    def proved(self) -> Flags:
        """Whether each game's rest points are proved complete.

        Subdivision must have found them all, and two checks must hold. The square mirrored in its
        edges is a torus, on which the indices of the rest points sum to 0 by the Poincaré-Hopf
        theorem. And each corner's type must agree with the flow along its two edges.
        """
        points = self.points
        copies = np.select([points.inner, points.corner], [4, 1], 2)
        total = self.count(copies * np.where(points.behaviour == SADDLE, -1, 1))
        by_edges = type_by_signs(-points.before.astype(float), points.after.astype(float))
        sound = (total == 0) & ~self.has(points.corner & (points.behaviour != by_edges))
        return self.isolated & (self.two_strategies | ~self.is_decided | sound)

    @lazy_property
    def loop_attraction(self) -> Floats:
        """Where the perimeter is a heteroclinic cycle, a number that is positive if it attracts.

        It is the log of the product, over the corners, of the incoming rate over the outgoing one.
        In any other game it is NaN.
        """
        points = self.points
        loops = ~self.has(~points.inner & (~points.corner | (points.before * points.after != 1)))
        real = np.where(
            (loops[points.game] & points.corner)[:, None],
            points.eigenvalues.real,
            [-1, 1][: points.eigenvalues.shape[1]],
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            gain = self.count(np.log(np.abs(real[:, 0])) - np.log(np.abs(real[:, -1])))
        return np.where(loops, np.nan_to_num(gain), np.nan)

    @lazy_property
    def order(self) -> Integers:
        """The points by game and place, and within a place by rising f or z."""
        points = self.points
        along = np.where(points.inner, np.arange(len(points.game)), points.place.sum(axis=1))
        return np.lexsort((along, points.name, points.game))

    @lazy_property
    def digits_of(self) -> Integers:
        """Each point's digit in a spelled regime, or -1 if its place has no digit left."""
        name = self.points.name[self.order]
        digits_of = np.empty(len(self.order), int)
        rank = ranks(self.points.game[self.order] * len(_ROOM) + name)
        digits_of[self.order] = np.where(
            rank < _ROOM[name], (np.cumsum(_ROOM) - _ROOM)[name] + rank, -1
        )
        return digits_of

    @property
    def regimes(self) -> Regimes:
        """With numbers that spell the types of the rest points. Any degenerate game is flagged."""
        points = self.points
        number = np.full(len(self), labels.FIRST_SPELLED)
        digits = (points.type + 1) * labels.DIGIT_BASE ** np.maximum(self.digits_of, 0)
        np.add.at(number, points.game, digits * (self.digits_of >= 0))
        degenerate = self.has(np.isin(points.type, (NON_HYPERBOLIC, CENTRE))) | self.has_line
        return Regimes(number, degenerate, self.proved & ~self.has(self.digits_of < 0))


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
        decide_behaviour(polynomials, points, two_strategies)
    return Skeleton(games, layout, system, params, polynomials, points, curves, isolated, sampling)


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
