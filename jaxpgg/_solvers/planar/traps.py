"""Ellipses round attractors, which an orbit that enters never leaves.

Round a hyperbolic sink a quadratic Lyapunov function comes from the Jacobian. Its fall along the
true field is checked on a polar mesh, and the ellipse stops well short of the nearest point at
which the check fails. Elsewhere the trap is a small disc.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import Flags, Integers
from jaxpgg._engine.batches import batch_and_lanes, in_batches
from jaxpgg._engine.kernels import Kernel
from jaxpgg._model.coordinates import on_square
from jaxpgg._model.field import logit_rates
from jaxpgg._model.labels import SINK
from jaxpgg._model.rules import Params, Rule
from jaxpgg._numerics.rows import put, ranks, taken
from jaxpgg._solvers.planar.leading_terms import NEARBY
from jaxpgg._solvers.planar.orbits import REACHED
from jaxpgg._solvers.planar.skeleton import Skeleton

TRAPS = 6
_RADII = np.concatenate([np.geomspace(1e-7, 0.02, 32, endpoint=False), np.geomspace(0.02, 1, 32)])
_ANGLES = np.linspace(0, 2 * np.pi, 48, endpoint=False)
# Near a sink the function must fall at least this part as fast as it does in the linear flow.
_LEAST_FALL = 0.02
_SAFE_RADIUS = 0.8
# A trap on the switch is a segment of it: an ellipse too thin to hold anything else.
_THIN = 1e22


class Traps(NamedTuple):
    """A trap holds the states with a df² + 2b df dz + d dz² < level, round (f, z)."""

    f: Any
    z: Any
    a: Any
    b: Any
    d: Any
    level: Any

    def height(self, df: Any, dz: Any) -> Any:
        return df * (self.a * df + 2 * self.b * dz) + self.d * dz * dz


def _level(rule: Rule, params: Params, trap: Traps, rate: Array) -> Array:
    """At most `trap.level`. In the linear flow the function falls at `rate`."""
    on_switch = trap.a == _THIN
    # Rings on which the function is constant, pressed into the square.
    reach = jnp.where(on_switch, 1, jnp.sqrt(trap.a + 2 * jnp.abs(trap.b) + trap.d))
    along, across = (reach * np.outer(_RADII, turn(_ANGLES)).ravel() for turn in (np.cos, np.sin))
    dz = across / jnp.sqrt(trap.d - trap.b**2 / trap.a)
    df = jnp.where(on_switch, 0, along / jnp.sqrt(trap.a) - trap.b / trap.a * dz)
    f, z = jnp.clip(trap.f + df, 0, 1), jnp.clip(trap.z + dz, 0, 1)

    def rates(params: Params) -> tuple[Array, Array]:
        return jax.vmap(lambda f, z: logit_rates(rule, params, on_square(f, z)))(f, z)

    (gain, exit_rate), df, dz = rates(params), f - trap.f, z - trap.z
    rise = (trap.a * df + trap.b * dz) * f * (1 - f) * gain + (trap.b * df + trap.d * dz) * z * (
        1 - z
    ) * exit_rate
    falls = 2 * rise < -_LEAST_FALL * rate * (df * df + dz * dz)
    if rule.switches:
        below, above = (rates({**params, "side": side})[0] for side in (-1, 1))
        falls = jnp.where(on_switch, (below > 0) & (above < 0) & (dz * exit_rate < 0), falls)
    heights, least = trap.height(df, dz), (reach * _RADII[0]) ** 2
    level = jnp.minimum(
        jnp.where(falls | (heights < least / 4), reach**2, heights).min(), trap.level
    )
    return jnp.where(level > 100 * least, _SAFE_RADIUS**2 * level, 0)


@Kernel
def level_kernel(batch: tuple[Params, Traps, Array], live: Array, *, rule: Rule) -> Array:
    return jax.vmap(partial(_level, rule))(*batch)


def _ellipses(skeleton: Skeleton, rows: Integers) -> Traps:
    points = skeleton.points
    rate = np.abs(points.matrix[rows]).max(axis=(1, 2))
    (a, b), (c, d) = np.where(
        points.on_switch[rows], -np.eye(2)[..., None], points.matrix[rows].transpose(1, 2, 0) / rate
    )
    # Solves J'P + PJ = -I.
    determinant = a * d - b * c
    form = np.array([determinant + c * c + d * d, -b * d - a * c, determinant + a * a + b * b]) / (
        -2 * (a + d) * determinant
    )
    form = np.where(points.on_switch[rows], np.array([[_THIN], [0], [1]]), form)
    traps = Traps._make([*points.place[rows].T, *form, np.full(len(rows), np.inf)])
    for shift in range(1, np.bincount(points.game).max()):
        for other in np.clip([rows - shift, rows + shift], 0, len(points.game) - 1):
            heights = traps.height(*(points.place[other] - points.place[rows]).T)
            np.minimum(
                traps.level,
                heights,
                out=traps.level,
                where=(points.game[other] == points.game[rows]) & (other != rows),
            )
    for trap in np.flatnonzero(skeleton.has_curve[points.game[rows]]).tolist():
        lines = np.concatenate(skeleton.curves[points.game[rows[trap]]]) - points.place[rows[trap]]
        traps.level[trap] = min(traps.level[trap], taken(traps, [trap]).height(*lines.T).min() / 2)
    batch, size = (
        (taken(skeleton.params, points.game[rows]), traps, rate),
        batch_and_lanes(skeleton.params, 16, 1)[0],
    )
    return traps._replace(level=in_batches(level_kernel, batch, size, rule=skeleton.rule))


def traps_of(skeleton: Skeleton, games: Flags) -> tuple[Traps, Integers]:
    """(game, trap), and the point of each. An unused trap has the level 0."""
    points = skeleton.points
    one_sided = points.attracting_side.any(axis=1)
    rows = np.flatnonzero(((points.acts == SINK) | one_sided) & games[points.game])
    rows = rows[ranks(points.game[rows]) < TRAPS]
    part = np.select([one_sided, points.type == SINK], [NEARBY / 2, REACHED], NEARBY)[rows]
    centre, ones = (points.place + points.attracting_side)[rows].T, np.ones(len(rows))
    traps = Traps._make([*centre, ones, 0 * ones, ones.copy(), (part * points.gap[rows]) ** 2])
    fused = np.isinf(points.eigenvalues[rows, 0].imag)
    if len(linear := np.flatnonzero((points.type[rows] == SINK) & ~fused)):
        ellipses = _ellipses(skeleton, rows[linear])
        put(traps, linear[ellipses.level > 0], taken(ellipses, ellipses.level > 0))
    table, held = Traps(*np.zeros((6, len(skeleton), TRAPS))), np.full((len(skeleton), TRAPS), -1)
    at = points.game[rows], ranks(points.game[rows])
    put(table, at, traps)  # type: ignore[arg-type]
    held[at] = rows
    return table, held
