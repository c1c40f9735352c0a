"""Fixation chances and the stationary state of one game in a finite population."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from jaxpgg._arrays import Floats
from jaxpgg._errors import ComputationError, warn
from jaxpgg._model.game import Game, Games, batch_of
from jaxpgg._model.parameters import NUMBERS
from jaxpgg._model.strategy_payoffs import compositions_of
from jaxpgg._results.labelling import result_for
from jaxpgg._runs.spec.space import Space
from jaxpgg._solvers.choice import form_of_game
from jaxpgg._solvers.finite.chains import (
    MISLEADING_DEPTH,
    check_populations,
    is_general,
    solve_chains,
    stationary_means,
)
from jaxpgg._solvers.finite.costs import costs_of
from jaxpgg._studies.keywords import Process

_PAIR = ("resident", "mutant")


def _costs(game: Games, frequency: Floats, distribution: Floats | None) -> dict[str, Any]:
    costs = costs_of(game, frequency, distribution)
    return {
        "spending": ((), costs.spending, {"long_name": "stationary spending for each head"}),
        "fixation_time": (_PAIR, costs.fixation_time, {"long_name": "mean generations it takes"}),
        "fixation_spending": (
            _PAIR,
            costs.fixation_spending,
            {"long_name": "mean spent meanwhile"},
        ),
    }


def finite(
    game: Game,
    population: int,
    beta: float,
    mutation: float | None = None,
    *,
    process: Process = "fermi",
) -> xr.Dataset:
    """Fixation chances and stationary mean frequencies among `population` players.

    With `mutation`, the result has the exact `distribution` of the full chain. Without it, the
    frequencies are those of the rare-mutation limit. In the "moran" process a player's fitness is
    1 - beta + beta * payoff.

    Returns:
        A Dataset of `frequency`, `fixation`, `log10_fixation`, `well_depth` and `spending`. For a
        mutant that does take over, `fixation_time` is the mean time, in generations of `population`
        steps, and `fixation_spending` the mean total for each head. The Moran process and rules of
        other forms have no times and no spending, and their `distribution` runs along `state`.

    Raises:
        InputError: the population is smaller than a group, or too large for the full chain, or a
            fitness is not positive.
        ComputationError: the chain's chances are beyond the range of a float.

    Example:
        >>> jaxpgg.finite(jaxpgg.Game(delta=0.3), population=50, beta=0).frequency.values.round(3)
        array([0.333, 0.333, 0.333])
    """
    given = {"population": population, "beta": beta} | (
        {} if mutation is None else {"mutation": mutation}
    )
    settings = {name: NUMBERS[name].check_one(value) for name, value in given.items()}
    games, form = batch_of(game).varied(**settings), form_of_game(game, process)
    games = replace(games, process=form.process)
    check_populations(settings | {"n": game.n}, [game.compulsory], False, form)
    _, (frequency,), (logs,), (depth,), distribution = next(solve_chains(games))
    if np.isnan(frequency).any():
        raise ComputationError(
            "The chances of passing between this chain's peaks are beyond the range of any float. "
            "Use a smaller beta or population, or a larger mutation."
        )
    if mutation is None and depth > MISLEADING_DEPTH:
        warn(
            "The rare-mutation limit misleads here: a mix of two kinds lasts about "
            f"10^{depth / np.log(10):.1f} "
            "times as long as under drift. Give `mutation=` for the full chain."
        )
    names = games.strategies.names
    logs = np.pad(logs, (0, len(names) - len(logs)), constant_values=np.nan)
    variables: dict[str, Any] = {
        "frequency": ("strategy", frequency, {"long_name": "stationary mean frequency"}),
        "fixation": (_PAIR, np.exp(logs), {"long_name": "chance that one mutant takes over"}),
        "log10_fixation": (_PAIR, logs / np.log(10)),
        "well_depth": ((), depth),
    }
    coords: dict[str, Any] = settings | {dim: list(names) for dim in ("strategy", *_PAIR)}
    if not is_general(games):
        variables |= _costs(games, frequency, None if distribution is None else distribution[0])
    if distribution is not None:
        dims = ("state",) if is_general(games) else ("non_participants", "cooperators")
        variables["distribution"] = dims, distribution[0], {"long_name": "stationary probability"}
        if is_general(games):
            counts = compositions_of(settings["population"], games.kinds)
            variables["players"] = (
                ("state", "strategy"),
                np.pad(counts, [(0, 0), (0, int(game.compulsory))]),
            )
        else:
            coords |= dict(zip(dims, map(np.arange, distribution.shape[1:]), strict=True))
    return result_for(
        game, "finite", settings, variables, coords, form=form._replace(searched=False)
    )


def check_fitness(space: Space) -> None:
    """Before a scan under the Moran process: at the corners of its grid, where payoffs peak."""
    if space.form.process != "moran" or space.examples:
        return
    for games in space.corners():
        numbers = {name: column for name, column in games.numbers.items() if name != "mutation"}
        stationary_means(replace(games, numbers=numbers))
