"""Saving a result, and opening one. Opening never runs code."""

from collections.abc import Callable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path

import xarray as xr

from jaxpgg._errors import InputError
from jaxpgg._results import table
from jaxpgg._results.labelling import FORMAT_VERSION
from jaxpgg._results.whole import appearing_whole, check_target

SUFFIXES = (".nc", ".zarr", ".csv")
KINDS = ("scan", "search", "basins", "orbit", "boundary", "entry", "noise", "finite")
_COMPRESS_FROM = 10_000


def with_plain_text(result: xr.Dataset) -> xr.Dataset:
    """Words as strings of any length: those of fixed length have no place in the Zarr standard."""
    words = {
        name: value.variable.astype(object)
        for name, value in result.coords.items()
        if value.dtype.kind in "UT"
    }
    return result.assign_coords(words)


def save_finished(result: xr.Dataset, target: str | PathLike[str], overwrite: bool) -> None:
    path, result = Path(target).expanduser(), result.drop_encoding()
    with appearing_whole(path, overwrite) as draft:
        if path.suffix.lower() == ".csv":
            table.write(result, draft)
        elif path.suffix.lower() == ".zarr":
            with_plain_text(result).to_zarr(draft, consolidated=False, zarr_format=3)
        else:
            large = [
                name for name, value in result.data_vars.items() if value.size >= _COMPRESS_FROM
            ]
            encoding = {name: {"zlib": True, "complevel": 1, "shuffle": False} for name in large}
            try:
                result.to_netcdf(draft, engine="netcdf4", encoding=encoding)
            except RuntimeError as error:
                raise OSError(f"{path} could not be written ({error}). Is the disk full?") from None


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
    kind = result.attrs.get("kind") if isinstance(result, xr.Dataset) else None
    if kind not in KINDS:
        raise InputError("must be a Dataset from jaxpgg, with its attributes", "result")
    suffixes = SUFFIXES if kind in table.KINDS else SUFFIXES[:2]
    save_finished(result, check_target(path, suffixes, overwrite, "path"), overwrite)


def check_format(attributes: Mapping[str, object], path: Path) -> None:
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
    return _opened(path, xr.load_dataset)


def open_lazily(path: str | PathLike[str]) -> xr.Dataset:
    """As `load`, but a .nc too is read as it is used, and stays open."""
    return _opened(path, partial(xr.open_dataset, cache=False))


def _opened(path: str | PathLike[str], open_netcdf: Callable[..., xr.Dataset]) -> xr.Dataset:
    path = Path(path).expanduser()
    suffix = path.suffix.lower()
    if not path.exists():
        raise InputError(f"{str(path)!r} does not exist")
    if suffix not in SUFFIXES:
        raise InputError(
            f"{str(path)!r} is not a result of jaxpgg, which ends in {', '.join(SUFFIXES)}"
        )
    try:
        if suffix == ".csv":
            result = table.read(path)
        elif suffix == ".zarr":
            result = xr.open_dataset(path, engine="zarr", consolidated=False, cache=False)
        else:
            result = open_netcdf(path, engine="netcdf4")
    except (OSError, ValueError, KeyError, IndexError) as error:
        said = str(error).strip().partition("\n")[0][:200]
        raise InputError(
            f"{str(path)!r} is not a result of jaxpgg, or is damaged: {said}"
        ) from None
    check_format(result.attrs, path)
    return result
