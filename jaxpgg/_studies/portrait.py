"""Everything that a phase portrait shows of one game, as states of the simplex.

A portrait shows one face: an edge if the game has two strategies, and else a triangle. A game with
four strategies or more has a portrait for each of its triangles. Nothing here knows about the page.
Each part is computed when it is first asked for, so a figure pays only for what it draws.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Floats, Integers
from jaxpgg._errors import InputError
from jaxpgg._lazy import lazy_property
from jaxpgg._model.attractor_codes import UNDECIDED, code_for
from jaxpgg._model.game import Game, Games, batch_of
from jaxpgg._model.state_space import support_of
from jaxpgg._solvers.choice import solver_of
from jaxpgg._solvers.flow.curves import FlowOnSimplex, FlowOnSquare, flow_in_chart, from_square
from jaxpgg._solvers.interface import Findings
from jaxpgg._solvers.outcomes import COARSE, FINE, FOR_PICTURES, Boundary, Resolution
from jaxpgg._solvers.settings import Sampling
from jaxpgg._solvers.structure import Equilibrium, Structure

# A manifold is followed from this far along its eigenvector. Its error is about the square of that.
_OFF_SADDLE = 1e-4
# A point this near a traced curve lies on it.
_ON_CURVE = 1e-6
# As parts of the game's largest rate: an eigenvalue that is rounding, a speed along an edge that
# is, and a mean speed along a traced curve that is no more than the error of tracing it.
_ZERO_EIGENVALUE = 1e-7
_AT_REST = 1e-13
_CURVE_AT_REST = 1e-9
# A pixel of a basin needs less accuracy than a curve does.
_FOR_MESH = FOR_PICTURES._replace(tolerance=1e-6, max_steps=4000)
# Points at rest that would make a longer curve than this fill a face, and are not joined up.
_LONGEST_REST_LINE = 3.5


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
    def is_whole(self) -> bool:
        """Only then does it have basins: on a face, an absent strategy might invade them."""
        return len(self.face) == self.games.space.size

    def contains(self, states: Floats) -> bool:
        return not np.delete(states, self.face, axis=-1).any()

    @property
    def _corners(self) -> Floats:
        return np.eye(len(self.games.strategies))[self.face]

    def _states_at(self, points: Floats) -> Floats:
        """The states of this face at points (f, z) of the unit square."""
        return from_square(points)[..., : len(self.face)] @ self._corners

    @lazy_property
    def outline(self) -> Floats:
        """Once round the corners. The square has two at N, one for each edge that ends there."""
        if self.has_square:
            return from_square(np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]))
        return self._corners[[1, 0] if self.is_edge else [1, 0, 2, 1]]

    @lazy_property
    def rest_points(self) -> list[tuple[Equilibrium, Floats]]:
        """Those on this face, each with its state. Their types are those in the whole game."""
        located = ((point, self.flow.state_of(point)) for point in self.structure.equilibria)
        return [(point, state) for point, state in located if self.contains(state)]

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
            elif np.linalg.norm(np.diff(states, axis=0), axis=1).sum() < _LONGEST_REST_LINE:
                found["at rest"].append(states)
        return found

    @lazy_property
    def findings(self) -> Findings:
        return solver_of(self.games).findings(self.games, Sampling())

    @lazy_property
    def shares(self) -> list[Share]:
        """Each attractor's, and last what is undecided. The paper's form adds up R1 and R2 as R."""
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
            (region.code, self._states_at(region.outline)) for region in self._boundary.regions
        ]

    @lazy_property
    def basin_mesh(self) -> tuple[Floats, Integers]:
        """The corners of a mesh of cells, and the code of where each cell's centre ends."""
        edges = np.linspace(0, 1, self.detail.basins + 1)
        centres = self._states_at(_grid((edges[1:] + edges[:-1]) / 2))
        codes = solver_of(self.games).ends(self.games, np.concatenate(centres), _FOR_MESH)
        return self._states_at(_grid(edges)), codes.reshape(centres.shape[:2])

    @lazy_property
    def rate_mesh(self) -> tuple[Floats, Floats]:
        """For the paper's form: a mesh of (f, z), and `FlowOnSquare.rates` at its nodes."""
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
        """Whole orbits, each with its seed in the middle, from which flow lines are chosen.

        The seeds are a golden-ratio lattice, between even on the square and even on the triangle.
        """
        steps = np.arange(self.detail.seeds) + 0.5
        f = steps * (np.sqrt(5) - 1) / 2 % 1
        z = 1 - (steps / len(steps)) ** 0.75
        seeds = self._states_at(np.stack([f, z], axis=1))
        return np.concatenate([self.follow(seeds, -1)[:, :0:-1], self.follow(seeds)], axis=1)

    def _drift(self, segments: Floats) -> Floats:
        """For (segment, 2, strategy): the flow along each at its middle, times its length."""
        first, last = np.moveaxis(self.flow.coordinates(segments), 1, 0)
        return (self.flow.velocity((first + last) / 2) * (last - first)).sum(axis=1)

    @lazy_property
    def edge_stretches(self) -> Floats:
        """(stretch, 2, strategy): the edges, cut at their rest points, in the flow's direction.

        A stretch that is at rest is left out. So are all, where orbits leave the edges.
        """
        if not (self.flow.system.keeps_faces or self.is_edge):
            return np.empty((0, 2, len(self.games.strategies)))
        states = np.array([*self.outline, *(state for _, state in self.rest_points)])
        points = self.flow.coordinates(states)
        stretches: list[tuple[Floats, Floats]] = []
        for first, last in itertools.pairwise(self.flow.coordinates(self.outline)):
            on_edge = (points == first)[:, first == last].all(axis=1)
            _, in_order = np.unique(points[on_edge] @ (last - first), return_index=True)
            stretches += itertools.pairwise(states[on_edge][in_order])
        ends = np.array(stretches)
        drift = self._drift(ends)
        lengths = np.linalg.norm(np.ptp(self.flow.coordinates(ends), axis=1), axis=1)
        moving = np.abs(drift) > _AT_REST * self.flow.scale * lengths
        return np.where(drift[:, None, None] > 0, ends, ends[:, ::-1])[moving]

    def _saddles(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """The saddles within this face: coordinates, two eigenvalues and their eigenvectors."""
        corners = self.flow.coordinates(self._corners)
        tangents = np.linalg.qr((corners[:-1] - corners[-1]).T).Q
        # An eigenvalue of 0 may belong to a strategy that this face lacks.
        types = ("saddle",) if self.is_whole else ("saddle", "non-hyperbolic")
        for point, state in self.rest_points:
            # On a rule's switch the eigenvalues are infinite.
            if point.type in types and np.isfinite(point.eigenvalues).all():
                at = self.flow.coordinates(state)
                rates, vectors = np.linalg.eig(tangents.T @ self.flow.jacobian(at) @ tangents)
                if rates.real.prod() < -((_ZERO_EIGENVALUE * self.flow.scale) ** 2):
                    yield at, rates.real, (tangents @ vectors.real).T

    def _manifold(self, saddle: Floats, eigenvector: Floats, direction: int) -> list[Floats]:
        """The branches that enter the face along an eigenvector, in the direction of time."""
        state = self.flow.states(saddle)
        # Under mutation a saddle may lie nearer to an edge than the usual step.
        step = _OFF_SADDLE if self.flow.system.keeps_faces else min(_OFF_SADDLE, state.min() / 2)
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
            if abs(drift) > _CURVE_AT_REST * self.flow.scale
        ]

    @lazy_property
    def separatrices(self) -> dict[str, list[Floats]]:
        """The saddles' "stable" and "unstable" manifolds, each branch in the direction of time.

        A stable one that the solver has traced as a basin's boundary is taken from there.
        """
        found: dict[str, list[Floats]] = {"stable": [], "unstable": []}
        if self.is_edge:
            return found
        traced = list(map(self._states_at, self._boundary.curves)) if self._boundary else []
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


def portraits_of(game: Game, detail: Detail = FOR_PRINT) -> list[Portrait]:
    """One portrait, or one for each triangle of a game with more than three strategies."""
    games = batch_of(game)
    flow = flow_in_chart(games)
    if games.space.size > 3 and not flow.system.keeps_faces:
        raise InputError(
            "Under mutation or logit choice orbits leave every face, so four strategies or "
            "more have no portrait. An orbit can be drawn against time."
        )
    structure = solver_of(games).structure(games) if games.space.size > 3 else None
    faces = itertools.combinations(range(games.space.size), min(games.space.size, 3))
    return [Portrait(game, games, flow, list(face), detail, structure) for face in faces]
