"""Files that appear whole or not at all, and replace another only when the user allows it.

A file is written as a hidden draft beside its target, and is then renamed. A draft's name says
which process on which machine wrote it, so that a later run can remove those of killed runs.
"""

import hashlib
import os
import platform
import re
import secrets
import shutil
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path

from jaxpgg._errors import InputError
from jaxpgg._signals import at_stop, signals_deferred

FIGURE_SUFFIXES = (".pdf", ".svg", ".png")
TABLE_SUFFIXES = (".csv", ".tex")
_DRAFT = re.compile(
    r"\.(?P<stem>.+)\.jaxpgg-(?P<machine>\w{8})-(?P<process>\d+)-[0-9a-f]{8}"
    r"\.(?P<mark>draft|old|probe)(?P<suffix>\.\w+)"
)
# A draft of another machine, whose processes cannot be asked, counts as abandoned after this long.
_STALE_SECONDS = 24 * 3600
_LONGEST_STEM = 100


def _machine() -> str:
    """A short name for the set of processes that this one can see. Each container has its own."""
    processes = Path("/proc/self/ns/pid")
    place = platform.node(), processes.stat().st_ino if processes.exists() else None
    return hashlib.sha256(repr(place).encode()).hexdigest()[:8]


def _beside(path: Path, mark: str) -> Path:
    """A new hidden name. It lies where a link leads, so that a rename stays on one disk."""
    writer = f"jaxpgg-{_machine()}-{os.getpid()}-{secrets.token_hex(4)}"
    return path.resolve().with_name(f".{path.stem[:_LONGEST_STEM]}.{writer}.{mark}{path.suffix}")


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _is_abandoned(draft: Path, name: re.Match[str]) -> bool:
    if name["machine"] != _machine() or os.name != "posix":
        return time.time() - draft.lstat().st_ctime > _STALE_SECONDS
    try:
        os.kill(int(name["process"]), 0)
    except ProcessLookupError:
        return True
    return False


def _clear_drafts(path: Path) -> None:
    """Remove what killed writers left. A store that one had moved aside is put back."""
    real = path.resolve()
    for draft in real.parent.glob(".*"):
        if not (name := _DRAFT.fullmatch(draft.name)):
            continue
        is_of_this_path = (name["stem"], name["suffix"]) == (path.stem[:_LONGEST_STEM], path.suffix)
        with suppress(OSError):
            if (name["mark"] == "old" and not is_of_this_path) or not _is_abandoned(draft, name):
                continue
            if name["mark"] == "old" and not real.exists():
                draft.rename(real)
            else:
                _remove(draft)


def check_target(
    target: str | PathLike[str],
    suffixes: Collection[str],
    overwrite: bool,
    option: str = "out",
    write: Callable[[Path], object] = Path.touch,
) -> Path:
    """The path, if it has one of these endings and may be written. Otherwise raises InputError.

    `write` is tried on a file beside it, which is then removed.
    """
    path = Path(target).expanduser()
    if path.suffix.lower() not in suffixes:
        raise InputError(f"must end in {', '.join(suffixes)}; got {str(target)!r}", option)
    try:
        _clear_drafts(path)
        probe = _beside(path, "probe")
        try:
            write(probe)
        finally:
            _remove(probe)
        exists = path.exists() or path.is_symlink()
    except (OSError, RuntimeError) as error:  # a loop of links is a RuntimeError
        raise InputError(
            f"must be in a folder that can be written; got {str(target)!r}: "
            f"{getattr(error, 'strerror', None) or error}",
            option,
        ) from None
    if exists and not overwrite:
        resume = ", or `resume=True` to continue it" if path.is_dir() and option == "out" else ""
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
    """A temporary path to write, which then takes the place of `path`, or of what it links to."""
    draft = _beside(path, "draft")
    real = path.resolve()
    try:
        with at_stop(lambda: _remove(draft)):
            yield draft
    except BaseException:
        _remove(draft)
        raise
    with signals_deferred():
        if real.exists() and not overwrite:
            kept = draft.rename(real.with_name(f"{path.stem}.{secrets.token_hex(4)}{path.suffix}"))
            raise FileExistsError(
                f"{path} appeared while this was computed. The result is in {kept}."
            )
        if real.exists() and draft.is_dir():  # A folder cannot be replaced in one step.
            old = real.rename(_beside(path, "old"))
            draft.rename(real)
            _remove(old)
        else:
            os.replace(draft, real)


def write_whole_text(path: Path, text: str, overwrite: bool) -> None:
    with appearing_whole(path, overwrite) as draft:
        draft.write_text(text, encoding="utf-8", newline="")
