"""Everything about one game: its regime, thresholds, rest points and shares."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from jaxpgg._arrays import Document
from jaxpgg._errors import warn
from jaxpgg._model import labels
from jaxpgg._model.game import Game, batch_of, flat_options
from jaxpgg._solvers.choice import sampling_of, solver_of
from jaxpgg._solvers.outcomes import unknown_shares
from jaxpgg._solvers.structure import Equilibrium, Line
from jaxpgg._studies.keywords import Method

_SLOPES = ("delta", "sigma", "r")


@dataclass(frozen=True, repr=False)
class Analysis:
    """What `analyze` found. A value that does not apply or was not computed is None."""

    game: Game
    regime: str
    description: str
    on_threshold: bool
    thresholds: dict[str, float | None]
    cooperative_share: float | None
    shares: dict[str, float] | None
    share_error: float | None
    gradient: dict[str, float] | None
    cooperation: float | None
    welfare: float | None
    equilibria: tuple[Equilibrium, ...]
    lines: tuple[Line, ...]
    complete: bool

    def to_dict(self) -> Document:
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
            "cooperative share": self.shares
            and f"{self.cooperative_share:.6f} ± {self.share_error:.1e}",
            "its gradient": listed(self.gradient or {}, ".5g")
            + " (on one side of the threshold)" * bool(self.gradient and self.on_threshold),
            "shares": listed({fate: share for fate, share in (self.shares or {}).items() if share}),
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


def analyze(
    game: Game,
    *,
    method: Method | None = None,
    starts: int | None = None,
    seed: int | None = None,
    max_steps: int | None = None,
) -> Analysis:
    """The regime, thresholds, rest points and basin shares of one game. Prints as a table.

    The keywords are those of `scan`. The gradient, by delta, sigma and r, comes with the boundary
    method. On a threshold it is that of one side.

    Returns:
        An `Analysis`.

    Raises:
        InputError: a keyword is outside its domain, or the rule fails.

    Example:
        >>> found = jaxpgg.analyze(jaxpgg.Game(delta=0.55))
        >>> found.regime, round(found.cooperative_share, 6)
        ('P5+', 0.493027)
    """
    games = batch_of(game)
    solver = solver_of(games)
    sampling = sampling_of(
        {"method": method, "starts": starts, "seed": seed, "max_steps": max_steps}, solver
    )
    gradient = None
    if sampling.method == "boundary":
        ways = dict(zip(_SLOPES, np.eye(len(_SLOPES)), strict=True))
        regimes, shares, _, slopes = solver.traced(games.take([0] * len(ways)), ways)
        assert slopes is not None
        gradient = dict(zip(ways, (slopes.cooperative_share + 0.0).tolist(), strict=True))
    elif sampling.method == "none":
        regimes, shares = solver.regimes(games), unknown_shares(1)
    else:
        regimes, shares = solver.shares(games, sampling)
    equilibria, lines, limits = solver.structure(games)
    by_fate = dict(zip(labels.FATES, shares.share[0].tolist(), strict=True))
    if by_fate["undecided"] > 0:
        warn(
            f"{by_fate['undecided']:.2%} of the starts are undecided. A larger `max_steps=` may "
            "decide them."
        )
    if not regimes.complete[0]:
        warn("The index count failed, so a rest point may be missing.")
    cooperative, error, cooperation, welfare = (
        None if np.isnan(column[0]) else float(column[0])
        for column in (shares.cooperative, shares.share_error, shares.cooperation, shares.welfare)
    )
    return Analysis(
        game=game,
        regime=labels.regime_code(regimes.regime[0]),
        description=labels.describe(int(regimes.regime[0]), bool(regimes.on_threshold[0]), by_fate),
        on_threshold=bool(regimes.on_threshold[0]),
        thresholds=limits,
        cooperative_share=cooperative,
        shares=None if cooperative is None else by_fate,
        share_error=error,
        gradient=gradient,
        cooperation=cooperation,
        welfare=welfare,
        equilibria=equilibria,
        lines=lines,
        complete=bool(regimes.complete[0]),
    )
