"""The devices that JAX finds: whether each gives the CPU's numbers, and how fast."""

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
)
from jaxpgg._errors import InputError, ResultWarning
from jaxpgg._studies.scan import scan


@dataclass(frozen=True)
class DeviceReport:
    """One device, by the `name` that `device=` takes. What could not be found out is None.

    `difference` is the largest from the CPU in an exact share. The first CPU is that standard.
    """

    name: str
    kind: str | None = None
    memory: int | None = None
    agrees: bool | None = None
    difference: float | None = None
    games_per_second: float | None = None
    problem: str | None = None


def _small_scans(device: str) -> list[xr.Dataset]:
    """Two small scans: of exact shares under three schemes, and of sampled ones."""
    small = partial(scan, delta="0.03:1.13:12", sigma="0.1:2.3:6", device=device, progress=False)
    return [
        small(scheme="punishment,reward,hybrid"),
        small(scheme="punishment,reward", method="orbits"),
    ]


def _agree(found: xr.Dataset, expected: xr.Dataset) -> bool:
    close = abs(found.share - expected.share) <= found.share_error + expected.share_error + 1e-12
    return bool((found.regime == expected.regime).all() and close.all())


def _games_per_second(device: Device) -> float:
    """The speed of a scan that fills the device's largest batches, with all of the host's work."""
    grid = {"delta": "0.25:0.95:512", "sigma": f"0.05:1.9:{128 * batch_growth(device)}"}
    work = partial(scan, **grid, device=name_of(device), progress=False)  # type: ignore[arg-type]
    games = work().regime.size  # The first call compiles.
    return games / min(timeit.repeat(work, number=1, repeat=2))


def _report(device: Device, expected: list[xr.Dataset] | None) -> DeviceReport:
    memory = (device.memory_stats() or {}).get("bytes_limit") if is_accelerator(device) else None
    known = name_of(device), device.device_kind, memory
    try:
        agrees = difference = None
        if expected is not None:
            found = _small_scans(name_of(device))
            agrees = all(map(_agree, found, expected))
            difference = float(np.max(np.abs(found[0].share.values - expected[0].share.values)))
        return DeviceReport(*known, agrees, difference, _games_per_second(device))
    except RuntimeError as error:
        return DeviceReport(*known, problem=str(error))


def devices() -> tuple[DeviceReport, ...]:
    """Each device that JAX finds, checked against the CPU on a small scan, and timed.

    The speed is that of exact shares under punishment. A GPU that fails to start, or to run, is
    listed with JAX's reason.

    Returns:
        A `DeviceReport` for each device, the CPU first.

    Raises:
        ComputationError: JAX could not start at all.

    Example:
        >>> jaxpgg.devices()[0].name
        'cpu:0'
    """
    standard, *others = dict.fromkeys([*find_devices("cpu"), *find_devices(None)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)
        expected = _small_scans(name_of(standard)) if others else None
        reports = [_report(standard, None), *(_report(device, expected) for device in others)]
    if has_cuda_plugin():
        try:
            find_devices("gpu")
        except InputError as error:
            reports.append(DeviceReport("gpu", problem=error.problem.partition(": ")[2]))
    return tuple(reports)
