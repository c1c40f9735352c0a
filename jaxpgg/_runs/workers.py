"""A cluster on this machine, whose workers each see one GPU if there are any."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from jaxpgg._engine.devices import BATCHES_IN_FLIGHT, Device, find_devices, is_accelerator
from jaxpgg._errors import warn

if TYPE_CHECKING:
    from distributed import LocalCluster

# The part of a GPU's memory that JAX takes, unless it is told otherwise.
_USUAL_PART = 0.75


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
    whole = float(os.environ.get("XLA_PYTHON_CLIENT_MEM_FRACTION", _USUAL_PART))
    return [
        {
            "CUDA_VISIBLE_DEVICES": gpu,
            "XLA_PYTHON_CLIENT_MEM_FRACTION": f"{whole / taken.count(gpu):g}",
        }
        for gpu in taken
    ]


@contextmanager
def local_cluster(workers: int, device: str | None) -> Iterator["LocalCluster"]:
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
