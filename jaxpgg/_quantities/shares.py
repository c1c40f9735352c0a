"""The part of the starts that has each fate, and long-run means over all starts."""

from jaxpgg._model.labels import FATES, OTHERS
from jaxpgg._quantities.declaration import Caveat, Evaluation, Quantity, Request, Values, Variable

_WHERE = ("at Q", "at U", "at V", "on a cycle", "on a line of rest points", "in a loop of edges")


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


class OtherShares(Quantity):
    """Not for the paper's schemes, whose `other` is always a line."""

    name, rank, on_request = "share_of_others", 2, False
    variables = (
        *(
            Variable(
                f"share_{kind}",
                f"share of starts that end {words}",
                label=f"share that ends {words}",
                fraction=True,
            )
            for kind, words in zip(OTHERS, _WHERE, strict=True)
        ),
        Variable(
            "share_sampled",
            "whether the shares come from a sample of orbits",
            "bool",
            label="shares were sampled",
        ),
    )
    caveats = (
        Caveat(
            "In {}, cooperators live on at an attractor that `cooperative_share` leaves out, "
            "as it is neither C nor R: see `cooperation`.",
            lambda v, _: (
                (v["share_Q"] + v["share_V"] + v["share_cycle"] > 0)
                | (v["share_line"] > 0) & (v["cooperation"] > v["cooperative_share"])
            ),
        ),
    )

    def wanted(self, request: Request) -> bool:
        return request.sampling.method != "none" and not request.listed_regimes

    def compute(self, evaluation: Evaluation) -> Values:
        shares = evaluation.shares
        names = (variable.name for variable in self.variables)
        return dict(zip(names, (*shares.others.T, shares.sampled), strict=True))
