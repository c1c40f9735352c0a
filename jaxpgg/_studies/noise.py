"""Many orbits of one game under rare shocks and mutation."""

import numpy as np
import xarray as xr
from scipy.special import expit

from jaxpgg._engine.batches import in_batches
from jaxpgg._errors import ComputationError, InputError
from jaxpgg._model.declaration import Domain, check_count
from jaxpgg._model.game import Game, batch_with_institution
from jaxpgg._model.square import logits_of, states_of
from jaxpgg._model.states import Start, check_start
from jaxpgg._model.systems import square_system_of
from jaxpgg._numerics.rows import taken
from jaxpgg._results.labelling import result_for, state_variables
from jaxpgg._solvers.arrivals import ARRIVAL
from jaxpgg._solvers.flow.shocks import Noise, noise_kernel
from jaxpgg._studies.orbit import TIME

MAX_STATES = 20_000_000
MAX_SHOCKS = 1_000_000
_BATCH = 32
# Mutation leaves an edge at an infinite rate in logits, so such a start is moved this far inside.
_INSIDE = 1e-14
_DOMAINS = {
    "shock_rate": Domain(),
    "shock_size": Domain(low=1e-30, high=0.999999),
    "mutation": Domain(high=1),
    "arrival": ARRIVAL.domain,
}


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

    Args:
        start: (x, y, z). Default: N, or D in a compulsory game.
        shock_rate: shocks for each unit of the model's own time, as a Poisson process.
            Near N the last shock fades only like 1/t, so keep this well below `shock_size`.
        shock_size: the part of the population that a shock replaces by a uniformly random mix.
        mutation: the rate at which a player turns into one of the other kinds.
        leaving: the x to which a run that has arrived must fall, to have left. Default: arrival/2.
        runs, samples, seed: the number of orbits, of saved times, and the random seed.

    Returns:
        A Dataset of x, y, z and `peak` by `run` and `t`, and each run's `arrival_time` and
        `leaving_time`, which is NaN if it has not left.

    Raises:
        InputError: a keyword is outside its domain.
        ComputationError: an orbit ran out of steps.

    Example:
        >>> found = jaxpgg.noise(jaxpgg.Game(delta=1.2), 50, start=(0.3, 0.3, 0.4), runs=4)
        >>> int(found.arrival_time.count())
        4
    """
    games = batch_with_institution(game, "Noise")
    time = TIME.check_one("time", time)
    space = games.space
    last_vertex = np.eye(3)[space.size - 1]
    state = check_start(last_vertex if start is None else start, space)
    given = {
        "shock_rate": shock_rate,
        "shock_size": shock_size,
        "mutation": mutation,
        "arrival": arrival,
    }
    settings = {name: _DOMAINS[name].check_one(name, value) for name, value in given.items()}
    level = settings["arrival"]
    settings["leaving"] = Domain(high=level * (1 - 1e-9), above_low=True).check_one(
        "leaving", level / 2 if leaving is None else leaving
    )
    samples = check_count("samples", samples, 2, MAX_STATES // _BATCH)
    seed = check_count("seed", seed, 0, 2**32 - 1)
    runs = check_count("runs", runs, 1, MAX_STATES // samples)
    if settings["shock_rate"] * time > MAX_SHOCKS:
        raise InputError(
            f"times the time must be at most {MAX_SHOCKS:,} shocks; got "
            f"{settings['shock_rate'] * time:g}",
            "shock_rate",
        )
    inside = state + _INSIDE * (settings["mutation"] > 0) * games.reported(np.ones(space.size))
    times = np.linspace(0, time, samples)
    system, params = square_system_of(games)
    shared = (taken(params, 0), Noise(**settings), logits_of(inside), times, np.uint32(seed))
    logits, arrived, left, finished = in_batches(
        noise_kernel,
        np.arange(runs),
        _BATCH,
        *shared,
        system=system,
        two_strategies=space.size == 2,
    )
    if not finished.all():
        raise ComputationError("An orbit ran out of steps. Ask for less time.")
    variables = state_variables(("run", "t"), np.moveaxis(states_of(logits[..., :2]), -1, 0))
    variables["peak"] = (
        ("run", "t"),
        expit(logits[..., 2]),
        {"long_name": "largest x since the time before"},
    )
    variables["arrival_time"] = ("run", arrived, {"long_name": f"first time with x >= {arrival}"})
    variables["leaving_time"] = (
        "run",
        left,
        {"long_name": f"first later time with x <= {settings['leaving']}"},
    )
    return result_for(
        game,
        "noise",
        settings | {"start": state.tolist(), "time": time, "runs": runs, "seed": seed},
        variables,
        {"t": times},
    )
