"""A batch of games as polynomials on patches of the square, with the rounding of each.

A cooperator's and a defector's mean payoffs are each a polynomial in the Bernstein basis, over one
positive denominator. Their coefficients bound their values, which is what lets subdivision prove
that it has found every root. The rounding of each is a polynomial too, so it is local: a payoff
that is tiny near a corner is judged by a tiny rounding there.

Most games have one patch. The adaptive rule has one on either side of its switch. Beyond
MAX_RULE_GROUP_SIZE the polynomials of a built-in rule are too long to write down, and many short
ones interpolate its closed form. So they do for a rule that reads the frequencies, whose payoffs
need not be polynomials at all. The error of the interpolation then counts as rounding.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial.chebyshev import chebvander

from jaxpgg._arrays import AnyArray, Flags, Floats
from jaxpgg._engine.batches import in_batches
from jaxpgg._engine.kernels import Kernel
from jaxpgg._model.game import Games
from jaxpgg._model.institution import Institution, institution_of, institution_payoffs
from jaxpgg._model.layout import Layout
from jaxpgg._model.mean_payoffs import Params, SquareField
from jaxpgg._model.payoff_table import ROUNDING, numbers_of_rule, tables_and_slopes
from jaxpgg._model.square import on_square
from jaxpgg._model.square_table import bernstein_coefficients, played_compositions
from jaxpgg._model.system import SquareSystem
from jaxpgg._model.systems import has_closed_form, is_live, laid_out_system
from jaxpgg._model.user_rule import MAX_RULE_GROUP_SIZE
from jaxpgg._numerics.bernstein import SPLIT, halves, surface_at, value_and_slope
from jaxpgg._numerics.enclosure import interpolation
from jaxpgg._numerics.rows import joined, library_of

# The least error that an interpolant is allowed for, as a part of the size of the payoffs.
_INTERPOLATED_ROUNDING = 1e-10
INTERPOLATED_DEGREE = 14
# The error of an interpolant is taken as this many times its last coefficients. It must be below
# this part of the payoffs.
_TAIL_FACTOR = 10
_LARGEST_ERROR = 1e-8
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

    def at(self, game: AnyArray, place: AnyArray, complement: AnyArray, side: int = 1) -> Local:
        """At rows of (f, z) and their complements. On a switch, `side` chooses the field.

        In a kernel the places may have more axes, against which `game` broadcasts.
        """
        xp = library_of(self.table, place)
        size = max(1, _NUMBERS_AT_ONCE // self.table[0, 0, 0].size)
        if xp is np and len(game) > size:
            parts = (slice(first, first + size) for first in range(0, len(game), size))
            return joined(self.at(game[p], place[p], complement[p], side) for p in parts)
        f, z = place = xp.moveaxis(place, -1, 0)
        not_f, _ = complement = xp.moveaxis(complement, -1, 0)
        column = row = 0 * game
        if self.table.shape[1:3] != (1, 1):
            inner = self.f_breaks[game, 1:-1]
            column = (f[..., None] >= inner if side > 0 else f[..., None] > inner).sum(axis=-1)
            row = (z[..., None] > self.z_breaks[1:-1]).sum(axis=-1)
        low, high = (
            xp.stack([self.f_breaks[game, column + k], self.z_breaks[row + k]]) for k in (0, 1)
        )
        s, t = (place - low) / (high - low)
        not_s, not_t = (complement - (1 - high)) / (high - low)
        table = self.table[game, column, row]
        table = xp.moveaxis(table, (-1, -2, -3), (0, 1, 2))
        table = np.ascontiguousarray(table) if xp is np else table
        values, by_s, by_t = surface_at(table, s, not_s, t, not_t)
        played, growth = value_and_slope(self.played[:, None], t, not_t)
        to_c, to_d, c_rounding, d_rounding = values / played
        c_by_f, d_by_f = by_s[:2] / (played * (high - low)[0])
        c_by_z, d_by_z = (by_t[:2] - values[:2] * growth / played) / (played * (high - low)[1])
        slopes = [
            c_by_f - d_by_f,
            c_by_z - d_by_z,
            to_d - to_c - f * c_by_f - not_f * d_by_f,
            -f * c_by_z - not_f * d_by_z,
        ]
        return Local(
            xp.stack([to_c - to_d, -f * to_c - not_f * to_d], axis=-1),
            xp.stack([c_rounding + d_rounding, f * c_rounding + not_f * d_rounding], axis=-1),
            xp.stack(slopes, axis=-1).reshape(*f.shape, 2, 2),
        )


def in_bernstein_form(payoffs: Floats, terms: Floats, n: int, size: int) -> Polynomials:
    """One patch, from payoffs as (game, player, composition). Its degree is that of `size` players.

    `terms` is the size of the terms that each payoff was made of.
    """
    xp = library_of(payoffs)
    both = xp.concatenate([payoffs, ROUNDING * terms], axis=1)
    table, played = bernstein_coefficients(both, n, size)
    # What is within rounding of 0 is 0, so that an edge or a corner can vanish exactly.
    table = table.reshape(-1, 2, 2, size, size - 1)
    table = table * (xp.abs(table[:, :1]) > table[:, 1:])
    return Polynomials(
        table=table.reshape(-1, 1, 1, 4, size, size - 1),
        played=xp.asarray(played),
        f_breaks=xp.tile(_ENDS, (len(table), 1)),
        z_breaks=xp.asarray(_ENDS),
    )


def budget_on_square(rule: Institution, params: Params, n: int) -> tuple[Floats, Floats]:
    """The payoffs of a closed form, and the size of their terms."""
    xp = library_of(params["c"])
    columns = {name: column[:, None] for name, column in params.items()}
    payoffs = xp.stack(
        institution_payoffs(columns, *played_compositions(n), rule.self_returning), axis=1
    )
    others = (params["r"] + 1) * params["c"] + params["sigma"]
    return payoffs, xp.abs(payoffs) + others[:, None, None]


def _with_weight(params: Params, weight: float) -> Params:
    return {**params, "reward_weight": np.full_like(params["c"], weight)}


@Kernel
def payoffs_kernel(batch: tuple[Params, Array, Array], live: Array, *, rule: SquareField) -> Array:
    """(game, player, f, z): the payoffs on a mesh."""

    def on_mesh(params: Params, f: Array, z: Array) -> Array:
        return jnp.stack(rule.if_played(params, on_square(f[:, None], z[None])))

    return jax.vmap(on_mesh)(*batch)


def _graded(n: int, fineness: int) -> Floats:
    """The payoffs vary over 1/n beside three edges, so the patches halve towards those."""
    breaks = np.append(0, SPLIT ** np.arange(np.ceil(np.log2(n)), -1, -1))
    return np.interp(
        np.arange(0, fineness * (len(breaks) - 1) + 1) / fineness, range(len(breaks)), breaks
    )


def interpolated(rule: SquareField, params: Params, n: int, fineness: int = 1) -> Polynomials:
    xp = library_of(params["c"])
    graded = _graded(n, fineness)
    middle = (params["switch"] if rule.switches else xp.full(len(params["c"]), SPLIT))[:, None]
    f_breaks = xp.hstack([middle * graded, 1 - (1 - middle) * graded[-2::-1]])
    return on_patches(rule, params, f_breaks, xp.asarray(1 - graded[::-1]))


def on_patches(
    rule: SquareField, params: Params, f_breaks: Floats, z_breaks: Floats
) -> Polynomials:
    """Each game has its row of `f_breaks`, of which the middle one is any switch."""
    xp = library_of(f_breaks)
    count = len(f_breaks)
    nodes, to_coefficients = interpolation(INTERPOLATED_DEGREE)
    sides = []
    f, z = (b[..., :-1, None] + xp.diff(b)[..., None] * nodes for b in (f_breaks, z_breaks))
    for side, part in zip((-1, 1), xp.split(f, 1 + rule.switches, axis=1), strict=False):
        held = {**params, "side": xp.full(count, side)} if rule.switches else params
        batch = held, part.reshape(count, -1), xp.tile(z.ravel(), (count, 1))
        if xp is np:
            sides.append(in_batches(payoffs_kernel, batch, 1, rule=rule))
        else:
            sides.append(payoffs_kernel.function(batch, None, rule=rule))
    values = (
        xp.concatenate(sides, axis=2)
        .reshape(count, 2, -1, len(nodes), *z.shape)
        .transpose(0, 2, 4, 1, 3, 5)
    )
    if isinstance(rule, Institution):
        others = ((params["r"] + 1) * params["c"] + params["sigma"]).reshape(-1, 1, 1, 1, 1, 1)
        rounding = _INTERPOLATED_ROUNDING * (xp.abs(values) + others)
    else:
        rounding = _estimated_errors(values)
    table = xp.concatenate([to_coefficients @ values @ to_coefficients.T, rounding], axis=3)
    return Polynomials(table, xp.ones(2), f_breaks, z_breaks)


def tail_of(values: Floats) -> Floats:
    """The error of the interpolant of a smooth function, from its values at the nodes.

    It is taken as a multiple of the last Chebyshev coefficients. The nodes run along the last axis.
    """
    nodes = interpolation(INTERPOLATED_DEGREE)[0]
    to_last = np.linalg.inv(chebvander(2 * nodes - 1, INTERPOLATED_DEGREE))[-2:]
    return _TAIL_FACTOR * np.abs(values @ to_last.T).max(axis=-1)


def _estimated_errors(values: Floats) -> Floats:
    tails = (tail_of(one).max(axis=-1) for one in (values, values.mT))
    largest = np.abs(values).max(axis=(1, 2, 3, 4, 5))[:, None, None, None]
    errors = sum(tails) + _INTERPOLATED_ROUNDING * largest
    return np.broadcast_to(errors[..., None, None], values.shape)


def is_faithful(polynomials: Polynomials) -> Flags:
    """Whether each game's polynomials are near enough to its payoffs to give its rest points."""
    values, rounding = (
        np.abs(part).max(axis=(1, 2, 3, 4, 5)) for part in np.split(polynomials.table, 2, axis=3)
    )
    return np.asarray(rounding <= _LARGEST_ERROR * values)


