"""Which games belong to one region of a regime diagram.

A region's key is an integer. For the paper's regimes, and for a game's own strategies or dynamics,
it is the regime's number. Any other rule's regime lists every rest point, which is finer than a
map should be. Its key is FIRST_SPELLED plus one bit for each of OUTCOMES that attracts. Atlases
are saved under these keys.
"""

import numpy as np
import xarray as xr

from jaxpgg._model import labels
from jaxpgg._model.attractor_codes import FIRST_SET
from jaxpgg._model.labels import FIRST_SPELLED, OUTCOMES
from jaxpgg._model.strategies import OPTIONAL, Strategies
from jaxpgg._results.variables import columns_of

# In the order in which a label lists them.
MEANINGS = {
    "C": "all cooperate",
    "R": "a mix plays",
    "V": "cooperators and non-participants coexist",
    "Q": "all three kinds coexist",
    "cycle": "orbits cycle",
    "line": "orbits stop on a line of rest points",
    "U": "defectors and non-participants coexist",
    "D": "all defect",
    "N": "all opt out",
    "loop": "orbits loop round the edges",
    "?": "cycles are not ruled out",
}
_BITS = {name: 1 << OUTCOMES.index("undecided" if name == "?" else name) for name in MEANINGS}


def attractors_of(key: int) -> list[str]:
    """The names in a key that is made of bits."""
    return [name for name, bit in _BITS.items() if (key - FIRST_SPELLED) & bit] or ["?"]


def region_label(key: int, strategies: Strategies) -> str:
    if FIRST_SPELLED <= key < FIRST_SET:
        return " or ".join(attractors_of(key))
    return labels.code_of(key, strategies)


def _bits_of_sinks(regime: int, has_shares: bool) -> int:
    """Without shares, a source or a centre in the interior may have a cycle round it."""
    names = set(map(OPTIONAL.label, labels.sinks_of(regime)))
    points = labels.spelled_points(regime)
    if not has_shares and any(at == "Q" and kind in ("source", "centre") for at, kind in points):
        names.add("?")
    return sum(_BITS[name] for name in names)


def region_keys(part: xr.Dataset) -> xr.DataArray:
    """The key of each game: its sinks, and whatever else its shares show to attract."""
    regimes = part.regime.fillna(labels.NOT_COMPUTED).astype(np.int64)
    columns = columns_of(part)
    has_shares = "share_Q" in part and all(f"share_{name}" in columns for name in labels.OTHERS)
    is_spelled = (regimes >= FIRST_SPELLED) & (regimes < FIRST_SET)
    distinct, indices = np.unique(regimes.where(is_spelled, FIRST_SPELLED), return_inverse=True)
    sinks = np.array([_bits_of_sinks(regime, has_shares) for regime in distinct.tolist()])
    bits = regimes.copy(data=sinks[indices].reshape(regimes.shape))
    for name, bit in _BITS.items():
        if has_shares and f"share_{name}" in columns:
            bits = bits | (columns[f"share_{name}"] > 0) * bit
    return xr.where(is_spelled, FIRST_SPELLED + bits, regimes)
