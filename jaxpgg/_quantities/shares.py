"""The part of the starts that has each fate, and long-run means over all starts."""

from jaxpgg._model.labels import FATES, OTHERS, STRATEGIES
from jaxpgg._quantities.declaration import Caveat, Evaluation, Quantity, Request, Values, Variable

_WHERE = ("at Q", "at U", "at V", "on a cycle", "on a line of rest points", "in a loop of edges")


class BasinShares(Quantity):
    name = "share"
    rank = 1
    on_request = False
    headline = "cooperative_share"
    variables = (
        Variable(
            "share", "share of starts with each fate", along="fate", labels=FATES, fraction=True
        ),
        Variable(
            "cooperative_share",
            "share of starts that end in cooperation",
            fraction=True,
            counts_cooperators=True,
        ),
        Variable("share_error", "error bar of each share", label="error of the shares"),
        Variable(
            "cooperation",
            "mean long-run x",
            label="mean long-run $x$",
            fraction=True,
            counts_cooperators=True,
        ),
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
    """The parts of the fate `other`. Under the paper's schemes that is always a line."""

    name = "share_of_others"
    rank = 2
    on_request = False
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
                (v["share_other"] > 0) & (v["share_Q"] + v["share_V"] + v["share_cycle"] > 0)
                | (v["share_line"] > 0) & (v["cooperation"] > v["cooperative_share"])
            ),
        ),
        Caveat(
            "In {}, some starts end on a cycle, which `cooperative_share` leaves out: see "
            "`cooperation`.",
            lambda v, _: (v["share_cycle"] > 0) & (v["cooperation"] > 0) & ("share_mixed" in v),
        ),
        Caveat(
            "In {}, some starts end on a torus or in chaos, which `cooperative_share` leaves out: "
            "see `cooperation`.",
            lambda v, _: (v["share_torus"] + v["share_chaos"] > 0) & (v["cooperation"] > 0),
        ),
    )

    def wanted(self, request: Request) -> bool:
        return request.sampling.method != "none" and not request.listed_regimes

    def variables_for(self, request: Request) -> tuple[Variable, ...]:
        *parts, sampled = self.variables
        return *parts[: len(request.form.strategies.others)], sampled

    def compute(self, evaluation: Evaluation) -> Values:
        shares = evaluation.shares
        *parts, sampled = (v.name for v in self.variables)
        return dict(zip(parts, shares.others.T, strict=False)) | {sampled: shares.sampled}


class MeanFrequencies(Quantity):
    """The long-run frequencies, for games in which a fate need not say who is left."""

    name = "mean_frequency"
    rank = 2
    on_request = False
    variables = (
        Variable(
            name, "mean long-run frequency", along="strategy", labels=STRATEGIES, fraction=True
        ),
        Variable("mean_environment", "mean long-run level", fraction=True, of_environment=True),
    )

    def wanted(self, request: Request) -> bool:
        return request.sampling.method != "none" and request.lists_frequencies

    def compute(self, evaluation: Evaluation) -> Values:
        means = evaluation.shares.frequencies
        players = len(evaluation.games.strategies.players)
        return {self.name: means[:, :players], "mean_environment": means[:, -2]}
