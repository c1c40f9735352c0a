"""Rest points, lines, attractors and bifurcations, as users see them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxpgg._arrays import Floats
from jaxpgg._model import labels

# A game this near a threshold is on it: np.linspace and decimal fractions miss by about 1e-16.
ON_THRESHOLD = 1e-12
# A spiral that loses less than this part of its radius in a radian is a centre.
CENTRE_DAMPING = 1e-8


class RestPoints(NamedTuple):
    """One entry for each place where a rest point may be."""

    exists: Array
    f: Array
    z: Array
    real: Array
    imaginary: Array
    type: Array


@dataclass(frozen=True)
class Equilibrium:
    """A rest point. Its eigenvalues are on the square, and infinite across a switch. With other
    strategies or dynamics they are on the simplex, and x, y, z and f may be NaN.

    It `attracts` if some area of starts ends there. None means that its leading terms do not tell.
    A game with an `environment` has its level there.
    """

    name: str
    x: float
    y: float
    z: float
    f: float
    type: str
    eigenvalues: tuple[complex, ...]
    attracts: bool | None = None
    frequencies: tuple[float, ...] = ()
    environment: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "frequencies", self.frequencies or (self.x, self.y, self.z))


@dataclass(frozen=True)
class Line:
    """A line of rest points.

    In the paper's notation its `ends` are two (f, z), and it `attracts` between two values of z. In
    any other they are two states, and it attracts between two parts of the way from one to the
    other. If that is not known, `attracts` is None.

    A line that may be curved, or a surface, also has `points` as a sample.
    """

    name: str
    ends: tuple[tuple[float, ...], tuple[float, ...]]
    attracts: tuple[float, float] | None
    # For an inner line of any rule, which may be curved: (f, z) along it.
    points: tuple[tuple[float, ...], ...] = ()


@dataclass(frozen=True)
class Attractor:
    """Where starts end: of the `kind` "point", "line", "cycle", "network", "torus" or "chaos".

    `frequencies` and `welfare` are the long-run means of the state and of the payoff, over the
    starts that end there. They are None for a loop of edges or a network, which has none. The
    `environment` is the mean level, if the game has one.

    A limit cycle has a `period`, in the model's own time. Its Floquet `multipliers` are by falling
    size, and leave out the multiplier 1 that every cycle has. The largest `lyapunov_exponent` is 0
    on a cycle or a torus. Under chaos it is an estimate, with the error bar `lyapunov_error`.
    """

    name: str
    kind: str
    frequencies: tuple[float, ...] | None
    share: float | None
    welfare: float | None = None
    period: float | None = None
    multipliers: tuple[complex, ...] | None = None
    lyapunov_exponent: float | None = None
    lyapunov_error: float | None = None
    environment: float | None = None


@dataclass(frozen=True)
class Bifurcation:
    """Where the phase portrait changes, to within `error`, and the points that take part.

    A Hopf point has the `direction` "supercritical", "subcritical" or "degenerate".
    """

    value: float
    kind: str
    points: tuple[str, ...]
    error: float
    direction: str | None = None

    @property
    def description(self) -> str:
        """Its kind, with the direction of a Hopf point."""
        return self.kind.replace("Hopf", f"{self.direction} Hopf") if self.direction else self.kind


class Branch(NamedTuple):
    """One rest point, along the values of a number over which its stability stays the same.

    `stability` is "stable", "unstable", or "non-hyperbolic" where the eigenvalues do not tell.
    """

    support: int
    stability: str
    values: Floats
    states: Floats


class CycleBranch(NamedTuple):
    """One cycle, along values over which it stays "stable" or "unstable".

    `states` is (value, time, strategy). If it `is_lost`, it could not be followed past its last
    value, and may go on there.
    """

    stability: str
    values: Floats
    states: Floats
    is_lost: bool


class Diagram(NamedTuple):
    """Within the `undecided` ranges, not every global bifurcation could be looked for."""

    bifurcations: tuple[Bifurcation, ...]
    branches: list[Branch]
    undecided: tuple[tuple[float, float], ...]
    cycles: tuple[CycleBranch, ...] = ()


class Structure(NamedTuple):
    equilibria: tuple[Equilibrium, ...]
    lines: tuple[Line, ...]
    # The values of delta, and of sigma, at which the regime changes. None for one that is absent.
    thresholds: dict[str, float | None]


def equilibria_of(points: RestPoints, places: Sequence[str]) -> tuple[Equilibrium, ...]:
    present = np.flatnonzero(points.exists).tolist()
    found = []
    for name, slot in zip(
        labels.numbered([places[slot] for slot in present]), present, strict=True
    ):
        f, z = float(points.f[slot]), float(points.z[slot])
        rates = tuple(
            complex(a + 0.0, b + 0.0)
            for a, b in zip(points.real[slot], points.imaginary[slot], strict=True)
        )
        kind = labels.TYPES[points.type[slot]]
        undecided = kind == "non-hyperbolic" and max(rate.real for rate in rates) < 1e-9
        attracts = None if undecided else kind == "sink"
        found.append(Equilibrium(name, f * (1 - z), (1 - f) * (1 - z), z, f, kind, rates, attracts))
    return tuple(found)
