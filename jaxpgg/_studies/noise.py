"""Many orbits of one game under rare shocks and mutation."""

import numpy as np
import xarray as xr

from jaxpgg._arrays import Floats
from jaxpgg._errors import InputError
from jaxpgg._model.declaration import Domain, check_count
from jaxpgg._model.game import Game, Games, batch_of
from jaxpgg._model.group_limits import require_one_simplex
from jaxpgg._model.states import Start, check_start, counted_in_x, name_of_x
from jaxpgg._results.labelling import frequency_variables, result_for
from jaxpgg._solvers.arrivals import ARRIVAL
from jaxpgg._solvers.flow.shocks import BATCH, Noise, runs_of
from jaxpgg._studies.orbit import TIME

# The most states that a result may hold, over all its runs.
MAX_STATES = 20_000_000
# The most shocks that one run may expect.
MAX_SHOCKS = 1_000_000
_DOMAINS = {
    "shock_rate": Domain(),
    "shock_size": Domain(low=1e-30, high=0.999999),
    "mutation": Domain(high=1),
    "arrival": ARRIVAL.domain,
}


def _checked_start(games: Games, start: Start | None) -> Floats:
    """The start. By default it is the vertex of the last strategy that is no part of x."""
    strategies = games.strategies
    others = np.flatnonzero(~counted_in_x(strategies)[: games.space.size])
    if not len(others):
        raise InputError("Noise times a level of cooperation, and here every strategy cooperates.")
    last_vertex = np.eye(len(strategies))[others[-1]]
    return check_start(last_vertex if start is None else start, games.space, strategies)


def _checked_settings(leaving: float | None, **given: float) -> dict[str, float]:
    settings = {name: _DOMAINS[name].check_one(name, value) for name, value in given.items()}
    level = settings["arrival"]
    below_it = Domain(high=level * (1 - 1e-9), above_low=True)
    settings["leaving"] = below_it.check_one("leaving", level / 2 if leaving is None else leaving)
    return settings


def _check_shocks(count: float) -> None:
    if count > MAX_SHOCKS:
        raise InputError(
            f"times the time must be at most {MAX_SHOCKS:,} shocks; got {count:g}", "shock_rate"
        )


def noise(
    game: Game,
    time: float,
    *,
    start: Start | None = None,
    shock_rate: float = 1e-4,
    shock_size: float = 0.01,
    mutation: float = 0.0,
    arrival: float = 0.99,
    leaving: float | None = None,
    runs: int = 256,
    samples: int = 501,
    seed: int = 0,
) -> xr.Dataset:
    """Orbits under noise, and when each first has x >= `arrival`: NaN if it never does.

    With strategies of your own, x is the sum of the cooperative ones, or else the first.

    Args:
        start: a frequency for each strategy. Default: N, or D in a compulsory game, or the last
            strategy that is no part of x.
        shock_rate: shocks for each unit of the model's own time, as a Poisson process.
            Near N the last shock fades only like 1/t, so keep this well below `shock_size`.
        shock_size: the part of the population that a shock replaces by a uniformly random mix.
        mutation: the rate at which a player turns into one of the other kinds. It is added to the
            game's own `mutation_rate`.
        leaving: the x to which a run that has arrived must fall, to have left. Default: arrival/2.
        runs, samples, seed: the number of orbits, of saved times, and the random seed.

    Returns:
        A Dataset of x, y, z and `peak` by `run` and `t`, and each run's `arrival_time` and
        `leaving_time`, which is NaN if it has not left. With other strategies or dynamics it has
        `frequency` along `strategy`.

    Raises:
        InputError: a keyword is outside its domain.
        ComputationError: an orbit ran out of steps.

    Example:
        >>> found = jaxpgg.noise(jaxpgg.Game(delta=1.2), 50, start=(0.3, 0.3, 0.4), runs=4)
        >>> int(found.arrival_time.count())
        4
    """
    games = batch_of(game)
    require_one_simplex(game.scheme, "Noise")
    time = TIME.check_one("time", time)
    state = _checked_start(games, start)
    settings = _checked_settings(
        leaving, shock_rate=shock_rate, shock_size=shock_size, mutation=mutation, arrival=arrival
    )
    samples = check_count("samples", samples, 2, MAX_STATES // BATCH)
    seed = check_count("seed", seed, 0, 2**32 - 1)
    runs = check_count("runs", runs, 1, MAX_STATES // samples)
    _check_shocks(settings["shock_rate"] * time)

    times = np.linspace(0, time, samples)
    found = runs_of(games, Noise(**settings), state, times, runs, seed)

    x = "x" if games.strategies.letters else name_of_x(games.strategies)
    meanings = {
        "peak": f"largest {x} since the time before",
        "arrival_time": f"first time with {x} >= {arrival}",
        "leaving_time": f"first later time with {x} <= {settings['leaving']}",
    }
    variables = frequency_variables(games, ("run", "t"), found.states)
    for (name, meaning), values in zip(meanings.items(), found[1:], strict=True):
        variables[name] = ("run", "t")[: values.ndim], values, {"long_name": meaning}
    recorded = settings | {"start": state.tolist(), "time": time, "runs": runs, "seed": seed}
    return result_for(game, "noise", recorded, variables, {"t": times})
