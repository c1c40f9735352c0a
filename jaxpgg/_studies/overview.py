"""What a portrait shows of a game with four strategies or more, beyond its faces.

Such a game has no one picture. So it is shown by examples: a few orbits to each attractor, as
curves in the simplex and against time. Each part is computed when it is first asked for.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Floats
from jaxpgg._lazy import lazy_property
from jaxpgg._model.attractor_codes import UNDECIDED, Kind, code_for, kind_in
from jaxpgg._model.state_space import present_in
from jaxpgg._solvers.choice import solver_of
from jaxpgg._solvers.flow.orbits import trajectory
from jaxpgg._solvers.structure import Attractor
from jaxpgg._studies.faces import all_faces
from jaxpgg._studies.portrait import FOR_MESH, Portrait

# Examples are chosen among this many starts, which are drawn with this seed.
_STARTS = 32
_SEED = 5
# Each sink gets one more start, this far from it.
_BESIDE = 0.05
# A picture has about this many orbits.
_ORBITS = 12
# Orbits that wind would soon fill the picture. So an attractor gets no more once its curves are
# this long together, in lengths of an edge.
_LENGTH = 5.0
# An orbit on a torus or in chaos is drawn for this many times the usual length.
_LONG = 5
# A time series is at first this long, over the game's fastest rate, and may be doubled so often.
_FIRST_TIME = 10
_DOUBLINGS = 12
# It is long enough once its last quarter stays this near to its rest point.
_AT_REST = 0.01
# Otherwise it must have swung up so often. On a loop, each swing takes far longer than the last.
_SWINGS = 5
_SWINGS_ON_A_LOOP = 3
_SAMPLES = 1024


class Example(NamedTuple):
    """Some `starts` that end at one attractor, and the long-run `means` of each."""

    name: str
    code: int
    starts: Floats
    means: Floats


class Series(NamedTuple):
    """One orbit against the model's own time. `end` names its attractor."""

    end: str
    times: Floats
    states: Floats


def _swings(states: Floats) -> int:
    """How often the strategy that varies most rises through the middle of its range."""
    values = states[:, states[len(states) // 4 :].std(axis=0).argmax()]
    middle = np.quantile(values[len(values) // 4 :], [0, 1]).mean()
    return int(np.count_nonzero(np.diff((values > middle).astype(int)) > 0))


@dataclass
class Overview:
    """`whole` is the portrait that has all the strategies."""

    whole: Portrait

    @lazy_property
    def _attractors(self) -> list[tuple[Attractor, int]]:
        """The attractors with their codes, by falling share."""
        findings = self.whole.findings
        codes = (int(code_for(*described)) for described in findings.described)
        pairs = zip(findings.attractors, codes, strict=True)
        return sorted(pairs, key=lambda pair: -(pair[0].share or 0))

    def examples_among(self, starts: Floats) -> list[Example]:
        """These starts, grouped by the attractor at which they end."""
        games = self.whole.games
        ends = solver_of(games).destinations(games, starts, FOR_MESH, with_means=True)
        codes = ends.code[0]
        means = ends.frequencies[0]
        names = []
        for code, mean in zip(codes.tolist(), np.nan_to_num(means), strict=True):
            # Several attractors may have one code, and then differ in their means.
            apart = {
                one.name: np.abs((one.frequencies or mean) - mean).max()
                for one, its_code in self._attractors
                if its_code == code
            }
            label = "undecided" if code == UNDECIDED else games.strategies.label(code)
            names.append(min(apart, key=apart.__getitem__, default=label))
        in_order = dict.fromkeys([*(one.name for one, _ in self._attractors), *names])
        examples = []
        for name in filter(names.__contains__, in_order):
            own = np.flatnonzero(np.equal(names, name))
            code = int(codes[own[0]])
            if kind_in(code) == Kind.CYCLE:
                # Some closed orbits linger beside a vertex for ages, and are poor examples.
                own = own[np.argsort(means[own].max(axis=1).round(2), kind="stable")]
            examples.append(Example(name, code, starts[own], means[own]))
        return examples

    @lazy_property
    def examples(self) -> list[Example]:
        space = self.whole.games.space
        spread = next(space.starts(_STARTS, _SEED, _STARTS))
        points = [one.frequencies for one, _ in self._attractors if one.kind == "point"]
        beside = (1 - _BESIDE) * np.array(points).reshape(-1, space.size)
        beside += _BESIDE * space.normalised(np.ones(space.size))
        return self.examples_among(np.vstack([spread, beside]))

    @lazy_property
    def orbits(self) -> list[tuple[int, Floats]]:
        """Some curves to each attractor, each with that attractor's code."""
        found: list[tuple[int, Floats]] = []
        for _, code, starts, _ in self.examples:
            if kind_in(code) in (Kind.TORUS, Kind.CHAOS):
                found.append((code, self._long_orbit(starts[0])))
                continue
            curves = self.whole.follow(starts[: max(_ORBITS // len(self.examples), 2)])
            lengths = np.linalg.norm(np.diff(curves, axis=1), axis=2).sum(axis=1) / np.sqrt(2)
            found += [(code, curve) for curve in curves[lengths.cumsum() - lengths < _LENGTH]]
        return found

    def _long_orbit(self, start: Floats) -> Floats:
        pieces = [start[None]]
        for _ in range(_LONG):
            pieces.append(self.whole.follow(pieces[-1][-1:])[0])
        return np.concatenate(pieces)

    def series_of(self, example: Example) -> Series:
        """The orbit from the example's first start, for long enough to show how it ends."""
        kind = kind_in(example.code)
        swings = _SWINGS_ON_A_LOOP if kind in (Kind.LOOP, Kind.NETWORK) else _SWINGS
        rests = kind in (Kind.POINT, Kind.LINE)
        if rests:
            swings *= 2  # A spiral gets longer, to show that it shrinks.
        for doublings in range(_DOUBLINGS):
            times = np.linspace(0, _FIRST_TIME * 2**doublings / self.whole.flow.scale, _SAMPLES)
            states = trajectory(self.whole.games, example.starts[0], times).states
            apart = np.abs(states[-_SAMPLES // 4 :] - example.means[0]).max()
            if (rests and apart < _AT_REST) or _swings(states) >= swings:
                break
        return Series(example.name, times, states)

    @lazy_property
    def main_face(self) -> list[int]:
        """The three strategies that are most frequent in the long run."""
        size = self.whole.games.space.size
        weights = np.zeros(size)
        for one, code in self._attractors:
            present = present_in(code, size)
            weights += (one.share or 0) * np.array(one.frequencies or present / present.sum())
        return sorted(np.argsort(-weights.round(2), kind="stable")[:3].tolist())

    @lazy_property
    def edge_stretches(self) -> Floats:
        """As `Portrait.edge_stretches`, for all the edges of the state space."""
        if not self.whole.games.strategies.is_one_simplex:
            return self.whole.edge_stretches
        stretches = [face.edge_stretches for face in all_faces(self.whole)]
        return np.unique(np.concatenate(stretches), axis=0)
