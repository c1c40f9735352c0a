"""Regimes and shares under the paper's schemes, as every solver gives them."""

import numpy as np

from jaxpgg._arrays import Flags, Integers
from jaxpgg._model.builtin.budget import PUNISHMENT
from jaxpgg._model.game import Games
from jaxpgg._model.labels import OTHERS, Fate
from jaxpgg._model.ledger import Ledger
from jaxpgg._solvers.ordered.sampling import mean_x_on_lines
from jaxpgg._solvers.ordered.summary import Summary
from jaxpgg._solvers.outcomes import Regimes, Shares


def regimes_from(number: Integers, on_threshold: Flags) -> Regimes:
    return Regimes(number, on_threshold, np.ones_like(on_threshold))


def shares_from(games: Games, found: Summary, sampled: bool) -> tuple[Regimes, Shares]:
    others, cooperation = np.zeros((len(games), len(OTHERS))), found.cooperation
    if found.has_other.any():
        others[:, OTHERS.index("line")] = found.share[:, Fate.other]
    if found.on_line.any():
        cooperation = cooperation.copy()
        cooperation[found.on_line] += mean_x_on_lines(games.take(found.on_line))
    return regimes_from(found.regime, found.on_threshold), Shares(
        share=found.share,
        others=others,
        share_error=found.share_error,
        sampled=found.bistable & sampled,
        cooperation=cooperation,
        least_cooperation=cooperation,
        welfare=found.welfare,
        cooperative=found.cooperative,
    )


def ledger_on_the_floor(games: Games, shares: Shares) -> Ledger:
    """From C, R and D, where all take part. A group with nobody to reward or fine costs nothing."""
    (at_c, at_r, at_d), numbers = shares.share[:, [Fate.C, Fate.R, Fate.D]].T, games.numbers
    groups = at_d
    if games.scheme != PUNISHMENT.name:
        # Under reward, R is never a rival of C, so all the cooperation is its own.
        f = np.divide(shares.cooperation, at_r, out=np.zeros(len(games)), where=at_r > 0)
        groups = at_c + at_r * (1 - (1 - f) ** numbers["n"])
    unknown = np.where(shares.share[:, Fate.undecided] > 0, np.nan, 0)
    return Ledger(
        numbers["delta"] * groups + unknown, numbers["sigma"] * (at_c + at_r + at_d) + unknown
    )
