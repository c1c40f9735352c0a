"""The explorer, in a real browser.

The tests share one browser and, where they can, one server. Those that start their own come last,
and find the kernels that the first server has compiled.
"""

import http.client
import os
import re
from contextlib import ExitStack
from urllib.parse import urlsplit

import browser
import example_rules
import independent
import numpy as np
import pytest
import xarray as xr
from browser import needs_browser
from playwright.sync_api import expect

import jaxpgg

pytestmark = pytest.mark.slow
PANELS = {case["figure"]: case for case in independent.reference("paper_panels")}


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    return tmp_path_factory.mktemp("explorer") / "log"


@pytest.fixture(scope="module")
def address(log):
    # Bokeh's own variables must not loosen anything.
    loosened = {"JAX_LOG_COMPILES": "1", "BOKEH_RESOURCES": "inline", "BOKEH_ALLOW_WS_ORIGIN": "*"}
    with browser.explorer(log=log, env=os.environ | loosened) as found:
        yield found


@pytest.fixture(scope="module")
def chromium():
    with browser.launched() as launched:
        yield launched


@pytest.fixture
def tab(chromium, address):
    with browser.laptop_tab(chromium, address) as opened:
        yield opened
        assert all(url.startswith((address, "blob:", "data:")) for url in opened.requests)


def share_shown(tab, fate):
    return float(re.search(rf"\b{fate} (\d\.\d+)", tab.text("facts"))[1])


def assert_shows(tab, case):
    assert re.search(r"regime\s+(\w+[+-])", tab.text("facts"))[1] == case["regime"]
    fate = "C" if case["game"]["scheme"] == "punishment" else "R"
    assert share_shown(tab, fate) == pytest.approx(case["cooperative_share"], abs=1.5e-6)
    assert set(tab.model("points", "data.name")) == {"N", *case["equilibria"]}


@needs_browser
def test_typing_choosing_and_clicking(tab):
    assert_shows(tab, PANELS["2d"])
    assert tab.size() == [1280, 600]
    tab.set(delta=0.25)
    assert_shows(tab, PANELS["2b"])
    tab.choose("menu-scheme", "reward")
    tab.click("map", 0.4, 1.0)
    game = {name: float(tab.box(name).input_value()) for name in ("delta", "sigma")}
    assert game == pytest.approx({"delta": 0.4, "sigma": 1}, abs=0.01)
    expected = independent.traced_share(game | {"scheme": "reward"})
    assert share_shown(tab, "R") == pytest.approx(expected, abs=1.5e-6)
    assert "R4+" in tab.model("map_labels", "data.text")


@needs_browser
def test_a_click_in_the_triangle_launches_an_orbit(tab):
    tab.set(time=10)
    tab.click("portrait", 0.3 + 0.4 / 2, 0.4 * np.sqrt(3) / 2)
    case = independent.reference("orbits")[0]
    assert "the fate is N" in tab.text("fate")
    ends = [[tab.model("orbit", f"data.{name}.at({k})") for name in "xyz"] for k in (0, -1)]
    np.testing.assert_allclose(ends, [case["start"], case["end"]], atol=0.03)


@needs_browser
def test_after_warming_up_a_drag_compiles_nothing_and_ends_on_its_last_place(tab, log):
    compiled = log.read_text().count("Compiling")
    assert compiled > 5
    mouse = tab.page.mouse
    mouse.move(*tab.pixel("map", 0.05, 2.4))
    mouse.down()
    mouse.move(*tab.pixel("map", 0.7, 0.5), steps=40)
    with tab.changing():
        mouse.move(*tab.pixel("map", 0.75, 0.5))
        mouse.up()
    tab.page.wait_for_function(
        "() => Math.abs(Bokeh.documents[0].get_model_by_name('marker').data.x[0] - 0.75) < 0.01"
    )
    tab.settle(0)
    game = {name: float(tab.box(name).input_value()) for name in ("delta", "sigma")}
    assert share_shown(tab, "C") == pytest.approx(
        independent.traced_share(game | {"scheme": "punishment"}), abs=1.5e-6
    )
    with tab.changing():
        tab.page.locator(".slider-n .noUi-handle").drag_to(tab.page.locator(".box-n"))
    tab.page.wait_for_function(
        "() => Bokeh.documents[0].get_model_by_name('facts').text.includes('c/n = 0.0625')"
    )
    tab.set(sigma=2)
    assert "the line NC" in tab.text("facts")
    assert log.read_text().count("Compiling") == compiled


