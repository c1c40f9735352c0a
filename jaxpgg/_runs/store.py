"""A Zarr store that is filled block by block, by one writer, and can be continued.

A block is one chunk of each variable. Zarr writes a chunk under another name and then renames it,
and a chunk that is absent reads as NaN. A block's entry in progress/done is written last.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from filelock import FileLock, Timeout
from zarr.codecs import ZstdCodec

from jaxpgg._errors import InputError, warn
from jaxpgg._model.labels import FIRST_SPELLED, NOT_COMPUTED
from jaxpgg._quantities.declaration import Values
from jaxpgg._results import files, labelling
from jaxpgg._results.whole import appearing_whole
from jaxpgg._runs.fingerprint import rule_fingerprints
from jaxpgg._runs.plan import Plan, empty_result

_DONE = "progress/done"


def _plain(attributes: dict[str, Any]) -> dict[str, Any]:
    return {
        name: value.tolist() if isinstance(value, np.ndarray) else value
        for name, value in attributes.items()
    }


def _create(path: Path, plan: Plan, fingerprints: dict[str, Any]) -> None:
    empty = files.with_plain_text(empty_result(plan))
    empty.attrs["finished"] = 0
    empty.to_zarr(path, consolidated=False, zarr_format=3)
    root = zarr.open_group(path, mode="r+")
    for name, variable in plan.variables.items():
        floating = variable.dtype == "float64"
        root.create_array(
            name,
            shape=(*plan.space.sizes.values(), *variable.shape),
            chunks=plan.block_shape + variable.shape,
            dtype="int8" if variable.dtype == "bool" else variable.dtype,
            fill_value=variable.blank,
            compressors=ZstdCodec(level=1, checksum=True),
            dimension_names=[*plan.space.sizes, *variable.dims],
            # With _FillValue, xarray reads an integer that is not yet written as NaN.
            attributes=_plain(labelling.variable_attributes(variable))
            | ({} if floating else {"_FillValue": NOT_COMPUTED}),
        )
    about: Any = {"block_shape": list(plan.block_shape), "rules": fingerprints}
    root.create_array(
        _DONE,
        shape=(plan.blocks, 1),
        chunks=(1, 1),
        dtype="int64",
        fill_value=NOT_COMPUTED,
        attributes=about,
    )


def _brief(value: Any) -> str:
    if isinstance(value, list) and len(value) > 4:
        return f"{len(value)} values from {value[0]} to {value[-1]}"
    if isinstance(value, dict) and "sha256" in value:
        return f"{value['count']} values from {value['first']} to {value['last']}"
    return "not given" if value is None else json.dumps(value)


def _continued(path: Path, plan: Plan, fingerprints: dict[str, Any]) -> Plan:
    """The plan with the store's blocks, if it is the one that the store was begun with."""
    stored = files.load(path).attrs
    root = zarr.open_group(path, mode="r")
    if _DONE not in root:
        raise InputError(f"cannot continue {str(path)!r}, which was saved whole", "resume")
    about: Any = root[_DONE].attrs
    before = {"kind": stored["kind"], **json.loads(stored["specification"])}
    now = {"kind": plan.task.kind, **json.loads(empty_result(plan).attrs["specification"])}
    differences = [
        f"{name} was {_brief(before.get(name))}, and is now {_brief(now.get(name))}"
        + " (other values)" * (_brief(before.get(name)) == _brief(now.get(name)))
        for name in before | now
        if before.get(name) != now.get(name)
    ]
    if not differences and list(before) != list(now):
        differences = ["the rule's parameters were given in another order"]
    for name, (digest, sample) in fingerprints.items() if not differences else ():
        old_digest, old_sample = about["rules"][name]
        if digest != old_digest or not np.allclose(sample, old_sample, rtol=1e-10, atol=1e-12):
            differences.append(f"the rule {name} has changed")
    if differences:
        raise InputError(
            f"needs the specification that {str(path)!r} was begun with: {'; '.join(differences)}",
            "resume",
        )
    if json.loads(stored["versions"]) != labelling.versions() and not stored["finished"]:
        warn(
            "The store was begun with other versions, so last digits may differ: "
            f"{stored['versions']}"
        )
    absent = frozenset(plan.variables) - set(root.array_keys())
    return replace(plan, block_shape=tuple(about["block_shape"]), left_out=absent)


class Store:
    def __init__(self, path: Path, plan: Plan) -> None:
        self.path, self.plan = path, plan
        self._root = zarr.open_group(path, mode="r+")
        arrays: Any = {name: self._root[name] for name in (*plan.variables, _DONE)}
        # Testing each chunk for being empty costs more than writing it.
        self._arrays = {k: a.with_config({"write_empty_chunks": True}) for k, a in arrays.items()}
        self.caveat_counts = np.zeros((plan.blocks, len(plan.task.caveats)), np.int64)
        done = [int(marker.parent.name) for marker in (path / _DONE).glob("c/*/0")]
        for block in done:
            self.caveat_counts[block] = plan.count_caveats(self._read(block))
        self.missing: Sequence[int] = np.setdiff1d(np.arange(plan.blocks), done).tolist()

    def _read(self, block: int) -> Values:
        region = (*self.plan.region(block), ...)
        return {name: self._arrays[name][region] for name in self.plan.variables}

    def write(self, block: int, values: Values) -> None:
        region = (*self.plan.region(block), ...)
        for name, array in values.items():
            self._arrays[name][region] = array.astype(self._arrays[name].dtype, copy=False)
        self.caveat_counts[block] = self.plan.count_caveats(values)
        self._arrays[_DONE][int(block)] = 0

    def finish(self) -> xr.Dataset:
        """With nothing missing, integers and flags need no mask, and read as from NetCDF."""
        for name, variable in (
            self.plan.variables.items() if not self._root.attrs["finished"] else ()
        ):
            attributes = dict(self._arrays[name].attrs)
            attributes.pop("_FillValue", None)
            if variable.dtype == "bool":
                attributes["dtype"] = "bool"
            if name == "regime" and np.iinfo(variable.dtype).max > FIRST_SPELLED**2:
                regions = map(self.plan.region, range(self.plan.blocks))
                present = {
                    n
                    for region in regions
                    for n in np.unique(self._arrays[name][(*region, ...)]).tolist()
                }
                attributes |= _plain(labelling.regime_attributes(present, variable.dtype))
            self._arrays[name].attrs.put(attributes)
        self._root.attrs["finished"] = 1
        return files.load(self.path)


@contextmanager
def open_store(path: Path, plan: Plan, overwrite: bool, resume: bool) -> Iterator[Store]:
    # The system lifts the lock when its process ends, however it ends.
    real = path.resolve()
    lock = FileLock(real.with_name(f".{real.name}.lock"), blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{str(path)!r} is being written by another process", "out") from None
    try:
        fingerprints = rule_fingerprints(plan.space)
        if resume and (path / "zarr.json").exists():
            plan = _continued(path, plan, fingerprints)
        else:
            with appearing_whole(path, overwrite or resume) as draft:
                _create(draft, plan, fingerprints)
        for leftover in path.rglob("*.partial"):
            leftover.unlink()
        yield Store(path, plan)
    finally:
        lock.release()
