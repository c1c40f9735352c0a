"""The explorer, in a real browser."""

import http.client
import os
import re
import socket
import sys
import threading
from urllib.parse import urlsplit

import browser
import example_rules
import independent
import numpy as np
import pytest
import xarray as xr

import jaxpgg
from jaxpgg._explorer.worker import Worker

needs_browser = pytest.mark.skipif(
    not browser.chromium_path() and not os.environ.get("JAXPGG_REQUIRE_BROWSER"),
    reason="needs Chromium",
)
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
    assert "Traceback" not in log.read_text()


@pytest.fixture
def tab(address):
    with browser.laptop_tab(address) as opened:
        yield opened
        assert opened.errors == []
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
    assert tab.page.evaluate(
        "[document.documentElement.scrollWidth, document.documentElement.scrollHeight]"
    ) == [1366, 720]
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

    tab.page.get_by_role("button", name="Commands").click()
    commands = tab.page.locator(".commands pre").filter(has_text="jaxpgg").inner_text().splitlines()
    assert [cli(line.removeprefix("jaxpgg ")).status for line in commands] == [0, 0, 0]
    xr.testing.assert_equal(jaxpgg.load("map.nc"), data)
    (tmp_path / "saved").mkdir()
    for button in ("Map as PDF", "Portrait as PDF"):
        figure = tab.download(button, tmp_path / "saved")
        assert figure.read_bytes() == (tmp_path / figure.name).read_bytes()


@needs_browser
def test_a_bad_value_gets_a_message_and_changes_nothing(tab):
    for name, text, words in (
        ("n", "2.5", "n must be a whole number"),
        ("r", "<img src=x>", "got '<img src=x>'"),
    ):
        tab.type(name, text)
        tab.page.locator(".message").get_by_text(words).wait_for()
    assert (tab.box("n").input_value(), tab.box("r").input_value()) == ("5", "3")
    tab.page.evaluate(
        "[...Bokeh.documents[0].all_models].find((m) => m.value == 'punishment').value = "
        "'mine.py:rule'"
    )
    tab.page.locator(".message").get_by_text("must be one of those in its menu").wait_for()
    assert_shows(tab, PANELS["2d"])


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
def test_a_saved_scan_with_a_rule_that_must_not_run(tmp_path):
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
        browser.explorer(tmp_path / "scan.nc", log=tmp_path / "log") as address,
        browser.laptop_tab(address) as tab,
    ):
        tab.choose("map-variable", "cooperative share")
        tab.click("map", 0.27, 0.55)
        assert_shows(tab, PANELS["2b"])
        assert "cooperative_share 0.092554" in tab.text("facts")
        with tab.changing():
            tab.page.locator(".slider-r .noUi-handle").press("ArrowLeft")
        assert share_shown(tab, "C") == pytest.approx(
            independent.traced_share({"scheme": "punishment", "delta": 0.25, "r": 2}), abs=1.5e-6
        )
        tab.choose("menu-scheme", name)
        assert f"The rule {name} is code" in tab.text("message")
        assert tab.page.locator("img").count() == 0
        assert tab.model("points", "data.name") == []


def test_requests_made_while_a_frame_is_drawn_give_way_to_the_newest():
    worker, done, finished = Worker(), [], threading.Event()
    worker.sent()
    for number in range(50):
        worker.ask_game(lambda number=number: (done.append(number), finished.set()))
    worker.drawn()
    finished.wait(60)
    worker.close()
    assert done == [49]


def test_a_busy_port_a_missing_extra_and_an_unfit_file(cli, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        outcome = cli(f"explore --no-browser --port {busy.getsockname()[1]}")
    assert (outcome.status, "--port must be a free port" in outcome.err) == (2, True)
    cli("scan --delta 0:1:3 --method none --out line.nc")
    assert "two or more numbers" in cli("explore line.nc --no-browser").err
    monkeypatch.setitem(sys.modules, "bokeh", None)
    assert 'pip install ".[explore]"' in cli("explore --no-browser").err
