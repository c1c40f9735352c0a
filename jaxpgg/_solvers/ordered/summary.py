"""From the shares of a game's two sides to its table of attractors, and to what a scan keeps.

All of this runs on the device, so that the host has nothing to do for each game.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpgg._arrays import AnyArray
from jaxpgg._engine.kernels import Kernel
from jaxpgg._model.attractor_codes import MOST_STRATEGIES, SUPPORT, Kind
from jaxpgg._model.strategies import OPTIONAL, N
from jaxpgg._solvers.attractors import Attractors, shares_of
from jaxpgg._solvers.ordered.classification import Sides

# The slots of the table. A third holds what is undecided.
LOWER_SLOT, UPPER_SLOT = range(2)


class Summary(NamedTuple):
    """For each game. `cooperation` still lacks the starts that end `on_line`, each at its own x."""

    regime: AnyArray
    on_threshold: AnyArray
    bistable: AnyArray
    has_line: AnyArray
    on_line: AnyArray
    share: AnyArray
    cooperative: AnyArray
    share_error: AnyArray
    cooperation: AnyArray
    welfare: AnyArray
    # It is sent to the host only if it is asked for.
    attractors: Attractors | None


def _table_of(sides: Sides, shares: tuple[Array, Array, Array]) -> Attractors:
    """On a line, the means are those of its end at N."""
    regime = sides.regime
    unknown = jnp.full_like(shares[0], jnp.nan)

    def means(code: Array, x: Array, payoff: Array) -> Array:
        z = (code & N > 0).astype(x.dtype)
        return jnp.stack([x, 1 - x - z, z, payoff, unknown, unknown], axis=1)

    codes = jnp.stack([regime.lower, regime.upper], axis=1)
    known = means(regime.lower, *sides.lower), means(regime.upper, *sides.upper)
    return Attractors(
        kind=jnp.pad(
            codes >> MOST_STRATEGIES, [(0, 0), (0, 1)], constant_values=int(Kind.UNDECIDED)
        ),
        support=jnp.pad(codes & SUPPORT, [(0, 0), (0, 1)]),
        sink=jnp.zeros((len(codes), 3), bool),
        share=jnp.stack(shares, axis=1),
        means=jnp.stack([*known, jnp.nan * known[0]], axis=1),
        state=jnp.zeros((len(codes), 3, 0)),
    )


def summary_of(
    sides: Sides, shares: tuple[Array, Array, Array], error: Array, with_table: bool
) -> Summary:
    """From the shares of the lower side, of the upper side, and of what is undecided."""
    regime = sides.regime
    table = _table_of(sides, shares)
    found = shares_of(table, error, regime.bistable, OPTIONAL)
    lines = (table.kind == Kind.LINE) & (table.share > 0)
    return Summary(
        regime=regime.number.astype(jnp.int8),
        on_threshold=regime.on_threshold,
        bistable=regime.bistable,
        has_line=lines[:, LOWER_SLOT] | lines[:, UPPER_SLOT],
        on_line=lines[:, UPPER_SLOT],
        share=found.share,
        cooperative=found.cooperative,
        share_error=found.share_error,
        # A table of results should never show -0.
        cooperation=jnp.where(found.cooperation == 0, 0, found.cooperation),
        welfare=jnp.where(found.welfare == 0, 0, found.welfare),
        attractors=table if with_table else None,
    )


def traced_summary(sides: Sides, upper: Array, error: Array, *, with_table: bool) -> Summary:
    return summary_of(sides, (1 - upper, upper, jnp.zeros_like(upper)), error, with_table)


summary_kernel = Kernel(traced_summary)
