"""The curves between basins as points, and each basin as a closed outline to fill."""

import numpy as np
from scipy.special import expit

from jaxpgg._arrays import Floats
from jaxpgg._model.game import Games
from jaxpgg._solvers.attractors import Attractors, listed_slots, named
from jaxpgg._solvers.outcomes import Boundary, Region, Resolution
from jaxpgg._solvers.planar.basins import Basins
from jaxpgg._solvers.planar.branches import FINE, Tracer
from jaxpgg._solvers.planar.orbits import paths
from jaxpgg._solvers.planar.points import ABSENT, BASE, RIM
from jaxpgg._solvers.planar.return_maps import Rays, ReturnMaps
from jaxpgg._solvers.planar.skeleton import Skeleton
from jaxpgg._solvers.structure import Structure

_MAX_STEPS = 60_000
# A part of an outline: the rest point at which it starts, that at which it ends, and its (f, z).
Piece = tuple[int, int, Floats]
_ROUND_THE_RIM = np.array([[0, BASE], [0, 0], [1, 0], [1, 1], [0, 1], [0, BASE]])


def _from_the_base(place: Floats) -> Floats:
    """The corners that lie between the rim's base and a place on the perimeter, anticlockwise."""
    f, z = place
    edge = int(np.argmin([z, 1 - f, 1 - z, f]))
    return _ROUND_THE_RIM[: 1 if edge == 3 and z < BASE else edge + 2]


def _area(loop: Floats) -> float:
    """On the square, by the shoelace formula. It is negative if the loop runs clockwise."""
    f, z = loop.T
    return float(f @ np.roll(z, -1) - z @ np.roll(f, -1)) / 2


def _loops(pieces: list[Piece]) -> list[Floats]:
    """Closed curves, from pieces that each run from one rest point to another."""
    loops = []
    while pieces:
        chain = [pieces.pop()]
        while chain[-1][1] != chain[0][0]:
            chain.append(pieces.pop([piece[0] for piece in pieces].index(chain[-1][1])))
        loops.append(np.vstack([piece[2] for piece in chain]))
    return loops


def _repelling_cycles(
    skeleton: Skeleton, maps: ReturnMaps | None, stride: float
) -> list[tuple[int, Floats]]:
    """Their outlines from the outermost in, each with the slot of the attractor just inside it."""
    if maps is None:
        return []
    ray, cycle = (
        a[::-1]
        for a in np.nonzero(np.isfinite(maps.radius) & ~maps.outwards[:, :-1] & (maps.area > 0))
    )
    if not len(ray):
        return []
    jobs = Rays(skeleton, maps.point).jobs(ray, maps.radius[ray, cycle], -np.ones(len(ray)))
    found = paths(
        skeleton, maps.game[ray], jobs._replace(max_steps=0 * jobs.size + _MAX_STEPS), stride
    )
    return [
        (slot, expit(path[::-1]))
        for slot, path in zip(maps.slot[ray, cycle].tolist(), found, strict=True)
    ]


def _outlines(
    skeleton: Skeleton, basins: Basins, stride: float
) -> tuple[list[Floats], list[tuple[int, Floats]]]:
    """Of one game that was traced: the curves, and the slot and the outline of each region."""
    skeleton = skeleton.for_basins
    points = skeleton.points
    branches = basins.branches
    if skeleton.two_strategies:
        borders = np.flatnonzero(~points.corner & (basins.beside != np.roll(basins.beside, 1)))
        return [points.place[[point]] for point in borders], []
    pieces: dict[int, list[Piece]] = {slot: [] for slot in range(basins.attractors.share.shape[1])}
    for point in np.flatnonzero(~points.inner).tolist():
        ends = [point, int(points.following[point])]
        piece = _ROUND_THE_RIM if points.edge[point] == RIM else points.place[ends]
        pieces[basins.beside[point]].append((ends[0], ends[1], piece))
    jobs = Tracer(skeleton).jobs(branches, FINE, 0, _MAX_STEPS)
    curves = []
    found = paths(skeleton, branches.game, jobs, stride)
    for path, saddle, source, (left, right) in zip(
        found, branches.point, basins.ends.point, basins.sides, strict=True
    ):
        curve = np.vstack([expit(path[::-1]), points.place[saddle]])
        closing = _from_the_base(curve[0]) if points.edge[source] == RIM else points.place[[source]]
        closed = np.vstack([closing, curve])
        # The way along an edge to a stand-in divides nothing.
        curves.append(curve if points.type[source] == ABSENT else closed)
        pieces[left].append((source, saddle, closed))
        pieces[right].append((saddle, source, closed[::-1]))
    outlines = [(slot, loop) for slot, own in pieces.items() for loop in _loops(own)]
    # A loop that runs clockwise is a hole, on which smaller regions come to lie.
    outlines = sorted(
        (one for one in outlines if _area(one[1]) > 0), key=lambda one: -_area(one[1])
    )
    cycles = _repelling_cycles(skeleton, basins.maps, stride)
    return curves + [loop for _, loop in cycles], outlines + cycles


def in_order_of_listing(game: Games, table: Attractors) -> list[int]:
    """The paper's notation lists attractors from the most cooperative."""
    slots = listed_slots(table)
    if game.notation.chart == "square":
        x = np.nan_to_num(table.frequencies[0, :, 0], nan=-1)
        slots.sort(key=lambda slot: (-x[slot], slot))
    return slots


def named_boundary(
    skeleton: Skeleton, basins: Basins, structure: Structure, resolution: Resolution
) -> Boundary | None:
    if not basins.traced[0]:
        return None

    layout = skeleton.layout

    def within_the_game(curve: Floats) -> Floats:
        """With one more point at each end, which is then moved onto the edge."""
        inside = np.flatnonzero(layout.contains(curve))
        return curve[max(inside[0] - 1, 0) : inside[-1] + 2]

    table = basins.attractors
    slots = in_order_of_listing(skeleton.games, table)
    attractors = named(table, slots, skeleton.games.notation, structure.equilibria)
    borders, outlines = _outlines(skeleton, basins, resolution.stride)
    regions = [
        Region(
            attractors[slots.index(slot)].name, int(table.code[0, slot]), layout.own_places(ring)
        )
        for slot, ring in outlines
        if slot in slots
    ]
    curves = (within_the_game(curve) for curve in borders if layout.contains(curve).any())
    return Boundary(list(map(layout.own_places, curves)), regions)
