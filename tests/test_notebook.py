"""The tutorial runs in a real kernel, and its results show themselves."""

from pathlib import Path

import independent
import nbformat
import pytest
from nbclient import NotebookClient


@pytest.mark.slow
def test_the_tutorial(tmp_path):
    notebook = nbformat.read(Path(__file__).parents[1] / "docs/tutorial.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]
    assert [len(shown) for shown in outputs] == [1] * 8
    analysis, portrait, maps, table, least, conditions, borders, matrix = (
        shown[0].data for shown in outputs
    )
    assert "<table" in analysis["text/html"] and "saddle" in analysis["text/html"]
    assert all("image/png" in figure for figure in (portrait, maps, borders, matrix))
    assert r"$\delta > c$" in conditions["text/markdown"]
    assert "P7+" in table["text/html"]
    game = {"scheme": "punishment", "delta": float(least["text/plain"])}
    assert independent.traced_share(game) == pytest.approx(0.9, abs=1e-4)
