"""Every rest point of a game of the paper's schemes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxpgg._model.institution import Institution
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.system import SquareSystem
from jaxpgg._numerics.logits import from_logit
from jaxpgg._solvers.ordered.regime import above, below, lines_of_rest, regime_of
from jaxpgg._solvers.ordered.roots import logit_z_at_q
from jaxpgg._solvers.ordered.saddle import logit_g_at_r_or_zero
from jaxpgg._solvers.ordered.scaled_game import scaled_game_of, thresholds
from jaxpgg._solvers.ordered.stability import linearise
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
    rule: Institution, params: Params, two_strategies: bool
) -> tuple[RestPoints, RestLines]:
    """The points are those of NAMES."""
    game = scaled_game_of(params, rule.bits)
    at, lines = thresholds(game), lines_of_rest(game)
    optional, always = jnp.asarray(not two_strategies), jnp.asarray(True)
    has_r = above(game, at.r_in) & below(game, 1)
    has_s = above(game, 0.5) & below(game, 1) & optional
    has_q = above(game, at.q_in) & below(game, at.q_out) & (game.not_b > ON_THRESHOLD) & optional
    g_r, not_g_r = from_logit(logit_g_at_r_or_zero(game))
    g_s = 1 / jnp.where(has_s, game.delta, 1) - 1
    z_q = from_logit(logit_z_at_q(game))[0]
    f_r, f_s, f_q = jnp.where(
        game.punishes, jnp.stack([g_r, g_s, game.b]), jnp.stack([not_g_r, 1 - g_s, game.not_b])
    )
    f = jnp.array([1, 0, 0, 1, f_r, f_s, jnp.clip(f_q, 0, 1)])
    z = jnp.array([0, 0, 1, 1, 0, 1, z_q])

    # Off a threshold no eigenvalue vanishes, however small it is.
    slack = 4 * ON_THRESHOLD * params["c"] * params["n"] * game.r
    zero = jnp.where(regime_of(game, two_strategies).on_threshold, slack, 0)
    stability = jax.vmap(
        lambda state: linearise(SquareSystem(rule), params, state, zero, two_strategies)
    )
    exists = jnp.stack([always, always, optional, optional, has_r, has_s, has_q])
    points = RestPoints(exists, f, z, *stability(jnp.stack([f, z], axis=1)))

    # Where the edge g = 1 is at rest, Q's equation gives the z at which it starts to attract.
    turn = jnp.select([~has_r & below(game, 1), ~below(game, 0.5)], [0, 1], z_q)
    return points, RestLines(
        exists=jnp.stack(lines) & optional,
        f=jnp.array([0, 1, f_q]),
        attracts_from=jnp.array([turn, 0, 0]),
        attracts_to=jnp.array([1, jnp.where(game.punishes, turn, ~below(game, 1)), ~game.punishes]),
    )
