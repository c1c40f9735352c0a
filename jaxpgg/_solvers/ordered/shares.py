"""Regimes and shares under the paper's schemes, as every solver gives them."""

import numpy as np

from jaxpgg._arrays import Flags, Integers
from jaxpgg._model.game import Games
from jaxpgg._model.labels import OTHERS, Fate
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
