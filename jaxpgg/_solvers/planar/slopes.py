"""The derivatives of exact shares along one tangent in the space of a game's numbers.

A share is a sum of lengths along z = 0 and of integrals along stable branches. So it changes as

- the rest points move, which the implicit function theorem gives, and
- the branches move, which forward-mode differentiation of their tracing gives.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._engine.batches import batch_and_lanes, in_batches
from jaxpgg._engine.kernels import Kernel
from jaxpgg._model.dynamics import DYNAMICS_NUMBERS
from jaxpgg._model.labels import SINK, SOURCE
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.square import Point
from jaxpgg._model.square_live import LiveOnSquare
from jaxpgg._model.square_table import coefficients, size_for
from jaxpgg._model.system import SquareSystem
from jaxpgg._model.systems import has_closed_form
from jaxpgg._numerics.bernstein import SPLIT
from jaxpgg._numerics.rows import any_in, joined, row_sums, taken
from jaxpgg._solvers.outcomes import Slopes
from jaxpgg._solvers.planar.basins import Basins
from jaxpgg._solvers.planar.branches import Branches, Tracer
from jaxpgg._solvers.planar.orbit_steps import Job
from jaxpgg._solvers.planar.orbits import follow_with_slopes
from jaxpgg._solvers.planar.perimeter import ALONG
from jaxpgg._solvers.planar.points import ABSENT, RIM, Points
from jaxpgg._solvers.planar.polynomials import payoffs_on_square
from jaxpgg._solvers.planar.skeleton import Skeleton
from jaxpgg._solvers.planar.slots import APEX, FIRST_POINT, slots_of

# A derivative is far less accurate than the branch, whose errors alone set the steps.
_TOLERANCE = 1e-10
# A factor on the longest step, and the part of its room at which a branch starts.
_LONGEST = 0.5
_OFFSET = 1e-6
_MAX_STEPS = 200_000
# A line stays at rest if its rate changes by less than this part of the others.
_AT_REST = 1e-10


@Kernel
def rate_slope_kernel(
    batch: tuple[Params, Params, Array, Array], live: Array, *, system: SquareSystem
) -> Array:
    """The rates at which G and Z change at fixed places."""

    def slope(params: Params, tangent: Params, place: Array, complement: Array) -> Array:
        def rates(moving: Params) -> Array:
            at = Point(place[0], complement[0], place[1], complement[1])
            return jnp.stack(system.logit_rates({**params, **moving}, at))

        return jax.jvp(rates, ({name: params[name] for name in tangent},), (tangent,))[1]

    return jax.vmap(slope)(*batch)


def _params_tangent(skeleton: Skeleton, tangent: Params) -> Params:
    """From the rates of the games' numbers to those of the params that kernels read."""
    games = skeleton.games

    def rate_of(name: str) -> Floats:
        return np.broadcast_to(np.asarray(tangent.get(name, 0), float), len(games))

    payoffs = skeleton.system.payoffs
    if has_closed_form(games):
        return {name: rate_of(name) for name in skeleton.params if name != "n"}
    found = {name: rate_of(name) for name in DYNAMICS_NUMBERS if name in skeleton.params}
    if isinstance(payoffs, LiveOnSquare) and payoffs.table.live:
        return found | {"numbers": np.stack(list(map(rate_of, payoffs.table.live.names)), axis=1)}
    slopes = payoffs_on_square(games, skeleton.layout, tangent)[1]
    n = skeleton.group_size
    with np.errstate(invalid="ignore"):
        return found | {"payoffs": coefficients(slopes, n, size_for(n))["payoffs"]}


def _rate_slopes(skeleton: Skeleton, tangent: Params, points: Points) -> Floats:
    """(point, 2): how fast G and Z change there."""
    game = points.game
    batch = taken(skeleton.params, game), taken(tangent, game), points.place, points.complement
    size = batch_and_lanes(skeleton.params, 1024, 4)[0]
    return in_batches(rate_slope_kernel, batch, size, system=skeleton.system)


