"""Which solver a game gets: the first that serves it."""

from jaxpgg._arrays import Options
from jaxpgg._errors import InputError, suggestion, warn
from jaxpgg._model.builtin.budget import BENEFIT
from jaxpgg._model.density import check_density
from jaxpgg._model.game import Game, Games
from jaxpgg._solvers.interface import Solver
from jaxpgg._solvers.ordered.solver import OrderedSolver
from jaxpgg._solvers.planar.solver import PlanarSolver, SwitchingSolver
from jaxpgg._solvers.settings import SAMPLING_CHOICES, SAMPLING_COUNTS, Sampling

# The key under which options hold the method of a store that release 0.1.0 began.
BEGUN_WITH = "method of the store"
SOLVERS: tuple[Solver, ...] = (OrderedSolver(), SwitchingSolver(), PlanarSolver())


def solver_for(scheme: object, benefit: object = BENEFIT.default) -> Solver:
    return next(solver for solver in SOLVERS if solver.serves(str(scheme), str(benefit)))


def solver_of(games: Games | Game) -> Solver:
    return solver_for(games.scheme, games.benefit)


def require_exact_shares(game: Game, instead: str) -> Solver:
    solver = solver_of(game)
    if not solver.offers.exact_shares:
        raise InputError(
            f"cannot be {game.scheme}, whose switch leaves it no exact boundary. {instead}",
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
    given["density"] = check_density(options.get("start_density"))
    words = {
        name: str(options.get(name) or SAMPLING_CHOICES[name].default).lower()
        for name in SAMPLING_CHOICES
    }
    for name, word in words.items():
        if word not in (known := SAMPLING_CHOICES[name].values):
            raise InputError(f"cannot be {word!r}. {suggestion(word, map(str, known))}", name)
    if words["method"] == "boundary" and not all(exact):
        raise InputError("boundary is not valid for a rule that switches. Use orbits.", "method")
    never_samples = all(solver.offers.listed_regimes for solver in solvers)
    if (
        words["method"] == "auto"
        and options.get(BEGUN_WITH) in ("auto", "orbits")
        and not never_samples
    ):
        return Sampling(**given, **words | {"method": options[BEGUN_WITH]}, as_first_release=True)  # type: ignore[arg-type]
    if words["method"] == "auto" and words["dtype"] == "float32" and not never_samples:
        words["method"] = "auto" if any(s.offers.listed_regimes for s in solvers) else "orbits"
        return Sampling(**given, **words, as_first_release=True)  # type: ignore[arg-type]
    if words["method"] == "auto" and len(exact) == 1:
        words["method"] = "boundary" if all(exact) else "orbits"
    if words["dtype"] == "float32" and words["method"] == "boundary":
        raise InputError(
            "float32 is only for `method='orbits'`: the boundary needs float64", "dtype"
        )
    if words["method"] == "boundary" and "starts" in given and never_samples:
        warn("`starts=` has no effect on the boundary method. Add `method='orbits'` to sample.")
    return Sampling(**given, **words)  # type: ignore[arg-type]
