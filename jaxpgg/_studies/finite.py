"""Fixation chances and the stationary state of one game in a finite population, or in several.

With one population the residents are its strategies. With several, a resident is a strategy for
each population. Both results have the same core, to which one population adds times and costs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxpgg._arrays import Floats
from jaxpgg._errors import ComputationError, InputError, warn
from jaxpgg._model.form import Form
from jaxpgg._model.game import Game, Games, batch_of, flat_options
from jaxpgg._model.ledger import has_ledger
from jaxpgg._model.parameters import NUMBERS
from jaxpgg._model.populations import Populations
from jaxpgg._model.state_space import compositions_of
from jaxpgg._results.labelling import result_for
from jaxpgg._solvers.choice import form_of_game
from jaxpgg._solvers.finite.chains import MISLEADING_DEPTH, Chains, solve_chains
from jaxpgg._solvers.finite.costs import spending_meanwhile, stationary_spending, times_of
from jaxpgg._solvers.finite.limits import check_options, check_populations, check_sizes
from jaxpgg._solvers.finite.populations import full_chain, rare_mutation_limit
from jaxpgg._solvers.finite.processes import selection_gradient
from jaxpgg._studies.keywords import Process

_PAIR = ("resident", "mutant")
Variables = dict[str, xr.Variable]
# One size for all, a size for each population in their order or by name, or the text "50,20".
Sizes = int | str | Sequence[int] | Mapping[str, int]


def _variable(dims: tuple[str, ...], values: ArrayLike, meaning: str) -> xr.Variable:
    return xr.Variable(dims, values, {"long_name": meaning})


def _frequency_variables(frequency: Floats) -> Variables:
    return {"frequency": _variable(("strategy",), frequency, "stationary mean frequency")}


def _fixation_variables(log_fixation: Floats, well_depth: float) -> Variables:
    return {
        "fixation": _variable(_PAIR, np.exp(log_fixation), "chance that one mutant takes over"),
        "log10_fixation": xr.Variable(_PAIR, log_fixation / np.log(10)),
        "well_depth": xr.Variable((), well_depth),
    }


def _full_chain_variables(
    dims: tuple[str, ...], chances: Floats, gradient: Floats, gradient_meaning: str, error: float
) -> Variables:
    bound = "bound on the relative error of each stationary probability"
    return {
        "distribution": _variable(dims, chances, "stationary probability"),
        "selection_gradient": _variable((*dims, "strategy"), gradient, gradient_meaning),
        "distribution_error": _variable((), error, bound),
    }


def _for_all_strategies(game: Games, values: Floats, blank: float = np.nan) -> Floats:
    """A result names every strategy, even one that cannot be played in this game."""
    whole = np.full([len(game.strategies)] * values.ndim, blank, float)
    whole[tuple(map(slice, values.shape))] = values
    return whole


def _cost_variables(game: Games, chains: Chains) -> Variables:
    def by_pair(values: Floats, meaning: str) -> xr.Variable:
        return _variable(_PAIR, _for_all_strategies(game, values), meaning)

    times = times_of(game, chains)
    variables = {
        "fixation_time": by_pair(times.fixation, "mean generations it takes"),
        "invasion_time": by_pair(times.invasion, "mean generations of any invasion"),
    }
    if not has_ledger(game):
        return variables
    spent = spending_meanwhile(game, chains)
    rate = stationary_spending(game, chains)
    return variables | {
        "spending": _variable((), rate, "stationary spending for each head"),
        "fixation_spending": by_pair(spent.fixation, "mean spent meanwhile"),
        "invasion_spending": by_pair(spent.invasion, "mean spent in any invasion"),
    }


def _distribution_variables(game: Games, chains: Chains, as_grid: bool) -> Variables:
    """The full chain's variables: along a list of states, or on a grid of the counts of N and C."""
    assert not (chains.distribution is None or chains.payoffs is None or chains.error is None)
    states = compositions_of(int(game.numbers["population"][0]), game.space.size)
    players = game.reported(states)
    chances = chains.distribution[0]
    gradient = game.reported(selection_gradient(game, states, chains.payoffs)[0])
    dims: tuple[str, ...] = ("state",)
    others = {"players": xr.Variable(("state", "strategy"), players)}
    if as_grid:
        dims = ("non_participants", "cooperators")
        places = players[:, 2], players[:, 0]
        shape = [counts.max() + 1 for counts in places]
        others = {k: xr.Variable(k, np.arange(size)) for k, size in zip(dims, shape, strict=True)}
        grids = np.zeros(shape), np.full((*shape, len(game.strategies)), np.nan)
        grids[0][places] = chances
        grids[1][places] = gradient
        chances, gradient = grids
    return others | _full_chain_variables(
        dims, chances, gradient, "mean gain in a step", chains.error[0]
    )


