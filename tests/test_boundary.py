"""Shares from the basin boundary, and their gradients."""

import independent
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpgg
from jaxpgg import Game, InputError


def errors_of(games):
    found = jaxpgg.scan(points=independent.columns(games))
    exact = [independent.traced_share(game) for game in games]
    return np.abs(found.cooperative_share.values - exact), found.share_error.values


@pytest.mark.slow_cases("60")
@pytest.mark.parametrize("largest_n", [8, 60])
def test_shares_are_right_to_a_millionth(largest_n):
    errors, bounds = errors_of(independent.bistable_games(80, seed=largest_n, largest_n=largest_n))
    assert errors.max() < 1e-6
    assert (errors <= bounds + 1e-9).all()


def test_the_error_bar_holds_beside_a_threshold():
    errors, bounds = errors_of(independent.bistable_games(40, seed=3, gap=(1e-6, 1e-3)))
    assert (errors <= bounds + 1e-8).all()
    assert bounds.max() < 1e-4


@pytest.mark.slow_cases("63-743.5-496.7")
@pytest.mark.parametrize(
    ("n", "r", "sigma"),
    [(3, 1.869241, 0.868294), (7, 225.9, 224.9), (6, 4.8, 3.77), (63, 743.5, 496.7)],
)
def test_a_share_only_grows_through_each_threshold(n, r, sigma):
    """Steps can slip across the unstable manifold of a saddle that is all but degenerate."""
    game = independent.DEFAULTS | {"n": n, "r": r, "sigma": sigma}
    gaps = np.outer([-1, 1], np.geomspace(1e-11, 1e-3, 200)).ravel()
    deltas = np.unique(np.add.outer(independent.thresholds(game), gaps))
    found = jaxpgg.scan(**game | {"delta": deltas})
    share, error = found.cooperative_share.values, found.share_error.values
    assert (np.maximum.accumulate(share - error) <= share + error).all()
    assert error.max() < 1e-4


@pytest.mark.slow
def test_a_boundary_that_turns_late_in_a_large_group():
    games = [
        independent.DEFAULTS | {"n": 1042, "r": 5.60622, "sigma": 1.847718, "delta": 0.236448},
        independent.DEFAULTS | {"n": 659, "r": 16.988418, "sigma": 4.2e-5, "delta": 0.275625},
    ]
    errors, bounds = errors_of(games)
    assert (errors <= bounds + 1e-9).all()


@pytest.mark.slow
def test_large_groups():
    games = [
        independent.DEFAULTS | {"n": 10_000, "delta": 0.3, "scheme": s}
        for s in ("punishment", "reward")
    ]
    assert errors_of(games)[0].max() < 1e-6


def test_the_two_methods_agree():
    points = independent.columns(independent.bistable_games(200, seed=4))
    traced = jaxpgg.scan(points=points)
    sampled = jaxpgg.scan(points=points, method="orbits", starts=30_000)
    assert (np.abs(traced.share - sampled.share) <= sampled.share_error).all()
    assert (traced.regime == sampled.regime).all()


def test_pairs_have_a_closed_form():
    deltas = np.linspace(0.51, 0.99, 25)
    found = jaxpgg.scan(scheme="punishment,reward", delta=deltas, n=2).cooperative_share
    np.testing.assert_allclose(found.sel(scheme="punishment"), 2 - 1 / deltas, atol=1e-7)
    np.testing.assert_array_equal(found.sel(scheme="reward"), deltas > 1 / (2 - 0.5 / 3))


@pytest.mark.parametrize("game", independent.bistable_games(6, seed=5))
def test_the_curve_divides_the_fates(game):
    curve = jaxpgg.boundary(Game(**game))
    assert (curve.z[0], curve.z[-1]) == (0, 1)
    inner = np.flatnonzero(
        ((curve.z > 0.02) & (curve.z < 0.98) & (curve.f > 1e-3) & (curve.f < 0.999)).values
    )
    for point in inner[:: len(inner) // 3]:
        f, z = curve.f.item(point), curve.z.item(point)
        sides = [(side * (1 - z), (1 - side) * (1 - z), z) for side in (f - 1e-4, f + 1e-4)]
        assert [independent.whole_orbit(game, start)[1] > 0.5 for start in sides] == [True, False]


def test_one_basin_has_no_curve():
    assert jaxpgg.boundary(Game(delta=0.1)).sizes["point"] == 0


@pytest.mark.parametrize("case", independent.reference("gradients"))
def test_analyze_has_the_reference_gradients(case):
    game = Game(**case["game"])
    slopes = dict(jaxpgg.analyze(game).gradient)
    # Scaling every payoff alike changes no share.
    scaled = game.delta * case["gradient"]["delta"] + game.sigma * case["gradient"]["sigma"]
    assert slopes.pop("c") == pytest.approx(-scaled / game.c, abs=4e-5)
    assert slopes == pytest.approx(case["gradient"], abs=2e-5)


@pytest.mark.slow
def test_the_share_under_jit_vmap_and_grad_in_a_batch_of_mixed_regimes():
    cases = [
        case
        for case in independent.reference("gradients")
        if case["game"]["scheme"] == "punishment"
    ]
    flat_or_on_thresholds = [
        (d, s, 3.0) for d in (0, 0.1, 0.2, 0.5, 2 / 3, 1, 1.2) for s in (0, 0.5, 2, 2.5)
    ]
    numbers = [[case["game"][name] for name in ("delta", "sigma", "r")] for case in cases]

    def share(values):
        return jaxpgg.cooperative_share(
            Game(delta=0), delta=values[0], sigma=values[1], r=values[2]
        )

    with jax.enable_x64():
        batch = jnp.array(numbers + flat_or_on_thresholds)
        shares, gradients = jax.jit(jax.vmap(jax.value_and_grad(share)))(batch)
    assert np.isfinite(gradients).all()
    expected = [list(case["gradient"].values()) for case in cases]
    np.testing.assert_allclose(np.asarray(gradients)[: len(cases)], expected, atol=2e-5)
    exact = [independent.traced_share(case["game"]) for case in cases]
    np.testing.assert_allclose(np.asarray(shares)[: len(cases)], exact, atol=1e-6)


def test_the_share_under_jacfwd():
    game = Game(delta=0, n=2, compulsory=True)
    with jax.enable_x64():
        slope = jax.jacfwd(lambda delta: jaxpgg.cooperative_share(game, delta=delta))(0.8)
    assert float(slope) == pytest.approx(1 / 0.8**2)  # of 2 - c/delta


def test_a_rule_with_two_steps_has_no_exact_shares():
    def two_steps(cooperators, defectors, game, frequencies):
        return game.delta * (frequencies[0] < 0.5), game.delta * (frequencies[1] < 0.2)

    with pytest.raises(InputError, match="at most one step or kink"):
        jaxpgg.scan(scheme=two_steps, delta=0.3, method="boundary")
