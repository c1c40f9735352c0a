"""The rest points of any rule: found from sign changes on a mesh, and checked by their indices.

Where a rule switches, the line f = switch is unfolded into a strip across which the reward's
weight falls from 1 to 0. The field is then continuous in the unfolded coordinate s, and its zeros
in the strip are the rest points of the sliding motion.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpgg._model import labels
from jaxpgg._model.coordinates import on_square
from jaxpgg._model.field import logit_rates
from jaxpgg._model.rules import Params
from jaxpgg._numerics.eigenvalues import eigenvalues
from jaxpgg._solvers.flow.stability import classify
from jaxpgg._solvers.structure import RestPoints

# In the order of their rest points R, S, U and V: z = 0, z = 1, f = 0 and f = 1.
EDGES = ("CD", "N", "DN", "NC")
EDGE_PLACES = "RSUV"
_MARGIN = 1e-10
_CANDIDATES = 48
_NEWTON_STEPS = 14
_PLACES = np.array(labels.SLOT_PLACES)
INNER = _PLACES == "Q"
# Mirrored in its edges, the square is a torus, on which the indices sum to 0.
_COPIES = np.select([INNER, np.isin(_PLACES, list(EDGE_PLACES))], [4, 2], 1)


def _mesh(evenly: int, at_each_end: int) -> np.ndarray:
    near = np.geomspace(_MARGIN, 1 / evenly, at_each_end, endpoint=False)
    return np.concatenate(
        [near, np.linspace(1 / evenly, 1 - 1 / evenly, evenly - 1), 1 - near[::-1]]
    )


_EDGE_MESH, _INNER_MESH = _mesh(193, 32), _mesh(41, 12)


class Equilibria(NamedTuple):
    """One entry of `points`, `jacobians`, `on_switch` and `welfare` for each of SLOT_PLACES.

    `heading` is the sign of the flow at the start of each edge, and 0 for a line of rest points.
    """

    points: RestPoints
    jacobians: Array
    on_switch: Array
    welfare: Array
    heading: Array
    zero: Array
    regime: Array
    on_threshold: Array
    complete: Array


def _unfold(rule: Any, params: Params, s: Array) -> tuple[Any, Params, Array]:
    """The smooth rule and its params at s, and f there."""
    if not rule.switches:
        return rule, params, s
    switch = params["switch"]
    f = jnp.select([s < 1 / 3, s > 2 / 3], [3 * s * switch, 1 - 3 * (1 - s) * (1 - switch)], switch)
    weight = jnp.select([s < 1 / 3, s > 2 / 3], [1, 0], 2 - 3 * s)
    return replace(rule, switches=False), {**params, "reward_weight": weight}, f


def _rates(rule: Any, params: Params, at: Array) -> Array:
    smooth, held, f = _unfold(rule, params, at[0])
    return jnp.stack(logit_rates(smooth, held, on_square(f, at[1])))


def _on_edge(edge: Array, place: Array) -> Array:
    side = (edge % 2).astype(place.dtype)
    return jnp.where(edge < 2, jnp.stack([place, side]), jnp.stack([side, place]))


def _edge_points(rates: Any, noise: Array) -> tuple[Array, Array, Array, Array]:
    """Positions and existence of the slots on edges, headings, and whether the slots sufficed."""

    def along(edge: Array, place: Array) -> Array:
        gain, exit_rate = rates(_on_edge(edge, place))
        return jnp.where(edge < 2, gain, exit_rate)

    mesh = jnp.asarray(_EDGE_MESH)
    values = jax.vmap(jax.vmap(along, (None, 0)), (0, None))(jnp.arange(4), mesh)
    # A node whose value is rounding noise takes the sign of the last clear one.
    clear = jnp.abs(values) > noise
    source = lax.cummax(
        jnp.where(clear, jnp.arange(len(mesh)), clear.argmax(axis=1)[:, None]), axis=1
    )
    signs = jnp.take_along_axis(jnp.sign(values) * clear, source, axis=1)
    count = jnp.cumsum(signs[:, 1:] != signs[:, :-1], axis=1)
    room = np.array([labels.PLACES[place] for place in EDGE_PLACES])
    edges, ranks = np.repeat(np.arange(4), room), np.concatenate([np.arange(k) for k in room])

    def bisect(edge: Any, rank: Any) -> Array:
        cell = jnp.argmax(count[edge] > rank)

        def halve(_: Array, ends: Any) -> Any:
            middle = (ends[0] + ends[1]) / 2
            before = along(edge, middle) * signs[edge, cell] > 0
            return jnp.where(before, middle, ends[0]), jnp.where(before, ends[1], middle)

        return _on_edge(
            edge, lax.fori_loop(0, 48, halve, (mesh[source[edge, cell]], mesh[cell + 1]))[1]
        )

    return (
        jax.vmap(bisect)(edges, ranks),
        count[edges, -1] > ranks,
        signs[:, 0],
        (count[:, -1] <= room).all(),
    )


def _inner_points(rates: Any, noise: Array) -> tuple[Array, Array, Array]:
    """Newton's method from the cells that both nullclines cross."""
    nodes = np.stack(np.meshgrid(_INNER_MESH, _INNER_MESH, indexing="ij"), axis=-1)
    values = jax.vmap(rates)(nodes.reshape(-1, 2)).reshape(nodes.shape)
    corners = jnp.stack([values[1:, 1:], values[1:, :-1], values[:-1, 1:], values[:-1, :-1]])
    crossed = ((corners.min(axis=0) < 0) & (corners.max(axis=0) >= 0)).all(axis=-1).ravel()
    # Spread over all such cells, if the nullclines run side by side through too many.
    tally = jnp.cumsum(crossed)
    ranks = jnp.arange(_CANDIDATES) * jnp.maximum(tally[-1], _CANDIDATES) // _CANDIDATES
    cells = jnp.minimum(jnp.searchsorted(tally, ranks + 1, method="scan_unrolled"), len(tally) - 1)

    def improve(_: Array, at: Array) -> Array:
        (first, second), ((a, b), (c, d)) = rates(at), jax.jacfwd(rates)(at)
        move = jnp.stack([d * first - b * second, a * second - c * first]) / (a * d - b * c)
        return jnp.clip(at - jnp.where(jnp.isfinite(move), move, 0), at / 8, 1 - (1 - at) / 8)

    middles = jnp.asarray((nodes[1:, 1:] + nodes[:-1, :-1]).reshape(-1, 2) / 2)
    found = jax.vmap(lambda at: lax.fori_loop(0, _NEWTON_STEPS, improve, at))(middles[cells])
    inside = ((found > _MARGIN) & (found < 1 - _MARGIN)).all(axis=1)
    good = (
        (ranks < tally[-1]) & inside & (jnp.abs(jax.vmap(rates)(found)).max(axis=1) < 100 * noise)
    )
    same = jnp.abs(found[:, None] - found[None]).max(axis=-1) < 1e-7
    good &= ~(same & good & np.tri(_CANDIDATES, k=-1, dtype=bool)).any(axis=1)
    slots = jnp.arange(labels.PLACES["Q"])
    return (
        found[jnp.argmax(jnp.cumsum(good) > slots[:, None], axis=1)],
        slots < good.sum(),
        good.sum() <= len(slots),
    )


