"""A state space, as test_extending.py adds it to a copy of the package.

A quarter of the time, all of a player's co-players are its kin, and play as it does.
"""

import numpy as np

from jaxpgg._model.state_space import StateSpace
from jaxpgg._model.strategies import Strategies


class Kin(StateSpace):
    def groups(self, co_players):
        """The usual groups, and then one more for each player: that of its own kind."""
        usual = super().groups(co_players)
        own_kind = usual[0, 0].sum() * np.eye(self.size, dtype=int)[:, None]
        return np.concatenate([usual, own_kind], axis=1)

    def averaged(self, payoffs, co_players):
        return 0.75 * payoffs[:, :-1] + 0.25 * payoffs[:, -1:]


class AmongKin(Strategies):
    @property
    def space(self):
        return Kin((len(self),))
