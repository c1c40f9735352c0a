"""The devices that JAX finds: whether each gives the CPU's numbers, and how fast."""

import time
import timeit
import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from jaxpgg._engine.devices import (
    Device,
    batch_growth,
    find_devices,
    has_cuda_plugin,
    is_accelerator,
    name_of,
    working_on,
)
from jaxpgg._errors import InputError, ResultWarning
from jaxpgg._model.declaration import check_flag
from jaxpgg._studies.workloads import BASIC, FURTHER, Workload

# An accelerator gets no more games than would take the CPU this long.
_SECONDS_FOR_A_RUN = 4
# No further workload of the benchmark is begun after this long, so that it ends within 8 minutes.
_SECONDS_IN_ALL = 390


@dataclass(frozen=True)
class WorkloadReport:
    """One kind of work on one device. What was not found out is None.

    `per_second` is in the `unit`, and leaves out compiling. `difference` is the largest from the
    CPU's answers, and is relative where an answer is above 1.
    """

    name: str
    unit: str
    per_second: float | None = None
    agrees: bool | None = None
    difference: float | None = None
    problem: str | None = None


@dataclass(frozen=True)
class DeviceReport:
    """One device, by the `name` that `device=` takes. What could not be found out is None.

    `difference` is the largest from the CPU in an exact share. The first CPU is that standard.
    It `agrees` if all those of its `workloads` do that were run.
    """

    name: str
    kind: str | None = None
    memory: int | None = None
    agrees: bool | None = None
    difference: float | None = None
    games_per_second: float | None = None
    problem: str | None = None
    workloads: tuple[WorkloadReport, ...] = ()


def _compared(work: Workload, found: xr.Dataset, expected: xr.Dataset) -> tuple[bool, float]:
    """Whether they agree, and their largest difference. A NaN agrees only with a NaN."""
    agrees = True
    largest = 0.0
    for name, allowed in work.allowed.items():
        ours, theirs = found[name].variable, expected[name].variable
        if ours.shape != theirs.shape:
            return False, np.inf
        same = (ours == theirs) | (ours.isnull() & theirs.isnull())
        gap = abs(ours - theirs).where(~same, 0).fillna(np.inf)
        relative = (gap / abs(theirs).fillna(1).clip(min=1)).fillna(np.inf)
        if isinstance(allowed, str):
            # A device does not pass by giving a far wider error bar than the CPU's.
            bar = expected[allowed].variable.fillna(0)
            bars = bar + found[allowed].variable.fillna(0).clip(max=2 * bar + 1e-6)
            agrees &= bool((gap <= bars + 1e-12).all())
        else:
            agrees &= bool((relative <= allowed).all())
        # A regime is a label, so its size means nothing.
        largest = max(largest, float(relative.max()) if allowed else 0)
    return agrees, largest


def _timed(work: Workload, device: Device, finer: int) -> tuple[xr.Dataset, float]:
    """The answers, and the seconds of a run once all is compiled."""
    run = partial(work.run, name_of(device), finer)
    with working_on([device]):
        return run(), min(timeit.repeat(run, number=1, repeat=2))


def _reports(work: Workload, standard: Device, others: list[Device]) -> list[WorkloadReport]:
    """A report of this work for the standard device, and then one for each of the others."""
    report = partial(WorkloadReport, work.name, work.unit)
    expected, usual = _timed(work, standard, 1)
    reports = [report(work.amount / usual)]
    for device in others:
        affordable = 1 << int(np.log2(max(_SECONDS_FOR_A_RUN / usual, 1)))
        finer = min(batch_growth(device), affordable) if work.can_grow else 1
        try:
            found, seconds = _timed(work, device, finer)
            reports.append(report(finer * work.amount / seconds, *_compared(work, found, expected)))
        except RuntimeError as error:
            reports.append(report(problem=str(error)))
    return reports


def _summary(device: Device, workloads: list[WorkloadReport]) -> DeviceReport:
    memory = (device.memory_stats() or {}).get("bytes_limit") if is_accelerator(device) else None
    checked = [one for one in workloads if one.agrees is not None]
    in_shares = [one.difference or 0.0 for one in checked if one.name.startswith("exact shares")]
    return DeviceReport(
        name=name_of(device),
        kind=device.device_kind,
        memory=memory,
        agrees=all(one.agrees for one in checked) if checked else None,
        difference=max(in_shares, default=None),
        games_per_second=workloads[0].per_second,
        problem=next((one.problem for one in workloads if one.problem), None),
        workloads=tuple(workloads),
    )


def devices(*, benchmark: bool = False) -> tuple[DeviceReport, ...]:
    """Each device that JAX finds, checked against the CPU on a few scans, and timed.

    `games_per_second` is the speed of exact shares under punishment. A GPU that fails to start, or
    to run, is listed with JAX's reason.

    Args:
        benchmark: check and time every main kind of work, within about 8 minutes. Of several
            devices of one kind, only the first gets it all. Work for which no time is left is
            listed with no speed and no verdict.

    Returns:
        A `DeviceReport` for each device, the CPU first.

    Raises:
        ComputationError: JAX could not start at all.

    Example:
        >>> jaxpgg.devices()[0].name
        'cpu:0'
    """
    benchmark = check_flag("benchmark", benchmark)
    deadline = time.monotonic() + _SECONDS_IN_ALL
    standard, *others = dict.fromkeys([*find_devices("cpu"), *find_devices(None)])
    one_of_each = list({device.device_kind: device for device in reversed(others)}.values())
    # With nothing to compare, one workload is enough to give the CPU's speed.
    basic = BASIC if others or benchmark else BASIC[:1]
    plan = [(work, others) for work in basic]
    if benchmark:
        plan += [(work, one_of_each) for work in FURTHER]
    found: dict[Device, list[WorkloadReport]] = {device: [] for device in (standard, *others)}
    with warnings.catch_warnings(action="ignore", category=ResultWarning):
        for work, some in plan:
            reports = [WorkloadReport(work.name, work.unit)] * (1 + len(some))
            if work in BASIC or time.monotonic() < deadline:
                reports = _reports(work, standard, some)
            for device, report in zip((standard, *some), reports, strict=True):
                found[device].append(report)
    summaries = [_summary(device, workloads) for device, workloads in found.items()]
    if has_cuda_plugin():
        try:
            find_devices("gpu")
        except InputError as error:
            summaries.append(DeviceReport("gpu", problem=error.problem.partition(": ")[2]))
    return tuple(summaries)
