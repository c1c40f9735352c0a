"""One orbit against time."""

import numpy as np
import xarray as xr

from jaxpgg._arrays import Document, Floats
from jaxpgg._model.declaration import Domain, check_count
from jaxpgg._model.game import Game, Games, batch_of
from jaxpgg._model.states import Start, as_given, check_start
from jaxpgg._model.steering import Schedule, require_steerable
from jaxpgg._results.labelling import frequency_variables, result_for
from jaxpgg._solvers.choice import solver_of
from jaxpgg._solvers.flow.orbits import Trajectory, trajectory
from jaxpgg._studies.timetable import Timetable, checked_schedule

TIME = Domain(high=1e15, above_low=True)
TOTALS = ("total_spending", "total_revenue")


def _variables(games: Games, path: Trajectory) -> Document:
    variables = frequency_variables(games, ("t",), path.states)
    for name, column in zip(TOTALS, path.totals.T, strict=False):
        variables[name] = (
            "t",
            column,
            {"long_name": f"{name.replace('_', ' ')} for each head so far"},
        )
    return variables


def _after_schedule(games: Games, start: Floats, schedule: Schedule) -> tuple[Games, Floats]:
    """The game with the schedule's last values, and the state in which the schedule ends."""
    state = trajectory(games, start, np.array([0, schedule.t[-1]]), schedule).states[1]
    last = {name: column[-1] for name, column in schedule.values.items()}
    # A strategy that was present stays so, however rare it has become.
    return games.varied(**last), np.where(start > 0, np.maximum(state, 1e-300), 0)


def _ending(games: Games, state: Floats, keeps_faces: bool) -> Document:
    """The attributes that say where the orbit from this state ends."""
    fate, attractor = solver_of(games).destination(games, state)
    notes = [] if attractor else ["The steps ran out before the fate was certain."]
    if keeps_faces:
        notes.append(games.notation.absence_in_words(state[: games.space.size]))
    mean = np.array((attractor and attractor.frequencies) or np.nan * state)
    level = {"mean_environment": mean[-2]} if games.strategies.has_environment else {}
    return level | {
        "attractor": attractor.name if attractor else "undecided",
        "mean": mean[: len(games.strategies.players)],
        "fate": fate,
        "note": " ".join(notes).strip(),
    }


def orbit(
    game: Game, start: Start, time: float, *, samples: int = 501, schedule: Timetable | None = None
) -> xr.Dataset:
    """x, y and z at `samples` times from 0 to `time`, in the model's own time.

    `attrs["fate"]` is where the orbit ends, however long after `time`, and `attrs["note"]` says why
    a start on an edge stays there. `attrs["attractor"]` names that end, and `attrs["mean"]` is the
    orbit's long-run mean of (x, y, z): NaN in a loop of edges, where there is none.

    A `schedule` replaces the game's delta. It has the columns `t`, `delta` and, for the hybrid
    rule, perhaps `reward_weight`, or is a file of them. It is linear in between, and then held.

    Returns:
        A Dataset along `t`, with the running `total_spending` and `total_revenue` for each head,
        if the game has an institution. With other strategies or dynamics it has `frequency` along
        `strategy`, and any `environment`.

    Raises:
        InputError: the start is not on the simplex, or the time is not positive.
        ComputationError: the orbit needs too many steps.

    Example:
        >>> jaxpgg.orbit(jaxpgg.Game(delta=0.55), (0.8, 0.1, 0.1), 50).attrs["fate"]
        'C'
    """
    games = batch_of(game)
    if schedule is not None:
        require_steerable(game)
    state = check_start(start, games.space, games.strategies)
    time = TIME.check_one("time", time)
    times = np.linspace(0, time, check_count("samples", samples, 2, 1e7))
    plan = None if schedule is None else checked_schedule(schedule, game)
    path = trajectory(games, state, times, plan)
    variables = _variables(games, path)
    settings: Document = {"start": as_given(state, games.strategies).tolist(), "time": time}
    steered = {} if plan is None else plan.values
    if plan is not None:
        settings["schedule"] = {name: v.tolist() for name, v in {"t": plan.t, **steered}.items()}
        variables |= {name: ("t", np.interp(times, plan.t, v)) for name, v in steered.items()}
        games, state = _after_schedule(games, state, plan)
    result = result_for(game, "orbit", settings, variables, {"t": times}, without=steered)
    return result.assign_attrs(_ending(games, state, path.keeps_faces))
