"""Regime diagrams of rules that have no closed forms."""

import example_rules as rules
import independent
import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.text import Text

import jaxpgg
from jaxpgg import Game, InputError, plot

COARSE = {"delta": "0:1.2:3", "sigma": "0.02:2.5:3", "method": "none"}


@pytest.fixture(scope="module")
def hybrid():
    return jaxpgg.scan(scheme="hybrid", **COARSE)


def words(drawing):
    return {label.get_text() for label in drawing.artists["labels"]}


@pytest.mark.slow
def test_borders_are_true_however_coarse_the_scan():
    table = plot.borders(jaxpgg.scan(scheme="hybrid", reward_weight=1, **COARSE))
    table = table[table.border == "attractors"]
    assert len(table) > 10
    for delta, sigma in table[["delta", "sigma"]].to_numpy():
        borders = [*independent.thresholds({"scheme": "reward", "sigma": sigma}), 1, sigma - 2]
        assert np.abs(np.subtract(borders, delta)).min() < 1e-3, (delta, sigma)


def test_a_region_is_a_set_of_attractors(hybrid):
    assert words(plot.regimes(hybrid)) == {"N", "C", "C or N", "C or R or N"}


@pytest.mark.slow
def test_cells_on_thresholds_are_no_regions():
    grid = COARSE | {"delta": "0:1.2:16", "sigma": "0.5:2.5:5"}
    result = jaxpgg.scan(scheme="reward", benefit="self-returning", **grid)
    assert result.on_threshold.any()
    assert words(plot.regimes(result)) == {"C", "R", "Q", "N"}


def test_names_and_colours_of_ones_own(hybrid):
    drawing = plot.regimes(hybrid, names={"C or N": "$5 & up"}, colours={"C or N": "#123456"})
    assert any("5 & up" in label for label in words(drawing))
    assert "#123456" in {to_hex(patch.get_facecolor()) for patch in drawing.artists["regimes"]}
    assert "both" in words(plot.regimes(hybrid, names={"N or C": "both"}))
    with pytest.raises(InputError, match="no label of a region"):
        plot.regimes(hybrid, names={"C or X": "both"})
    with pytest.raises(InputError, match="colour"):
        plot.regimes(hybrid, colours={"C or N": "no such"})


@pytest.mark.slow
@pytest.mark.parametrize("size", ["one-column", "two-column"])
def test_no_label_covers_a_border(hybrid, size):
    papers = jaxpgg.scan(scheme="reward", delta="0:1.2:3", r="1.05:5:3", method="none")
    for result, y in ((hybrid, "sigma"), (papers, "r")):
        drawing, table = plot.regimes(result, size=size), plot.borders(result)
        drawing.figure.draw_without_rendering()
        boxes = [Text.get_window_extent(label) for label in drawing.artists["labels"]]
        for _, curve in table[table.border != "rest points"].groupby("curve"):
            points = drawing.axes[0].transData.transform(curve[["delta", y]].to_numpy())
            dense = np.linspace(points[:-1], points[1:], 200).reshape(-1, 2)
            assert not any(box.count_contains(dense) for box in boxes)


def test_the_legend_keeps_clear_on_ones_own_axes(hybrid):
    figure = Figure(figsize=(4, 4), layout="constrained")
    drawing = plot.regimes(hybrid, ax=(ax := figure.add_subplot()))
    figure.draw_without_rendering()
    legend = drawing.artists["legend"][0].get_window_extent()
    assert legend.y1 <= ax.xaxis.label.get_window_extent().y0 and legend.y0 >= 0
    assert legend.width < 3.4 * figure.dpi


@pytest.mark.slow
@pytest.mark.parametrize("ending", [".nc", ".zarr"])
def test_a_saved_rule_is_drawn_without_its_code(hybrid, tmp_path, ending):
    path = tmp_path / f"mixed{ending}"
    jaxpgg.scan(scheme=rules.mixed, set={"part": 0.5}, out=path, **COARSE)
    result = jaxpgg.load(path)
    assert words(plot.regimes(result)) == words(plot.regimes(hybrid))
    straight = plot.borders(result).query("border == 'attractors' and sigma < 0.03").delta
    assert all(np.abs(straight - value).min() < 1e-3 for value in (1 / 3, 16 / 31, 2 / 3))


def test_without_saved_borders_there_are_no_curves():
    result = jaxpgg.scan(scheme=rules.mixed, set={"part": 0.5}, borders=False, **COARSE)
    with pytest.raises(InputError, match="holds no borders"):
        plot.borders(result)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxpgg.ResultWarning")
def test_cooperators_at_q_make_the_map_one_of_mean_cooperation():
    result = jaxpgg.scan(
        scheme="reward", benefit="self-returning", delta="0.1:0.5:3", sigma="1:1.5:2"
    )
    labels = [ax.get_ylabel() + ax.get_xlabel() for ax in plot.heatmap(result).figure.axes]
    assert any("mean long-run" in label for label in labels)


@pytest.mark.slow
def test_a_diagram_marks_and_names_its_bifurcations():
    drawing = plot.bifurcation(Game("hybrid", 0))
    legend = [text.get_text() for text in drawing.artists["legend"][0].get_texts()]
    assert any("fold (R1, R2)" in entry and "0.51613" in entry for entry in legend)
    for line in drawing.artists["branches"]:
        if line.get_gid() == "R":
            delta, x = line.get_data()
            rewards, fines = (sum(part**k for k in range(5)) for part in (1 - x, x))
            np.testing.assert_allclose(delta * (rewards + fines) / 2, 1, atol=1e-7)


def test_a_search_that_stopped_short_says_so():
    found = jaxpgg.search(share=0.5, max_delta=0.45, sigma="0.2:1:3", r="2.5:3.5:3")
    legend = [text.get_text() for text in plot.heatmap(found).artists["legend"][0].get_texts()]
    assert any("0.45" in entry for entry in legend)
    assert not any("no incentive meets" in entry for entry in legend)
