"""Files that appear whole or not at all, and never in place of another without leave."""

import os
import secrets
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from jaxpgg._errors import InputError

FIGURE_SUFFIXES = (".pdf", ".svg", ".png")


def _beside(path: Path, mark: str) -> Path:
    return path.with_name(f".{path.stem[:100]}.{secrets.token_hex(4)}.{mark}{path.suffix}")


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def check_target(
    target: str | PathLike[str], suffixes: Collection[str], overwrite: bool, option: str = "out"
) -> Path:
    path = Path(target).expanduser()
    if path.suffix.lower() not in suffixes:
        raise InputError(f"must end in {', '.join(suffixes)}; got {str(target)!r}", option)
    try:
        probe = _beside(path, "probe")
        probe.touch(exist_ok=False)
        probe.unlink()
        exists = path.exists() or path.is_symlink()
    except OSError as error:
        raise InputError(
            f"must be in a folder that can be written; got {str(target)!r}: {error.strerror}",
            option,
        ) from None
    if exists and not overwrite:
        resume = ", or `resume=True` to continue it" * (path.suffix == ".zarr" and option == "out")
        raise InputError(
            f"{str(target)!r} exists. Add `overwrite=True` to replace it{resume}.", option
        )
    if path.is_dir() and not (
        path.suffix.lower() == ".zarr"
        and ((path / "zarr.json").exists() or not any(path.iterdir()))
    ):
        raise InputError(
            f"{str(target)!r} is a folder that is no Zarr store, and is never replaced", option
        )
    return path


@contextmanager
def appearing_whole(path: Path, overwrite: bool) -> Iterator[Path]:
    """A temporary path to write, which then takes the place of `path`."""
    draft = _beside(path, "draft")
    try:
        yield draft
    except BaseException:
        _remove(draft)
        raise
    if path.exists() and not overwrite:
        kept = draft.rename(draft.with_name(draft.name[1:]))
        raise FileExistsError(f"{path} appeared while this was computed. The result is in {kept}.")
    if draft.is_dir() and path.exists():
        old = path.rename(_beside(path, "old"))
        draft.rename(path)
        _remove(old)
    else:
        os.replace(draft, path)
