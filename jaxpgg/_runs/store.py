"""A Zarr store that is filled block by block, by one writer, and can be continued.

A block is one chunk of each variable. Zarr writes a chunk under another name and then renames it,
and a chunk that is absent reads as NaN. A block's entry in progress/done is written last, and
counts only if all its chunks can be read. So a run that is killed at any moment leaves a store
that opens, and in which no number is wrong.
"""

import errno
import shutil
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from types import EllipsisType
from typing import Any

import numpy as np
import xarray as xr
import zarr
from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout
from zarr.codecs import TransposeCodec
from zarr.storage import LocalStore, StorePath

from jaxpgg._arrays import Document
from jaxpgg._errors import InputError, warn
from jaxpgg._model.labels import NOT_COMPUTED
from jaxpgg._quantities.declaration import Values, Variable
from jaxpgg._results import files, labelling
from jaxpgg._results.guard import UNREADABLE, chunk_file
from jaxpgg._results.stamp import DONE, GROUP, stamp
from jaxpgg._results.whole import appearing_whole
from jaxpgg._runs.plan import Plan, empty_result
from jaxpgg._runs.resuming import (
    SUMS,
    attributes_in,
    block_fingerprint,
    check_fingerprint,
    check_rules,
    continued,
)
from jaxpgg._signals import at_stop

Region = tuple[slice | EllipsisType, ...]
# Under a user's rule, this array holds the fingerprint of each block.
_FINGERPRINTS = f"{GROUP}/payoffs"
# How flock fails on the filesystems of clusters. 524 is the Linux kernel's own ENOTSUPP.
_NO_FLOCK = (errno.ENOLCK, errno.EOPNOTSUPP, 524)


def _as_json(attributes: Document) -> Document:
    return {name: np.asarray(value).tolist() for name, value in attributes.items()}


def _create_variable(root: zarr.Group, plan: Plan, variable: Variable) -> None:
    attributes = _as_json(labelling.variable_attributes(variable, plan.space.form))
    if variable.dtype != "float64":
        # With this, xarray reads an integer that is not yet written as NaN.
        attributes["_FillValue"] = NOT_COMPUTED
    # Most fates have no share at all. With each fate's shares kept together, the long runs of
    # zeros compress several times as fast.
    axes = len(plan.block_shape)
    order = *range(axes, axes + len(variable.dims)), *range(axes)
    root.create_array(
        variable.name,
        shape=(*plan.space.sizes.values(), *variable.shape),
        chunks=plan.block_shape + variable.shape,
        dtype="int8" if variable.dtype == "bool" else variable.dtype,
        fill_value=variable.blank,
        filters=[TransposeCodec(order=order)] if variable.along else [],
        compressors=files.COMPRESSOR,
        dimension_names=[*plan.space.sizes, *variable.dims],
        attributes=attributes,
    )


def _create(path: Path, plan: Plan) -> None:
    """Write a store that has its coordinates, and no block yet."""
    empty = empty_result(plan).assign_attrs(finished=0)
    files.write_zarr(empty, path)
    root = zarr.open_group(path, mode="r+")
    for variable in plan.variables.values():
        _create_variable(root, plan, variable)
    root.create_array(
        DONE,
        shape=(plan.blocks, 1),
        chunks=(1, 1),
        dtype="int64",
        fill_value=NOT_COMPUTED,
        attributes={"block_shape": list(plan.block_shape)},
    )
    if plan.space.rules:
        root.create_array(
            _FINGERPRINTS,
            shape=(plan.blocks, SUMS),
            chunks=(1, SUMS),
            dtype="float64",
            fill_value=np.nan,
            compressors=files.COMPRESSOR,
        )
    stamp(path, [*map(str, empty.coords), *plan.variables])


