"""One orbit against time."""

import numpy as np
import xarray as xr

from jaxpgg._arrays import Floats
from jaxpgg._engine.batches import padded
from jaxpgg._engine.precision import float64
from jaxpgg._errors import ComputationError
from jaxpgg._model.declaration import Domain, check_count
from jaxpgg._model.game import Game, Games, batch_of
from jaxpgg._model.labels import FATES, Fate
from jaxpgg._model.ledger import metered_one
from jaxpgg._model.states import Start, check_start, logits_of, states_of
from jaxpgg._model.steering import Schedule, steerable
from jaxpgg._results.labelling import STATE_MEANINGS, result_for, state_variables
from jaxpgg._solvers.choice import solver_of
from jaxpgg._solvers.control import in_few_lengths, launched
from jaxpgg._solvers.flow.kernels import trajectory_kernel
from jaxpgg._solvers.flow.trajectory import MAX_STEPS
from jaxpgg._solvers.outcomes import FOR_ONE_START
from jaxpgg._studies.timetable import Timetable, checked_schedule

TIME = Domain(high=1e15, above_low=True)
TOTALS = ("total_spending", "total_revenue")


def _note(state: Floats, fate: Fate, compulsory: bool) -> str:
    if fate == Fate.undecided:
        return "The steps ran out before the fate was certain."
    absent = [
        kind
        for kind, part in zip(STATE_MEANINGS.values(), state[: 3 - compulsory], strict=False)
        if part == 0
    ]
    if not absent:
        return ""
    stays = "at this vertex, stable or not" if (state > 0).sum() == 1 else "on this edge"
    return f"There are no {' and no '.join(absent)} to imitate, so the orbit stays {stays}."


def followed(games: Games, state: Floats, times: Floats, plan: Schedule | None) -> Floats:
    """(time, 5): the logits, the clock and both totals."""
    with float64():
        rule, params = metered_one(games) if plan is None else steerable(games)
    asked = times
    if plan is not None:
        # A step must not pass over a short pulse.
        params["schedule"], times = (
            in_few_lengths(plan),
            np.union1d(times, plan.t[plan.t < times[-1]]),
        )
    # Lengths are rounded up, so that few need compiling.
    size = max(1024, 1 << (len(times) - 1).bit_length())
    found = launched(trajectory_kernel, rule)(params, logits_of(state), padded(times, size))
    logits, reached = (part[: len(times)] for part in found)
    if not reached.all():
        raise ComputationError(
            f"The orbit needs over {MAX_STEPS:,} steps to pass t = {times[reached][-1]:g}. Ask for "
            "less time."
        )
    return logits[np.searchsorted(times, asked)]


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
        A Dataset along `t`, with the running `total_spending` and `total_revenue` for each head.

    Raises:
        InputError: the start is not on the simplex, or the time is not positive.
        ComputationError: the orbit needs too many steps.

    Example:
        >>> jaxpgg.orbit(jaxpgg.Game(delta=0.55), (0.8, 0.1, 0.1), 50).attrs["fate"]
        'C'
    """
    games = batch_of(game)
    state, time = check_start(start, game.compulsory), TIME.check_one("time", time)
    times = np.linspace(0, time, check_count("samples", samples, 2, 1e7))
    plan = None if schedule is None else checked_schedule(schedule, game)
    logits, last = followed(games, state, times, plan), state
    if plan is not None:
        # The fate is that under the schedule's last values, from where it leaves the population.
        ended = followed(games, state, np.array([0, plan.t[-1]]), plan)[1, :2]
        games = games.varied(**{name: column[-1] for name, column in plan.values.items()})
        last = np.where(state > 0, np.maximum(states_of(ended), 1e-300), 0)
    states = np.concatenate([state[None], states_of(logits[1:, :2])])
    solver = solver_of(games)
    fate, end = (
        Fate(solver.fates(games, last[None], FOR_ONE_START)[0, 0]),
        solver.destination(games, last),
    )
    variables = state_variables("t", states.T) | {
        name: ("t", column, {"long_name": f"{name.replace('_', ' ')} for each head so far"})
        for name, column in zip(TOTALS, logits[:, 3:].T, strict=True)
    }
    settings, steered = {"start": state.tolist(), "time": time}, {} if plan is None else plan.values
    if plan is not None:
        settings["schedule"] = {name: v.tolist() for name, v in {"t": plan.t, **steered}.items()}
        variables |= {name: ("t", np.interp(times, plan.t, v)) for name, v in steered.items()}
    result = result_for(game, "orbit", settings, variables, {"t": times}, without=steered)
    result.attrs["attractor"] = end.name if end else "undecided"
    result.attrs["mean"] = np.array(end.frequencies if end and end.frequencies else [np.nan] * 3)
    return result.assign_attrs(fate=FATES[fate], note=_note(state, fate, game.compulsory))
