"""One game's flow as a phase portrait needs it: orbits as curves, and the field in a chart.

The paper's form is singular at N, where nobody plays and every rate vanishes. Its chart is the
square of (f, z), which blows that vertex up into the edge z = 1. Any other game's chart is the
simplex itself. Both speak of the same states, since a state beside N can keep its direction f.
"""

import numpy as np

from jaxpgg._arrays import Floats, Integers
from jaxpgg._engine.batches import in_batches
from jaxpgg._engine.precision import float64
from jaxpgg._model.game import Games, is_usual
from jaxpgg._model.labels import FATES
from jaxpgg._model.rules import rule_of_one
from jaxpgg._model.simplex_flow import flow_of
from jaxpgg._model.states import logits_of
from jaxpgg._model.strategies import CYCLE, UNDECIDED, bits_of
from jaxpgg._numerics.rows import taken
from jaxpgg._solvers.any_game.local import field_at, linearised
from jaxpgg._solvers.any_game.stepper import logs_of
from jaxpgg._solvers.any_game.tracks import simplex_lines_kernel
from jaxpgg._solvers.flow.kernels import jacobian_kernel, lines_kernel, rates_kernel
from jaxpgg._solvers.interface import Region, Resolution, Solver
from jaxpgg._solvers.outcomes import Precision
from jaxpgg._solvers.structure import Attractor, Equilibrium

_RATES_BATCH = 8192
_LINES_BATCH = 64
# The players that a state on the edge z = 1 keeps: too few to change a sum, but they carry f.
_TRACE = 1e-100
_CODE_OF_FATE = dict(
    zip(FATES, (0b001, 0b011, 0b100, 0b010, CYCLE | 0b111, UNDECIDED), strict=True)
)


def from_square(points: Floats) -> Floats:
    """From (..., (f, z)) to (x, y, z)."""
    f, z = np.moveaxis(np.asarray(points, float), -1, 0)
    playing = np.where(z == 1, _TRACE, 1 - z)
    return np.stack([f * playing, (1 - f) * playing, z], axis=-1)


def to_square(states: Floats) -> Floats:
    """From (..., (x, y, z)) to (f, z). At N itself, f is taken as 1/2."""
    x, y, z = np.moveaxis(states, -1, 0)
    return np.stack([np.divide(x, x + y, out=np.full(x.shape, 0.5), where=x + y > 0), z], axis=-1)


class FlowOnSquare:
    """Its field is in divided time, in which orbits keep moving along the edge z = 1."""

    is_square = is_closed = True
    coordinates = staticmethod(to_square)
    states = staticmethod(from_square)

    def __init__(self, games: Games) -> None:
        self.games = games
        self.scale = float(games.numbers["c"][0])
        with float64():
            self._rule, self._params = rule_of_one(games)

    def state_of(self, point: Equilibrium) -> Floats:
        return from_square(np.array([point.f, point.z]))

    def rates(self, points: Floats) -> Floats:
        """(..., 3): the rates of logit f and of logit z, and the chance to play."""
        flat = points.reshape(-1, 2)
        found = in_batches(rates_kernel, flat, _RATES_BATCH, self._params, rule=self._rule)
        return found.reshape(*points.shape[:-1], 3)

    def velocity(self, points: Floats) -> Floats:
        return points * (1 - points) * self.rates(points)[..., :2]

    def jacobian(self, point: Floats) -> Floats:
        return jacobian_kernel(self._params, point, rule=self._rule)

    def follow(self, states: Floats, directions: Floats, resolution: Resolution) -> Floats:
        """(start, step, strategy): each orbit, forwards (+1) or backwards (-1) in time."""
        batch = logits_of(states), directions
        static = {"rule": self._rule, "resolution": resolution}
        return from_square(in_batches(lines_kernel, batch, _LINES_BATCH, self._params, **static))

    def ends(self, solver: Solver, states: Floats, precision: Precision) -> Integers:
        return np.array(list(_CODE_OF_FATE.values()))[
            solver.fates(self.games, states, precision)[0]
        ]

    def code_of(self, one: Attractor | Region) -> int:
        if isinstance(one, Region):
            return _CODE_OF_FATE.get(one.kind, _CODE_OF_FATE["other"])
        if one.kind == "point":
            return int(bits_of(np.array(one.frequencies) > 0))
        return _CODE_OF_FATE["other"]


class FlowOnSimplex:
    """The same for any strategies and dynamics. Its coordinates are the frequencies."""

    is_square = False
    coordinates = states = staticmethod(np.asarray)

    def __init__(self, games: Games) -> None:
        self.games = games
        self._flow, self._params = flow_of(games)
        self.scale = float(self._params["scale"][0])
        self.is_closed = self._flow.is_closed
        # A compulsory game's states have a last strategy that nobody plays.
        self._unplayed = (0, len(games.strategies) - games.kinds)

    def state_of(self, point: Equilibrium) -> Floats:
        return np.array(point.frequencies)

    def velocity(self, points: Floats) -> Floats:
        owners = np.zeros(len(points), int)
        field = field_at(self._flow, self._params, owners, points[:, : self.games.kinds])
        return np.pad(field.velocity, [(0, 0), self._unplayed])

    def jacobian(self, point: Floats) -> Floats:
        return linearised(self._flow, self._params, np.zeros(1, int), point[None]).jacobian[0]

    def follow(self, states: Floats, directions: Floats, resolution: Resolution) -> Floats:
        batch = logs_of(self._flow, states[:, : self.games.kinds]), directions
        params = taken(self._params, 0)  # type: ignore[arg-type]
        static = {"flow": self._flow, "resolution": resolution}
        lines = in_batches(simplex_lines_kernel, batch, _LINES_BATCH, params, **static)
        return np.pad(lines, [(0, 0), (0, 0), self._unplayed])

    def ends(self, solver: Solver, states: Floats, precision: Precision) -> Integers:
        return solver.arrivals(self.games, states, precision)[0][0]  # type: ignore[attr-defined]

    def code_of(self, one: Attractor | Region) -> int:
        return self.games.strategies.end_named(one.name)


def flow_in_chart(games: Games) -> FlowOnSquare | FlowOnSimplex:
    return FlowOnSquare(games) if is_usual(games) else FlowOnSimplex(games)
