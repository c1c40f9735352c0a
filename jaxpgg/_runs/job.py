"""A scan or a search, checked and ready to run.

A user's options are read once, at the door, and become a `Job`. Everything that could go wrong at
the end, such as a file that cannot be written, is checked here before any long work begins.
"""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING

from jaxpgg._arrays import Options
from jaxpgg._engine.devices import Device, find_devices
from jaxpgg._errors import InputError
from jaxpgg._model.declaration import check_count, check_flag
from jaxpgg._results.files import SUFFIXES, check_result_target
from jaxpgg._runs.plan import Plan

if TYPE_CHECKING:
    from distributed import Client

# The most bytes of values for each destination. None is memory, which only Python can ask for.
_MOST_BYTES = {".csv": 2e8, ".nc": 5e8, None: 8e9, ".zarr": 1e14}
_MOST_COUNTS = {"workers": 1024, "block_size": 2**24}
_FLAGS = ("overwrite", "resume", "progress")


@dataclass(frozen=True)
class Job:
    """The `plan` says what is computed. The other fields say where, and change no number."""

    plan: Plan
    out: Path | None = None
    overwrite: bool = False
    resume: bool = False
    device: str | None = None
    workers: int | None = None
    scheduler: str | None = None
    client: "Client | None" = None
    block_size: int | None = None
    progress: bool = True

    @property
    def suffix(self) -> str | None:
        return None if self.out is None else self.out.suffix.lower()

    @property
    def store(self) -> Path | None:
        """The output, if it is a Zarr store, which is filled block by block."""
        return self.out if self.suffix == ".zarr" else None

    @property
    def local_devices(self) -> list[Device]:
        """The devices of this process. Beside a cluster, it leaves the GPUs to the workers."""
        return find_devices("cpu" if self.client or self.workers or self.scheduler else self.device)

    @property
    def worker_device(self) -> str | None:
        """A worker that we start sees only its own GPU, whatever that one's number is here."""
        return str(self.device).partition(":")[0] if self.workers and self.device else self.device


JOB_OPTIONS = tuple(field.name for field in fields(Job) if field.name != "plan")


def _check_names(plan: Plan) -> None:
    """Refuse a parameter of a user's rule that is named like something else in this result."""
    taken = set(plan.task.settings())
    for variable in plan.variables.values():
        taken |= {variable.name, *variable.dims, *variable.columns}
    if shared := sorted(taken & plan.space.values.keys()):
        raise InputError(
            f"cannot use the name {shared[0]!r} in this {plan.task.kind}, whose result has it",
            "set",
        )


def _check_resuming(job: Job) -> None:
    if job.store is None or job.overwrite:
        raise InputError(
            f"needs an output that ends in .zarr, and no overwrite; got {job.out}", "resume"
        )
    if job.store.is_file():
        raise InputError(
            f"cannot continue {str(job.store)!r}, which is a plain file and no store", "resume"
        )


def _check_room(job: Job) -> None:
    cells = job.plan.space.cells
    most = int(_MOST_BYTES[job.suffix] // job.plan.bytes_per_cell)
    if cells > most:
        where = f"a {job.suffix} file" if job.suffix else "memory"
        advice = (
            "Use fewer values" if job.store else "Write to a .zarr, which is filled block by block"
        )
        raise InputError(
            f"cannot take this grid: it has {cells:,} cells, and the limit for {where} is "
            f"{most:,}. {advice}.",
            "out",
        )


def checked_job(plan: Plan, options: Options) -> Job:
    """The job that carries out a plan as the options ask. Raises InputError if none can."""
    given = {name: options[name] for name in JOB_OPTIONS if name in options}
    for name, value in given.items():
        if name in _FLAGS:
            given[name] = check_flag(name, value)
        elif name in _MOST_COUNTS:
            given[name] = check_count(name, value, 1, _MOST_COUNTS[name])
    if len(places := sorted(given.keys() & {"workers", "scheduler", "client"})) > 1:
        raise InputError(f"cannot be given with {places[1]}: choose one", places[0])
    _check_names(plan)
    if "out" in given:
        may_exist = given.get("overwrite", False) or given.get("resume", False)
        given["out"] = check_result_target(given["out"], SUFFIXES, may_exist)
    job = Job(plan, **given)
    if job.resume:
        _check_resuming(job)
    _check_room(job)
    return job
