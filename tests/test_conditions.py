"""Closed forms, against formulas from the literature and against sums over a group's rules."""

import csv
import itertools
import shutil
import subprocess
import time

import coupled_games
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import sympy as sp
from scipy.optimize import brentq
from scipy.stats import multinomial

import jaxpgg
from jaxpgg import InputError, plot
from jaxpgg._model.game import batch_of
from jaxpgg._solvers.symbolic import model, patience, shortening, signs

slow = pytest.mark.slow
delta, sigma, r, c, n = sp.symbols("delta sigma r c n")


def assert_same(found, expected, **ranges):
    """Two conditions agree at random numbers, and neither always comes out the same."""
    random = np.random.default_rng(1)
    seen = set()
    for _ in range(150):
        at = {sp.Symbol(k): sp.Float(random.uniform(*ends)) for k, ends in ranges.items()}
        at[n] = sp.Integer(random.integers(2, 9))
        seen.add(truth := bool(expected.xreplace(at)))
        assert bool(sp.sympify(found).xreplace(at)) == truth, at
    assert seen == {True, False}


def assert_equal(found, expected):
    assert sorted(map(sp.factor, found), key=str) == sorted(map(sp.factor, expected), key=str)


@slow
@pytest.mark.parametrize("scheme", ["punishment", "reward"])
def test_the_papers_thresholds(cli, scheme):
    rows = {
        one["name"]: one for one in cli(f"conditions --scheme {scheme} --json").json["equilibria"]
    }
    assert list(rows) == ["C", "D", "N", "R", "Q", "N0", "N1", "S"]
    b = (c + sigma) / (r * c) if scheme == "punishment" else 1 - sigma / (r * c)
    stable = {
        "punishment": (delta > c / n) & (sigma < (r - 1) * c),
        "reward": (delta > c) & (sigma < (r - 1) * c + delta),
    }
    within = (delta > c * (1 - b) / (1 - b**n)) & (delta < c / (1 + b)) & (b > 0) & (b < 1)
    ranges = {"delta": (0, 1.5), "sigma": (0, 2), "r": (1, 4), "c": (0.5, 1.5)}
    assert_same(rows["C"]["stable"], stable[scheme], **ranges)
    assert_same(rows["Q"]["exists"], within, **ranges)
    assert sp.sympify(rows["R"]["exists"]) == (delta > c / n) & (delta < c)
    assert sp.sympify(rows["S"]["exists"]) == (delta > c / 2) & (delta < c)
    assert (rows["N"]["eigenvalues"], rows["N"]["stable"]) == (["0", "0"], None)
    assert rows["R"]["frequencies"] is None and len(rows["R"]["equations"]) == 1
    assert not any("Not checked" in row["note"] for row in rows.values())


@jaxpgg.strategies("C", "D", "L")
def loners(counts, game):
    cooperators, defectors, _ = counts
    share = game.r * cooperators / (cooperators + defectors)
    return [
        jnp.where(counts[2] < game.n - 1, p, game.sigma) for p in (share - 1, share, game.sigma)
    ]


@slow
def test_the_game_of_hauert_2002():
    """Its one inner point exists for r > 2, has x / (x + y) = σ / (r - 1), and is a centre."""
    found = jaxpgg.conditions(loners)
    x, y, z = sp.symbols("x_C x_D x_L")
    gap = 1 + (r - 1) * z ** (n - 1) - r / n * (1 - z**n) / (1 - z)
    at = {x: 0.2, y: 0.5, z: 0.3, r: 3, n: 6, sigma: 0.8}
    assert float((found.payoffs["D"] - found.payoffs["C"]).subs(at)) == pytest.approx(gap.subs(at))
    inner = found["C+D+L"]
    assert_same(inner.exists, (r > 2) & (r < n) & (sigma < r - 1), r=(1, 6), sigma=(0, 3))
    assert sp.factor(inner.state[0] / (1 - z)) == sigma / (r - 1)
    at[z] = brentq(sp.lambdify(z, gap.subs({r: 3, n: 6})), 0.01, 0.99)
    assert float(inner.equations[0].lhs.subs(at)) == pytest.approx(0, abs=1e-9)
    first, second = (complex(one.subs(at)) for one in inner.eigenvalues)
    assert first.real == 0 and second == -first != 0 and "centre" in inner.note