def _of_closed_form(institution: Institution, params: Params, n: int) -> Polynomials:
    if n > MAX_RULE_GROUP_SIZE:
        return interpolated(institution, params, n)

    def of_one_side(params: Params) -> Polynomials:
        return in_bernstein_form(*budget_on_square(institution, params, n), n, max(n, 3))

    if not institution.switches:
        return of_one_side(params)
    below, above = (of_one_side(_with_weight(params, weight)) for weight in (1, 0))
    # Each side's polynomial is restricted to its own side of the switch.
    restrictions = halves(below.table.shape[-2] - 1, params["switch"])[:, :, None, None]
    return below._replace(
        table=restrictions @ np.hstack([below.table, above.table]),
        f_breaks=np.insert(below.f_breaks, 1, params["switch"], axis=1),
    )


def payoffs_on_square(games: Games, layout: Layout, tangent: Params) -> tuple[Floats, Floats]:
    """For games of one n: the payoffs of the square's two players, and their slopes."""
    payoffs, slopes = tables_and_slopes(games, games.co_players, tangent)
    with np.errstate(invalid="ignore"):
        return layout.on_square(payoffs, games.n), layout.on_square(slopes, games.n, tangents=True)


def growth_of(numbers: Params) -> Params:
    """The tangent along which each of a game's numbers grows in a proportion of its own."""
    names = sorted(numbers.keys() - {"n"})
    return {name: numbers[name] * np.cos(2.4 * k) for k, name in enumerate(names)}


def terms_of(payoffs: Floats, slopes: Floats) -> Floats:
    """The size of the terms that make up each payoff, which sets its rounding.

    A payoff near 0 may be a difference of large terms. They show in its slope along `growth_of`.
    """
    xp = library_of(payoffs)
    return xp.abs(payoffs) + xp.nan_to_num(xp.abs(slopes), posinf=0)


def polynomials_of(
    games: Games, layout: Layout, fineness: int = 1
) -> tuple[SquareSystem, Params, Polynomials]:
    """For games of one n: the system and its params as kernels take them, and the polynomials."""
    n = games.n + layout.raised
    if has_closed_form(games):
        return *laid_out_system(games, layout), _of_closed_form(*institution_of(games), n)
    if is_live(games):
        system, params = laid_out_system(games, layout)
        return system, params, interpolated(system.payoffs, params, max(n, 4), fineness)
    payoffs, slopes = payoffs_on_square(games, layout, growth_of(numbers_of_rule(games)))
    polynomials = in_bernstein_form(payoffs, terms_of(payoffs, slopes), n, max(n, 3))
    return *laid_out_system(games, layout, payoffs=payoffs), polynomials
