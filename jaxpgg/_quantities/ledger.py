"""What the institution spends and takes in, in the long run and averaged over the starts."""

from jaxpgg._errors import InputError
from jaxpgg._quantities.declaration import Evaluation, Quantity, Request, Values, Variable


def _with_shares(name: str, request: Request) -> bool:
    if request.sampling.method == "none":
        raise InputError(f"{name} needs the shares, which `method='none'` leaves out", "measure")
    return True


class Spending(Quantity):
    name = headline = "spending"
    rank = 12
    variables = (Variable(name, "mean long-run spending for each head", label="long-run spending"),)

    def wanted(self, request: Request) -> bool:
        return _with_shares(self.name, request)

    def compute(self, evaluation: Evaluation) -> Values:
        return {self.name: evaluation.ledger.spending}


class Revenue(Quantity):
    name = headline = "revenue"
    rank = 11
    variables = (Variable(name, "mean long-run fees for each head", label="long-run revenue"),)

    def wanted(self, request: Request) -> bool:
        return _with_shares(self.name, request)

    def compute(self, evaluation: Evaluation) -> Values:
        return {self.name: evaluation.ledger.revenue}


class NetWelfare(Quantity):
    name = headline = "net_welfare"
    rank = 10
    variables = (
        Variable(name, "welfare plus revenue, less spending", label="long-run net welfare"),
    )

    def wanted(self, request: Request) -> bool:
        return _with_shares(self.name, request)

    def compute(self, evaluation: Evaluation) -> Values:
        spending, revenue = evaluation.ledger
        return {self.name: evaluation.shares.welfare + revenue - spending}
