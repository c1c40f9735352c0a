"""Which solver a game gets: the first that serves it."""

from jaxpgg._arrays import Options
from jaxpgg._errors import InputError, suggestion, warn
from jaxpgg._model.builtin.budget import BENEFIT
from jaxpgg._model.game import Game, Games
from jaxpgg._solvers.interface import Solver
from jaxpgg._solvers.ordered.solver import OrderedSolver
from jaxpgg._solvers.planar.solver import PlanarSolver
from jaxpgg._solvers.settings import SAMPLING_CHOICES, SAMPLING_COUNTS, Sampling

SOLVERS: tuple[Solver, ...] = (OrderedSolver(), PlanarSolver())


def solver_for(scheme: object, benefit: object = BENEFIT.default) -> Solver:
    return next(solver for solver in SOLVERS if solver.serves(str(scheme), str(benefit)))


def solver_of(games: Games | Game) -> Solver:
    return solver_for(games.scheme, games.benefit)


def require_exact_shares(game: Game, instead: str) -> Solver:
    solver = solver_of(game)
    if not solver.offers.exact_shares:
        raise InputError(
            "must be punishment or reward, with the usual benefit: only they have an exact "
            f"boundary; got {game.scheme}. {instead}",
            "scheme",
        )
    return solver


def sampling_of(options: Options, *solvers: Solver) -> Sampling:
    """Checked, for games that these solvers serve."""
    exact = {solver.offers.exact_shares for solver in solvers}
    given = {
        name: count.check_one(options[name])
        for name, count in SAMPLING_COUNTS.items()
        if options.get(name) is not None
    }
    words = {
        name: str(options.get(name) or SAMPLING_CHOICES[name].default).lower()
        for name in SAMPLING_CHOICES
    }
    for name, word in words.items():
        if word not in (known := SAMPLING_CHOICES[name].values):
            raise InputError(f"cannot be {word!r}. {suggestion(word, map(str, known))}", name)
    if words["method"] == "boundary" and not all(exact):
        raise InputError(
            "boundary is valid only for punishment and reward with the usual benefit. Use orbits.",
            "method",
        )
    if words["method"] == "auto" and len(exact) == 1:
        words["method"] = "boundary" if all(exact) else "orbits"
    if words["dtype"] == "float32" and words["method"] == "boundary":
        raise InputError(
            "float32 is only for `method='orbits'`: the boundary needs float64", "dtype"
        )
    if words["method"] == "boundary" and "starts" in given:
        warn("`starts=` has no effect on the boundary method. Add `method='orbits'` to sample.")
    return Sampling(**given, **words)  # type: ignore[arg-type]
