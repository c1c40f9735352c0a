"""One orbit against time."""

from typing import Any

import numpy as np
import xarray as xr
from jax import Array

from jaxpgg._dynamics.trajectory import MAX_STEPS, trajectory
from jaxpgg._engine.kernels import Kernel, padded
from jaxpgg._engine.precision import float64
from jaxpgg._errors import ComputationError
from jaxpgg._game.declaration import Domain, check_count
from jaxpgg._game.game import Game, batch_of
from jaxpgg._game.labels import FATES, Fate
from jaxpgg._game.rules import Params, Rule, rule_of_one
from jaxpgg._studies.labelling import result_for
from jaxpgg._studies.outcomes import FOR_ONE_START
from jaxpgg._studies.solving import solver_of
from jaxpgg._studies.starts import check_start, logits_of, states_of

TIME = Domain(high=1e15, above_low=True)
STATE_MEANINGS = {"x": "cooperators", "y": "defectors", "z": "non-participants"}


@Kernel
def trajectory_kernel(
    params: Params, start: Array, times: Array, *, rule: Rule
) -> tuple[Array, Array]:
    return trajectory(rule, params, (start[0], start[1]), times)


def state_variables(dims: Any, columns: Any) -> dict[str, Any]:
    """x, y and z, for a Dataset."""
    named = zip(STATE_MEANINGS.items(), columns, strict=True)
    return {name: (dims, column, {"long_name": meaning}) for (name, meaning), column in named}


def _note(state: Any, fate: Fate, compulsory: bool) -> str:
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


def orbit(game: Game, start: Any, time: float, *, samples: int = 501) -> xr.Dataset:
    """x, y and z at `samples` times from 0 to `time`, in the model's own time.

    `attrs["fate"]` is where the orbit ends, however long after `time`, and `attrs["note"]` says why
    a start on an edge stays there.
    """
    games = batch_of(game)
    state, time = check_start(start, game.compulsory), TIME.check_one("time", time)
    times = np.linspace(0, time, check_count("samples", samples, 2, 1e7))
    with float64():
        rule, params = rule_of_one(games)
    # Lengths are rounded up, so that few need compiling.
    size = max(1024, 1 << (len(times) - 1).bit_length())
    logits, reached = (
        part[: len(times)]
        for part in trajectory_kernel(params, logits_of(state), padded(times, size), rule=rule)
    )
    if not reached.all():
        raise ComputationError(
            f"The orbit needs over {MAX_STEPS:,} steps to pass t = {times[reached][-1]:g}. Ask for "
            "less time."
        )
    states = np.concatenate([state[None], states_of(logits[1:])])
    fate = Fate(solver_of(games).fates(games, state[None], FOR_ONE_START)[0, 0])
    variables = state_variables("t", states.T)
    result = result_for(
        game, "orbit", {"start": state.tolist(), "time": time}, variables, {"t": times}
    )
    return result.assign_attrs(fate=FATES[fate], note=_note(state, fate, game.compulsory))
