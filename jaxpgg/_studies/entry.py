"""What becomes of a small entry near N: 1 - z = distance, with f uniform."""

from typing import Any

import numpy as np
import xarray as xr

from jaxpgg._errors import ComputationError, InputError, warn
from jaxpgg._game.game import Game, Games, batch_of
from jaxpgg._game.labels import Fate
from jaxpgg._game.parameters import NUMBERS
from jaxpgg._studies import solving
from jaxpgg._studies.labelling import result_for
from jaxpgg._studies.ordered.games import log_entry_chances
from jaxpgg._studies.outcomes import FOR_PICTURES
from jaxpgg._studies.plan import Values
from jaxpgg._studies.settings import Sampling, sampling_of

MEANINGS = {
    "entry_chance": "chance that an entry ends at C or R",
    "log10_entry_chance": "log10 of the entry chance",
    "entry_error": "error bar of the entry chance",
    "attempts": "expected number of entries until one succeeds",
}
_TOLERANCES = (1e-10, 1e-8)
_MOST_STARTS = 1 << 20


def _from_boundary(games: Games) -> tuple[Any, Any]:
    """The error is the change from a tolerance that is a hundred times looser."""
    fine, coarse = (log_entry_chances(games, tolerance) for tolerance in _TOLERANCES)
    return fine, np.abs(np.exp(fine) - np.exp(coarse))


def _from_orbits(games: Games, starts: int) -> tuple[Any, Any]:
    """Each change of fate between neighbours, and each end, may hide one start's worth."""
    f = (np.arange(min(starts, _MOST_STARTS)) + 0.5) / min(starts, _MOST_STARTS)
    starts = min(starts, _MOST_STARTS)
    chance, error = np.empty((2, len(games)))
    for distance in np.unique(games.numbers["distance"]):
        rows = games.numbers["distance"] == distance
        states = np.stack([f * distance, (1 - f) * distance, np.full(starts, 1 - distance)], axis=1)
        fates = solving.fates(games.take(rows), states, FOR_PICTURES)
        wins = np.isin(fates, (Fate.C, Fate.R))
        chance[rows] = wins.mean(axis=1)
        error[rows] = (
            1 + (wins[:, 1:] != wins[:, :-1]).sum(axis=1) + (fates == Fate.undecided).sum(axis=1)
        ) / starts
    with np.errstate(divide="ignore"):
        return np.log(chance), error


def entry_values(games: Games, sampling: Sampling) -> Values:
    exact = games.ordered and sampling.method != "orbits"
    log_chance, error = _from_boundary(games) if exact else _from_orbits(games, sampling.starts)
    with np.errstate(over="ignore"):
        return dict(
            zip(
                MEANINGS,
                (np.exp(log_chance), log_chance / np.log(10), error, np.exp(-log_chance)),
                strict=True,
            )
        )


def entry(
    game: Game, distance: float, *, method: str | None = None, starts: int | None = None
) -> xr.Dataset:
    """The chance that an entry of size `distance` reaches cooperation, and the attempts needed.

    Under the paper's schemes it is read from the basin boundary, and keeps its digits however
    small it is. Under other rules it is counted from `starts` orbits.
    """
    distance = NUMBERS["distance"].check_one(distance)
    games = batch_of(game).varied(distance=distance)
    if game.compulsory:
        raise InputError(
            "leaves nobody outside to enter; `entry` needs a game with opting out", "compulsory"
        )
    sampling = sampling_of({"method": method, "starts": starts}, games.ordered)
    values = {name: column[0] for name, column in entry_values(games, sampling).items()}
    if np.isnan(values["entry_chance"]):
        raise ComputationError("The basin boundary could not be traced to this distance.")
    if values["entry_chance"] < values["entry_error"]:
        warn(
            "These starts only show that the chance is below about "
            f"{values['entry_chance'] + values['entry_error']:.1e}."
        )
    variables = {name: ((), value, {"long_name": MEANINGS[name]}) for name, value in values.items()}
    settings = {"distance": distance, "method": sampling.method, "starts": sampling.starts}
    return result_for(game, "entry", settings, variables, {"distance": distance})
