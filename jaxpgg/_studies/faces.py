"""The portraits of three strategies among more: on a face of the simplex, or on a section."""

import itertools
from dataclasses import replace

import numpy as np

from jaxpgg._arrays import Floats
from jaxpgg._lazy import lazy_property
from jaxpgg._model.attractor_codes import Kind
from jaxpgg._model.labels import TYPES
from jaxpgg._model.state_space import support_of
from jaxpgg._model.strategies import PRESENT
from jaxpgg._solvers.choice import solver_of
from jaxpgg._solvers.flow.curves import from_square
from jaxpgg._solvers.flow.local import types_of
from jaxpgg._solvers.flow.periodic import periodic_orbit
from jaxpgg._solvers.structure import Equilibrium
from jaxpgg._studies.portrait import (
    AT_REST,
    CURVE_AT_REST,
    FOR_MESH,
    LONGEST_REST_LINE,
    Portrait,
    seeds_on_square,
)

# A face's limit cycles are sought from this many starts.
_CYCLE_STARTS = 16
# An edge of rest points is tested at this many places, for whether it attracts there.
_ALONG_AN_EDGE = 513
# A line of a projected flow is this long each way, in lengths of an edge.
_PROJECTED_LENGTH = 1.2
# Such a line slows down where the speed is below this part of the game's largest rate.
_SLOW = 2e-3


class Face(Portrait):
    """A face that orbits never leave. All that it shows is as if there were no other strategy."""

    @lazy_property
    def _points_within(self) -> list[tuple[Equilibrium, Floats, bool]]:
        """The rest points on the face, each with its state and with whether it can be invaded.

        A point keeps only its eigenvalues within the face. The others are the growth rates of the
        absent strategies.
        """
        found = []
        for point in self.structure.equilibria:
            if not self.contains(state := self.flow.state_of(point)):
                continue
            rates = list(point.eigenvalues)
            growth = np.delete(np.diagonal(self.flow.jacobian(state)), self.face)
            absent = [rates.pop(np.abs(np.subtract(rates, rate)).argmin()).real for rate in growth]
            kind = TYPES[types_of(np.array([rates]))[0]]
            found.append(
                (replace(point, type=kind, eigenvalues=tuple(rates)), state, max(absent) > 0)
            )
        return found

    @lazy_property
    def rest_points(self) -> list[tuple[Equilibrium, Floats]]:
        return [(point, state) for point, state, _ in self._points_within]

    @property
    def invaded(self) -> list[Floats]:
        return [
            state
            for point, state, is_invaded in self._points_within
            if is_invaded and max(rate.real for rate in point.eigenvalues) <= 0
        ]

    @lazy_property
    def rest_lines(self) -> dict[str, list[Floats]]:
        """An edge of rest points attracts where the face's third strategy dies out."""
        found: dict[str, list[Floats]] = {"attracting": [], "repelling": [], "at rest": []}
        for line in self.structure.lines:
            states = np.array(line.points or line.ends)
            if not self.contains(states):
                continue
            if line.points:
                if np.linalg.norm(np.diff(states, axis=0), axis=1).sum() < LONGEST_REST_LINE:
                    found["at rest"].append(states)
                continue
            (third,) = (strategy for strategy in self.face if not states[:, strategy].any())
            # The third strategy's growth rate is its velocity over a tiny trace of it.
            nodes = np.linspace(states[0], states[1], _ALONG_AN_EDGE)
            middles = (nodes[1:] + nodes[:-1]) / 2
            middles[:, third] = AT_REST
            growth = self.flow.velocity(middles)[:, third] / AT_REST
            signs = np.sign(growth * (np.abs(growth) > CURVE_AT_REST * self.flow.scale))
            # Each run of one sign is a stretch. The sign -1 picks the last of the three kinds.
            breaks = np.flatnonzero(np.diff(signs, prepend=np.nan, append=np.nan))
            for first, last in itertools.pairwise(breaks):
                kind = ("at rest", "repelling", "attracting")[int(signs[first])]
                found[kind].append(nodes[[first, last]])
        return found

    @lazy_property
    def cycles(self) -> list[Floats]:
        starts = self.states_at(seeds_on_square(_CYCLE_STARTS))
        ends = solver_of(self.games).destinations(self.games, starts, FOR_MESH, with_means=True)
        states = np.unique(ends.state[ends.kind == Kind.CYCLE], axis=0)
        found = (periodic_orbit(self.games, state, int(support_of(state > 0))) for state in states)
        return [cycle.path for cycle in found if cycle]


class Section(Portrait):
    """A triangle of states that orbits leave. Its basins are the fates of the starts on it.

    It lies parallel to a face, or is a face under dynamics that keep no strategy out. States are
    projected onto it by the proportions of its three strategies. The rest points that lie near it
    are shown, with their types in the whole game.
    """

    @property
    def _background(self) -> Floats:
        """The frequencies of the other strategies."""
        is_other = ~self._corners.any(axis=0)
        return self.others * is_other / is_other.sum()

    def contains(self, states: Floats) -> bool:
        apart = np.abs(np.delete(states - self._background, self.face, axis=-1)).sum(axis=-1)
        return bool((apart < PRESENT).all())

    def own_part(self, states: Floats) -> Floats:
        own = states[..., self.face] + np.finfo(float).tiny
        return own / own.sum(axis=-1, keepdims=True)

    def states_at(self, points: Floats) -> Floats:
        return (1 - self.others) * super().states_at(points) + self._background

    def _direction(self, proportions: Floats) -> Floats:
        """A step along the projected flow. It is one stride long, or less where that is slow."""
        states = (1 - self.others) * proportions @ self._corners + self._background
        own = self.flow.velocity(states)[:, self.face]
        change = own - proportions * own.sum(axis=1, keepdims=True)
        speed = np.linalg.norm(change, axis=1, keepdims=True) / np.sqrt(2)
        return self.detail.flow.stride * change / (speed + _SLOW * self.flow.scale)

    @lazy_property
    def orbits(self) -> Floats:
        """The lines of the projected flow, by the midpoint rule. They are no true orbits."""
        seeds = from_square(seeds_on_square(self.detail.seeds))
        signs = np.repeat([[-1], [1]], len(seeds), axis=0)
        path = [np.vstack([seeds, seeds])]
        for _ in range(round(_PROJECTED_LENGTH / self.detail.flow.stride)):
            middle = (path[-1] + signs * self._direction(path[-1]) / 2).clip(min=0)
            moved = path[-1] + signs * self._direction(middle)
            path.append(np.where((moved > 0).all(axis=1, keepdims=True), moved, path[-1]))
        backwards, forwards = np.split(np.stack(path, axis=1), 2)
        return np.concatenate([backwards[:, :0:-1], forwards], axis=1) @ self._corners


def on_face(whole: Portrait, face: list[int], others: float = 0.0) -> Portrait:
    """The portrait of three strategies, while the `others` make up this part of the population."""
    kind = Face if whole.flow.system.keeps_faces and not others else Section
    return kind(whole.game, whole.games, whole.flow, face, whole.detail, whole.structure, others)


def all_faces(whole: Portrait) -> list[Portrait]:
    """A portrait for each three of its strategies."""
    return [on_face(whole, list(face)) for face in itertools.combinations(whole.face, 3)]