@needs_browser
def test_zooming_scans_again_and_the_buttons_give_that_view(tab, cli, tmp_path):
    tab.choose("map-variable", "cooperative share")
    tab.page.mouse.move(*tab.pixel("map", 0.55, 1))
    with tab.changing():
        tab.page.mouse.wheel(0, -400)
    shown = [tab.model("map", f"x_range.{end}") for end in ("start", "end")]
    assert shown[1] - shown[0] < 1
    data = jaxpgg.load(tab.download("Data as CSV", tmp_path))
    assert data.sizes["delta"] > 300
    assert data.delta.values[[0, -1]] == pytest.approx(shown)
    assert tab.model("map_image", "data.x[0]") == pytest.approx(shown[0])

    tab.press("Commands")
    commands = tab.page.locator(".commands pre").filter(has_text="jaxpgg").inner_text().splitlines()
    assert "--thresholds" in commands[1].split()
    assert [cli(line.removeprefix("jaxpgg ")).status for line in commands] == [0, 0, 0]
    xr.testing.assert_equal(jaxpgg.load("map.nc"), data)
    (tmp_path / "saved").mkdir()
    for button in ("Map as PDF", "Portrait as PDF"):
        figure = tab.download(button, tmp_path / "saved")
        assert figure.read_bytes() == (tmp_path / figure.name).read_bytes()
    tab.press("Commands")
    tab.page.locator(".commands").wait_for(state="hidden")


@needs_browser
def test_a_bad_value_gets_a_message_and_changes_nothing(tab):
    for name, text, words in (
        ("n", "2.5", "n must be a whole number"),
        ("delta", "0,55", "delta must have no comma"),
        ("time", "1,5", "time must have no comma"),
        ("r", "<img src=x>", "got '<img src=x>'"),
    ):
        tab.type(name, text)
        tab.page.locator(".message").get_by_text(words).wait_for()
    assert (tab.box("n").input_value(), tab.box("r").input_value()) == ("5", "3")
    tab.type("r", 3)
    expect(tab.page.locator(".message .bk-clearfix")).to_have_text("", timeout=browser.PATIENCE)
    tab.page.evaluate(
        "[...Bokeh.documents[0].all_models].find((m) => m.value == 'punishment').value = "
        "'mine.py:rule'"
    )
    tab.page.locator(".message").get_by_text("must be one of those in its menu").wait_for()
    assert_shows(tab, PANELS["2d"])


@needs_browser
def test_the_page_fits_a_small_laptop_and_wraps_in_a_narrow_window(chromium, tmp_path):
    # This rule has the most sliders, and a long legend. Its warming up would hold up other tests.
    with (
        browser.explorer(log=tmp_path / "log") as served,
        browser.laptop_tab(chromium, served + "?scheme=adaptive", warm=False) as tab,
    ):
        assert (tab.size(), tab.text("message")) == ([1280, 600], "")
        legend = tab.page.locator(".legend .bk-clearfix")
        assert legend.evaluate(
            "(text) => text.offsetHeight <= text.getRootNode().host.offsetHeight"
        )
        assert "switch" in tab.text("key")
        assert "C or N" in tab.model("map_labels", "data.text")
        tab.page.set_viewport_size({"width": 900, "height": 600})
        above, below = (tab.page.locator(f".{k}-pane").bounding_box() for k in ("map", "game"))
        assert below["y"] >= above["y"] + above["height"]
        assert tab.size()[0] == 900


