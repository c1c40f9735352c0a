"""A phase portrait laid out on the page, as plain lines, arrows, markers and polygons.

A scene draws nothing. Figures draw it with matplotlib, and the explorer with Bokeh, so both show
the same picture.
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Floats, Integers
from jaxpgg._lazy import lazy_property
from jaxpgg._solvers.flow.curves import from_square
from jaxpgg._studies.portrait import Portrait, View
from jaxpgg.plot._flow_lines import flow_lines
from jaxpgg.plot._geometry import (
    Arrow,
    arc_lengths,
    arrow_on,
    distance_inside,
    on_page,
    until_turns_merge,
)
from jaxpgg.plot._palette import attractor_colour
from jaxpgg.plot._partition import zero_contours

# On an edge, a basin is a band that reaches this far above and below it.
_BAND = 0.025
# A mix of a game's own strategies goes without its name if that is longer than this.
_LONGEST_NAME = 5


class Marker(NamedTuple):
    """A rest point. Its `label` is what stands beside it, and may be empty."""

    name: str
    type: str
    point: Floats
    label: str


class Basin(NamedTuple):
    name: str
    colour: str
    polygon: Floats


@dataclass(eq=False)
class Scene:
    """`spacing` is that of the flow lines, and `starts` are states whose orbits stand out."""

    portrait: Portrait
    view: View
    spacing: float
    starts: list[Floats] = field(default_factory=list)
    nullclines: bool = True

    def place(self, states: Floats) -> Floats:
        return on_page(self.portrait.own_part(states), self.view)

    @property
    def named_corners(self) -> list[int]:
        """The strategies at the corners, unless those are rest points with letters of their own."""
        return [] if self.portrait.flow.is_square else self.portrait.face

    @lazy_property
    def markers(self) -> list[Marker]:
        """The rest points. On the triangle, those of the square's top edge are the one vertex N."""
        portrait = self.portrait
        folded = portrait.has_square and self.view == "triangle"
        points = [
            (p.name, p.type, at) for p, at in portrait.rest_points if not (folded and p.z == 1)
        ]
        if folded:
            points.append(("N", "non-hyperbolic", np.array([0, 0, 1.0])))
        return [Marker(name, kind, self.place(at), self._label(name)) for name, kind, at in points]

    @property
    def invaded(self) -> list[Floats]:
        """Where a rest point holds its own within the face, but an absent strategy invades it."""
        return list(map(self.place, self.portrait.invaded))

    def _label(self, name: str) -> str:
        is_corner = self.named_corners and name in self.portrait.game.strategies
        return (
            name if self.portrait.is_whole and not is_corner and len(name) <= _LONGEST_NAME else ""
        )

    @lazy_property
    def axis_names(self) -> list[tuple[str, int, float]]:
        """Each coordinate's letter, its axis, and a place along that which is clear of markers."""
        letters = "fz" if self.view == "square" else "x" if self.portrait.is_edge else ""
        points = np.array([marker.point for marker in self.markers])

        def clear_place(axis: int) -> float:
            taken = points[points[:, 1 - axis] == 0, axis]
            return max((0.5, 0.35, 0.65), key=lambda at: np.abs(taken - at).min(initial=0.13))

        return [
            (k, axis, clear_place(axis)) for axis, k in enumerate(letters) if not self.named_corners
        ]

    def colour_of(self, code: int) -> str:
        return attractor_colour(code, self.portrait.games.strategies)

    @lazy_property
    def basins(self) -> list[Basin] | None:
        """A later one lies on top of an earlier one. None means that there is only `basin_mesh`."""
        if self.portrait.basins is None:
            return None
        basins = []
        for code, outline in self.portrait.basins:
            polygon = self.place(outline)
            if self.portrait.is_edge:
                polygon = np.vstack([polygon - [0, _BAND], polygon[::-1] + np.array([0, _BAND])])
            name = self.portrait.games.strategies.label(code)
            basins.append(Basin(name, self.colour_of(code), polygon))
        return basins

    @lazy_property
    def basin_mesh(self) -> tuple[Floats, Integers, list[str]]:
        """The corners of the cells, each cell's index among the colours, and those colours."""
        corners, codes = self.portrait.basin_mesh
        present, indices = np.unique(codes, return_inverse=True)
        colours = list(map(self.colour_of, present.tolist()))
        return self.place(corners), indices.reshape(codes.shape), colours

    def speeds(self) -> tuple[Floats, Floats]:
        """A mesh, and the speed on the page at its nodes. The square's is in divided time."""
        nodes, rates = self.portrait.rate_mesh
        moment = 1e-7
        moved = nodes + moment * nodes * (1 - nodes) * rates[..., :2]
        before, after = (self.place(from_square(points)) for points in (nodes, moved))
        speed = np.linalg.norm(after - before, axis=-1) / moment
        return before, speed * rates[..., 2] if self.view == "triangle" else speed

    def _lines_on_square(self) -> dict[str, list[Floats]]:
        """The nullclines of f and z, as (f, z)."""
        lines = {}
        for axis, name in enumerate("fz" if self.nullclines else ""):
            nodes, rates = self.portrait.rate_mesh
            rate = np.where(
                abs(rates[..., axis]) < 1e-12 * self.portrait.flow.scale, 0, rates[..., axis]
            )
            contours = zero_contours(nodes[0, :, 0], nodes[:, 0, 1], rate)
            # An edge that is at rest is drawn as such already.
            lines[name] = [line for line in contours if (abs(line - 0.5).max(axis=1) < 0.499).any()]
        return lines

    @lazy_property
    def lines(self) -> dict[str, list[Floats]]:
        """All the curves, by their kind: "outline", "flow", and those of the palette's LINES."""
        portrait = self.portrait
        curves = {"outline": [portrait.outline], **portrait.rest_lines, **portrait.separatrices}
        if portrait.has_square:
            curves |= {k: list(map(from_square, v)) for k, v in self._lines_on_square().items()}
        curves["switch"] = portrait.switch_lines
        curves["cycle"] = portrait.cycles
        curves["orbits"] = list(
            portrait.follow(np.array([*filter(portrait.contains, self.starts)]))
        )
        lines = {kind: list(map(self.place, some)) for kind, some in curves.items()}
        # A manifold may spiral at the end that is away from its saddle.
        lines["unstable"] = list(map(until_turns_merge, lines["unstable"]))
        lines["stable"] = [until_turns_merge(line[::-1])[::-1] for line in lines["stable"]]
        lines["flow"] = []
        if not portrait.is_edge and len(portrait.orbits):
            drawn = [*lines["outline"], *lines["stable"], *lines["unstable"], *lines["cycle"]]
            lines["flow"] = flow_lines(self.place(portrait.orbits), drawn, self.view, self.spacing)
        return lines

    @lazy_property
    def arrows(self) -> dict[str, list[Arrow]]:
        """The arrows, by the kind of line that they lie on, as in the palette's ARROWS."""
        stretches = self.place(self.portrait.edge_stretches)
        return {
            "flow": list(self._arrows_on(self.lines["flow"])),
            "manifolds": list(self._arrows_on(self.lines["stable"] + self.lines["unstable"])),
            "orbits": list(self._arrows_on(self.lines["orbits"])),
            "cycle": [
                arrow_on(line)
                for line in self.lines["cycle"]
                if np.ptp(line, axis=0).max() > self.spacing
            ],
            "edges": [arrow_on(ends) for ends in stretches if arc_lengths(ends)[-1] > self.spacing],
        }

    def _arrows_on(self, lines: Iterable[Floats]) -> Iterator[Arrow]:
        """An arrow on each line, and two on a long one. Near an edge it is moved or left out."""
        for line in lines:
            length = arc_lengths(line)[-1]
            if length <= 1.5 * self.spacing:
                continue
            fractions = (0.3, 0.7) if length > 1.5 else (0.5,)
            for fraction in fractions:
                tries = (arrow_on(line, fraction + move) for move in (0, -0.12, 0.12, -0.25, 0.25))
                yield from itertools.islice(filter(self._clears_edges, tries), 1)

    def _clears_edges(self, arrow: Arrow) -> bool:
        return distance_inside(np.array([arrow.x, arrow.y]), self.view) > 0.3 * self.spacing
