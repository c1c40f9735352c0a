"""The public function `search`."""

from typing import Any, Unpack

import xarray as xr

from jaxpgg._arrays import Options
from jaxpgg._model.game import Game
from jaxpgg._runs.running import run
from jaxpgg._runs.spec.study import merged_options
from jaxpgg._studies.keywords import Base, SearchKeywords
from jaxpgg._studies.search.options import SEARCH_OPTIONS, plan_search


def search_options(base: Base | None, keywords: Options) -> dict[str, Any]:
    """The merged options, in which a game's own values give way to those that the search sets."""
    options = merged_options(base, keywords, SEARCH_OPTIONS)
    if not isinstance(base, Game):
        return options
    varied = str(options.get("vary", "delta")).partition("=")[0].strip()
    chosen = {varied, *options.get("free", ()), *options.get("worst_case", ())}
    if "set" in options:
        options["set"] = {k: value for k, value in options["set"].items() if k not in chosen}
    return {
        name: value for name, value in options.items() if name not in chosen or name in keywords
    }


def search(base: Base | None = None, /, **options: Unpack[SearchKeywords]) -> xr.Dataset:
    """The least delta that meets one goal, with a bracket that is verified at both ends.

    Axes on the other options give a map. All the options of `scan` apply, except delta.

    Args:
        share: the goal that the cooperative share is at least this.
        start: the goal that this state, (x, y, z), ends at C or R.
        cooperation: the goal that the mean long-run x is at least this. With `population` and
            `beta`, it is the stationary mean of a finite population.
        stable: True for the goal that C is a sink.
        resilience: the goal that no shock below this part of the population ends cooperation.
        deadline, arrival: with `start`, the goal that x reaches `arrival` (0.99) by this time.
        least_spending: with `start`, seek the delta that arrives for the least total spending.
        free: ranges in which the search chooses other numbers too, as {"sigma": (0.05, 1.5)}.
        worst_case: ranges over the whole of which the goal must hold.
        self_financing: demand sigma >= delta. Unless sigma is given, the search chooses it.
        max_delta: the largest delta to try. Default: enough under the paper's schemes, else 2c.
        vary: another number to find the least of, as "r", or with its range, as "r=2:8". Then
            delta is given, and the answer is the variable of that name.
        sensitivity: add `delta_by_sigma` and so on, the slopes of the answer by each other number.
            Default: for a single game.

    Returns:
        A Dataset with `delta`, which is NaN where `status` says that none was found.

    Raises:
        InputError: there is not exactly one goal, or as `scan`.

    Example:
        >>> round(float(jaxpgg.search(stable=True).delta), 5)  # c/n
        0.2
    """
    return run(plan_search(search_options(base, options)))