def _breaks_a_line(skeleton: Skeleton, tangent: Params) -> Flags:
    """For each game, whether a line of rest points is lost along the tangent. Shares then jump."""
    points = skeleton.points
    rows = np.flatnonzero(points.outer & (points.type == ABSENT) & ~points.corner)
    if not len(rows):
        return np.zeros(len(skeleton), bool)
    # Each line is also tried at a place that no symmetry singles out.
    some = joined([taken(points, rows)] * 2)
    is_moved = (np.arange(len(some.game)) < len(rows))[:, None] & (some.place * some.complement > 0)
    place = np.where(is_moved, SPLIT**2 * some.place, some.place)
    slopes = np.abs(
        _rate_slopes(skeleton, tangent, some._replace(place=place, complement=1 - place))
    )
    along = slopes[np.arange(len(slopes)), ALONG[some.edge]]
    size = slopes.sum(axis=1) + np.abs(some.jacobian).max(axis=(1, 2))
    return any_in(some.game, along > _AT_REST * size, len(skeleton))


def _point_slopes(skeleton: Skeleton, tangent: Params, wanted: Flags) -> Floats:
    """(point, 2): how fast each point that is wanted moves. It is NaN for a multiple root.

    A point on an edge moves only along it, so its other row of the Jacobian is replaced by the
    unit's.
    """
    points = skeleton.points
    stays = points.corner | (points.type == ABSENT) & np.isin(points.behaviour, (SINK, SOURCE))
    rows = np.flatnonzero(wanted & ~stays)
    slopes = np.zeros_like(points.place)
    if not len(rows):
        return slopes
    some = taken(points, rows)
    free = (points.place * points.complement)[rows] > 0
    changes = _rate_slopes(skeleton, tangent, some)
    jacobian = some.jacobian.copy()
    # Where an orbit touches a line, it is the rate across the edge that stays 0.
    touches = some.type == ABSENT
    changes[touches], jacobian[touches] = changes[touches, ::-1], jacobian[touches, ::-1]
    g, z = np.where(free, changes, 0).T
    jacobian = np.where(free[:, :, None] & free[:, None], jacobian, np.eye(2))
    (a, b), (c, d) = jacobian.transpose(1, 2, 0)
    multiple = (np.diagonal(some.matrix, axis1=1, axis2=2) == 0) & free & ~some.inner[:, None]
    multiple = multiple.any(axis=1) & ~touches | (some.inner & (some.eigenvalues == 0).any(axis=1))
    slopes[rows] = (
        np.stack([b * z - d * g, c * g - a * z]) / np.where(multiple, np.nan, a * d - b * c)
    ).T
    return slopes


def _logit_moves(points: Points, rows: Integers, moves: Floats) -> Floats:
    weight = (points.place * points.complement)[rows]
    return moves / np.where(weight > 0, weight, 1)


def _weighted_closing(
    skeleton: Skeleton, logits: Floats, slopes: Floats, end: Integers, moves: Floats
) -> Floats:
    """The derivative of a branch's last `sliver`, for starts that are not uniform."""
    density = skeleton.density
    points = skeleton.points
    assert density is not None
    ends = (logits, slopes[:, :2]), (points.logits[end], _logit_moves(points, end, moves))
    (left, high, left_rate, high_rate), (right, low, right_rate, low_rate) = (
        (
            density.below(expit(u), expit(-u)),
            density.above(expit(v), expit(-v)),
            density.by_logit_f(expit(u), expit(-u)) * du,
            density.by_logit_z(expit(v), expit(-v)) * dv,
        )
        for (u, v), (du, dv) in ((at.T, rates.T) for at, rates in ends)
    )
    return ((right_rate - left_rate) * (high + low) + (right - left) * (high_rate + low_rate)) / 2


def jobs_for_slopes(tracer: Tracer, branches: Branches) -> Job:
    jobs = tracer.jobs(branches, _TOLERANCE, 0, _MAX_STEPS, _OFFSET)
    return jobs._replace(longest=_LONGEST * jobs.longest)


