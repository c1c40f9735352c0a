"""No JAX setting but the cache is made here: a global float64 would hide a driver that lacks it."""

import json
import os
import shlex
import shutil
import tempfile
from typing import NamedTuple

import pytest
from hypothesis import settings

from jaxpgg._cli.main import run
from jaxpgg._engine.cache import enable_compile_cache

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """One compile cache for the run: its workers and the processes that tests start inherit it."""
    if "JAXPGG_CACHE" not in os.environ:
        os.environ["JAXPGG_CACHE"] = folder = tempfile.mkdtemp(prefix="jaxpgg-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder))
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    enable_compile_cache()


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
def compilations():
    """A list that grows whenever JAX lowers something, whether or not a cache then has it."""
    import jax.monitoring

    seen = []

    def note(event, seconds, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(note)
    yield seen
    jax.monitoring.unregister_event_duration_listener(note)
