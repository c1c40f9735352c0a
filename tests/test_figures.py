"""What is drawn, and where."""

import itertools
import re
import shutil

import example_games
import example_rules
import independent
import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy.special import logit

import jaxpgg
from jaxpgg import Game, InputError, ResultWarning, plot
from jaxpgg._studies.faces import all_faces
from jaxpgg._studies.portrait import FOR_SCREEN
from jaxpgg._studies.portraits import whole_portrait
from jaxpgg.plot._palette import FAMILIES

PANELS = independent.reference("paper_panels")
PEERS = Game(example_games.peers, sigma=1, set={"fine": 1})
LONG_NAMES = ["Pool punishers", "Second-order free riders", "$x$ & <b>", "Loners", "E", "F"]


def coordination(kinds):
    names = LONG_NAMES[:kinds]
    return Game(matrix=pd.DataFrame(np.diag(np.arange(kinds) + 1.0), names, names))


def plane(**options):
    return jaxpgg.scan(
        **{"scheme": "punishment,reward", "delta": "0:1.2:25", "sigma": "0.02:2.5:13"} | options
    )


def visible_texts(drawing):
    drawing.figure.draw_without_rendering()
    hidden = set()
    for ax in drawing.figure.axes:
        for axis in (ax.xaxis, ax.yaxis):
            shown = axis._update_ticks() if ax.axison else []
            hidden |= set(axis.findobj(Text)) - {
                text for tick in shown for text in tick.findobj(Text)
            }
            hidden -= {axis.label} if ax.axison else set()
    return [
        text
        for text in drawing.figure.findobj(Text)
        if text.get_visible() and text.get_text().strip() and text not in hidden
    ]


def assert_fit_for_print(drawing):
    assert drawing.figure.get_figwidth() in (3.4, 7.0)
    assert drawing.figure.get_figheight() < 9.5
    texts, page = visible_texts(drawing), drawing.figure.bbox.padded(1)
    assert len(texts) > 3
    boxes = {text: Text.get_window_extent(text) for text in texts}
    for text, box in boxes.items():
        # Subscripts are 0.7 of the size.
        assert (
            text.get_fontsize() * (0.7 if re.search(r"\$.*[_^].*\$", text.get_text()) else 1) >= 7
        ), text
        assert page.contains(*box.p0), text
        assert page.contains(*box.p1), text
    upright = [text for text in texts if text.get_rotation() % 90 == 0]
    for first, second in itertools.combinations(upright, 2):
        assert not boxes[first].padded(-0.5).overlaps(boxes[second].padded(-0.5)), (first, second)
    assert not any(
        marker.get_clip_on() for marker in drawing.artists.get("points", ()) if marker.get_gid()
    )


