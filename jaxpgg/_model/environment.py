"""An environment: a level e in [0, 1], which changes at a rate that the user gives.

To stay in its range, the rate must be r₀ ≥ 0 at e = 0, and r₁ ≤ 0 at e = 1. It is split as

    e' = e (1 - e) q + (1 - e) r₀ + e r₁.

That is the form which every dynamics has: q acts like a gap between two payoffs, and r₀ and -r₁ are
inflows. An end of the range is *open* if there is an inflow at it. Otherwise it is invariant.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import Flags, Floats
from jaxpgg._model.game import Games
from jaxpgg._model.payoff_table import ROUNDING, numbers_of_rule, rates_at
from jaxpgg._model.state_space import StateSpace
from jaxpgg._model.user_rule import UserRule

# This near to an end, q would be 0/0. It then comes from the rate's derivative.
_AT_AN_END = 1e-8
# The rate is tried at each vertex, and at this many states that crowd towards the faces.
_STATES = 96
_CROWDING = 0.5


def level_terms(
    rate: Callable[[Array], Array], level: Array, rest: Array, is_open: tuple[bool, bool]
) -> tuple[Array, Array]:
    """The growth rates and the inflows of e and of its `rest`, which is 1 - e."""
    at_top, at_bottom = (
        rate(0 * level + end) if has_inflow else 0 * level
        for end, has_inflow in zip((1, 0), is_open, strict=True)
    )
    value, slope = jax.jvp(rate, (level,), (jnp.ones_like(level),))
    both = level * (1 - level)
    is_at_an_end = jnp.abs(both) < _AT_AN_END
    inner = (value - (1 - level) * at_bottom - level * at_top) / jnp.where(is_at_an_end, 1, both)
    q = jnp.where(is_at_an_end, (rest - level) * (slope + at_bottom - at_top), inner)
    growth = jnp.stack([rest * q, -level * q]) + at_top - at_bottom
    return growth, jnp.stack([at_bottom, -at_top])


def _tried_states(games: Games) -> Floats:
    """(level, state, entry), for the levels 1, 0 and 1/2."""
    players = StateSpace(games.space.sizes[:-1])
    inner = next(players.starts(_STATES, 0, _STATES, [_CROWDING] * players.size))
    states = np.vstack([players.vertices(), inner])
    return np.stack(
        [np.hstack([states, np.tile([e, 1 - e], (len(states), 1))]) for e in (1, 0, 0.5)]
    )


def _inflows(games: Games) -> tuple[Floats, Floats, Floats]:
    """(game, end, state): -r₁ and r₀. Also their rounding, and those states."""
    states = _tried_states(games)
    rates = rates_at(games, states.reshape(-1, states.shape[2])).reshape(len(games), 3, -1)
    rounding = ROUNDING * np.nan_to_num(np.abs(rates), posinf=0).max(axis=(1, 2), keepdims=True)
    return rates[:, :2] * np.array([[-1], [1]]), rounding, states


def keeps_its_range(games: Games) -> Flags:
    if not games.strategies.has_environment:
        return np.ones(len(games), bool)
    inflows, rounding, _ = _inflows(games)
    return np.asarray((inflows >= -rounding).all(axis=(1, 2)))


def open_ends(games: Games) -> Flags:
    """(game, 2), for the ends 1 and 0. Raises InputError if a rate leads out of the range."""
    if not games.strategies.has_environment:
        return np.zeros((len(games), 2), bool)
    inflows, rounding, states = _inflows(games)
    if (leaves := ~((inflows >= -rounding) & np.isfinite(inflows))).any():
        game, end, state = np.argwhere(leaves)[0]
        names = games.strategies.players
        place = ", ".join(map("{} = {:.4g}".format, names, states[end, state]))
        numbers = ", ".join(f"{k}={column[game]:g}" for k, column in numbers_of_rule(games).items())
        rate = inflows[game, end, state] * (-1, 1)[end]
        assert isinstance(games.scheme, UserRule) and games.scheme.environment
        raise games.scheme.environment.fault(
            f"would take the level out of [0, 1]: its rate is {rate:.4g} at the level {1 - end}, "
            f"where {place} ({numbers}). It must be at least 0 at the level 0, and at most 0 at 1."
        )
    return np.asarray((inflows > rounding).any(axis=2))
