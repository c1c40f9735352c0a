"""What a scan would cost, from a sample of its games."""

import time
from typing import NamedTuple, Unpack

import numpy as np

from jaxpgg._engine.devices import (
    batch_growth,
    find_devices,
    is_accelerator,
    usable_cores,
    working_on,
)
from jaxpgg._runs.blocks import in_blocks
from jaxpgg._runs.job import Job
from jaxpgg._runs.plan import Plan
from jaxpgg._runs.spec.study import merged_options
from jaxpgg._studies.keywords import Base, ScanKeywords
from jaxpgg._studies.scan import SCAN_OPTIONS, plan_scan

# About how long the timed sample should take.
_SAMPLE_MICROSECONDS = 600_000
# The longest text of a float64, with its comma, over its 8 bytes.
_CSV_GROWTH = 25 / 8


class Estimate(NamedTuple):
    """The size of a scan, and its time on this machine.

    `bytes` is an upper bound, before compression, and `seconds` leaves out compiling.
    """

    cells: int
    blocks: int
    bytes: int
    seconds: float


def _seconds_for_a_game(plan: Plan) -> float:
    """The mean time on one thread, over a random sample of the cells."""
    count = int(np.clip(_SAMPLE_MICROSECONDS / plan.task.microseconds, 1, plan.space.cells))
    random = np.random.default_rng(0)
    places = {dim: random.integers(size, size=count) for dim, size in plan.space.sizes.items()}
    plan.evaluate_cells(places)  # The first call compiles.
    began = time.perf_counter()
    plan.evaluate_cells(places)
    return (time.perf_counter() - began) / count


def estimate_job(job: Job) -> Estimate:
    devices = find_devices(job.device)
    plan = in_blocks(job, batch_growth(devices[0]), len(devices))
    cells = plan.space.cells
    with working_on(devices[:1], spare_threads=False):
        seconds = _seconds_for_a_game(plan) * cells
    threads = len(devices) if is_accelerator(devices[0]) else usable_cores()
    busy = min(job.workers or threads, threads, plan.blocks)
    size = plan.bytes_per_cell
    if job.suffix == ".csv":
        size = int((size + 8 * len(plan.space.values)) * _CSV_GROWTH) + 64
    return Estimate(cells, plan.blocks, size * cells, seconds / busy)


def estimate(base: Base | None = None, /, **options: Unpack[ScanKeywords]) -> Estimate:
    """The cells, blocks, bytes and seconds of `scan` with the same arguments. Writes nothing.

    Returns:
        An `Estimate`.

    Raises:
        InputError: as `scan`.

    Example:
        >>> jaxpgg.estimate(delta="0:1:11", sigma=[0.5, 1]).cells
        22
    """
    return estimate_job(plan_scan(merged_options(base, options, SCAN_OPTIONS)))
