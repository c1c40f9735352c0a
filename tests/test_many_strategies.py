"""Up to ten strategies, and the numbers under which their regimes are stored."""

import independent_games
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxpgg
from jaxpgg import Game, InputError
from jaxpgg._model import attractor_codes as codes
from jaxpgg._model.attractor_codes import Kind
from jaxpgg._model.strategies import Strategies

pytestmark = pytest.mark.filterwarnings("ignore::jaxpgg.ResultWarning")
TEN = Strategies(tuple("ABCDEFGHIJ"))
VERTICES = [1 << place for place in range(10)]


@given(st.lists(st.sampled_from(VERTICES) | st.sampled_from(TEN.codes()), min_size=1, unique=True))
def test_a_set_of_attractors_survives_its_name_and_a_float(attractors):
    number = int(codes.set_of(np.array([attractors]), np.ones((1, len(attractors)), bool))[0])
    listed = codes.codes_in(number)
    assert int(float(number)) == number == TEN.set_named(TEN.set_name(number))
    assert set(listed) <= set(attractors)
    assert codes.has_more(number) == (len(listed) < len(attractors))
    assert len(listed) >= min(len(attractors), 3)


def test_the_numbers_of_the_first_releases_keep_their_meaning():
    """Each byte has two bits of kind above six of support."""
    number = (1 << 52) + 0b00_000001 + (0b10_100110 << 8) + (0b01_000000 << 16)
    assert TEN.set_name(number) == "A or cycle(B+C+F) or ?"
    assert TEN.set_named("A or cycle(B+C+F) or ?") == number


@pytest.mark.parametrize(
    ("counts", "name"),
    [
        ({Kind.POINT: 2}, "2 sinks"),
        ({Kind.POINT: 1, Kind.CYCLE: 1}, "1 sink and 1 cycle"),
        ({Kind.TORUS: 2, Kind.UNDECIDED: 1}, "2 tori and ?"),
        ({Kind.UNDECIDED: 1}, "?"),
    ],
)
def test_the_names_of_counts(counts, name):
    number = int(codes.counts_of(counts))
    assert (jaxpgg.regime_code(number), TEN.set_named(name)) == (name, number)


def test_a_strategy_cannot_be_named_like_a_regime_or_a_fate():
    with pytest.raises(InputError, match="name of a regime"):
        jaxpgg.strategies("2 sinks", "B")
    with pytest.raises(InputError, match="cannot be named 'chaos'"):
        jaxpgg.strategies("chaos", *"BCD")
    jaxpgg.strategies("chaos", "order")


@pytest.mark.slow
def test_ten_strategies_that_coordinate(tmp_path):
    """Under diag(a) the largest a_i x_i wins, and every face has one rest point."""
    worth = np.linspace(1, 1.9, 10)
    game = Game(matrix=np.diag(worth))
    found = jaxpgg.analyze(game)
    assert found.complete and len(found.equilibria) == 1023
    assert found.regime == " or ".join(TEN.names)
    winners = (np.random.default_rng(0).dirichlet([1] * 10, 10**6) * worth).argmax(axis=1)
    shares = [found.shares[name] for name in TEN.names]
    np.testing.assert_allclose(shares, np.bincount(winners) / 10**6, atol=found.share_error)
    result = jaxpgg.scan(game, starts=64, out=tmp_path / "ten.csv")
    assert jaxpgg.load(tmp_path / "ten.csv").regime == result.regime
    assert jaxpgg.regime_code(result.regime) == found.regime


@pytest.mark.slow
def test_a_random_matrix_of_ten_against_linear_algebra_and_whole_orbits():
    random = np.random.default_rng(3)
    matrix = random.normal(size=(10, 10))
    matrix += matrix.T
    game = Game(matrix=matrix)
    found = jaxpgg.analyze(game, starts=512)
    expected = sorted(map(tuple, independent_games.matrix_rest_points(matrix)))
    np.testing.assert_allclose(sorted(p.frequencies for p in found.equilibria), expected, atol=1e-9)
    sinks = np.array([one.frequencies for one in found.attractors])
    assert len(sinks) > 1 and found.shares["undecided"] == 0
    for start in random.dirichlet([1] * 10, 3):
        end = independent_games.follow(lambda x: x * (matrix @ x - x @ matrix @ x), start, 800)[-1]
        np.testing.assert_allclose(jaxpgg.orbit(game, start, 1).attrs["mean"], end, atol=1e-6)


@pytest.mark.slow
def test_under_mutation_a_regime_changes_only_at_a_bifurcation():
    """Under diag(1, 1), x' = (2x - 1)(x(1 - x) - M), so two sinks meet in a pitchfork at M = 1/4.

    The rare strategy at each sink passes one tenth at M = 0.09, which renames the sinks.
    """
    found = jaxpgg.scan(matrix=np.eye(2), mutation_rate=[0.05, 0.15, 0.24, 0.26], starts=64)
    assert jaxpgg.regime_code(found.regime).values.tolist() == [*["2 sinks"] * 3, "1 sink"]
    assert found.share.sel(fate="mixed").values.tolist() == [0, 1, 1, 1]
