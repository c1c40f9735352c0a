"""Fixation chances and the stationary state of one game in a finite population."""

from typing import Any

import numpy as np
import xarray as xr

from jaxpgg._errors import ComputationError, warn
from jaxpgg._model.game import Game, batch_of
from jaxpgg._model.labels import STRATEGIES
from jaxpgg._model.parameters import NUMBERS
from jaxpgg._results.labelling import result_for
from jaxpgg._solvers.finite.chains import MISLEADING_DEPTH, check_populations, solve_chains
from jaxpgg._solvers.finite.costs import costs_of


def finite(game: Game, population: int, beta: float, mutation: float | None = None) -> xr.Dataset:
    """Fixation chances and stationary mean frequencies among `population` players.

    With `mutation`, the result has the exact `distribution` of the full chain. Without it, the
    frequencies are those of the rare-mutation limit.

    Returns:
        A Dataset of `frequency`, `fixation`, `log10_fixation`, `well_depth` and `spending`. For a
        mutant that does take over, `fixation_time` is the mean time, in generations of `population`
        steps, and `fixation_spending` the mean total for each head.

    Raises:
        InputError: the population is smaller than a group, or too large for the full chain.
        ComputationError: the chain's chances are beyond the range of a float.

    Example:
        >>> jaxpgg.finite(jaxpgg.Game(delta=0.3), population=50, beta=0).frequency.values.round(3)
        array([0.333, 0.333, 0.333])
    """
    given = {"population": population, "beta": beta} | (
        {} if mutation is None else {"mutation": mutation}
    )
    settings = {name: NUMBERS[name].check_one(value) for name, value in given.items()}
    games = batch_of(game).varied(**settings)
    check_populations(settings | {"n": game.n}, [game.compulsory], listed=False)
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
    logs, pair = np.pad(logs, (0, 3 - len(logs)), constant_values=np.nan), ("resident", "mutant")
    costs = costs_of(games, frequency, None if distribution is None else distribution[0])
    variables: dict[str, Any] = {
        "frequency": ("strategy", frequency, {"long_name": "stationary mean frequency"}),
        "fixation": (pair, np.exp(logs), {"long_name": "chance that one mutant takes over"}),
        "log10_fixation": (pair, logs / np.log(10)),
        "well_depth": ((), depth),
        "spending": ((), costs.spending, {"long_name": "stationary spending for each head"}),
        "fixation_time": (pair, costs.fixation_time, {"long_name": "mean generations it takes"}),
        "fixation_spending": (pair, costs.fixation_spending, {"long_name": "mean spent meanwhile"}),
    }
    coords: dict[str, Any] = settings | dict.fromkeys(("strategy", *pair), list(STRATEGIES))  # noqa: RUF024
    if distribution is not None:
        variables["distribution"] = (
            ("non_participants", "cooperators"),
            distribution[0],
            {"long_name": "stationary probability"},
        )
        coords |= {
            "non_participants": np.arange(distribution.shape[1]),
            "cooperators": np.arange(distribution.shape[2]),
        }
    return result_for(game, "finite", settings, variables, coords)
