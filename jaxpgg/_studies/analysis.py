"""Everything about one game: its regime, thresholds, rest points and shares."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from jaxpgg._arrays import Floats
from jaxpgg._errors import warn
from jaxpgg._model.attractor_codes import code_for
from jaxpgg._model.declaration import check_flag
from jaxpgg._model.game import Game, Games, batch_of
from jaxpgg._model.labels import code_of
from jaxpgg._model.strategies import Strategies
from jaxpgg._solvers.attractors import unknown_shares
from jaxpgg._solvers.choice import form_of_game, sampling_of, solver_of
from jaxpgg._solvers.interface import ClosedForms, Findings, ProvedRestPoints
from jaxpgg._solvers.resilience import resilience_of
from jaxpgg._solvers.settings import Sampling
from jaxpgg._solvers.structure import Attractor, Equilibrium, Line
from jaxpgg._studies.keywords import Method
from jaxpgg._studies.report import Analysis

Placed = TypeVar("Placed", Equilibrium, Attractor)


def _findings(games: Games, sampling: Sampling) -> Findings:
    solver = solver_of(games)
    if sampling.method != "none":
        return solver.findings(games, replace(sampling, ledger=True), gradient=True)
    shares = unknown_shares(games.strategies)
    return Findings(solver.regimes(games), shares, solver.structure(games), (), ())


def _warn_of_doubts(games: Games, found: Findings) -> None:
    solver = solver_of(games)
    strategies = games.strategies
    if (undecided := found.shares.share[0, -1]) > 0:
        warn(f"{undecided:.2%} of the starts are undecided. A larger `max_steps=` may decide them.")
    if isinstance(solver, ProvedRestPoints) and not found.regimes.complete[0]:
        warn("The rest points could not be proved complete, or are too many for a regime's code.")
    if isinstance(solver, ClosedForms):
        # Its games have other attractors only on a threshold, which the result says itself.
        return
    for one, described in zip(found.attractors, found.described, strict=True):
        cooperators = (
            np.dot(one.frequencies, strategies.cooperation_weights) if one.frequencies else 0
        )
        if one.share and cooperators > 0 and strategies.leaves_out(int(code_for(*described))):
            warn(
                f"{one.share:.1%} of the starts end at {one.name}, with {cooperators:.1%} "
                f"cooperators. The cooperative share counts only {strategies.counted}: see "
                "`attractors` and `cooperation`."
            )


def description_of(games: Games, found: Findings) -> str:
    """The regime of one game in words."""
    regime, on_threshold, complete = (column[0] for column in found.regimes)
    attractors = None if np.isnan(found.shares.share).all() else found.described
    words = games.notation.regime_in_words(int(regime), bool(on_threshold), attractors)
    if complete or isinstance(solver_of(games), ProvedRestPoints):
        return words
    return f"{words} The rest points were searched for, not proved: one may be missing."


def _equilibria(found: Findings) -> tuple[Equilibrium, ...]:
    """A point that some starts reach attracts, even if its leading terms do not tell."""
    reached = {one.name for one in found.attractors if one.share}
    return tuple(
        replace(point, attracts=True) if point.attracts is None and point.name in reached else point
        for point in found.structure.equilibria
    )


def _with_level_apart(one: Placed, strategies: Strategies) -> Placed:
    """Solvers keep an environment's level among the frequencies, and users get it by itself."""
    if not (strategies.has_environment and one.frequencies):
        return one
    return replace(one, frequencies=one.frequencies[:-2], environment=one.frequencies[-2])


def _line_as_given(line: Line, strategies: Strategies) -> Line:
    first, last, *points = (
        state[: len(strategies.coordinates)] for state in (*line.ends, *line.points)
    )
    return replace(line, ends=(first, last), points=tuple(points))


def _known(column: Floats) -> float | None:
    return None if np.isnan(column[0]) else float(column[0])


def _with_resilience(analysis: Analysis, games: Games) -> Analysis:
    part, mix = resilience_of(games)
    if np.isnan(part[0]):
        warn(
            "The resilience could not be decided, or cooperation rests on a line of rest points, "
            "which has none."
        )
    tipping_mix = None if np.isnan(mix).any() else tuple(mix[0].tolist())
    return replace(analysis, resilience=_known(part), tipping_mix=tipping_mix)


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
    resilience = check_flag("resilience", resilience)
    games = batch_of(game)
    options = {
        "method": method,
        "starts": starts,
        "seed": seed,
        "max_steps": max_steps,
        "start_density": start_density,
    }
    sampling = sampling_of(options, form_of_game(game), solver_of(games))
    found = _findings(games, sampling)
    _warn_of_doubts(games, found)
    strategies = games.strategies
    shares = found.shares
    has_shares = sampling.method != "none"
    by_fate = dict(zip(strategies.fates, shares.share[0].tolist(), strict=True))
    attractors = tuple(_with_level_apart(one, strategies) for one in found.attractors)
    analysis = Analysis(
        game=game,
        regime=code_of(int(found.regimes.regime[0]), strategies),
        description=description_of(games, found),
        on_threshold=bool(found.regimes.on_threshold[0]),
        thresholds=found.structure.thresholds,
        cooperative_share=_known(shares.cooperative),
        shares=by_fate if has_shares else None,
        share_error=_known(shares.share_error),
        # Adding 0 turns -0 into 0.
        gradient=found.gradient and {name: slope + 0.0 for name, slope in found.gradient.items()},
        cooperation=_known(shares.cooperation),
        welfare=_known(shares.welfare),
        equilibria=tuple(_with_level_apart(one, strategies) for one in _equilibria(found)),
        lines=tuple(_line_as_given(line, strategies) for line in found.structure.lines),
        complete=bool(found.regimes.complete[0]),
        attractors=attractors if has_shares else None,
        sampled=bool(shares.sampled[0]) if has_shares else None,
        spending=_known(shares.spending),
        revenue=_known(shares.revenue),
        net_welfare=_known(shares.net_welfare),
        start_density=sampling.density or (1,) * len(strategies.players),
        strategies=strategies.players,
    )
    return _with_resilience(analysis, games) if resilience else analysis
