"""A game's rest points and their types, as one integer."""

from dataclasses import replace

from jaxpgg._quantities.declaration import Caveat, Evaluation, Quantity, Request, Values, Variable

REGIME = Variable("regime", "regime", "int64")
_ON_THRESHOLD = Variable("on_threshold", "whether the game lies on a threshold", "bool")
UNPROVED = Caveat(
    "In {}, the regime may lack a rest point: see `complete`.",
    lambda columns, _: columns["complete"] == 0,
    "rest points not proved",
    (REGIME,),
)


class Regime(Quantity):
    name = "regime"
    rank = 0
    on_request = False
    headline = "regime"
    variables = (REGIME, _ON_THRESHOLD)

    def wanted(self, request: Request) -> bool:
        return request.has_regimes

    def variables_for(self, request: Request) -> tuple[Variable, ...]:
        return replace(REGIME, dtype="int8" if request.listed_regimes else "int64"), _ON_THRESHOLD

    def microseconds(self, request: Request) -> float:
        return max(solver.microseconds(request.sampling) for solver in request.solvers)

    def compute(self, evaluation: Evaluation) -> Values:
        found = evaluation.regimes
        return {"regime": found.regime, "on_threshold": found.on_threshold}


class Completeness(Quantity):
    name = "complete"
    rank = 2
    on_request = False
    variables = (
        Variable("complete", "whether the regime is proved to hold every rest point", "bool"),
    )
    caveats = (UNPROVED,)

    def wanted(self, request: Request) -> bool:
        return request.has_regimes and not request.listed_regimes

    def compute(self, evaluation: Evaluation) -> Values:
        return {"complete": evaluation.regimes.complete}
