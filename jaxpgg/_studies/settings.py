"""How shares are found: the options, declared once."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from jaxpgg._errors import InputError, suggestion, warn
from jaxpgg._game.declaration import Choice, Domain, Parameter
from jaxpgg._game.parameters import by_name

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

    def microseconds(self, ordered: bool) -> float:
        """Roughly what a game costs on one core."""
        if not ordered:
            return 300 if self.method == "none" else 1000 + self.starts
        return 8 + self.starts / 16 if self.method == "orbits" else 8


def sampling_of(options: Mapping[str, Any], *ordered: bool) -> Sampling:
    """`ordered` tells, for each kind of game, whether the boundary method is valid."""
    given = {
        name: count.check_one(options[name])
        for name, count in SAMPLING_COUNTS.items()
        if options.get(name) is not None
    }
    words = {name: str(options.get(name) or _DEFAULTS[name]).lower() for name in SAMPLING_CHOICES}
    for name, word in words.items():
        if word not in (known := SAMPLING_CHOICES[name].values):
            raise InputError(f"cannot be {word!r}. {suggestion(word, map(str, known))}", name)
    if words["method"] == "boundary" and not all(ordered):
        raise InputError(
            "boundary is valid only for punishment and reward with the usual benefit. Use orbits.",
            "method",
        )
    if words["method"] == "auto" and len(set(ordered)) == 1:
        words["method"] = "boundary" if ordered[0] else "orbits"
    if words["dtype"] == "float32" and words["method"] == "boundary":
        raise InputError("float32 is only for --method orbits: the boundary needs float64", "dtype")
    if words["method"] == "boundary" and "starts" in given:
        warn("--starts has no effect on the boundary method. Add --method orbits to sample.")
    return Sampling(**given, **words)  # type: ignore[arg-type]
