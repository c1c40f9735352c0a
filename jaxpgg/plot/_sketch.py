"""Pictures that are put together on a page: scenes side by side, or a solid like the tetrahedron.

Like a scene, a sketch draws nothing, so figures and the explorer show the same picture. Every
sketch is 1 wide.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Floats
from jaxpgg._model.attractor_codes import Kind, kind_in
from jaxpgg._studies.faces import on_face
from jaxpgg._studies.overview import Overview
from jaxpgg._studies.portrait import Portrait, edges_of
from jaxpgg.plot._geometry import (
    CORNERS,
    HEIGHT,
    Arrow,
    arc_lengths,
    arrow_on,
    square_at,
    until_turns_merge,
)
from jaxpgg.plot._scene import Marker, Scene

# The tetrahedron's vertices on the page, and the direction in which each has its name. It is seen
# from a little above, so that the edge from the first to the third lies behind it.
_VERTICES = np.array([[0, 0.2], [0.68, 0], [1, 0.28], [0.46, 0.9]])
_NAME_ANGLES = np.radians([180, -90, 0, 90])
_HIDDEN_EDGE = 0, 2
# A curve that is shorter than this has no room for an arrow.
_SHORTEST = 0.12
# Between the unfolded faces, as a part of a side. A rest point on an edge has another type in each
# of its two faces, so each face needs its own edges.
_GAP = 0.17


class Placed(NamedTuple):
    """A face's scene, scaled by a factor and moved. A negative factor turns it upside down."""

    scene: Scene
    origin: Floats
    factor: float

    def moved(self, points: Floats) -> Floats:
        return self.origin + self.factor * points

    def square_at(self, points: Floats) -> Floats:
        """The face's (f, z) at points of the page."""
        return square_at((points - self.origin) / self.factor, self.scene.view)

    def moved_arrow(self, arrow: Arrow) -> Arrow:
        x, y = self.moved(np.array(arrow[:2]))
        return Arrow(x, y, arrow.angle + (np.pi if self.factor < 0 else 0))


class Corner(NamedTuple):
    """A strategy's name stands beside this point, in the direction of this angle."""

    strategy: int
    point: Floats
    angle: float


class Sketch(NamedTuple):
    """The first four are as in a `Scene`. Each of the `orbits` has its attractor's code."""

    lines: dict[str, list[Floats]]
    arrows: dict[str, list[Arrow]]
    markers: list[Marker]
    invaded: list[Floats]
    corners: list[Corner]
    faces: list[Placed]
    orbits: list[tuple[int, Floats]]


def kinds_in(pictures: Iterable[Scene | Sketch]) -> set[str]:
    """The kinds of line and the types of rest point that a legend must explain."""
    kinds = set()
    for picture in pictures:
        kinds |= {kind for kind, lines in picture.lines.items() if lines}
        kinds |= {marker.type for marker in picture.markers}
        if picture.invaded:
            kinds.add("invaded")
    return kinds


def early_arrows(curves: list[Floats]) -> list[Arrow]:
    """An arrow on each curve, before the curve has begun to wind."""
    lengths = (arc_lengths(curve)[-1] for curve in curves)
    pairs = zip(curves, lengths, strict=True)
    return [arrow_on(c, min(0.4, 0.2 / length)) for c, length in pairs if length > _SHORTEST]


