"""The state and the leading eigenvalue of each attractor of each game."""

import numpy as np

from jaxpgg._arrays import Floats
from jaxpgg._model.attractor_codes import Kind
from jaxpgg._model.game import Games
from jaxpgg._model.labels import STRATEGIES
from jaxpgg._model.states import counted_in_x
from jaxpgg._quantities.declaration import (
    ATTRACTOR,
    LEAST_ATTRACTORS,
    Caveat,
    Evaluation,
    Quantity,
    Request,
    Values,
    Variable,
    attractor_numbers,
)
from jaxpgg._solvers.choice import solver_of
from jaxpgg._solvers.settings import FOR_REGIMES
from jaxpgg._solvers.structure import Equilibrium

# Saved results hold places in this list, so only append.
_KINDS = ("none", "point", "line", "cycle", "loop", "network", "torus", "chaos", "closed orbits")
_NUMBERS = tuple(range(1, LEAST_ATTRACTORS + 1))
# An attractor this near to a listed rest point is that point.
_SAME_POINT = 1e-6


def _leading(points: tuple[Equilibrium, ...], state: Floats) -> complex:
    """The eigenvalue with the largest real part. On the square, N has several parts."""
    rates = [
        rate
        for point in points
        if point.attracts is not False and np.abs(point.frequencies - state).max() < _SAME_POINT
        for rate in point.eigenvalues
    ]
    return max(rates, key=lambda rate: (rate.real, rate.imag), default=complex(np.nan, np.nan))


def _of_one(game: Games) -> Values:
    found = solver_of(game).findings(game, FOR_REGIMES)
    unknown = (np.nan,) * len(game.strategies)
    means = np.reshape([one.frequencies or unknown for one in found.attractors], (-1, len(unknown)))
    slots = len(attractor_numbers(game.strategies))
    kinds = np.zeros(slots, np.int8)
    states = np.full((slots, len(unknown)), np.nan)
    rates = np.full(slots, complex(np.nan, np.nan))
    order = np.argsort(-means @ counted_in_x(game.strategies), kind="stable")
    for slot, place in enumerate(order[:slots]):
        kind, _ = found.described[place]
        kinds[slot] = _KINDS.index(kind.name.lower().replace("_", " "))
        states[slot] = means[place]
        if kind == Kind.POINT:
            rates[slot] = _leading(found.structure.equilibria, means[place])
    return {
        "attractor_count": np.array(len(means)),
        "attractor_kind": kinds,
        "attractor_state": states[:, : len(game.strategies.players)],
        "attractor_environment": states[:, -2],
        "leading_eigenvalue": rates.real,
        "angular_frequency": np.abs(rates.imag),
    }


class AttractorStates(Quantity):
    """The attractors, by falling x. Each game is solved by itself, as `analyze` does."""

    name = "attractors"
    headline = "attractor_count"
    rank = 5
    variables = (
        Variable("attractor_count", "number of attractors", label="number of attractors"),
        Variable("attractor_kind", "kind of attractor", "int8", ATTRACTOR, _NUMBERS, _KINDS),
        Variable(
            "attractor_state",
            "long-run mean frequency on the attractor",
            along="strategy",
            labels=STRATEGIES,
            fraction=True,
            attractors=_NUMBERS,
        ),
        Variable(
            "attractor_environment",
            "long-run mean level on the attractor",
            along=ATTRACTOR,
            labels=_NUMBERS,
            fraction=True,
            of_environment=True,
        ),
        Variable(
            "leading_eigenvalue",
            "largest real part of an eigenvalue",
            along=ATTRACTOR,
            labels=_NUMBERS,
        ),
        Variable(
            "angular_frequency",
            "imaginary part of that eigenvalue",
            along=ATTRACTOR,
            labels=_NUMBERS,
        ),
    )
    caveats = (
        Caveat(
            "In {}, there are more attractors than the result holds: see `attractor_count`.",
            lambda v, _: v["attractor_count"] > sum(k.startswith("attractor_kind_") for k in v),
        ),
    )

    def microseconds(self, request: Request) -> float:
        return 20_000

    def compute(self, evaluation: Evaluation) -> Values:
        games = evaluation.games
        found = [_of_one(games.take([row])) for row in range(len(games))]
        return {name: np.stack([one[name] for one in found]) for name in found[0]}
