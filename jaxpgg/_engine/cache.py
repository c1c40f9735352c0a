"""The compile cache on disk, which the command line turns on."""

import os
from pathlib import Path

import jax
from platformdirs import user_cache_path


def enable_compile_cache() -> None:
    """Use $JAXPGG_CACHE or the user's cache folder. An empty $JAXPGG_CACHE turns it off."""
    chosen = os.environ.get("JAXPGG_CACHE")
    if chosen == "" or jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        return
    folder = Path(chosen) if chosen else user_cache_path("jaxpgg")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return
    # The cache holds machine code: whoever can write to it can run code as this user.
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
