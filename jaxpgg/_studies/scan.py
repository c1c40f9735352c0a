"""A scan: the regimes, the basin shares and other quantities of many games, and what it costs."""

import secrets
import timeit
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Unpack

import numpy as np
import xarray as xr

from jaxpgg._arrays import Document, Options
from jaxpgg._engine.devices import (
    batch_growth,
    find_devices,
    is_accelerator,
    usable_cores,
    working_on,
)
from jaxpgg._errors import InputError, suggestion
from jaxpgg._model.declaration import check_flag
from jaxpgg._model.game import Games, notation_for
from jaxpgg._quantities import QUANTITIES
from jaxpgg._quantities.declaration import (
    Aim,
    Caveat,
    Evaluation,
    Quantity,
    Request,
    Values,
    Variable,
)
from jaxpgg._runs.blocks import in_blocks
from jaxpgg._runs.job import JOB_OPTIONS, Job, checked_job
from jaxpgg._runs.plan import Plan
from jaxpgg._runs.running import run
from jaxpgg._runs.spec.axes import choice_list
from jaxpgg._runs.spec.checking import SPACE_OPTIONS, space_of
from jaxpgg._runs.spec.space import Space
from jaxpgg._runs.spec.study import merged_options
from jaxpgg._solvers.arrivals import ARRIVAL
from jaxpgg._solvers.choice import sampling_of
from jaxpgg._solvers.finite.chains import stationary_means
from jaxpgg._solvers.outcomes import Tick
from jaxpgg._solvers.settings import SAMPLING_OPTIONS, Sampling, Study
from jaxpgg._studies.atlas import ATTRIBUTE, saved_atlases
from jaxpgg._studies.keywords import Base, ScanKeywords

SCAN_OPTIONS = (*SPACE_OPTIONS, *SAMPLING_OPTIONS, *Aim._fields, "measure", "borders", *JOB_OPTIONS)


@dataclass(frozen=True)
class ScanTask:
    """The task of a scan: to compute these quantities for each game."""

    sampling: Sampling
    quantities: tuple[Quantity, ...]
    variables: tuple[Variable, ...]
    microseconds: float
    borders: bool | None = None
    aim: Aim | None = None
    kind = "scan"

    @property
    def caveats(self) -> tuple[Caveat, ...]:
        return tuple(caveat for quantity in self.quantities for caveat in quantity.caveats)

    def settings(self) -> Document:
        named = [quantity.name for quantity in self.quantities if quantity.on_request]
        aim = self.aim._asdict() if self.aim else {}
        return self.sampling.settings() | ({"measure": named} if named else {}) | aim

    def evaluate(self, games: Games, tick: Tick) -> Values:
        evaluation = Evaluation(games, self.sampling, tick, self.aim)
        values = Values()
        for quantity in self.quantities:
            # What a solver finds on the way may have the name of another quantity's variable.
            own = {variable.name for variable in quantity.variables}
            values |= {k: v for k, v in quantity.compute(evaluation).items() if k in own}
        if "regime" not in values:  # Otherwise the solver has counted the games.
            tick(len(games))
        return values

    def notes(self, result: xr.Dataset, space: Space) -> dict[str, str]:
        # Borders take far longer than a scan that finds no regimes, so it must ask for them.
        is_wanted = "regime" in result or self.borders
        if ATTRIBUTE in result.attrs or not is_wanted:
            return {}
        return saved_atlases(space, self.borders)


def _measured(given: str | Iterable[str]) -> set[str]:
    """The names that `measure` gives, checked."""
    names = {str(name).strip() for name in choice_list(given)[0]}
    known = [name for name, quantity in QUANTITIES.items() if quantity.on_request]
    if unknown := sorted(names - set(known)):
        raise InputError(f"cannot be {unknown[0]!r}. {suggestion(unknown[0], known)}", "measure")
    return names


def _aim(options: Options, space: Space) -> Aim | None:
    if "start" not in options:
        if "arrival" in options:
            raise InputError("needs `start=`, the state from which to arrive", "arrival")
        return None
    start = space.checked_start(options["start"])
    return Aim(start, ARRIVAL.check_one(options.get("arrival", ARRIVAL.default)))


