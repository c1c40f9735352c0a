"""The four strategies of Hauert et al. (2007): fates against plain diffrax, and a map of the
rare-mutation limit against EGTtools.
"""

import itertools
import math
import warnings
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

import jaxpgg
from benchmarks.finite import STRIDE, compare_rare_maps
from benchmarks.report import Report, side_by_side, timed
from benchmarks.simplex_rules import peer_payoffs, peers
from jaxpgg._model.state_space import StateSpace

N, STARTS, FINES = 5, 4096, np.linspace(0.6, 2, 8)
AXES = {"sigma": np.linspace(0.1, 1.9, 100), "r": np.linspace(2.1, 4.9, 100)}
POPULATION, BETA = 100, 0.1


def plain_diffrax() -> Any:
    """(logs of starts, fine) to the states at t = 200, by the multinomial sum."""
    others = np.array([c for c in itertools.product(range(N), repeat=4) if sum(c) == N - 1])
    ways = np.array([math.factorial(N - 1) / math.prod(map(math.factorial, c)) for c in others])

    def field(_: Any, logs: Any, table: Any) -> Any:
        logs = jax.nn.log_softmax(logs)
        payoffs = table @ jnp.exp(others @ logs)
        return payoffs - jnp.exp(logs) @ payoffs

    def solve(start: Any, fine: Any) -> Any:
        rows = [peer_payoffs((others + np.eye(4)[k]).T, N, 3, 1, fine, jnp)[k] for k in range(4)]
        found = diffrax.diffeqsolve(
            diffrax.ODETerm(field),
            diffrax.Tsit5(),
            0.0,
            200.0,
            0.1,
            start,
            jnp.stack(rows) * ways,
            stepsize_controller=diffrax.PIDController(rtol=1e-6, atol=1e-6),
            throw=False,
        )
        return jax.nn.softmax(found.ys[0])

    return jax.jit(jax.vmap(solve, (0, None)))


def fates(report: Report, device: str) -> None:
    jax.config.update("jax_enable_x64", True)
    plain, starts = plain_diffrax(), np.log(next(StateSpace((4,)).starts(STARTS, 0, STARTS)))
    options = {"scheme": peers, "sigma": 1, "starts": STARTS, "device": device, "progress": False}

    def on_the_line(ends: np.ndarray) -> float:
        return np.mean((ends[:, 1] + ends[:, 2] < 1e-3) & (ends[:, 3] > 1e-3))

    works = {
        "ours": lambda: jaxpgg.scan(set={"fine": FINES}, **options),
        "plain": lambda: [on_the_line(np.asarray(plain(starts, fine))) for fine in FINES],
    }
    first, result = timed(works["ours"])
    gap = np.abs(result.share.sel(fate="line").values - works["plain"]()).max()
    seconds, orbits = side_by_side(works), len(FINES) * STARTS
    report.figure("jaxpgg.scan, four strategies", orbits / seconds["ours"], "orbits/s")
    report.figure("  first call, with compiling", first, "s")
    report.figure(
        "  most undecided", result.share.sel(fate="undecided").max().item() * STARTS, "starts"
    )
    report.figure("plain diffrax to t = 200", orbits / seconds["plain"], "orbits/s")
    report.figure("  ratio", seconds["plain"] / seconds["ours"], "times", at_least=5)
    report.figure("  largest difference in the share of the line", gap * STARTS, "starts")


def egt_rare(sigma: float, r: float, groups: np.ndarray) -> np.ndarray:
    import egttools

    table = np.array(peer_payoffs(groups.T, N, r, sigma, 1, np))
    game = egttools.games.MatrixNPlayerGameHolder(4, N, table)
    model = egttools.analytical.PairwiseComparison(POPULATION, game)
    moves = model.calculate_transition_and_fixation_matrix_sml(BETA)[0]
    return egttools.utils.calculate_stationary_distribution(moves.transpose())


def rare_mutations(report: Report) -> None:
    import egttools

    states = range(egttools.calculate_nb_states(N, 4))
    groups = np.array([egttools.sample_simplex(k, N, 4) for k in states], float)
    some = [axis[::STRIDE] for axis in AXES.values()]
    compare_rare_maps(
        report,
        lambda: jaxpgg.scan(
            scheme=peers,
            set={"fine": 1},
            **AXES,
            population=POPULATION,
            beta=BETA,
            mutation=0,
            progress=False,
        ),
        lambda: [[egt_rare(sigma, r, groups) for r in some[1]] for sigma in some[0]],
    )


def measure(report: Report, device: str) -> None:
    warnings.simplefilter("ignore")
    rare_mutations(report)
    fates(report, device)