FIGURES = {
    "two maps of two schemes": lambda: plot.auto(plane()),
    "regimes in one column": lambda: plot.regimes(plane(), size="one-column"),
    "the main job in one column": lambda: plot.auto(plane(), size="one-column"),
    "small multiples": lambda: plot.regimes(
        plane(scheme="punishment", n="2,3,8", method="none"), panels="n"
    ),
    "steps in n": lambda: plot.regimes(plane(sigma=0.5, n="2:8")),
    "contours": lambda: plot.heatmap(plane(), "welfare", contours=[0.5, 1], thresholds=True),
    "difference": lambda: plot.heatmap(plane(), difference="scheme"),
    "least delta": lambda: plot.auto(jaxpgg.search(stable=True, sigma="0.1:2.5:9", r="2:4:9")),
    "curves": lambda: plot.auto(plane(sigma=0.5)),
    "list": lambda: plot.auto(
        jaxpgg.scan(points={"delta": [0.1, 0.4, 0.8], "sigma": [1, 0.2, 0.5]})
    ),
    "another rule's regimes": lambda: plot.regimes(plane(scheme="hybrid", method="none")),
    "portrait": lambda: plot.portrait(Game(delta=0.55), orbits=[(0.2, 0.1, 0.7)]),
    "line of rest points": lambda: plot.portrait(
        Game(delta=0.6, sigma=2), view="square", speed=True
    ),
    "hybrid portrait": lambda: plot.portrait(Game("hybrid", 0.4)),
    "bifurcation": lambda: plot.bifurcation(Game("reward", 0)),
    "orbit": lambda: plot.auto(jaxpgg.orbit(Game(delta=0.55), (0.3, 0.3, 0.4), 30)),
    "basins": lambda: plot.auto(jaxpgg.basins(Game(delta=0.55), 30)),
    "arrivals": lambda: plot.auto(jaxpgg.basins(Game(delta=0.55), 30, arrival=0.99)),
    "arrival map": lambda: plot.auto(plane(start=(0.3, 0.3, 0.4))),
    "schedule": lambda: plot.auto(jaxpgg.schedule(Game(delta=0), (0.1, 0.6, 0.3))),
    "search": lambda: plot.auto(jaxpgg.search(start=(0.2, 0.5, 0.3))),
    "noise": lambda: plot.auto(jaxpgg.noise(Game(delta=0.4), 1e5, runs=8)),
    "finite": lambda: plot.auto(jaxpgg.finite(Game(delta=0.3), 30, 1, 0.01)),
    "long names at the corners": lambda: plot.portrait(coordination(3)),
    "two strategies": lambda: plot.portrait(coordination(2)),
    "long names on faces": lambda: plot.portrait(coordination(4)),
    "four faces": lambda: plot.portrait(PEERS),
    "four strategies in time": lambda: plot.auto(jaxpgg.orbit(PEERS, (0.2, 0.3, 0.3, 0.2), 50)),
    "who invades whom": lambda: plot.invasions(PEERS),
    "six invaders": lambda: plot.invasions(jaxpgg.finite(coordination(6), 20, 0.1)),
    "mutation": lambda: plot.portrait(Game(delta=0.3, mutation_rate=0.005)),
} | {f"Fig. {number}": lambda number=number: plot.paper(number) for number in (1, 4)}


@pytest.mark.parametrize("name", FIGURES)
@pytest.mark.slow
def test_fit_for_print(name):
    before = dict(dict.items(mpl.rcParams))
    assert_fit_for_print(FIGURES[name]())
    assert dict(dict.items(mpl.rcParams)) == before


@pytest.mark.slow_cases("3")
@pytest.mark.parametrize("number", [2, 3])
def test_the_papers_portraits_have_the_reference_rest_points(number):
    drawing = plot.paper(number)
    assert_fit_for_print(drawing)
    cases = [case for case in PANELS if case["figure"].startswith(str(number))]
    looks = {"sink": ("full", True), "source": ("full", False), "saddle": ("left", True)}
    for square, case in zip(drawing.axes[1::2], cases, strict=True):
        markers = {
            marker.get_gid(): marker
            for marker in drawing.artists["points"]
            if marker.axes is square
        }
        assert markers.keys() == case["equilibria"].keys()
        for name, point in case["equilibria"].items():
            marker = markers[name]
            np.testing.assert_allclose(marker.get_xydata(), [[point["f"], point["z"]]], atol=1e-7)
            assert (marker.get_fillstyle(), sum(to_rgb(marker.get_markerfacecolor())) < 1) == looks[
                point["type"]
            ]


@pytest.mark.parametrize("case", [PANELS[3], PANELS[8]], ids=lambda case: case["figure"])
def test_shaded_basins_have_the_area_of_their_shares(case):
    drawing = plot.portrait(Game(**case["game"]), view="triangle")
    x, y = next(patch for patch in drawing.artists["basins"] if patch.get_gid() in "CR").get_xy().T
    area = abs(np.sum(x[:-1] * y[1:] - x[1:] * y[:-1])) / 2
    assert area / (np.sqrt(3) / 4) == pytest.approx(case["cooperative_share"], abs=1e-4)
    assert any(
        f"{case['cooperative_share']:.1%}" in text.get_text() for text in drawing.artists["shares"]
    )


def test_flow_lines_run_with_the_flow():
    game = PANELS[8]["game"]
    lines = plot.portrait(Game(**game), view="square").artists["flow"][0].get_segments()
    assert len(lines) > 8
    for line in lines:
        middle = np.abs(line - 0.5).max(axis=1)[:-1].argmin()
        place, step = line[middle : middle + 2].mean(axis=0), line[middle + 1] - line[middle]
        field = place * (1 - place) * independent.printed_rates(game, *logit(place))
        assert step @ field / np.hypot(*step) / np.hypot(*field) > 0.999


