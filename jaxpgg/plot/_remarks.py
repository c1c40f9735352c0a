"""What a figure says about its data.

The caption says which options are fixed and, for a search, what was asked. The legend says which
values are doubtful, and why others are missing.
"""

import itertools
from collections.abc import Mapping

import numpy as np
import xarray as xr

from jaxpgg._arrays import Document
from jaxpgg._model.form import form_of
from jaxpgg._model.game import Game, flat_options
from jaxpgg._model.group_limits import unread_numbers
from jaxpgg._model.parameters import CHOICES
from jaxpgg._quantities.population import MISLEADS
from jaxpgg._quantities.regimes import UNPROVED
from jaxpgg._results.variables import BY_COLUMN, answer_of, caveats_of, columns_of, specification_of
from jaxpgg._solvers.choice import solver_for
from jaxpgg._solvers.interface import ClosedForms
from jaxpgg._solvers.status import INFEASIBLE
from jaxpgg.plot._slices import fixed_options
from jaxpgg.plot._words import OptionValue, in_terms_of, plain, setting, symbol

SEARCHED = "rest points searched for"


def options_caption(options: Mapping[str, OptionValue], *remarks: str) -> str:
    """List the options and then the remarks. Only the scheme is named when it is the default."""
    defaults = {name: choice.default for name, choice in CHOICES.items() if name != "scheme"}
    listed = [setting(name, v) for name, v in options.items() if defaults.get(name) != v]
    return ",  ".join(filter(None, [*listed, *remarks]))


def game_caption(game: Game, *remarks: str, without: str = "") -> str:
    hidden = without, *unread_numbers(game.scheme, game.set)
    options = {name: value for name, value in flat_options(game).items() if name not in hidden}
    return options_caption(options, *remarks)


def search_conditions(asked: Document, mathematics: bool = True) -> list[str]:
    """Phrases for the ranges over which a search optimised, and for its budget constraint."""
    phrases = [
        f"{words} {symbol(name) if mathematics else name} from {low:g} to {high:g}"
        for key, words in (("free", "the best"), ("worst_case", "every"))
        for name, (low, high) in asked.get(key, {}).items()
    ]
    if asked.get("self_financing"):
        phrases.append(r"$\sigma \geq \delta$" if mathematics else "sigma ≥ delta")
    return phrases


def _goal(asked: Document) -> str:
    target = plain(asked["target"]).strip("[]")
    arrives = f"({target}) reaches $x$ = {plain(asked.get('arrival'))}"
    if asked.get("deadline") not in (None, "None"):
        arrives += f" by $t$ = {plain(asked['deadline'])}"
    return {
        "share": rf"cooperative share$\,\geq\,${target}",
        "cooperation": rf"mean $x\,\geq\,${target}",
        "start": f"({target}) ends at C or R",
        "stable": "C is a sink",
        "resilience": rf"resilience$\,\geq\,${target}",
        "deadline": arrives,
        "least_spending": f"{arrives}, for the least spending",
    }[asked["goal"]]


def _question(asked: Document) -> list[str]:
    """Phrases for a search's goal, or for the start and the level of a scan of arrival times."""
    if "target" in asked:
        varied = f"the least {symbol(asked['vary'])}" if isinstance(asked.get("vary"), str) else ""
        return [f"goal: {_goal(asked)}", varied, *search_conditions(asked)]
    if {"start", "arrival"} <= asked.keys():
        start = ", ".join(f"{float(x):.3g}" for x in str(asked["start"]).strip("[]").split(","))
        return [f"from ({start}) to $x$ = {plain(asked['arrival'])}"]
    return []


def _is_mostly_searched(result: xr.Dataset) -> bool:
    """Whether the rest points of most of its games are not proved complete."""
    is_proved = "complete" in result and float(result["complete"].mean()) > 0.5
    return form_of(result).searched and not is_proved


def result_caption(result: xr.Dataset) -> str:
    form = form_of(result)
    asked = specification_of(result)
    coords = result.coords
    is_rare = "population" in coords and not np.any(coords.get("mutation", 0))
    density = plain(asked.get("start_density")).strip("[]")
    return options_caption(
        {name: v for name, v in fixed_options(result).items() if name not in form.unread},
        "Moran process" if form.process == "moran" else "",
        "rare-mutation limit" if is_rare else "",
        *(in_terms_of(form.strategies, phrase) for phrase in _question(asked)),
        f"Dirichlet({density}) starts" if "start_density" in asked.keys() - coords else "",
        SEARCHED if "regime" in result and _is_mostly_searched(result) else "",
    )


def _on_cells_of(shown: xr.DataArray, flags: xr.DataArray) -> xr.DataArray:
    """A cell that shows a difference is flagged if either of its two games is."""
    return flags.any([dim for dim in flags.dims if dim not in shown.dims])


def doubtful_cells(part: xr.Dataset, variable: str, shown: xr.DataArray) -> dict[str, xr.DataArray]:
    """For each caveat that applies to `shown`: its words in a legend, and the cells it concerns."""
    columns = columns_of(part)
    options = list(map(str, part.coords))
    found = {caveat.mark: caveat.where(columns, options) for caveat in caveats_of(part, variable)}
    if _is_mostly_searched(part):  # The caption then says so.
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
    marker = next((part[name] for name in ("status", "regime", "well_depth") if name in part), None)
    if marker is None:
        return "no value" if unexplained.any() else ""
    declared = BY_COLUMN.get(str(shown.name))
    infinite = (declared and declared.infinity) or "a chance of 0"
    # Each blank cell is put down to the first of these that holds there.
    causes: dict[str, xr.DataArray] = {
        "not computed": marker.isnull()
        | MISLEADS.where(columns_of(part), list(map(str, part.coords))),
        _why_infeasible(part): (marker == INFEASIBLE) & (marker.name == "status"),
        "no average: orbits loop round the edges": part.get("share_loop", 0 * marker) > 0,
        "no average: orbits near a network": columns_of(part).get("share_network", 0 * marker) > 0,
        infinite: abs(shown) == np.inf,
        "no value": unexplained,
    }
    reasons = []
    for words, cells in causes.items():
        if (explained := unexplained & _on_cells_of(shown, cells)).any():
            unexplained = unexplained & ~explained
            reasons.append(words)
    return " or ".join(reasons)
