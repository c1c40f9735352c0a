"""What all the tests share.

No JAX setting is made here: a global float64 would hide a driver that lacks it. JAX is imported
only in fixtures, so that the process which starts the workers need not wait for it.
"""

import gc
import json
import os
import shlex
import shutil
import signal
import tempfile
from contextlib import contextmanager
from typing import NamedTuple

import pytest
from hypothesis import settings

from jaxpgg._cli.main import run

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# The programs that a worker may have compiled before JAX is made to forget them.
MOST_HELD_BY_JAX = 1500
# Each worker takes the next file when it is free. The first ones here need different kernels, so
# that the workers begin by compiling for each other. Long files follow, so that none is left to
# run alone at the end.
FIRST_FILES = """analysis schedules any_rule start_density cuda gpu_batches explorer
    explorer_sources devices other_dynamics lines_and_switches bifurcations populations extending
    figures releases docs rules surface rest_points steppers signals""".split()  # noqa: SIM905


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the cases that `slow_cases` names as slow, and put the files in order."""
    for item in items:
        if any(item.callspec.id in mark.args for mark in item.iter_markers("slow_cases")):
            item.add_marker(pytest.mark.slow)
    ranks = {f"test_{name}": rank for rank, name in enumerate(FIRST_FILES)}
    items.sort(key=lambda item: ranks.get(item.path.stem, len(ranks)))


def pytest_configure(config):
    """One compile cache for the run: its workers and the processes that tests start inherit it."""
    config.addinivalue_line("markers", "slow_cases(*ids): only these cases of a test are slow")
    if "JAXPGG_CACHE" not in os.environ:
        os.environ["JAXPGG_CACHE"] = folder = tempfile.mkdtemp(prefix="jaxpgg-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder))
    # A shell starts a background job with SIGINT ignored, and children would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing and tracing make millions of objects, which the collector would go over too often.
    gc.set_threshold(50_000)


@contextmanager
def noting_lowerings(seen):
    """In here, the name of each function that JAX lowers is added to the list `seen`."""
    import jax.monitoring

    def note(event, seconds, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(note)
    yield seen
    jax.monitoring.unregister_event_duration_listener(note)


@pytest.fixture(scope="session")
def held_by_jax():
    with noting_lowerings([]) as seen:
        yield seen


@pytest.fixture(autouse=True, scope="module")
def bounded_memory(held_by_jax):
    """JAX keeps all that it has traced and compiled, which over a whole run is too much.

    It is cleared seldom, since each operation of each rule must then be compiled again.
    """
    import jax

    yield
    if len(held_by_jax) > MOST_HELD_BY_JAX:
        held_by_jax.clear()
        jax.clear_caches()
        gc.collect()


@pytest.fixture(autouse=True)
def time_to_simplify(monkeypatch):
    """So that a busy machine gives the same formulas."""
    monkeypatch.setattr("jaxpgg._solvers.symbolic.patience.SECONDS", 60)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(words):
        capsys.readouterr()
        return Outcome(run(shlex.split(words)), *capsys.readouterr())

    return call


@pytest.fixture
def compilations(monkeypatch):
    """A list that grows whenever JAX lowers something, or a kernel is sought in the cache."""
    from jaxpgg._engine import kernels

    seen, cached = [], kernels.cached
    monkeypatch.setattr(kernels, "cached", lambda *key: seen.append(key[0]) or cached(*key))
    with noting_lowerings(seen):
        yield seen
