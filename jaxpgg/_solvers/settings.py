"""How shares are found: the options, declared once."""

from dataclasses import dataclass
from typing import Any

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
SAMPLING_OPTIONS = ("method", *SAMPLING_COUNTS, "dtype")


@dataclass(frozen=True)
class Sampling:
    """How shares are found. The method "auto" is the boundary where that is valid, else orbits."""

    method: str = _DEFAULTS["method"]
    starts: int = _DEFAULTS["starts"]
    seed: int = _DEFAULTS["seed"]
    max_steps: int = _DEFAULTS["max_steps"]
    dtype: str = _DEFAULTS["dtype"]
    # In a store that release 0.1.0 began, "auto" is the boundary only for the paper's schemes.
    as_first_release: bool = False

    def settings(self) -> Document:
        return {name: getattr(self, name) for name in SAMPLING_OPTIONS}
