"""Large scans of other rules, whose games go from their numbers to their shares in kernels."""

import example_games
import example_rules as rules
import independent
import numpy as np
import pytest
import random_rules
import xarray as xr

import jaxpgg
from jaxpgg._model.game import batch_of
from jaxpgg._model.traced_tables import steady_table
from jaxpgg._solvers.planar import generic, solver

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxpgg.ResultWarning")]


@pytest.fixture
def on_host(monkeypatch):
    """Every study counts as large. The list gets the number of games that the host had to solve."""
    counts, over_skeletons = [], solver.over_skeletons

    def counted(games, *others, **keywords):
        counts.append(len(games))
        return over_skeletons(games, *others, **keywords)

    monkeypatch.setattr(generic, "WORTH_COMPILING", 0)
    monkeypatch.setattr(solver, "over_skeletons", counted)
    return counts


@pytest.mark.parametrize("number", [11, 14, 16, 17, 21, 23])
def test_reference_shares(on_host, number):
    """The quorum's step depends on a number of the game, so its table is not compiled."""
    case = independent.reference("any_rule")["shares"][number]
    found = jaxpgg.scan(rules.game_of(case["game"]))
    gaps = [abs(found.share.sel(fate=fate) - share) for fate, share in case["shares"].items()]
    assert max(gaps) <= found.share_error + 1e-8 < 1e-6
    assert found.complete and not on_host


@pytest.mark.parametrize("n", [5, 40])
def test_the_papers_rule_written_by_a_user(on_host, n):
    """A group of 40 has its rest points enclosed, and its branches traced on patches."""
    deltas = [0.25, 0.45, 0.55, 0.7]
    found = jaxpgg.scan(scheme=rules.punishment, delta=deltas, n=n)
    for delta, share, error in zip(deltas, found.cooperative_share, found.share_error, strict=True):
        game = {"scheme": "punishment", "delta": delta, "sigma": 0.5, "r": 3, "n": n, "c": 1}
        assert abs(share - independent.traced_share(game)) <= error + 1e-7 < 2e-6
    assert not on_host


def test_games_on_thresholds_are_left_to_the_host(on_host):
    found = jaxpgg.scan(scheme=rules.punishment, delta=[0.2, 0.55, 1])
    assert found.on_threshold.values.tolist() == [True, False, True]
    assert found.cooperative_share[[0, 2]].values == pytest.approx([0, 1], abs=1e-6)
    assert on_host[0] == 2


def test_a_games_numbers_do_not_depend_on_its_neighbours(on_host):
    deltas = np.linspace(0.1, 1.1, 300)
    together = jaxpgg.scan(scheme=rules.flat_fine, delta=deltas)
    alone = jaxpgg.scan(scheme=rules.flat_fine, delta=deltas[[77, 201]])
    xr.testing.assert_equal(alone, together.isel(delta=[77, 201]))


def test_two_strategies(on_host):
    """In pairs, the share is 2 - c/delta."""
    found = jaxpgg.scan(scheme=rules.punishment, delta=[0.6, 0.8], n=2, compulsory=True)
    assert found.cooperative_share.values == pytest.approx([2 - 1 / 0.6, 2 - 1 / 0.8], abs=1e-12)
    assert not on_host


def test_a_games_own_strategies(on_host):
    game = {"scheme": "reward", "delta": 0.35, "sigma": 0.5, "r": 3, "n": 5, "c": 1}
    found = jaxpgg.scan(scheme=example_games.reward_reordered, delta=0.35)
    share = independent.traced_share(game)
    assert float(found.cooperative_share) == pytest.approx(share, abs=1e-6)
    assert float(found.share.sel(fate="out")) == pytest.approx(1 - share, abs=1e-6)
    assert jaxpgg.regime_code(found.regime) == "out or takers+givers" and not on_host


def test_random_tables_against_whole_orbits(on_host):
    tables = random_rules.tables(40, 4, seed=0)
    found = jaxpgg.scan(scheme=random_rules.rule_for(tables), delta=0, n=4, set={"k": range(40)})
    assert 0 < on_host[0] < 30
    end_of = random_rules.orbit_follower(random_rules.rates)
    starts = random_rules.even_starts(64)
    several = np.flatnonzero(((found.share > 0.1).sum("fate") > 1) & (found.share_loop == 0))
    assert len(several) > 5
    for k in several[:6]:
        weights = random_rules.weighted(tables[k])
        fates = [random_rules.fate_of(end_of(weights, *start, 1e-6, 3000)) for start in starts]
        counted = [fates.count(fate) / len(starts) for fate in random_rules.FATES]
        assert found.share[k, :5].values == pytest.approx(counted, abs=0.07)


def test_only_a_rule_with_a_step_in_its_numbers_runs_eagerly():
    smooth = jaxpgg.Game(rules.flat_fine, 0.5)
    stepped = jaxpgg.Game(rules.quorum, 0.5, set={"need": 3})
    assert [steady_table(batch_of(one)).has_steps for one in (smooth, stepped)] == [False, True]


def test_each_scan_sees_the_present_values_of_a_rules_globals(on_host):
    fine = [0.6]

    def rule(cooperators, defectors, game):
        return -game.c + 0 * cooperators, -2 * fine[0] * cooperators

    game = jaxpgg.Game(rule, 0, n=2, compulsory=True)
    for fine[0] in (0.6, 1):
        assert float(jaxpgg.scan(game).cooperative_share) == pytest.approx(1 - 0.5 / fine[0])