def solid(
    overview: Overview,
    starts: list[Floats],
    vectors: Floats,
    corners: list[Corner],
    is_hidden: Callable[[Floats], object],
) -> Sketch:
    """A state space of three dimensions, in which a state's place is its product with `vectors`.

    Its rest points have their types in the whole game. The orbits of the `starts` stand out.
    `is_hidden` tells from the places of an edge's two ends whether it lies behind.
    """
    whole = overview.whole
    curves = {
        **whole.rest_lines,
        "cycle": whole.cycles,
        "orbits": list(whole.follow(np.array(starts))),
    }
    lines = {kind: [curve @ vectors for curve in some] for kind, some in curves.items()}
    edges = [np.array(ends) @ vectors for ends in edges_of(whole.games.space)]
    lines["outline"] = [ends for ends in edges if not is_hidden(ends)]
    lines["hidden"] = [ends for ends in edges if is_hidden(ends)]
    stretches = overview.edge_stretches @ vectors
    arrows = {
        "edges": [arrow_on(ends) for ends in stretches if arc_lengths(ends)[-1] > _SHORTEST],
        "orbits": early_arrows(lines["orbits"]),
        "cycle": early_arrows(lines["cycle"]),
    }
    markers = [Marker(one.name, one.type, at @ vectors, "") for one, at in whole.rest_points]
    orbits = [(code, curve @ vectors) for code, curve in overview.orbits]
    # The turns of a slow spiral would merge into a ring, which looks like a cycle.
    orbits = [(k, until_turns_merge(c) if kind_in(k) == Kind.POINT else c) for k, c in orbits]
    return Sketch(lines, arrows, markers, [], corners, [], orbits)


def tetrahedron(overview: Overview, starts: list[Floats]) -> Sketch:
    corners = list(map(Corner, range(4), _VERTICES, _NAME_ANGLES))
    behind = _VERTICES[list(_HIDDEN_EDGE)]
    return solid(overview, starts, _VERTICES, corners, lambda ends: (ends == behind).all())


def _of_faces(faces: list[Placed], corners: list[Corner]) -> Sketch:
    sketch = Sketch({}, {}, [], [], corners, faces, [])
    for face in faces:
        for kind, lines in face.scene.lines.items():
            sketch.lines.setdefault(kind, []).extend(map(face.moved, lines))
        for kind, arrows in face.scene.arrows.items():
            sketch.arrows.setdefault(kind, []).extend(map(face.moved_arrow, arrows))
        sketch.markers.extend(m._replace(point=face.moved(m.point)) for m in face.scene.markers)
        sketch.invaded.extend(map(face.moved, face.scene.invaded))
    return sketch


def of_scene(scene: Scene, corners: list[Corner]) -> Sketch:
    return _of_faces([Placed(scene, np.zeros(2), 1)], corners)


def one_face(portrait: Portrait, spacing: float, starts: list[Floats]) -> Sketch:
    corners = map(Corner, portrait.face, CORNERS, np.radians([-90, -90, 90]))
    return of_scene(Scene(portrait, "triangle", spacing, starts), list(corners))


def unfolded(whole: Portrait, spacing: float, starts: list[Floats]) -> Sketch:
    """A tetrahedron's faces: that of the first three strategies, and the others round it."""
    aside = _GAP * np.array([HEIGHT, 0.5])
    scale = 1 / (2 + 2 * aside[0])
    # Each face's strategies at its right, left and top corners, its origin, and its way up.
    layout = (
        ([0, 1, 2], (1.5, HEIGHT), -1),
        ([1, 0, 3], (0.5, HEIGHT + _GAP), 1),
        ([2, 3, 0], -aside, 1),
        ([3, 2, 1], (1 + aside[0], -aside[1]), 1),
    )
    faces = [
        Placed(
            Scene(on_face(whole, face), "triangle", spacing, starts),
            scale * (at + aside),
            up * scale,
        )
        for face, at, up in layout
    ]
    top, left, right = (face.moved(CORNERS) for face in faces[1:])
    # Three faces meet at each of the first three strategies, which is named once for them all.
    corners = [
        Corner(0, (top[1] + left[2]) / 2, np.radians(150)),
        Corner(1, (top[0] + right[2]) / 2, np.radians(30)),
        Corner(2, (left[0] + right[1]) / 2, -np.pi / 2),
        Corner(3, top[2], np.pi / 2),
        Corner(3, left[1], -np.pi / 2),
        Corner(3, right[0], -np.pi / 2),
    ]
    return _of_faces(faces, corners)