def _linearise(rule: Any, params: Params, at: Array, zero: Array, compulsory: bool) -> Any:
    def field(at: Array) -> Array:
        f = _unfold(rule, params, at[0])[2]
        return jnp.stack([f * (1 - f), at[1] * (1 - at[1])]) * _rates(rule, params, at)

    f, stretch = jax.jvp(lambda s: _unfold(rule, params, s)[2], (at[0],), (jnp.ones(()),))
    on_switch = stretch == 0
    matrix = jax.jacfwd(field)(at) / jnp.stack([jnp.where(on_switch, 1, stretch), 1])
    real, imaginary = (matrix[0, :1], jnp.zeros(1)) if compulsory else eigenvalues(matrix)
    # Across the strip the motion is infinitely fast.
    (a, b), (c, d) = matrix
    fast = jnp.where(jnp.abs(a) > zero, jnp.sign(a) * jnp.inf, 0)
    slow = jnp.where(b == 0, d, jnp.where(fast == 0, 0, d - b * c / a))
    sliding = (
        fast[None] if compulsory else jnp.stack([jnp.minimum(fast, slow), jnp.maximum(fast, slow)])
    )
    real, imaginary = jnp.where(on_switch, sliding, real), jnp.where(on_switch, 0, imaginary)
    welfare = jnp.where(at[1] == 0, -_rates(rule, params, at)[1], 0)
    return f, real, imaginary, classify(real, imaginary, zero), matrix, on_switch, welfare


def find_equilibria(rule: Any, params: Params, compulsory: bool) -> Equilibria:
    rates = jax.jit(lambda at: _rates(rule, params, at))
    corners = jnp.array([[1.0, 0], [0, 0], [0, 1], [1, 1]])
    noise = 1e-13 * (params["c"] + jnp.abs(jax.vmap(rates)(corners)).max())
    zero = 1e-9 * params["c"] + noise
    on_edges, on_edges_exist, heading, edges_fit = _edge_points(rates, noise)
    inner, inner_exist, inner_fit = _inner_points(rates, noise)
    at = jnp.concatenate([corners, on_edges, inner])
    exists = jnp.concatenate([jnp.ones(4, bool), on_edges_exist, inner_exist])
    if compulsory:
        exists, inner_fit = exists & np.isin(_PLACES, ["C", "D", "R"]), jnp.asarray(True)
    f, real, imaginary, kind, matrices, on_switch, welfare = jax.vmap(
        lambda one: _linearise(rule, params, one, zero, compulsory)
    )(at)

    degenerate = (exists & (kind == labels.NON_HYPERBOLIC)).any()
    # A focus on the switch has no eigenvalues, but its index is still the determinant's sign.
    turns = matrices[:, 0, 0] * matrices[:, 1, 1] - matrices[:, 0, 1] * matrices[:, 1, 0]
    total = (exists * _COPIES * jnp.sign(turns)).sum()
    digits = jnp.where(exists, kind + 1, 0) * labels.DIGIT_BASE ** np.arange(len(at))
    return Equilibria(
        RestPoints(exists, f, at[:, 1], real, imaginary, kind),
        jacobians=matrices,
        on_switch=on_switch,
        welfare=welfare,
        heading=heading,
        zero=zero,
        regime=labels.FIRST_SPELLED + digits.sum(),
        on_threshold=degenerate | (exists & (kind == labels.CENTRE)).any(),
        complete=edges_fit & inner_fit & (compulsory | degenerate | (total == 0)),
    )
