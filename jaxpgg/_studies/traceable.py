"""The public functions that users can put under `jit`, `vmap`, `grad` and `jacfwd`."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpgg._arrays import AnyArray
from jaxpgg._engine.precision import require_float64
from jaxpgg._errors import InputError, suggestion
from jaxpgg._model.builtin import SCHEMES
from jaxpgg._model.dynamics import DYNAMICS_NUMBERS
from jaxpgg._model.game import Game, Games, batch_of
from jaxpgg._model.group_limits import check_table_size
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.parameters import RULE_NUMBERS, domain_of, reads
from jaxpgg._model.system import System
from jaxpgg._model.systems import traced_system
from jaxpgg._solvers.choice import require_exact_shares
from jaxpgg._solvers.interface import SharesOnTheSquare


def _numbers(games: Games, changes: Params) -> tuple[dict[str, AnyArray], AnyArray]:
    """One game's numbers with the changes, and whether the traced ones are in their domains."""
    scheme = str(games.scheme)
    numbers = {name: column[0] for name, column in games.numbers.items()}
    known = [
        *numbers,
        *(name for name in RULE_NUMBERS if scheme in SCHEMES and reads(scheme, name)),
    ]
    valid: AnyArray = True
    for name, value in changes.items():
        if name not in known:
            hint = suggestion(name, dict.fromkeys(known))
            raise InputError(f"is no number of this game. {hint}", name)
        of_dynamics = DYNAMICS_NUMBERS.get(name)
        domain = of_dynamics.domain if of_dynamics else domain_of(name, [scheme])
        if not isinstance(value, jax.core.Tracer):
            numbers[name] = domain.check_one(name, value)
            if name == "n":
                check_table_size(games.scheme, games.dynamics, numbers[name])
            continue
        if jnp.ndim(value):
            problem = f"must be one value; got shape {jnp.shape(value)}. Use jax.vmap."
            raise InputError(problem, name)
        inside = (value >= domain.low) & (value <= domain.high) & jnp.isfinite(value)
        valid &= inside & ((value % 1 == 0) | (not domain.whole))
        numbers[name] = jnp.asarray(value).astype(int if domain.whole else float)
    return numbers, valid


def _state(state: Sequence[float] | ArrayLike, forms: Sequence[Sequence[str]]) -> Array:
    """The state as an array, if it is as long as one of these lists of coordinates."""
    state = jnp.asarray(state, float)
    if state.shape not in [(len(names),) for names in forms]:
        wanted = " or ".join(f"({', '.join(names)})" for names in forms)
        problem = f"must be {wanted}; got shape {state.shape}. Use jax.vmap for many."
        raise InputError(problem, "state")
    return state


def _in_space(games: Games, state: Array, system: System) -> Array:
    if games.strategies.has_environment:
        return jnp.append(state, 1 - state[-1])
    return state[: system.space.size]


def payoffs(game: Game, state: Sequence[float] | ArrayLike, **changes: ArrayLike) -> Array:
    """The expected payoffs (P_C, P_D, P_N) at state = (x, y, z), or those of a rule's strategies.

    `changes`, such as delta=..., replace the game's numbers and may be traced. A traced value
    outside its domain gives NaN. This needs float64: see `cooperative_share`.

    Returns:
        An array with one for each strategy.

    Raises:
        InputError: the state has another shape, or a change is no number of the game.
        RuntimeError: float64 is off.

    Example:
        >>> with jax.enable_x64():
        ...     print(jaxpgg.payoffs(jaxpgg.Game(delta=0.2), (1, 0, 0)).round(6))
        [1.5 1.5 0. ]
    """
    require_float64("payoffs")
    games = batch_of(game)
    numbers, valid = _numbers(games, changes)
    state = _state(state, games.notation.state_forms[:1])
    system, params = traced_system(games, numbers)
    found = games.reported(system.mean_payoffs(params, _in_space(games, state, system)))
    found = found[: len(games.strategies.players)]
    return jnp.where(valid, found, jnp.nan)


def vector_field(game: Game, state: Sequence[float] | ArrayLike, **changes: ArrayLike) -> Array:
    """(x', y', z') at state = (x, y, z), or (f', z') on the square at state = (f, z).

    On the simplex, time is the model's own. On the square it is divided by 1 - z^(n-1).
    `changes` are as in `payoffs`. With other strategies or dynamics, a state is on the simplex.

    Returns:
        An array as long as the state.

    Raises:
        InputError: the state has another shape, or a change is no number of the game.
        RuntimeError: float64 is off.

    Example:
        >>> with jax.enable_x64():
        ...     print(jaxpgg.vector_field(jaxpgg.Game(delta=0), (0.5, 0)).round(6))
        [-0.25 ...0.  ]
    """
    require_float64("vector_field")
    games = batch_of(game)
    numbers, valid = _numbers(games, changes)
    state = _state(state, games.notation.state_forms)
    system, params = traced_system(games, numbers)
    if len(state) == len(games.strategies.coordinates):
        found = games.reported(system.velocity(params, _in_space(games, state, system)))
        found = found[: len(state)]
    else:
        found = system.chart_velocity(params, state)
    return jnp.where(valid, found, jnp.nan)


def cooperative_share(game: Game, **changes: ArrayLike) -> Array:
    """The part of the simplex that ends at C or R, from the basin boundary.

    `changes`, such as delta=..., replace the game's numbers and may be traced. A traced value
    outside its domain gives NaN. It needs float64, which must be on outside any transformation.

    Returns:
        A scalar array.

    Raises:
        InputError: the rule has no exact shares, or a change is no number of the game.
        RuntimeError: float64 is off.

    Example:
        >>> pairs = jaxpgg.Game(delta=0.8, n=2, compulsory=True)  # its share is 2 - 1/delta
        >>> with jax.enable_x64():
        ...     print(jax.grad(lambda d: jaxpgg.cooperative_share(pairs, delta=d))(0.8).round(4))
        1.5625
    """
    require_float64("cooperative_share")
    games = batch_of(game)
    solver = require_exact_shares(game, "`analyze` and `scan` sample the share of any rule.")
    if not isinstance(solver, SharesOnTheSquare):
        raise InputError(
            "needs the replicator equation with no mutation, and a rule that neither switches nor "
            "reads the frequencies. `analyze` gives the share of this game with its gradient.",
            "game",
        )
    if not games.strategies.cooperative:
        raise InputError("names no cooperative strategy, so it has no cooperative share", "game")
    numbers, valid = _numbers(games, changes)
    moving = tuple(sorted(changes.keys() - {"n"}) or ["delta" if "delta" in numbers else "c"])
    return jnp.where(valid, solver.traceable_share(games, numbers, moving), jnp.nan)
