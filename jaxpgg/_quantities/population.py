"""The stationary state of a finite population."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from jaxpgg._model.labels import STRATEGIES
from jaxpgg._quantities.declaration import Caveat, Evaluation, Quantity, Request, Values, Variable
from jaxpgg._solvers.finite.chains import MISLEADING_DEPTH, stationary_means
from jaxpgg._solvers.finite.limits import chain_microseconds, check_populations

WELL_DEPTH = Variable("well_depth", "log of the odds against leaving a mix of two kinds")
_MEANS = (
    Variable(
        "frequency", "stationary mean frequency", along="strategy", labels=STRATEGIES, fraction=True
    ),
    Variable(
        "stationary_cooperation",
        "stationary mean frequency of cooperators",
        label="stationary mean $x$",
        fraction=True,
        counts_cooperators=True,
    ),
)
MISLEADS = Caveat(
    "A mix is long-lived in {}, so the rare-mutation limit would mislead, and the result is NaN "
    "there. Give `mutation=`, or `mutation=0` for that limit.",
    lambda columns, options: "mutation" not in options and columns["well_depth"] > MISLEADING_DEPTH,
    "rare-mutation limit misleads",
    _MEANS,
)


def _out_of_range(columns: Mapping[str, Any], options: Collection[str]) -> Any:
    """The games whose chances were beyond any float. Only the full chain can fail so."""
    first = next((name for name in columns if name.startswith("frequency_")), "")
    return "mutation" in options and np.isnan(columns[first])


NOT_COMPUTED = Caveat(
    "The stationary state could not be computed in {}, and is NaN.", _out_of_range
)


class StationaryState(Quantity):
    """The stationary means, which are computed whenever a scan gives a `population`."""

    name = "frequency"
    variables = (*_MEANS, WELL_DEPTH)
    caveats = (MISLEADS, NOT_COMPUTED)
    rank = 4
    headline = "stationary_cooperation"
    on_request = False

    def wanted(self, request: Request) -> bool:
        check_populations(request.options, request.listed, request.form)
        return "population" in request.options

    def microseconds(self, request: Request) -> float:
        return chain_microseconds(request.options, request.form)

    def compute(self, evaluation: Evaluation) -> Values:
        means = stationary_means(evaluation.games)
        return means._asdict() | {"stationary_cooperation": means.cooperation}