@needs_browser
def test_every_tool_of_the_map(tab):
    assert tab.model("map", "toolbar.tools.length") == 4
    whole = [0, 1.2, 0, 2.5]

    def width():
        left, right, *_ = tab.spans()
        assert tab.model("map_image", "data.dw[0]") == pytest.approx(right - left)
        return right - left

    tab.use_tool("zoom-in")
    assert width() < 1
    tab.use_tool("zoom-out")
    assert tab.spans() == pytest.approx(whole, abs=1e-9)
    tab.use_tool("zoom-out")
    assert width() > 1.5
    tab.use_tool("reset")
    assert tab.spans() == whole
    tab.page.mouse.move(*tab.pixel("map", 0.6, 1))
    with tab.changing():
        tab.page.mouse.wheel(0, 2000)
    assert width() > 1.5
    tab.page.locator(".bk-tool-icon-wheel-zoom").click()
    assert not tab.model("map", "toolbar.tools[0].active")


@needs_browser
def test_every_choice_in_the_menus_above_the_map(tab):
    for variable in ("cooperative share", "cooperation", "welfare", "regime"):
        tab.choose("map-variable", variable)
        assert tab.model("map_image", "data.image.length") == 1
    for axis, words in (("y", "group size n"), ("x", "multiplier r"), ("x", "group size n")):
        tab.choose(f"map-{axis}", words)
    assert (tab.spans(), tab.text("message")) == ([2, 16, 1, 6], "")


@needs_browser
def test_the_old_game_goes_as_soon_as_another_rule_is_chosen(tab):
    tab.record("points", "data", "['game', model('points').data.x.length > 0]")
    tab.record("map_image", "data", "['map', model('map_image').data.x.length > 0]")
    tab.choose("menu-scheme", "reward")
    assert tab.recorded()[:2] == [["game", False], ["map", False]]
    assert dict(tab.recorded()) == {"game": True, "map": True}


@needs_browser
def test_a_picture_fades_while_it_is_out_of_date(tab):
    tab.record("game-pane", "tags", "model('game-pane').tags.length")
    tab.set(delta=0.25)
    assert tab.recorded() == [1, 0]
    pane = tab.page.locator(".game-pane")
    for tags, opacity in (([1], "0.3"), ([], "1")):
        tab.model("game-pane", f"tags = {tags}")
        expect(pane).to_have_css("opacity", opacity, timeout=browser.PATIENCE)


@needs_browser
def test_ready_means_that_every_file_has_come(tab):
    tab.record("status", "text", "model('status').text")
    tab.record("download", "tags", "model('download').tags[0]")
    for button in ("Portrait as PDF", "Map as PDF", "Data as CSV"):
        tab.press(button)
    tab.page.wait_for_function("() => recorded.includes('map.csv') && recorded.at(-1) == 'Ready'")
    assert tab.recorded() == ["Writing…", "portrait.pdf", "map.pdf", "map.csv", "Ready"]


@needs_browser
def test_thresholds_are_named_with_the_leverage_that_applies(tab):
    tab.set(fine_leverage=2)
    assert "c/(nb) = 0.1, c/(2b) = 0.25" in tab.text("facts")
    assert "c/b = 0.5" in tab.text("facts")
    assert not tab.box("reward_leverage").is_visible()
    tab.choose("menu-scheme", "reward")
    assert "c/n = 0.2" in tab.text("facts")
    tab.set(reward_leverage=4)
    assert "c/a = 0.25" in tab.text("facts")


@needs_browser
def test_a_slider_keeps_its_scale_and_only_the_map_chooses_a_game(tab):
    tab.set(delta=55)
    assert [tab.model("slider-delta", key) for key in ("start", "end", "value")] == [0, 1.2, 1.2]
    assert tab.box("delta").input_value() == "55"
    tab.set(delta=0.55)
    before, mouse = tab.frames(), tab.page.mouse
    for label in ((0.6, -0.25), (-0.13, 1.25)):
        mouse.click(*tab.pixel("map", *label))
        mouse.down()
        mouse.move(*tab.pixel("map", 0.3, 0.3), steps=5)
        mouse.up()
    tab.set(time=10)
    assert tab.frames() == before + 1
    assert_shows(tab, PANELS["2d"])


