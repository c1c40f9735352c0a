"""What the two solvers, the ordered and the general one, are asked and what they answer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxpgg._errors import InputError, suggestion, warn
from jaxpgg._game.labels import FATES, Fate
from jaxpgg._game.parameters import Number

# Called with the number of games, which may be a fraction, that were just finished.
Tick = Callable[[float], Any]


def no_tick(_: float) -> None:
    return None


class Precision(NamedTuple):
    """The error allowed in a step, in logits, and the steps after which an orbit is undecided."""

    tolerance: float
    max_steps: int
    dtype: str = "float64"


FOR_ONE_START = Precision(1e-10, 200_000)
FOR_PICTURES = Precision(1e-8, 20_000)


@dataclass(frozen=True)
class Sampling:
    """How shares are found. The method "auto" is the boundary where that is valid, else orbits."""

    method: str = "auto"
    starts: int = 4096
    seed: int = 0
    max_steps: int = 4000
    dtype: str = "float64"

    def microseconds(self, ordered: bool) -> float:
        """Roughly what a game costs on one core."""
        if not ordered:
            return 300 if self.method == "none" else 1000 + self.starts
        return 8 + self.starts / 16 if self.method == "orbits" else 8


SAMPLING_OPTIONS = tuple(field.name for field in fields(Sampling))
_COUNTS = {"starts": (1, 1e11), "seed": (0, 2**32 - 1), "max_steps": (1, 1e7)}
_WORDS = {"method": ("auto", "boundary", "orbits", "none"), "dtype": ("float64", "float32")}


def count_option(name: str, given: Any, low: float, high: float) -> int:
    return Number("", "", None, low, high, whole=True).check_one(name, given)


def sampling_of(options: Mapping[str, Any], *ordered: bool) -> Sampling:
    """`ordered` tells, for each kind of game, whether the boundary method is valid."""
    given = {
        name: count_option(name, options[name], *ends)
        for name, ends in _COUNTS.items()
        if options.get(name) is not None
    }
    words = {name: str(options.get(name) or known[0]).lower() for name, known in _WORDS.items()}
    for name, word in words.items():
        if word not in _WORDS[name]:
            raise InputError(f"cannot be {word!r}. {suggestion(word, _WORDS[name])}", name)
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


class Regimes(NamedTuple):
    regime: Any
    on_threshold: Any
    complete: Any


class Shares(NamedTuple):
    """For each game: the share of each fate, its error, and the long-run means."""

    share: NDArray[Any]
    share_error: NDArray[Any]
    cooperation: NDArray[Any]
    welfare: NDArray[Any]

    @property
    def cooperative(self) -> NDArray[Any]:
        return self.share[:, Fate.C] + self.share[:, Fate.R]


def gather(weights: Any, fates: Any, x: Any, payoff: Any, error: Any) -> Shares:
    """Shares from (game, ending) tables. A mean is NaN if unknown at an ending that occurs."""
    games = np.arange(len(weights))
    share = np.zeros((len(weights), len(FATES)))
    for ending in range(weights.shape[1]):
        share[games, fates[:, ending]] += weights[:, ending]
    means = (np.where(weights > 0, weights * value, 0).sum(axis=1) for value in (x, payoff))
    return Shares(share, np.minimum(error + share[:, Fate.undecided], 1), *means)


def fate_at(f: Any, z: Any) -> NDArray[Any]:
    """The fate of an orbit that ends at this rest point."""
    places = [z == 1, (z == 0) & (f == 1), (z == 0) & (f == 0), z == 0]
    return np.select(places, [Fate.N, Fate.C, Fate.D, Fate.R], Fate.other)
