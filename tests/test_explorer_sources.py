"""The explorer's saved results, addresses and words, and how it starts and stops."""

import re
import socket
import sys
import threading
from contextlib import ExitStack
from urllib.parse import parse_qsl

import browser
import example_rules
import independent
import numpy as np
import pytest
from browser import needs_browser

import jaxpgg
from jaxpgg._explorer import address, changes, exports
from jaxpgg._explorer.game_layers import game_layers
from jaxpgg._explorer.live import LiveSource
from jaxpgg._explorer.map_layers import map_layers
from jaxpgg._explorer.portrait_key import key_to
from jaxpgg._explorer.saved import SavedSource
from jaxpgg._explorer.worker import Worker
from jaxpgg.plot import _palette as palette

LIVE = LiveSource({}, {})


def view_at(query, source=LIVE):
    view, problems = address.view_of(source, dict(parse_qsl(query)))
    assert problems == []
    return view


@pytest.mark.slow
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
        browser.explorer(tmp_path / "scan.nc", log=tmp_path / "log") as served,
        browser.laptop_tab(served, warm=False) as tab,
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


@pytest.mark.slow
@needs_browser
def test_a_saved_search_says_what_it_holds_and_what_it_lacks(tmp_path):
    # With sigma = 2.5 even full cooperation does not pay, so no incentive meets the goal.
    found = jaxpgg.search(share=0.5, sigma="0.5,1,2.5", n="3,5", r=2.75)
    jaxpgg.save(found, file := tmp_path / "<i>least.nc")
    with (
        browser.explorer(file, log=tmp_path / "log") as served,
        browser.laptop_tab(served, warm=False) as tab,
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


def test_a_search_for_another_number_shows_the_game_at_its_answer(tmp_path):
    found = jaxpgg.search(vary="fine_leverage", delta="0.1,0.4", n="4,5", stable=True)
    jaxpgg.save(found, tmp_path / "least.nc")
    source = SavedSource(tmp_path / "least.nc", {})
    game = source.game(view_at("delta=0.1&n=4", source))
    # C is a sink once the fine exceeds c/n.
    assert (game.delta, game.fine_leverage) == pytest.approx((0.1, 2.5), abs=1e-4)
    assert "The least fine_leverage" in source.fixed


def test_a_saved_scan_has_rows_only_for_its_own_group_sizes(tmp_path):
    jaxpgg.save(jaxpgg.scan(delta="0:1.2:13", n="3,5", method="none"), tmp_path / "scan.nc")
    source = SavedSource(tmp_path / "scan.nc", {})
    view = changes.first_view(source)
    (image,) = next(map_layers(source, view)).shapes["image"]["image"]
    assert len(np.unique(image, axis=0)) == 2


@pytest.mark.slow
def test_the_figure_of_a_share_has_the_borders_that_the_page_shows(monkeypatch):
    drawings = []
    monkeypatch.setattr(jaxpgg.plot, "save", lambda drawing, path: drawings.append(drawing))
    exports.FILES["map.pdf"][1](LIVE, view_at("map.of=cooperative_share&map.y=n"), None)
    assert drawings[0].artists["borders"]


def test_the_first_page_shows_the_papers_fig_2d():
    case = independent.reference("paper_panels")[3]
    layers = game_layers(LIVE, view_at(""))
    assert f"<b>{case['regime']}</b>" in layers.facts
    assert f"C {case['cooperative_share']:.6f}" in layers.facts
    assert set(layers.shapes["points"]["name"]) == {"N", *case["equilibria"]}


@pytest.mark.slow
def test_the_facts_name_an_attractor_that_is_no_corner():
    view = view_at("scheme=reward&benefit=self-returning&delta=0.05&orbit.start=0.3,0.3,0.4")
    frame = game_layers(LIVE, view)
    assert "<b>Q</b>" in frame.facts and "Q 1.000000" in frame.facts
    assert "the fate is Q" in frame.fate and "other" not in frame.facts


def test_the_key_has_an_entry_for_all_that_a_figure_can_draw():
    kinds = [*palette.MARKERS, *palette.LINES]
    drawings = re.findall("<svg.*?</svg>", key_to(kinds, {}))
    assert len(set(drawings)) == len(kinds)


@pytest.mark.parametrize(
    "query",
    [
        "",
        "scheme=hybrid&compulsory=true&n=7&reward_weight=0.25&map.x=reward_weight&map.y=delta",
        "map.x=sigma&map.y=delta&orbit.time=0.1&zoom.delta=0.25:3&orbit.start=0.2,0.1,0.7",
    ],
)
def test_an_address_is_written_as_it_was_read(query):
    assert address.query_of(LIVE, view_at(query)) == query


@pytest.mark.parametrize(
    "entry",
    """scheme=example_rules.py:reward compulsory=maybe file=scan.nc delta=nan delta=-1 delta=0,5
    n=2.5 map.of=__class__ map.x=switch map.y=scheme orbit.time=0 orbit.start=1,1,1 orbit.start=x
    zoom.delta=1:0 zoom.delta=0:1e9 zoom.delta=0:1e-300 zoom.delta=0:inf zoom.r=1:2""".split(),  # noqa: SIM905
)
def test_a_bad_entry_in_an_address_is_named_and_changes_nothing(entry):
    view, (problem,) = address.view_of(LIVE, dict(parse_qsl(entry)))
    assert view == changes.first_view(LIVE)
    assert problem.startswith("Ignored in the address")


@pytest.mark.slow
@needs_browser
@pytest.mark.parametrize(
    "program",
    [browser.COMMAND_LINE, ("-c", "import jaxpgg; jaxpgg.explore(port=0, browser=False)")],
    ids=["command line", "Python"],
)
def test_ctrl_c_during_a_scan_and_an_export_ends_quietly(program, tmp_path):
    with ExitStack() as server:
        served = server.enter_context(browser.explorer(log=tmp_path / "log", program=program))
        with browser.laptop_tab(served, warm=False) as tab:
            tab.page.locator(".map-variable select").select_option(label="welfare")
            tab.press("Map as PDF")
            tab.wait_for_text("status", re.compile("scanning, writing", re.IGNORECASE))
            server.close()
            tab.page.close()
            tab.errors.clear()  # the page has lost its server
    assert len((tmp_path / "log").read_text().splitlines()) == 1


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


@pytest.mark.slow
@needs_browser
def test_three_strategies_with_names_that_stay_text(tmp_path):
    (file := tmp_path / "own.py").write_text(
        "import jaxpgg, numpy\n"
        "@jaxpgg.strategies('<img src=x>', '$$b$$', 'c')\n"
        "def rule(counts, game):\n"
        "    return (counts - 1) * game.a * numpy.array([1, 2, 3])\n"
    )
    with (
        browser.explorer(
            "--scheme", f"{file}:rule", "--set", "a=1:2", log=tmp_path / "log"
        ) as served,
        browser.laptop_tab(served, warm=False) as tab,
    ):
        attractors = independent.reference("any_game")["matrices"][0]["attractors"]
        for name, attractor in zip(("<img src=x>", "$$b$$", "c"), attractors, strict=True):
            assert f"{name} {attractor['share']:.6f}" in tab.text("facts")
        tab.click("portrait", 0.5, 0.6)
        assert "the fate is c" in tab.text("fate")
        assert tab.page.locator("img").count() == 0
