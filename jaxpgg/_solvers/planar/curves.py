"""The curves between basins as points, and each basin as a closed outline to fill."""

import numpy as np
from scipy.special import expit

from jaxpgg._arrays import Floats
from jaxpgg._solvers.planar.basins import Basins
from jaxpgg._solvers.planar.branches import FINE, Tracer
from jaxpgg._solvers.planar.orbits import paths
from jaxpgg._solvers.planar.return_maps import Rays, ReturnMaps
from jaxpgg._solvers.planar.skeleton import Skeleton

_MAX_STEPS = 60_000
# A part of an outline: the rest point at which it starts, that at which it ends, and its (f, z).
Piece = tuple[int, int, Floats]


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


def boundary_of(
    skeleton: Skeleton, basins: Basins, stride: float
) -> tuple[list[Floats], list[tuple[int, Floats]]]:
    """Of one game that was traced: the curves, and the slot and the outline of each region."""
    points, branches = skeleton.points, basins.branches
    if skeleton.two_strategies:
        borders = np.flatnonzero(~points.corner & (basins.beside != np.roll(basins.beside, 1)))
        return [points.place[[point]] for point in borders], []
    pieces: dict[int, list[Piece]] = {slot: [] for slot in range(basins.attractors.share.shape[1])}
    for point in np.flatnonzero(~points.inner).tolist():
        ends = [point, int(points.following[point])]
        pieces[basins.beside[point]].append((ends[0], ends[1], points.place[ends]))
    jobs = Tracer(skeleton).jobs(branches, FINE, 0, _MAX_STEPS)
    curves = []
    found = paths(skeleton, branches.game, jobs, stride)
    for path, saddle, source, (left, right) in zip(
        found, branches.point, basins.ends.point, basins.sides, strict=True
    ):
        curves.append(np.vstack([points.place[source], expit(path[::-1]), points.place[saddle]]))
        pieces[left].append((source, saddle, curves[-1]))
        pieces[right].append((saddle, source, curves[-1][::-1]))
    outlines = [(slot, loop) for slot, own in pieces.items() for loop in _loops(own)]
    cycles = _repelling_cycles(skeleton, basins.maps, stride)
    return curves + [loop for _, loop in cycles], outlines + cycles
