"""The figures and tables of games with their own strategies: borders, colours and words."""

import colorsys
import os
import re
import warnings

import example_games
import example_rules
import numpy as np
import pandas as pd
import pytest
import textbook_rules
from matplotlib import font_manager
from matplotlib.colors import to_rgb
from test_figures import assert_fit_for_print, visible_texts

import jaxpgg
from jaxpgg import Game, InputError, plot

pytestmark = pytest.mark.filterwarnings("ignore::jaxpgg.ResultWarning")
POOL = Game(textbook_rules.pool, set={"T": 0.1, "G": 0.4, "s": 0.5, "B": 0.5})
EXCLUSION = Game(textbook_rules.exclusion, r=1.3, c=0.3, set={"p": 0.5, "cE": 0.55})
LONGEST = [
    "Conditional cooperators who also punish second-order riders.",
    "W" * 60,
    "Unconditional defectors, who never pay for any public good..",
    "x" * 60,
]


def hue_of(colour):
    return 360 * colorsys.rgb_to_hsv(*to_rgb(colour))[0]


def words_in(drawing):
    return [text.get_text() for text in visible_texts(drawing)]


@pytest.mark.slow
def test_thin_borders_mark_where_a_vertex_changes_its_type():
    result = jaxpgg.scan(POOL, set={"s": "0.02:1:3", "B": "0.02:1.2:3"}, method="none")
    assert "other rest points change" in words_in(plot.regimes(result))
    thin = plot.borders(result).query("border == 'rest points'")
    curves = [curve[["s", "B"]].to_numpy() for _, curve in thin.groupby("curve")]
    points = np.vstack([np.linspace(at[:-1], at[1:], 500).reshape(-1, 2) for at in curves])

    def distance(s, fine):
        return np.abs(points - [s, fine]).max(axis=1).min()

    # Among punishers a defector earns 2.4 - 4B, a cooperator 2 and a punisher 1.6 + s/10.
    assert max(distance(s, 0.2 - s / 40) for s in (0.1, 0.5, 0.7)) < 2e-3
    # At B = 0.1 both invade equally fast, which changes no type.
    assert distance(0.5, 0.1) > 0.02


@pytest.mark.slow
@pytest.mark.parametrize("y", [(), "P", ("C", "D")])
def test_no_branch_hides_another(y):
    drawing = plot.bifurcation(POOL, along={"B": (0.02, 1.2)}, y=y)
    assert_fit_for_print(drawing)
    counted = set(y or ("C", "P"))
    assert drawing.axes[0].get_ylabel() == f"frequency of {' and '.join(sorted(counted))}"
    printed = {}
    for line in drawing.artists["branches"]:
        if line.get_xdata()[0] < 0.6 < line.get_xdata()[-1]:
            height = np.interp(0.6, *line.get_data())
            assert "+" in line.get_gid() or height == (line.get_gid() in counted)
            printed[line.get_gid()] = line.get_transform().transform((0.6, height))[1]
    assert printed.keys() >= {"C", "D", "P"}
    assert np.diff(sorted(printed.values())).min() * 72 / drawing.figure.dpi > 2


def test_the_height_of_a_diagram_is_a_strategy(cli):
    drawing = plot.bifurcation(Game("reward", 0), y="z")
    heights = {line.get_gid(): line.get_ydata().max() for line in drawing.artists["branches"]}
    assert [heights[name] for name in "CDNR"] == [0, 0, 1, 0]
    assert drawing.axes[0].get_ylabel() == "non-participants $z$"
    for command in ("portrait --view bifurcation --out a.png", "bifurcations --plot a.png"):
        assert "--y must name a strategy" in cli(f"{command} --delta 0:1 --y P").err
    assert "--y applies only" in cli("portrait --delta 0.5 --y C --out a.png").err


