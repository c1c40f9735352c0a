"""From the shares of a game's two sides to its final variables, which are made on the device."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpgg._engine.kernels import Kernel
from jaxpgg._model.labels import Fate
from jaxpgg._solvers.ordered.game_kernels import Ends
from jaxpgg._solvers.ordered.skeleton import is_cooperative


class Summary(NamedTuple):
    """`cooperation` still lacks the part of the starts that end `on_line`, each at its own x."""

    regime: Any
    on_threshold: Any
    bistable: Any
    has_other: Any
    on_line: Any
    share: Any
    cooperative: Any
    share_error: Any
    cooperation: Any
    welfare: Any


def summary_of(ends: Ends, lower: Array, upper: Array, undecided: Array, error: Array) -> Summary:
    regime = ends.regime
    parts = (
        (regime.lower, lower),
        (regime.upper, upper),
        (jnp.full_like(regime.lower, Fate.undecided), undecided),
    )
    fates = jnp.arange(len(Fate))
    share = sum(jnp.where(fate[:, None] == fates, part[:, None], 0) for fate, part in parts)
    cooperation, welfare = (
        jnp.where(undecided > 0, jnp.nan, lower * low + upper * high)
        for low, high in zip(ends.lower, ends.upper, strict=True)
    )
    on_line = (regime.upper == Fate.other) & (upper > 0)
    return Summary(
        regime=regime.number.astype(jnp.int8),
        on_threshold=regime.on_threshold,
        bistable=regime.bistable,
        has_other=on_line | (regime.lower == Fate.other) & (lower > 0),
        on_line=on_line,
        share=share,
        cooperative=jnp.where(is_cooperative(regime.upper), upper, 0),
        share_error=jnp.minimum(error + undecided, 1),
        cooperation=jnp.where(cooperation == 0, 0, cooperation),
        welfare=jnp.where(welfare == 0, 0, welfare),  # never -0
    )


def traced_summary(ends: Ends, upper: Array, error: Array) -> Summary:
    return summary_of(ends, 1 - upper, upper, jnp.zeros_like(upper), error)


summary_kernel = Kernel(traced_summary)
