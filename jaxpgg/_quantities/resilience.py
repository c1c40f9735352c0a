"""How large a shock cooperation withstands."""

import numpy as np

from jaxpgg._model.labels import STRATEGIES
from jaxpgg._quantities.declaration import Caveat, Evaluation, Quantity, Request, Values, Variable
from jaxpgg._solvers.resilience import resilience_of


class Resilience(Quantity):
    name = headline = "resilience"
    rank = 13
    variables = (
        Variable(name, "least part whose replacement ends cooperation", fraction=True),
        Variable(
            "tipping_mix",
            "the mix that replaces it",
            along="strategy",
            labels=STRATEGIES,
            fraction=True,
        ),
    )
    caveats = (
        Caveat(
            "The resilience is unknown in {}, and is NaN.",
            lambda columns, _: np.isnan(columns["resilience"]),
        ),
    )

    def microseconds(self, request: Request) -> float:
        return 5000

    def compute(self, evaluation: Evaluation) -> Values:
        return resilience_of(evaluation.games)._asdict()
