"""Fates on a simplex against a scalar loop in Numba, with three, four and six strategies.

The loop is handed the traps, and stops where jaxpgg's first burst of steps does. So it does less
than a scan, which also finds the rest points, confirms each ending and follows the slow orbits.
"""

import warnings

import numpy as np

import jaxpgg
from benchmarks.report import Report, side_by_side
from benchmarks.scalar_loop import means_of_rule, means_of_table, scalar_loop
from benchmarks.simplex_rules import (
    four_clubs,
    mixed_incentive,
    peers,
    reads_frequencies,
    six_clubs,
)
from jaxpgg._model.attractor_codes import SUPPORT, UNDECIDED, Kind, code_for
from jaxpgg._model.game import batch_of
from jaxpgg._numerics.rows import taken
from jaxpgg._solvers.sampled import sampling
from jaxpgg._solvers.sampled.orbits import Stopping, follow
from jaxpgg._solvers.sampled.rest_points import FoundPoints, rest_points_of
from jaxpgg._solvers.sampled.stopping import AT_REST, ON_CYCLE, OPEN
from jaxpgg._solvers.sampler import precision_of
from jaxpgg._solvers.settings import Sampling

STARTS, TOLERANCE = 65_536, 1e-6


GAMES = {
    "four strategies, sinks": jaxpgg.Game(four_clubs, set={"second": 0.9}),
    "four strategies, Hauert et al.": jaxpgg.Game(peers, sigma=1, set={"fine": 1}),
    "six strategies, sinks": jaxpgg.Game(six_clubs, set={"second": 0.9}),
    "three strategies, a rule that reads frequencies": jaxpgg.Game(reads_frequencies, delta=0.25),
}


def shares_of(points: FoundPoints, endings: np.ndarray) -> np.ndarray:
    """The share of each fate, if the loop's endings are taken at their word."""
    follower = sampling.SimplexFollower(points, precision_of(Sampling()))
    kind, face = endings & ~SUPPORT, endings & SUPPORT
    slots = follower._slot_at[0, endings]
    codes = np.select(
        [slots > 0, endings == OPEN, kind == AT_REST, kind == ON_CYCLE],
        [
            follower.attractors.code[0, slots],
            UNDECIDED,
            code_for(Kind.LINE, face),
            code_for(Kind.CYCLE, face),
        ],
        code_for(Kind.LOOP, face),
    )
    strategies = points.games.strategies
    fates = strategies.fate_of(codes)
    return np.bincount(fates, minlength=len(strategies.fates)) / len(endings)


def compare(report: Report, name: str, game: jaxpgg.Game, device: str) -> None:
    points = rest_points_of(batch_of(game))
    system, params, space = points.system, points.params, points.system.space
    co_players = space.co_players(game.n)
    if "table" in params:
        means, numbers = means_of_table(co_players), params["table"][0, :-1].ravel()
    else:
        weights = space.orderings(co_players), params["active"][0]
        means, numbers = (
            means_of_rule(mixed_incentive, co_players, *weights),
            np.array([game.delta]),
        )
    loop = scalar_loop(means, space.sizes)
    traps, _ = sampling._traps_of(points)
    logs = np.log(next(space.starts(STARTS, 0, STARTS)))
    closing, steps = sampling._AT_FIRST, sampling._FIRST_STEPS
    stopping = Stopping(TOLERANCE, closing)
    given = numbers, params["scale"][0], tuple(taken(traps, 0)), TOLERANCE, tuple(closing), steps
    works = {
        "scan": lambda: jaxpgg.scan(
            game, method="orbits", starts=STARTS, device=device, progress=False
        ),
        "burst": lambda: follow(
            system, params, np.zeros(STARTS, int), logs, steps, stopping, traps
        ),
        "loop": lambda: loop(logs, *given),
    }
    found = {name: work() for name, work in works.items()}
    seconds = side_by_side(works)
    report.figure(name, STARTS / seconds["scan"], "orbits/s")
    report.figure("  a scalar Numba loop", STARTS / seconds["loop"], "orbits/s")
    report.figure("  ratio, a whole scan", seconds["loop"] / seconds["scan"], "times", at_least=1.5)
    report.figure(
        "  ratio, the same steps and tests alone", seconds["loop"] / seconds["burst"], "times"
    )
    differ = np.count_nonzero(found["burst"].ending != found["loop"])
    report.figure("  endings that differ", differ, "starts", at_most=STARTS // 1000)
    still_open = np.count_nonzero(found["loop"] == OPEN)
    report.figure("  left open by the loop", still_open, "starts")
    apart = np.abs(shares_of(points, found["loop"]) - found["scan"].share.values)[:-1].max()
    report.figure(
        "  largest difference in a share", apart * STARTS, "starts", at_most=still_open + 8
    )


def measure(report: Report, device: str) -> None:
    warnings.simplefilter("ignore")
    for name, game in GAMES.items():
        compare(report, name, game, device)
