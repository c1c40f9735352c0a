"""One writer for each store."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from jaxpgg._errors import InputError
from jaxpgg._signals import at_stop


@contextmanager
def locked(store: Path) -> Iterator[None]:
    """The system lifts the lock when its process ends. Without flock, a kill leaves it."""
    real = store.resolve()
    file = real.with_name(f".{real.name}.lock")
    lock: BaseFileLock = FileLock(file, blocking=False)
    try:
        try:
            lock.acquire()
        except NotImplementedError:
            file.unlink(missing_ok=True)
            lock = SoftFileLock(file.with_suffix(".softlock"), blocking=False)
            lock.acquire()
    except Timeout:
        raise InputError(
            f"{str(store)!r} is being written by another process. If none is running, a killed run "
            f"left its lock on a filesystem without flock: delete {lock.lock_file}",
            "out",
        ) from None
    try:
        with at_stop(lock.release):
            yield
    finally:
        lock.release()
