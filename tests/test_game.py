"""Payoffs and vector fields, against sums over the rules of one group."""

import example_rules
import independent
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, logit

import jaxpgg
from jaxpgg import Game, InputError
from jaxpgg._numerics.logits import from_logit

CORNERS_AND_EDGES = [(f, z) for f in (0, 0.3, 1) for z in (0, 0.6, 1)]


@pytest.fixture(autouse=True)
def _float64(request):
    with jax.enable_x64("needs_float64" not in request.node.name):
        yield


@st.composite
def games(draw):
    game = {
        "scheme": draw(st.sampled_from(["punishment", "reward", "hybrid", "adaptive"])),
        "benefit": draw(st.sampled_from(["others-only", "self-returning"])),
        "n": draw(st.integers(2, 12)),
    }
    ranges = {"delta": (0, 2), "sigma": (0, 3), "r": (1, 6), "c": (0.1, 3)}
    ranges |= {"reward_leverage": (0.2, 3), "fine_leverage": (0.2, 3)}
    ranges |= {"hybrid": {"reward_weight": (0, 1)}, "adaptive": {"switch": (0.11, 0.12)}}.get(
        game["scheme"], {}
    )
    return game | {name: draw(st.floats(*ends)) for name, ends in ranges.items()}


states = (
    st.tuples(*[st.integers(0, 7)] * 3).filter(any).map(lambda parts: np.array(parts) / sum(parts))
)


@pytest.mark.filterwarnings("ignore:.*leverage has no effect")
@settings(max_examples=150)
@given(games(), states)
def test_payoffs_and_field_equal_sums_over_groups(game, state):
    np.testing.assert_allclose(
        jaxpgg.payoffs(Game(**game), state), independent.summed_payoffs(game, state), atol=1e-11
    )
    np.testing.assert_allclose(
        jaxpgg.vector_field(Game(**game), state), independent.summed_field(game, state), atol=1e-11
    )


@pytest.mark.parametrize("scheme", ["punishment", "reward"])
@pytest.mark.parametrize("n", [2, 5, 64, 65, 10_000])
def test_the_square_has_the_printed_equations(scheme, n):
    game = {"scheme": scheme, "delta": 0.4, "sigma": 0.7, "r": 2.5, "n": n, "c": 1.3}
    for f, z in [(0.2, 0.1), (0.9999, 0.5), (0.5, 0.99999), (1e-5, 0.3)]:
        gain, exit_rate = independent.printed_rates(game, logit(f), logit(z))
        expected = [f * (1 - f) * gain, z * (1 - z) * exit_rate]
        np.testing.assert_allclose(jaxpgg.vector_field(Game(**game), (f, z)), expected, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "scheme", ["punishment", "reward", "adaptive", example_rules.punishment, example_rules.reward]
)
def test_values_and_gradients_are_finite_on_every_edge_and_corner(scheme):
    game = Game(scheme, 0.4)

    def field(state, delta):
        return jaxpgg.vector_field(game, state, delta=delta)

    square = jnp.array(CORNERS_AND_EDGES)
    simplex = jnp.array([(f * (1 - z), (1 - f) * (1 - z), z) for f, z in CORNERS_AND_EDGES])
    for places in (square, simplex):
        found = jax.jit(jax.vmap(lambda s: (field(s, 0.4), *jax.jacrev(field, (0, 1))(s, 0.4))))(
            places
        )
        assert all(np.isfinite(part).all() for part in found)


@pytest.mark.slow
@pytest.mark.parametrize("n", [2, 7, 100])
def test_a_users_rule_is_summed_exactly(n):
    game, state = {"scheme": "hybrid", "delta": 0.4, "n": n, "reward_weight": 0.3}, (0.5, 0.2, 0.3)
    own = Game(example_rules.mixed, 0.4, n=n, set={"part": 0.3})
    np.testing.assert_allclose(
        jaxpgg.payoffs(own, state), independent.summed_payoffs(game, state), atol=1e-11
    )


def test_a_traced_value_outside_its_domain_gives_nan():
    payoffs = jax.vmap(lambda r: jaxpgg.payoffs(Game(delta=0.3), (0.2, 0.3, 0.5), r=r)[0])
    assert np.isnan(payoffs(jnp.array([0.5, 2.0]))).tolist() == [True, False]


def test_the_fast_exponential_keeps_its_digits():
    exponents = np.linspace(-150, 150, 100_001)
    expected = expit(exponents), expit(-exponents)
    np.testing.assert_allclose(from_logit(jnp.asarray(exponents)), expected, rtol=1e-15)


def test_a_traceable_function_says_that_it_needs_float64():
    with pytest.raises(RuntimeError, match="enable_x64"):
        jaxpgg.cooperative_share(Game(delta=0.5))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"n": 2.5}, "n must be a whole number from 2 to 10,000; got 2.5"),
        ({"r": 0.9}, "r must be .* got 0.9"),
        ({"sigma": np.nan}, "sigma must be .* got nan"),
        ({"delta": -1}, "delta must be .* got -1"),
        ({"c": 0}, "c must be"),
        ({"delta": None}, "delta is required"),
        ({"delta": [0.1, 0.2]}, "one value"),
        ({"scheme": "rewrad"}, "Did you mean 'reward'"),
        ({"reward_weight": 0.3}, "applies only to scheme hybrid"),
        ({"set": {"cap": 1}}, "only a rule of your own"),
    ],
)
def test_a_bad_game_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        Game(**{"delta": 0.3} | options)
