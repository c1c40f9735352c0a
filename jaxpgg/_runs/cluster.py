"""Blocks on a Dask cluster. Workers only compute: the one process that asked does the writing."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import TYPE_CHECKING, Any

from jaxpgg._engine.devices import batch_growth, find_devices, working_on
from jaxpgg._errors import ComputationError, InputError, holding_warnings, warn
from jaxpgg._quantities.declaration import Values
from jaxpgg._runs.plan import Plan
from jaxpgg._runs.workers import local_cluster
from jaxpgg._signals import at_stop
from jaxpgg._version import __version__

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS, _PATIENCE_SECONDS = 15, 30
TASKS_PER_THREAD = 3


@contextmanager
def client_for(
    client: "Client | None", workers: int | None, scheduler: str | None, device: str | None
) -> Iterator["Client | None"]:
    """The caller's client, one of our own that is closed afterwards, or None."""
    if workers is None and scheduler is None:
        yield client
        return
    try:
        from distributed import Client
    except ImportError:
        problem = 'needs Dask. Install the extra: pip install ".[dask]" in the jaxpgg folder.'
        raise InputError(problem, "workers" if workers else "scheduler") from None
    if scheduler is not None:
        try:
            joined = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"must be the address of a running Dask scheduler; got {scheduler!r}: {error}",
                "scheduler",
            ) from None
        with joined:
            yield joined
        return
    with (
        local_cluster(workers or 1, device) as local,
        Client(local, set_as_default=False) as own,
        at_stop(lambda: (own.close(), local.close(_CONNECT_SECONDS))),
    ):
        own.wait_for_workers(workers)
        yield own


def _finished(client: "Client", futures: list[Any]) -> set[Any]:
    """Wait for one at least. Dask would wait for workers for ever, and in silence."""
    from distributed import wait

    while True:
        try:
            with client.as_current():
                return set(wait(futures, _PATIENCE_SECONDS, "FIRST_COMPLETED").done)
        except TimeoutError:
            if not client.nthreads():
                warn("The cluster has no workers. The scan goes on when one joins.")
                client.wait_for_workers(1)


def _inspect_worker(device: str | None) -> int:
    return batch_growth(find_devices(device)[0])


def check_workers(client: "Client", device: str | None) -> tuple[int, int]:
    """Wait for a worker, and see that it has the device. The growth of batches, and the workers."""
    (growth,) = _finished(client, [client.submit(_inspect_worker, device, pure=False)])
    return growth.result(), max(len(client.nthreads()), 1)


def _evaluate(plan: Plan, block: int, device: str | None, version: str) -> tuple[Values, list[str]]:
    if __version__ != version:
        raise ComputationError(f"A worker has jaxpgg {__version__}, and this process {version}.")
    devices = find_devices(device)
    # On a CPU, Dask's own threads use the cores.
    with (
        working_on(devices, spare_threads=devices[0].platform != "cpu"),
        holding_warnings() as held,
    ):
        return plan.evaluate(block), held


class _Opaque:
    """Keeps Dask from walking through a plan in search of futures, and rebuilding it."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    def __call__(self) -> Plan:
        return self.plan


def evaluate_blocks(
    client: "Client", plan: Plan, blocks: Iterable[int], device: str | None
) -> Iterator[tuple[int, Values]]:
    """Each block once, in any order. Dask computes again what a lost worker held."""
    from distributed import KilledWorker

    shared = client.submit(_Opaque(plan), pure=False)
    blocks = iter(blocks)
    flying = dict[Any, int]()
    settings = (device, __version__)
    try:
        while True:
            room = TASKS_PER_THREAD * max(1, sum(client.nthreads().values())) - len(flying)
            for block in islice(blocks, max(room, 0)):
                flying[client.submit(_evaluate, shared, int(block), *settings, pure=False)] = block
            if not flying:
                return
            for future in _finished(client, list(flying)):
                values, held = future.result()
                for message in held:
                    warn(message)
                yield flying.pop(future), values
                future.release()
    except KilledWorker:
        raise ComputationError(
            "Workers died again and again on one block. Do they lack memory?"
        ) from None
    finally:
        if flying and client.status == "running":
            client.cancel(list(flying))
