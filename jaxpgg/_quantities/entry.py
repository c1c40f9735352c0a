"""What becomes of a small entry near N: 1 - z = distance, with f uniform."""

import numpy as np

from jaxpgg._arrays import Floats
from jaxpgg._errors import InputError
from jaxpgg._model.game import Games
from jaxpgg._model.labels import Fate
from jaxpgg._quantities.declaration import Caveat, Evaluation, Quantity, Request, Values, Variable
from jaxpgg._solvers.choice import solver_of
from jaxpgg._solvers.outcomes import FOR_PICTURES

_MOST_STARTS = 1 << 20


def _from_orbits(games: Games, starts: int) -> tuple[Floats, Floats]:
    """Each change of fate between neighbours, and each end, may hide one start's worth."""
    f = (np.arange(min(starts, _MOST_STARTS)) + 0.5) / min(starts, _MOST_STARTS)
    starts = min(starts, _MOST_STARTS)
    chance, error = np.empty((2, len(games)))
    for distance in np.unique(games.numbers["distance"]):
        rows = games.numbers["distance"] == distance
        states = np.stack([f * distance, (1 - f) * distance, np.full(starts, 1 - distance)], axis=1)
        fates = solver_of(games).fates(games.take(rows), states, FOR_PICTURES)
        wins = np.isin(fates, (Fate.C, Fate.R))
        chance[rows] = wins.mean(axis=1)
        error[rows] = (
            1 + (wins[:, 1:] != wins[:, :-1]).sum(axis=1) + (fates == Fate.undecided).sum(axis=1)
        ) / starts
    with np.errstate(divide="ignore"):
        return np.log(chance), error


class EntryChance(Quantity):
    name, rank, on_request, headline = "entry_chance", 3, False, "log10_entry_chance"
    variables = (
        Variable(
            "entry_chance",
            "chance that an entry ends at C or R",
            label="chance that an entry succeeds",
        ),
        Variable(
            "log10_entry_chance", "log10 of the entry chance", label="log10 of the entry chance"
        ),
        Variable("entry_error", "error bar of the entry chance"),
        Variable("attempts", "expected number of entries until one succeeds"),
    )
    caveats = (
        Caveat(
            "The entry chance could not be computed in {}, and is NaN.",
            lambda columns, _: np.isnan(columns["entry_chance"]),
        ),
    )

    def wanted(self, request: Request) -> bool:
        if "distance" in request.options and request.options["compulsory"].any():
            raise InputError("needs a game with opting out, and this one is compulsory", "distance")
        return "distance" in request.options

    def microseconds(self, request: Request) -> float:
        return max(100, *(solver.microseconds(request.sampling) for solver in request.solvers))

    def compute(self, evaluation: Evaluation) -> Values:
        games, sampling = evaluation.games, evaluation.sampling
        solver = solver_of(games)
        log_chance, error = (
            solver.entry_chances(games)
            if solver.traces(sampling)
            else np.full((2, len(games)), np.nan)
        )
        left = np.isnan(log_chance) & (
            not solver.traces(sampling) or not solver.offers.listed_regimes
        )
        if left.any():
            log_chance[left], error[left] = _from_orbits(games.take(left), sampling.starts)
        with np.errstate(over="ignore"):
            return {
                "entry_chance": np.exp(log_chance),
                "log10_entry_chance": log_chance / np.log(10),
                "entry_error": error,
                "attempts": np.exp(-log_chance),
            }