@needs_browser
def test_the_key_the_axes_and_the_hint_are_those_of_the_portrait_shown(tab):
    def key():
        return {words.strip() for words in tab.page.locator(".key span").all_inner_texts()}

    assert {"stable manifold", "unstable manifold", "saddle"} <= key()
    assert not {"switch", "centre", "orbit"} & key()
    assert tab.model("axes", "data.name") == ["f", "z"]
    tab.choose("menu-compulsory", "compulsory participation")
    assert (key(), tab.model("axes", "data.name")) == ({"sink", "source"}, ["x"])
    assert tab.text("fate") == "Click on the line to launch an orbit."
    tab.click("portrait", 0.8, 0)
    assert "the fate is C" in tab.text("fate")
    listed = tab.model(
        "series", "right[0].items.filter((a) => a.visible).map((a) => a.label.value)"
    )
    assert listed == ["cooperators x", "defectors y"]


@needs_browser
@pytest.mark.parametrize("width", [900, 1280])
def test_the_commands_are_in_sight_and_cover_nothing(tab, width):
    tab.click("portrait", 0.5, 0.3)
    tab.page.set_viewport_size({"width": width, "height": 600})
    tab.press("Commands")
    commands = tab.page.locator(".commands")
    expect(commands).to_be_in_viewport(timeout=browser.PATIENCE)
    box = commands.bounding_box()
    for pane in ("map", "game"):
        other = tab.page.locator(f".{pane}-pane").bounding_box()
        assert any(
            box[at] + box[size] <= other[at] or other[at] + other[size] <= box[at]
            for at, size in (("x", "width"), ("y", "height"))
        )


@needs_browser
def test_the_address_brings_back_the_view(tab):
    def state():
        fields = tab.page.locator("input, select").evaluate_all("(all) => all.map((a) => a.value)")
        return fields, np.round(tab.spans(), 9).tolist(), tab.text("facts"), tab.text("fate")

    tab.choose("menu-scheme", "reward")
    tab.choose("map-y", "multiplier r")
    tab.choose("map-variable", "welfare")
    tab.use_tool("zoom-in")
    tab.click("portrait", 0.5, 0.3)
    tab.set(delta=0.4, n=7, time=12.5)
    tab.page.wait_for_url(re.compile("time=12.5"))
    before = state()
    tab.open(tab.page.url)
    assert (state(), tab.text("message")) == (before, "")
    tab.use_tool("reset")
    assert tab.spans() == [0, 1.2, 1, 6]


@needs_browser
def test_a_bad_address_gets_messages_and_keeps_what_is_sound(tab, address):
    tab.open(f"{address}?scheme=mine.py:rule&r=<img src=x>%ff&delta=0.25&<img>=1")
    for words in ("scheme must be one of", "got '<img src=x>", "'<img>' is no setting"):
        assert words in tab.text("message")
    assert tab.page.locator("img").count() == 0
    assert_shows(tab, PANELS["2b"])


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "elsewhere.invalid"}, 403),
        ({"Origin": "http://elsewhere.invalid"}, 403),
    ],
)
def test_only_its_own_origin_is_served(address, headers, status):
    connection = http.client.HTTPConnection(urlsplit(address).netloc)
    connection.request("GET", "/", headers=headers)
    response = connection.getresponse()
    assert (urlsplit(address).hostname, response.status) == ("127.0.0.1", status)
    assert response.headers["Content-Security-Policy"].startswith("default-src 'self'")
    connection.close()


@needs_browser
def test_a_saved_scan_with_a_rule_that_must_not_run(chromium, tmp_path):
    saved = jaxpgg.scan(
        scheme=["punishment", example_rules.reward],
        delta="0.1:0.7:5",
        sigma="0.5,1",
        r="3,2",
        starts=64,
    )
    name = "<img src=x onerror=alert(1)>$$a$$.py:rule"
    jaxpgg.save(saved.assign_coords(scheme=["punishment", name]), tmp_path / "scan.nc")
    with (
        browser.explorer(tmp_path / "scan.nc", log=tmp_path / "log") as served,
        browser.laptop_tab(chromium, served, warm=False) as tab,
    ):
        tab.choose("map-variable", "cooperative share")
        tab.click("map", 0.27, 0.55)
        assert "P2+" in tab.text("facts")
        assert "cooperative_share 0.092554" in tab.text("facts")
        with tab.changing():
            tab.page.locator(".slider-r .noUi-handle").press("ArrowLeft")
        assert float(re.search(r"C (0\.\d+)", tab.text("facts"))[1]) == pytest.approx(
            independent.traced_share({"scheme": "punishment", "delta": 0.25, "r": 2}), abs=1.5e-6
        )
        tab.choose("menu-scheme", name)
        assert f"The rule {name} is code" in tab.text("message")
        assert tab.page.locator("img").count() == 0
        assert tab.model("points", "data.name") == []
        assert re.match(r"in the file\s+cooperative_share", tab.text("facts"))


