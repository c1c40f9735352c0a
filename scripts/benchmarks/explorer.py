"""The time from a slider's move to the new picture, in a real browser."""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.report import Report

sys.path.append(str(Path(__file__).parents[2] / "tests"))

# The page reports a frame as drawn once the browser has painted it.
_MOVE = """([name, value]) => new Promise((resolve) => {
  const model = (name) => Bokeh.documents[0].get_model_by_name(name)
  const began = performance.now()
  model("drawn").properties.tags.change.connect(() => resolve(performance.now() - began))
  model(`slider-${name}`).value = value
})"""


def moves(tab: Any, name: str, values: Any) -> list[float]:
    times = []
    for value in values:
        with tab.changing():
            times.append(tab.page.evaluate(_MOVE, [name, float(value)]))
    return times


def measure(report: Report, device: str) -> None:
    import browser

    with (
        tempfile.TemporaryDirectory() as folder,
        browser.explorer(log=Path(folder, "log")) as address,
        browser.launched() as chromium,
        browser.laptop_tab(chromium, address) as tab,
    ):
        for name, values, what in (
            ("delta", np.linspace(0.05, 1.15, 40), "delta, on the map"),
            ("r", np.linspace(2, 5, 40), "r, which also redraws the map"),
        ):
            tab.set(delta=0.55)
            times = moves(tab, name, values)
            report.figure(f"a move of {what}: median", np.median(times), "ms", at_most=100)
            report.figure("  nine in ten", np.quantile(times, 0.9), "ms")
