"""Which devices work, and the threads that keep each of them fed."""

import queue
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from importlib.util import find_spec
from itertools import chain, islice
from typing import Any, TypeVar

import jax

from jaxpgg._engine.precision import float64
from jaxpgg._errors import ComputationError, InputError, holding_warnings, warn
from jaxpgg._signals import awaited

Device = Any  # jax.Device, which is no type to a checker
Item = TypeVar("Item")
Result = TypeVar("Result")

_here = threading.local()
# Batches are this many times larger on an accelerator for each GiB that it has, up to a limit.
_GROWTH_PER_GIB = 8
MOST_GROWTH = 64
# With work always waiting, XLA's pool does not hand the small parts of a step between cores.
_SPARE_THREADS = 4
# One on its way to an accelerator, one being computed, and one on its way back.
BATCHES_IN_FLIGHT = 3
_turns: dict[Device, threading.Semaphore] = {}


def usable_cores() -> int:
    """The cores that this process may keep busy, within its affinity and a container's quota."""
    import joblib  # Work on a single game never gets here, and is spared the import.

    return joblib.cpu_count()


def has_cuda_plugin() -> bool:
    return any(find_spec(f"jax_cuda{version}_plugin") for version in (12, 13))


def name_of(device: Device) -> str:
    return f"{device.platform}:{device.id}"


def find_devices(name: str | None) -> list[Device]:
    """All devices of a platform ("cpu", "gpu"), one of them ("gpu:1"), or JAX's own choice."""
    try:
        usual = list(jax.local_devices())
    except RuntimeError as error:
        raise ComputationError(f"JAX could not start: {error}") from None
    if name is None:
        return usual
    platform, colon, index = str(name).strip().lower().partition(":")
    found = []
    advice = ""
    try:
        found = list(jax.local_devices(backend=platform)) if platform else []
    except RuntimeError as error:
        advice = f" It says: {error}"
        if platform in ("gpu", "cuda") and not has_cuda_plugin():
            advice = " A GPU needs the cuda12 or cuda13 extra."
    if colon:
        found = found[int(index) : int(index) + 1] if index.isdecimal() else []
    if not found:
        present = dict.fromkeys([*usual, *jax.local_devices(backend="cpu")])
        names = ", ".join(map(name_of, present))
        raise InputError(f"cannot be {name!r}: JAX finds only {names}.{advice}", "device")
    return found


@contextmanager
def working_on(devices: list[Device], spare_threads: bool = True) -> Iterator[None]:
    """In here, this thread's kernels run on these devices, and a user's rule on the first.

    Without `spare_threads`, `spread` starts no threads in here, however deeply it is called.
    """
    before = vars(_here).copy()
    _here.devices = devices
    _here.spare_threads = spare_threads and before.get("spare_threads", True)
    try:
        with jax.default_device(devices[0]):
            yield
    finally:
        vars(_here).clear()
        vars(_here).update(before)


def current_devices() -> list[Device]:
    return getattr(_here, "devices", None) or find_devices(None)


def is_accelerator(device: Device) -> bool:
    return device.platform != "cpu"


def batch_growth(device: Device | None = None) -> int:
    """How many times larger than on a CPU a batch may be: a power of two, set by the memory."""
    device = device or current_devices()[0]
    if not is_accelerator(device):
        return 1
    gib = (device.memory_stats() or {}).get("bytes_limit", 2**31) / 2**30
    return min(MOST_GROWTH, 1 << (max(1, int(gib * _GROWTH_PER_GIB)).bit_length() - 1))


def device_turn() -> AbstractContextManager[object]:
    """A lock to hold during a batch, so that many threads do not fill an accelerator's memory."""
    device = current_devices()[0]
    if not is_accelerator(device):
        return nullcontext()
    return _turns.setdefault(device, threading.Semaphore(BATCHES_IN_FLIGHT))


def worker_slots() -> list[Device]:
    """The device of each worker thread. Spare threads keep it busy while others run Python."""
    devices = current_devices()
    cores = usable_cores()
    each = BATCHES_IN_FLIGHT if is_accelerator(devices[0]) else 1
    count = max(cores + _SPARE_THREADS if cores > 1 else 1, each * len(devices))
    return [devices[slot % len(devices)] for slot in range(count)]


def spread(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map`, in order, over every core or device, with few items in flight.

    Only the outermost call that has several items starts threads.
    """
    items = iter(items)
    first = list(islice(items, 2))
    may_spread = len(first) == 2 and getattr(_here, "spare_threads", True)
    slots = worker_slots() if may_spread else []
    if len(slots) < 2:
        yield from map(function, chain(first, items))
        return
    idle: queue.SimpleQueue[Device] = queue.SimpleQueue()
    for device in slots:
        idle.put(device)

    def work(item: Item) -> tuple[Result, list[str]]:
        device = idle.get()
        try:
            with float64(), working_on([device], spare_threads=False), holding_warnings() as held:
                return function(item), held
        finally:
            idle.put(device)

    def oldest() -> Result:
        result, held = awaited(pending.popleft())
        for message in held:
            warn(message)
        return result

    pool = ThreadPoolExecutor(len(slots), thread_name_prefix="jaxpgg")
    pending: deque[Future[tuple[Result, list[str]]]] = deque()
    try:
        for item in chain(first, items):
            pending.append(pool.submit(work, item))
            if len(pending) >= 3 * len(slots):
                yield oldest()
        while pending:
            yield oldest()
    finally:
        pool.shutdown(cancel_futures=True)
