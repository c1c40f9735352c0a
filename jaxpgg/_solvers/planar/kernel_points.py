"""The rest points of a batch of games, with their proofs and their types, inside a kernel.

The tests and the types are those of `perimeter.py`, `interior.py` and `points.py`. What differs is
that every game gets the same number of rows, and that only simple roots are isolated. A game with
a multiple root or a line of rest points, or with more points than rows, is marked as not
`isolated`.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxpgg._arrays import AnyArray
from jaxpgg._engine.subdivision import (
    ON_A_LINE,
    ON_A_SQUARE,
    Allowance,
    Cells,
    SimpleRoots,
    simple_roots,
)
from jaxpgg._model.labels import NON_HYPERBOLIC
from jaxpgg._numerics.enclosure import enclosed, mesh_for
from jaxpgg._numerics.rows import any_in, chosen, joined, taken
from jaxpgg._solvers.planar.bare_skeleton import Room
from jaxpgg._solvers.planar.perimeter import FORWARDS, Perimeter, heading_of, on_edge, placed
from jaxpgg._solvers.planar.points import NOWHERE, Points, inner_rows, typed
from jaxpgg._solvers.planar.polynomials import Polynomials

# An inner root this near to an edge is a point of that edge, if that point is not hyperbolic.
_ON_AN_EDGE = 1e-9
# Longer polynomials are enclosed by those of this degree, on so many patches for each √n.
_SHORT_DEGREE = 7
_PATCHES = 1.5
# Newton's steps from the root of a short polynomial, and how far in all they may move it.
_POLISHING_STEPS = 3
_FURTHEST_POLISH = 1e-4


class Capacity(NamedTuple):
    """What a kernel can hold of one game. `cells` and `splits` are those of an `Allowance`.

    If it `encloses` long polynomials by short ones, it is far faster, but cannot tell roots apart
    that are closer than about a millionth.
    """

    points: int
    on_an_edge: int
    cells: int
    splits: int
    room: Room
    encloses: bool


class KernelPoints(NamedTuple):
    """For each game: whether all its points are `isolated`, and at least those `on_edges`."""

    points: Points
    isolated: AnyArray
    on_edges: AnyArray


def _first_cells(
    owner: AnyArray, values: AnyArray, rounding: AnyArray, low: AnyArray, high: AnyArray
) -> Cells:
    return Cells(owner, values, rounding, low, high - low, 1 - high, jnp.zeros_like(owner))


def _in_order(roots: SimpleRoots, key: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray]:
    """Each owner's places and complements by a rising key, and which of them are real."""
    each = jnp.arange(key.shape[1])
    real = each < roots.count[:, None]
    key = jnp.where(real, key, jnp.inf)
    ahead = key[:, None] < key[..., None]
    rank = (ahead | (key[:, None] == key[..., None]) & (each < each[:, None])).sum(axis=2)
    moves = (rank[:, None] == each[:, None])[..., None]
    place, complement = (jnp.where(moves, part[:, None], 0).sum(axis=2) for part in roots[:2])
    return place, complement, real


def _on_edges(
    polynomials: Polynomials, live: AnyArray, edges: int, capacity: Capacity, wide: bool
) -> tuple[list[SimpleRoots], list[AnyArray]]:
    """For each of the first few edges: its roots, and the sign of its rate beside t = 0."""
    games = len(live)
    sides = [on_edge(polynomials, edge) for edge in range(edges)]
    size = max(values.shape[-1] for values, _, _ in sides)
    cells: list[AnyArray] = []
    for edge, (values, rounding, breaks) in enumerate(sides):
        table = jnp.stack([values, rounding], axis=2)
        if table.shape[-1] < size:
            # Along z the degree is one less. It is raised, so that all edges share one search.
            weights = np.arange(size) / (size - 1)
            lower, upper = (jnp.pad(table, [(0, 0)] * 3 + [ends]) for ends in ((1, 0), (0, 1)))
            table = weights * lower + (1 - weights) * upper
        owner = jnp.repeat(edge * games + jnp.arange(games), values.shape[1])
        ends = (part.reshape(-1, 1) for part in (breaks[:, :-1], breaks[:, 1:]))
        cells.append((owner, table.reshape(-1, 2, size), *ends))
    allowance = Allowance(capacity.splits, capacity.cells, capacity.on_an_edge)
    owner, table, low, high = joined(cells)
    values, rounding = table.transpose(1, 2, 0)[:, None]
    first = _first_cells(owner, values, rounding, low.T, high.T)
    roots = simple_roots(ON_A_LINE, first, jnp.tile(live, edges), allowance, wide)
    by_edge = [taken(roots, slice(edge * games, (edge + 1) * games)) for edge in range(edges)]
    return by_edge, [heading_of(values, rounding) for values, rounding, _ in sides]


def _edge_rows(edge: int, roots: SimpleRoots, heading: AnyArray) -> tuple[Perimeter, AnyArray]:
    """(game, row): the corner at which an edge starts and its roots, and which rows are real."""
    direction = int(FORWARDS[edge])
    t, not_t, real = _in_order(roots, direction * roots.place[..., 0])
    corner = jnp.full((len(t), 1), float(direction < 0))
    place, complement = placed(
        edge, jnp.hstack([corner, t[..., 0]]), jnp.hstack([1 - corner, not_t[..., 0]])
    )
    rank = jnp.broadcast_to(jnp.arange(place.shape[1]), place.shape[:2])
    # The rate changes its sign at each simple root.
    crossed = rank if direction > 0 else roots.count[:, None] - rank
    after = direction * heading.astype(int)[:, None] * (1 - 2 * (crossed % 2))
    game = jnp.arange(len(t))[:, None] + 0 * rank
    rows = Perimeter(game, 0 * rank + edge, rank == 0, place, complement, after, rank < 0)
    return rows, jnp.pad(real, [(0, 0), (1, 0)], constant_values=True)


