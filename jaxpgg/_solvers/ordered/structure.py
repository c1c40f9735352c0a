"""The rest points, lines of rest points and thresholds of one game."""

from dataclasses import replace
from typing import Any

from jax import Array

from jaxpgg._engine.kernels import SmallKernel
from jaxpgg._model.game import Games
from jaxpgg._model.rules import Institution, Params, rule_of_one
from jaxpgg._numerics.geometric import ROLLED
from jaxpgg._solvers.ordered.rest_points import LINE_NAMES, NAMES, rest_points
from jaxpgg._solvers.ordered.system import leverage_of, system_of, thresholds
from jaxpgg._solvers.structure import ON_THRESHOLD, Line, Structure, equilibria_of


@SmallKernel
def points_kernel(params: Params, *, rule: Institution, compulsory: bool) -> Any:
    system = system_of(params, rule.bits)
    unit: Array = params["c"] / leverage_of(params)
    return *rest_points(rule, params, compulsory), thresholds(system), system, unit


def ordered_structure(games: Games) -> Structure:
    rule, params = rule_of_one(games)
    rule = replace(rule, bits=ROLLED)
    points, lines, at, system, unit = points_kernel(params, rule=rule, compulsory=games.compulsory)
    has_q = min(system.b, system.not_b) > ON_THRESHOLD and not games.compulsory
    scaled = {
        "c/n": at.r_in,
        "c/2": None if games.compulsory else 0.5,
        "delta_in": at.q_in if has_q else None,
        "delta_out": at.q_out if has_q else None,
        "c": 1,
    }
    limits = {
        name: None if value is None else float(value * unit) for name, value in scaled.items()
    }
    break_even = params["c"] * (params["r"] - 1 + (system.delta if system.sign < 0 else 0))
    limits["sigma_break_even"] = None if games.compulsory else float(break_even)
    found = tuple(
        Line(name, ((float(f), 0.0), (float(f), 1.0)), (float(low), float(high)))
        for name, exists, f, low, high in zip(LINE_NAMES, *lines, strict=True)
        if exists
    )
    return Structure(equilibria_of(points, NAMES), found, limits)
