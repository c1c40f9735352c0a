"""Finite populations, against a sparse solve and against EGTtools."""

import itertools
import resource
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import comb, expit

import jaxpgg
from benchmarks.report import Report, side_by_side, timed
from jaxpgg._solvers.finite.dissection import dissection_of

N, SIGMA, R, BETA = 5, 0.5, 3.0, 0.1
AXES = {"delta": np.linspace(0, 1.2, 100), "sigma": np.linspace(0.02, 2.5, 100)}
# Each game costs EGTtools the same, so its loop is timed on one in this many along each axis.
STRIDE = 10


def egt_model(delta: float, sigma: float, population: int, mutation: float) -> Any:
    """Its analytical model, in C++, for a table of the payoffs under punishment."""
    import egttools

    groups = np.array(
        [egttools.sample_simplex(k, N, 3) for k in range(egttools.calculate_nb_states(N, 3))], float
    )
    cooperators, defectors, _ = groups.T
    playing = cooperators + defectors
    pot = R / np.maximum(playing - 1, 1)
    table = [
        pot * (cooperators - 1) - 1 - sigma,
        pot * cooperators - sigma - delta * playing / np.maximum(defectors, 1),
        0 * pot,
    ]
    game = egttools.games.MatrixNPlayerGameHolder(3, N, np.array(table) * (playing >= 2))
    return egttools.analytical.PairwiseComparison(population, game), game, mutation


def egt_stationary() -> np.ndarray:
    import egttools

    model, _game, mutation = egt_model(0.3, SIGMA, 50, 1e-3)
    chances = egttools.utils.calculate_stationary_distribution(
        model.calculate_transition_matrix(BETA, mutation).transpose()
    )
    return chances @ np.array([egttools.sample_simplex(k, 50, 3) for k in range(len(chances))]) / 50


def egt_rare(delta: float, sigma: float) -> np.ndarray:
    import egttools

    model, _game, _ = egt_model(delta, sigma, 100, 0)
    moves = model.calculate_transition_and_fixation_matrix_sml(BETA)[0]
    return egttools.utils.calculate_stationary_distribution(moves.transpose())


def sparse_stationary(population: int, delta: float = 0.3, mutation: float = 1e-3) -> np.ndarray:
    """The mean frequencies, by SciPy's sparse LU, in which small chances lose their digits."""
    away, upto = np.triu_indices(population + 1)
    counts = np.stack([upto - away, population - upto, away])
    number = np.zeros((population + 2,) * 2, int)
    number[counts[0], counts[1]] = states = np.arange(len(away))
    ways, payoffs = comb(np.arange(population + 1), np.arange(N)[:, None]), np.zeros(counts.shape)
    for kind, i, j in itertools.product(range(2), range(N), range(N)):
        if 0 < i + j < N:
            c, d, loners = counts - (np.arange(3) == kind)[:, None]
            chance = (
                ways[i, c] * ways[j, d] * ways[N - 1 - i - j, loners] / comb(population - 1, N - 1)
            )
            cost = delta * (i + j + 1) / (j + 1) if kind else 1
            payoffs[kind] += (counts[kind] > 0) * chance * (R * i / (i + j) - SIGMA - cost)
    rows, columns, chances = [], [], []
    for old, new in itertools.permutations(range(3), 2):
        imitate = counts[new] / (population - 1) * expit(BETA * (payoffs[new] - payoffs[old]))
        chance = counts[old] / population * ((1 - mutation) * imitate + mutation / 2)
        after = counts + np.eye(3, dtype=int)[new, :, None] - np.eye(3, dtype=int)[old, :, None]
        rows += [number[after[0], after[1]], states]
        columns += [states, states]
        chances += [chance, -chance]
    flow = sparse.csc_array(
        (np.concatenate(chances), (np.concatenate(rows), np.concatenate(columns)))
    )
    found = np.append(
        1, sparse.linalg.spsolve(flow[1:, 1:], -flow[1:, [0]].toarray(), "MMD_AT_PLUS_A")
    )
    return counts @ found / found.sum() / population


