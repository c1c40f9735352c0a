"""Searches whose goal holds only in a narrow window, or from a fold on.

The games are compulsory, so that each answer follows by hand from a cooperator's gain over a
defector.
"""

import jax.numpy as jnp
import numpy as np
import pytest
from textbook_rules import crowding

import jaxpgg
from jaxpgg import InputError


def two_windows(cooperators, defectors, game):
    """Cooperation pays within `half` of `middle`, and again from delta = 1.5 on."""
    gain = jnp.maximum(game.half - jnp.abs(game.delta - game.middle), game.delta - 1.5)
    return gain + 0.0 * cooperators, 0.0 * cooperators


def pulse(cooperators, defectors, game):
    """Nothing hints at the window, which is from 0.309 to 0.311."""
    gain = jnp.where(jnp.abs(game.delta - 0.31) < 0.001, 1.0, -1.0)
    return gain + 0.0 * cooperators, 0.0 * cooperators


def tipping(cooperators, defectors, game):
    """Always bistable. The tipping point dips round 0.31, and falls for good from 1 on."""
    dip = 0.45 / (1 + ((game.delta - 0.31) / 0.005) ** 2)
    point = 0.5 - jnp.maximum(dip, 0.45 * jnp.clip(game.delta - 1, 0, 1))
    return (cooperators - 1) / (game.n - 1) - point, 0.0 * cooperators


def folding(cooperators, defectors, game):
    """The mean gain is delta - 0.3 - (x - 0.4)², so two rest points appear at x = 0.4."""
    others, most = cooperators - 1, game.n - 1
    square = others * (others - 1) / (most * (most - 1)) - 0.8 * others / most + 0.16
    return game.delta - 0.3 - square, 0.0 * cooperators


@jaxpgg.strategies("C", "D", "E", "F", cooperative=("C",))
def crowding_of_four(counts, game):
    nothing = 0.0 * counts[0]
    return 1e-4 - (game.delta - 0.31) ** 2 + nothing, nothing, nothing - 1, nothing - 2


def least(rule, **options):
    return jaxpgg.search(scheme=rule, compulsory=True, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "goal", [{"share": 0.9}, {"cooperation": 0.9}, {"stable": True}, {"start": (0.2, 0.8, 0)}]
)
def test_a_window_between_two_values_of_the_sweep(goal):
    assert least(crowding, **goal).delta == pytest.approx(0.3, abs=1e-6)


@pytest.mark.slow
def test_the_least_delta_lies_in_the_first_window():
    own = {"middle": [0.013, 0.3125, 0.77, 1.49], "half": [1e-5, 1e-3]}
    found = least(two_windows, share=0.9, set=own)
    np.testing.assert_allclose(found.delta, found.middle - found.half, atol=1e-6)
    alone = least(two_windows, share=0.9, set={"middle": 0.77, "half": 1e-5}, sensitivity=False)
    assert alone.delta == found.delta.sel(middle=0.77, half=1e-5)


@pytest.mark.slow
def test_a_window_that_bifurcations_shows_is_found():
    assert least(pulse, share=0.9).delta == pytest.approx(0.309, abs=1e-6)


@pytest.mark.slow
def test_a_window_that_all_scenarios_share():
    found = least(two_windows, share=0.9, set={"half": 0.004}, worst_case={"middle": (0.31, 0.315)})
    assert (found.delta, found.worst_middle) == pytest.approx((0.311, 0.315), abs=1e-6)


@pytest.mark.slow
def test_a_peak_with_no_bifurcation():
    # The share is 1 less the tipping point, and the dip is 0.4 at (delta - 0.31)/0.005 = ±1/√8.
    found = least(tipping, share=0.9)
    assert found.delta == pytest.approx(0.31 - 0.005 / np.sqrt(8), abs=1e-6)
    assert "jumps" not in found.attrs["note"]
    too_high = least(tipping, share=0.96, max_delta=1)
    assert not too_high.feasible
    assert too_high.value == pytest.approx(0.95, abs=1e-4)


def test_a_peak_in_a_finite_population():
    # A constant gain g makes C exp(β(Z - 1)g) times as frequent as D.
    found = least(crowding, cooperation=0.9, population=101, beta=1000)
    assert found.delta == pytest.approx(0.31 - np.sqrt(1e-4 - np.log(9) / 1e5), abs=1e-6)


@pytest.mark.slow
def test_the_least_n_is_sought_among_all_whole_numbers():
    def only_one_size(cooperators, defectors, game):
        return jnp.where(game.n == 5, 1.0, -1.0) + 0.0 * cooperators, 0.0 * cooperators

    found = least(only_one_size, delta=0, vary="n=2:98", cooperation=0.9, population=100, beta=1)
    assert found.n == 5


@pytest.mark.slow
def test_a_window_among_four_strategies():
    found = jaxpgg.search(scheme=crowding_of_four, stable=True, sensitivity=False)
    assert found.delta == pytest.approx(0.3, abs=1e-6)


@pytest.mark.slow
def test_the_least_spending_lies_in_a_window():
    def brief(cooperators, defectors, game):
        return tuple(1e4 * payoff for payoff in crowding(cooperators, defectors, game))

    assert 0.3 < least(brief, start=(0.5, 0.5, 0), least_spending=True).delta < 0.32


@pytest.mark.slow
def test_a_search_that_ends_at_a_fold_says_how_the_share_jumps():
    found = least(folding, share=0.5)
    assert found.delta == pytest.approx(0.3, abs=1e-6)
    assert (found.value_below, found.value) == pytest.approx((0, 0.6), abs=1e-3)
    assert "The cooperative share jumps there, from 0 to 0.6" in found.attrs["note"]


@pytest.mark.slow
def test_a_rules_own_parameter_needs_a_range():
    options = {"share": 0.9, "delta": 0.3, "set": {"half": 0.01}}
    with pytest.raises(InputError, match="vary needs a range .* as middle=LOW:HIGH"):
        least(two_windows, vary="middle", **options)
    found = least(two_windows, vary="middle=-5:5", **options)
    assert found.middle == pytest.approx(0.29, abs=1e-6)
