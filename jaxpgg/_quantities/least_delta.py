"""What a search says about each game."""

from jaxpgg._quantities.declaration import Caveat, Variable
from jaxpgg._quantities.population import MISLEADS
from jaxpgg._solvers.status import NOT_CONVERGED, STATUSES

SEARCH_VARIABLES = (
    Variable("delta", "least incentive delta", label=r"least incentive $\delta$"),
    Variable(
        "bracket",
        "a delta that fails and one that succeeds",
        along="end",
        labels=("fails", "succeeds"),
    ),
    Variable("feasible", "whether a delta was found that meets the goal", "bool"),
    Variable("status", "how the search ended", "int8", codes=STATUSES),
    Variable("attained", "whether the goal holds at the infimum itself", "bool"),
    Variable("threshold", "the threshold that is approached but not attained"),
    Variable("delta_error", "error bar of delta"),
    Variable("delta_low", "lower end of the interval that holds the true delta"),
    Variable("delta_high", "upper end of the interval that holds the true delta"),
    Variable("value", "the goal's quantity at delta, or the best that was seen"),
    Variable("value_error", "error bar of the goal's quantity"),
    Variable("value_below", "the goal's quantity at the delta of the bracket that fails"),
)
SEARCH_CAVEATS = (
    Caveat(
        "The search did not converge for {}: see `status`.",
        lambda columns, _: columns["status"] == NOT_CONVERGED,
        "search did not converge",
    ),
    MISLEADS,
)
