"""A state space, as test_extending.py adds it to a copy of the package.

There are two populations of two strategies, and a group is one player from each.
"""

import itertools

import numpy as np

from jaxpgg._model.state_space import StateSpace
from jaxpgg._model.strategies import Strategies


class Pairs(StateSpace):
    def co_players(self, n):
        """One of each population. The player then takes the seat of its own."""
        return np.array(
            [np.append(*pair) for pair in itertools.product(np.eye(2, dtype=int), repeat=2)]
        )

    def groups(self, co_players):
        groups = np.tile(co_players, (self.size, 1, 1))
        for rows in self.simplices:
            groups[rows, :, rows] = np.eye(2, dtype=int)[:, None]
        return groups


class InTwoPopulations(Strategies):
    @property
    def space(self):
        return Pairs((2, 2))
