"""Holds rest points and attractors against other routes, on seeded random matrices with many ties.

    scripts/python --extra benchmark scripts/check_random_matrices.py [MATRICES [SIZE ...]]

It prints the counts that docs/methods.md gives. The exit status is 1 if a game disagrees.
"""

import sys
import warnings
from collections import Counter
from pathlib import Path

import numba
import numpy as np

import jaxpgg
from jaxpgg._model.attractor_codes import Kind
from jaxpgg._model.game import batch_of
from jaxpgg._solvers.choice import solver_of
from jaxpgg._solvers.sampler import precision_of
from jaxpgg._solvers.settings import FOR_REGIMES

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import random_matrices

# Each game gets this many starts, of which a few are also followed as whole orbits.
STARTS, FOLLOWED = 64, 2
# A whole orbit has this many steps and this much time. One that disagrees gets the second pair.
EFFORTS = (3000, 1e5), (100_000, 1e8)
KINDS = {Kind.POINT: "point", Kind.LINE: "line", Kind.LOOP: "loop", Kind.NETWORK: "loop"}
AGREES = "have an orbit that agrees"
STALLS = "have an orbit that stalls for too long to tell"
DISAGREES = "have an orbit that disagrees"

whole_orbit = numba.njit(random_matrices.whole_orbit)


def face_of(frequencies: tuple[float, ...] | np.ndarray) -> tuple[int, ...]:
    return tuple(np.flatnonzero(frequencies).tolist())


def has_the_rest_points(game: jaxpgg.Game, matrix: np.ndarray) -> bool:
    found = solver_of(game).structure(batch_of(game))
    points = sorted(face_of(point.frequencies) for point in found.equilibria)
    lines = {face_of(np.sum([*line.ends, *line.points], axis=0)) for line in found.lines}
    expected_points, expected_lines = random_matrices.faces_at_rest(matrix)
    return points == sorted(expected_points) and lines == expected_lines


def verdict(matrix: np.ndarray, start: np.ndarray, kind: str, means: np.ndarray) -> str:
    for effort in EFFORTS:
        times, logs = whole_orbit(matrix, start, *effort)
        agrees = random_matrices.agrees(kind, means, times, logs)
        if agrees and (kind == "loop" or not random_matrices.will_leave(matrix, logs[-1])):
            return AGREES
    # An orbit that stalls for most of its time says only that it does not end there.
    stalls = random_matrices.will_leave(matrix, logs[np.searchsorted(times, times[-1] / 4)])
    return STALLS if stalls and not agrees else DISAGREES


def counts_for(count: int, size: int) -> Counter[str]:
    matrices = random_matrices.matrices(count, size, seed=0)
    rule = random_matrices.rule_for(matrices)
    games = batch_of(jaxpgg.Game(rule, n=2, set={"k": 0})).varied(k=np.arange(count, dtype=float))
    starts = np.random.default_rng(1).dirichlet([1] * size, STARTS)
    ends = solver_of(games).destinations(games, starts, precision_of(FOR_REGIMES), with_means=True)
    counts = Counter[str]()
    for k, matrix in enumerate(matrices):
        kinds = [KINDS.get(kind, "cycle") for kind in ends.kind[k]]
        undecided = ends.kind[k] == Kind.UNDECIDED
        flags = {
            f"have a start that ends at a {kinds[one]}": True for one in np.flatnonzero(~undecided)
        }
        flags["have an undecided start"] = undecided.any()
        flags["are mostly undecided"] = undecided.mean() > 0.5
        faults = {
            "have other rest points": not has_the_rest_points(jaxpgg.Game(matrix=matrix), matrix)
        }
        verdicts = [
            verdict(matrix, starts[one], kinds[one], ends.frequencies[k, one])
            for one in np.flatnonzero(~undecided[:FOLLOWED])
        ]
        flags |= dict.fromkeys(verdicts, True)
        faults[DISAGREES] = DISAGREES in verdicts
        counts.update({words: int(flag) for words, flag in (flags | faults).items()})
        counts["fail"] += any(faults.values())
        for words in (words for words, flag in faults.items() if flag):
            print(f"{words}: {matrix.astype(int).tolist()}", flush=True)
    return counts


def main(count: int, sizes: list[int]) -> int:
    warnings.simplefilter("ignore", jaxpgg.ResultWarning)
    failures = 0
    for size in sizes:
        counts = counts_for(count, size)
        failures += counts.pop("fail")
        print(f"Of {count:,} matrices with {size} strategies:")
        for words, number in sorted(counts.items()):
            print(f"{number:>7,}  {words}", flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    count, *sizes = map(int, sys.argv[1:] or ["500"])
    sys.exit(main(count, sizes or [3, 4, 5, 6]))