@needs_browser
def test_a_saved_search_says_what_it_holds_and_what_it_lacks(chromium, tmp_path):
    # With sigma = 2.5 even full cooperation does not pay, so no incentive meets the goal.
    found = jaxpgg.search(share=0.5, sigma="0.5,1,2.5", n="3,5", r=2.75)
    jaxpgg.save(found, file := tmp_path / "<i>least.nc")
    with (
        browser.explorer(file, log=tmp_path / "log") as served,
        browser.laptop_tab(chromium, served, warm=False) as tab,
    ):
        assert tab.page.title().startswith("<i>least.nc")
        for words in ("<i>least.nc", "scheme = punishment", "r = 2.75", "share of at least 0.5"):
            assert words in tab.text("about")
        assert tab.model("map", "left[0].ticker.ticks") == [3, 5]
        tab.set(sigma=0.9)
        assert tab.text("message") == "The result has no sigma = 0.9. Its nearest is 1."
        tab.set(sigma=2.5)
        tab.press("Portrait as PDF")
        tab.wait_for_text("message", "There is no portrait.pdf")
        tab.set(sigma=0.5)
        assert tab.text("message") == ""
        for button in ("Portrait as PDF", "Map as PDF", "Data as CSV"):
            assert tab.download(button, tmp_path).stat().st_size
        for tool in ("zoom-in", "zoom-out", "reset"):
            tab.use_tool(tool)
        assert tab.size() == [1280, 600]


@needs_browser
@pytest.mark.parametrize(
    "program",
    [browser.COMMAND_LINE, ("-c", "import jaxpgg; jaxpgg.explore(port=0, browser=False)")],
    ids=["command line", "Python"],
)
def test_ctrl_c_during_a_scan_and_an_export_ends_quietly(chromium, program, tmp_path):
    with ExitStack() as server:
        served = server.enter_context(browser.explorer(log=tmp_path / "log", program=program))
        with browser.laptop_tab(chromium, served, warm=False) as tab:
            tab.page.locator(".map-variable select").select_option(label="welfare")
            tab.press("Map as PDF")
            tab.wait_for_text("status", re.compile("scanning, writing", re.IGNORECASE))
            server.close()
            tab.page.close()
            tab.errors.clear()  # the page has lost its server
    assert len((tmp_path / "log").read_text().splitlines()) == 1


@needs_browser
def test_three_strategies_with_names_that_stay_text(chromium, tmp_path):
    (file := tmp_path / "own.py").write_text(
        "import jaxpgg, numpy\n"
        "@jaxpgg.labels(a='<img src=y>')\n"
        "@jaxpgg.strategies('<img src=x>', '$$b$$', 'c')\n"
        "def rule(counts, game):\n"
        "    return (counts - 1) * game.a * numpy.array([1, 2, 3]) + game.sigma\n"
    )
    # The map is over sigma and a. One over n would compile kernels for each of its values.
    with (
        browser.explorer(
            "--scheme", f"{file}:rule", "--set", "a=1:2", log=tmp_path / "log"
        ) as served,
        browser.laptop_tab(chromium, served + "?n=2", warm=False) as tab,
    ):
        attractors = independent.reference("any_game")["matrices"][0]["attractors"]
        for name, attractor in zip(("<img src=x>", "$$b$$", "c"), attractors, strict=True):
            assert f"{name} {attractor['share']:.6f}" in tab.text("facts")
        tab.click("portrait", 0.5, 0.6)
        assert "the fate is c" in tab.text("fate")
        assert [tab.model("map", f"{side}[0].axis_label.text") for side in ("below", "left")] == [
            "σ",
            "<img src=y> a",
        ]
        assert tab.page.locator("img").count() == 0
