"""The equations of the rest points, as polynomials in the Bernstein basis on unit cubes.

A polynomial on a simplex has a coefficient for each composition of N players. On a cube it has one
for each (i_1, ..., i_d) from 0 to N. There are two ways to cover the simplex with cubes.

- Where the faces are invariant, each `Face` is one cube, by *stick breaking*. Its last strategy has
  the frequency t_1, the one before it has the part t_2 of what is left, and so on. For three
  strategies that is the paper's square. At rest, all who are present earn the same.
- Under mutation, rest points crowd at the vertices, which stick breaking blows up. So each strategy
  has a `Corner`, in which it is the most frequent, and the coordinates are the others' frequencies
  over its own. The equations are the replicator equation itself, which has the degree n + 1.

Either way a new coefficient is a sum of old ones with positive weights. So exact zeros stay, and
the same sums of their sizes give the rounding.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import comb

from jaxpgg._arrays import Floats, Integers
from jaxpgg._model.dynamics import MUTATION_RATE, REPLICATOR
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.payoff_table import ROUNDING
from jaxpgg._model.state_space import StateSpace, compositions_of, present_in
from jaxpgg._model.system import SimplexSystem
from jaxpgg._numerics.bernstein import elevation

# The corners overlap, so that no rest point lies only on their borders.
_REACH = 1.0317


def is_polynomial(system: SimplexSystem) -> bool:
    """Whether its rest points are the roots of polynomials whose coefficients are known."""
    law = system.dynamics.is_imitation if system.keeps_faces else system.dynamics == REPLICATOR
    return law and system.has_polynomial_payoffs


def _by_stick_breaking(values: Floats, counts: Integers) -> Floats:
    """From (..., composition) to (..., i_1, ..., i_d). `counts` has the compositions."""
    players = counts[0].sum()
    dimension = counts.shape[1] - 1
    cube = np.zeros((*[players + 1] * dimension, *values.shape[:-1]))
    cube[*counts[:, :0:-1].T] = np.moveaxis(values, -1, 0)
    for axis in reversed(range(dimension)):
        # The earlier axes still hold counts, which say how many players are left for this one.
        rows = cube.reshape((players + 1) ** axis, players + 1, -1)
        left = players - np.indices([players + 1] * axis).sum(axis=0).ravel()
        for some in np.unique(left[left >= 0]).tolist():
            rows[left == some] = elevation(some, players) @ rows[left == some, : some + 1]
    return np.moveaxis(cube, range(dimension), range(-dimension, 0))


def _by_ratios(values: Floats, counts: Integers) -> Floats:
    """The same for the ratios to the first strategy, but for a positive factor."""
    players = counts[0].sum()
    dimension = counts.shape[1] - 1
    cube = np.zeros((*values.shape[:-1], *[players + 1] * dimension))
    cube[..., *counts[:, 1:].T] = values * StateSpace((dimension + 1,)).orderings(counts)
    powers = np.arange(players + 1)
    from_powers = comb(powers[:, None], powers) / comb(players, powers) * _REACH**powers
    for _ in range(dimension):
        cube = np.moveaxis(cube @ from_powers.T, -1, -dimension)
    return cube


def _with_one_more(values: Floats, counts: Integers) -> Floats:
    """(..., j, composition): the product with x_j, whose compositions have one more player."""
    players = counts[0].sum() + 1
    kinds = counts.shape[1]
    larger = compositions_of(players, kinds)
    # Compositions rise in the order of these numbers.
    digits = (players + 1) ** np.arange(kinds)
    before = np.searchsorted(counts @ digits, larger @ digits - digits[:, None])
    return values[..., before.clip(max=len(counts) - 1)] * (larger.T / players)


def _velocities(payoffs: Floats, counts: Integers, rate: Floats, sign: int) -> Floats:
    """(game, strategy, composition). With the `sign` 1, every term is added, which gives sizes."""
    kinds = counts.shape[1]
    larger, largest = (compositions_of(counts[0].sum() + more, kinds) for more in (1, 2))
    # x_i' is the sum over j of x_i x_j (P_i - P_j), plus mutation.
    others = 1 - np.eye(kinds)[..., None]
    earned = np.einsum("giic->gic", _with_one_more(payoffs, counts))
    pairs = _with_one_more(earned, larger) * others
    arrivals = (1 + sign * kinds * largest.T / largest[0].sum()) / (kinds - 1)
    return pairs.sum(axis=2) + sign * pairs.sum(axis=1) + rate[:, None, None] * arrivals


def _payoffs_of(
    system: SimplexSystem, params: Params, strategies: list[int]
) -> tuple[Floats, Integers]:
    """(game, strategy, composition) among these strategies alone, and those compositions."""
    table = system.payoffs
    counts = table.co_players[:, strategies]
    columns = np.flatnonzero(counts.sum(axis=1) == table.n - 1)
    columns = columns[np.lexsort(counts[columns].T)]
    orderings = system.space.orderings(table.co_players[columns])
    return params["table"][:, strategies][..., columns] / orderings, counts[columns]


class Face(NamedTuple):
    strategies: list[int]

    def equations(self, system: SimplexSystem, params: Params) -> tuple[Floats, Floats]:
        """(game, strategy, i_1, ..., i_d): the payoffs, and their rounding."""
        payoffs, counts = _payoffs_of(system, params, self.strategies)
        sizes = _by_stick_breaking(np.abs(payoffs), counts)
        return _by_stick_breaking(payoffs, counts), ROUNDING * sizes

    def places(self, own: Floats) -> Floats:
        """From (state, one of its strategies) to (state, coordinate)."""
        return (own[:, 1:] / np.cumsum(own, axis=1)[:, 1:])[:, ::-1]

    def frequencies(self, places: Floats) -> Floats:
        """The inverse of `places`."""
        left = np.cumprod(np.column_stack([np.ones(len(places)), 1 - places]), axis=1)
        return np.column_stack([places * left[:, :-1], left[:, -1]])[:, ::-1]


class Corner(NamedTuple):
    """The first of its strategies is the most frequent. It has the methods of a `Face`."""

    strategies: list[int]

    def equations(self, system: SimplexSystem, params: Params) -> tuple[Floats, Floats]:
        """Here they are the velocities."""
        payoffs, counts = _payoffs_of(system, params, self.strategies)
        rate = params[MUTATION_RATE.name]
        larger = compositions_of(counts[0].sum() + 2, len(self.strategies))
        sizes = _by_ratios(_velocities(np.abs(payoffs), counts, rate, 1), larger)
        return _by_ratios(_velocities(payoffs, counts, rate, -1), larger), ROUNDING * sizes

    def places(self, own: Floats) -> Floats:
        return own[:, 1:] / (_REACH * own[:, :1])

    def frequencies(self, places: Floats) -> Floats:
        weights = np.column_stack([np.ones(len(places)), _REACH * places])
        return weights / weights.sum(axis=1, keepdims=True)


def cubes_of(system: SimplexSystem) -> list[Face] | list[Corner]:
    """Together they hold every state but the vertices, which need no equation."""
    size = system.space.size
    if system.mutates:
        return [Corner(np.roll(np.arange(size), -first).tolist()) for first in range(size)]
    faces = present_in(np.array(system.space.faces()[size:]), size)
    return [Face(np.flatnonzero(face).tolist()) for face in faces]
