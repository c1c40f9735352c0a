"""What a figure must own up to: which values are doubtful, and why others are missing."""

import itertools

import numpy as np
import xarray as xr

from jaxpgg._model.form import form_of
from jaxpgg._model.parameters import CHOICES
from jaxpgg._quantities.regimes import UNPROVED
from jaxpgg._results.variables import BY_COLUMN, answer_of, caveats_of, columns_of
from jaxpgg._solvers.choice import solver_for
from jaxpgg._solvers.interface import ClosedForms
from jaxpgg._solvers.status import INFEASIBLE
from jaxpgg.plot._slices import specification_of
from jaxpgg.plot._words import symbol


def _on_cells_of(shown: xr.DataArray, flags: xr.DataArray) -> xr.DataArray:
    """A cell that shows a difference is flagged if either of its two games is."""
    return flags.any([dim for dim in flags.dims if dim not in shown.dims])


def doubtful_cells(part: xr.Dataset, variable: str, shown: xr.DataArray) -> dict[str, xr.DataArray]:
    """For each caveat that applies to `shown`: its words in a legend, and the cells it concerns."""
    columns = columns_of(part)
    options = list(map(str, part.coords))
    found = {caveat.mark: caveat.where(columns, options) for caveat in caveats_of(part, variable)}
    if form_of(part).searched:  # then it holds for every cell, and the caption says so
        found.pop(UNPROVED.mark, None)
    return {words: _on_cells_of(shown, cells) for words, cells in found.items() if np.any(cells)}


def _more_delta_never_hurts(part: xr.Dataset, goal: str | None) -> bool:
    """If so, a search looked as far as any delta could help. If not, it tried only a range."""
    kinds = itertools.product(
        *(np.ravel(part.coords.get(name, CHOICES[name].default)) for name in ("scheme", "benefit"))
    )
    return (
        "population" not in part.coords
        and not form_of(part).dynamics
        and goal not in ("resilience", "deadline", "least_spending")
        and all(isinstance(solver_for(*kind), ClosedForms) for kind in kinds)
    )


def _why_infeasible(part: xr.Dataset) -> str:
    """Claim no more than the search has shown."""
    asked = specification_of(part)
    varied = answer_of(part)
    if varied == "delta" and "max_delta" in asked and not asked.get("vary_from"):
        if asked["max_delta"] is not None:
            return rf"no $\delta$ up to {asked['max_delta']:g} meets the goal"
        if asked.get("self_financing"):
            return r"no $\delta \leq \sigma$ that was tried meets the goal"
        if _more_delta_never_hurts(part, asked.get("goal")):
            return "no incentive meets the goal"
    return f"no {symbol(varied)} in the range searched meets the goal"


def why_blank(part: xr.Dataset, shown: xr.DataArray) -> str:
    """Why some cells of `shown` have no finite value. It is empty if all have one."""
    unexplained = ~(abs(shown) < np.inf)
    # Every game that was computed has a status or a regime.
    marker = next((part[name] for name in ("status", "regime") if name in part), None)
    if marker is None:
        return "no value" if unexplained.any() else ""
    declared = BY_COLUMN.get(str(shown.name))
    infinite = (declared and declared.infinity) or "a chance of 0"
    # Each blank cell is put down to the first of these that holds there.
    causes: dict[str, xr.DataArray] = {
        "not computed": marker.isnull(),
        _why_infeasible(part): (marker == INFEASIBLE) & (marker.name == "status"),
        "no average: orbits loop round the edges": part.get("share_loop", 0 * marker) > 0,
        infinite: abs(shown) == np.inf,
        "no value": unexplained,
    }
    reasons = []
    for words, cells in causes.items():
        if (explained := unexplained & _on_cells_of(shown, cells)).any():
            unexplained = unexplained & ~explained
            reasons.append(words)
    return " or ".join(reasons)
