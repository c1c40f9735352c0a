"""The first release, taken from the repository's history, in a process beside today's code."""

import io
import multiprocessing
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

COMMIT = "aee2ec9"
ROOT = Path(__file__).parents[2]


@contextmanager
def release_folder() -> Iterator[str]:
    archive = subprocess.check_output(["git", "archive", COMMIT, "jaxpgg"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield folder


def _import_from(folder: str) -> None:
    sys.path.insert(0, folder)
    import jaxpgg

    if not Path(jaxpgg.__file__).is_relative_to(folder):
        raise RuntimeError(f"jaxpgg came from {jaxpgg.__file__}, not from {folder}")


@contextmanager
def both_versions() -> Iterator[dict[str, ProcessPoolExecutor]]:
    """A process for "today" and one for the "release"."""
    spawn = multiprocessing.get_context("spawn")
    with (
        release_folder() as folder,
        ProcessPoolExecutor(1, spawn, _import_from, (str(ROOT),)) as today,
        ProcessPoolExecutor(1, spawn, _import_from, (folder,)) as release,
    ):
        yield {"today": today, "release": release}
