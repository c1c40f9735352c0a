"""The skeleton of a phase portrait: all that is known of games before any orbit is followed.

There are two kinds. Where the edges are invariant, rest points lie on them and inside, and
`polynomial_skeleton.py` finds them. Under mutation or logit choice the flow enters through the
edges, and `entered_skeleton.py` finds the rest points, which all lie inside. If the rule has a
switch, `glued.py` puts the skeletons of its two sides together. `any_skeleton.py` chooses.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._engine.batches import batch_and_lanes, with_owners
from jaxpgg._engine.kernels import BriefKernel
from jaxpgg._lazy import lazy_property
from jaxpgg._model.game import Games, is_usual
from jaxpgg._model.ledger import has_ledger
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.square import Point
from jaxpgg._model.state_space import support_of
from jaxpgg._model.system import SimplexSystem, SquareSystem
from jaxpgg._model.systems import keeps_faces, ledger_params, simplex_system_of
from jaxpgg._solvers.flow.local import ledger_at, ledger_kernel, population_payoff
from jaxpgg._solvers.planar.bare_skeleton import BareSkeleton
from jaxpgg._solvers.planar.polynomials import Local
from jaxpgg._solvers.sampled.averages import mean_payoffs_along
from jaxpgg._solvers.settings import Sampling

_LEDGER_BATCH = 256
_LOCAL_BATCH = 1024
# A heteroclinic cycle whose attraction is within this of 0 neither attracts nor repels.
NEUTRAL_LOOP = 1e-11


@BriefKernel
def local_kernel(
    batch: tuple[Params, Array, Array], live: Array, *, system: SquareSystem
) -> tuple[Array, Array]:
    """G and Z at rows of (f, z) and their complements, and their Jacobian."""

    def at(params: Params, place: Array, complement: Array) -> tuple[Array, Array]:
        def rates(move: Array) -> tuple[Array, Array]:
            (f, z), (not_f, not_z) = place + move, complement - move
            both = jnp.stack(system.logit_rates(params, Point(f, not_f, z, not_z)))
            return both, both

        return jax.jacfwd(rates, has_aux=True)(jnp.zeros(2))[::-1]

    return jax.vmap(at)(*batch)


def rates_and_jacobian(
    system: SquareSystem, params: Params, game: Integers, place: Floats, complement: Floats
) -> tuple[Floats, Floats]:
    if not len(game):
        return place, np.zeros((0, 2, 2))
    size = batch_and_lanes(params, _LOCAL_BATCH, 4)[0]
    return with_owners(local_kernel, params, game, (place, complement), size, system=system)


@dataclass(frozen=True)
class Skeleton(BareSkeleton, ABC):
    """On the host, with the games themselves."""

    games: Games
    # `on_its_simplex`, if that has been made already.
    known_simplex: tuple[SimplexSystem, Params] | None = field(default=None, kw_only=True)
    # It says how the starts are spread, and whether a ledger is wanted.
    sampling: Sampling
    # Into how many parts each patch was cut, where polynomials only interpolate the payoffs.
    fineness: int = field(default=1, kw_only=True)
    # Whether it can follow lines of rest points, and points that are not hyperbolic.
    solves_degenerate_games: ClassVar[bool] = False

    @abstractmethod
    def local(self, game: Integers, place: Floats, complement: Floats) -> Local:
        """The field at rows of (f, z) and their complements."""

    @abstractmethod
    def of_other(self, games: Games) -> "Skeleton":
        """The skeleton of some games nearby, in the same layout."""

    @property
    def planes(self) -> Floats:
        """(game, 3): the switch of `_model/switch.py` in the square's order, or else zeros."""
        return np.zeros((len(self), 3))

    def on_both_sides(self, game: Integers, place: Floats, complement: Floats) -> list[Local]:
        """As `local`, below a switch and above it."""
        return 2 * [self.local(game, place, complement)]

    @property
    def inner_lines(self) -> dict[int, list[Floats]]:
        """For each game that has some, the inner lines of rest points, as rows of (f, z)."""
        return {}

    @property
    def attracting_lines(self) -> Flags:
        """(game, line): whether some stretch attracts, of an inner line and then of each edge."""
        return np.zeros((len(self), 5), bool)

    @property
    def for_basins(self) -> "Skeleton":
        """With any points that stand in for lines, as `stand_ins.py` explains."""
        return self

    @property
    def ledger(self) -> bool:
        """Whether orbits on the square carry one, which only the paper's form can do."""
        return self.sampling.ledger and is_usual(self.games)

    @lazy_property
    def params_with_ledger(self) -> Params:
        return {**self.params, **ledger_params(self.games)}

    @lazy_property
    def on_its_simplex(self) -> tuple[SimplexSystem, Params]:
        """The games' system and params as they were before they were put on the square."""
        return self.known_simplex or simplex_system_of(self.games)

    def states_at(self, place: Floats, complement: Floats | None = None) -> Floats:
        """From (f, z), and perhaps their complements, to the frequencies that users see."""
        return self.games.reported(self.layout.states_at(place, complement))

    @property
    def supports(self) -> Integers:
        if self.system.keeps_faces and self.layout.has_apex:
            return super().supports
        states = self.states_at(self.points.place, self.points.complement)
        if keeps_faces(self.games):
            return support_of(states > 0)
        return self.games.strategies.noticeable_in(states)

    def states_at_logits(self, logits: Floats) -> Floats:
        return self.states_at(expit(logits), expit(-logits))

    def means_at(
        self, game: Integers, place: Floats, complement: Floats, exit_rate: Floats
    ) -> Floats:
        """Rows of `Attractors.means`, for rest points in the order of their games."""
        states = self.states_at(place, complement)
        if is_usual(self.games):
            # At rest, all who are present earn the same. With the apex among them that is nothing.
            payoff = np.where(place[:, 1] == 0, -exit_rate, 0)
        else:
            own = states[:, : self.games.space.size]
            payoff = population_payoff(*self.on_its_simplex, game, own)
        ledger = np.full((len(game), 2), np.nan)
        if self.sampling.ledger and not is_usual(self.games):
            ledger = ledger_at(self.games, game, states)
        elif self.ledger and len(game):
            at = Point._make([place[:, 0], complement[:, 0], place[:, 1], complement[:, 1]])
            ledger = with_owners(
                ledger_kernel,
                self.params_with_ledger,
                game,
                (at,),
                _LEDGER_BATCH,
                system=self.system,
            )
        return np.column_stack([states, payoff, ledger])

    def means_over_turns(
        self, game: Integers, logits: Floats, period: Floats, averages: Floats
    ) -> Floats:
        """Rows of `Attractors.means`, for closed orbits in the order of their games.

        Each passes through its logits, and has `averages` of x, z and perhaps the ledger.
        """
        states = self.layout.mean_states(averages[:, :2])
        if is_usual(self.games):
            # log z comes back to its value, so the population earns on average what N does.
            ledger = averages[:, 2:] if self.ledger else np.nan * averages
            return np.column_stack([states, 0 * period, ledger])
        metered = self.sampling.ledger and has_ledger(self.games)
        simplex = simplex_system_of(self.games, ledger=True) if metered else self.on_its_simplex
        with np.errstate(divide="ignore"):
            logs = np.log(self.states_at_logits(logits))
        return np.column_stack([states, mean_payoffs_along(*simplex, game, logs, period)])

    @lazy_property
    def loop_attraction(self) -> Floats:
        """Where the perimeter is a heteroclinic cycle, a number that is positive if it attracts.

        It is the log of the product, over the corners, of the incoming rate over the outgoing one.
        In any other game it is NaN.
        """
        points = self.points
        real = np.where(
            (self.has_loop[points.game] & points.corner)[:, None],
            points.eigenvalues.real,
            [-1, 1][: points.eigenvalues.shape[1]],
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            gain = self.count(np.log(np.abs(real[:, 0])) - np.log(np.abs(real[:, -1])))
        return np.where(self.has_loop, np.nan_to_num(gain), np.nan)

    @lazy_property
    def order(self) -> Integers:
        """The points by game and place, and within a place by rising f or z."""
        return np.lexsort((self.position, self.points.name, self.points.game))
