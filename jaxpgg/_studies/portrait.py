"""Everything that a phase portrait shows of one game, as states of the simplex.

A portrait shows one face: an edge if the game has two strategies, and else a triangle. Its meshes
and its seeds are laid out on the unit square of (f, z), which `states_at` maps onto that face, and
`own_part` leads back from a state to the picture. `portraits.py` says which games get a subclass.

Nothing here knows about the page. Each part is computed when it is first asked for, so a figure
pays only for what it draws.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxpgg._arrays import Floats, Integers
from jaxpgg._lazy import lazy_property
from jaxpgg._model.attractor_codes import UNDECIDED, code_for
from jaxpgg._model.game import Game, Games
from jaxpgg._model.payoff_table import switches
from jaxpgg._model.state_space import StateSpace, support_of
from jaxpgg._model.switch import cuts, places_along, planes_of
from jaxpgg._solvers.choice import solver_of
from jaxpgg._solvers.flow.curves import FlowOnSimplex, FlowOnSquare, from_square
from jaxpgg._solvers.interface import Findings
from jaxpgg._solvers.outcomes import COARSE, FINE, FOR_PICTURES, Boundary, Resolution
from jaxpgg._solvers.settings import Sampling
from jaxpgg._solvers.structure import Equilibrium, Structure

# The shapes as which a portrait can be drawn.
View = Literal["triangle", "square"]

# A manifold is followed from this far along its eigenvector. Its error is about the square of that.
_OFF_SADDLE = 1e-4
# A point this near a traced curve lies on it.
_ON_CURVE = 1e-6
# The next three are parts of the game's largest rate. An eigenvalue below the first is rounding.
_ZERO_EIGENVALUE = 1e-7
# A speed along an edge below this is rounding.
AT_REST = 1e-13
# A mean speed along a traced curve below this is no more than the error of tracing it.
CURVE_AT_REST = 1e-9
# A pixel of a basin needs less accuracy than a curve does.
FOR_MESH = FOR_PICTURES._replace(tolerance=1e-6, max_steps=4000)
# Points at rest that would make a longer curve than this fill a face, and are not joined up.
LONGEST_REST_LINE = 3.5
# A face is drawn smaller than a whole game, so its mesh has this part of the cells along a side.
_FACE_MESH = 0.75
# At first only one cell in so many is followed each way, and then those whose neighbours differ.
_COARSE = 4
ROUND_THE_SQUARE = np.array([(0.0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])


class Detail(NamedTuple):
    """The nodes across the mesh of rates and that of basins, and the seeds of flow lines."""

    rates: int
    basins: int
    seeds: int
    flow: Resolution
    boundary: Resolution


FOR_PRINT = Detail(241, 320, 512, Resolution(0.008, 640), FINE)
FOR_SCREEN = Detail(89, 64, 64, Resolution(0.02, 180), COARSE)


class Share(NamedTuple):
    """The part of the starts that ends at one attractor. Its code chooses its colour."""

    name: str
    code: int
    value: float


def _grid(nodes: Floats) -> Floats:
    """Points of the unit square, as [row, column, (f, z)]."""
    return np.stack(np.meshgrid(nodes, nodes), axis=-1)


def seeds_on_square(count: int) -> Floats:
    """(f, z) on a golden-ratio lattice, between even on the square and even on the triangle."""
    steps = np.arange(count) + 0.5
    return np.stack([steps * (np.sqrt(5) - 1) / 2 % 1, 1 - (steps / count) ** 0.75], axis=1)


def edges_of(space: StateSpace) -> list[tuple[Floats, Floats]]:
    """The pairs of vertices that differ in one population's strategy alone."""
    pairs = itertools.combinations(space.vertices(), 2)
    return [(first, last) for first, last in pairs if np.abs(first - last).sum() == 2]