@slow
def test_the_game_of_weitz_2016():
    found = jaxpgg.conditions(coupled_games.commons, positive="theta,speed,rich_c,rich_d")
    theta, rich_c, rich_d, poor_c, poor_d = sp.symbols("theta rich_c rich_d poor_c poor_d")
    inner = found["C+D/0<e<1"]
    poor = poor_c + theta * poor_d
    expected = [1 / (1 + theta), theta / (1 + theta), poor / (poor + rich_c + theta * rich_d)]
    assert_equal([*inner.frequencies, inner.environment], expected)
    ranges = dict.fromkeys(["theta", "rich_c", "rich_d", "speed"], (0.1, 2))
    ranges |= {"poor_c": (-2, 2), "poor_d": (-2, 2)}
    assert_same(
        inner.exists & inner.stable, (poor > 0) & (poor_d * rich_c > poor_c * rich_d), **ranges
    )
    assert found["D/e=0"].stable == (poor_d < 0)


@slow
def test_three_populations():
    found = jaxpgg.conditions(coupled_games.three_parties)
    k, m, x, y, z = sp.symbols("k m x y z")
    gains = k * y + z - 1, x + m * z - sp.Rational(4, 5), (3 * x + 1) * y / 2 - sp.Rational(3, 5)
    field = sp.Matrix([u * (1 - u) * gain for u, gain in zip((x, y, z), gains, strict=True)])
    vertices = [one for one in found.equilibria if "+" not in one.name]
    assert len(vertices) == 8
    for one in vertices:
        jacobian = field.jacobian([x, y, z]).subs(zip((x, y, z), one.frequencies[::2], strict=True))
        assert_equal(one.eigenvalues, jacobian.diagonal())
    assert found["comply/inspect/report"].stable == (k > 0) & (m > -sp.Rational(1, 5))
    line = found["comply+cheat/idle/report"]
    assert line.stable is None and 0 in line.eigenvalues and "line of rest points" in line.note


PAYOFFS = {
    "a threshold": lambda k, g: jnp.where(k[0] >= 2, g.gain, 0.0),
    "a discount": lambda k, g: (1 - g.gain ** k[0]) / (1 - g.gain),
    "a guarded share": lambda k, g: k[0] ** 2 / jnp.maximum(k[0] + k[1], 1),
    "an exponential": lambda k, g: k[1] * jnp.exp(-g.gain * k[0]),
    "a cap": lambda k, g: jnp.minimum(k[1], 2) * jnp.sum(k[:2] * jnp.array([0.3, 1 / 3])),
    "all or nothing": lambda k, g: (k[0] == g.n) * 1.0 + jnp.abs(g.gain - 1) * (k[2] > 0),
}


@pytest.mark.parametrize("name", PAYOFFS)
def test_a_sum_closes_and_is_the_mean_over_all_groups(name):
    rule = jaxpgg.strategies("A", "B", "C")(lambda k, g: [PAYOFFS[name](k, g) + 0 * g.gain] * 3)
    game = batch_of(jaxpgg.Game(rule, set={"gain": 0.4}))
    symbolic = model.Model(game, ["n", "gain"], [])
    means = symbolic.means(0b111)
    assert means.n is None
    x = [0.2, 0.5, 0.3]
    for size, own in itertools.product([2, 3, 6], range(3)):
        numbers = type("Numbers", (), {"n": size, "gain": 0.4})
        others = [k for k in itertools.product(range(size), repeat=3) if sum(k) == size - 1]
        with jax.enable_x64(True):
            earned = [PAYOFFS[name](np.eye(3)[own] + k, numbers) for k in others]
        at = dict(zip(symbolic.frequencies, x, strict=True)) | {n: size, sp.Symbol("gain"): 0.4}
        expected = multinomial.pmf(others, size - 1, x) @ np.array(earned)
        assert float(means.payoffs[own].subs(at)) == pytest.approx(expected)


@jaxpgg.strategies("50% & $up$", "naïve_|中")
def awkward(counts, game):
    return jnp.sqrt(counts[0]) * game.gamma, game.cost_of_E * game.E


