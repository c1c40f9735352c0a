"""Saving a result, and opening one. Opening never runs code."""

import os
import secrets
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path

import xarray as xr
from zarr.codecs import ZstdCodec

from jaxpgg._arrays import Document
from jaxpgg._errors import InputError
from jaxpgg._model.declaration import check_flag
from jaxpgg._results.guard import UNREADABLE, first_line, guarded
from jaxpgg._results.labelling import FORMAT_VERSION
from jaxpgg._results.stamp import stamp
from jaxpgg._results.table.layout import TABLE_KINDS
from jaxpgg._results.table.reading import read_table
from jaxpgg._results.table.writing import write_table
from jaxpgg._results.variables import in_declared_order
from jaxpgg._results.whole import appearing_whole, check_target
from jaxpgg._signals import signals_deferred

SUFFIXES = (".nc", ".zarr", ".csv")
KINDS = ("scan", "search", "basins", "orbit", "boundary", "entry", "noise", "finite", "schedule")
_OPENING: dict[str, Document] = {
    ".nc": {"engine": "netcdf4"},
    ".zarr": {"engine": "zarr", "consolidated": False},
}
# Zstandard's level 1 takes over half as long again, for 6% less space.
COMPRESSOR = ZstdCodec(level=-1, checksum=True)
# In NetCDF, an array with fewer values than this is not worth compressing.
_COMPRESS_FROM = 10_000
_NO_LOCKS = "On a filesystem without locks, set HDF5_USE_FILE_LOCKING=FALSE before Python starts."


def write_zarr(result: xr.Dataset, path: Path) -> None:
    """Write a whole store, with a checksum and a file for every chunk, so that damage shows."""
    # Strings of fixed length have no place in the Zarr standard.
    words = {
        name: value.variable.astype(object)
        for name, value in result.coords.items()
        if value.dtype.kind in "UT"
    }
    encoding = {name: {"compressors": [COMPRESSOR]} for name in result.variables}
    result.assign_coords(words).to_zarr(
        path, consolidated=False, zarr_format=3, encoding=encoding, write_empty_chunks=True
    )
    stamp(path, map(str, result.variables))


def _check_netcdf_path(path: Path, option: str | None) -> None:
    if path.suffix.lower() == ".nc" and "\\" in path.resolve().as_posix():
        raise InputError(
            f"{str(path.resolve())!r} has a backslash, which NetCDF takes for a slash. Use a path "
            "without one.",
            option,
        )


