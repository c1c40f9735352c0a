"""Blocks on a Dask cluster. Workers only compute: the one process that asked does the writing."""

import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING

from jaxpgg._engine.devices import (
    BATCHES_IN_FLIGHT,
    Device,
    batch_growth,
    find_devices,
    is_accelerator,
    working_on,
)
from jaxpgg._errors import ComputationError, InputError, holding_warnings, warn
from jaxpgg._quantities.declaration import Values
from jaxpgg._runs.job import Job
from jaxpgg._runs.plan import Plan
from jaxpgg._signals import at_stop
from jaxpgg._version import __version__

if TYPE_CHECKING:
    from distributed import Client, Future, LocalCluster

_CONNECT_SECONDS = 15
# After this long with no block finished, a cluster without workers gets a warning.
_PATIENCE_SECONDS = 30
TASKS_PER_THREAD = 3
# The part of a GPU's memory that JAX takes, unless one of these variables gives another.
_USUAL_PART = 0.75
_PART_NAME = "XLA_CLIENT_MEM_FRACTION"
_OLD_PART_NAME = "XLA_PYTHON_CLIENT_MEM_FRACTION"


def _growth_on_worker(device: str | None) -> int:
    return batch_growth(find_devices(device)[0])


def _evaluate(plan: Plan, block: int, device: str | None, version: str) -> tuple[Values, list[str]]:
    """Runs on a worker, and returns the block's values with the warnings that they gave."""
    if __version__ != version:
        raise ComputationError(f"A worker has jaxpgg {__version__}, and this process {version}.")
    devices = find_devices(device)
    # On a CPU, Dask's own threads already use the cores.
    with working_on(devices, spare_threads=is_accelerator(devices[0])), holding_warnings() as held:
        return plan.evaluate(block), held


class _Opaque:
    """Keeps Dask from walking through a plan in search of futures, and rebuilding it."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    def __call__(self) -> Plan:
        return self.plan


@dataclass(frozen=True)
class Cluster:
    """A Dask client, and the device that its workers should use."""

    client: "Client"
    device: str | None

    def _finished(self, futures: Iterable["Future"]) -> set["Future"]:
        """Wait for one at least. Dask alone would wait for workers for ever, and in silence."""
        from distributed import wait

        while True:
            try:
                with self.client.as_current():
                    return set(wait(list(futures), _PATIENCE_SECONDS, "FIRST_COMPLETED").done)
            except TimeoutError:
                if not self.client.nthreads():
                    warn("The cluster has no workers. The scan goes on when one joins.")
                    self.client.wait_for_workers(1)

    def capacity(self) -> tuple[int, int]:
        """The growth of a worker's batches, and the number of workers. Waits for the first."""
        (growth,) = self._finished([self.client.submit(_growth_on_worker, self.device, pure=False)])
        return growth.result(), max(len(self.client.nthreads()), 1)

    def evaluate(self, plan: Plan, blocks: Iterable[int]) -> Iterator[tuple[int, Values]]:
        """Each block once, in any order. Dask computes again what a lost worker held."""
        from distributed import KilledWorker

        client = self.client
        shared = client.submit(_Opaque(plan), pure=False)
        waiting = iter(blocks)
        running: dict[Future, int] = {}
        try:
            while True:
                room = TASKS_PER_THREAD * max(1, sum(client.nthreads().values())) - len(running)
                for block in islice(waiting, max(room, 0)):
                    arguments = shared, int(block), self.device, __version__
                    running[client.submit(_evaluate, *arguments, pure=False)] = block
                if not running:
                    return
                for future in self._finished(running):
                    values, held = future.result()
                    for message in held:
                        warn(message)
                    yield running.pop(future), values
                    future.release()
        except KilledWorker:
            raise ComputationError(
                "Workers died again and again on one block. Do they lack memory?"
            ) from None
        finally:
            if running and client.status == "running":
                client.cancel(list(running))


def environments(workers: int, devices: list[Device]) -> list[dict[str, str]]:
    """The environment variables of each worker. Those that share a GPU divide its memory."""
    if not is_accelerator(devices[0]):
        return [{"JAX_PLATFORMS": "cpu"}] * workers
    if workers < len(devices):
        idle = len(devices) - workers
        warn(f"Each worker takes one GPU, so `workers={workers}` leaves {idle} idle.")
    # JAX numbers the GPUs that this process may see from 0.
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    gpus = [visible.split(",")[one.id].strip() if visible else str(one.id) for one in devices]
    taken = [gpus[worker % len(gpus)] for worker in range(workers)]
    # Workers inherit the user's variables, and jaxlib refuses to find both of these names.
    name = _OLD_PART_NAME if os.environ.get(_OLD_PART_NAME) else _PART_NAME
    whole = float(os.environ.get(name) or _USUAL_PART)
    return [{"CUDA_VISIBLE_DEVICES": gpu, name: f"{whole / taken.count(gpu):g}"} for gpu in taken]


@contextmanager
def local_cluster(workers: int, device: str | None) -> Iterator["LocalCluster"]:
    """A cluster on this machine, whose workers each see one GPU if there are any."""
    from distributed import LocalCluster

    devices = find_devices(device)
    # Left to themselves, the dashboards listen on every interface.
    with LocalCluster(
        n_workers=0,
        threads_per_worker=BATCHES_IN_FLIGHT if is_accelerator(devices[0]) else 1,
        memory_limit=0,
        silence_logs=logging.CRITICAL,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    ) as cluster:
        usual = cluster.new_spec
        for worker, own in enumerate(environments(workers, devices)):
            cluster.worker_spec[worker] = usual | {"options": usual["options"] | {"env": own}}
        cluster.scale(workers)
        yield cluster


@contextmanager
def cluster_for(job: Job) -> Iterator[Cluster | None]:
    """The cluster that a job asks for, if any. One that is started or joined here is left again."""
    if job.workers is None and job.scheduler is None:
        yield None if job.client is None else Cluster(job.client, job.device)
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'needs Dask. Install the extra: pip install ".[dask]" in the jaxpgg folder.',
            "workers" if job.workers else "scheduler",
        ) from None
    if job.workers:
        with (
            local_cluster(job.workers, job.device) as local,
            Client(local, set_as_default=False) as client,
            at_stop(lambda: (client.close(), local.close(_CONNECT_SECONDS))),
        ):
            client.wait_for_workers(job.workers)
            yield Cluster(client, job.worker_device)
        return
    try:
        client = Client(job.scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"must be the address of a running Dask scheduler; got {job.scheduler!r}: {error}",
            "scheduler",
        ) from None
    with client:
        yield Cluster(client, job.device)
