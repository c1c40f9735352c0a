"""A quantity, as test_extending.py adds it to a copy of the package."""

from jaxpgg._quantities.declaration import Caveat, Quantity, Variable


class Margin(Quantity):
    name = headline = "margin"
    variables = (
        Variable("margin", "what the fee leaves after the budget", label=r"$\sigma - \delta$"),
        Variable("solvent", "whether the fee covers the budget", "bool"),
    )
    caveats = (
        Caveat("It runs a deficit in {}.", lambda v, _: v["solvent"] == 0, "deficit", variables),
    )

    def compute(self, evaluation):
        margin = evaluation.games.numbers["sigma"] - evaluation.games.numbers["delta"]
        return {"margin": margin, "solvent": margin >= 0}
