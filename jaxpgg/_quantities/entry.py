"""What becomes of a small entry near N: 1 - z = distance, with f uniform."""

import numpy as np

from jaxpgg._arrays import Floats
from jaxpgg._errors import InputError
from jaxpgg._model.attractor_codes import UNDECIDED
from jaxpgg._model.game import Games
from jaxpgg._quantities.declaration import Caveat, Evaluation, Quantity, Request, Values, Variable
from jaxpgg._solvers.choice import solver_of
from jaxpgg._solvers.interface import ClosedForms, SharesOnTheSquare
from jaxpgg._solvers.outcomes import FOR_PICTURES

_MOST_STARTS = 1 << 20


def _from_orbits(games: Games, starts: int) -> tuple[Floats, Floats]:
    """The log of the chance and its error, from orbits with evenly spaced f.

    Each change of fate between neighbours, and each end, may hide one start's worth.
    """
    starts = min(starts, _MOST_STARTS)
    f = (np.arange(starts) + 0.5) / starts
    chance, error = np.empty((2, len(games)))
    for distance in np.unique(games.numbers["distance"]):
        rows = games.numbers["distance"] == distance
        states = np.stack([f * distance, (1 - f) * distance, np.full(starts, 1 - distance)], axis=1)
        ends = solver_of(games).ends(games.take(rows), states, FOR_PICTURES)
        wins = games.strategies.wins(ends)
        changes = (wins[:, 1:] != wins[:, :-1]).sum(axis=1)
        chance[rows] = wins.mean(axis=1)
        error[rows] = (1 + changes + (ends == UNDECIDED).sum(axis=1)) / starts
    with np.errstate(divide="ignore"):
        return np.log(chance), error


class EntryChance(Quantity):
    name = "entry_chance"
    rank = 3
    on_request = False
    needs_usual_form = True
    headline = "log10_entry_chance"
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
        games = evaluation.games
        sampling = evaluation.sampling
        solver = solver_of(games)
        log_chance, error = np.full((2, len(games)), np.nan)
        if isinstance(solver, SharesOnTheSquare) and solver.traces(sampling):
            log_chance, error = solver.entry_chances(games)
        left = np.isnan(log_chance)
        if isinstance(solver, ClosedForms) and solver.traces(sampling):
            # Its boundary fails only where the chance is far too small for a sample to see.
            left[:] = False
        if left.any():
            log_chance[left], error[left] = _from_orbits(games.take(left), sampling.starts)
        with np.errstate(over="ignore"):
            return {
                "entry_chance": np.exp(log_chance),
                "log10_entry_chance": log_chance / np.log(10),
                "entry_error": error,
                "attempts": np.exp(-log_chance),
            }