class Store:
    """The writer of a store. Making one changes nothing on disk.

    `blank` is an empty store of the same plan. The descriptions of the arrays are taken from it,
    because the store's own may be damaged.
    """

    def __init__(self, path: Path, plan: Plan, blank: Path) -> None:
        self.path = path
        self.plan = plan
        self.missing: Sequence[int] = range(plan.blocks)
        self.caveat_counts = np.zeros((plan.blocks, len(plan.task.caveats)), np.int64)
        self._blank = blank
        self._codes: dict[str, set[int]] = defaultdict(set)
        records = (DONE, _FINGERPRINTS) if plan.space.rules else (DONE,)
        self._arrays = {name: self._array(name) for name in (*records, *plan.variables)}

    def _array(self, name: str) -> zarr.Array:
        metadata: Any = zarr.open_array(self._blank / name, mode="r").metadata
        array = zarr.Array(zarr.AsyncArray(metadata, StorePath(LocalStore(self.path), name)))
        # Testing each chunk for being empty costs more than writing it.
        return array.with_config({"write_empty_chunks": True})

    def _chunk(self, name: str, block: int) -> Path:
        if name not in self.plan.variables:
            return chunk_file(self.path, name, (block, 0))
        within = (0,) * len(self.plan.variables[name].dims)
        return chunk_file(self.path, name, self.plan.corner(block) + within)

    def _clear(self, block: int) -> None:
        """Remove a block's chunks, its entry in progress/done first."""
        for name in self._arrays:
            self._chunk(name, block).unlink(missing_ok=True)

    def _note(self, block: int, values: Values) -> None:
        """Keep what the finished result must say about this block."""
        self.caveat_counts[block] = self.plan.count_caveats(values)
        for name, variable in self.plan.variables.items():
            self._codes[name].update(labelling.codes_in(variable, values[name]))

    def _read(self, block: int) -> Values | None:
        """A block's variables and its fingerprint, or None if it is damaged."""
        if not all(self._chunk(name, block).is_file() for name in self._arrays):
            return None
        region: Region = (*self.plan.region(block), ...)
        try:
            return {
                name: np.asarray(array[block if name == _FINGERPRINTS else region])
                for name, array in self._arrays.items()
                if name != DONE
            }
        except UNREADABLE:
            return None

    def _opens(self) -> bool:
        try:
            return set(self.plan.variables) <= set(files.load(self.path).data_vars)
        except InputError:
            return False

    def _restore_metadata(self) -> None:
        """Copy in the coordinates and the descriptions of the arrays, as of an unfinished store."""
        self.set_attributes({"finished": 0})
        names = [one.name for one in self._blank.iterdir() if one.is_dir() and one.name != GROUP]
        for name in (*names, _FINGERPRINTS):
            for file in filter(Path.is_file, (self._blank / name).rglob("*")):
                target = self.path / file.relative_to(self._blank)
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, target.with_suffix(".partial")).replace(target)
        stamp(self.path, names)

    def resume(self) -> None:
        """Check each block that an earlier run finished, and make ready to compute the others."""
        marks = (mark.parent.name for mark in (self.path / DONE).glob("c/*/0"))
        finished = sorted(int(mark) for mark in marks if mark.isdecimal())
        damaged = []
        for block in finished:
            if (values := self._read(block)) is None:
                damaged.append(block)
                continue
            if self.plan.space.rules:
                check_fingerprint(self.path, self.plan, block, values, values[_FINGERPRINTS])
            self._note(block, values)
        sound = np.setdiff1d(finished, damaged)
        self.missing = np.setdiff1d(np.arange(self.plan.blocks), sound).tolist()
        if damaged:
            warn(f"{len(damaged):,} of the store's blocks are damaged, and are computed again.")
        for leftover in self.path.rglob("*.partial"):
            leftover.unlink()
        if self.missing or not self._opens():
            self._restore_metadata()
        for block in damaged:
            self._clear(block)

    def write(self, block: int, values: Values) -> None:
        self._clear(block)  # Zarr may read a chunk in order to write it, and it may be damaged.
        region: Region = (*self.plan.region(block), ...)
        for name, array in values.items():
            self._arrays[name][region] = array.astype(self._arrays[name].dtype, copy=False)
        if self.plan.space.rules:
            self._arrays[_FINGERPRINTS][block] = block_fingerprint(self.plan, block, values)
        self._note(block, values)
        self._arrays[DONE][block] = 0

    def set_attributes(self, attributes: Document) -> None:
        zarr.open_group(self.path, mode="r+").attrs.update(attributes)

    def finish(self) -> xr.Dataset:
        """Mark the store as finished, and open it.

        With no block missing, integers and flags need no mask, and read as they do from NetCDF.
        """
        if not attributes_in(self.path).get("finished"):
            for name, variable in self.plan.variables.items():
                form = self.plan.space.form
                attributes = labelling.variable_attributes(variable, form, self._codes[name])
                if variable.dtype == "bool":
                    attributes["dtype"] = "bool"
                self._arrays[name].attrs.put(_as_json(attributes))
            self.set_attributes({"finished": 1})
        return files.load(self.path)


def _acquired(file: Path) -> BaseFileLock:
    """The system lifts an flock when its process ends, so that is the lock of choice.

    On a filesystem without flock, the lock is the mere presence of a file, which a killed run
    leaves behind. filelock turns to that by itself for ENOSYS alone.
    """
    try:
        (lock := FileLock(file, blocking=False)).acquire()
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
        (lock := SoftFileLock(file.with_suffix(".soft.lock"), blocking=False)).acquire()
    return lock


@contextmanager
def _locked(store: Path) -> Iterator[None]:
    """Hold the lock of a store, or raise InputError if another process has it."""
    real = store.resolve()
    try:
        lock = _acquired(real.with_name(f".{real.name}.lock"))
    except Timeout as held:
        raise InputError(
            f"{str(store)!r} is being written by another process. If none is running, a killed run "
            f"left its lock on a filesystem without flock: delete {held.lock_file}",
            "out",
        ) from None
    try:
        with at_stop(lock.release):
            yield
    finally:
        lock.release()


@contextmanager
def open_store(path: Path, plan: Plan, overwrite: bool, resume: bool) -> Iterator[Store]:
    """A new store, or with `resume` the one that is there. It is locked while it is open."""
    with _locked(path):
        check_rules(plan.space)
        if resume and path.is_dir() and any(path.iterdir()):
            plan = continued(path, plan)
            with TemporaryDirectory() as folder:
                blank = Path(folder, "blank.zarr")
                _create(blank, plan)
                store = Store(path, plan, blank)
                store.resume()
        else:
            with appearing_whole(path, overwrite or (resume and path.is_dir())) as draft:
                _create(draft, plan)
            store = Store(path, plan, path)
        yield store