@pytest.mark.parametrize("case", [PANELS[3], PANELS[8]], ids=lambda case: case["figure"])
def test_manifolds_run_into_and_out_of_the_inner_saddle(case):
    drawing = plot.portrait(Game(**case["game"]), view="square")
    saddle = [case["equilibria"]["Q"][name] for name in "fz"]
    for kind, end in (("stable", -1), ("unstable", 0)):
        ends = [line.get_xydata()[end] for line in drawing.artists[kind]]
        assert sum(np.allclose(point, saddle, atol=1e-6) for point in ends) == 2, kind


def test_a_line_of_rest_points_between_two_basins_is_no_manifold():
    drawing = plot.portrait(Game(delta=2 / 3, n=2), view="square")
    assert len(drawing.artists["repelling"]) == 1
    assert drawing.artists["stable"] == []


@pytest.mark.parametrize("scheme", ["punishment", "reward"])
def test_borders_are_the_thresholds_however_coarse_the_scan(scheme):
    drawing = plot.regimes(plane(scheme=scheme, delta="0:1.2:3", sigma="0.02:2.5:3"))
    borders = {
        lines.get_gid(): np.concatenate(lines.get_segments())
        for lines in drawing.artists["borders"]
        if lines.get_segments()
    }
    for place, name in enumerate(["c/n", "delta_in", "delta_out"]):
        delta, sigma = borders[name].T
        assert len(delta) > 100
        expected = [
            independent.thresholds({"scheme": scheme, "sigma": fee})[place] for fee in sigma
        ]
        np.testing.assert_allclose(delta, expected, atol=1e-5)
    delta, sigma = borders["k"].T
    np.testing.assert_allclose(sigma, 2 + delta * (scheme == "reward"), atol=1e-9)
    assert {f"{scheme[0].upper()}{step}+" for step in range(1, 8)} <= {
        text.get_text() for text in drawing.artists["labels"]
    }


def test_group_sizes_are_steps():
    drawing = plot.regimes(plane(scheme="punishment", sigma=0.5, n="2:8"))
    (line,) = next(
        lines for lines in drawing.artists["borders"] if lines.get_gid() == "c/n"
    ).get_segments()
    slanted = (np.abs(np.diff(line, axis=0)) > 1e-6).all(axis=1)
    assert not slanted.any()
    assert {round(1 / delta, 6) for delta in line[:, 0]} >= set(range(2, 9))


def test_regimes_that_end_differently_differ_in_greyscale_along_delta():
    colours = {code: colour for family in FAMILIES.values() for code, colour in family.items()}
    for codes in ("P1+ P2+", "P6+ P7+", "R2+ R4+", "R5+ R6+", "R6+ R7+", "PC1 PC2", "PC2 PC3"):
        first, second = (
            np.dot(to_rgb(colours[code]), [0.299, 0.587, 0.114]) for code in codes.split()
        )
        assert abs(first - second) > 0.025, codes


def test_stable_branches_are_solid():
    branches = plot.bifurcation(Game("reward", 0)).artists["branches"]
    styles = {
        line.get_linestyle(): line.get_xdata()[[0, -1]]
        for line in branches
        if line.get_gid() == "R"
    }
    r_in, q_in, _ = independent.thresholds({"scheme": "reward"})
    np.testing.assert_allclose([styles["--"], styles["-"]], [[r_in, q_in], [q_in, 1]], atol=1e-6)


def test_undecided_cells_are_marked():
    with pytest.warns(ResultWarning):
        result = plane(scheme="reward", method="orbits", starts=256, max_steps=1)
    (crosses,) = plot.heatmap(result).artists["undecided"]
    expected = result.share.sel(fate="undecided").to_series()
    assert set(map(tuple, crosses.get_xydata())) == set(expected[expected > 0].index)


def test_each_start_of_a_grid_has_its_fate_at_its_place():
    found = jaxpgg.basins(Game(delta=0.55), 6)
    (image,) = plot.basins(found).artists["basins"]
    last = len(image.get_array()) - 1
    rows, columns = (
        np.round(last * at.values).astype(int) for at in (found.z, found.x + found.z / 2)
    )
    np.testing.assert_array_equal(image.get_array()[rows, columns], found.fate)
    assert image.get_extent() == pytest.approx([0, 1, 0, np.sqrt(3) / 2])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxpgg.ResultWarning", "error:constrained_layout")
