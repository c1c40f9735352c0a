"""What solvers are asked, and the plain values in which they answer."""

from collections.abc import Callable
from typing import NamedTuple

from jaxpgg._arrays import Flags, Floats, Integers

# It is called with the number of games that were just finished, which may be a fraction.
Tick = Callable[[float], object]


def no_tick(_: float) -> None:
    return None


class Precision(NamedTuple):
    """The error allowed in a step, in logits, and the steps after which an orbit is undecided."""

    tolerance: float
    max_steps: int
    dtype: str = "float64"


FOR_ONE_START = Precision(1e-10, 200_000)
FOR_PICTURES = Precision(1e-8, 20_000)


class Resolution(NamedTuple):
    """Of a curve: its longest step on the square, and the number of steps along each branch."""

    stride: float
    steps: int


FINE = Resolution(0.004, 1000)
COARSE = Resolution(0.016, 400)


class Regimes(NamedTuple):
    """For each game. A regime is `complete` if it is proved to hold every rest point."""

    regime: Integers
    on_threshold: Flags
    complete: Flags


class Slopes(NamedTuple):
    """For each game, the derivatives along one tangent in the space of its numbers."""

    cooperative_share: Floats
    cooperation: Floats


class Region(NamedTuple):
    """A piece of a basin: its attractor's name and code, and rows of (f, z) round it."""

    name: str
    code: int
    outline: Floats


class Boundary(NamedTuple):
    """Curves of (f, z) between basins. A later region lies on top of an earlier one."""

    curves: list[Floats]
    regions: list[Region]


class Borders(NamedTuple):
    """Each game's regime, and for each threshold a number that changes sign on it, or NaN."""

    regimes: Integers
    levels: dict[str, Floats]
