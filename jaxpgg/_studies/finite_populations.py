"""The result of `finite` for several populations."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from jaxpgg._errors import InputError
from jaxpgg._model.game import Games
from jaxpgg._model.parameters import NUMBERS
from jaxpgg._model.populations import Populations
from jaxpgg._solvers.finite.chains import MISLEADING_DEPTH
from jaxpgg._solvers.finite.populations import full_chain, rare_mutation_limit

# One size for all, a size for each population in their order or by name, or the text "50,20".
Sizes = int | str | Sequence[int] | Mapping[str, int]


def checked_sizes(given: Sizes, strategies: Populations) -> list[int]:
    names = strategies.populations
    if isinstance(given, Mapping):
        sizes = [given[name] for name in names] if given.keys() == set(names) else []
    else:
        sizes = np.ravel(given.split(",") if isinstance(given, str) else given).tolist()
        sizes *= len(names) if len(sizes) == 1 else 1
    if len(sizes) != len(names):
        raise InputError(
            f"must be one size, or one for each of {', '.join(names)}; got {given!r}", "population"
        )
    return [int(NUMBERS["population"].check_one(size)) for size in sizes]


def variables_of_populations(game: Games, sizes: Sequence[int]) -> dict[str, xr.Variable]:
    """With the coordinates of their own dimensions."""

    def variable(dims: tuple[str, ...], values: object, meaning: str) -> xr.Variable:
        return xr.Variable(dims, values, {"long_name": meaning})

    strategies = game.strategies
    assert isinstance(strategies, Populations)
    rare = rare_mutation_limit(game, sizes)
    misleads = "mutation" not in game.numbers and rare.well_depth > MISLEADING_DEPTH
    frequency, chances = (np.where(misleads, np.nan, one) for one in (rare.frequency, rare.chances))
    pair = "resident", "mutant"
    variables = {
        "resident": xr.Variable("resident", list(map(strategies.label, strategies.vertices))),
        "of": xr.Variable("of", list(strategies.populations)),
        "population": variable(("of",), list(sizes), "players in each population"),
        "fixation": variable(pair, np.exp(rare.log_fixation), "chance that one mutant takes over"),
        "log10_fixation": xr.Variable(pair, rare.log_fixation / np.log(10)),
        "well_depth": xr.Variable((), rare.well_depth),
    }
    if game.numbers.get("mutation", np.zeros(1))[0] > 0:
        chain = full_chain(game, sizes)
        frequency = chain.frequency
        bound = "bound on the relative error of each stationary probability"
        variables |= {
            "players": xr.Variable(("state", "strategy"), chain.states),
            "distribution": variable(("state",), chain.distribution, "stationary probability"),
            "selection_gradient": variable(
                ("state", "strategy"), chain.gradient, "mean gain in frequency in a generation"
            ),
            "distribution_error": variable((), chain.error, bound),
        }
    else:
        variables["resident_chance"] = variable(("resident",), chances, "stationary probability")
    return {
        "frequency": variable(("strategy",), frequency, "stationary mean frequency")
    } | variables
