"""A batch of games as polynomials on patches of the square, with the rounding of each.

A cooperator's and a defector's mean payoffs are each a polynomial in the Bernstein basis, over one
positive denominator. Their coefficients bound their values, which is what lets subdivision prove
that it has found every root. The rounding of each is a polynomial too, so it is local: a payoff
that is tiny near a corner is judged by a tiny rounding there.

Most games have one patch. A rule that switches has one on either side. Beyond
MAX_RULE_GROUP_SIZE the polynomials of a built-in rule are too long to write down, and many short
ones interpolate its closed form.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import Floats, Integers
from jaxpgg._engine.batches import in_batches
from jaxpgg._engine.kernels import Kernel
from jaxpgg._model.game import Games
from jaxpgg._model.institution import Institution, institution_of, institution_payoffs
from jaxpgg._model.layout import Layout
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.payoff_table import ROUNDING, numbers_of_rule, tables_and_slopes
from jaxpgg._model.square import on_square
from jaxpgg._model.square_table import SquareTable, coefficients, played_compositions, size_for
from jaxpgg._model.system import SquareSystem
from jaxpgg._model.systems import has_closed_form, table_params
from jaxpgg._model.user_rule import MAX_RULE_GROUP_SIZE
from jaxpgg._numerics.bernstein import SPLIT, basis, binomials, halves, surface_at, value_and_slope
from jaxpgg._numerics.rows import joined

_INTERPOLATED_ROUNDING = 1e-10
_INTERPOLATED_DEGREE = 14
_NUMBERS_AT_ONCE = 2**18
# The breaks of a single patch.
_ENDS = np.array([0.0, 1])


class Local(NamedTuple):
    """At some places. `rates` and `rounding` are (place, 2), for G and Z.

    `jacobian` is (place, rate, coordinate).
    """

    rates: Floats
    rounding: Floats
    jacobian: Floats


class Polynomials(NamedTuple):
    """`table` is (game, patch in f, patch in z, 4, i, j): both payoffs, and then their rounding.

    `played` is the denominator, a polynomial in z. The breaks are the borders between patches.
    """

    table: Floats
    played: Floats
    f_breaks: Floats
    z_breaks: Floats

    def at(self, game: Integers, place: Floats, complement: Floats, side: int = 1) -> Local:
        """At rows of (f, z) and their complements. On a switch, `side` chooses the field."""
        size = max(1, _NUMBERS_AT_ONCE // self.table[0, 0, 0].size)
        if len(game) > size:
            parts = (slice(first, first + size) for first in range(0, len(game), size))
            return joined(self.at(game[p], place[p], complement[p], side) for p in parts)
        inner = self.f_breaks[game, 1:-1]
        column = (place[:, :1] >= inner if side > 0 else place[:, :1] > inner).sum(axis=1)
        row = np.searchsorted(self.z_breaks[1:-1], place[:, 1])
        low, high = (
            np.stack([self.f_breaks[game, column + k], self.z_breaks[row + k]]) for k in (0, 1)
        )
        s, t = (place.T - low) / (high - low)
        not_s, not_t = (complement.T - (1 - high)) / (high - low)
        table = np.ascontiguousarray(self.table[game, column, row].T)
        values, by_s, by_t = surface_at(table, s, not_s, t, not_t)
        played, growth = value_and_slope(self.played[:, None], t, not_t)
        to_c, to_d, c_rounding, d_rounding = values / played
        f = place[:, 0]
        not_f = complement[:, 0]
        c_by_f, d_by_f = by_s[:2] / (played * (high - low)[0])
        c_by_z, d_by_z = (by_t[:2] - values[:2] * growth / played) / (played * (high - low)[1])
        slopes = [
            c_by_f - d_by_f,
            c_by_z - d_by_z,
            to_d - to_c - f * c_by_f - not_f * d_by_f,
            -f * c_by_z - not_f * d_by_z,
        ]
        return Local(
            np.stack([to_c - to_d, -f * to_c - not_f * to_d], axis=1),
            np.stack([c_rounding + d_rounding, f * c_rounding + not_f * d_rounding], axis=1),
            np.stack(slopes, axis=1).reshape(-1, 2, 2),
        )


def _in_bernstein_form(payoffs: Floats, terms: Floats, n: int) -> tuple[Floats, Floats]:
    """The table of one patch and the denominator, from payoffs as (game, player, composition).

    `terms` is the size of the terms that each payoff was made of.
    """
    size = max(n, 3)
    scaled = coefficients(np.concatenate([payoffs, ROUNDING * terms], axis=1), n, size)
    table = scaled["payoffs"][:, :, ::-1].swapaxes(2, 3) / np.outer(
        binomials(size - 1), binomials(size - 2)
    )
    # What is within rounding of 0 is 0, so that an edge or a corner can vanish exactly.
    clear = np.abs(table[:, :2]) > table[:, 2:]
    table = np.ascontiguousarray(table * np.concatenate([clear, clear], axis=1))
    return table, scaled["played"][0, ::-1] / binomials(size - 2)


def _of_budget(rule: Institution, params: Params, n: int) -> tuple[Floats, Floats]:
    columns = {name: column[:, None] for name, column in params.items()}
    payoffs = np.stack(
        institution_payoffs(columns, *played_compositions(n), rule.self_returning), axis=1
    )
    others = (params["r"] + 1) * params["c"] + params["sigma"]
    return _in_bernstein_form(payoffs, np.abs(payoffs) + others[:, None, None], n)


def _with_weight(params: Params, weight: float) -> Params:
    return {**params, "reward_weight": np.full_like(params["c"], weight)}


@Kernel
def payoffs_kernel(batch: tuple[Params, Array, Array], live: Array, *, rule: Institution) -> Array:
    """(game, player, f, z): the closed form on a mesh."""

    def on_mesh(params: Params, f: Array, z: Array) -> Array:
        return jnp.stack(rule.if_played(params, on_square(f[:, None], z[None])))

    return jax.vmap(on_mesh)(*batch)


@cache
def _interpolation() -> tuple[Floats, Floats]:
    """Chebyshev's nodes on a patch, and the matrix from values there to Bernstein coefficients."""
    nodes = (1 - np.cos(np.linspace(0, np.pi, _INTERPOLATED_DEGREE + 1))) / 2
    return nodes, np.asarray(np.linalg.inv(basis(_INTERPOLATED_DEGREE, nodes, 1 - nodes)), float)