@pytest.mark.parametrize(
    ("study", "words"),
    [
        (lambda: jaxpgg.scan(delta="0.1,0.3", distance="0.01,0.1"), "a chance of 0"),
        (lambda: jaxpgg.search(stable=True, sigma="1:3:6"), "gap: no incentive meets the goal"),
        (lambda: plane(sigma=0.5, population=50, beta=1), "rare-mutation limit misleads"),
    ],
)
def test_the_legend_says_why_a_value_is_missing_or_doubtful(study, words):
    (legend,) = plot.auto(study()).artists["legend"]
    assert words in [text.get_text() for text in legend.get_texts()]


def test_a_slice_or_a_part_of_an_axis():
    result = plane(scheme="reward", r="2:4:5")
    drawing = plot.heatmap(result, at={"r": 2.4, "delta": "0.2:0.6"})
    assert drawing.note == "The slice shown has r = 2.5."
    assert drawing.axes[0].get_xlim() == (0.2, 0.6)
    expected = result.cooperative_share.sel(r=2.5, delta=slice(0.2, 0.6))
    np.testing.assert_array_equal(drawing.artists["field"][0].get_array(), expected.T)
    with pytest.raises(InputError, match="needs r from 2 to 4"):
        plot.heatmap(result, at={"r": 9})


def test_a_search_names_its_goal_even_from_a_csv(tmp_path):
    jaxpgg.search(share=0.5, sigma="0.2,0.5", out=tmp_path / "least.csv")
    (caption,) = plot.auto(jaxpgg.load(tmp_path / "least.csv")).artists["caption"]
    assert r"goal: cooperative share$\,\geq\,$0.5" in caption.get_text()


def test_drawing_on_the_users_axes():
    figure = Figure((9, 3))
    left, middle, right = figure.subplots(1, 3)
    assert plot.regimes(plane(), ax=left).axes == [left]
    assert plot.portrait(Game(delta=0.55), ax=middle).artists["points"][0].axes is middle
    assert plot.curves(plane(), ax=right).figure is figure
    assert figure.get_size_inches().tolist() == [9, 3]


@pytest.mark.slow
def test_a_million_cells_make_a_small_file_with_proper_fonts(tmp_path):
    coarse = plane(scheme="punishment")[["cooperative_share", "regime"]]
    fine = coarse.interp(delta=np.linspace(0, 1.2, 1000), sigma=np.linspace(0.02, 2.5, 1000))
    drawing = plot.heatmap(fine, thresholds=True, size="two-column")
    for suffix in (".pdf", ".svg"):
        plot.save(drawing, path := tmp_path / f"map{suffix}")
        assert path.stat().st_size < 2e6
    pdf = (tmp_path / "map.pdf").read_bytes()
    assert b"/Type3" not in pdf
    assert b"/FontFile2" in pdf
    assert re.search(rb"/MediaBox \[ 0 0 504 ", pdf)


@pytest.mark.slow
def test_a_rules_name_is_not_read_as_mathematics(tmp_path):
    rule = shutil.copy(example_rules.__file__, tmp_path / "$\\bad{$.py")
    drawing = plot.auto(
        plane(scheme=f"{rule}:reward", delta="0.1,0.7", sigma="0.5,1", method="none")
    )
    plot.save(drawing, tmp_path / "map.png")
    assert r"\$\bad{\$.py:reward" in drawing.artists["caption"][0].get_text()


def test_the_paper_command_writes_four_figures(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(plot, "paper", lambda number: Figure((number, 1)))
    assert cli("paper --out figures").status == 0
    for number in range(1, 5):
        assert (
            b"/MediaBox [ 0 0 %d 72 ]" % (72 * number)
            in (tmp_path / f"figures/fig{number}.pdf").read_bytes()
        )
    assert cli("paper --out figures").status == 2


@pytest.mark.slow
def test_the_manifolds_on_a_face_never_leave_it():
    for portrait in all_faces(whole_portrait(coordination(4), FOR_SCREEN)):
        manifolds = np.vstack(
            [*portrait.separatrices["stable"], *portrait.separatrices["unstable"]]
        )
        assert (np.delete(manifolds, portrait.face, axis=1) == 0).all()
        assert manifolds.sum(axis=1) == pytest.approx(1)
