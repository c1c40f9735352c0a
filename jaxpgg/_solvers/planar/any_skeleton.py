"""Which kind of skeleton a flow in the plane gets.

- Two populations, or two strategies and an environment, get that of `product_polynomials.py`.
- A rule with a switch gets that of `glued.py`.
- Any other game gets that of `polynomial_skeleton.py` if its edges are invariant, and otherwise
  that of `entered_skeleton.py`.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from jaxpgg._arrays import Integers, Tree
from jaxpgg._engine.devices import spread
from jaxpgg._model.game import Games
from jaxpgg._model.institution import Institution
from jaxpgg._model.layout import APEXES, Layout, layouts_of
from jaxpgg._model.payoff_table import has_step
from jaxpgg._model.square_table import SquareTable
from jaxpgg._model.switch import planes_of
from jaxpgg._model.systems import alike_games, is_live, keeps_faces
from jaxpgg._numerics.rows import in_order, pieces_of
from jaxpgg._solvers.planar.entered_skeleton import entered_skeleton
from jaxpgg._solvers.planar.glued import glued_skeleton
from jaxpgg._solvers.planar.polynomial_skeleton import skeleton_of
from jaxpgg._solvers.planar.product_polynomials import layouts_for, product_skeleton
from jaxpgg._solvers.planar.skeleton import Skeleton
from jaxpgg._solvers.settings import Sampling

# The most games that share a skeleton. Fewer do if their payoffs are interpolated on many patches.
_MOST_GAMES = 2048
_MOST_ON_PATCHES = 16
# If its interpolants are not near enough, each patch is cut into this many parts each way.
_FINER = 6


def _layouts(games: Games) -> Iterator[tuple[Integers, Layout]]:
    """As `layouts_of`. But if a switch runs through a vertex, that vertex must be the apex."""
    if not has_step(games) or games.space.size == 2 or games.strategies.optional:
        yield from layouts_of(games)
        return
    on_switch = planes_of(games) == 0
    apex = np.where(on_switch.sum(axis=1) == 1, on_switch.argmax(axis=1), -1)
    for one in np.unique(apex).tolist():
        some = np.flatnonzero(apex == one)
        for rows, layout in layouts_of(games.take(some), apexes=APEXES if one < 0 else [one]):
            yield some[rows], layout


def _fine_enough(
    games: Games, rows: Integers, build: Callable[..., Skeleton]
) -> Iterator[tuple[Integers, Skeleton]]:
    """The skeleton of these rows, or one for each of them if some need finer patches."""
    skeleton = build(games.take(rows))
    # Finer patches cannot help payoffs that come from a table or from a closed form.
    if skeleton.isolated.all() or isinstance(skeleton.system.payoffs, SquareTable | Institution):
        yield rows, skeleton
        return
    for row, is_enough in zip(rows[:, None], skeleton.isolated, strict=True):
        yield row, build(games.take(row), fineness=1 if is_enough else _FINER)


def _of_products(games: Games, sampling: Sampling) -> Iterator[tuple[Integers, Skeleton]]:
    for rows, layout, simplex in layouts_for(games):
        build = partial(product_skeleton, layout=layout, sampling=sampling)
        if layout.is_polynomial:
            yield rows, build(games.take(rows), simplex=simplex)
        else:
            for some in pieces_of(rows, _MOST_ON_PATCHES):
                yield from _fine_enough(games, some, build)


def skeletons_of(games: Games, sampling: Sampling) -> Iterator[tuple[Integers, Skeleton]]:
    """For games that are alike: some skeletons, each with its rows among the games."""
    if not games.strategies.is_one_simplex:
        yield from _of_products(games, sampling)
    elif keeps_faces(games):
        build = glued_skeleton if has_step(games) else skeleton_of
        for rows, layout in _layouts(games):
            yield from _fine_enough(games, rows, partial(build, layout=layout, sampling=sampling))
    elif has_step(games):
        yield np.arange(len(games)), glued_skeleton(games, layout=None, sampling=sampling)
    else:
        yield np.arange(len(games)), entered_skeleton(games, sampling)


def over_any_skeletons(
    games: Games, sampling: Sampling, work: Callable[[Skeleton, Integers], Tree]
) -> Tree:
    """work(a skeleton, its rows among the games), joined into a table with a row for each game."""

    def of_alike(rows: Integers) -> Tree:
        skeletons = skeletons_of(games.take(rows), sampling)
        parts = [(own, work(skeleton, rows[own])) for own, skeleton in skeletons]
        return in_order([own for own, _ in parts], [found for _, found in parts])

    has_patches = is_live(games) and games.strategies.is_one_simplex
    alike = alike_games(games, _MOST_ON_PATCHES if has_patches else _MOST_GAMES)
    return in_order(alike, list(spread(of_alike, alike)))
