"""Cutting a grid of games into blocks.

A block is the unit of work of a thread or a worker, and one chunk of each variable in a store. It
should take long enough to fill the batches of the kernels, and yet be short enough that little is
lost when a run is killed.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from jaxpgg._engine.batches import FULL, RUNG
from jaxpgg._errors import InputError
from jaxpgg._model.parameters import CHOICES
from jaxpgg._runs.job import Job
from jaxpgg._runs.plan import Plan

# The time that a block should take, in microseconds. A stored one costs a file for each variable.
_TIME_IN_MEMORY = 132_000
_TIME_IN_A_STORE = 1_050_000
# The games of a block share their set-up and their lanes. So a scan's block has this many, unless
# it would then take longer than a stored one.
_TOGETHER = 64
_MOST_BLOCK_BYTES = 2**24
_MOST_BLOCKS = 10_000_000
# How many ways to cut each axis are compared, for blocks that are large enough to fill a batch.
_CUTS = 8
_LEAST_BATCH = 128


def _shapes(sizes: list[int], cells: int) -> Iterator[tuple[int, ...]]:
    """Ways to cut axes evenly into blocks of at most `cells`. Those with long first sides lead."""
    if not sizes:
        yield ()
        return
    fewest = math.ceil(sizes[0] / cells)
    sides = (math.ceil(sizes[0] / parts) for parts in range(fewest, fewest + _CUTS))
    for side in dict.fromkeys(sides):
        yield from ((side, *others) for others in _shapes(sizes[1:], cells // side))


def with_block_size(plan: Plan, cells: int) -> Plan:
    """The plan with blocks of at most so many cells.

    The cells go to the first numeric axes, so that a map of those reads few blocks. Those axes are
    cut further only if that fills the blocks, and so their batches, much better.
    """
    sizes = [1 if name in CHOICES else size for name, size in plan.space.sizes.items()]
    few_enough = math.prod(sizes) / cells / FULL

    def blocks(shape: tuple[int, ...]) -> float:
        counts = (math.ceil(size / side) for size, side in zip(sizes, shape, strict=True))
        return max(math.prod(counts), few_enough)

    tried = _CUTS**3 if cells >= _LEAST_BATCH else 1
    return replace(plan, block_shape=min(islice(_shapes(sizes, cells), tried), key=blocks))


def _cells_lasting(plan: Plan, microseconds: float) -> int:
    """The power of two of cells that take about this long, and fit a block's bytes."""
    cells = min(microseconds / plan.task.microseconds, _MOST_BLOCK_BYTES / plan.bytes_per_cell)
    return 2 ** max(0, math.floor(math.log2(cells)))


def _default_block_size(job: Job, growth: int, devices: int) -> int:
    plan = job.plan
    # An accelerator wants its largest batch, as long as each one has two blocks to overlap.
    grown = _cells_lasting(plan, _TIME_IN_MEMORY) * growth // 4
    while grown * FULL > plan.space.cells / (2 * devices):
        grown //= RUNG
    lasting = _cells_lasting(plan, _TIME_IN_A_STORE if job.store else _TIME_IN_MEMORY)
    together = min(
        _TOGETHER, _cells_lasting(plan, _TIME_IN_A_STORE), plan.space.cells // (2 * devices)
    )
    return max(grown, lasting, together if plan.task.kind == "scan" else 1)


def in_blocks(job: Job, growth: int, devices: int) -> Plan:
    """The job's plan in blocks, for so many devices whose batches are `growth` times a CPU's."""
    cells = job.block_size or _default_block_size(job, growth, devices)
    plan = with_block_size(job.plan, cells)
    if plan.blocks > _MOST_BLOCKS:
        raise InputError(
            f"gives {plan.blocks:,} blocks of {cells:,} cells, and the limit is {_MOST_BLOCKS:,} "
            "blocks. Use larger blocks or fewer cells.",
            "block_size",
        )
    return plan
