"""The stationary state of a finite population."""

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
    "The rare-mutation limit misleads in {}, where a mix is long-lived: see `well_depth`, and give "
    "`mutation=`.",
    lambda columns, options: "mutation" not in options and columns["well_depth"] > MISLEADING_DEPTH,
    "rare-mutation limit misleads",
    _MEANS,
)
NOT_COMPUTED = Caveat(
    "The stationary state could not be computed in {}, and is NaN.",
    lambda columns, _: np.isnan(
        columns[next((name for name in columns if name.startswith("frequency_")), "")]
    ),
)


class StationaryState(Quantity):
    """It is computed whenever a scan gives a `population`."""

    name = "frequency"
    variables = (*_MEANS, WELL_DEPTH)
    caveats = (MISLEADS, NOT_COMPUTED)
    rank = 4
    headline = "stationary_cooperation"
    on_request = False
    needs_institution = False

    def wanted(self, request: Request) -> bool:
        check_populations(request.options, request.listed, request.form)
        return "population" in request.options

    def microseconds(self, request: Request) -> float:
        return chain_microseconds(request.options, request.form)

    def compute(self, evaluation: Evaluation) -> Values:
        means = stationary_means(evaluation.games)
        return means._asdict() | {"stationary_cooperation": means.cooperation}
