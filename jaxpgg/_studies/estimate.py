"""What a scan would cost, from a sample of its games."""

import time
from typing import NamedTuple, Unpack

import numpy as np

from jaxpgg._engine.devices import (
    batch_growth,
    current_devices,
    find_devices,
    usable_cores,
    working_on,
)
from jaxpgg._runs.plan import Plan
from jaxpgg._runs.running import Delivery, in_blocks
from jaxpgg._runs.spec.study import merged_options
from jaxpgg._studies.keywords import Base, ScanKeywords
from jaxpgg._studies.scan import SCAN_OPTIONS, plan_scan

_SAMPLE_MICROSECONDS = 600_000
# The longest text of a float64, with its comma, over its 8 bytes.
_CSV_GROWTH = 25 / 8


class Estimate(NamedTuple):
    """`bytes` is a bound, before compression. `seconds` leaves out compiling, on this machine."""

    cells: int
    blocks: int
    bytes: int
    seconds: float


def estimate_plan(plan: Plan, delivery: Delivery) -> Estimate:
    with working_on(find_devices(delivery.device)):
        devices = current_devices()
        plan = in_blocks(plan, delivery, batch_growth(), len(devices))
        threads = usable_cores() if devices[0].platform == "cpu" else len(devices)
        space = plan.space
        count = int(np.clip(_SAMPLE_MICROSECONDS / plan.task.microseconds, 1, space.cells))
        random = np.random.default_rng(0)
        places = {dim: random.integers(size, size=count) for dim, size in space.sizes.items()}
        with working_on(devices[:1], spare_threads=False):
            plan.evaluate_cells(places)  # compiles
            began = time.perf_counter()
            plan.evaluate_cells(places)
            each = (time.perf_counter() - began) / count
    size = plan.bytes_per_cell
    if delivery.suffix == ".csv":
        size = int((size + 8 * len(space.values)) * _CSV_GROWTH) + 64
    seconds = each * space.cells / min(delivery.workers or threads, threads, plan.blocks)
    return Estimate(space.cells, plan.blocks, size * space.cells, seconds)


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
    return estimate_plan(*plan_scan(merged_options(base, options, SCAN_OPTIONS)))
