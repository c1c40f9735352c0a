"""Compiled kernels on disk.

JAX's own cache is a global setting, which a library must leave alone, and it traces a function in
order to look it up. Tracing takes seconds here, so this cache goes by the source instead. An entry
is named by a hash of the kernel's signature, the package's source, the libraries, the hardware and
JAX's settings.
"""

import hashlib
import os
import pickle
import platform
import re
import secrets
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

import jax
from jax.experimental import serialize_executable
from jax.stages import Compiled
from platformdirs import user_cache_path

from jaxpgg._engine.devices import Device
from jaxpgg._errors import InputError

_DEFAULT_MEGABYTES = 1000
# The folder may be one of the user's choosing, so nothing else in it is ever removed.
_ENTRY = re.compile(r"[\w.]+-[0-9a-f]{64}")
# Settings of JAX that change no compiled code. The device itself is part of the key.
_IDLE = re.compile("_log_|^jax_platforms$|^jax_num_cpu_devices$")
_LIBRARIES = ("jax", "jaxlib", "diffrax", "equinox", "optimistix", "numpy")


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _source_digest() -> str:
    package = Path(__file__).parents[1]
    files = sorted(package.rglob("*.py"))
    return _digest([(file.relative_to(package).as_posix(), file.read_bytes()) for file in files])


# Read at import: later on, an upgrade may have put other files in place of the running code.
_SOFTWARE = _source_digest(), [version(name) for name in _LIBRARIES], platform.python_version()


@cache
def _processor() -> list[str]:
    """The model and the instruction sets, which nodes that share a home folder need not share."""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    features = {line for line in lines if line.startswith(("flags", "Features", "model name"))}
    return sorted(features) or [platform.node()]


def _settings() -> list[object]:
    """The settings of JAX and of XLA that may change compiled code."""
    options = [item for item in jax.config.values.items() if not _IDLE.search(item[0])]
    return [sorted(options), os.environ.get("XLA_FLAGS")]


def _folder() -> Path | None:
    """$JAXPGG_CACHE or the user's cache folder. None if that is empty, or JAX's cache is on.

    The two caches cannot work together: code that JAX has read back from its own is incomplete
    when it is written again.
    """
    chosen = os.environ.get("JAXPGG_CACHE")
    if chosen == "" or jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        return None
    folder = Path(chosen) if chosen else user_cache_path("jaxpgg")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return None
    # Whoever can write to it can run code as this user.
    shared = hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022)
    return None if shared else folder


def _read(path: Path, device: Device) -> Compiled:
    code, given, found = pickle.loads(zlib.decompress(path.read_bytes()))  # zlib has a checksum
    with suppress(OSError):
        os.utime(path)  # many filesystems do not record reading
    return serialize_executable.deserialize_and_load(code, given, found, device.client, [device])


def _write(path: Path, compiled: Compiled) -> None:
    content = pickle.dumps(serialize_executable.serialize(compiled))
    # Named like an entry, so that a draft which a kill leaves is evicted in time.
    draft = path.with_name(f"draft.{secrets.token_hex(4)}{path.name}")
    try:
        draft.write_bytes(zlib.compress(content, 1))
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _size_limit() -> float:
    """The most bytes that the cache may hold."""
    given = os.environ.get("JAXPGG_CACHE_MB") or str(_DEFAULT_MEGABYTES)
    if not re.fullmatch(r"\d+(\.\d+)?", given):
        raise InputError(f"JAXPGG_CACHE_MB must be a number of megabytes; got {given!r}")
    return float(given) * 1e6


def _evict(folder: Path, limit: float) -> None:
    """Remove the entries that were used longest ago, until the others fit the limit."""
    entries = [(path.stat(), path) for path in folder.iterdir() if _ENTRY.fullmatch(path.name)]
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
        limit -= status.st_size
        if limit < 0:
            path.unlink(missing_ok=True)


def cached(
    name: str, signature: object, device: Device, compile_it: Callable[[], Compiled]
) -> Compiled:
    """The executable for this kernel and signature. A cache that fails only costs time."""
    if (folder := _folder()) is None:
        return compile_it()
    hardware = _processor(), device.id, device.device_kind, device.client.platform_version
    path = folder / f"{name}-{_digest(signature, _SOFTWARE, hardware, _settings())}"
    with suppress(Exception):
        return _read(path, device)
    limit = _size_limit()
    compiled = compile_it()
    with suppress(Exception):
        _write(path, compiled)
        _evict(folder, limit)
    return compiled
