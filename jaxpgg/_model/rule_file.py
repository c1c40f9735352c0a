"""Running a rule's file. It runs afresh each time that it is named, as what it reads may change."""

import hashlib
import importlib
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from jaxpgg._errors import InputError

_loading = threading.RLock()


def last_line_in(error: BaseException, file: str | None) -> tuple[int | None, str | None]:
    frames = [
        frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file
    ]
    return (frames[-1].lineno, frames[-1].line) if frames else (None, None)


@contextmanager
def _neighbours_of(file: str) -> Iterator[None]:
    """Modules beside the file can be imported, and are then forgotten. They shadow no library."""
    folder = Path(file).expanduser().resolve().parent
    if folder in (Path(entry).resolve() for entry in sys.path):
        yield
        return
    before = set(sys.modules)
    writes = sys.dont_write_bytecode
    sys.path.append(str(folder))
    sys.dont_write_bytecode = True  # bytecode can outlive an edit that is made within a second
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        sys.dont_write_bytecode = writes
        for name in sys.modules.keys() - before:
            top = folder / name.partition(".")[0]
            origin = Path(getattr(sys.modules[name], "__file__", None) or "")
            if origin == top.with_suffix(".py") or origin.is_relative_to(top):
                del sys.modules[name]


def run_source(source: str, file: str) -> ModuleType:
    """In float64, or a table that the file makes with jax.numpy would lose digits."""
    import jax  # here, so that `--help` need not

    # No device has been chosen yet, and an array on a GPU would claim most of its memory.
    host = "cpu" if "cpu" in (jax.config.values["jax_platforms"] or "cpu") else None
    module = ModuleType(f"jaxpgg_rule_{hashlib.sha256(source.encode()).hexdigest()[:12]}")
    module.__file__ = file
    try:
        with _loading, _neighbours_of(file), jax.enable_x64(True), jax.default_device(host):
            sys.modules[module.__name__] = module  # dataclasses look their module up
            exec(compile(source, file, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        line = error.lineno if isinstance(error, SyntaxError) else last_line_in(error, file)[0]
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        problem = f"could not be loaded ({file}, line {line}). {kind}{error}"
        raise InputError(problem, "scheme") from None
    return module
