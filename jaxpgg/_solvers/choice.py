"""Which solver a game gets, and the checks of the options that depend on it."""

from collections.abc import Collection, Sequence

from jaxpgg._arrays import Options
from jaxpgg._errors import InputError, warn
from jaxpgg._model.builtin.budget import BENEFIT
from jaxpgg._model.dynamics import PROCESS, check_word
from jaxpgg._model.form import Form
from jaxpgg._model.game import Game, Games, dynamics_in
from jaxpgg._model.group_limits import unread_numbers
from jaxpgg._model.states import check_density
from jaxpgg._model.user_rule import labels_of, strategies_of
from jaxpgg._solvers.interface import ClosedForms, ExactShares, Family, ProvedRestPoints, Solver
from jaxpgg._solvers.ordered.solver import OrderedSolver
from jaxpgg._solvers.planar.any_flow import AnyFlowSolver
from jaxpgg._solvers.planar.solver import PlanarSolver, SmoothPlanarSolver
from jaxpgg._solvers.sampled.solver import SampledSolver
from jaxpgg._solvers.settings import SAMPLING_CHOICES, SAMPLING_COUNTS, Sampling

# A game gets the first that serves it, so the most special one comes first.
SOLVERS: tuple[Solver, ...] = (
    OrderedSolver(),
    SmoothPlanarSolver(),
    PlanarSolver(),
    AnyFlowSolver(),
    SampledSolver(),
)
_EXACT_GAMES = "states of one or two dimensions, and a rule with at most one step or kink"


def solver_for(
    scheme: object, benefit: object = BENEFIT.default, dynamics: str | None = None
) -> Solver:
    family = Family(scheme, str(benefit), dynamics)
    return next(solver for solver in SOLVERS if solver.serves(family))


def solver_of(games: Games | Game) -> Solver:
    return solver_for(games.scheme, games.benefit, dynamics_in(games))


def require_exact_shares(game: Game, instead: str) -> ExactShares:
    """Raises InputError for a game that has none, with a sentence on what to do `instead`."""
    solver = solver_of(game)
    if isinstance(solver, ExactShares):
        return solver
    raise InputError(f"An exact boundary needs {_EXACT_GAMES}. {instead}")


def _checked_method(method: str, dtype: str, solvers: Collection[Solver]) -> str:
    """It stays "auto" only if some of the games get the boundary and others do not."""
    exact = [isinstance(solver, ExactShares) for solver in solvers]
    if method == "boundary" and not all(exact):
        raise InputError(f"boundary needs {_EXACT_GAMES}. Use orbits.", "method")
    closed = [isinstance(solver, ClosedForms) for solver in solvers]
    if method == "auto" and dtype == "float32" and not all(closed):
        return "auto" if any(closed) else "orbits"
    if method == "auto" and len(set(exact)) == 1:
        method = "boundary" if all(exact) else "orbits"
    if method == "boundary" and dtype == "float32":
        raise InputError(
            "float32 is only for `method='orbits'`: the boundary needs float64", "dtype"
        )
    return method


def sampling_of(options: Options, form: Form, *solvers: Solver) -> Sampling:
    """The checked options, for games of this form that these solvers serve."""
    counts = {
        name: count.check_one(options[name])
        for name, count in SAMPLING_COUNTS.items()
        if options.get(name) is not None
    }
    density = check_density(options.get("start_density"), form.strategies)
    method, dtype = (
        check_word(SAMPLING_CHOICES[name], options.get(name) or None)
        for name in ("method", "dtype")
    )
    if dtype == "float32" and not form.is_usual:
        raise InputError("must be float64 with other strategies or dynamics", "dtype")
    method = _checked_method(method, dtype, solvers)
    never_samples = all(isinstance(solver, ClosedForms) for solver in solvers)
    if method == "boundary" and "starts" in counts and never_samples:
        warn("`starts=` has no effect on the boundary method. Add `method='orbits'` to sample.")
    return Sampling(method, **counts, dtype=dtype, density=density)


def form_for(
    schemes: Sequence[object], own: Collection[str], dynamics: str | None, process: object = None
) -> Form:
    """Of games under these rules, which must have the same strategies."""
    strategies, *others = dict.fromkeys(map(strategies_of, schemes))
    if others:
        raise InputError(
            "must give rules with the same strategies, and the same cooperative ones; got "
            f"{', '.join(strategies.names)} and {', '.join(others[0].names)}",
            "scheme",
        )
    unread = [unread_numbers(scheme, own) for scheme in schemes]
    solvers = [solver_for(scheme, dynamics=dynamics) for scheme in schemes]
    return Form(
        strategies,
        dynamics,
        check_word(PROCESS, process),
        unread=tuple(name for name in unread[0] if all(name in names for names in unread)),
        searched=not all(isinstance(solver, ProvedRestPoints) for solver in solvers),
        labels=labels_of(schemes, own),
    )


def form_of_game(game: Game, process: object = None) -> Form:
    return form_for([game.scheme], game.set, dynamics_in(game), process)