@slow
def test_sums_that_do_not_close_and_names_that_need_escaping(cli, tmp_path):
    found = jaxpgg.conditions(awkward, positive="gamma,E", solve_for="cost_of_E", out="table.tex")
    gamma, cost, e = sp.symbols("gamma cost_of_E E")
    first, _, mix = found.to_dict()["equilibria"]
    assert sp.sympify(first["stable"]) == (cost < gamma * sp.sqrt(n) / e)
    assert (first["n"], mix["n"]) == (None, 5) and "n = 5" in mix["note"]
    assert sp.sympify(mix["exists"]) == (cost > gamma / e) & (cost < sp.sqrt(5) * gamma / e)
    text = (tmp_path / "table.tex").read_text(encoding="utf-8")
    assert r"50\% \& \$up\$" in text and r"\mathrm{cost\_of\_E}" in text and "中" not in text
    assert "$up$" not in found._repr_markdown_() and r"\gamma" in found._repr_markdown_()
    if shutil.which("pdflatex"):
        subprocess.run(["pdflatex", "-halt-on-error", "table.tex"], check=True, input=b"")


@slow
def test_a_matrix_to_a_spreadsheet(cli, tmp_path):
    (tmp_path / "pairs.csv").write_text(",=hawk,dove\n=hawk,-1,2\ndove,0,1\n")
    assert cli("conditions --matrix pairs.csv --out table.csv").status == 0
    with open(tmp_path / "table.csv", encoding="utf-8") as file:
        *_, mix = csv.DictReader(file)
    assert (mix["name"], mix["stable"]) == ("'=hawk+dove", "True")
    assert (mix["frequencies"], mix["eigenvalues"]) == ("[1/2, 1/2]", "[-1/2]")
    assert "exists" in cli("conditions --matrix pairs.csv --out table.csv").err


@slow
def test_a_formula_that_disagrees_with_the_solver_is_an_error(monkeypatch):
    true = model.Model.in_group
    monkeypatch.setattr(
        model.Model, "in_group", lambda *given: true(*given) * sp.Rational(1001, 1000)
    )
    with pytest.raises(jaxpgg.ComputationError, match="disagree with the numerical solver"):
        jaxpgg.conditions(compulsory=True)


def test_a_simplification_that_never_ends_gives_way(monkeypatch):
    monkeypatch.setattr(patience, "SECONDS", 0.01)

    @patience.or_else(lambda formula: formula)
    def never(formula):
        while True:
            time.sleep(0.001)

    assert [never(delta), never(sigma)] == [delta, sigma]


@slow
def test_the_longer_forms_are_right_too(monkeypatch, request):
    """Every simplification is cut short, and the solver still confirms the table."""

    def at_once(work):
        raise patience.TooLong

    monkeypatch.setattr(patience, "_in_time", at_once)
    # These remember their answers, which other tests must neither give nor get.
    for remembering in (signs.factors_of, shortening._as_a_whole):
        remembering.cache_clear()
        request.addfinalizer(remembering.cache_clear)
    found = jaxpgg.conditions("reward", compulsory=True, r=2)
    assert_same(found["C"].stable, delta > c, delta=(0, 2), c=(0.5, 1), sigma=(0, 1))


def ranked(cooperators, defectors, game):
    return jnp.sort(jnp.array([cooperators, game.delta]))[0], 0.0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": ranked}, "ranked .* uses the operation `sort`"),
        ({"solve_for": "detla"}, "no symbol here.*delta"),
        ({"delta": 0.5, "solve_for": "delta"}, "no symbol here"),
        ({"mutation_rate": 0.1}, "only for the replicator equation"),
        ({"sigam": 1}, "no option of a game"),
        ({"out": "table.pdf"}, "must end in .tex"),
        ({"matrix": np.eye(8)}, "255 faces"),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(InputError, match=message):
        jaxpgg.conditions(**options)


@slow
def test_each_border_of_the_papers_map_gets_its_own_formula():
    result = jaxpgg.scan(delta="0:1.2:13", sigma="0.05:2.5:9", method="none")
    drawing = plot.regimes(result, formulas=True, size="two-column")
    places = {one.get_text(): one.get_position() for one in drawing.artists["formulas"]}
    assert places[r"$\delta = \frac{c}{n}$"][0] == pytest.approx(0.2, abs=0.005)
    assert places[r"$\delta = c$"][0] == pytest.approx(1, abs=0.005)
    assert places[r"$\sigma = c \left(r - 1\right)$"][1] == pytest.approx(2, abs=0.01)
    at_delta, at_sigma = places[r"$\delta = \frac{c}{f + 1}$"]
    assert at_delta == pytest.approx(1 / (1 + (1 + at_sigma) / 3), abs=0.005)
    assert len(places) == 6