def _request(options: Options, space: Space) -> Request:
    # Where rest points must be searched for, shares would take far longer than a finite population.
    if "population" in space.values and space.form.searched:
        options = {"method": "none", **options}
    sampling = sampling_of(options, space.form, *space.solvers)
    notations = frozenset(notation_for(scheme, space.form.dynamics) for scheme in space.schemes)
    aim = _aim(options, space)
    return Request(
        space.values,
        space.listed,
        sampling,
        space.solvers,
        space.form,
        notations,
        space.has_ledger,
        aim,
    )


def _check_fitness(space: Space) -> None:
    """Refuse a scan under the Moran process before it starts, if a fitness is not positive.

    Payoffs are usually least at a corner of the grid. A fault elsewhere shows when it is reached.
    """
    if space.form.process != "moran":
        return
    for games in space.corners():
        stationary_means(games.varied(mutation=0.0))


def plan_scan(options: Options) -> Job:
    """Check all the options of a scan. Nothing after this reads them."""
    space = space_of(options, {})
    measured = _measured(options.get("measure", ()))
    request = _request(options, space)
    quantities = tuple(
        quantity
        for name, quantity in QUANTITIES.items()
        if (name in measured or not quantity.on_request) and quantity.wanted(request)
    )
    for quantity in quantities:
        if quantity.needs_usual_form:
            space.form.require_usual(quantity.name)
    _check_fitness(space)
    ledger = any(quantity.reads_ledger for quantity in quantities)
    task = ScanTask(
        sampling=replace(
            request.sampling, ledger=ledger, study=Study(space.cells, secrets.token_hex())
        ),
        quantities=quantities,
        variables=tuple(v for quantity in quantities for v in quantity.variables_for(request)),
        microseconds=sum(quantity.microseconds(request) for quantity in quantities),
        borders=check_flag("borders", options["borders"]) if "borders" in options else None,
        aim=request.aim,
    )
    return checked_job(Plan(space, task), options)


def scan(base: Base | None = None, /, **options: Unpack[ScanKeywords]) -> xr.Dataset:
    """The regime and the basin shares of every game on a grid or in a list.

    Args:
        base: a game, or a TOML study, whose options apply unless a keyword replaces them.
        scheme, delta, sigma, r, n, c, compulsory, benefit, reward_weight, switch, reward_leverage,
            fine_leverage: as in `Game`. Each is a value, a sequence, or text such as "0:1.2:241".
        matrix, column_matrix, dynamics: as in `Game`, with beta and mutation_rate as further axes.
        set: values or axes for the parameters of a rule of your own, by name.
        points: in place of a grid, a CSV file, a workbook, a DataFrame or a dict of columns.
        distance: adds the chance that an entry of this size reaches cooperation.
        population, beta, mutation, process: add the stationary frequencies of a finite population.
        start, arrival: add the time, spending and revenue until x first reaches `arrival` (0.99).
        measure: further quantities: "spending", "revenue", "net_welfare", "resilience" or
            "attractors".
        borders: whether to trace and keep the borders of a rule of your own, for its figures.
            Default: for up to 12 slices over the first two axes.
        method: "boundary", "orbits", or "none" for no shares. Default: the boundary where valid.
        starts, seed, max_steps, dtype: the orbits of each game (4096, 0, 4000, "float64").
        start_density: (a, b, c), for starts that follow this Dirichlet law. Default: uniform.
        out, overwrite, resume: a .nc, .csv or .zarr to write. Only a .zarr may exceed memory.
        device: "cpu", "gpu" or "gpu:1". Default: what JAX finds.
        client, workers, scheduler: a Dask client, a number of local workers, or an address.
        block_size, progress: the games in a block of work, and whether to show a bar.

    Returns:
        A Dataset with a dimension for each axis. docs/files.md lists its variables.

    Raises:
        InputError: an option is unknown or outside its domain, or `out` cannot be written.
        ComputationError: a cluster's workers failed.

    Example:
        >>> jaxpgg.scan(delta=[0.1, 0.25, 1.1]).cooperative_share.values.round(6)
        array([0.      , 0.092555, 1.      ])
    """
    return run(plan_scan(merged_options(base, options, SCAN_OPTIONS)))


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
    return timeit.timeit(lambda: plan.evaluate_cells(places), number=1) / count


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
