"""How long it takes from one start until x reaches a level, and what that costs."""

import numpy as np

from jaxpgg._quantities.declaration import Caveat, Evaluation, Quantity, Request, Values, Variable
from jaxpgg._solvers.arrivals import arrivals

ARRIVAL_VARIABLES = (
    Variable(
        "arrival_time",
        "first time at which x reaches the level",
        label="time to arrive",
        infinity="never arrives",
    ),
    Variable(
        "total_spending",
        "spending for each head until then",
        label="total spending",
        infinity="never arrives",
    ),
    Variable(
        "total_revenue",
        "fees for each head until then",
        label="total revenue",
        infinity="never arrives",
    ),
)


def arrival_variables(has_ledger: bool) -> tuple[Variable, ...]:
    """A game with no institution has only the time."""
    return ARRIVAL_VARIABLES if has_ledger else ARRIVAL_VARIABLES[:1]


class Arrival(Quantity):
    name = "arrival_time"
    rank = 20
    on_request = False
    headline = "arrival_time"
    variables = ARRIVAL_VARIABLES
    caveats = (
        Caveat(
            "Whether the start arrives is unknown in {}. A larger `max_steps=` may decide it.",
            lambda columns, _: np.isnan(columns["arrival_time"]),
        ),
    )

    def wanted(self, request: Request) -> bool:
        return request.aim is not None

    def variables_for(self, request: Request) -> tuple[Variable, ...]:
        return arrival_variables(request.has_ledger)

    def microseconds(self, request: Request) -> float:
        return 5000 if request.lists_frequencies else 10

    def compute(self, evaluation: Evaluation) -> Values:
        assert evaluation.aim is not None
        start, level = evaluation.aim
        return arrivals(
            evaluation.games, np.array([start]), level, evaluation.sampling.max_steps
        )._asdict()
