"""One new file is all that a built-in rule, a quantity, a dynamics or a state space takes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import jaxpgg

pytestmark = pytest.mark.slow
EXTENSIONS = Path(__file__).parent / "extensions"


@pytest.mark.parametrize(
    ("name", "folder"),
    [
        ("capped", "_model/builtin"),
        ("margin", "_quantities"),
        ("comparison", "_model/dynamics"),
        ("kin", "_model"),
    ],
)
def test_a_copy_of_the_package_with_one_more_file(tmp_path, name, folder):
    package = shutil.copytree(Path(jaxpgg.__file__).parent, tmp_path / "jaxpgg")
    shutil.copy(EXTENSIONS / f"{name}.py", package / folder)
    shutil.copy(EXTENSIONS / f"use_{name}.py", tmp_path)
    outcome = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", f"use_{name}.py"],
        cwd=tmp_path,
        env=os.environ | {"JAXPGG_TESTS": str(EXTENSIONS.parent)},
        capture_output=True,
        text=True,
    )
    assert outcome.returncode == 0, outcome.stdout