def _interpolated(rule: Institution, params: Params, n: int) -> Polynomials:
    """The payoffs vary over 1/n beside three edges, so the patches halve towards those."""
    count = len(params["c"])
    nodes, to_coefficients = _interpolation()
    graded = np.append(0, SPLIT ** np.arange(np.ceil(np.log2(n)), -1, -1))
    middle = (params["switch"] if rule.switches else np.full(count, SPLIT))[:, None]
    f_breaks = np.hstack([middle * graded, 1 - (1 - middle) * graded[-2::-1]])
    z_breaks = 1 - graded[::-1]
    sides = []
    f, z = (b[..., :-1, None] + np.diff(b)[..., None] * nodes for b in (f_breaks, z_breaks))
    for weight, part in zip((1, 0), np.split(f, 2, axis=1), strict=True):
        held = _with_weight(params, weight) if rule.switches else params
        batch = held, part.reshape(count, -1), np.tile(z.ravel(), (count, 1))
        sides.append(in_batches(payoffs_kernel, batch, 8, rule=replace(rule, switches=False)))
    values = (
        np.concatenate(sides, axis=2)
        .reshape(count, 2, -1, len(nodes), *z.shape)
        .transpose(0, 2, 4, 1, 3, 5)
    )
    others = ((params["r"] + 1) * params["c"] + params["sigma"]).reshape(-1, 1, 1, 1, 1, 1)
    rounding = _INTERPOLATED_ROUNDING * (np.abs(values) + others)
    table = np.concatenate([to_coefficients @ values @ to_coefficients.T, rounding], axis=3)
    return Polynomials(table, np.ones(2), f_breaks, z_breaks)


def _of_closed_form(institution: Institution, params: Params, n: int) -> Polynomials:
    if n > MAX_RULE_GROUP_SIZE:
        return _interpolated(institution, params, n)
    f_breaks = np.tile(_ENDS, (len(params["c"]), 1))
    if not institution.switches:
        table, played = _of_budget(institution, params, n)
        return Polynomials(table[:, None, None], played, f_breaks, _ENDS)
    below, played = _of_budget(institution, _with_weight(params, 1), n)
    above, _ = _of_budget(institution, _with_weight(params, 0), n)
    # Each side's polynomial is restricted to its own side of the switch.
    restrictions = halves(below.shape[2] - 1, params["switch"])[:, :, None]
    table = restrictions @ np.stack([below, above], axis=1)
    f_breaks = np.insert(f_breaks, 1, params["switch"], axis=1)
    return Polynomials(table[:, :, None], played, f_breaks, _ENDS)


def payoffs_on_square(games: Games, layout: Layout, tangent: Params) -> tuple[Floats, Floats]:
    """For games of one n: the payoffs of the square's two players, and their slopes."""
    n = int(games.numbers["n"][0])
    payoffs, slopes = tables_and_slopes(games, games.space.co_players(n), tangent)
    with np.errstate(invalid="ignore"):
        return layout.on_square(payoffs, n), layout.on_square(slopes, n, tangents=True)


def _payoffs_and_terms(games: Games, layout: Layout) -> tuple[Floats, Floats]:
    """With the size of the terms that make up each payoff, which sets its rounding.

    A payoff near 0 may be a difference of large terms. They show in its change when each of the
    game's numbers grows in a proportion of its own.
    """
    names = sorted(numbers_of_rule(games).keys() - {"n"})
    tangent = {name: games.numbers[name] * np.cos(2.4 * k) for k, name in enumerate(names)}
    payoffs, slopes = payoffs_on_square(games, layout, tangent)
    return payoffs, np.abs(payoffs) + np.nan_to_num(np.abs(slopes), posinf=0)


def polynomials_of(games: Games, layout: Layout) -> tuple[SquareSystem, Params, Polynomials]:
    """For games of one n: the system and its params as kernels take them, and the polynomials."""
    n = int(games.numbers["n"][0]) + layout.raised
    if has_closed_form(games):
        institution, params = institution_of(games)
        return SquareSystem(institution), params, _of_closed_form(institution, params, n)
    payoffs, terms = _payoffs_and_terms(games, layout)
    table, played = _in_bernstein_form(payoffs, terms, n)
    polynomials = Polynomials(table[:, None, None], played, np.tile(_ENDS, (len(games), 1)), _ENDS)
    params = table_params(payoffs, games, n, size_for(n), layout.raised)
    return SquareSystem(SquareTable(size_for(n))), params, polynomials
