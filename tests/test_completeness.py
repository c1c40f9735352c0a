"""Proofs that no rest point is missing, with four strategies and more."""

import example_games
import independent_games
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import fsolve

import jaxpgg
from jaxpgg import Game
from jaxpgg._model.game import batch_of
from jaxpgg._model.systems import simplex_system_of
from jaxpgg._numerics.intervals import Interval, enclosure
from jaxpgg._solvers.sampled import rest_points
from jaxpgg._solvers.sampled.completeness import proof_of

pytestmark = pytest.mark.filterwarnings("ignore::jaxpgg.ResultWarning")
WORTH = np.array([1, 0.9, 0.8, 0.7])


def clubs_of(counts):
    return WORTH * np.asarray(counts) ** 2


@jaxpgg.strategies(*"ABCD")
def clubs(counts, game):
    """Each strategy gains from its own members, so each of the 15 faces holds one rest point."""
    return jnp.asarray(WORTH) * counts**2


def rest_points_of_clubs():
    means = independent_games.mean_payoffs(clubs_of, 5, 4)
    found = []
    for support in range(1, 16):
        face = support >> np.arange(4) & 1 == 1

        def state(own, face=face):
            x = np.zeros(4)
            x[face] = own
            return x

        def residuals(own, face=face):
            return [*np.diff(means(state(own))[face]), own.sum() - 1]

        found.append(state(fsolve(residuals, np.full(face.sum(), 1 / face.sum()), xtol=1e-13)))
    return np.array(found)


def test_the_proof_holds_for_all_the_rest_points_and_for_no_fewer():
    system, params = simplex_system_of(batch_of(Game(clubs)))
    states = rest_points_of_clubs()
    no_lines = np.zeros((1, 16), bool)
    assert proof_of(system, params, np.zeros(15, int), states, no_lines).complete.all()
    for missing in (2, 6, 14):
        others = np.delete(states, missing, axis=0)
        proof = proof_of(system, params, np.zeros(14, int), others, no_lines)
        assert not proof.complete.any()
        assert np.abs(proof.states - states[missing]).max(axis=1).min() < 1e-3


@pytest.mark.slow
def test_a_rest_point_that_the_search_misses_is_added(monkeypatch):
    everywhere = rest_points._everywhere

    def on_the_boundary(*arguments):
        game, seeds = everywhere(*arguments)
        return game[~seeds.all(axis=1)], seeds[~seeds.all(axis=1)]

    monkeypatch.setattr(rest_points, "_everywhere", on_the_boundary)
    found = jaxpgg.analyze(Game(clubs), starts=64)
    assert found.complete and len(found.equilibria) == 15
    assert found.equilibria[-1].frequencies == pytest.approx(rest_points_of_clubs()[-1])


def test_a_line_and_a_neutral_vertex_do_not_stop_the_proof():
    assert jaxpgg.analyze(Game(example_games.peers, sigma=1, set={"fine": 1}), starts=64).complete


@pytest.mark.slow
def test_four_strategies_under_mutation():
    found = jaxpgg.analyze(Game(clubs, mutation_rate=0.01), starts=64)
    rates = independent_games.field(clubs_of, 5, 4, mutation_rate=0.01)
    assert found.complete and len(found.equilibria) == 15
    assert max(np.abs(rates(point.frequencies)).max() for point in found.equilibria) < 1e-12


def test_interval_bounds_hold_every_value_and_shrink_with_the_box():
    def function(x):
        a, b = x
        mixed = jnp.where(a > b, jnp.tanh(a * b), jnp.abs(a - 2 * b) ** 3) / (2 + jnp.sin(b))
        return jnp.stack([mixed, jnp.exp(-a) * b**2, jnp.array([1.0, -2]) @ x])

    bounds = jax.jit(lambda box: enclosure(function, box))
    values_at = jax.jit(jax.vmap(function))
    random = np.random.default_rng(0)
    for middle in random.normal(size=(8, 2)):
        widths = []
        for radius in (0.5, 0.001):
            low, high = bounds(Interval(*jnp.array([middle - radius, middle + radius])))
            values = values_at(middle + radius * random.uniform(-1, 1, (20, 2)))
            assert (values >= low - 1e-6).all() and (values <= high + 1e-6).all()
            widths.append(float((high - low).max()))
        assert widths[1] < widths[0] / 20


def test_an_operation_without_a_rule_bounds_nothing():
    assert np.isnan(enclosure(jnp.tan, Interval(jnp.array(1.0), jnp.array(2.0)))).all()