def _check_answer(variables: Variables) -> None:
    """Say why the mean frequencies are NaN, if they are. For the full chain that is an error."""
    if not np.isnan(variables["frequency"].values).any():
        return
    if "distribution" in variables:
        raise ComputationError(
            "The chances of passing between this chain's peaks are beyond the range of any float. "
            "Use a smaller beta or population, or a larger mutation."
        )
    decades = float(variables["well_depth"]) / np.log(10)
    warn(
        "The mean frequencies are not computed, because the rare-mutation limit misleads here: a "
        f"mix of two kinds lasts about 10^{decades:.1f} times as long as "
        "under drift. Give `mutation=` for the full chain, or `mutation=0` for that limit."
    )


def _of_one_population(games: Games, form: Form) -> Variables:
    chains = solve_chains(games)
    variables = _frequency_variables(_for_all_strategies(games, chains.frequency[0], 0))
    log_fixation = _for_all_strategies(games, chains.log_fixation[0])
    variables |= _fixation_variables(log_fixation, chains.well_depth[0])
    if chains.error is not None:
        # With the paper's strategies and the default process, the distribution lies on a grid.
        as_grid = form._replace(labels=()) == Form()
        variables |= _distribution_variables(games, chains, as_grid)
    _check_answer(variables)
    residents = {"resident": xr.Variable("resident", list(games.strategies.names))}
    return variables | _cost_variables(games, chains) | residents


def _checked_sizes(given: Sizes, strategies: Populations) -> list[int]:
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


def _of_several_populations(games: Games, strategies: Populations, sizes: list[int]) -> Variables:
    rare = rare_mutation_limit(games, sizes)
    if games.numbers.get("mutation", np.zeros(1))[0] > 0:
        chain = full_chain(games, sizes)
        frequency = chain.frequency
        meaning = "mean gain in frequency in a generation"
        stationary = {"players": xr.Variable(("state", "strategy"), chain.states)}
        stationary |= _full_chain_variables(
            ("state",), chain.distribution, chain.gradient, meaning, chain.error
        )
    else:
        misleads = "mutation" not in games.numbers and rare.well_depth > MISLEADING_DEPTH
        frequency = np.where(misleads, np.nan, rare.frequency)
        chances = np.where(misleads, np.nan, rare.chances)
        stationary = {
            "resident_chance": _variable(("resident",), chances, "stationary probability")
        }
    variables = _frequency_variables(frequency) | {
        "resident": xr.Variable("resident", list(map(strategies.label, strategies.vertices))),
        "of": xr.Variable("of", list(strategies.populations)),
        "population": _variable(("of",), sizes, "players in each population"),
    }
    variables |= _fixation_variables(rare.log_fixation, rare.well_depth) | stationary
    _check_answer(variables)
    return variables


def finite(
    game: Game,
    population: Sizes,
    beta: float,
    mutation: float | None = None,
    *,
    process: Process = "fermi",
) -> xr.Dataset:
    """Fixation chances and stationary mean frequencies among `population` players.

    With a `mutation` above 0, the result has the exact `distribution` of the full chain, and in
    `distribution_error` a bound on the relative error of each probability above 1e-250. With 0,
    the frequencies are those of the rare-mutation limit. So they are with no `mutation`, unless a
    mix is long-lived: then they and the spending are NaN, and a warning says so. In the "moran"
    process a player's fitness is 1 - beta + beta * payoff.

    Several populations take one size for all, or one for each. Their `resident` is a strategy for
    each population, and their result has no times and no spending.

    Returns:
        A Dataset of `frequency`, `fixation`, `log10_fixation`, `well_depth` and `spending`. For a
        mutant that does take over, `fixation_time` is the mean time, in generations of `population`
        steps, and `fixation_spending` the mean total for each head. `invasion_time` and
        `invasion_spending` are the same over all invasions, failed ones included. A game with no
        institution has no spending. The full chain also has its `selection_gradient`. Under the
        Moran process and rules of other forms, that and the `distribution` run along `state`.

    Raises:
        InputError: the population is smaller than a group, or too large for the full chain, or a
            fitness is not positive.
        ComputationError: the chain's chances are beyond the range of a float.

    Example:
        >>> jaxpgg.finite(jaxpgg.Game(delta=0.3), population=50, beta=0).frequency.values.round(3)
        array([0.333, 0.333, 0.333])
    """
    given = {"beta": beta} if mutation is None else {"beta": beta, "mutation": mutation}
    numbers = {name: NUMBERS[name].check_one(value) for name, value in given.items()}
    games = batch_of(game)
    form = form_of_game(game, process)
    games = replace(games.varied(**numbers), process=form.process)
    coords: dict[str, Any] = {dim: list(game.strategies) for dim in ("strategy", "mutant")}
    settings: dict[str, Any]
    if isinstance(games.strategies, Populations):
        sizes = _checked_sizes(population, games.strategies)
        settings = {"population": sizes} | numbers
        check_options(flat_options(game) | settings, form)
        check_sizes(sizes, flat_options(game) | settings, form)
        variables = _of_several_populations(games, games.strategies, sizes)
        coords |= numbers
    else:
        settings = {"population": NUMBERS["population"].check_one(cast(int, population))} | numbers
        check_populations(flat_options(game) | settings, False, form)
        variables = _of_one_population(games.varied(**settings), form)
        coords |= settings
    return result_for(
        game, "finite", settings, variables, coords, form=form._replace(searched=False)
    )
