"""Every rest point of a game of the paper's schemes, with its type, and the game's thresholds.

The four corners of the square are always at rest. R lies on the edge z = 0, S on the edge z = 1,
and Q inside. The thresholds say which of those exist, so nothing has to be searched for.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxpgg._engine.kernels import SmallKernel
from jaxpgg._model.game import Games
from jaxpgg._model.institution import Institution, institution_of
from jaxpgg._model.labels import CENTRE, NON_HYPERBOLIC, SADDLE, SINK, SOURCE
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.system import SquareSystem
from jaxpgg._numerics.geometric import ROLLED
from jaxpgg._numerics.logits import from_logit
from jaxpgg._numerics.rows import taken
from jaxpgg._solvers.ordered.regime import above, below, lines_of_rest, regime_of
from jaxpgg._solvers.ordered.scaled_game import (
    has_two_strategies,
    leverage_of,
    scaled_game_of,
    thresholds,
)
from jaxpgg._solvers.ordered.skeleton import logit_g_at_r_or_zero, logit_z_at_q
from jaxpgg._solvers.structure import (
    CENTRE_DAMPING,
    ON_THRESHOLD,
    Line,
    RestPoints,
    Structure,
    equilibria_of,
)


def _eigenvalues(matrix: Array) -> tuple[Array, Array]:
    """Real parts, ascending, and imaginary parts. `eigvals` would not lower for a GPU."""
    (a, b), (c, d) = matrix
    mean = (a + d) / 2
    discriminant = ((a - d) / 2) ** 2 + b * c
    spread = jnp.sqrt(jnp.abs(discriminant))
    larger = mean + jnp.where(mean < 0, -spread, spread)
    # From the determinant, so that a tiny eigenvalue keeps its sign beside a large one.
    smaller = (a * d - b * c) / jnp.where(larger == 0, 1, larger)
    real = jnp.stack([jnp.minimum(larger, smaller), jnp.maximum(larger, smaller)])
    spirals = discriminant < 0
    return jnp.where(spirals, mean, real), jnp.where(spirals, jnp.stack([-spread, spread]), 0)


def _type_of(real: Array, imaginary: Array, zero: Array) -> Array:
    """The type, counting a real part within `zero` of 0 as 0."""
    turning = jnp.abs(imaginary[0])
    centre = (turning > zero) & (jnp.abs(real[0]) <= CENTRE_DAMPING * turning)
    cases = [centre, (jnp.abs(real) <= zero).any(), (real < 0).all(), (real > 0).all()]
    return jnp.select(cases, [CENTRE, NON_HYPERBOLIC, SINK, SOURCE], SADDLE)


def _linearised(
    system: SquareSystem, params: Params, state: Array, zero: Array, two_strategies: bool
) -> tuple[Array, Array, Array]:
    """Real parts, imaginary parts and type. Two strategies have only the edge's direction."""
    matrix = jax.jacfwd(system.chart_velocity, 1)(params, state)
    real, imaginary = (matrix[0, :1], jnp.zeros(1)) if two_strategies else _eigenvalues(matrix)
    return real, imaginary, _type_of(real, imaginary, zero)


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
    """The points are those of NAMES, and the lines those of LINE_NAMES."""
    game = scaled_game_of(params, rule.bits)
    at, lines = thresholds(game), lines_of_rest(game)
    optional = jnp.asarray(not two_strategies)
    always = jnp.asarray(True)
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
        lambda state: _linearised(SquareSystem(rule), params, state, zero, two_strategies)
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


@SmallKernel
def points_kernel(params: Params, *, rule: Institution, two_strategies: bool) -> Any:
    game = scaled_game_of(params, rule.bits)
    unit: Array = params["c"] / leverage_of(params)
    return *rest_points(rule, params, two_strategies), thresholds(game), game, unit


def ordered_structure(games: Games) -> Structure:
    """Of the first game."""
    rule, columns = institution_of(games)
    params = taken(columns, 0)
    # One game takes no time to run, so use the sum that compiles fastest.
    rule = replace(rule, bits=ROLLED)
    points, lines, at, game, unit = points_kernel(
        params, rule=rule, two_strategies=has_two_strategies(games)
    )
    has_q = min(game.b, game.not_b) > ON_THRESHOLD and not has_two_strategies(games)
    scaled = {
        "c/n": at.r_in,
        "c/2": None if has_two_strategies(games) else 0.5,
        "delta_in": at.q_in if has_q else None,
        "delta_out": at.q_out if has_q else None,
        "c": 1,
    }
    limits = {
        name: None if value is None else float(value * unit) for name, value in scaled.items()
    }
    break_even = params["c"] * (params["r"] - 1 + (game.delta if game.sign < 0 else 0))
    limits["sigma_break_even"] = None if has_two_strategies(games) else float(break_even)
    found = tuple(
        Line(name, ((float(f), 0.0), (float(f), 1.0)), (float(low), float(high)))
        for name, exists, f, low, high in zip(LINE_NAMES, *lines, strict=True)
        if exists
    )
    return Structure(equilibria_of(points, NAMES), found, limits)
