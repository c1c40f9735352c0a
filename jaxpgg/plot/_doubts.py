"""What a figure must mark: values that are doubtful, and why others are missing."""

from typing import Any

import numpy as np
import xarray as xr

from jaxpgg._studies.finite import MISLEADING_DEPTH
from jaxpgg._studies.search.status import INFEASIBLE, NOT_CONVERGED
from jaxpgg.plot._slices import quantities

_OF_A_POPULATION = ("stationary_cooperation", "frequency_")


def _in_either(flags: Any, shown: xr.DataArray) -> xr.DataArray:
    """A difference is flagged if one of its two games is."""
    return flags.any([dim for dim in flags.dims if dim not in shown.dims])


def doubts(part: xr.Dataset, variable: str, shown: xr.DataArray) -> dict[str, xr.DataArray]:
    """The words of each doubt that there is about `shown`, and the cells that it concerns."""
    known, found = quantities(part), {}
    if variable == "regime":
        found["index count failed"] = known.get("complete", 1) == 0
    elif variable.startswith(_OF_A_POPULATION) or "status" in known:
        found["search did not converge"] = known.get("status") == NOT_CONVERGED
        if "mutation" not in part.coords:
            found["rare-mutation limit misleads"] = known.get("well_depth", 0) > MISLEADING_DEPTH
    else:
        found["some starts undecided"] = known.get("share_undecided", 0) > 0
    return {words: _in_either(cells, shown) for words, cells in found.items() if np.any(cells)}


def why_blank(part: xr.Dataset, shown: xr.DataArray) -> str:
    """Why some cells have nothing to draw. Empty if all have."""
    left, reasons = ~np.isfinite(shown), list[str]()
    marker = part["status" if "status" in part else "regime"]
    causes = {
        "not computed": marker.isnull(),
        "no incentive meets the goal": (marker == INFEASIBLE) & (marker.name == "status"),
        "a chance of 0": np.isinf(shown),
        "no value": left,
    }
    for words, cells in causes.items():
        if (here := left & _in_either(cells, shown)).any():
            left, reasons = left & ~here, [*reasons, words]
    return " or ".join(reasons)
