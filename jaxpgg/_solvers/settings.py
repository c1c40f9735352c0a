"""How shares are found: the options, declared once."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from jaxpgg._arrays import Document
from jaxpgg._model.declaration import Choice, Domain, Parameter
from jaxpgg._model.parameters import by_name

SAMPLING_COUNTS = by_name(
    Parameter("starts", "Starts for each game, for orbits.", 4096, Domain(1, 1e11, whole=True)),
    Parameter("seed", "The seed of the starts.", 0, Domain(0, 2**32 - 1, whole=True)),
    Parameter(
        "max_steps", "Steps after which an orbit is undecided.", 4000, Domain(1, 1e7, whole=True)
    ),
)
SAMPLING_CHOICES = by_name(
    Choice(
        "method",
        "Where shares come from: auto takes the boundary where that is valid.",
        ("auto", "boundary", "orbits", "none"),
    ),
    Choice("dtype", "The precision of orbits.", ("float64", "float32")),
)
_DEFAULTS: dict[str, Any] = {
    name: one.default for name, one in (SAMPLING_COUNTS | SAMPLING_CHOICES).items()
}
_RECORDED = ("method", *SAMPLING_COUNTS, "dtype")
SAMPLING_OPTIONS = (*_RECORDED, "start_density")


class Study(NamedTuple):
    """The whole of which some games are a block.

    Its `size` in games tells which kernels are worth compiling. Its blocks share what they prepare
    under its `key`, which no other study has.
    """

    size: int
    key: str


ONE_GAME = Study(1, "")


@dataclass(frozen=True)
class Sampling:
    """How shares are found. The method "auto" is the boundary where that is valid, else orbits."""

    method: str = _DEFAULTS["method"]
    starts: int = _DEFAULTS["starts"]
    seed: int = _DEFAULTS["seed"]
    max_steps: int = _DEFAULTS["max_steps"]
    dtype: str = _DEFAULTS["dtype"]
    # The weights of a Dirichlet law of the starts. None is the uniform law.
    density: tuple[float, ...] | None = None
    # Whether the long-run spending and revenue are wanted too, of games that have an institution.
    ledger: bool = False
    # Whether rest points that were searched for should also be proved complete.
    proves: bool = True
    study: Study = ONE_GAME

    def settings(self) -> Document:
        spread = {"start_density": list(self.density)} if self.density else {}
        return {name: getattr(self, name) for name in _RECORDED} | spread


# When only regimes are asked for, these few starts still show the cycles and the lines.
FOR_REGIMES = Sampling(starts=64)