def _area_slopes(skeleton: Skeleton, basins: Basins, tangent: Params, moves: Floats) -> Floats:
    """The derivative of Green's integral along each dividing branch."""
    points = skeleton.points
    branches = basins.branches
    end = basins.ends.point
    tracer = Tracer(skeleton)
    jobs = jobs_for_slopes(tracer, branches)
    start_tangent = _logit_moves(points, branches.point, moves[branches.point])
    found, slopes = follow_with_slopes(
        skeleton, branches.game, jobs, tangent, np.nan_to_num(start_tangent)
    )
    f, z = expit(found.logits.T)
    not_f, not_z = expit(-found.logits.T)
    # The last sliver is the mean of (1 - z)² between its ends, times their distance in f.
    other = points.complement[end, 1]
    width = points.place[end, 0] - f
    closing = (not_z**2 + not_z * other + other**2) / 3 * (moves[end, 0] - f * not_f * slopes[:, 0])
    closing -= (
        width
        * ((2 * not_z + other) * z * not_z * slopes[:, 1] + (2 * other + not_z) * moves[end, 1])
        / 3
    )
    if skeleton.density is not None:
        closing = _weighted_closing(skeleton, found.logits, slopes, end, moves[end])
    # Along the rim, only the place at which a branch leaves through z = 0 counts.
    by_logit = f * not_f if skeleton.density is None else skeleton.density.by_logit_f(f, not_f)
    closing = np.where(points.edge[end] == RIM, -by_logit * slopes[:, 0] * not_z.round(), closing)
    sound = tracer.reached(branches, found.ending) == end
    sound &= np.isfinite(start_tangent).all(axis=1)
    return np.where(sound, branches.time * (slopes[:, 2] + closing), np.nan)


def _share_slopes(
    skeleton: Skeleton, basins: Basins, tangent: Params, borders: Integers, moves: Floats
) -> Floats:
    """(game, slot). `borders` are the rest points on z = 0 that lie between two basins."""
    points = skeleton.points
    slopes = np.zeros_like(basins.attractors.share)
    lengths = moves[borders, :1]
    if (density := skeleton.density) is not None:
        f, not_f = points.place[borders, :1], points.complement[borders, :1]
        lengths = lengths * density.by_logit_f(f, not_f) / (f * not_f)
    before_and_after = basins.beside[np.stack([borders - 1, borders], axis=1)]
    np.add.at(slopes, (points.game[borders, None], before_and_after), lengths * [1, -1])
    if len(basins.sides):
        areas = _area_slopes(skeleton, basins, tangent, moves)
        np.add.at(slopes, (basins.branches.game[:, None], basins.sides), areas[:, None] * [1, -1])
    return slopes


def slopes_of(skeleton: Skeleton, basins: Basins, tangent: Params) -> Slopes:
    """They are NaN for a game that was not traced, and where a cycle has a part in them."""
    skeleton = skeleton.for_basins
    points = skeleton.points
    table = basins.attractors
    strategies = skeleton.games.strategies
    slot_of = slots_of(skeleton)
    tangent = _params_tangent(skeleton, tangent)
    borders = np.flatnonzero((points.edge == 0) & ~points.corner)
    borders = borders[basins.beside[borders] != basins.beside[borders - 1]]
    attracting = (slot_of >= FIRST_POINT) & (table.share[points.game, slot_of] > 0)
    wanted = attracting.copy()
    wanted[np.concatenate([borders, basins.branches.point, basins.ends.point])] = True
    moves = _point_slopes(skeleton, tangent, wanted & basins.traced[points.game])
    share = _share_slopes(skeleton, basins, tangent, borders, moves)
    # The attracting points move too, and with them their frequency of cooperators.
    dx = moves[:, 0] * points.complement[:, 1] - points.place[:, 0] * moves[:, 1]
    state_moves = np.column_stack([dx, -dx - moves[:, 1], moves[:, 1]])
    counted = skeleton.layout.to_square(strategies.is_cooperative)
    drift = np.full(share.shape, np.nan)
    drift[:, APEX] = 0
    drift[points.game[attracting], slot_of[attracting]] = state_moves[attracting] @ counted
    cooperators = table.frequencies @ strategies.is_cooperative
    terms = np.where(table.share > 0, share * cooperators + table.share * drift, 0)
    cooperative = strategies.wins(table.code)
    found = Slopes(row_sums(np.where(cooperative, share, 0)), row_sums(terms))
    circled = basins.cycles > 0
    found.cooperation[circled] = np.nan
    found.cooperative_share[circled & (cooperative & (table.share > 0)).any(axis=1)] = np.nan
    known = basins.traced & ~_breaks_a_line(skeleton, tangent)
    return Slopes(*(np.where(known, part, np.nan) for part in found))
