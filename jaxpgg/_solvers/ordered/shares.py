"""Regimes and shares under the paper's schemes, in the form in which every solver gives them."""

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.builtin.budget import PUNISHMENT
from jaxpgg._model.game import Games
from jaxpgg._model.labels import FATES, OTHERS
from jaxpgg._solvers.attractors import Shares
from jaxpgg._solvers.ordered.sampling import mean_x_on_lines
from jaxpgg._solvers.ordered.summary import Summary
from jaxpgg._solvers.outcomes import Regimes


def regimes_from(number: Integers, on_threshold: Flags) -> Regimes:
    return Regimes(number, on_threshold, complete=np.ones_like(on_threshold))


def shares_from(games: Games, found: Summary, sampled: bool) -> Shares:
    """Without a ledger, and without the mean frequencies, which the paper's notation omits."""
    others = np.zeros((len(games), len(OTHERS)))
    if found.has_line.any():
        others[:, OTHERS.index("line")] = found.share[:, FATES.index("other")]
    cooperation = found.cooperation
    if found.on_line.any():
        cooperation = cooperation.copy()
        cooperation[found.on_line] += mean_x_on_lines(games.take(found.on_line))
    unknown = np.broadcast_to(np.nan, len(games))
    return Shares(
        share=found.share,
        others=others,
        share_error=found.share_error,
        sampled=found.bistable & sampled,
        cooperative=found.cooperative,
        cooperation=cooperation,
        least_cooperation=cooperation,
        welfare=found.welfare,
        frequencies=np.broadcast_to(np.nan, (len(games), 3)),
        spending=unknown,
        revenue=unknown,
    )


def ledger_at_points(games: Games, shares: Shares) -> tuple[Floats, Floats]:
    """The spending and the revenue from C, R and D, where all take part. At N there is none.

    A group with nobody to reward or to fine costs nothing.
    """
    fates = [FATES.index(fate) for fate in ("C", "R", "D", "undecided")]
    at_c, at_r, at_d, undecided = shares.share[:, fates].T
    numbers = games.numbers
    groups_that_cost = at_d
    if games.scheme != PUNISHMENT.name:
        # Under reward, R is never a rival of C, so all the cooperation is its own.
        f = np.divide(shares.cooperation, at_r, out=np.zeros(len(games)), where=at_r > 0)
        groups_that_cost = at_c + at_r * (1 - (1 - f) ** numbers["n"])
    unknown = np.where(undecided > 0, np.nan, 0)
    spending = numbers["delta"] * groups_that_cost
    return spending + unknown, numbers["sigma"] * (at_c + at_r + at_d) + unknown
