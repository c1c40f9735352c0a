"""The public names: their docstrings, their examples and their types."""

import doctest
import inspect
import subprocess
import sys
import typing
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxpgg
from jaxpgg._studies.keywords import ScanKeywords, SearchKeywords

PUBLIC = {
    f"{home.__name__}.{name}": getattr(home, name)
    for home in (jaxpgg, jaxpgg.plot)
    for name in home.__all__
}
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]


@pytest.mark.slow_cases("jaxpgg.schedule", "jaxpgg.plot.schedule", "jaxpgg.plot.paper")
@pytest.mark.parametrize("name", [*FUNCTIONS, "jaxpgg.Game", "jaxpgg.plot.Drawing"])
def test_a_docstring_is_complete_and_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, report = inspect.getdoc(PUBLIC[name]), []
    assert name not in FUNCTIONS or ("Returns:" in text and "Raises:" in text)
    names = {"jaxpgg": jaxpgg, "np": np, "jax": jax}
    example = doctest.DocTestParser().get_doctest(text, names, name, "", 0)
    assert example.examples
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    runner.run(example, out=report.append)
    assert not report, "".join(report)


def types_within(hint):
    """Our own classes in an annotation, and in their fields."""
    for part in typing.get_args(hint):
        yield from types_within(part)
    if inspect.isclass(hint) and hint.__module__.startswith("jaxpgg"):
        yield hint
        if hint is not jaxpgg.Game:
            for field in typing.get_type_hints(hint).values():
                yield from types_within(field)


def test_every_type_that_is_returned_is_exported():
    returned = (inspect.signature(PUBLIC[name]).return_annotation for name in FUNCTIONS)
    ours = {kind for hint in returned for kind in types_within(hint)}
    assert jaxpgg.Equilibrium in ours
    assert ours <= set(PUBLIC.values())


@pytest.mark.parametrize(
    ("function", "keywords", "refused"),
    [(jaxpgg.scan, ScanKeywords, set()), (jaxpgg.search, SearchKeywords, {"distance"})],
)
def test_the_typed_keywords_are_the_declared_options(function, keywords, refused):
    with pytest.raises(jaxpgg.InputError) as refusal:
        function(no_such_keyword=1)
    allowed = str(refusal.value).partition("Allowed: ")[2].rstrip(".").split(", ")
    assert keywords.__optional_keys__ == set(allowed) - refused


@pytest.mark.slow
def test_a_type_checker_finds_wrong_keywords(tmp_path):
    program = """import jaxpgg
jaxpgg.scan(jaxpgg.Game(delta=0.1), delta="0:1:5", sigma=[0.5, 1], scheme=["reward"], out="a.nc")
jaxpgg.search(share=0.9, free={"sigma": (0.1, 1)})
jaxpgg.scan(detla=0.3)
jaxpgg.search(stable="yes")
jaxpgg.analyze(jaxpgg.Game(delta=0.1)).regimen
jaxpgg.scna
"""
    (tmp_path / "use.py").write_text(program)
    checker = [sys.executable, "-m", "mypy", tmp_path / "use.py"]
    said = subprocess.run(checker, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    lines = [line.split(":")[1] for line in said.stdout.splitlines() if ": error:" in line]
    assert lines == ["4", "5", "6", "7"], said.stdout
