"""The explorer's saved results, addresses and words, without a browser."""

import queue
import re
import socket
import sys
import threading
from urllib.parse import parse_qsl

import example_games
import independent
import numpy as np
import pytest
import textbook_rules

import jaxpgg
from jaxpgg._explorer import address, changes, exports
from jaxpgg._explorer.game_layers import game_layers
from jaxpgg._explorer.live import LiveSource, own_rules
from jaxpgg._explorer.map_layers import map_layers
from jaxpgg._explorer.portrait_key import key_to
from jaxpgg._explorer.saved import SavedSource
from jaxpgg._explorer.worker import Worker
from jaxpgg._solvers.outcomes import no_tick
from jaxpgg.plot import _palette as palette

LIVE = LiveSource({}, {})


def view_at(query, source=LIVE):
    view, problems = address.view_of(source, dict(parse_qsl(query)))
    assert problems == []
    return view


@jaxpgg.strategies(*"ABCDE")
def five_conventions(counts, game):
    return (counts - 1) * np.array([1, 2, 3, 4, 5]) + 0 * game.delta


@pytest.mark.slow
def test_the_user_chooses_a_face_among_five_strategies():
    source = LiveSource(own_rules([five_conventions]), {})
    view = view_at("n=2&portrait.face=0,1,4", source)
    assert sorted(game_layers(source, view).shapes["axes"]["name"]) == ["A", "B", "E"]
    assert "portrait.face=0,1,4" in address.query_of(source, view)
    assert changes.with_value(source, view, "scheme", "reward").face == ""
    assert "menu" in address.view_of(source, {"portrait.face": "0,1,5"})[1][0]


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
    exports.FILES["map.pdf"][1](LIVE, view_at("map.of=cooperative_share&map.y=n&zoom.n=4:5"), None)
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


@pytest.mark.slow
def test_a_game_on_a_fold_says_what_to_do():
    # The saddle Q lies at f = (c + sigma)/rc, so at the first fee it is born on the switch.
    on_fold, beside = (
        game_layers(LIVE, view_at(f"scheme=adaptive&sigma={sigma}")).facts for sigma in (0.5, 0.51)
    )
    assert "change a number slightly" in on_fold
    assert "missing" not in beside and "Q2 (0.5033" in beside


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


def test_requests_made_while_a_frame_is_drawn_give_way_to_the_newest():
    worker, done, finished = Worker(), [], threading.Event()
    worker.sent()
    for number in range(50):
        worker.ask_game(lambda number=number: (done.append(number), finished.set()))
    worker.drawn()
    finished.wait(60)
    worker.close()
    assert done == [49]


def test_a_map_pauses_for_a_game_and_stops_once_it_is_replaced():
    worker, steps, said = Worker(), threading.Semaphore(0), queue.SimpleQueue()

    def endless_map(tick):
        try:
            while True:
                said.put("in a step")
                assert steps.acquire(timeout=60)
                tick(1)
        finally:
            said.put("stopped")

    def game():
        said.put("game")
        assert game_may_end.wait(60)

    game_may_end = threading.Event()
    try:
        worker.ask_map(endless_map)
        assert said.get(timeout=60) == "in a step"
        worker.ask_game(game)
        assert said.get(timeout=60) == "game"
        steps.release()
        with pytest.raises(queue.Empty):
            said.get(timeout=0.2)
        game_may_end.set()
        assert said.get(timeout=60) == "in a step"
        worker.ask_map(lambda tick: said.put("next map"))
        steps.release()
        assert [said.get(timeout=60) for _ in range(2)] == ["stopped", "next map"]
    finally:
        worker.close()


def test_a_map_ticks_while_it_is_scanned_and_while_its_borders_are_traced():
    view = view_at("scheme=hybrid")
    scanning, in_all = [], []
    list(LIVE.maps(view, scanning.append))
    list(map_layers(LIVE, view, in_all.append))
    assert 0 < len(scanning) < len(in_all)


