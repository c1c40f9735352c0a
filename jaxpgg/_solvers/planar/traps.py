"""Ellipses round attractors, inside which a quadratic Lyapunov function falls.

The function comes from the Jacobian. Its fall along the true field is checked on a polar mesh
that reaches from next to the attractor to the whole square, and the ellipse stops well short of
the nearest point at which the check fails.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._model.coordinates import on_square
from jaxpgg._model.field import logit_rates
from jaxpgg._model.labels import CENTRE, SINK
from jaxpgg._model.rules import Params, Rule
from jaxpgg._solvers.planar.equilibria import Equilibria

TRAPS = 5
_RADII = np.concatenate([np.geomspace(1e-7, 0.02, 32, endpoint=False), np.geomspace(0.02, 1, 32)])
_ANGLES = np.linspace(0, 2 * np.pi, 48, endpoint=False)
# Near a sink the function must fall at least this part as fast as it does in the linear flow.
_LEAST_FALL = 0.02
_SAFE_RADIUS = 0.8
# A trap on the switch is a segment of it: an ellipse too thin to hold anything else.
_THIN = 1e22


class Traps(NamedTuple):
    """Trap k holds the states with a df² + 2b df dz + d dz² < level, round the point in `slot`."""

    slot: Array
    f: Array
    z: Array
    a: Array
    b: Array
    d: Array
    level: Array


def may_attract(found: Equilibria) -> Array:
    points = found.points
    return points.exists & (points.real.max(axis=-1) <= found.zero) & (points.type != CENTRE)


def _quadratic_form(matrix: Array, real: Array, is_sink: Array) -> Array:
    (a, b), (c, d) = matrix
    adjugate, determinant = jnp.array([[d, -b], [-c, a]]), a * d - b * c
    # Solves J'P + PJ = -I.
    lyapunov = (determinant * jnp.eye(2) + adjugate.T @ adjugate) / (-2 * (a + d) * determinant)
    # With an eigenvalue of 0, the sum of squares in the eigenbasis is the form that can fall.
    fast = jnp.where(real[0] < 0, matrix / real[0], jnp.eye(2))
    slow = jnp.eye(2) - fast
    return jnp.where(is_sink, lyapunov, fast.T @ fast + slow.T @ slow)


def _trap(rule: Rule, params: Params, found: Equilibria, slot: Array) -> Traps:
    points, on_switch = found.points, found.on_switch[slot]
    centre, is_sink = jnp.stack([points.f[slot], points.z[slot]]), points.type[slot] == SINK
    form = _quadratic_form(found.jacobians[slot], points.real[slot], is_sink)
    (a, b), (_, d) = form = jnp.where(on_switch, jnp.diag(jnp.array([_THIN, 1.0])), form)

    def height(df: Array, dz: Array) -> Array:
        return a * df * df + 2 * b * df * dz + d * dz * dz

    # Rings on which the function is constant, pressed into the square.
    reach = jnp.where(on_switch, 1, jnp.sqrt(a + 2 * jnp.abs(b) + d))
    along, across = (reach * np.outer(_RADII, turn(_ANGLES)).ravel() for turn in (np.cos, np.sin))
    dz = across / jnp.sqrt(d - b * b / a)
    df = jnp.where(on_switch, 0, along / jnp.sqrt(a) - b / a * dz)
    f, z = jnp.clip(centre[0] + df, 0, 1), jnp.clip(centre[1] + dz, 0, 1)
    gain, exit_rate = jax.vmap(lambda f, z: logit_rates(rule, params, on_square(f, z)))(f, z)
    df, dz = f - centre[0], z - centre[1]
    rise = (a * df + b * dz) * f * (1 - f) * gain + (b * df + d * dz) * z * (1 - z) * exit_rate
    falls = 2 * rise < -_LEAST_FALL * is_sink * (df * df + dz * dz)
    if rule.switches:
        below, above = (
            jax.vmap(
                lambda z, side=side: logit_rates(
                    rule, {**params, "side": side}, on_square(centre[0], z)
                )[0]
            )(z)
            for side in (-1, 1)
        )
        falls = jnp.where(on_switch, (below > 0) & (above < 0) & (dz * exit_rate < 0), falls)
    heights, least = height(df, dz), (reach * _RADII[0]) ** 2
    level = jnp.where(falls | (heights < least / 4), reach**2, heights).min()
    others = points.exists & (jnp.arange(len(points.f)) != slot)
    level = jnp.minimum(
        level, jnp.where(others, height(points.f - centre[0], points.z - centre[1]), jnp.inf).min()
    )
    shown = (level > 100 * least) & (is_sink | ~on_switch)
    return Traps(slot, centre[0], centre[1], a, b, d, jnp.where(shown, _SAFE_RADIUS**2 * level, -1))


def traps_of(rule: Rule, params: Params, found: Equilibria) -> Traps:
    """An unused trap has a negative level."""
    rank = jnp.where(may_attract(found), found.points.type != SINK, 2)
    slots = jnp.argsort(rank, stable=True)[:TRAPS]
    traps = jax.vmap(lambda slot: _trap(rule, params, found, slot))(slots)
    used = (rank[slots] < 2) & (traps.level > 0)
    blanked = Traps(*(jnp.where(used, part, 0) for part in traps))
    return blanked._replace(slot=slots, level=jnp.where(used, traps.level, -1))


def trap_at(traps: Traps, f: Array, z: Array) -> Array:
    """The number of the trap that holds this state, or -1."""
    number = jnp.int8(-1)
    for k in range(TRAPS):
        df, dz = f - traps.f[k], z - traps.z[k]
        inside = (
            df * (traps.a[k] * df + 2 * traps.b[k] * dz) + traps.d[k] * dz * dz < traps.level[k]
        )
        number = jnp.where(inside, jnp.int8(k), number)
    return number
