"""The part of the starts that has each fate, and long-run means over all starts."""

from jaxpgg._model.labels import FATES
from jaxpgg._quantities.declaration import Caveat, Evaluation, Quantity, Request, Values, Variable


class BasinShares(Quantity):
    name, rank, on_request, headline = "share", 1, False, "cooperative_share"
    variables = (
        Variable(
            "share", "share of starts with each fate", along="fate", labels=FATES, fraction=True
        ),
        Variable("cooperative_share", "share of starts that end at C or R", fraction=True),
        Variable("share_error", "error bar of each share", label="error of the shares"),
        Variable("cooperation", "mean long-run x", label="mean long-run $x$", fraction=True),
        Variable("welfare", "mean long-run payoff", label="mean long-run payoff"),
    )
    caveats = (
        Caveat(
            "Some starts are undecided in {}: see `share`. A larger `max_steps=` may decide them.",
            lambda columns, _: columns["share_undecided"] > 0,
            "some starts undecided",
            variables,
        ),
    )

    def wanted(self, request: Request) -> bool:
        return request.sampling.method != "none"

    def compute(self, evaluation: Evaluation) -> Values:
        shares = evaluation.shares
        return shares._asdict() | {"cooperative_share": shares.cooperative}
