"""Holds exact shares against whole orbits, on seeded random payoff tables.

    scripts/python --extra benchmark scripts/check_random_rules.py [TABLES_FOR_EACH_N]

It prints the counts that docs/methods.md gives. The exit status is 1 if a game disagrees.
"""

import sys
import warnings
from collections import Counter
from pathlib import Path

import numba
import numpy as np

import jaxpgg
from jaxpgg._model.game import batch_of
from jaxpgg._model.labels import SINK
from jaxpgg._solvers.planar.basins import basins_of
from jaxpgg._solvers.planar.polynomial_skeleton import skeleton_of

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import random_rules

STARTS, SCATTER = 256, 0.045
DISTANCE = 2e-6


def kinds_of_game(game: jaxpgg.Game, count: int) -> Counter[str]:
    skeleton = skeleton_of(batch_of(game).varied(k=np.arange(count, dtype=float)))
    points, maps = skeleton.points, basins_of(skeleton).maps
    cycles = np.isfinite(maps.radius)
    kinds = {
        "several sinks": skeleton.count(points.behaviour == SINK) > 1,
        "a focus": skeleton.has(points.eigenvalues[:, 0].imag != 0),
        "an attracting cycle": np.unique(maps.game[(cycles & maps.outwards[:, :-1]).any(1)]) >= 0,
        "a repelling cycle": np.unique(maps.game[(cycles & ~maps.outwards[:, :-1]).any(1)]) >= 0,
    }
    return Counter({kind: int(flags.sum()) for kind, flags in kinds.items()})


def main(count: int) -> int:
    warnings.simplefilter("ignore", jaxpgg.ResultWarning)
    end_of = numba.njit(random_rules.orbit_follower(numba.njit(random_rules.rates)))
    starts, counts = random_rules.even_starts(STARTS), Counter[str]()
    for n in (3, 4, 5):
        tables = random_rules.tables(count, n, seed=0)
        rule = random_rules.rule_for(tables)
        result = jaxpgg.scan(scheme=rule, delta=0, n=n, set={"k": range(count)}, progress=False)
        counts += kinds_of_game(jaxpgg.Game(rule, 0, n=n, set={"k": 0}), count)
        flags = {
            "games": result.k >= 0,
            "an attracting loop of edges": result.share_loop > 0,
            "with `complete` false": ~result.complete,
            "sampled": result.share_sampled,
            "sampled, with undecided starts": result.share.sel(fate="undecided") > 0,
            "exact, with an error bar above 1e-6": ~result.share_sampled
            & (result.share_error > 1e-6),
        }
        counts.update({kind: int(games.sum()) for kind, games in flags.items()})
        for k, weights in enumerate(map(random_rules.weighted, tables)):
            cell = result.isel(k=k)
            for steps in (2500, 250_000):  # an orbit that runs out of steps passes for "other"
                fates = Counter(
                    random_rules.fate_of(end_of(weights, *start, 1e-8, steps)) for start in starts
                )
                seen = np.array([fates[fate] / STARTS for fate in random_rules.FATES])
                agrees = np.abs(seen - cell.share.values[:5]).max() <= SCATTER + cell.share_error
                if agrees:
                    break
            if k % 3 == 0 and not cell.share_sampled and cell.share_error > 0:
                boundary = jaxpgg.boundary(jaxpgg.Game(rule, 0, n=n, set={"k": k}))
                for pair in random_rules.beside(boundary, DISTANCE):
                    ends = [end_of(weights, *start, 1e-11, 300_000) for start in pair]
                    counts["curves checked from both sides"] += 1
                    agrees &= np.isnan(ends).all() or random_rules.are_apart(*ends)
            if not agrees:
                counts["disagree"] += 1
                print(
                    f"n = {n}, k = {k}: {cell.share.values.round(3)}, but "
                    f"orbits give {seen.round(3)}",
                    flush=True,
                )
    for kind, number in counts.items():
        print(f"{number:>7,}  {kind}")
    return int(counts["disagree"] > 0)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 700))
