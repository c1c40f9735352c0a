"""The rules of the studies that go beyond the paper's game."""

from typing import Any

import jax.numpy as jnp
from jax import Array

import jaxpgg


def regrowth(frequencies: Array, level: Array, game: Any) -> Array:
    """Cooperators restore the commons twice as fast as defectors deplete it."""
    cooperators, defectors = frequencies
    return 0.5 * level * (1 - level) * (2 * cooperators - defectors)


@jaxpgg.labels(
    gain_c="gain from cooperating with C in a depleted commons",
    gain_d="gain from cooperating with D in a depleted commons",
)
@jaxpgg.strategies("C", "D", cooperative=["C"], environment=regrowth)
def commons(counts: Array, game: Any, environment: Array) -> tuple[Array | float, ...]:
    """Weitz et al. (2016), for pairs. In a replete commons, defection gains 1 against anyone."""
    meets_cooperator = counts[0] - 1
    when_depleted = jnp.where(meets_cooperator, game.gain_c, game.gain_d)
    return (1 - environment) * when_depleted - environment, 0.0


@jaxpgg.populations(
    {"players": ("C", "D", "N"), "referees": ("honest", "corrupt")},
    seats={"players": "n"},
    cooperative=["C"],
)
def referees(counts: Array, game: Any) -> tuple[Array | float, ...]:
    """The paper's punishment, which is left to one referee in each group.

    An honest referee fines the defectors, and earns a wage. A corrupt one forfeits the wage, and
    takes a bribe from each defector in place of the fine. A game needs two participants.
    """
    cooperators, defectors, _, honest, corrupt = counts
    playing = cooperators + defectors
    from_each = game.r * game.c / (playing - 1)
    fine = playing * game.delta / defectors
    to_cooperator = from_each * (cooperators - 1) - game.c - game.sigma
    to_defector = from_each * cooperators - game.sigma - honest * fine - corrupt * game.bribe
    to_cooperator, to_defector, bribes = (
        jnp.where(playing > 1, payoff, 0.0)
        for payoff in (to_cooperator, to_defector, game.bribe * defectors)
    )
    return to_cooperator, to_defector, 0.0, game.wage, bribes
