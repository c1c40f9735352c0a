"""The words and the coordinates in which results are given.

There are two notations. A game of the paper's form is reported in the paper's own: x, y, z and f,
with rest points on the square. Any other game is reported on its simplex, by the names of its
strategies. Code that shows a result asks the game's notation, and never which form the game has.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from jaxpgg._arrays import Floats
from jaxpgg._model import labels
from jaxpgg._model.attractor_codes import Kind, code_for, is_counted, is_in_doubt
from jaxpgg._model.strategies import LETTERS, C, D, N, Q, R, Strategies, U, V

# An attractor's kind and its support.
Described = tuple[Kind, int]


def listed(values: Mapping[str, float | None], digits: str = ".6g") -> str:
    """Such as "x = 0.2, z = 0.5". What is None is left out."""
    return ", ".join(f"{name} = {v:{digits}}" for name, v in values.items() if v is not None)


@dataclass(frozen=True)
class Notation:
    """On the simplex."""

    strategies: Strategies
    # Where eigenvalues are taken.
    chart: ClassVar[str] = "simplex"
    # Before a coordinate's name in the header of a table, so that no strategy's name can clash.
    header_prefix: ClassVar[str] = "part of "
    # Whether results list a frequency for each strategy, since a fate need not say who is left.
    lists_frequencies: ClassVar[bool] = True
    # Whether a regime is a set of attractors. Otherwise it is told by the rest points alone.
    regimes_are_sets: ClassVar[bool] = True

    @property
    def state_forms(self) -> list[Sequence[str]]:
        """The coordinates in which a user may give a state."""
        return [self.strategies.coordinates]

    def attractor_names(self, attractors: Sequence[Described]) -> list[str]:
        return self.strategies.numbered(int(code_for(*one)) for one in attractors)

    def coordinates(self, frequencies: Sequence[float], f: float) -> dict[str, float]:
        """Of a rest point, from its frequencies and then any level."""
        return dict(zip(self.strategies.coordinates, frequencies, strict=True))

    def coordinates_on_line(self, point: Sequence[float]) -> dict[str, float]:
        """The same for a point of a `Line`."""
        return self.coordinates(point, math.nan)

    def mean_in_words(self, frequencies: Sequence[float]) -> str:
        pairs = self.coordinates(frequencies, math.nan).items()
        return listed({k: v for k, v in pairs if v or k not in self.strategies.players})

    def absence_in_words(self, start: Floats) -> str:
        """Why the orbit from this start stays on a face, if it does and the face is invariant."""
        absent = [
            name for name, part in zip(self.strategies.players, start, strict=False) if not part
        ]
        return f"Nobody plays {' or '.join(absent)}, so nobody can imitate that." if absent else ""

    def regime_in_words(
        self, regime: int, on_threshold: bool, attractors: Sequence[Described] | None
    ) -> str:
        """`attractors` is None if no shares were computed."""
        if attractors and is_counted(regime) and not is_in_doubt(regime):
            return self.strategies.ends_in_words(int(code_for(*one)) for one in attractors)
        return self.strategies.set_in_words(regime)


# The lines of rest points on the edges of the square, by their support.
EDGE_NAMES = {R: "CD", V: "NC", U: "DN"}
_KIND_NAMES = {
    Kind.LINE: "inner line",
    Kind.CYCLE: "cycle",
    Kind.CLOSED_ORBITS: "closed orbits",
    Kind.LOOP: "loop of edges",
}
_POINTS_IN_WORDS = {
    C: "full cooperation (C)",
    D: "full defection (D)",
    N: "opting out (N)",
    R: "a mix of cooperators and defectors (R)",
    U: "a mix of defectors and non-participants (U)",
    V: "a mix of cooperators and non-participants (V)",
    Q: "a mix of all three kinds (Q)",
}
_KINDS_IN_WORDS = {
    Kind.LINE: "on a line of rest points",
    Kind.CYCLE: "on a cycle",
    Kind.CLOSED_ORBITS: "on closed orbits",
    Kind.LOOP: "ever nearer to the loop of edges, where no long-run average exists",
}


def _attractors_in_words(attractors: Sequence[Described]) -> str:
    points = " and ".join(
        words for support, words in _POINTS_IN_WORDS.items() if (Kind.POINT, support) in attractors
    )
    others = list(
        dict.fromkeys(_KINDS_IN_WORDS[kind] for kind, _ in attractors if kind != Kind.POINT)
    )
    if others:
        return f"Orbits end {' or '.join([f'in {points}', *others] if points else others)}."
    if not points:
        return "No rest point is a sink: orbits cycle, or end at a non-hyperbolic point."
    return f"Among the rest points, only these attract: {points}."


class SquareNotation(Notation):
    """The paper's own."""

    chart = "square"
    header_prefix = ""
    lists_frequencies = False
    regimes_are_sets = False

    @property
    def state_forms(self) -> list[Sequence[str]]:
        return ["xyz", "fz"]

    def attractor_names(self, attractors: Sequence[Described]) -> list[str]:
        def name(kind: Kind, support: int) -> str:
            if kind == Kind.POINT:
                return LETTERS[support]
            return EDGE_NAMES.get(support) or _KIND_NAMES[kind]

        return labels.numbered([name(*one) for one in attractors])

    def coordinates(self, frequencies: Sequence[float], f: float) -> dict[str, float]:
        return dict(zip("xyzf", [*frequencies, f], strict=True))

    def coordinates_on_line(self, point: Sequence[float]) -> dict[str, float]:
        f, z = point
        return self.coordinates([f * (1 - z), (1 - f) * (1 - z), z], f)

    def mean_in_words(self, frequencies: Sequence[float]) -> str:
        return listed({"x": frequencies[0], "z": frequencies[2]})

    def absence_in_words(self, start: Floats) -> str:
        absent = [
            kind for kind, part in zip(self.strategies.meanings, start, strict=False) if not part
        ]
        if not absent:
            return ""
        stays = "at this vertex, stable or not" if (start > 0).sum() == 1 else "on this edge"
        return f"There are no {' and no '.join(absent)} to imitate, so the orbit stays {stays}."

    def regime_in_words(
        self, regime: int, on_threshold: bool, attractors: Sequence[Described] | None
    ) -> str:
        if regime >= labels.FIRST_SPELLED:
            sinks = [(Kind.POINT, support) for support in labels.sinks_of(regime)]
            return _attractors_in_words(sinks if attractors is None else attractors)
        if not on_threshold:
            return labels.REGIMES[labels.REGIME_CODES[regime]]
        # On a threshold, the sentence of the neighbouring regime may be false.
        by_fate = sorted(attractors or (), key=lambda one: self.strategies.fate_of(code_for(*one)))
        ends = dict.fromkeys(
            _POINTS_IN_WORDS[support] if kind == Kind.POINT else "a line of rest points"
            for kind, support in by_fate
        )
        sentence = "The code is that of a neighbouring regime."
        return f"{sentence} Here orbits end in {' or '.join(ends)}." if ends else sentence
