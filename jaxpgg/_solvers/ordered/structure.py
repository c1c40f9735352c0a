"""The rest points, lines of rest points and thresholds of one game."""

from dataclasses import replace
from typing import Any

from jax import Array

from jaxpgg._engine.kernels import SmallKernel
from jaxpgg._model.game import Games
from jaxpgg._model.institution import Institution, institution_of
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._numerics.geometric import ROLLED
from jaxpgg._numerics.rows import taken
from jaxpgg._solvers.ordered.rest_points import LINE_NAMES, NAMES, rest_points
from jaxpgg._solvers.ordered.scaled_game import (
    has_two_strategies,
    leverage_of,
    scaled_game_of,
    thresholds,
)
from jaxpgg._solvers.structure import ON_THRESHOLD, Line, Structure, equilibria_of


@SmallKernel
def points_kernel(params: Params, *, rule: Institution, two_strategies: bool) -> Any:
    game = scaled_game_of(params, rule.bits)
    unit: Array = params["c"] / leverage_of(params)
    return *rest_points(rule, params, two_strategies), thresholds(game), game, unit


def ordered_structure(games: Games) -> Structure:
    rule, columns = institution_of(games)
    params = taken(columns, 0)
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
