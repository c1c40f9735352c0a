"""What a figure must mark: values that are doubtful, and why others are missing."""

import numpy as np
import xarray as xr

from jaxpgg._results.variables import caveats_of, columns_of
from jaxpgg._solvers.status import INFEASIBLE


def _in_either(flags: xr.DataArray, shown: xr.DataArray) -> xr.DataArray:
    """A difference is flagged if one of its two games is."""
    return flags.any([dim for dim in flags.dims if dim not in shown.dims])


def doubts(part: xr.Dataset, variable: str, shown: xr.DataArray) -> dict[str, xr.DataArray]:
    """The words of each doubt that there is about `shown`, and the cells that it concerns."""
    columns, options = columns_of(part), list(map(str, part.coords))
    found = {caveat.mark: caveat.where(columns, options) for caveat in caveats_of(part, variable)}
    return {words: _in_either(cells, shown) for words, cells in found.items() if np.any(cells)}


def why_blank(part: xr.Dataset, shown: xr.DataArray) -> str:
    """Why some cells have nothing to draw. Empty if all have."""
    left, reasons = ~(abs(shown) < np.inf), list[str]()
    marker = next((part[name] for name in ("status", "regime") if name in part), None)
    if marker is None:
        return "no value" * bool(left.any())
    causes: dict[str, xr.DataArray] = {
        "not computed": marker.isnull(),
        "no incentive meets the goal": (marker == INFEASIBLE) & (marker.name == "status"),
        "a chance of 0": abs(shown) == np.inf,
        "no value": left,
    }
    for words, cells in causes.items():
        if (here := left & _in_either(cells, shown)).any():
            left, reasons = left & ~here, [*reasons, words]
    return " or ".join(reasons)
