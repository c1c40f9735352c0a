"""The skeleton of two populations, or of two strategies with an environment.

The field of `_model/product_square.py` is written as polynomials, in one of three ways.

- Two populations under the replicator equation have payoff tables, which are already the
  coefficients of G and Z in the Bernstein basis.
- Under the same equation, most rules that read the state are polynomials of a low degree too. One
  is fitted to the field at a mesh of nodes, and must give it there to within rounding.
- Any other field is interpolated on patches, with one more patch for each margin.

In the first two cases, orbits are followed in kernels that all rules share.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from jaxpgg._arrays import Floats, Integers
from jaxpgg._engine.batches import in_batches
from jaxpgg._model.game import Games
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.payoff_table import ROUNDING, reads_frequencies
from jaxpgg._model.product_space import ProductSpace
from jaxpgg._model.product_square import ProductLayout, ProductOnSquare, product_layouts
from jaxpgg._model.square_table import SquareTable, size_for
from jaxpgg._model.system import SimplexSystem, SquareSystem, System
from jaxpgg._model.systems import simplex_system_of
from jaxpgg._numerics.bernstein import basis, binomials, elevation
from jaxpgg._numerics.enclosure import interpolation
from jaxpgg._numerics.rows import taken
from jaxpgg._solvers.planar.polynomial_skeleton import PolynomialSkeleton
from jaxpgg._solvers.planar.polynomials import Polynomials, on_patches, payoffs_kernel
from jaxpgg._solvers.planar.skeleton import Skeleton
from jaxpgg._solvers.settings import Sampling

# The sizes of `SquareTable` that are fitted, in turn, and the degree of the mesh of nodes.
_FITTED_SIZES = (5, 8)
_NODES = 10
_GAMES_AT_ONCE = 256
# A fit's rounding, as a part of the largest value.
_FIT_ROUNDING = 1e-12
# The patches along a coordinate: this many, and one more for so many players of a group.
_PATCHES = 5
_PLAYERS_FOR_A_PATCH = 8
OnSimplex = tuple[SimplexSystem, Params]


def _tabulated(games: Games, simplex: OnSimplex) -> Floats:
    """(game, 4, i, j): the two payoffs of the square, and their roundings."""
    space = games.space
    assert isinstance(space, ProductSpace)
    along, up = space.seats_for(games.n)
    params = simplex[1]
    table = params["table"][:, :4] * params["speeds"][..., None]
    table = table / space.orderings(games.co_players)
    table = table.reshape(len(games), 2, 2, along + 1, up + 1)[..., ::-1, ::-1]
    rates = table[:, :, 0] - table[:, :, 1]
    # These multiply a polynomial by f, and by 1 - f.
    power = np.arange(along + 1)
    by_f, by_not_f = np.zeros((2, along + 2, along + 1))
    by_f[power + 1, power] = (power + 1) / (along + 1)
    by_not_f[power, power] = 1 - power / (along + 1)
    (gain, rise), (gain_size, rise_size) = (one.swapaxes(0, 1) for one in (rates, np.abs(rates)))
    rise, rise_size = ((by_f + by_not_f) @ one for one in (rise, rise_size))
    payoffs = [by_not_f @ gain - rise, -by_f @ gain - rise]
    sizes = [by_not_f @ gain_size + rise_size, by_f @ gain_size + rise_size]
    return np.stack([*payoffs, *(ROUNDING * size for size in sizes)], axis=1)


def _fitted(simplex: OnSimplex, layout: ProductLayout) -> Floats:
    """The same from values at nodes. What a fit misses by counts as rounding."""
    system, params = simplex
    nodes = interpolation(_NODES)[0]
    mesh = np.tile(nodes, (len(params[System.scale]), 1))
    rule = ProductOnSquare(system, layout)
    values = in_batches(payoffs_kernel, (params, mesh, mesh), _GAMES_AT_ONCE, rule=rule)
    rounding = _FIT_ROUNDING * np.abs(values).max(axis=(1, 2, 3), keepdims=True)
    for size in _FITTED_SIZES:
        along, up = (basis(degree, nodes, 1 - nodes) for degree in (size - 1, size - 2))
        table = np.linalg.pinv(along) @ values @ np.linalg.pinv(up).T
        misfit = np.abs(along @ table @ up.T - values).max(axis=(1, 2, 3), keepdims=True)
        if (misfit <= rounding).all():
            break
    return np.hstack([table, np.broadcast_to(rounding + 10 * misfit, table.shape)])


def layouts_for(games: Games) -> Iterator[tuple[Integers, ProductLayout, OnSimplex | None]]:
    """For games that are alike: each layout with its rows.

    Calling the rule is costly, so a polynomial one comes with the system that was made to fit it.
    """
    for rows, layout in product_layouts(games):
        if games.dynamics not in (None, "replicator") or layout.has_margins:
            yield rows, layout, None
            continue
        simplex = system, params = simplex_system_of(games.take(rows))
        fits = np.ones(len(rows), bool)
        if reads_frequencies(games):
            table = np.abs(_fitted(simplex, layout))
            fits = table[:, 2, 0, 0] <= 20 * _FIT_ROUNDING * table[:, :2].max(axis=(1, 2, 3))
        if fits.any():
            yield rows[fits], replace(layout, is_polynomial=True), (system, taken(params, fits))
        if not fits.all():
            yield rows[~fits], layout, None


def _breaks(kinks: Floats, patches: int) -> Floats:
    # They are closer beside the edges, and a little uneven, since roots like round numbers.
    even = np.linspace(0, 1, patches + 1) ** 1.0127
    parts = (even + np.sin(np.pi / 2 * even) ** 2) / 2
    return np.unique([0, *(kinks[0] + (1 - kinks.sum()) * parts), 1])


def _polynomials_of(
    games: Games, simplex: OnSimplex, layout: ProductLayout, fineness: int
) -> tuple[SquareSystem, Params, Polynomials]:
    """As `polynomials_of`."""
    system, params = simplex
    scale = {"c": params[System.scale]}
    if not layout.is_polynomial:
        field = ProductOnSquare(system, layout)
        n = games.n * games.space.depends_on_n
        patches = fineness * (_PATCHES + n // _PLAYERS_FOR_A_PATCH)
        f_breaks, z_breaks = (_breaks(kinks, patches) for kinks in layout.kinks)
        polynomials = on_patches(field, params, np.tile(f_breaks, (len(games), 1)), z_breaks)
        return SquareSystem(field, has_apex=False), {**params, **scale}, polynomials
    table = _fitted(simplex, layout) if reads_frequencies(games) else _tabulated(games, simplex)
    # What is within rounding of 0 is 0, so that an edge or a corner can vanish exactly.
    table[:, :2] *= np.abs(table[:, :2]) > table[:, 2:]
    along, up = np.subtract(table.shape[2:], 1)
    size = size_for(max(along + 1, up + 2))
    payoffs = elevation(along, size - 1) @ table[:, :2] @ elevation(up, size - 2).T
    params = {
        "payoffs": (payoffs * np.outer(binomials(size - 1), binomials(size - 2))).mT[..., ::-1, :],
        "played": np.tile(binomials(size - 2), (len(games), 1)),
        "raised": np.ones(len(games)),
    }
    ends = np.array([0.0, 1])
    polynomials = Polynomials(
        table[:, None, None], np.ones(2), np.tile(ends, (len(games), 1)), ends
    )
    return SquareSystem(SquareTable(size), has_apex=False), params | scale, polynomials


@dataclass(frozen=True)
class ProductSkeleton(PolynomialSkeleton):
    layout: ProductLayout

    def of_other(self, games: Games) -> Skeleton:
        return product_skeleton(games, self.layout, self.sampling, self.fineness)


def product_skeleton(
    games: Games,
    layout: ProductLayout,
    sampling: Sampling,
    fineness: int = 1,
    simplex: OnSimplex | None = None,
) -> ProductSkeleton:
    """For games that are alike. Give their system on the `simplex` if that is at hand."""
    simplex = simplex or simplex_system_of(games)
    square = _polynomials_of(games, simplex, layout, fineness)
    group_size = max(square[2].table.shape[-2:])
    found = ProductSkeleton.searched(games, layout, square, group_size, sampling, fineness)
    # Starts that are not uniform have no law on a square with margins, so such games are sampled.
    has_law = not layout.has_margins or sampling.density is None
    return replace(found, isolated=found.isolated & has_law, known_simplex=simplex)