def _polished(polynomials: Polynomials, roots: SimpleRoots) -> SimpleRoots:
    """Newton's method takes the roots of short polynomials to those of the long ones."""
    game = np.arange(len(roots.count))[None]

    def step(_: int, carry: tuple[AnyArray, AnyArray]) -> tuple[AnyArray, AnyArray]:
        place = carry[0]
        local = polynomials.at(game, place, 1 - place)
        (a, b), (c, d) = jnp.moveaxis(local.jacobian, (-2, -1), (0, 1))
        g, z = jnp.moveaxis(local.rates, -1, 0)
        move = jnp.stack([d * g - b * z, a * z - c * g], axis=-1) / (a * d - b * c)[..., None]
        return place - move, jnp.abs(move).max(axis=-1)

    start = roots.place.swapaxes(0, 1)
    place, last_move = lax.fori_loop(0, _POLISHING_STEPS, step, (start, start[..., 0]))
    # The error is about the square of the last move.
    agrees = (last_move < 1e-9) & (jnp.abs(place - start).max(axis=-1) < _FURTHEST_POLISH)
    agrees |= jnp.arange(len(start))[:, None] >= roots.count
    place = place.swapaxes(0, 1)
    return SimpleRoots(place, 1 - place, roots.count, roots.finished & agrees.all(axis=0))


def _inside(
    polynomials: Polynomials, live: AnyArray, capacity: Capacity, wide: bool
) -> SimpleRoots:
    games, *patches, _, across, up = polynomials.table.shape
    is_enclosed = capacity.encloses and across > _SHORT_DEGREE + 1
    f_breaks: AnyArray = polynomials.f_breaks
    z_breaks: AnyArray = polynomials.z_breaks
    if is_enclosed:
        patches = [math.ceil(_PATCHES * math.sqrt(across))] * 2
        along, upwards = (mesh_for(size - 1, patches[0], _SHORT_DEGREE) for size in (across, up))
        table = polynomials.table[:, 0, 0]
        tables = enclosed(table[:, :2], table[:, 2:], along, upwards)
        f_breaks, z_breaks = jnp.tile(along.breaks, (games, 1)), jnp.asarray(upwards.breaks)
    else:
        tables = tuple(jnp.split(polynomials.table.transpose(3, 4, 5, 1, 2, 0), 2))
    column, row, game = jnp.indices((*patches, games)).reshape(3, -1)
    low, high = (jnp.stack([f_breaks[game, column + k], z_breaks[row + k]]) for k in (0, 1))
    values, rounding = (table.reshape(*table.shape[:3], -1) for table in tables)
    first = _first_cells(game, values, rounding, low, high)
    allowance = Allowance(capacity.splits, capacity.cells, capacity.room.inner_points)
    roots = simple_roots(ON_A_SQUARE, first, live, allowance, wide)
    return _polished(polynomials, roots) if is_enclosed else roots


def points_in_kernel(
    polynomials: Polynomials, live: AnyArray, two_strategies: bool, capacity: Capacity, wide: bool
) -> KernelPoints:
    """The rest points of the games that are `live`, which are not the padding of a batch."""
    games = len(live)
    roots, headings = _on_edges(polynomials, live, 1 if two_strategies else 4, capacity, wide)
    isolated = on_edges = jnp.array([one.finished for one in roots]).all(axis=0)
    parts = [_edge_rows(edge, *one) for edge, one in enumerate(zip(roots, headings, strict=True))]
    at_an_edge = jnp.zeros(games, bool)
    if two_strategies:
        corner_c = _edge_rows(1, roots[0], 0 * headings[0])
        parts.append(taken(corner_c, (slice(None), slice(1))))
    else:
        inner = _inside(polynomials, live, capacity, wide)
        # As on the host, they go by f, and by z where f is the same but for rounding.
        place, _, real = _in_order(
            inner, inner.place[..., 0].round(9) + 1e-10 * inner.place[..., 1]
        )
        is_clear = jnp.minimum(place, 1 - place).min(axis=2) > _ON_AN_EDGE
        at_an_edge = (real & ~is_clear).any(axis=1)
        game = jnp.broadcast_to(jnp.arange(games)[:, None], real.shape)
        parts.append((inner_rows(game, place, game < 0), real & is_clear))
        isolated &= inner.finished
    rows, real = jax.tree.map(lambda *columns: jnp.concatenate(columns, axis=1), *parts)
    isolated &= real.sum(axis=1) <= capacity.points
    width = min(capacity.points, real.shape[1])
    rows = jax.tree.map(lambda column: column.reshape(-1, *column.shape[2:]), rows)
    kept, real = chosen(rows.game, real.ravel(), games, width)
    rows = taken(rows, kept)
    rows = rows._replace(
        edge=jnp.where(real, rows.edge, NOWHERE), corner=rows.corner & real, after=rows.after * real
    )
    # With the games along the last axis, each table is read once for all its points.
    places = (
        part.reshape(games, width, 2).swapaxes(0, 1) for part in (rows.place, rows.complement)
    )
    local = jax.tree.map(
        lambda part: part.swapaxes(0, 1).reshape(games * width, *part.shape[2:]),
        polynomials.at(jnp.arange(games)[None], *places),
    )
    points = typed(rows, local, games, two_strategies)
    is_degenerate = any_in(points.game, points.type == NON_HYPERBOLIC, games)
    return KernelPoints(points, isolated & (is_degenerate | ~at_an_edge), on_edges)
