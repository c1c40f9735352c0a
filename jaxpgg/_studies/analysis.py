"""Everything about one game: its regime, thresholds, rest points and shares."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from jaxpgg._arrays import Document
from jaxpgg._errors import warn
from jaxpgg._model import labels
from jaxpgg._model.declaration import check_flag
from jaxpgg._model.game import Game, batch_of, flat_options
from jaxpgg._model.ledger import Ledger
from jaxpgg._solvers.choice import sampling_of, solver_of
from jaxpgg._solvers.outcomes import unknown_shares
from jaxpgg._solvers.resilience import resilience_of
from jaxpgg._solvers.structure import Attractor, Equilibrium, Line
from jaxpgg._studies.keywords import Method


def _in_words(attractor: Attractor) -> str:
    means = attractor.frequencies
    place = f"mean x = {means[0]:.6g}, z = {means[2]:.6g}" if means else "no average"
    return f"{attractor.name} = {attractor.share:.6g} ({place})"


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
    attractors: tuple[Attractor, ...] | None = None
    sampled: bool | None = None
    spending: float | None = None
    revenue: float | None = None
    net_welfare: float | None = None
    resilience: float | None = None
    tipping_mix: tuple[float, ...] | None = None
    start_density: tuple[float, ...] = (1, 1, 1)

    def to_dict(self) -> Document:
        """Plain values, with each eigenvalue as [real, imaginary]."""
        points = [
            asdict(p) | {"eigenvalues": [[e.real, e.imag] for e in p.eigenvalues]}
            for p in self.equilibria
        ]
        return vars(self) | {
            "game": flat_options(self.game),
            "equilibria": points,
            "attractors": self.attractors and [asdict(one) for one in self.attractors],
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
            "starts": self.start_density != (1, 1, 1) and f"Dirichlet{self.start_density}",
            "cooperative share": self.shares
            and f"{self.cooperative_share:.6f} ± {self.share_error:.1e}"
            + " (sampled)" * bool(self.sampled),
            "its gradient": listed(self.gradient or {}, ".5g")
            + " (on one side of the threshold)" * bool(self.gradient and self.on_threshold),
            "shares": listed({fate: share for fate, share in (self.shares or {}).items() if share}),
            "attractors": "; ".join(map(_in_words, self.attractors or ()))
            * any((self.shares or {}).get(fate, 0) > 0 for fate in ("other", "R")),
            "long-run means": listed({"cooperation": self.cooperation, "welfare": self.welfare}),
            "ledger": listed({k: getattr(self, k) for k in ("spending", "revenue", "net_welfare")}),
            "resilience": self.resilience is not None
            and f"{self.resilience:.5f}"
            + "".join(
                f", by the mix {listed(dict(zip('xyz', mix, strict=True)), '.3f')}"
                for mix in [self.tipping_mix]
                if mix
            ),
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
    start_density: Iterable[float] | str | None = None,
    resilience: bool = False,
) -> Analysis:
    """The regime, thresholds, rest points and basin shares of one game. Prints as a table.

    The keywords are those of `scan`. The gradient, by each continuous number of the game, comes
    with exact shares. On a threshold it is that of one side, or NaN. `resilience` adds the least
    part of a cooperative population whose replacement tips it, and the mix that does so.

    Returns:
        An `Analysis`.

    Raises:
        InputError: a keyword is outside its domain, or the rule fails.

    Example:
        >>> found = jaxpgg.analyze(jaxpgg.Game(delta=0.55))
        >>> found.regime, round(found.cooperative_share, 6)
        ('P5+', 0.493027)
    """
    resilience, games = check_flag("resilience", resilience), batch_of(game)
    solver = solver_of(games)
    sampling = sampling_of(
        {
            "method": method,
            "starts": starts,
            "seed": seed,
            "max_steps": max_steps,
            "start_density": start_density,
        },
        solver,
    )
    if sampling.method == "none":
        regimes, shares, attractors, gradient = solver.regimes(games), unknown_shares(1), None, None
    else:
        by = solver.smooth_numbers(games) if solver.traces(sampling) else ()
        regimes, shares, attractors, gradient = solver.findings(games, sampling, by)
    equilibria, lines, limits = solver.structure(games)
    by_fate = dict(zip(labels.FATES, shares.share[0].tolist(), strict=True))
    if by_fate["undecided"] > 0:
        warn(
            f"{by_fate['undecided']:.2%} of the starts are undecided. A larger `max_steps=` may "
            "decide them."
        )
    if not regimes.complete[0]:
        warn("The rest points could not be proved complete, or are too many for a regime's code.")
    for one in () if solver.offers.listed_regimes else attractors or ():
        if (
            one.name.rstrip("0123456789") not in ("C", "R")
            and one.share
            and one.frequencies
            and one.frequencies[0] > 0
        ):
            warn(
                f"{one.share:.1%} of the starts end at {one.name}, with "
                f"{one.frequencies[0]:.1%} cooperators. The cooperative share counts only C and R: "
                "see `attractors` and `cooperation`."
            )
    ledger = Ledger(shares.welfare, shares.welfare)  # unknown, with no shares
    if sampling.method != "none":
        ledger = solver.ledger(games, sampling, shares)
    cooperative, error, cooperation, welfare, spending, revenue, net_welfare = (
        None if np.isnan(column[0]) else float(column[0])
        for column in (
            shares.cooperative,
            shares.share_error,
            shares.cooperation,
            shares.welfare,
            *ledger,
            shares.welfare + ledger.revenue - ledger.spending,
        )
    )
    part, mix = np.full(1, np.nan), np.full((1, 3), np.nan)
    if resilience:
        part, mix = resilience_of(games)
        if np.isnan(part[0]):
            warn("The resilience could not be decided.")
    return Analysis(
        game=game,
        regime=labels.regime_code(regimes.regime[0]),
        description=labels.describe(
            int(regimes.regime[0]),
            bool(regimes.on_threshold[0]),
            by_fate,
            None if attractors is None else [one.name for one in attractors],
        ),
        on_threshold=bool(regimes.on_threshold[0]),
        thresholds=limits,
        cooperative_share=cooperative,
        shares=None if cooperative is None else by_fate,
        share_error=error,
        gradient=gradient and {name: slope + 0.0 for name, slope in gradient.items()},
        cooperation=cooperation,
        welfare=welfare,
        equilibria=tuple(
            replace(point, attracts=True)
            if point.attracts is None
            and any(one.name == point.name and one.share for one in attractors or ())
            else point
            for point in equilibria
        ),
        lines=lines,
        complete=bool(regimes.complete[0]),
        attractors=attractors,
        sampled=None if cooperative is None else bool(shares.sampled[0]),
        spending=spending,
        revenue=revenue,
        net_welfare=net_welfare,
        start_density=tuple(sampling.density or (1, 1, 1)),
        resilience=None if np.isnan(part[0]) else float(part[0]),
        tipping_mix=None if np.isnan(mix).any() else tuple(mix[0].tolist()),
    )
