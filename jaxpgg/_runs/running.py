"""Carrying out a job: its blocks are computed here or on a cluster, and go to memory or a store."""

import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext

import numpy as np
import xarray as xr
from tqdm import tqdm

from jaxpgg._arrays import Integers
from jaxpgg._engine.devices import batch_growth, current_devices, spread, working_on
from jaxpgg._errors import warn
from jaxpgg._quantities.declaration import Values
from jaxpgg._results import files, labelling
from jaxpgg._runs import cluster
from jaxpgg._runs.blocks import in_blocks, with_block_size
from jaxpgg._runs.job import Job
from jaxpgg._runs.plan import Plan, empty_result
from jaxpgg._runs.store import Store, open_store
from jaxpgg._solvers.outcomes import Tick


class _InMemory:
    """Collects the blocks of a plan in arrays. A `Store` does the same on disk."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.missing = range(plan.blocks)
        self.caveat_counts = np.zeros((plan.blocks, len(plan.task.caveats)), np.int64)
        self._arrays = {
            name: np.empty((*plan.space.sizes.values(), *variable.shape), variable.dtype)
            for name, variable in plan.variables.items()
        }

    def write(self, block: int, values: Values) -> None:
        for name, array in self._arrays.items():
            array[self.plan.region(block)] = values[name]
        self.caveat_counts[block] = self.plan.count_caveats(values)

    def finish(self) -> xr.Dataset:
        space = self.plan.space
        result = empty_result(self.plan)
        for name, variable in self.plan.variables.items():
            array = self._arrays[name]
            codes = labelling.codes_in(variable, array)
            attributes = labelling.variable_attributes(variable, space.form, codes)
            result[name] = (*space.sizes, *variable.dims), array, attributes
        return result


def gathered(plan: Plan, block_size: int, tick: Tick) -> xr.Dataset:
    """The bare result, from one block after another. The caller's `tick` may pause or stop it."""
    collector = _InMemory(with_block_size(plan, block_size))
    for block in collector.missing:
        tick(0)
        collector.write(block, collector.plan.evaluate(block, tick))
    return collector.finish()


@contextmanager
def _progress(plan: Plan, missing: Sequence[int], wanted: bool) -> Iterator[Tick]:
    """A progress bar, as a function that any thread calls with the games that it has finished."""
    cells = plan.space.cells
    left = cells if len(missing) == plan.blocks else sum(map(plan.cells_in, missing))
    # Within one game, only a long run of orbits has steps to count.
    has_steps = cells > 1 or (plan.task.kind == "scan" and plan.task.microseconds > 1e6)
    lock = threading.Lock()
    with tqdm(
        total=cells,
        initial=cells - left,
        unit=" games",
        unit_scale=True,
        delay=2,
        smoothing=0.1,
        miniters=0,
        mininterval=0.2 if sys.stderr.isatty() else 5,
        disable=not (wanted and has_steps),
    ) as bar:

        def tick(games: float) -> None:
            with lock:
                bar.update(min(games, cells - bar.n))

        yield tick


def _collector(job: Job, plan: Plan) -> AbstractContextManager[Store | _InMemory]:
    if job.store:
        return open_store(job.store, plan, job.overwrite, job.resume)
    return nullcontext(_InMemory(plan))


def _compute(job: Job, workers: cluster.Cluster | None, collector: Store | _InMemory) -> None:
    """Compute the blocks that the collector lacks. A store that is resumed brings its own plan."""
    plan = collector.plan
    with _progress(plan, collector.missing, job.progress) as tick:
        if workers:
            for block, values in workers.evaluate(plan, collector.missing):
                collector.write(block, values)
                tick(plan.cells_in(block))
        else:
            for _ in spread(
                lambda k: collector.write(k, plan.evaluate(k, tick)), collector.missing
            ):
                pass


def _warn_of_caveats(plan: Plan, counts: Integers) -> None:
    cells = plan.space.cells
    for caveat, count in zip(plan.task.caveats, counts, strict=True):
        if count:
            warn(
                caveat.warning.format(f"{count:,} of {cells:,} games" if cells > 1 else "this game")
            )


def run(job: Job) -> xr.Dataset:
    """Compute the result, write it if the job has an output, and warn of its caveats."""
    with cluster.cluster_for(job) as workers, working_on(job.local_devices):
        growth, devices = (
            workers.capacity() if workers else (batch_growth(), len(current_devices()))
        )
        plan = in_blocks(job, growth, devices)
        with _collector(job, plan) as collector:
            _compute(job, workers, collector)
            result = collector.finish()
            notes = plan.task.notes(result, plan.space)
            result.attrs |= notes
            if notes and isinstance(collector, Store):
                collector.set_attributes(notes)
    if job.out and not job.store:
        with files.rescuing(result, job.out):
            files.save_finished(result, job.out, job.overwrite)
    _warn_of_caveats(plan, collector.caveat_counts.sum(axis=0))
    return result
