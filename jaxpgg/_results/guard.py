"""Guarding a result that is read as it is used, against a file that is damaged or replaced.

Zarr fills in a chunk that is absent, and xarray reads whatever is at a path when it gets there.
Either would give other numbers than were saved, in silence. So each array is wrapped in one that
checks its chunks and the identity of its file, and raises InputError instead.
"""

import itertools
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from jaxpgg._arrays import Column
from jaxpgg._errors import InputError
from jaxpgg._results.stamp import DONE, identity_of, promised_arrays
from jaxpgg._signals import signals_deferred

# What the libraries raise for bytes that they cannot decode.
UNREADABLE = (OSError, ValueError, LookupError, RuntimeError, AttributeError, TypeError)


def first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0][:200]


def chunk_file(store: Path, name: str, place: Sequence[int]) -> Path:
    return store.joinpath(name, "c", *map(str, place))


def _damage(path: Path, problem: str) -> InputError:
    repair = " Its scan or search repairs it, with `resume=True`." if (path / DONE).is_dir() else ""
    return InputError(f"{str(path)!r} is damaged: {problem}.{repair}")


class _Guarded(BackendArray):
    """An array of a file. With `every_chunk`, a chunk that is absent counts as damage."""

    def __init__(self, path: Path, name: str, variable: xr.Variable, every_chunk: bool) -> None:
        self.path = path
        self.name = name
        self.variable = variable
        self.shape = variable.shape
        self.dtype = variable.dtype
        self.every_chunk = every_chunk
        self.identity = identity_of(path)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Column:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self.read)

    def _check_chunks(self, key: tuple[int | slice | Column, ...]) -> None:
        grid = json.loads((self.path / self.name / "zarr.json").read_bytes())["chunk_grid"]
        sides = zip(key, self.shape, grid["configuration"]["chunk_shape"], strict=True)
        touched = (np.unique(np.arange(size)[part] // side) for part, size, side in sides)
        for place in itertools.product(*touched):
            if not (file := chunk_file(self.path, self.name, place)).is_file():
                raise FileNotFoundError(f"{file.relative_to(self.path)} is missing")

    def read(self, key: tuple[int | slice | Column, ...]) -> Column:
        try:
            if self.every_chunk:
                self._check_chunks(key)
            with signals_deferred():
                return self.variable[key].values
        except UNREADABLE as error:
            raise _damage(self.path, f"{self.name} cannot be read ({first_line(error)})") from None
        finally:
            if identity_of(self.path) != self.identity:
                raise InputError(
                    f"{str(self.path)!r} was replaced or removed after this result was opened. "
                    "To keep a result's numbers, call its .load() first."
                ) from None


def _check_coordinates(result: xr.Dataset, path: Path) -> None:
    """Compare them with the specification, in a store that does not list its arrays."""
    for name, values in json.loads(result.attrs["specification"]).items():
        listed = name in result.coords and not isinstance(values, dict)
        if listed and result[name].values.tolist() != values:
            raise _damage(path, f"{name} is not as in its specification")


def guarded(result: xr.Dataset, path: Path) -> xr.Dataset:
    """The same result, whose reading raises where it would give other numbers than were saved."""
    promised = promised_arrays(path)
    by_blocks = (path / DONE).is_dir()
    if lost := sorted(set(promised) - set(map(str, result.variables))):
        raise _damage(path, f"{lost[0]} is missing")
    if by_blocks and not promised:
        _check_coordinates(result, path)
        promised = list(map(str, result.data_vars))
    # In a store that is being filled, an absent chunk is one that is not yet computed.
    filling = by_blocks and not result.attrs.get("finished")
    variables = {}
    for name, variable in result.variables.items():
        every_chunk = name in promised and (name in result.coords or not filling)
        array = _Guarded(path, str(name), variable, every_chunk)
        lazy = indexing.CopyOnWriteArray(indexing.LazilyIndexedArray(array))  # type: ignore[arg-type]
        variables[name] = xr.Variable(variable.dims, lazy, variable.attrs, variable.encoding)
    checked = xr.Dataset(
        {name: variables[name] for name in result.data_vars},
        {name: variables[name].load() for name in result.coords},
        result.attrs,
    )
    checked.set_close(result.close)
    return checked