def compare_full_chains(report: Report, population: int, count: int, rounds: int) -> None:
    """`finite` also gives fixation chances, times and spending, in a Dataset. The peer does not."""
    deltas = np.linspace(0.3, 0.9, count)
    one = partial(jaxpgg.finite, jaxpgg.Game(delta=0.3), population, BETA, 1e-3)
    options = {"population": population, "beta": BETA, "mutation": 1e-3, "method": "none"}

    def first() -> None:
        dissection_of.cache_clear()
        one()

    scans = {
        "ours": partial(jaxpgg.scan, delta=deltas, **options, progress=False),
        "sparse": lambda: [sparse_stationary(population, delta) for delta in deltas],
    }
    gap = np.abs(scans["ours"]().frequency.values - scans["sparse"]()).max()
    seconds = side_by_side(scans)
    report.figure(f"the full chain, Z = {population}: a scan", seconds["ours"] / count, "s/game")
    report.figure("  ratio to a sparse solve", seconds["sparse"] / seconds["ours"], "times", 1)
    report.figure("  largest difference in a frequency", gap, at_most=1e-6)
    works = {"first": first, "ours": one, "sparse": partial(sparse_stationary, population)}
    seconds = side_by_side(works, rounds)
    report.figure("  one game, by jaxpgg.finite", seconds["ours"], "s")
    report.figure("    ratio to a sparse solve", seconds["sparse"] / seconds["ours"], "times", 1)
    report.figure("    the first of its size", seconds["sparse"] / seconds["first"], "times")


def against_a_sparse_solve(report: Report) -> None:
    compare_full_chains(report, 50, count=64, rounds=30)
    compare_full_chains(report, 300, count=3, rounds=3)


def largest_chain(report: Report) -> None:
    from benchmarks.any_game import peers

    game = jaxpgg.Game(peers, sigma=1, set={"fine": 1})
    seconds, found = timed(partial(jaxpgg.finite, game, 100, BETA, 1e-3))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    report.figure("the full chain of four strategies, Z = 100", seconds, "s")
    report.figure("  peak memory", peak / 1e9, "GB", at_most=4)
    report.figure("  bound on the relative error of a probability", float(found.distribution_error))


def measure(report: Report, device: str) -> None:
    warnings.simplefilter("ignore")
    against_a_sparse_solve(report)
    largest_chain(report)
    works = {
        "ours": lambda: jaxpgg.finite(jaxpgg.Game(delta=0.3), 50, BETA, 1e-3),
        "theirs": egt_stationary,
    }
    gap = np.abs(works["ours"]().frequency.values - egt_stationary()).max()
    seconds = side_by_side(works)
    report.figure("stationary distribution, Z = 50: jaxpgg.finite", seconds["ours"], "s")
    report.figure("  EGTtools", seconds["theirs"], "s")
    report.figure("  ratio", seconds["theirs"] / seconds["ours"], "times", at_least=30)
    report.figure("  largest difference in a frequency", gap, at_most=1e-6)

    compare_rare_maps(
        report,
        lambda: jaxpgg.scan(
            **AXES, population=100, beta=BETA, mutation=0, method="none", progress=False
        ),
        lambda: [
            [egt_rare(d, s) for s in AXES["sigma"][::STRIDE]] for d in AXES["delta"][::STRIDE]
        ],
    )


def compare_rare_maps(report: Report, ours: Callable[[], Any], theirs: Callable[[], Any]) -> None:
    gaps = np.abs(ours().frequency.values[::STRIDE, ::STRIDE] - theirs())
    seconds = side_by_side({"ours": ours, "theirs": theirs})
    report.figure("rare-mutation map, 100 x 100, Z = 100: jaxpgg.scan", seconds["ours"], "s")
    report.figure("  EGTtools in a loop", STRIDE**2 * seconds["theirs"], "s")
    report.figure("  ratio", STRIDE**2 * seconds["theirs"] / seconds["ours"], "times", at_least=100)
    report.figure("  largest difference in a frequency", gaps.max(), at_most=1e-5)
