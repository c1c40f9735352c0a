"""Everything about one game: its regime, thresholds, rest points and shares."""

from dataclasses import asdict, dataclass
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxpgg._dynamics import rest_points as ordered_points
from jaxpgg._dynamics.general.census import EDGES
from jaxpgg._engine.kernels import Kernel
from jaxpgg._errors import warn
from jaxpgg._game import labels
from jaxpgg._game.game import Game, Games, batch_of, flat_options
from jaxpgg._game.rules import Institution, Params, rule_of_one
from jaxpgg._game.schemes import ON_THRESHOLD, leverage_of, scheme_of, thresholds
from jaxpgg._studies import solving
from jaxpgg._studies.general.shares import census_of
from jaxpgg._studies.ordered.games import trace_with_slopes
from jaxpgg._studies.ordered.shares import regimes_from, shares_from
from jaxpgg._studies.settings import sampling_of

_SLOPES = ("delta", "sigma", "r")


@dataclass(frozen=True)
class Equilibrium:
    """A rest point. Its eigenvalues are on the square, and infinite across a switch."""

    name: str
    x: float
    y: float
    z: float
    f: float
    type: str
    eigenvalues: tuple[complex, ...]


@dataclass(frozen=True)
class Line:
    """A line of rest points between two (f, z), and the z at which it attracts, if known."""

    name: str
    ends: tuple[tuple[float, float], tuple[float, float]]
    attracts: tuple[float, float] | None


@dataclass(frozen=True, repr=False)
class Analysis:
    """What `analyze` found. A value that does not apply or was not computed is None."""

    game: Game
    regime: str
    description: str
    on_threshold: bool
    thresholds: dict[str, float | None]
    cooperative_share: float
    shares: dict[str, float]
    share_error: float
    gradient: dict[str, float] | None
    cooperation: float | None
    welfare: float | None
    equilibria: tuple[Equilibrium, ...]
    lines: tuple[Line, ...]
    complete: bool

    def to_dict(self) -> dict[str, Any]:
        """Plain values, with each eigenvalue as [real, imaginary]."""
        points = [
            asdict(p) | {"eigenvalues": [[e.real, e.imag] for e in p.eigenvalues]}
            for p in self.equilibria
        ]
        return vars(self) | {
            "game": flat_options(self.game),
            "equilibria": points,
            "lines": [asdict(line) for line in self.lines],
        }

    def __repr__(self) -> str:
        def listed(values: Any, digits: str = ".6g") -> str:
            return ", ".join(f"{k} = {v:{digits}}" for k, v in values.items() if v is not None)

        rows = {
            "game": ", ".join(
                f"{k} = {v}" for k, v in flat_options(self.game).items() if v is not False
            ),
            "regime": f"{self.regime}{' (on a threshold)' * self.on_threshold}. {self.description}",
            "thresholds": listed(self.thresholds),
            "cooperative share": f"{self.cooperative_share:.6f} ± {self.share_error:.1e}",
            "its gradient": listed(self.gradient or {}, ".5g")
            + " (on one side of the threshold)" * bool(self.gradient and self.on_threshold),
            "shares": listed({fate: share for fate, share in self.shares.items() if share}),
            "long-run means": listed({"cooperation": self.cooperation, "welfare": self.welfare}),
            "lines at rest": ", ".join(line.name for line in self.lines),
        }
        text = [f"{name:<19}{value}" for name, value in rows.items() if value]
        text += [
            "",
            f"{'point':<7}{'x':<10}{'y':<10}{'z':<10}{'f':<10}{'type':<16}eigenvalues on the "
            "square",
        ]
        for point in self.equilibria:
            place = "".join(f"{value:<10.6f}" for value in (point.x, point.y, point.z, point.f))
            rates = ", ".join(
                f"{e.real:.6g}" + (f"{e.imag:+.6g}i" if e.imag else "") for e in point.eigenvalues
            )
            text.append(f"{point.name:<7}{place}{point.type:<16}{rates}")
        return "\n".join(text)


@Kernel
def points_kernel(params: Params, *, rule: Institution, compulsory: bool) -> Any:
    game = scheme_of(params, rule.bits)
    unit: Array = params["c"] / leverage_of(params)
    return *ordered_points.rest_points(rule, params, compulsory), thresholds(game), game, unit