@dataclass
class Portrait:
    """`face` lists the strategies at the right, the left and the top corner.

    Every state has a frequency for each of the game's strategies, and a curve is an array of them.
    """

    game: Game
    games: Games
    flow: FlowOnSimplex
    face: list[int]
    detail: Detail
    # The faces of one game share it. A portrait of a whole game has it among its findings.
    shared_structure: Structure | None
    # The part of the population that the strategies outside the face share equally.
    others: float = 0.0

    @property
    def structure(self) -> Structure:
        return self.shared_structure or self.findings.structure

    @property
    def is_edge(self) -> bool:
        return len(self.face) == 2

    @property
    def has_square(self) -> bool:
        """Whether it can also be drawn on the square, with its nullclines and its speed."""
        return self.flow.is_square and not self.is_edge

    @property
    def views(self) -> tuple[View, ...]:
        """The shapes as which it can be drawn."""
        return ("triangle", "square") if self.has_square else ("triangle",)

    @property
    def is_whole(self) -> bool:
        return len(self.face) == self.games.space.size

    @property
    def is_invariant(self) -> bool:
        """Whether orbits that start on it stay on it."""
        return self.is_whole or (self.flow.system.keeps_faces and not self.others)

    def own_part(self, states: Floats) -> Floats:
        """The frequencies of the face's strategies, in its order."""
        return states[..., self.face]

    def contains(self, states: Floats) -> bool:
        return not np.delete(states, self.face, axis=-1).any()

    @property
    def _corners(self) -> Floats:
        return np.eye(len(self.games.strategies))[self.face]

    def states_at(self, points: Floats) -> Floats:
        """The states of this face at points (f, z) of the unit square."""
        return from_square(points)[..., : len(self.face)] @ self._corners

    @lazy_property
    def outline(self) -> Floats:
        """Once round the corners. The square has two at N, one for each edge that ends there."""
        if self.has_square:
            return from_square(ROUND_THE_SQUARE)
        return self._corners[[1, 0] if self.is_edge else [1, 0, 2, 1]]

    @property
    def edges(self) -> list[tuple[Floats, Floats]]:
        """The states at the two ends of each."""
        return list(itertools.pairwise(self.outline))

    @lazy_property
    def rest_points(self) -> list[tuple[Equilibrium, Floats]]:
        """The rest points on this face, each with its state."""
        located = ((point, self.flow.state_of(point)) for point in self.structure.equilibria)
        return [(point, state) for point, state in located if self.contains(state)]

    @property
    def invaded(self) -> list[Floats]:
        """The rest points that repel nothing within the face, but can be invaded from outside."""
        return []

    @lazy_property
    def cycles(self) -> list[Floats]:
        """The limit cycles that attract. Those of a whole game do not lie in a part of it."""
        return list(self.findings.cycles) if self.is_whole else []

    @lazy_property
    def switch_lines(self) -> list[Floats]:
        """The line across which the rule jumps, if it has a straight one on this face."""
        if self.is_edge or not switches(self.games):
            return []
        corners = self.states_at(np.array([(1.0, 0), (0, 0), (0.5, 1)]))
        planes = (planes_of(self.games) @ corners.T).round(14)
        if not cuts(planes)[0]:
            return []
        t = np.array([0.0, 1])
        return [self.states_at(places_along(np.repeat(planes, 2, axis=0), t, 1 - t)[0])]

    @lazy_property
    def rest_lines(self) -> dict[str, list[Floats]]:
        """Lines of rest points: the parts that are "attracting" and "repelling", or "at rest"."""
        found: dict[str, list[Floats]] = {"attracting": [], "repelling": [], "at rest": []}
        for line in self.structure.lines:
            states = self.flow.states(np.array(line.points or line.ends))
            if not self.contains(states):
                continue
            if line.attracts is not None:
                first, last = np.array(line.ends)
                stretches = itertools.pairwise([0, *line.attracts, 1])
                for kind, ends in zip(
                    ("repelling", "attracting", "repelling"), stretches, strict=True
                ):
                    if ends[1] - ends[0] > _ON_CURVE:
                        found[kind].append(self.flow.states(first + np.outer(ends, last - first)))
            elif np.linalg.norm(np.diff(states, axis=0), axis=1).sum() < LONGEST_REST_LINE:
                found["at rest"].append(states)
        return found

    @lazy_property
    def findings(self) -> Findings:
        return solver_of(self.games).findings(self.games, Sampling())

    @lazy_property
    def shares(self) -> list[Share]:
        """The share of each attractor, and last the undecided one.

        In the paper's notation, attractors with the same fate are added up, as R1 and R2 are in R.
        """
        strategies = self.games.strategies
        shares: dict[tuple[str, int], float] = {}
        for one, described in zip(self.findings.attractors, self.findings.described, strict=True):
            code = int(code_for(*described))
            fate = strategies.fate(code)
            name = fate if self.flow.is_square and fate != "other" else one.name
            shares[name, code] = shares.get((name, code), 0) + (one.share or 0)
        shares["undecided", UNDECIDED] = float(self.findings.shares.share[0, -1])
        return [Share(*attractor, value) for attractor, value in shares.items() if value > 0]

    @lazy_property
    def _boundary(self) -> Boundary | None:
        traced = self.findings.boundary if self.is_whole else None
        return traced(self.detail.boundary) if traced else None

    @lazy_property
    def basins(self) -> list[tuple[int, Floats]] | None:
        """The attractor's code and the outline of each basin, or None if it takes `basin_mesh`.

        On an edge a basin is a stretch, which flows to the rest point at its end.
        """
        if self.is_edge:
            strategies = self.games.strategies
            ends = self.edge_stretches[:, 1]
            codes = (
                support_of(ends > 0)
                if self.flow.system.keeps_faces
                else strategies.noticeable_in(ends)
            )
            return list(zip(codes.tolist(), self.edge_stretches, strict=True))
        return self._boundary and [
            (region.code, self.states_at(region.outline)) for region in self._boundary.regions
        ]

    @lazy_property
    def basin_mesh(self) -> tuple[Floats, Integers]:
        """The corners of a mesh of cells, and the code of where each cell's centre ends."""
        cells = round(self.detail.basins * (1 if self.is_whole else _FACE_MESH))
        edges = np.linspace(0, 1, cells + 1)
        centres = self.states_at(_grid((edges[1:] + edges[:-1]) / 2))
        return self.states_at(_grid(edges)), self._codes_at(centres)

    def _codes_at(self, centres: Floats) -> Integers:
        return self._ends(centres) if self.is_whole else self._refined_ends(centres)

    def _ends(self, states: Floats) -> Integers:
        """The code of the attractor that each of these states reaches."""
        starts = states.reshape(-1, states.shape[-1])
        return solver_of(self.games).ends(self.games, starts, FOR_MESH).reshape(states.shape[:-1])

    def _refined_ends(self, centres: Floats) -> Integers:
        """As `_ends`, for a mesh and at less cost: a cell among like ones takes their code."""
        # The first cells and the last are among the nodes, since basins are thinnest at the edges.
        cells = np.arange(len(centres))
        nodes = np.linspace(0, cells[-1], len(cells) // _COARSE + 1).round().astype(int)
        coarse = self._ends(centres[np.ix_(nodes, nodes)])
        # A cell is in doubt unless the 4 × 4 nodes round it all agree.
        around = sliding_window_view(np.pad(coarse, (1, 2), mode="edge"), (4, 4))
        block = np.ix_(*2 * [np.searchsorted(nodes, cells, "right") - 1])
        codes = coarse[block]
        if (in_doubt := (np.ptp(around, axis=(2, 3)) > 0)[block]).any():
            codes[in_doubt] = self._ends(centres[in_doubt])
        return codes

    @lazy_property
    def rate_mesh(self) -> tuple[Floats, Floats]:
        """A mesh of (f, z), and `FlowOnSquare.rates` at its nodes. It needs `has_square`."""
        assert isinstance(self.flow, FlowOnSquare)
        nodes = _grid(np.linspace(0, 1, self.detail.rates))
        return nodes, self.flow.rates(nodes)

    def follow(self, starts: Floats, direction: float = 1) -> Floats:
        """(start, step, strategy): the orbits forwards in time, or with -1 backwards."""
        if not len(starts):  # nothing needs compiling
            return np.empty((0, 0, len(self.games.strategies)))
        return self.flow.follow(starts, np.full(len(starts), float(direction)), self.detail.flow)

    @lazy_property
    def orbits(self) -> Floats:
        """Whole orbits, each with its seed in the middle, from which flow lines are chosen."""
        seeds = self.states_at(seeds_on_square(self.detail.seeds))
        return np.concatenate([self.follow(seeds, -1)[:, :0:-1], self.follow(seeds)], axis=1)

    def _drift(self, segments: Floats) -> Floats:
        """The flow along each of (segment, 2, strategy) at its middle, times its length."""
        first, last = np.moveaxis(self.flow.coordinates(segments), 1, 0)
        return (self.flow.velocity((first + last) / 2) * (last - first)).sum(axis=1)

    @lazy_property
    def edge_stretches(self) -> Floats:
        """(stretch, 2, strategy): the edges, cut at their rest points, in the flow's direction.

        A stretch that is at rest is left out. So are all, where orbits leave the edges.
        """
        if not ((self.flow.system.keeps_faces and self.is_invariant) or self.is_edge):
            return np.empty((0, 2, len(self.games.strategies)))
        corners = itertools.chain(*self.edges)
        states = np.array([*corners, *(state for _, state in self.rest_points)])
        points = self.flow.coordinates(states)
        stretches: list[tuple[Floats, Floats]] = []
        for edge in self.edges:
            # An edge is no orbit if a strategy that it lacks flows in.
            absent = (np.add(*edge) == 0)[: self.games.space.size]
            if (absent & self.flow.system.has_inflow[: len(absent)]).any():
                continue
            first, last = self.flow.coordinates(np.array(edge))
            on_edge = (points == first)[:, first == last].all(axis=1)
            _, in_order = np.unique(points[on_edge] @ (last - first), return_index=True)
            stretches += itertools.pairwise(states[on_edge][in_order])
        ends = np.array(stretches)
        drift = self._drift(ends)
        lengths = np.linalg.norm(np.ptp(self.flow.coordinates(ends), axis=1), axis=1)
        moving = np.abs(drift) > AT_REST * self.flow.scale * lengths
        return np.where(drift[:, None, None] > 0, ends, ends[:, ::-1])[moving]

    @property
    def _tangents(self) -> Floats:
        """(coordinate, 2): orthonormal directions within this face."""
        corners = self.flow.coordinates(self._corners)
        return np.linalg.qr((corners[:-1] - corners[-1]).T).Q

    def _saddles(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """The saddles within this face: coordinates, two eigenvalues and their eigenvectors."""
        tangents = self._tangents
        for point, state in self.rest_points:
            # On a rule's switch the eigenvalues are infinite.
            if point.type == "saddle" and np.isfinite(point.eigenvalues).all():
                at = self.flow.coordinates(state)
                rates, vectors = np.linalg.eig(tangents.T @ self.flow.jacobian(at) @ tangents)
                if rates.real.prod() < -((_ZERO_EIGENVALUE * self.flow.scale) ** 2):
                    yield at, rates.real, (tangents @ vectors.real).T

    def _manifold(self, saddle: Floats, eigenvector: Floats, direction: int) -> list[Floats]:
        """The branches that enter the face along an eigenvector, in the direction of time."""
        state = self.flow.states(saddle)
        # Under mutation a saddle may lie nearer to an edge than the usual step.
        step = (
            _OFF_SADDLE
            if self.flow.system.keeps_faces
            else min(_OFF_SADDLE, state[state > 0].min() / 2)
        )
        starts = self.flow.states(saddle + step * np.array([eigenvector, -eigenvector]))
        # Rounding in the eigenvector must not bring in a strategy that this face lacks.
        starts = np.where(self._corners.any(axis=0), starts, 0)
        starts = starts[(starts[:, self.face] > 1e-9 * step).all(axis=1)]
        return [np.vstack([state, orbit])[::direction] for orbit in self.follow(starts, direction)]

    def _with_the_flow(self, curves: list[Floats]) -> list[Floats]:
        """Turn orbits in the direction of time. A line of rest points is none, and is left out."""
        segments = [np.stack([curve[:-1], curve[1:]], axis=1) for curve in curves]
        owners = np.repeat(np.arange(len(curves)), list(map(len, segments)))
        drifts = np.bincount(owners, self._drift(np.concatenate(segments)), len(curves))
        return [
            curve if drift > 0 else curve[::-1]
            for curve, drift in zip(curves, drifts, strict=True)
            if abs(drift) > CURVE_AT_REST * self.flow.scale
        ]

    @lazy_property
    def separatrices(self) -> dict[str, list[Floats]]:
        """The saddles' "stable" and "unstable" manifolds, each branch in the direction of time.

        A stable one that the solver has traced as a basin's boundary is taken from there.
        """
        found: dict[str, list[Floats]] = {"stable": [], "unstable": []}
        if self.is_edge or not self.is_invariant:
            return found
        traced = list(map(self.states_at, self._boundary.curves)) if self._boundary else []
        for saddle, rates, eigenvectors in self._saddles():
            pieces = [self._cut_at(saddle, curve) for curve in traced]
            traced = list(itertools.chain(*pieces))
            found["unstable"] += self._manifold(saddle, eigenvectors[rates.argmax()], 1)
            if all(len(cut) == 1 for cut in pieces):
                found["stable"] += self._manifold(saddle, eigenvectors[rates.argmin()], -1)
        found["stable"] += self._with_the_flow(traced) if traced else []
        return found

    def _cut_at(self, point: Floats, curve: Floats) -> list[Floats]:
        """The two parts of a curve that passes through a point, or else the curve alone."""
        distances = np.abs(self.flow.coordinates(curve) - point).sum(axis=1)
        nearest = distances.argmin()
        return (
            [curve[: nearest + 1], curve[nearest:]] if distances[nearest] < _ON_CURVE else [curve]
        )
