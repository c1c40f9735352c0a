"""The chance that a small entry near N succeeds, in one game."""

import numpy as np
import xarray as xr

from jaxpgg._errors import ComputationError, InputError, warn
from jaxpgg._model.game import Game, usual_batch_of
from jaxpgg._model.parameters import NUMBERS
from jaxpgg._quantities.declaration import Evaluation
from jaxpgg._quantities.entry import EntryChance
from jaxpgg._results.labelling import result_for
from jaxpgg._solvers.choice import form_of_game, sampling_of, solver_of
from jaxpgg._solvers.outcomes import no_tick
from jaxpgg._studies.keywords import Method


def entry(
    game: Game, distance: float, *, method: Method | None = None, starts: int | None = None
) -> xr.Dataset:
    """The chance that an entry of size `distance` reaches cooperation, and the attempts needed.

    It is read from the basin boundary, and keeps its digits however small it is. Where the
    boundary does not tell, it is counted from `starts` orbits.

    Returns:
        A Dataset of `entry_chance`, its log10, `entry_error` and `attempts`.

    Raises:
        InputError: the game is compulsory, or the distance is not between 0 and 1.
        ComputationError: the boundary could not be traced so far.

    Example:
        >>> float(jaxpgg.entry(jaxpgg.Game(delta=0.8), 1e-9).entry_chance.round(4))  # 2 - c/delta
        0.75
    """
    distance = NUMBERS["distance"].check_one(distance)
    games = usual_batch_of(game, "An entry near N").varied(distance=distance)
    if games.space.dimension == 1:
        raise InputError(
            "leaves nobody outside to enter; `entry` needs a game with opting out", "compulsory"
        )
    sampling = sampling_of(
        {"method": method, "starts": starts}, form_of_game(game), solver_of(games)
    )
    found = EntryChance().compute(Evaluation(games, sampling, no_tick))
    values = {name: column[0] for name, column in found.items()}
    if np.isnan(values["entry_chance"]):
        raise ComputationError("The basin boundary could not be traced to this distance.")
    if values["entry_chance"] < values["entry_error"]:
        warn(
            "These starts only show that the chance is below about "
            f"{values['entry_chance'] + values['entry_error']:.1e}."
        )
    variables = {
        v.name: ((), values[v.name], {"long_name": v.meaning}) for v in EntryChance.variables
    }
    settings = {"distance": distance, "method": sampling.method, "starts": sampling.starts}
    return result_for(game, "entry", settings, variables, {"distance": distance})
