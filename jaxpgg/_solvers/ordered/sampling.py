"""Shares and fates from orbits, under the paper's schemes.

It is the fast special case of `_solvers/sampler.py`, with the same starts and the same error bar.
Only bistable games need orbits, and their counts never leave the device.
"""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import Floats, Integers, Tree
from jaxpgg._engine.batches import Batch, over_batches
from jaxpgg._engine.devices import Device, current_devices
from jaxpgg._engine.kernels import Kernel
from jaxpgg._engine.lanes import queue_of
from jaxpgg._model.attractor_codes import UNDECIDED
from jaxpgg._model.game import Games
from jaxpgg._model.institution import unexpanded_institution
from jaxpgg._model.square import square_starts
from jaxpgg._numerics.rows import taken
from jaxpgg._solvers.ordered.classification import (
    CLASSIFY_BATCH,
    Classification,
    Sides,
    classify_kernel,
)
from jaxpgg._solvers.ordered.fate import LOWER, UPPER
from jaxpgg._solvers.ordered.orbit_kernels import PIECE, WIDTH, Places, Starts, run_tiles, starts_on
from jaxpgg._solvers.ordered.scaled_game import has_two_strategies
from jaxpgg._solvers.ordered.summary import Summary, summary_of
from jaxpgg._solvers.outcomes import Precision, Tick
from jaxpgg._solvers.settings import Sampling
from jaxpgg._solvers.tally import GROUPS, RUN, group_of, sampling_error

# At most one start in a million changes its side if the tolerance is tighter.
TOLERANCE = 1e-5
_STARTS_TO_A_LINE = 4096


def _classified(games: Games, work: Callable[[Classification, Any, Batch], Tree]) -> Tree:
    """work(a batch's classification, the queue of its bistable games, the batch), joined."""
    rule, params = unexpanded_institution(games)

    def classified(some: Any, batch: Batch) -> Tree:
        found = classify_kernel.launch(
            some, batch.live, bits=rule.bits, two_strategies=has_two_strategies(games)
        )
        return work(found, queue_kernel.launch(found.sides.regime.bistable, batch.live), batch)

    return over_batches(classified, params, CLASSIFY_BATCH)


@Kernel
def queue_kernel(wanted: Array, live: Array) -> tuple[Array, Array]:
    """The rows that are wanted, and how many they are."""
    return queue_of(wanted & live)


@Kernel
def tally_kernel(
    so_far: Array | None,
    places: Places,
    counts: Array,
    earlier: Array,
    starts: Array,
    *,
    games: int,
) -> Array:
    """(game, group, side), with a tile's counts added. The tile's starts follow `earlier` ones."""
    runs = (earlier + places.start[:, None]) // RUN + jnp.arange(counts.shape[1])
    so_far = jnp.zeros((games, GROUPS, 3), int) if so_far is None else so_far
    return so_far.at[places.game[:, None], group_of(runs, starts)].add(counts.astype(int))


@Kernel
def sampled_kernel(
    of_game: Sides, counts: Array | None, starts: Array, *, with_table: bool
) -> Summary:
    """From the counts of each side to the summary. A game with one basin has no counts."""
    regime = of_game.regime
    counts = jnp.zeros((len(regime.bistable), GROUPS, 3), int) if counts is None else counts
    sides = counts.sum(axis=1).T
    # By each game's own total, as XLA would multiply by the reciprocal of `starts`, and miss 1.
    lower, undecided, upper = (
        jnp.where(regime.bistable, side / sides.sum(axis=0), sure.astype(float))
        for side, sure in zip(
            sides, (~regime.all_upper, regime.bistable, regime.all_upper), strict=True
        )
    )
    error = jnp.where(regime.bistable, sampling_error(counts, starts), 0)
    return summary_of(of_game, (lower, upper, undecided), error, with_table)


def _pieces(
    device: Device, count: int, seed: int, two_strategies: bool, dtype: str
) -> Iterable[Starts]:
    return (
        starts_on(device, some, dtype)
        for some in square_starts(count, seed, PIECE, None, two_strategies)
    )


@lru_cache(maxsize=16)
def _kept_pieces(*arguments: Any) -> Iterable[Starts]:
    """Every block of a scan has the same starts."""
    return list(_pieces(*arguments))


def sampled(games: Games, sampling: Sampling, tick: Tick, with_table: bool) -> Summary:
    precision = Precision(TOLERANCE, sampling.max_steps, sampling.dtype)
    pieces: Any = _kept_pieces if sampling.starts <= PIECE else _pieces
    which = sampling.starts, sampling.seed, has_two_strategies(games), sampling.dtype

    def work(found: Classification, queue: Any, batch: Batch) -> Summary:
        counts = None
        bistable = int(queue[1])
        tick(batch.filled - bistable)
        for piece, starts in enumerate(pieces(current_devices()[0], *which) if bistable else ()):
            for _, places, some in run_tiles(
                found.divider, queue, starts, precision, "counts", has_two_strategies(games)
            ):
                counts = tally_kernel.launch(
                    counts, places, some, piece * PIECE, sampling.starts, games=batch.size
                )
            jax.block_until_ready(counts)
            tick(bistable * starts.number / sampling.starts)
        return sampled_kernel.launch(found.sides, counts, sampling.starts, with_table=with_table)

    return _classified(games, work)


def mean_x_on_lines(games: Games) -> Floats:
    """Where each start ends at its own place on a line of rest points, the mean is sampled."""

    def work(found: Classification, _: Any, batch: Batch) -> Floats:
        (starts,) = _kept_pieces(current_devices()[0], _STARTS_TO_A_LINE, 0, False, "float64")
        divider = found.divider._replace(game=found.game)
        total = np.zeros(batch.filled)
        everyone = queue_kernel.launch(batch.live, batch.live)
        for tile in run_tiles(divider, everyone, starts, Precision(1e-7, 20_000), "x"):
            rows, places, sums = jax.device_get(tile)
            np.add.at(total, places.game[:rows], sums[:rows])
        return total / _STARTS_TO_A_LINE

    return _classified(games, work)


def ordered_ends(games: Games, states: Floats, precision: Precision) -> Integers:
    """(game, start): the code of the attractor that each start off the edges reaches."""
    width = 1 if len(states) == 1 else WIDTH

    def work(found: Classification, queue: Any, batch: Batch) -> Integers:
        regime = taken(jax.device_get(found.sides.regime), slice(batch.filled))
        sides = np.empty((batch.filled, -(-len(states) // width), width), np.int8)
        sides[:] = np.where(regime.all_upper, UPPER, LOWER)[:, None, None]
        for first in range(0, len(states) if queue[1] else 0, PIECE):
            starts = starts_on(
                current_devices()[0], states[first : first + PIECE], precision.dtype, width
            )
            for tile in run_tiles(found.divider, queue, starts, precision, "sides"):
                rows, places, some = jax.device_get(tile)
                sides[places.game[:rows], (first + places.start[:rows]) // width] = some[:rows]
        sides = sides.reshape(batch.filled, -1)[:, : len(states)]
        lower, upper = (code.astype(np.int16)[:, None] for code in (regime.lower, regime.upper))
        return np.where(sides == UPPER, upper, np.where(sides == LOWER, lower, np.int16(UNDECIDED)))

    return _classified(games, work)