def equilibria_of(points: ordered_points.RestPoints, places: Any) -> tuple[Equilibrium, ...]:
    present = np.flatnonzero(points.exists)
    found = []
    for name, slot in zip(
        labels.numbered([places[slot] for slot in present]), present, strict=True
    ):
        f, z = float(points.f[slot]), float(points.z[slot])
        rates = tuple(
            complex(a + 0.0, b + 0.0)
            for a, b in zip(points.real[slot], points.imaginary[slot], strict=True)
        )
        found.append(
            Equilibrium(
                name, f * (1 - z), (1 - f) * (1 - z), z, f, labels.TYPES[points.type[slot]], rates
            )
        )
    return tuple(found)


Structure = tuple[tuple[Equilibrium, ...], tuple[Line, ...], dict[str, float | None]]


def _ordered_structure(games: Games) -> Structure:
    rule, params = rule_of_one(games)
    points, lines, at, game, unit = points_kernel(params, rule=rule, compulsory=games.compulsory)
    has_q = min(game.b, game.not_b) > ON_THRESHOLD and not games.compulsory
    scaled = {"c/n": at.r_in, "c/2": None if games.compulsory else 0.5}
    scaled |= {
        "delta_in": at.q_in if has_q else None,
        "delta_out": at.q_out if has_q else None,
        "c": 1,
    }
    limits = {
        name: None if value is None else float(value * unit) for name, value in scaled.items()
    }
    break_even = params["c"] * (params["r"] - 1 + (game.delta if game.sign < 0 else 0))
    limits["sigma_break_even"] = None if games.compulsory else float(break_even)
    found = tuple(
        Line(name, ((float(f), 0.0), (float(f), 1.0)), (float(low), float(high)))
        for name, exists, f, low, high in zip(ordered_points.LINE_NAMES, *lines, strict=True)
        if exists
    )
    return equilibria_of(points, ordered_points.NAMES), found, limits


def structure_of(games: Games) -> Structure:
    """The rest points, lines of rest points and thresholds of the first game."""
    if games.ordered:
        return _ordered_structure(games)
    found = jax.tree.map(lambda column: column[0], census_of(games))
    ends = [
        ((0.0, 0.0), (1.0, 0.0)),
        ((0.0, 1.0), (1.0, 1.0)),
        ((0.0, 0.0), (0.0, 1.0)),
        ((1.0, 0.0), (1.0, 1.0)),
    ]
    at_rest = np.flatnonzero(found.heading[: 1 if games.compulsory else None] == 0)
    return (
        equilibria_of(found.points, labels.SLOT_PLACES),
        tuple(Line(EDGES[k], ends[k], None) for k in at_rest),
        {},
    )


def analyze(
    game: Game,
    *,
    method: str | None = None,
    starts: int | None = None,
    seed: int | None = None,
    max_steps: int | None = None,
) -> Analysis:
    """The regime, thresholds, rest points and basin shares of one game. Prints as a table.

    The keywords are those of `scan`. The gradient, by delta, sigma and r, comes with the boundary
    method. On a threshold it is that of one side.
    """
    games = batch_of(game)
    sampling = sampling_of(
        {"method": method, "starts": starts, "seed": seed, "max_steps": max_steps}, games.ordered
    )
    gradient = None
    if sampling.method == "boundary":
        thrice = games.take([0] * len(_SLOPES))
        ends, upper, error, slopes = trace_with_slopes(
            thrice, dict(zip(_SLOPES, np.eye(3), strict=True))
        )
        regimes, shares = regimes_from(ends), shares_from(thrice, ends, upper, error)
        gradient = dict(zip(_SLOPES, (slopes[0] + 0.0).tolist(), strict=True))
    else:
        regimes, shares = solving.shares(games, sampling)
    equilibria, lines, limits = structure_of(games)
    by_fate = dict(zip(labels.FATES, shares.share[0].tolist(), strict=True))
    if by_fate["undecided"]:
        warn(
            f"{by_fate['undecided']:.2%} of the starts are undecided. A larger --max-steps may "
            "decide them."
        )
    if not regimes.complete[0]:
        warn("The index count failed, so a rest point may be missing.")
    cooperation, welfare = (
        None if np.isnan(mean[0]) else float(mean[0])
        for mean in (shares.cooperation, shares.welfare)
    )
    return Analysis(
        game=game,
        regime=labels.regime_code(regimes.regime[0]),
        description=labels.describe(int(regimes.regime[0]), bool(regimes.on_threshold[0]), by_fate),
        on_threshold=bool(regimes.on_threshold[0]),
        thresholds=limits,
        cooperative_share=float(shares.cooperative[0]),
        shares=by_fate,
        share_error=float(shares.share_error[0]),
        gradient=gradient,
        cooperation=cooperation,
        welfare=welfare,
        equilibria=equilibria,
        lines=lines,
        complete=bool(regimes.complete[0]),
    )
