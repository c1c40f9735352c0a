"""A lock that lets only one process write a store at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from jaxpgg._errors import InputError
from jaxpgg._signals import at_stop


@contextmanager
def locked(store: Path) -> Iterator[None]:
    """Hold the lock of a store, or raise InputError if another process has it.

    The system lifts an flock when its process ends. On a filesystem without flock, the lock is the
    mere presence of a file, which a killed run leaves behind.
    """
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