@pytest.mark.slow
def test_the_table_of_rest_points_has_the_line(tmp_path):
    found = jaxpgg.analyze(EXCLUSION, method="none")
    row = jaxpgg.table(found, tmp_path / "a.tex").set_index("rest point").loc["line(C+E)"]
    # A lone defector earns 0.8rc(1 - pe)⁴ where the part e excludes, and the others (r - 1)c.
    least = (1 - (0.3 / 1.04) ** 0.25) / 0.5
    stretch = re.fullmatch(r"line, attracting for E from (\S+) to 1", row["type"])
    assert float(stretch[1]) == pytest.approx(least, abs=1e-7)
    assert row["part of D"] == 0 and np.isnan(row["part of C"])
    for text in (repr(found), found._repr_html_(), (tmp_path / "a.tex").read_text()):
        assert re.search(rf"line\(C\+E\)[^\n]*varies[^\n]*{least:.7g}", text)


def test_a_table_has_one_format_for_its_numbers(tmp_path):
    found = jaxpgg.analyze(Game(delta=1 / 3, sigma=2 - 2e-5 / 3), method="none")
    jaxpgg.table(found, tmp_path / "a.tex")
    (row,) = re.findall(r"^C & .*", (tmp_path / "a.tex").read_text(), re.MULTILINE)
    # At C the eigenvalues are c - nδ, and σ - (r - 1)c.
    assert row == r"C & $1$ & $0$ & $0$ & $1$ & sink & $-0.6666667$, $-6.666667\times10^{-6}$ \\"
    assert re.search(r"\nC +1 +0 +0 +1 +sink +-0.6666667, -6.666667e-06\n", repr(found))


@pytest.mark.slow
def test_a_strategy_keeps_its_hue_and_full_cooperation_is_blue_or_green():
    in_time = plot.orbit(jaxpgg.orbit(EXCLUSION, (0.3, 0.3, 0.4), 5)).artists["curves"]
    hues = {name: hue_of(line.get_color()) for name, line in zip("CDE", in_time, strict=True)}
    branches = plot.bifurcation(EXCLUSION, along={"p": (0.1, 0.9)}).artists["branches"]
    nodes = plot.invasions(EXCLUSION).artists["nodes"]
    (legend,) = plot.portrait(EXCLUSION).artists["legend"]
    basins = {
        text.get_text().split()[0]: mark.get_facecolor()
        for text, mark in zip(legend.get_texts()[:2], legend.get_patches(), strict=True)
    }
    others = [
        *((line.get_gid(), line.get_color()) for line in branches if line.get_gid() in hues),
        *((node.get_gid(), node.get_facecolor()) for node in nodes),
        ("D", basins["D"]),
    ]
    assert all(hue_of(colour) == pytest.approx(hues[name], abs=2) for name, colour in others)
    hue, saturation, _ = colorsys.rgb_to_hsv(*to_rgb(basins["line(C+E)"]))
    assert saturation > 0.3
    assert all(150 < one < 240 for one in (360 * hue, hues["C"], hues["E"]))


def test_a_compulsory_orbit_has_no_non_participants():
    drawing = plot.orbit(jaxpgg.orbit(Game(delta=0.55, compulsory=True), (0.6, 0.4, 0), 5))
    (legend,) = drawing.artists["legend"]
    assert [text.get_text() for text in legend.get_texts()] == ["cooperators $x$", "defectors $y$"]


def shifted(counts, game):
    return example_games.coordination(counts, game) + game.sigma


def axis_labels(result):
    (ax,) = plot.regimes(result).axes
    return ax.get_xlabel(), ax.get_ylabel()


@pytest.mark.slow
def test_a_rule_labels_its_numbers(tmp_path):
    own = jaxpgg.strategies("A", "B", "C")
    labelled = jaxpgg.labels(sigma="$5 for all", a="worth of A")
    grid = {"n": 2, "sigma": "0,1", "set": {"a": "1,2"}, "method": "none", "borders": False}
    assert axis_labels(jaxpgg.scan(scheme=own(shifted), **grid)) == (r"$\sigma$", "a")
    for rule, file in ((labelled(own(shifted)), "a.nc"), (own(labelled(shifted)), "a.csv")):
        jaxpgg.scan(scheme=rule, **grid, out=tmp_path / file)
        expected = r"\$5 for all $\sigma$", "worth of A a"
        assert axis_labels(jaxpgg.load(tmp_path / file)) == expected
    with pytest.raises(InputError, match="labels 'sigam', which is no number.*mean 'sigma'"):
        jaxpgg.scan(scheme=jaxpgg.labels(sigam="fee")(own(shifted)), **grid)
    with pytest.raises(InputError, match="text on one line"):
        jaxpgg.labels(sigma=1)


