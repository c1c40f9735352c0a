"""The package as a whole: what it imports, what it promises, and its wheel."""

import ast
import graphlib
import os
import shutil
import subprocess
import sys
import zipfile
from functools import cache
from pathlib import Path

import pytest

import jaxpgg
from jaxpgg._solvers.choice import SOLVERS, solver_of

ROOT = Path(__file__).parents[1]
# Each room may import those before it.
ROOMS = """_version _arrays _errors _lazy _signals _text _numerics _model _engine _solvers
    _quantities _results _runs _studies plot _explorer jaxpgg _cli __main__""".split()  # noqa: SIM905


def python(code, **settings):
    return subprocess.check_output([sys.executable, "-c", code], text=True, **settings).split()


def test_help_does_not_import_jax():
    code = "from jaxpgg._cli.main import run, sys; run(['scan', '-h']); print('jax' in sys.modules)"
    assert python(code)[-1] == "False"


@pytest.mark.slow
def test_an_analysis_from_the_cache_imports_no_slow_library():
    code = """
from jaxpgg._cli.main import run, sys
run("analyze --delta 0.55".split())
print(sys.modules.keys() & {"diffrax", "xarray", "pandas", "matplotlib", "scipy.stats"})
"""
    assert [python(code)[-1] for _ in range(2)][1] == "set()"


@pytest.mark.slow
def test_using_the_library_changes_no_setting():
    code = """
import jax, matplotlib
before = dict(jax.config.values), matplotlib.rcParams.copy()
import jaxpgg
names = [getattr(jaxpgg, name) for name in jaxpgg.__all__]
jaxpgg.plot.auto(jaxpgg.scan(delta="0:1:3", method="none"))
after = {name: jax.config.values[name] for name in before[0]}, matplotlib.rcParams.copy()
print(before[0] == after[0], dict.__eq__(before[1], after[1]))
"""
    assert python(code) == ["True", "True"]


@cache
def imports():
    """For each module of the package, those of the package that it imports, anywhere in it."""
    files = {
        ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
        for file in (ROOT / "jaxpgg").rglob("*.py")
    }
    found = {}
    for module, file in files.items():
        names = set()
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, file
                inner = {f"{node.module}.{alias.name}" for alias in node.names}
                names |= {name if name in files else node.module for name in inner}
        found[module] = names & files.keys()
    return found


def place_of(module):
    """A module in no room is an error."""
    return ROOMS.index(module.removeprefix("jaxpgg.").split(".")[0])


def test_imports_point_one_way():
    for module, imported in imports().items():
        assert [name for name in imported if place_of(name) > place_of(module)] == [], module


def test_no_modules_import_each_other_in_a_circle():
    graph = imports()
    assert set(graphlib.TopologicalSorter(graph).static_order()) == graph.keys()


@pytest.mark.slow
def test_the_wheel_runs_the_main_job(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "jaxpgg", source / "jaxpgg")
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    build = [
        sys.executable,
        "-m",
        "build",
        "--wheel",
        "--no-isolation",
        "--outdir",
        tmp_path,
        source,
    ]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    code = """
from importlib.metadata import distribution
(entry,) = distribution("jaxpgg").entry_points
import jaxpgg, sys
print(jaxpgg.__file__)
sys.argv[1:] = "scan --scheme punishment,reward --delta 0:1.2:25 --sigma 0.1:2.5:13".split()
sys.argv += "--out a.nc --plot a.png".split()
entry.load()()
"""
    assert python(code, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)})[0].startswith(
        str(site)
    )
    assert jaxpgg.load(tmp_path / "a.nc").cooperative_share.shape == (2, 25, 13)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@cache
def names_read_in(module):
    """Every name, attribute and argument in a module's code. Docstrings and messages are not."""
    file = ROOT.joinpath(*module.split("."))
    file = file / "__init__.py" if file.is_dir() else file.with_suffix(".py")
    fields = {ast.Name: "id", ast.Attribute: "attr", ast.alias: "name", ast.arg: "arg"}
    nodes = ast.walk(ast.parse(file.read_text(encoding="utf-8")))
    return {getattr(node, fields[type(node)]) for node in nodes if type(node) in fields}


def test_only_the_choice_of_a_solver_imports_the_solvers_own_folders():
    folders = tuple({type(solver).__module__.rpartition(".")[0] for solver in SOLVERS})
    users = {
        module
        for module, imported in imports().items()
        if not module.startswith(folders) and any(name.startswith(folders) for name in imported)
    }
    assert len(folders) == 3
    assert users == {solver_of.__module__}


def readers_of(*names):
    """The modules above the model and the solvers whose code has one of these names."""
    below = ("jaxpgg._model", "jaxpgg._solvers")
    above = (module for module in imports() if not module.startswith(below))
    return {module for module in above if names_read_in(module) & set(names)}


def test_nothing_above_the_solvers_asks_which_form_a_game_has():
    assert readers_of("is_usual", "has_usual_form", "optional", "PaperStrategies") == set()
    assert readers_of("compulsory") == {"jaxpgg._studies.keywords"}