def test_a_saved_scan_shows_its_own_regime(tmp_path):
    result = jaxpgg.scan(delta="0.25,0.55", sigma="0.5,1", method="none")
    result["regime"] = result.regime.roll(delta=1)
    jaxpgg.save(result, tmp_path / "scan.nc")
    source = SavedSource(tmp_path / "scan.nc", {})
    facts = game_layers(source, view_at("delta=0.55&sigma=0.5", source)).facts
    assert "<b>P5+</b>" in facts and "in the file</td><td>regime P2+" in facts


def test_a_compulsory_game_has_two_curves_in_time():
    layers = game_layers(LIVE, view_at("compulsory=true&orbit.start=0.6,0.4,0"))
    assert [words for words, _ in layers.curves] == ["cooperators x", "defectors y"]


@pytest.fixture(scope="module")
def exclusion():
    rules = own_rules([f"{textbook_rules.__file__}:exclusion"])
    return LiveSource(rules, {"p": "0.1:0.9", "cE": "0.1:1"})


@pytest.mark.slow
def test_a_rules_panel_and_commands_hold_only_what_it_has(exclusion):
    view = view_at("r=1.3&c=0.3", exclusion)
    facts = game_layers(exclusion, view).facts
    assert "; line(C+E)" in facts and "line line" not in facts
    assert not re.search("--sigma|--delta", exports.command_lines(exclusion, view))


@pytest.mark.slow
def test_the_map_the_panel_and_a_scan_agree_on_where_a_line_attracts(exclusion):
    # Part of the line attracts once a lone defector among excluders loses: 0.8r(1 - p)⁴ < r - 1.
    border = 1 - (0.3 / 1.04) ** 0.25
    expected = {0.26: "D", 0.275: "D or line(C+E)", 0.5: "D or line(C+E)"}
    view = view_at("r=1.3&c=0.3&map.x=p&map.y=cE", exclusion)
    (layers,) = map_layers(exclusion, view)
    drawn = layers.shapes["borders"]["x"]
    assert np.isfinite(drawn).any() and np.nanmax(np.abs(drawn - border)) < 0.005
    labels = layers.shapes["labels"]
    sides = {text: x > border for x, text in zip(labels["x"], labels["text"], strict=True)}
    assert sides == {"D": False, "D or line(C+E)": True}
    for p, regime in expected.items():
        assert f"<b>{regime}</b>. " in game_layers(exclusion, view.with_values({"p": p})).facts
    for sampling in ({"method": "none"}, {"starts": 1}, {"starts": 16}, {}):
        result = jaxpgg.scan(exclusion.game(view), set={"p": list(expected)}, **sampling)
        assert jaxpgg.regime_code(result.regime).values.tolist() == list(expected.values())


@pytest.mark.slow
def test_welfare_has_a_value_on_a_line_of_rest_points(exclusion):
    view = view_at("r=1.3&c=0.3&map.of=welfare&map.x=p&map.y=cE", exclusion)
    first = next(exclusion.maps(view, no_tick))
    # All earn (r - 1)c on the line, and nothing at D.
    assert first.cooperative_share.max() > 0.1
    np.testing.assert_allclose(first.welfare, 0.09 * first.cooperative_share, atol=1e-9)


@pytest.mark.slow
def test_a_long_name_stands_in_the_key():
    rule = jaxpgg.strategies("A", "<" * 60, "C")(example_games.coordination)
    source = LiveSource(own_rules([rule]), {"a": (1, 2)})
    layers = game_layers(source, view_at("n=2&orbit.start=0.3,0.3,0.4", source))
    assert (
        layers.shapes["axes"]["name"] == [words for words, _ in layers.curves] == ["A", "#2", "C"]
    )
    assert f"#2 = {'&lt;' * 60}" in layers.key


def test_a_busy_port_a_missing_extra_and_an_unfit_file(cli, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        outcome = cli(f"explore --no-browser --port {busy.getsockname()[1]}")
    assert (outcome.status, "--port must be a free port" in outcome.err) == (2, True)
    cli("scan --delta 0:1:3 --method none --out line.nc")
    assert "two or more numbers" in cli("explore line.nc --no-browser").err
    monkeypatch.setitem(sys.modules, "bokeh", None)
    assert 'pip install ".[explore]"' in cli("explore --no-browser").err
