"""Setting up the orbits that `orbits.py` follows: their first steps, boxes and sections."""

import jax
import numpy as np
from scipy.special import expit

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._numerics.rows import changed, ranks_among, taken
from jaxpgg._solvers.planar.bare_skeleton import BareSkeleton
from jaxpgg._solvers.planar.orbit_steps import BOXES, MARKS, Job, Section
from jaxpgg._solvers.planar.skeleton import Skeleton

# An orbit has reached a rest point once it is within this part of the point's gap.
REACHED = 1e-4


def no_sections(count: int) -> Section:
    return Section(np.zeros((count, 2)), np.zeros((count, 2)), *np.zeros((3, count)))


def boxes_round(
    skeleton: BareSkeleton, flags: Flags, radius: Floats | None = None
) -> tuple[Floats, Integers]:
    """Boxes round the first few of the flagged rest points of each game.

    Returns their bounds as (game, box, 4), and as (game, ending) the point in each box, or -1.
    The latter ends in two columns of -1, so that ON_SECTION and UNFINISHED can index it too.
    """
    xp = skeleton.library
    points = skeleton.points
    count = len(skeleton)
    most = skeleton.room.boxes
    rank = ranks_among(points.game, flags, count)
    each = xp.arange(len(flags))
    held = changed(
        xp.full(count * most, -1), points.game * most + rank, each, flags & (rank < most)
    )
    reach = (REACHED * skeleton.box_sizes if radius is None else radius)[held]
    place, complement = points.place[held], points.complement[held]
    if (density := skeleton.density) is not None:
        # Where starts crowd at an edge, a box there must hold as few of them as any other.
        reach = np.where(place * complement == 0, reach ** (1 / density.least_weight), reach)
    with np.errstate(divide="ignore"):
        low, high = (
            xp.log(xp.maximum(place + move, 0) / xp.maximum(complement - move, 0))
            for move in (-reach, reach)
        )
    boxes = xp.stack([low, high], axis=2).reshape(-1, 4)
    if (strips := skeleton.strips) is not None:
        boxes = np.where(np.isnan(strips[held]), boxes, strips[held])
    boxes = xp.where(held[:, None] < 0, 0, boxes)
    held = xp.pad(held.reshape(count, most), [(0, 0), (0, BOXES + 2 - most)], constant_values=-1)
    return boxes.reshape(count, most, 4), held


def jobs_at_pace(
    skeleton: BareSkeleton,
    game: Integers,
    logits: Floats,
    time: Floats | float,
    boxes: Floats,
    tolerance: Floats | float,
    max_steps: Floats | int,
    pace: Floats,
) -> Job:
    """Jobs with no rotation and no section. `pace` is the fastest rate at each start."""
    xp = skeleton.library
    ones = xp.ones(len(game))
    return Job(
        start=logits,
        size=0.2 / xp.maximum(pace, 1e-100),
        time=time * ones,
        tolerance=tolerance * ones,
        rotation=0 * ones,
        max_steps=max_steps * ones,
        longest=ones,
        boxes=boxes,
        density=jax.tree.map(lambda number: number * ones, skeleton.density),
        rim=taken(skeleton.params.get("rim"), game),
    )


def jobs_from(
    skeleton: Skeleton,
    game: Integers,
    logits: Floats,
    time: Floats | float,
    boxes: Floats,
    tolerance: float,
    max_steps: int,
) -> Job:
    """The same on the host, which can look up the pace at any start."""
    place = expit(logits)
    complement = expit(-logits)
    local = skeleton.local(game, place, complement)
    slopes = np.abs(local.jacobian) * (place * complement)[:, None]
    pace = np.abs(local.rates).sum(axis=1) + slopes.sum(axis=(1, 2))
    return jobs_at_pace(skeleton, game, logits, time, boxes, tolerance, max_steps, pace)


def with_sections(jobs: Job, sections: Section, marks: Floats | None = None) -> Job:
    unmarked = np.full((len(jobs.size), MARKS, 2), 1e100)
    return jobs._replace(section=sections, marks=unmarked if marks is None else marks)


def distance_along(sections: Section, logits: Floats) -> Floats:
    return ((logits - sections.origin) * sections.direction).sum(axis=1)


def logits_along(sections: Section, distances: Floats) -> Floats:
    """The inverse of `distance_along`."""
    return sections.origin + distances[:, None] * sections.direction
