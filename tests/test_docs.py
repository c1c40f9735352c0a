"""The manual: its examples run, its commands parse, and its links lead somewhere."""

import doctest
import re
import shlex
from pathlib import Path

import pytest

from jaxpgg._cli.main import program

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("results/*.md"))]
LOOSELY = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def blocks_of(page):
    return re.findall(r"^```(\w+)\n(.*?)^```$", page.read_text(), re.MULTILINE | re.DOTALL)


def pages_with(*languages):
    pages = [page for page in PAGES if any(kind in languages for kind, _ in blocks_of(page))]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.mark.slow_cases(
    "conditions.md",
    "populations.md",
    "environment.md",
    "any-game.md",
    "commands.md",
    "costs.md",
    "figures.md",
    "noise.md",
    "rules.md",
    "search.md",
)
@pages_with("console", "pycon")
def test_examples_print_what_the_page_shows(page, cli):
    names = {}
    for language, text in blocks_of(page):
        if file := re.match(r"# (\w+\.\w+)\n", text):
            Path(file[1]).write_text(text)
        elif language == "console":
            for example in text.split("$ jaxpgg ")[1:]:
                words, _, shown = example.partition("\n")
                outcome = cli(words)
                assert outcome.status == 0, outcome.err
                assert doctest.OutputChecker().check_output(shown, outcome.out, LOOSELY), (
                    outcome.out
                )
        elif language == "pycon":
            session, report = doctest.DocTestParser().get_doctest(text, names, "", "", 0), []
            doctest.DocTestRunner(optionflags=LOOSELY).run(
                session, out=report.append, clear_globs=False
            )
            assert not report, "".join(report)
            names = session.globs


def test_commands_that_are_not_run_still_parse():
    lines = (
        shlex.split(line, comments=True)
        for page in PAGES
        for language, text in blocks_of(page)
        if language == "sh"
        for line in text.replace("\\\n", " ").splitlines()
    )
    commands = [words[1:] for words in lines if words and words[0].endswith("jaxpgg")]
    assert len(commands) > 5
    for name, *arguments in commands:
        program.commands[name].make_context(name, arguments)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
