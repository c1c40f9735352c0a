"""Every rest point of a game of the paper's schemes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxpgg._model.rules import Institution, Params
from jaxpgg._numerics.logits import from_logit
from jaxpgg._solvers.flow.stability import linearise
from jaxpgg._solvers.ordered.regime import above, below, lines_of_rest, regime_of
from jaxpgg._solvers.ordered.roots import logit_z_at_q
from jaxpgg._solvers.ordered.saddle import logit_g_at_r_or_zero
from jaxpgg._solvers.ordered.system import system_of, thresholds
from jaxpgg._solvers.structure import ON_THRESHOLD, RestPoints

NAMES = ("C", "D", "N0", "N1", "R", "S", "Q")
LINE_NAMES = ("DN", "NC", "RS")


class RestLines(NamedTuple):
    """One entry for each of LINE_NAMES. A line lies at `f`, and attracts between two z."""

    exists: Array
    f: Array
    attracts_from: Array
    attracts_to: Array


def rest_points(
    rule: Institution, params: Params, compulsory: bool
) -> tuple[RestPoints, RestLines]:
    """The points are those of NAMES."""
    system = system_of(params, rule.bits)
    at, lines = thresholds(system), lines_of_rest(system)
    optional, always = jnp.asarray(not compulsory), jnp.asarray(True)
    has_r = above(system, at.r_in) & below(system, 1)
    has_s = above(system, 0.5) & below(system, 1) & optional
    has_q = (
        above(system, at.q_in) & below(system, at.q_out) & (system.not_b > ON_THRESHOLD) & optional
    )
    g_r, not_g_r = from_logit(logit_g_at_r_or_zero(system))
    g_s = 1 / jnp.where(has_s, system.delta, 1) - 1
    z_q = from_logit(logit_z_at_q(system))[0]
    f_r, f_s, f_q = jnp.where(
        system.punishes,
        jnp.stack([g_r, g_s, system.b]),
        jnp.stack([not_g_r, 1 - g_s, system.not_b]),
    )
    f = jnp.array([1, 0, 0, 1, f_r, f_s, jnp.clip(f_q, 0, 1)])
    z = jnp.array([0, 0, 1, 1, 0, 1, z_q])

    # Off a threshold no eigenvalue vanishes, however small it is.
    slack = 4 * ON_THRESHOLD * params["c"] * params["n"] * system.r
    zero = jnp.where(regime_of(system, compulsory).on_threshold, slack, 0)
    stability = jax.vmap(lambda state: linearise(rule, params, state, zero, compulsory))
    exists = jnp.stack([always, always, optional, optional, has_r, has_s, has_q])
    points = RestPoints(exists, f, z, *stability(jnp.stack([f, z], axis=1)))

    # Where the edge g = 1 is at rest, Q's equation gives the z at which it starts to attract.
    turn = jnp.select([~has_r & below(system, 1), ~below(system, 0.5)], [0, 1], z_q)
    return points, RestLines(
        exists=jnp.stack(lines) & optional,
        f=jnp.array([0, 1, f_q]),
        attracts_from=jnp.array([turn, 0, 0]),
        attracts_to=jnp.array(
            [1, jnp.where(system.punishes, turn, ~below(system, 1)), ~system.punishes]
        ),
    )