def _try_writing(probe: Path) -> None:
    """HDF5 locks each file that it opens, and so fails in some folders where others can write."""
    probe.touch()
    if probe.suffix.lower() == ".nc":
        try:
            with signals_deferred():
                xr.Dataset().to_netcdf(probe, engine="netcdf4")
        except (OSError, RuntimeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise OSError(
                f"NetCDF cannot write there ({cause}), though other files can. {_NO_LOCKS}"
            ) from None


def check_result_target(
    target: str | PathLike[str], suffixes: Collection[str], overwrite: bool, option: str = "out"
) -> Path:
    """As `check_target`, by a real write in the target's format."""
    _check_netcdf_path(Path(target).expanduser(), option)
    return check_target(target, suffixes, overwrite, option, _try_writing)


def _write_netcdf(result: xr.Dataset, draft: Path, path: Path) -> None:
    squeezed = {"zlib": True, "complevel": 1, "shuffle": False}
    encoding = {
        name: {"fletcher32": True} | (squeezed if value.size >= _COMPRESS_FROM else {})
        for name, value in result.variables.items()
        if value.ndim and value.size and value.dtype.kind in "biuf"
    }
    try:
        result.to_netcdf(draft, engine="netcdf4", encoding=encoding)
    except RuntimeError as error:
        raise OSError(f"{path} could not be written, perhaps for a full disk: {error}") from None


def save_finished(result: xr.Dataset, path: Path, overwrite: bool) -> None:
    """Write to a checked target. A signal waits until the file is in place, so nothing is lost."""
    with signals_deferred(), appearing_whole(path, overwrite) as draft:
        if path.suffix.lower() == ".csv":
            write_table(result, draft)
        elif path.suffix.lower() == ".zarr":
            write_zarr(result.drop_encoding(), draft)
        else:
            _write_netcdf(result.drop_encoding(), draft, path)


@contextmanager
def rescuing(result: xr.Dataset, path: Path) -> Iterator[None]:
    """If writing this path fails, put the result wherever it fits, and say so in the error.

    It is kept as a Zarr store, which needs no locks, and takes any name.
    """
    try:
        yield
    except FileExistsError:
        raise  # The file was written under another name, which the message gives.
    except OSError as error:
        for folder in (path.parent, Path(), Path(tempfile.gettempdir())):
            kept = folder / f"jaxpgg-rescued-{secrets.token_hex(4)}.zarr"
            with suppress(OSError):
                save_finished(result, kept, overwrite=False)
                break
        else:
            raise
        raise OSError(f"{str(error).rstrip('.')}. The result is safe in {kept}.") from error


def save(result: xr.Dataset, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write any result as .nc or .zarr, or a scan, search, orbit or basins as .csv too.

    Returns:
        None. The file appears whole, or not at all.

    Raises:
        InputError: it is no result, or the path exists or has another ending.
        OSError: the disk refused it.

    Example:
        >>> jaxpgg.save(jaxpgg.scan(delta=[0.1, 0.3]), "two.csv")
        >>> jaxpgg.load("two.csv").delta.values
        array([0.1, 0.3])
    """
    overwrite = check_flag("overwrite", overwrite)
    kind = result.attrs.get("kind") if isinstance(result, xr.Dataset) else None
    if kind not in KINDS:
        raise InputError("must be a Dataset from jaxpgg, with its attributes", "result")
    suffixes = SUFFIXES if kind in TABLE_KINDS else SUFFIXES[:2]
    save_finished(result, check_result_target(path, suffixes, overwrite, "path"), overwrite)


def check_format(attributes: Mapping[str, object], path: Path) -> None:
    """Refuse a file that is no result, or one whose format is newer than this release."""
    version = attributes.get("format_version")
    if str(attributes.get("kind")) not in KINDS or not str(version).isdecimal():
        raise InputError(
            f"{str(path)!r} is not a result of jaxpgg: it has no kind and format_version"
        )
    if int(str(version)) > FORMAT_VERSION:
        raise InputError(
            f"{str(path)!r} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade jaxpgg."
        )


def load(path: str | PathLike[str]) -> xr.Dataset:
    """Open a saved result. A .zarr is read as it is used, with NaN for what is not computed.

    Returns:
        The Dataset that was saved.

    Raises:
        InputError: the file is missing, damaged, no result, or from a later release.

    Example:
        >>> _ = jaxpgg.scan(delta="0:1:5", out="five.nc")
        >>> jaxpgg.load("five.nc").sizes["delta"]
        5
    """
    result = open_lazily(path)
    if Path(path).suffix.lower() != ".zarr":
        with signals_deferred(), result:
            result.load()
    return result


def open_lazily(path: str | PathLike[str]) -> xr.Dataset:
    """As `load`, but a .nc too is read as it is used, and stays open."""
    path = Path(path).expanduser()
    suffix = path.suffix.lower()
    if not path.exists():
        raise InputError(f"{str(path)!r} does not exist")
    if suffix not in SUFFIXES:
        raise InputError(
            f"{str(path)!r} is not a result of jaxpgg, which ends in {', '.join(SUFFIXES)}"
        )
    _check_netcdf_path(path, None)
    try:
        if suffix == ".csv":
            result = read_table(path)
        else:
            with signals_deferred():
                result = xr.open_dataset(path.absolute(), cache=False, **_OPENING[suffix])
    except UNREADABLE as error:
        # HDF5 reports a lock that failed just as it reports damage.
        may_lock = suffix == ".nc" and "HDF5_USE_FILE_LOCKING" not in os.environ
        raise InputError(
            f"{str(path)!r} is not a result of jaxpgg, or is damaged: {first_line(error)}"
            + (f". {_NO_LOCKS}" if may_lock else "")
        ) from None
    check_format(result.attrs, path)
    if suffix == ".csv":
        return result
    checked = guarded(result, path.absolute())
    return in_declared_order(checked) if suffix == ".zarr" else checked
