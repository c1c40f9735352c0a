"""Finite populations, against EGTtools."""

import warnings
from typing import Any

import numpy as np

import jaxpgg
from benchmarks.report import Report, side_by_side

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


def measure(report: Report, device: str) -> None:
    warnings.simplefilter("ignore")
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

    works = {
        "ours": lambda: jaxpgg.scan(
            **AXES, population=100, beta=BETA, method="none", progress=False
        ),
        "theirs": lambda: [
            [egt_rare(d, s) for s in AXES["sigma"][::STRIDE]] for d in AXES["delta"][::STRIDE]
        ],
    }
    gaps = np.abs(works["ours"]().frequency.values[::STRIDE, ::STRIDE] - works["theirs"]())
    seconds = side_by_side(works)
    report.figure("rare-mutation map, 100 x 100, Z = 100: jaxpgg.scan", seconds["ours"], "s")
    report.figure("  EGTtools in a loop", STRIDE**2 * seconds["theirs"], "s")
    report.figure("  ratio", STRIDE**2 * seconds["theirs"] / seconds["ours"], "times", at_least=100)
    report.figure("  largest difference in a frequency", gaps.max(), at_most=1e-5)
