"""What the institution spends and takes in, in the long run and averaged over the starts."""

from typing import ClassVar

from jaxpgg._errors import InputError
from jaxpgg._model.ledger import no_ledger
from jaxpgg._quantities.declaration import Evaluation, Quantity, Request, Values, Variable


class _FromTheLedger:
    """A quantity that the shares hold under its own name."""

    name: ClassVar[str]
    reads_ledger: ClassVar[bool] = True

    def wanted(self, request: Request) -> bool:
        if request.sampling.method == "none":
            problem = f"{self.name} needs the shares, which `method='none'` leaves out"
            raise InputError(problem, "measure")
        if not request.has_ledger:
            raise no_ledger(self.name)
        return True

    def compute(self, evaluation: Evaluation) -> Values:
        return {self.name: getattr(evaluation.shares, self.name)}


class Spending(_FromTheLedger, Quantity):
    name = headline = "spending"
    rank = 12
    variables = (Variable(name, "mean long-run spending for each head", label="long-run spending"),)


class Revenue(_FromTheLedger, Quantity):
    name = headline = "revenue"
    rank = 11
    variables = (Variable(name, "mean long-run fees for each head", label="long-run revenue"),)


class NetWelfare(_FromTheLedger, Quantity):
    name = headline = "net_welfare"
    rank = 10
    variables = (
        Variable(name, "welfare plus revenue, less spending", label="long-run net welfare"),
    )
