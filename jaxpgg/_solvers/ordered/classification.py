"""The regimes of many games at once, with their attractors and their dividing saddles."""

from typing import Any, NamedTuple

import jax
from jax import Array

from jaxpgg._engine.batches import in_batches
from jaxpgg._engine.kernels import Kernel
from jaxpgg._model.game import Games
from jaxpgg._model.institution import unexpanded_institution
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._solvers.ordered.fate import Divider, divider_of
from jaxpgg._solvers.ordered.regime import Regime
from jaxpgg._solvers.ordered.scaled_game import ScaledGame, has_two_strategies, scaled_game_of
from jaxpgg._solvers.ordered.skeleton import Skeleton, long_run, skeleton_of

CLASSIFY_BATCH = 1024


class Sides(NamedTuple):
    """The regime, and x and the mean payoff at its lower and at its upper attractor."""

    regime: Regime
    lower: tuple[Array, Array]
    upper: tuple[Array, Array]


class Classification(NamedTuple):
    sides: Sides
    game: ScaledGame
    divider: Divider


def skeletons_of(params: Params, bits: int, two_strategies: bool) -> Skeleton:
    return jax.vmap(lambda one: skeleton_of(scaled_game_of(one, bits), two_strategies))(params)


def sides_of(skeleton: Skeleton, c: Array) -> Sides:
    regime = skeleton.regime
    lower, upper = (long_run(skeleton, fate) for fate in (regime.lower, regime.upper))
    return Sides(regime, (lower[0], lower[1] * c), (upper[0], upper[1] * c))


@Kernel
def classify_kernel(
    params: Params, live: Array, *, bits: int, two_strategies: bool
) -> Classification:
    skeleton = skeletons_of(params, bits, two_strategies)
    return Classification(
        sides_of(skeleton, params["c"]), skeleton.game, divider_of(skeleton.saddle)
    )


def over_games(kernel: Kernel, games: Games, batch: int) -> Any:
    """Run a kernel of (params, live, bits, two_strategies) over the games, so many at a time."""
    rule, params = unexpanded_institution(games)
    two_strategies = has_two_strategies(games)
    return in_batches(kernel, params, batch, bits=rule.bits, two_strategies=two_strategies)


def classify_games(games: Games) -> Classification:
    return over_games(classify_kernel, games, CLASSIFY_BATCH)