@pytest.mark.slow
def test_a_label_changes_only_words_and_holds_only_where_the_rules_agree():
    rule = jaxpgg.labels(sigma="ticket")(example_rules.reward)
    grid = {"delta": "0.1,0.7", "sigma": "0.5,1", "method": "none", "borders": False}
    assert axis_labels(jaxpgg.scan(scheme=rule, **grid)) == (
        r"incentive $\delta$",
        r"ticket $\sigma$",
    )
    assert "long_name" not in jaxpgg.scan(scheme=[rule, "reward"], **grid).sigma.attrs
    assert "spending" in jaxpgg.finite(Game(rule, 0.1), 8, 1, 0.01)


def named(names):
    return Game(matrix=pd.DataFrame(np.diag(np.arange(len(names)) + 1.0), names, names))


def rule_named(names):
    marked = jaxpgg.strategies(*names[:3], cooperative=names[:2])(example_games.coordination)
    return Game(jaxpgg.labels(a=names[0])(marked), n=2, set={"a": 1})


def scan_named(names):
    return jaxpgg.scan(rule_named(names), set={"a": "-1:1:4"})


FIGURES = {
    "edge": lambda names: plot.portrait(named(names[:2])),
    "triangle": lambda names: plot.portrait(named(names[:3])),
    "faces": lambda names: plot.portrait(named(names)),
    "invasions": lambda names: plot.invasions(named(names)),
    "orbit": lambda names: plot.auto(jaxpgg.orbit(named(names[:3]), (0.3, 0.3, 0.4), 5)),
    "basins": lambda names: plot.auto(jaxpgg.basins(named(names[:3]), 6)),
    "finite": lambda names: plot.auto(jaxpgg.finite(named(names[:3]), 8, 1, 0.01)),
    "finite pair": lambda names: plot.auto(jaxpgg.finite(named(names[:2]), 8, 1, 0.01)),
    "bifurcation": lambda names: plot.bifurcation(rule_named(names), along={"a": (-1, 1)}),
    "regimes": lambda names: plot.auto(scan_named(names), "regime"),
    "share": lambda names: plot.auto(scan_named(names), f"share_{names[0]}"),
    "bars": lambda names: plot.auto(jaxpgg.scan(named(names[:3]))),
}


@pytest.mark.slow
@pytest.mark.parametrize("figure", FIGURES)
def test_the_longest_names_fit_and_are_spelled_out(figure):
    drawing = FIGURES[figure](LONGEST)
    assert_fit_for_print(drawing)
    assert "".join(LONGEST[0].split()) in "".join("".join(words_in(drawing)).split())


def has_chinese_font():
    files = font_manager.findSystemFonts()
    return any("wqy" in file or "CJK" in file for file in files)


@pytest.mark.slow
@pytest.mark.parametrize("figure", ["triangle", "invasions", "bifurcation", "regimes"])
def test_chinese_names_keep_their_glyphs(figure, tmp_path, caplog):
    if not (has_chinese_font() or os.environ.get("JAXPGG_REQUIRE_FONT")):
        pytest.skip("needs a font with Chinese characters")
    with warnings.catch_warnings():
        # Matplotlib warns of a missing glyph, or beside mathematics it logs one.
        warnings.filterwarnings("error", "Glyph")
        drawing = FIGURES[figure](["合作者", "背叛者", "孤独者", "有条件的惩罚者" * 8])
        assert_fit_for_print(drawing)
        plot.save(drawing, tmp_path / "a.pdf")
    assert "glyph" not in caplog.text
    assert any("合作者" in words for words in words_in(drawing))


def test_a_character_that_no_font_has_is_named():
    # Unicode assigned this sign of the Tangsa script in 2021.
    names = {"P5+": "\N{TANGSA LETTER OZ}"}
    if any("Tangsa" in file or "nifont" in file for file in font_manager.findSystemFonts()):
        pytest.skip("a font has it")
    result = jaxpgg.scan(delta="0:1.2:3", sigma="0.1:1:3", method="none")
    with pytest.raises(InputError, match="No installed font.*TANGSA LETTER OZ"):
        plot.regimes(result, names=names)
